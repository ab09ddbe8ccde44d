import numpy as np
import pytest
from scipy import special, stats

import relfw
from bench import values_at
from checks import assert_agrees
from relfw import InputError, Joint, Problem, distribution
from relfw.inputs.inverse import to_standard
from relfw.testing import check_distribution
from relfw_plugins.distributions import expansion

LINE = np.linspace(0, 10, 30)
CLOUD = np.random.default_rng(0).uniform(0, 5, (40, 3))
LOGNORMAL = distribution("lognormal", mean=20, cov=0.3)


def field(**given):
    usual = {"marginal": stats.norm(), "points": LINE, "correlation": "exponential", "length": 2}
    return distribution("field", **usual | given)


def matern(nu):
    return lambda r: (
        2 ** (1 - nu)
        / special.gamma(nu)
        * (s := (2 * nu) ** 0.5 * r + 1e-13) ** nu
        * special.kv(nu, s)
    )


@pytest.mark.parametrize(
    ("given", "true"),
    [
        ({}, lambda r: np.exp(-r)),
        ({"correlation": "squared-exponential"}, lambda r: np.exp(-(r**2))),
        ({"correlation": "Matérn"}, matern(1.5)),
        *(({"correlation": "matern", "smoothness": nu}, matern(nu)) for nu in (0.5, 1, 2.5)),
    ],
)
def test_by_default_the_correlation_is_whole_and_the_coordinates_go_by_weight(given, true):
    lengths = np.array([1, 2, 8])
    law = field(points=CLOUD, length=lengths, **given)
    modes, r = (
        law.to_inputs(np.eye(law.dimension)),
        np.linalg.norm((CLOUD[:, None] - CLOUD) / lengths, axis=2),
    )
    assert modes.T @ modes == pytest.approx(true(r), abs=1e-12)
    assert (np.diff(np.linalg.norm(modes, axis=1)) <= 0).all()
    assert law.caveat(1e-3) is None


@pytest.mark.parametrize("given", [{}, {"terms": 4}, {"correlation": "squared-exponential"}])
def test_it_conforms_and_can_be_inverted(given):
    law = field(marginal=LOGNORMAL, **given)
    check_distribution(law)
    x = law.to_inputs(np.random.default_rng(0).standard_normal((5, law.dimension)))
    assert law.to_inputs(to_standard(Joint(law).space(), x)) == pytest.approx(x, rel=1e-5)


@pytest.mark.parametrize("exact_up_to", [10, 1000])
def test_a_cut_expansion_says_what_it_leaves_out(exact_up_to, monkeypatch):
    monkeypatch.setattr(expansion, "_ALWAYS_EXACT", exact_up_to)
    law = field(points=np.linspace(0, 10, 500), variance=0.95)
    lost = 1 - (law.to_inputs(np.eye(law.dimension)) ** 2).sum(axis=0).mean()
    assert 0.04 < lost <= 0.05
    assert law.dimension < 30
    result = relfw.estimate(Problem({"E": law}, "3 - E[0]"), "form")
    assert any(f"leaves out {100 * lost:.2g}%" in warning for warning in result.warnings)


VARIANCE = np.exp(-np.abs(LINE[:, None] - LINE) / 2).mean()
BETA = 4 / np.sqrt(4 * VARIANCE + 0.25)


@pytest.fixture(scope="module")
def result():
    inputs = {"load": stats.norm(6, 0.5), "E": field(marginal=stats.norm(10, 2))}
    return relfw.estimate(Problem(inputs, "sum(E) / 30 - load"), seed=0)


def test_the_field_has_one_share_and_one_set_of_derivatives(result):
    assert_agrees(result, special.ndtr(-BETA))
    share = 4 * VARIANCE / (4 * VARIANCE + 0.25)
    assert dict(relfw.importance(result)) == pytest.approx(
        {"E": share, "load": 1 - share}, abs=0.06
    )
    found = relfw.sensitivity(result)
    assert set(found) == {"E.mean", "E.std", "load.mean", "load.std"}
    for name, slope in {"E.mean": BETA / 4, "E.std": -BETA * share / 2}.items():
        assert abs(found[name].value + stats.norm.pdf(BETA) * slope) < 4 * found[name].std_error


def test_form_spreads_the_importance_over_the_points(result):
    factors = relfw.estimate(result.problem, "form").diagnostics["importance_factors"]
    assert factors["E[0]"] == pytest.approx(factors["E[29]"], rel=1e-3)
    assert factors["load"] == pytest.approx(0.25 / (4 * VARIANCE + 0.25), rel=1e-3)


def test_a_saved_result_still_shows_the_field(result, tmp_path):
    result.save(tmp_path / "saved")
    loaded = relfw.load_result(tmp_path / "saved")
    loaded.report(tmp_path / "report.html")
    assert 'alt="Plot: field"' in (tmp_path / "report.html").read_text()
    _, failing = loaded.plot("field").axes[0].lines
    assert failing.get_ydata() == pytest.approx(result.regions[0].point[1:])
    assert "E from" in repr(loaded)


def test_its_marginal_may_have_a_trend_and_an_uncertain_mean():
    law = field(marginal=distribution("normal", mean="m + depth", std=2))
    problem = Problem(
        {"E": law, "m": stats.norm(5, 0.5)}, "sum(E) / 30 - 6", define={"depth": LINE}
    )
    check_distribution(problem.inputs)
    assert relfw.estimate(problem, "form").beta == pytest.approx(BETA, rel=1e-4)


ROWS = [(0.5, 1.25), (1.5, 1.25), (0.5, 2.5), (1.5, 2.5), (3.0, 0.0)]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("x,y\n", "{1},{2}\n"),
        ("", "{1} {2}\n"),
        ("# a mesh\n", "{1}, {2}\r\n"),
        ("Mesh of the slab\nNode;X (m);Y (m);material\n", "{0};{1};{2};clay\n"),
        ("\ufeffy\tid\tx\nm\t\tm\n", "{2}\t{0}\t{1}\n"),
        ("*NODE\n", "{0}, {1}, {2}, 0.0\n"),
    ],
)
def test_points_come_from_a_file_as_people_save_it(head, row, tmp_path):
    text = head + "".join(row.format(k, *point) for k, point in enumerate(ROWS, 1))
    (tmp_path / "mesh.csv").write_bytes((text.replace(".", ",") if ";" in row else text).encode())
    assert np.array_equal(field(points=tmp_path / "mesh.csv").points[:, :2], ROWS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n3,\n5,6\n", "Point number 2 has no y"),
        ("x,depth\n1,2\n3,4\n", "say which are coordinates"),
        ("1 0.5\n2 0.7\n3 0.9\n4 1.1\n", "node numbers or a coordinate"),
        ("0.1 0.5\n0.2\n0.3 0.9\n", "Line 2 does not hold 2 numbers"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(text, message, tmp_path):
    (tmp_path / "mesh.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        field(points=tmp_path / "mesh.csv")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"length": [1, 2]}, "one for each"),
        ({"length": 0}, "above 0"),
        ({"correlation": "exponental"}, "did you mean 'exponential'"),
        ({"smoothness": 2}, "matern"),
        ({"points": CLOUD.T}, "shape"),
        ({"points": [0, np.nan]}, "index 1"),
        ({"marginal": 3}, "one random input"),
        ({"terms": 3, "variance": 0.9}, "keep one"),
        ({"points": np.arange(6000)}, "whole expansion is 5,000"),
        ({"points": np.arange(20_001), "terms": 5}, "limit is 20,000"),
    ],
)
def test_bad_options_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        field(**given)


@pytest.mark.slow
def test_the_default_method_takes_fewer_runs_than_a_fine_field_has_coordinates():
    points = np.linspace(0, 10, 1000)
    std = np.exp(-np.abs(points[:, None] - points) / 2).mean() ** 0.5
    result = relfw.estimate(
        Problem({"E": field(points=points)}, lambda E: 4 * std - E.mean(1)), seed=0
    )
    assert_agrees(result, special.ndtr(-4))
    assert result.n_calls < 1000


def test_a_template_writes_it_into_a_deck(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x\n1,0\n2,0.5\n3,2\n")
    (tmp_path / "deck.j2").write_text(
        "{% for value in E %}\n{{ loop.index }}, {{ value }}\n{% endfor %}"
    )
    (tmp_path / "study.toml").write_text(r"""
limit_state = "last - 1"
[inputs.E]
distribution = "field"
marginal = { distribution = "lognormal", mean = 20, cov = 0.3 }
points = "nodes.csv"
correlation = "matern"
length = 1
[model]
provider = "command"
command = ["cp", "deck", "out"]
templates = { deck = "deck.j2" }
outputs.last = { file = "out", regex = '3, (\S+)' }
""")
    u = np.array([[0.5, -1, 2]])
    x = relfw.load_study(tmp_path / "study.toml").problem.inputs.to_inputs(u)
    assert values_at(tmp_path / "study.toml", u) == pytest.approx(x[:, 2] - 1)

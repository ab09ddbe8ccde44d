"""Results as sources, the choice of runs, and what is refused."""

from pathlib import Path

import numpy as np
import pytest

import guided
import relfw
from checks import Counted, normals
from guided import assert_holds, given, own, run
from relfw import InputError, distribution
from relfw.results import runs

FORMAT_1 = Path(__file__).parents[2] / "format-1" / "result.zip"
LAWS = {"R": distribution("lognormal", mean=5, cov=0.1), "S": distribution("normal", mean=2, std=1)}
# Point by point, so that no point is repeated and a run has the estimator's calls alone.
PLAIN = relfw.Problem(LAWS, lambda R, S: R - S, vectorized=False)
MODELS = {
    "plain": (lambda R, S: R - S, None),
    "named": ({"a": lambda R, S: R - S, "b": lambda S: 1e3 * (4 - S)}, "parallel"),
    "table": (lambda R, S: R[:, None] - np.outer(S, [1, -2, 0.5]), "series"),
}


@pytest.fixture(autouse=True)
def _guided(install):
    install(guided.Plugin())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["result", "file", "cache"])
def test_every_run_comes_back_with_its_margins(kind, model, tmp_path):
    problem = relfw.Problem(LAWS, MODELS[model][0], system=MODELS[model][1])
    first = run(problem, cache=tmp_path / "cache")
    first.save(tmp_path / "file")
    second = run(problem, first if kind == "result" else tmp_path / kind)
    assert given(first) is None
    assert_holds(given(second), own(first))
    assert second.diagnostics["earlier_runs"] == {"used": first.n_calls}
    assert second.n_calls - first.n_calls in (-1, 0, 1)  # a point is repeated once or twice
    assert second.n_batches == first.n_batches
    assert f"{first.n_calls} used" in str(second)


def test_fresh_draws_are_not_those_of_the_earlier_runs_of_the_same_seed():
    first = run(PLAIN)
    second = run(PLAIN, first)
    assert np.ptp(own(second).u - own(first).u, axis=0).min() > 1
    assert run(PLAIN, first).pf == second.pf


def test_inputs_are_matched_by_name_and_placed_by_todays_laws():
    first = run(PLAIN)
    laws = {"S": distribution("uniform", lower=2, upper=9), "k": 3.0, "R": LAWS["R"]}
    problem = relfw.Problem(laws, "R - k * S")
    second = run(problem, first)
    x = PLAIN.inputs.to_inputs(own(first).u)
    inside = x[:, 1] > 2
    np.testing.assert_allclose(problem.inputs.to_inputs(given(second).u)[:, [2, 0]], x[inside])
    np.testing.assert_array_equal(given(second).g, own(first).g[inside])
    counts = {"used": inside.sum(), "outside the distributions": 30 - inside.sum()}
    assert second.diagnostics["earlier_runs"] == counts


def test_failed_and_repeated_runs_are_left_out_and_the_latest_counts():
    old = {"R": [5, 5.5, 6, np.nan], "S": [1, 2, 3, 4], "g": [4, np.nan, 3, 1]}
    result = run(PLAIN, [old, {"R": [5], "S": [1], "g": [7]}])
    assert given(result).g.tolist() == [3, 7]
    assert result.diagnostics["earlier_runs"] == {"used": 2, "failed": 2, "repeated": 1}


def test_a_run_that_crashed_is_no_guide():
    problem = relfw.Problem(LAWS, lambda R, S: np.where(S > 2, np.nan, R - S), vectorized=False)
    first = run(problem, on_error="fail")
    assert len(given(run(PLAIN, first)).g) == 30 - first.n_errors < 30


def test_runs_with_other_margins_give_g_alone():
    table = relfw.Problem(
        LAWS, lambda R, S: R - S * np.array([1, -2, 0.5]), system="series", vectorized=False
    )
    earlier = given(run(table, first := run(PLAIN)))
    assert earlier.table is None
    np.testing.assert_array_equal(earlier.g, own(first).g)
    finer = relfw.Problem(LAWS, lambda R, S: np.outer(R - S, [1, 2, 3, 4]), system="series")
    earlier = given(run(finer, first := run(table)))
    assert earlier.table is None
    np.testing.assert_array_equal(earlier.g[-30:], own(first).g)


def test_labels_give_their_sign(tmp_path):
    problem = relfw.Problem(
        LAWS, lambda S: np.where(S > 2, "broke", "held"), failure_states="broke"
    )
    first = run(problem, cache=tmp_path / "cache")
    for source in (first, tmp_path / "cache"):
        assert_holds(given(run(problem, source)), own(first))


def test_only_the_latest_runs_are_kept(monkeypatch):
    first = run(PLAIN)
    monkeypatch.setattr(runs, "MOST_RUNS", 12)
    second = run(PLAIN, first)
    np.testing.assert_array_equal(given(second).u, own(first).u[-12:])
    assert second.diagnostics["earlier_runs"] == {"used": 12, "over the limit": 18}
    np.testing.assert_array_equal(second.runs.standard_points, own(second).u[-12:])
    monkeypatch.setattr(runs, "MOST_BYTES", 8 * (2 * 2 + 1) * 7)
    assert len(run(PLAIN).runs) == 7


def test_a_result_holds_the_runs_of_a_search_but_not_of_a_stand_in():
    first = relfw.estimate(PLAIN, "elliptical-mis", seed=0, stand_in=lambda R, S: 0.9 * R - S)
    assert len(first.sample) <= len(first.runs) < first.n_calls
    np.testing.assert_allclose(first.runs.g, first.runs.inputs.values @ [1, -1], atol=1e-12)
    form = relfw.estimate(PLAIN, "form")
    assert len(form.runs) == form.n_calls


def test_a_file_of_format_1_gives_its_sample():
    old = relfw.load_result(FORMAT_1)
    laws = dict.fromkeys(old.input_names, distribution("normal", mean=0, std=9))
    earlier = given(run(relfw.Problem(laws, lambda x: x[:, 0]), FORMAT_1))
    assert set(earlier.g) == set(old.sample.g[~old.sample.errored])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (3, "start_from takes a result"),
        ("", "start_from takes a result"),
        (np.ones((3, 3)), "start_from takes a result"),
        ("absent.csv", "absent.csv: There is no such file"),
        (".", "is not a relfw cache"),
        ("study.toml", "give its cache, such as study.cache"),
        ("cut.zip", "not a saved result, or is damaged"),
        ("book.xlsx", "save it as plain text"),
        (FORMAT_1, "lacks the inputs R, S"),
        (FORMAT_1.with_name("study.cache"), "lacks the inputs R, S"),
        ({"R": [5], "S": [1], "margin": [4]}, "needs a column for g, or the limit states .a, b."),
        ({"R": [5, 6], "S": [1], "g": [4]}, "S has 1 values and R has 2"),
        ({"R": 5, "S": 1, "g": 4}, "R is no column"),
        ({"R": [5], "S": ["high"], "g": [4]}, "S must hold numbers"),
        ({"R": [5], "S": [1], "g": [True]}, "g holds booleans"),
        ({"R": [-5], "S": [1], "g": [4]}, "check the units"),
        ({"R": [5], "S": [1], "g": [None]}, "lacks an input or an answer"),
        ({"R": [], "S": [], "g": []}, "holds no runs"),
    ],
)
def test_a_bad_source_is_refused_before_any_run(source, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("study.toml", "cut.zip", "book.xlsx"):
        Path(name).write_bytes(FORMAT_1.read_bytes()[:300])
    model = Counted(lambda x: {"a": x[:, 0], "b": x[:, 1]})
    with pytest.raises(InputError, match=message):
        run(relfw.Problem(LAWS, model, system="series(a, b)"), source)
    assert model.points == 0


def test_only_a_method_that_can_use_them_takes_earlier_runs():
    problem = relfw.Problem(normals(2), "3 - x1")
    table = {"x1": [0], "x2": [0], "g": [3]}
    with pytest.raises(InputError, match="'subset' cannot start from earlier runs; use 'auto'"):
        relfw.estimate(problem, "subset", start_from=table)
    result = relfw.estimate(problem, seed=0, max_calls=50, start_from=table)
    assert result.diagnostics["earlier_runs"] == {"used": 1}

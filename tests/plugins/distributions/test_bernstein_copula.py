"""The copula that is fitted to a table of measurements."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import relfw
from bench import invoke, write_study
from checks import FALSE_ALARM, assert_agrees
from relfw_plugins.toolkit.sampling.bernstein_cells import Cells


def measurements(rows=400):
    """b follows a, and c depends on it with no correlation."""
    a, b, c = np.random.default_rng(0).normal(size=(3, rows))
    return {"a": a, "b": a + 0.7 * b, "c": a**2 + 0.3 * c}


def joint(names="abc", **options):
    laws = {name: stats.norm() for name in names}
    return relfw.Joint(laws, copula=relfw.copula("bernstein", **options))


def drawn(inputs, count=5):
    space = inputs.space()
    return space.transform.to_inputs(np.random.default_rng(1).normal(size=(count, space.dimension)))


@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(1, 40), st.integers(1, 30))
def test_the_margins_are_exactly_uniform_with_few_cells(seed, rows, order, dimension):
    rng = np.random.default_rng(seed)
    cells, weights, _ = Cells.of(
        rng.normal(size=(rows, dimension)), rng.dirichlet([1] * rows), order
    )
    assert len(cells) <= rows + order * dimension
    for column in cells.T:
        np.testing.assert_allclose(np.bincount(column, weights), 1 / order, atol=1e-7)


def test_the_inputs_keep_their_laws_and_take_the_dependence():
    table = measurements()
    a, b, c = x = drawn(joint(values=table), 8000).T
    assert min(stats.kstest(column, "norm").pvalue for column in x) > FALSE_ALARM / 3
    assert stats.spearmanr(a, b)[0] == pytest.approx(
        stats.spearmanr(table["a"], table["b"])[0], 0.15
    )
    assert stats.spearmanr(np.abs(a), c)[0] > 0.6


def test_a_far_tail_agrees_with_the_closed_form():
    table = {name: measurements()[name] for name in "ab"}
    cells, weights, order = Cells.of(np.column_stack([*table.values()]), np.full(400, 1 / 400), 8)
    pf = weights @ special.betainc(order - cells, cells + 1, stats.norm.sf([3.5, 3])).prod(axis=1)
    problem = relfw.Problem(joint("ab", values=table, order=8), "max(3.5 - a, 3 - b)")
    result = relfw.estimate(problem, "elliptical-mis", seed=0)
    assert_agrees(result, pf)
    assert any("too few to show how extremes come together" in each for each in result.warnings)


def test_gradients_pass_through_it():
    inputs = joint(values=measurements())
    exact, differenced = (
        relfw.estimate(relfw.Problem(inputs, g), "form", seed=0, quick=True)
        for g in ("6 - a - b - c", lambda a, b, c: 6 - a - b - c)
    )
    assert exact.n_gradient_calls
    assert exact.beta == pytest.approx(differenced.beta, 1e-4)


def test_a_low_order_that_loses_dependence_is_reported():
    problem = relfw.Problem(joint(values=measurements(), order=2), "1 - a - b")
    (warning,) = relfw.estimate(problem, seed=0).warnings
    assert "Spearman's correlation of a and b" in warning


def test_only_the_ranks_count_and_not_the_order_of_the_rows():
    table = measurements()
    other = {name: np.exp(column[::-1]) for name, column in table.items()}
    np.testing.assert_array_equal(drawn(joint(values=other)), drawn(joint(values=table)))


def test_ties_in_a_sorted_table_are_no_dependence():
    a, b = np.array([(i, j) for i in range(2) for j in range(2)] * 250).T
    rows = np.lexsort([b, a])
    x = drawn(joint("ab", values={"a": a[rows], "b": b[rows]}, order=10), 4000)
    assert abs(stats.spearmanr(*x.T)[0]) < 0.1


def test_a_saved_table_with_gaps_gives_what_its_whole_rows_give(tmp_path):
    table = {name: column.round(4) for name, column in measurements(60).items()}
    rows = [
        f"{n};{b};{a}".replace(".", ",")
        for n, (a, b, _) in enumerate(zip(*table.values(), strict=True))
    ]
    rows[5:5] = ["98;;0,3", "99;1,5;n/a"]
    text = "\r\n".join(["Tests of May", "No;Width;Load", ";mm;kN", *rows])
    (tmp_path / "t.csv").write_text(text, "utf-16", newline="")
    normal = {"distribution": "normal", "mean": 0, "std": 1}
    copula = {"name": "bernstein", "file": "t.csv", "columns": {"a": "Load", "b": "Width"}}
    study = {"limit_state": "3 - a", "inputs": dict.fromkeys("abc", normal), "copula": copula}
    path = write_study(tmp_path / "study.toml", study)
    expected = joint(values={name: table[name] for name in "ab"})
    np.testing.assert_array_equal(drawn(relfw.load_study(path).problem.inputs), drawn(expected))
    assert "60 rows, without 2 that have gaps" in " ".join(invoke("check", path).output.split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either file, or values"),
        ({"values": measurements(9)}, "9 whole rows"),
        ({"values": measurements() | {"b": np.full(400, np.nan)}}, "b is missing in 400"),
        ({"values": np.ma.masked_less(np.eye(3), 1)}, "0 whole rows, as a is missing"),
        ({"values": measurements(), "columns": {"a": "a", "b": "a"}}, "the same heading"),
        ({"values": np.zeros((1_000_001, 3))}, "to 1,000,000"),
        ({"values": measurements() | {"b": np.ones(400)}}, "All values of b are equal"),
        ({"values": measurements() | {"b": np.ones(30)}}, "as many in each column"),
        ({"values": measurements() | {"b": ["x"] * 400}}, "numbers only"),
        ({"values": measurements() | {"b": np.full(400, np.inf)}}, "finite numbers"),
        ({"values": np.ones((20, 2))}, "each of the 3 inputs"),
        ({"values": measurements(), "columns": {"a": "a", "b": "B2"}}, "column 'B2'"),
        ({"values": measurements(), "order": 1001}, "order"),
    ],
)
def test_bad_tables_are_refused(options, message):
    with pytest.raises(relfw.InputError, match=message):
        joint(**options)


def clayton(rows):
    rng = np.random.default_rng(0)
    v = rng.gamma(0.5, size=(rows, 1))
    return stats.norm.ppf((1 + rng.exponential(size=(rows, 2)) / v) ** -0.5)


@pytest.mark.parametrize(("signs", "corner"), [([1, 1], "low and b is low"), ([-1, 1], "high and")])
def test_weaker_joint_extremes_than_the_tables_are_reported(signs, corner):
    inputs = joint("ab", values=clayton(20_000) * signs, order=315)
    (doubt,) = inputs.caveats(5.6e-4)  # which expects 11 rows, where 26 are
    assert "weaker joint extremes than its table" in doubt
    assert f"a is {corner}" in doubt
    assert not inputs.caveats(0.05)


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_a_fit_that_keeps_the_extremes_is_not_accused(correlation):
    covariance = np.eye(4) * (1 - correlation) + correlation
    table = np.random.default_rng(0).multivariate_normal(np.zeros(4), covariance, 3000)
    assert not joint("abcd", values=table, order=30).caveats(4e-3)

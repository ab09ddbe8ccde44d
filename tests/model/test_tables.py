"""Limit states that are vectors, from Python."""

import json
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import relfw
from bench import answer, evaluator_for, invoke
from checks import SIGMAS, Counted, assert_agrees, normals
from relfw.model.system import Gate
from relfw.results import runs

BETAS = np.array([1.4, 0.8, 1.1])
UNITS = np.array([1e9, 1e-4, 1.0])
CHANCES = stats.norm.sf(BETAS)
SERIES = 1 - (1 - CHANCES).prod()
U = np.random.default_rng(0).standard_normal((40, 3))


def margins(x):
    return UNITS * (BETAS - x)


def slopes(x):
    return np.broadcast_to(-np.diag(UNITS), (*x.shape[:-1], 3, 3))


def wide(x, count=500):
    """Members 7 and 300 can fail. The others carry no load, or too little."""
    table = 10 + np.outer(x[:, 2], np.linspace(0, 0.1, count))
    table[:, 1] = np.inf
    table[:, [7, 300]] = [2.5, 2.8] - x[:, :2]
    return table


WIDE = 1 - stats.norm.cdf([2.5, 2.8]).prod()


def table_problem(function=margins, system="series", **arguments):
    return relfw.Problem(normals(3), function, system=system, **arguments)


def sampled(problem, **settings):
    return relfw.estimate(problem, "monte-carlo", **{"seed": 0, "max_calls": 300} | settings)


@pytest.mark.parametrize(
    ("rule", "fails"),
    [
        ("series", lambda f: f.any(axis=1)),
        ("Parallel()", lambda f: f.all(axis=1)),
        ("at_least(2)", lambda f: f.sum(axis=1) >= 2),
    ],
)
@pytest.mark.parametrize("vectorized", [True, False])
def test_the_rule_is_over_the_columns(rule, fails, vectorized):
    with evaluator_for(table_problem(system=rule, vectorized=vectorized)) as evaluator:
        assert evaluator.system.names == ("g[0]", "g[1]", "g[2]")
        assert ((evaluator.values(U + 1) <= 0) == fails(U + 1 >= BETAS)).all()


def test_a_vector_stands_for_all_its_members_in_a_rule():
    parts = {"bolts": lambda x: x[:, :2], "weld": "x3"}
    bolts, weld = U[:, :2] <= 0, U[:, 2] <= 0
    for rule, failed in {
        "series(weld, parallel(bolts))": weld | bolts.all(axis=1),
        "parallel(weld, series(bolts))": weld & bolts.any(axis=1),
        "at_least(3)": weld & bolts.all(axis=1),
    }.items():
        with evaluator_for(table_problem(parts, rule)) as evaluator:
            assert ((evaluator.values(U) <= 0) == failed).all()
            assert evaluator.system.names == ("bolts[0]", "bolts[1]", "weld")


@pytest.mark.parametrize("least", [1, 2, 700, 1500])
def test_a_wide_gate_finds_the_order_statistic(least):
    values = np.random.default_rng(0).standard_normal((5, 1500))
    governing = Gate(least, tuple(range(1500))).governing(values)
    assert (values[np.arange(5), governing] == np.sort(values)[:, least - 1]).all()


def test_the_shares_are_right():
    result = sampled(table_problem(), max_calls=5000)
    assert_agrees(result, SERIES)
    for k, chance in enumerate(CHANCES):
        part = result.components[f"g[{k}]"]
        assert abs(part.share - chance / SERIES) < SIGMAS * part.std_error


def test_a_wide_table_shows_only_the_members_that_fail(tmp_path):
    result = relfw.estimate(table_problem(wide), "cross-entropy", seed=0)
    assert_agrees(result, WIDE)
    assert list(result.components) == ["g[7]", "g[300]"]
    result.save(tmp_path / "saved.zip")
    assert relfw.load_result(tmp_path / "saved.zip").components == result.components
    assert "g[300]" in str(result)


def test_of_many_members_that_fail_the_likeliest_are_listed():
    parts = {"sway": "9 - x2", "stress": lambda x: np.linspace(3, 0, 400) - x[:, :1]}
    listed = list(sampled(table_problem(parts), max_calls=20_000, target_cov=0.01).components)
    assert listed == ["sway", *(f"stress[{k}]" for k in range(399, 379, -1))]


@pytest.mark.parametrize("function", [margins, wide])
def test_form_names_the_members(function):
    result = relfw.estimate(table_problem(function), "form", seed=0)
    pf, name, chance = (
        (WIDE, "g[7]", stats.norm.sf(2.5)) if function is wide else (SERIES, "g[1]", CHANCES[1])
    )
    assert result.converged
    assert result.pf == pytest.approx(pf, rel=0.01)
    assert result.components[name].share == pytest.approx(chance / pf, rel=0.01)
    assert result.n_calls < 3000


def test_members_at_rest_or_without_load_hide_no_other():
    def table(x):
        rest = np.full(len(x), 5.0)
        with np.errstate(divide="ignore"):
            ratios = [20 / np.abs(x[:, 1] + tiny) - 1 for tiny in (0, 1e-15)]
        return np.column_stack([rest, np.inf * rest, *ratios, 3 - x[:, 0]])

    with evaluator_for(table_problem(table)) as evaluator:
        evaluator.calibrate()
        assert evaluator.governing(np.array([[0.0, 0, 0], [2.8, 1, 0]])) == ["g[4]"] * 2
        assert evaluator.values(np.array([[-1.0, 0, 0]])) == pytest.approx(4 / 3)


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("cached", [True, False])
def test_the_gradient_is_that_of_the_governing_member(vectorized, cached, tmp_path):
    problem = table_problem(gradient=slopes, vectorized=vectorized)
    for _ in range(2):
        with evaluator_for(problem, tmp_path if cached else None) as evaluator:
            found = evaluator.gradients(U, evaluator.values(U))
            np.testing.assert_allclose(found, -np.diag(UNITS)[margins(U).argmin(axis=1)])
            one = evaluator.component("g[0]")
            np.testing.assert_allclose(one.gradients(U, one.values(U)), [[-1e9, 0, 0]] * len(U))


@pytest.mark.parametrize("formula", [True, False])
def test_the_derivative_by_a_parameter(formula):
    def by_shift(x):
        return np.ones((len(x), 3, 1))

    model = "[1.4, 0.8, 1.1] + shift - x" if formula else lambda x, shift: BETAS + shift - x
    problem = relfw.Problem(
        {"x": normals(3)},
        model,
        system="series",
        parameters={"shift": 0.0},
        parameter_gradient=None if formula else by_shift,
    )
    exact = -(1 - SERIES) * (stats.norm.pdf(BETAS) / (1 - CHANCES)).sum()
    found = relfw.sensitivity(
        relfw.estimate(problem, "form", seed=0), method="form", parameters=["shift"]
    )
    assert found["shift"].value == pytest.approx(exact, rel=0.01)
    found = relfw.sensitivity(sampled(problem, max_calls=5000), parameters=["shift"])["shift"]
    assert abs(found.value - exact) < SIGMAS * found.std_error


def crashing(x):
    if (x[..., 0] < 0.3).any():
        raise ValueError("no mesh")
    return margins(x)


@pytest.mark.parametrize("vectorized", [True, False])
def test_failed_runs_come_before_the_width_is_known(vectorized, tmp_path):
    problem = table_problem(crashing, vectorized=vectorized)
    alone = sampled(problem, on_error="fail")
    assert abs(alone.n_errors / alone.n_calls - stats.norm.cdf(0.3)) < 0.2
    with ThreadPoolExecutor(2) as pool:
        first = sampled(problem, on_error="fail", cache=tmp_path, executor=pool)
    again = sampled(problem, on_error="fail", cache=tmp_path)
    assert answer(alone) == answer(first) == answer(again)
    assert again.n_cached == alone.n_calls
    assert f"{alone.n_calls} ({alone.n_errors} failed)" in invoke("cache", "info", tmp_path).stdout


def test_a_failed_run_may_be_one_nan():
    problem = table_problem(lambda x: margins(x) if x[0] > 0 else np.nan, vectorized=False)
    assert 110 < sampled(problem, on_error="safe").n_errors < 190


def test_a_cache_of_another_width_is_refused(tmp_path, monkeypatch):
    def table(x):
        import os

        return margins(x)[:, : int(os.environ["MEMBERS"])]

    monkeypatch.setenv("MEMBERS", "3")
    sampled(table_problem(table), cache=tmp_path, max_calls=20)
    monkeypatch.setenv("MEMBERS", "2")
    with pytest.raises(relfw.InputError, match="had 3 values a point, and now has 2"):
        sampled(table_problem(table), cache=tmp_path, max_calls=20, seed=1)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (margins, {"system": None}, 'add system = "series"'),
        ("[1, 2] - x1", {"system": None}, 'add system = "series"'),
        (lambda x: margins(x).T, {}, "transpose"),
        (lambda x: x[:, :, None], {}, "flatten"),
        (lambda x: x[:, :0], {}, r"shape \(5, 0\)"),
        (lambda x: x > 0, {}, "booleans"),
        (lambda x: np.ones((len(x), 20_001)), {}, "limit of 20,000"),
        (dict.fromkeys("ab", lambda x: np.ones((len(x), 10_001))), {}, "limit of 20,000"),
        (lambda x: np.ones((len(x), len(x))), {}, "had 5 values a point, and now has"),
        (lambda x: x[: 2 + (x[0] > 0)], {"vectorized": False}, "the same members in every run"),
        (margins, {"system": "at_least(4)"}, "from 1 to 3"),
        (margins, {"gradient": lambda x: x}, r"shape \(\d+, 3, 3\)"),
    ],
)
def test_a_bad_table_is_refused_with_the_next_step(function, arguments, message):
    with pytest.raises(relfw.InputError, match=message):
        relfw.estimate(table_problem(function, **arguments), "form", seed=0)


@pytest.mark.parametrize(("kept", "most"), [(1, 120e6), (runs.MOST_BYTES, 260e6)])
def test_memory_is_bounded_by_the_width(kept, most, monkeypatch):
    monkeypatch.setattr(runs, "MOST_BYTES", kept)  # of the runs that a result holds
    model = Counted(lambda x: wide(x, 20_000))
    tracemalloc.start()
    try:
        result = sampled(table_problem(model), max_calls=2500, target_cov=0.01)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert model.points == 2500
    assert peak < most  # the whole table is 400 MB
    assert len(json.dumps(result.to_dict())) < 5000

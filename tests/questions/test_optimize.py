import numpy as np
import pytest
from scipy import stats

import relfw
from benchmarks.design_problems import CASES, normal
from checks import SIGMAS
from relfw import InputError, Problem

tail = stats.norm.sf
# The β of each is a - 1, R.mean - 2 and 30 - a.
PLANES = Problem(
    {"R": normal(6, 1), "u": normal(size=2)},
    {"first": "a - 1 - u[0]", "second": "R - 2", "far": "30 - a - abs(u)"},
    parameters={"a": 5, "price": 2},
    system="series",
)
BOUNDS = {"a": (1, 8), "R.mean": (3, 9)}


@pytest.mark.slow
def test_it_says_what_holds_the_design_and_what_more_safety_would_cost():
    targets = {"first": 3, "second": 2, "far": 3}
    best = relfw.optimize(
        PLANES, "price * a + R.mean", BOUNDS | {"R.mean": (4.5, 9)}, beta=targets, seed=0
    )
    assert best.converged
    assert not best.warnings
    assert best.design == pytest.approx({"a": 4, "R.mean": 4.5}, abs=0.03)
    assert best.cost == 2 * best.design["a"] + 4.5
    assert (best.active, best.active_bounds) == (["first"], {"R.mean": "lower"})
    assert best.marginal_costs == pytest.approx({"first": 0.2, "second": 0, "far": 0}, abs=0.03)
    for name, beta in {"first": best.design["a"] - 1, "second": 2.5}.items():
        assert abs(best.results[name].pf - tail(beta)) < SIGMAS * best.results[name].std_error
    assert best.results["far"].ci[1] < tail(3)
    slopes = relfw.sensitivity(best.results["first"], parameters=["a", "R.mean"])
    assert (slopes["a"].beta_derivative, slopes["R.mean"].beta_derivative) == pytest.approx(
        (1, 0), abs=0.15
    )


@pytest.mark.slow
def test_one_number_holds_the_system():
    best = relfw.optimize(PLANES, lambda design: sum(design.values()), BOUNDS, pf=2e-3, seed=0)
    assert best.converged
    assert best.cost == pytest.approx(3 + 2 * stats.norm.isf(1e-3), rel=0.005)
    assert tail(best.design["a"] - 1) + tail(best.design["R.mean"] - 2) < 1.1 * 2e-3
    assert list(best.results) == ["system"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["6 Youn and Choi, 0.3", "7 short column", "9 Haupt", "own: bowl, d = 12"]
)
def test_reference_problems(name):
    case = CASES[name]
    best = case.ask(seed=0)
    assert best.converged
    assert best.cost == pytest.approx(case.truth, rel=0.02 if "Haupt" in name else 0.006)
    assert max(case.errors(best)[0]) < 0.15
    assert best.n_calls < (3000 if "own" in name else 700)


@pytest.mark.slow
def test_targets_out_of_reach_give_the_nearest_design_and_do_not_converge():
    best = relfw.optimize(
        PLANES,
        "a + R.mean",
        {"a": (1, 3.5), "R.mean": (3, 9)},
        beta={"first": 3, "second": 2},
        seed=0,
    )
    assert not best.converged
    assert best.design["a"] == 3.5
    assert "cannot be met" in best.warnings[0]
    assert "first has Pf 6." in best.warnings[0]
    assert "no target, so they may fail: far" in best.warnings[1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cost": "a * R"}, "may use the parameters and what varies: a, R.mean"),
        ({"cost": lambda a, b: a}, "one dict"),
        ({"cost": lambda design: np.nan}, "one finite number"),
        ({"cost": 3}, "give a formula"),
        ({"beta": {"frist": 3}}, "did you mean 'first'"),
        ({"beta": None}, "one target"),
        ({"bounds": [(1, 2)]}, "each name"),
        ({"bounds": {}}, "from 1 to 30"),
    ],
)
def test_bad_input_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        relfw.optimize(PLANES, **{"cost": "a", "bounds": BOUNDS, "beta": 3} | given)

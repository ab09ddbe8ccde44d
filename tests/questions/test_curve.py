import numpy as np
import pytest
from scipy import stats

import relfw
from bench import Bench
from benchmarks.design_problems import CASES, lognormal, normal
from checks import SIGMAS
from relfw import InputError, Problem


def assert_agrees(curve, true):
    assert curve.converged, curve
    assert (curve.std_error < 0.06 * curve.pf).all()
    assert (np.abs(curve.pf - true) < SIGMAS * curve.std_error).all(), (curve, true)


def test_a_lognormal_fragility_is_found_again():
    given, values = set(), [3, 1, 2, 6, 2]

    def g(capacity, demand, intensity):
        given.add(intensity)
        return capacity - intensity * demand

    inputs = {"capacity": stats.lognorm(0.3, scale=5), "demand": stats.lognorm(0.4)}
    problem = Problem(inputs, g, parameters={"intensity": 2.5})
    curve = relfw.curve(problem, "intensity", values, fragility=True, seed=0)
    assert curve.values.tolist() == values
    assert curve.ci.shape == (5, 2)
    assert_agrees(curve, stats.lognorm(0.5, scale=5).cdf(values))
    assert (curve.fragility.median, curve.fragility.dispersion) == pytest.approx((5, 0.5), rel=0.04)
    assert curve.fragility.fits
    assert {(type(each), each) for each in given} == {(int, value) for value in values}


@pytest.mark.slow
def test_a_curve_that_is_not_lognormal_is_said_not_to_fit():
    problem = Problem({"R": normal(5, 1)}, "R - load", parameters={"load": 1})
    curve = relfw.curve(problem, "load", [0.5, 1, 2, 3, 4, 5], fragility=True, seed=0)
    assert not curve.fragility.fits
    assert curve.fragility.largest_error > 2
    assert "NOT within" in repr(curve)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["4 short column", "5 edge crack", "own: bars, curve"])
def test_reference_problems(name):
    curve = CASES[name].ask(seed=0)
    assert_agrees(curve, [CASES[name].pf(value) for value in curve.values])
    assert curve.n_calls < 600


@pytest.mark.slow
def test_every_run_serves_every_value_that_the_solver_never_sees(tmp_path):
    bench, limits = Bench(tmp_path / "b"), np.linspace(5, 8, 60)
    question = {"parameters": {"limit": 5}, "method": {"seed": 0}}
    question["curve"] = {"vary": "limit", "values": limits.tolist()}
    study = relfw.load_study(bench.write(limit_state="limit - y", top=question))
    curve = study.curve()
    assert_agrees(curve, stats.norm.sf(limits / 5**0.5))
    assert len(bench.starts()) <= curve.n_calls < 400
    again = study.curve()
    assert again.n_cached == again.n_calls
    assert again.pf.tolist() == curve.pf.tolist()


@pytest.mark.slow
def test_values_at_which_nothing_or_everything_fails():
    problem = Problem({"R": lognormal(5, 1)}, "R - load", parameters={"load": 1})
    curve = relfw.curve(problem, "load", [0, 3, 5, 100], seed=0)
    assert curve.pf[[0, 3]] == pytest.approx([0, 1], abs=0.02)
    assert curve.ci[0, 1] < 1e-2
    assert curve.warnings[0].startswith("At load = 0: No failure")
    assert curve.n_calls < 2500


@pytest.mark.slow
def test_one_value():
    problem = Problem({"R": normal(5, 1)}, "R - load", parameters={"load": 1})
    assert_agrees(relfw.curve(problem, "load", [2.0], seed=0), stats.norm.sf(3))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "from 1 to"),
        (3, "list of numbers"),
        ([1, np.nan], "finite"),
        (range(2000), "1,000"),
        ([-1, 1], "not negative"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        relfw.curve(
            Problem({"R": normal()}, "R - t", parameters={"t": 1}), "t", values, fragility=True
        )

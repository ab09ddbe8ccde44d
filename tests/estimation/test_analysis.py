"""What `estimate` promises, of every registered method."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import relfw
from checks import APPROXIMATIONS, METHODS, WITHOUT_SAMPLE, Counted, assert_agrees, normals
from relfw import catalogue

VARIANTS = [(name, {}) for name in METHODS]
VARIANTS.append(("elliptical-mis", {"variant": "published"}))
every_method = pytest.mark.parametrize(("method", "options"), VARIANTS)
every_sampling_method = pytest.mark.parametrize(
    ("method", "options"), [variant for variant in VARIANTS if variant[0] not in WITHOUT_SAMPLE]
)


@every_sampling_method
def test_a_known_answer(method, options):
    inputs = {"R": relfw.distribution("normal", mean=10, std=3), "S": stats.norm(-2, 4)}
    result = relfw.estimate(relfw.Problem(inputs, lambda R, S: R - S), method, seed=0, **options)
    assert_agrees(result, stats.norm.sf(2.4))
    assert result.warnings == []
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))
    pf, error = result.sample.mean(result.sample.failed)
    assert pf == pytest.approx(result.pf, 0.01)
    if method == "binary":
        assert error > result.std_error  # the sample lacks what the classifier knows
    elif method == "auto":
        # The result's own also rests on the calibration, which doubles it here on any seed.
        assert 1 / 3 < error / result.std_error < 1
    else:
        # Lines that meet a plane all agree, and the result does not trust that.
        is_exact = error < 1e-6 * pf < result.std_error
        assert is_exact or error == pytest.approx(result.std_error, 0.01)
    np.testing.assert_allclose(result.sample.g, result.sample.points @ [1, -1], atol=1e-12)


@pytest.mark.slow
@every_method
def test_the_seed_decides_the_result_whatever_the_threads(method, options):
    # Far outside their number of inputs, these take long to give up.
    is_for_few = method in ("binary", "active-learning", "bancs")
    problem = catalogue.get("roof-truss" if is_for_few else "portfolio").problem
    calls = 500 if method == "auto" else 4000

    def run(seed, threads):
        with threadpool_limits(threads):
            return relfw.estimate(problem, method, seed=seed, max_calls=calls, **options)

    first = run(None, 1)
    again, other = run(first.seed, 2), run(first.seed + 1, 1)
    assert again.to_dict() == first.to_dict()
    if method not in WITHOUT_SAMPLE:
        assert np.array_equal(again.sample.standard_points, first.sample.standard_points)
        assert not np.array_equal(other.sample.standard_points, first.sample.standard_points)


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("max_calls", [1, 2, 17, 120, 700])
@pytest.mark.parametrize("with_gradient", [False, True])
def test_the_budget_is_kept_and_every_call_counted(method, options, max_calls, with_gradient):
    model = Counted(lambda x: 3 - x[:, 0])
    gradient = Counted(lambda x: np.tile(-np.eye(30)[0], (len(x), 1)))
    problem = relfw.Problem(normals(30), model, gradient=gradient if with_gradient else None)
    result = relfw.estimate(problem, method, seed=0, max_calls=max_calls, **options)
    assert (result.n_calls, result.n_gradient_calls) == (model.points, gradient.points)
    assert model.points + gradient.points <= max_calls
    if result.converged:
        assert max_calls >= 120
        assert result.pf == pytest.approx(stats.norm.sf(3), 4 * (result.cov or 2.5e-5))
    else:
        assert any("max_calls" in warning for warning in result.warnings)
    assert method in APPROXIMATIONS or result.ci[0] <= result.pf <= result.ci[1]


@pytest.mark.slow
@every_sampling_method
@pytest.mark.parametrize("formula", ["1", "1 + x1^2 + x2^2", "exp(x1)", "60 - x1"])
def test_no_failure_is_never_a_confident_zero(method, options, formula):
    problem = relfw.Problem(normals(2), formula)
    result = relfw.estimate(problem, method, seed=0, max_calls=20_000, **options)
    assert (result.pf, result.converged, result.regions) == (0, False, [])
    assert "No failure was seen" in result.warnings[0]
    assert 0 < result.ci[1] < 0.01
    assert result.std_error > 0
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["beta"] is None


@pytest.mark.slow
@every_sampling_method
def test_a_tighter_target_is_met(method, options):
    problem = relfw.Problem(normals(3), "1.5 - x1")
    result = relfw.estimate(problem, method, seed=0, target_cov=0.008, **options)
    assert result.cov <= 0.008
    assert_agrees(result, stats.norm.sf(1.5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "monte-karlo"}, "did you mean 'monte-carlo'"),
        ({"method": "elliptical-mis", "varient": "published"}, "did you mean 'variant'"),
        ({"method": "elliptical-mis", "variant": "printed"}, "'default' or 'published'"),
        ({"method": "elliptical-mis", "initial_concentration": 50}, "variant='published'"),
        ({"method": "elliptical-mis", "start_sampler": "latin"}, "'latin-hypercube'"),
        ({"variant": "published"}, "belongs to .*'elliptical-mis'"),
        ({"max_call": 10}, "did you mean 'max_calls'"),
        ({"max_calls": 0}, "max_calls"),
        ({"seed": -1}, "seed"),
        ({"seed": True}, "seed"),
        ({"target_cov": 5}, "5% is 0.05"),
        ({"on_error": "ignore"}, "'raise', 'fail' or 'safe'"),
    ],
)
def test_bad_settings_are_refused_before_any_run(arguments, message):
    model = Counted(lambda x: 3 - x[:, 0])
    with pytest.raises(relfw.InputError, match=message):
        relfw.estimate(relfw.Problem(normals(2), model), **arguments)
    assert model.points == 0


def test_a_formulas_result_survives_pickling():
    result = relfw.estimate(relfw.Problem(normals(2), "3 - max(x1, x2)"), seed=0)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == relfw.estimate(copy.problem, seed=0).to_dict() == result.to_dict()


def test_importing_loads_nothing_heavy():
    code = "import sys, relfw; print({'numpy', 'scipy', 'numba', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_g_of_the_wrong_sign_is_questioned():
    result = relfw.estimate(relfw.Problem(normals(2), "x1 - 3"), "form", seed=0)
    assert "check the sign of g" in result.warnings[0]

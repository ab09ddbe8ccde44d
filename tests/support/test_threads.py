import threading

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import assert_agrees, normals
from relfw import plugin


def mixed_laws():
    laws = [stats.norm(1, 2), stats.norm(), stats.lognorm(0.2), stats.gumbel_r(), stats.gumbel_r(3)]
    laws += [stats.gamma(3), stats.gamma(5), stats.uniform(), stats.weibull_min(2)]
    matrix = 0.3 + 0.7 * np.eye(len(laws))
    return relfw.Joint(laws, relfw.copula("gaussian", kind="copula", correlation=matrix))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "inputs"),
    [("monte-carlo", mixed_laws), ("subset", lambda: normals(300)), ("elliptical-mis", mixed_laws)],
)
def test_any_number_of_threads_gives_the_same_result(method, inputs, monkeypatch):
    problem, results = relfw.Problem(inputs(), "2.5 - x2"), []
    for threads in ("1", "3"):
        monkeypatch.setenv("RELFW_THREADS", threads)
        results.append(relfw.estimate(problem, method, seed=0, target_cov=0.01, max_calls=60_000))
    assert results[0].to_dict() == results[1].to_dict()
    np.testing.assert_array_equal(*(result.sample.points for result in results))


def test_a_large_batch_gives_each_point_the_bits_that_a_small_one_does():
    """The cache knows a point by them."""
    joint = mixed_laws()
    u = 3 * np.random.default_rng(0).standard_normal((30_001, joint.dimension))
    np.testing.assert_array_equal(joint.to_inputs(u)[::601], joint.to_inputs(u[::601].copy()))


@pytest.mark.parametrize(("is_safe", "threads"), [(True, 2), (False, 1)])
def test_a_law_meets_several_threads_only_if_it_says_so(is_safe, threads, monkeypatch):
    seen = set()

    class Watched(plugin.Marginal):
        thread_safe = is_safe

        def to_inputs(self, u):
            seen.add(threading.get_ident())
            return u + 0

        def slope(self, u):
            return np.ones_like(u)

    monkeypatch.setenv("RELFW_THREADS", "2")
    relfw.Joint([Watched()]).to_inputs(np.zeros((300_000, 1)))
    assert len(seen) == threads


def test_millions_of_points_are_right_and_thinned_without_bias():
    problem = relfw.Problem(normals(2), "4.2 - x2")
    result = relfw.estimate(problem, "monte-carlo", seed=0, max_calls=10**8)
    assert_agrees(result, stats.norm.sf(4.2))
    assert len(result.sample) <= 200_000
    for level in (0, 2, 3.5):
        mean, error = result.sample.mean(result.sample.points[:, 1] > level)
        assert abs(mean - stats.norm.sf(level)) < 4 * error


def test_a_wrong_number_of_threads_is_refused(monkeypatch):
    monkeypatch.setenv("RELFW_THREADS", "all")
    with pytest.raises(relfw.InputError, match="RELFW_THREADS"):
        plugin.normals(np.random.default_rng(0), 1000, 1000)

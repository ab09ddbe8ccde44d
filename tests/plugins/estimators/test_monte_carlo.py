import tracemalloc

import pytest
from scipy import stats

import relfw
from checks import assert_honest, normals


def test_it_is_unbiased_and_its_intervals_cover():
    problem = relfw.Problem(normals(2), "1.5 - x1")
    results = [relfw.estimate(problem, "monte-carlo", seed=seed) for seed in range(200)]
    assert_honest(results, stats.norm.sf(1.5))


def test_the_interval_is_the_exact_binomial_one():
    result = relfw.estimate(
        relfw.Problem(normals(2), "2.5 - x1"), "monte-carlo", seed=0, max_calls=900
    )
    exact = stats.binomtest(round(900 * result.pf), 900).proportion_ci(method="exact")
    assert (result.n_calls, result.converged) == (900, False)
    assert result.ci == pytest.approx(tuple(exact))


def test_a_loose_target_still_needs_more_than_a_handful_of_failures():
    result = relfw.estimate(
        relfw.Problem(normals(1), "2.5 - x1"), "monte-carlo", seed=0, target_cov=0.9
    )
    assert result.diagnostics["n_failures"] >= 20


def test_memory_does_not_grow_with_the_points():
    problem = relfw.Problem(normals(2), "4.5 - x1")
    tracemalloc.start()
    result = relfw.estimate(problem, "monte-carlo", seed=0, max_calls=10_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.n_calls == 10_000_000
    assert peak < 80e6  # the points alone take 160 MB
    assert result.sample.failed.sum() == result.diagnostics["n_failures"]

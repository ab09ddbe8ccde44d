import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import SIGMAS, normals
from relfw.plugin import SampleBuilder, WeightedSample
from relfw.results.intervals import binomial_interval

SPACE = relfw.Joint([normals(2)]).space()


def test_thinning_keeps_what_matters_and_stays_unbiased():
    rng = np.random.default_rng(0)
    builder = SampleBuilder(SPACE, rng)
    builder.capacity = 4000
    u = rng.standard_normal((200_000, 2))
    g = 2.5 - u[:, 0]
    for rows in np.split(np.arange(len(g)), 100):
        builder.add(u[rows], g[rows])
    sample = builder.build()
    assert len(sample) <= 4000
    assert sample.mean(sample.failed)[0] == pytest.approx(np.mean(g <= 0))
    assert set(np.sort(g[g > 0])[:400]) <= set(sample.g)
    mean, error = sample.mean(sample.points[:, 1] ** 2)
    assert abs(mean - 1) < SIGMAS * error < 0.5


def test_failing_points_are_thinned_too_when_there_are_too_many():
    rng = np.random.default_rng(0)
    builder = SampleBuilder(SPACE, rng)
    builder.capacity = 2000
    for u in rng.standard_normal((50, 1000, 2)):
        builder.add(u, u[:, 0] - 1)
    sample = builder.build()
    mean, error = sample.mean(sample.failed)
    assert len(sample) <= 2000
    assert abs(mean - stats.norm.cdf(1)) < SIGMAS * error < 0.2


def sample_of(strata, sizes, chains=None, log_weight=0.0):
    zeros = np.zeros(len(strata))
    return WeightedSample(
        SPACE,
        np.zeros((len(strata), 2)),
        zeros,
        zeros + log_weight,
        np.array(strata),
        np.array(sizes),
        chains,
    )


def test_variance_is_taken_within_strata():
    assert sample_of([0, 0, 1, 1], [2, 2]).mean([1, 1, 5, 7]) == (14, 2)


def test_a_chain_is_one_unit():
    assert sample_of([0] * 4, [2], np.array([0, 0, 1, 1])).mean([1, 1, 3, 3]) == (8, 4)


def test_chains_from_separate_batches_stay_apart():
    builder = SampleBuilder(SPACE, np.random.default_rng(0))
    for _ in range(2):
        builder.add_chains(
            np.zeros((3, 2)), np.array([-1.0, -1, 1]), 0.0, np.array([0, 0, 1]), 2, 4
        )
    sample = builder.build()
    assert sample.mean(sample.failed) == pytest.approx((0.5, stats.sem([1, 0, 1, 0])))


def test_a_pool_that_is_picked_whole_leaves_the_pools_own_variance():
    sample = replace(sample_of([0] * 4, [4]), pool_shares=np.ones(1))
    assert sample.mean([3, 3, 3, 3]) == pytest.approx((12, np.sqrt(4 * 3**2)))


def test_tiny_weights_keep_their_error():
    mean, error = sample_of([0, 0], [2], log_weight=-600).mean([1, 3])
    assert error / mean == pytest.approx(0.5)


@pytest.mark.parametrize(("failures", "trials"), [(0, 50), (1, 1000), (30, 100), (7, 7)])
def test_the_binomial_interval_is_exact(failures, trials):
    exact = stats.binomtest(failures, trials).proportion_ci(method="exact")
    assert binomial_interval(failures, trials) == pytest.approx(tuple(exact))


def test_batches_that_leave_no_point_take_no_memory():
    rng = np.random.default_rng(0)
    builder = SampleBuilder(relfw.Joint([relfw.distribution("normal", mean=0, std=1)]).space(), rng)
    builder.capacity = 64
    for _ in range(2000):
        u = rng.standard_normal((50, 1))
        builder.add(u, 9 - u[:, 0])
    assert len(pickle.dumps(builder)) < 50_000


def test_away_from_the_limit_state_the_error_reaches_the_truth(caplog):
    problem = relfw.Problem(normals(2), "4.5 - (x1 + x2) / sqrt(2)")
    # Now and then a heavy point falls in the event, and the usual error needs no widening.
    samples = [relfw.estimate(problem, seed=seed).sample for seed in range(4)]
    for sample in samples:
        pf, error = sample.mean(sample.failed)
        assert (error < 0.2 * pf, caplog.messages) == (True, [])
    for sample in samples:
        for level in (2, 3):
            mean, error = sample.mean(sample.g <= level)
            assert abs(mean - stats.norm.sf(4.5 - level)) < SIGMAS * error
    assert "too few points on the safe side" in caplog.text


def test_a_sample_that_covers_the_law_keeps_its_error(caplog):
    sample = relfw.estimate(relfw.Problem(normals(2), "2 - x1"), "monte-carlo", seed=1).sample
    assert sample.mean(sample.g <= 1)[1] == pytest.approx(stats.sem(sample.g <= 1))
    assert caplog.messages == []

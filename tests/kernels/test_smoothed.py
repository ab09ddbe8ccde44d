import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from relfw import kernels

seeds, counts, widths = st.integers(0, 2**32), st.integers(1, 60), st.floats(0.02, 5)


def plain_cdf(x, centres, weights, width):
    t = np.subtract.outer(x, centres) / width
    return special.ndtr(t) @ weights, stats.norm.pdf(t) @ weights / width


def plain_quantile(p, *mixture):
    return [optimize.brentq(lambda x, q=q: plain_cdf(x, *mixture)[0] - q, -99, 99) for q in p]


def random_mixture(rng, count, width):
    return 3 * rng.normal(size=count), rng.dirichlet(np.ones(count)), width


@given(seeds, counts, widths)
def test_the_distribution_function_equals_its_twin(seed, count, width):
    rng = np.random.default_rng(seed)
    mixture, x = random_mixture(rng, count, width), np.append(6 * rng.normal(size=50), [-1e9, 1e9])
    found = kernels.smoothed_cdf(x, *kernels.smoothed_table(*mixture))
    np.testing.assert_allclose(found, plain_cdf(x, *mixture), rtol=1e-10, atol=1e-12)


@given(seeds, counts, widths)
def test_the_quantile_equals_its_twin(seed, count, width):
    rng = np.random.default_rng(seed)
    mixture, p = random_mixture(rng, count, width), np.append(rng.random(3), [1e-7, 1 - 1e-7])
    found = kernels.smoothed_quantile(p, *kernels.smoothed_table(*mixture))
    np.testing.assert_allclose(found, plain_quantile(p, *mixture), atol=1e-6)


def test_the_ends_and_the_middle_of_a_gap_have_quantiles():
    table = kernels.smoothed_table(np.array([-5.0, 5.0]), np.full(2, 0.5), 0.1)
    low, middle, high = kernels.smoothed_quantile(np.array([0, 0.5, 1]), *table)
    assert -6 < low < -5.5 < -4.5 < middle < 4.5 < 5.5 < high < 6

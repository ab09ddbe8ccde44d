import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from checks import FALSE_ALARM
from relfw import kernels

seeds, orders, dimensions = st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 7)


def random_copula(rng, order, dimension):
    return rng.integers(order, size=(9, dimension)), rng.dirichlet(np.ones(9)), order


def plain_log_density(v, cells, weights, order):
    logs = stats.beta.logpdf(v[:, None], cells + 1, order - cells).sum(axis=2)
    return special.logsumexp(logs, b=weights, axis=1)


def plain_sample(rng, picks, cells, weights, order):
    own = cells[np.searchsorted(weights.cumsum()[:-1], picks)]
    return rng.beta(own + 1, order - own)


def plain_tails(logits, cells, weights, order):
    """Rosenblatt's transform, of which the kernel is the inverse."""
    v, rest = special.expit(logits)[:, None], special.expit(-logits)[:, None]
    logs = cells * np.log(v) + (order - 1 - cells) * np.log(rest)
    logs -= special.betaln(cells + 1, order - cells)
    shares = special.softmax(np.log(weights)[:, None] + logs.cumsum(axis=2) - logs, axis=1)
    below = (shares * special.betainc(cells + 1, order - cells, v)).sum(axis=1)
    above = (shares * special.betainc(order - cells, cells + 1, rest)).sum(axis=1)
    return np.where(below < above, np.log(below), -np.log(above))


@given(seeds, orders, dimensions)
def test_the_log_density_equals_its_twin(seed, order, dimension):
    rng = np.random.default_rng(seed)
    copula, v = random_copula(rng, order, dimension), rng.random((70, dimension))
    v[:3] = [[1e-200], [1e-30], [1 - 1e-15]]
    found = kernels.bernstein_log_density(v, *copula)
    np.testing.assert_allclose(found, plain_log_density(v, *copula), rtol=1e-10, atol=1e-10)


def test_the_density_at_the_edges_of_the_cube():
    v, cells = np.array([[0.0, 1.0], [1.0, 1.0]]), np.array([[0, 2]])
    found = kernels.bernstein_log_density(v, cells, np.ones(1), 3)
    np.testing.assert_allclose(np.exp(found), [9, 0])


def test_sampling_follows_its_twin():
    rng = np.random.default_rng(0)
    copula, picks = random_copula(rng, 12, 3), rng.random((2, 20_000))
    ours, twin = (
        kernels.bernstein_sample(rng, picks[0], *copula),
        plain_sample(rng, picks[1], *copula),
    )
    for direction in [*np.eye(3), [1, 1, 1], [1, -1, 0]]:
        assert stats.ks_2samp(ours @ direction, twin @ direction).pvalue > FALSE_ALARM / 5


@given(seeds, orders, dimensions)
def test_the_logits_invert_their_twin(seed, order, dimension):
    rng = np.random.default_rng(seed)
    copula, u = random_copula(rng, order, dimension), rng.uniform(-9, 9, (20, dimension))
    tails = -np.sign(u) * special.log_ndtr(-np.abs(u))
    found = plain_tails(kernels.bernstein_logits(tails, *copula), *copula)
    np.testing.assert_allclose(found, tails, rtol=1e-7)

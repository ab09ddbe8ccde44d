import numpy as np
from scipy import stats

from checks import FALSE_ALARM, SIGMAS
from relfw import kernels
from relfw.kernels import normal


def drawn(count, seed=0):
    values = np.empty(count)
    kernels.normal_fill(np.random.default_rng(seed).bit_generator.random_raw(3), values)
    return values


def test_the_words_are_those_of_numpys_sfc64():
    twin = np.random.SFC64(0)
    state = tuple(twin.state["state"]["state"])
    for expected in twin.random_raw(100):
        word, state = normal.next_word(tuple(map(np.uint64, state)))
        assert word == expected


def test_the_layers_have_equal_areas_up_to_the_peak():
    density = stats.norm.pdf(normal.EDGES)
    base = normal.TAIL * density[1] + stats.norm.sf(normal.TAIL)
    areas = [normal.EDGES[0] * density[1], *(normal.EDGES[1:-1] * np.diff(density[1:]))]
    np.testing.assert_allclose(areas, base, 1e-9)


def test_the_values_are_normal_in_the_bulk_the_wedges_and_the_tails():
    values = drawn(20_000_000)
    counts = np.histogram(values, 4000, (-4, 4))[0]
    expected = np.diff(stats.norm.cdf(np.linspace(-4, 4, 4001)))
    assert stats.chisquare(counts, expected * counts.sum() / expected.sum()).pvalue > FALSE_ALARM
    for tail in (values[values > 3.9], -values[values < -3.9]):
        assert stats.binomtest(len(tail), len(values), stats.norm.sf(3.9)).pvalue > FALSE_ALARM
        assert stats.kstest(tail, stats.truncnorm(3.9, np.inf).cdf).pvalue > FALSE_ALARM


def test_neighbours_and_streams_are_uncorrelated():
    one, other = drawn(1_000_001), drawn(1_000_000, seed=1)
    for pair in ((one[1:], one[:-1]), (one[1:] ** 2, one[:-1] ** 2), (one[:-1], other)):
        assert abs(np.corrcoef(*pair)[0, 1]) < SIGMAS / 1000

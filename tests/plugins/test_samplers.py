import numpy as np
import pytest
from scipy import stats

from checks import SIGMAS
from relfw.plugin import create
from relfw_plugins.samplers.spherical import SphericalMixture


def test_a_latin_hypercube_fills_every_interval_once():
    u = create("sampler", "latin-hypercube").draw(np.random.default_rng(0), 20, 3)
    cells = (20 * stats.norm.cdf(u)).astype(int)
    assert (np.arange(20) == np.sort(cells, axis=0).T).all()
    assert (cells[:, 0] != cells[:, 1]).any()


@pytest.mark.parametrize("dimension", [1, 2, 300])
def test_weights_turn_a_mixture_back_into_the_true_law(dimension):
    axis = np.eye(dimension)[0]
    parts = [
        SphericalMixture.uniform(dimension),
        SphericalMixture.about(axis, [3, 30], [-1, 7], [2, np.inf], [1, 2]),
        SphericalMixture.uniform(dimension, [-np.inf, 6.5], [-6, 8]),
    ]
    mixture = SphericalMixture.mix(parts, [2, 1, 1])
    points, _ = mixture.draw(np.random.default_rng(0), 20_000)
    weights = np.exp(mixture.log_weights(points))
    events = [
        (points.scores < np.inf, 1),
        (points.directions[:, 0] > 0, 0.5),
        (points.scores < -6, stats.norm.cdf(-6)),
        ((points.scores > 7) & (points.scores < 8), stats.norm.sf(7) - stats.norm.sf(8)),
    ]
    for inside, probability in events:
        terms = weights * inside
        assert abs(terms.mean() - probability) < SIGMAS * stats.sem(terms) < probability / 2
    assert weights.max() <= mixture.largest_weight() * (1 + 1e-12)
    assert mixture.largest_weight() == pytest.approx(2)

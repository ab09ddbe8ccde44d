import numpy as np
import pytest
from scipy import stats

from checks import FALSE_ALARM, SIGMAS
from relfw.plugin import create
from relfw_plugins.toolkit.sampling.spherical import SphericalMixture


def test_a_latin_hypercube_fills_every_interval_once():
    u = create("sampler", "latin-hypercube").draw(np.random.default_rng(0), 20, 3)
    cells = (20 * stats.norm.cdf(u)).astype(int)
    assert (np.arange(20) == np.sort(cells, axis=0).T).all()
    assert (cells[:, 0] != cells[:, 1]).any()


def test_sobol_points_fill_every_box_of_two_inputs_once():
    cells = stats.norm.cdf(create("sampler", "sobol").draw(np.random.default_rng(0), 64, 2))
    for columns in (1, 4, 8, 64):
        assert len(np.unique(np.floor(cells * [columns, 64 // columns]), axis=0)) == 64


@pytest.mark.parametrize("name", ["independent", "latin-hypercube", "sobol"])
def test_any_one_point_of_a_design_is_standard_normal(name):
    rng, sampler = np.random.default_rng(0), create("sampler", name)
    points = np.array([sampler.draw(rng, 6, 70)[2] for _ in range(1500)])
    for values in (points[:, 0], points[:, -1], points.sum(axis=1) / np.sqrt(70)):
        assert stats.kstest(values, "norm").pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", ["conditional", "metropolis"])
def test_a_move_keeps_the_law_and_is_reversible(name):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((40_000, 2))
    moved = create("Markov move", name).propose(rng, u, np.array([0.2, 1.0]))
    assert np.abs(moved - u).mean(axis=0) == pytest.approx([0.25, 0.8], abs=0.4)
    assert (stats.kstest(moved, "norm").pvalue > FALSE_ALARM).all()
    flows = (u > 1) * (moved < 0.8) * 1.0 - (moved > 1) * (u < 0.8)
    assert (stats.ttest_1samp(flows, 0).pvalue > FALSE_ALARM).all()


@pytest.mark.parametrize("dimension", [1, 3, 40])
@pytest.mark.parametrize("name", ["gaussian", "gaussian-mixture", "kernels", "vmfn-mixture"])
def test_a_fitted_density_draws_as_its_weights_say(name, dimension):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((600, dimension))
    u[:, 0] = stats.truncnorm.rvs(2, np.inf, size=600, random_state=rng)
    if name == "kernels":
        u = u[:, :5]
    density = create("proposal family", name).fit(rng, u, np.full(600, 1 / 600))
    drawn = density.draw(rng, 20_000, create("sampler", "independent"))
    terms = np.exp(density.log_weights(drawn)) * (drawn[:, 0] > 2)
    assert abs(terms.mean() - stats.norm.sf(2)) < SIGMAS * stats.sem(terms) < terms.mean() / 10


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

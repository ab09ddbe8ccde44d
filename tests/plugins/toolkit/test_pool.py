import numpy as np
import pytest
from scipy import special, stats

from relfw_plugins.toolkit.surrogates.pool import Proposal


class Cones:
    """Fails about both ends of the first axis, where all the other inputs must be small."""

    def predict(self, u):
        g = 0.85 - np.abs(u[:, 0]) / (np.linalg.norm(u, axis=1) + 1e-9)
        return g, 10 * g

    def gradients(self, u):
        radii = np.linalg.norm(u, axis=1, keepdims=True) + 1e-9
        return 10 * (np.abs(u[:, :1]) * u / radii**3 - np.sign(u[:, :1]) * np.eye(20)[0] / radii)


@pytest.mark.parametrize("seed", range(4))
def test_a_pool_holds_both_of_two_regions_that_are_narrow_in_many_directions(seed):
    rng, mixture = np.random.default_rng(seed), None
    starts = 2 * rng.standard_normal((40, 20))
    for _ in range(3):
        proposal = Proposal.fitted(
            rng, Cones(), lambda places: special.ndtr(-places / 0.4), starts, 1e-9, mixture
        )
        mixture = proposal.mixture
    pool = proposal.pool(rng, 50_000)
    failing = np.arange(pool.n_failing)
    sides = np.bincount(pool.at(failing)[:, 0] > 0, pool.weights[failing], 2)
    assert pool.error(lambda places: 1.0 * (places < 0)) < 0.04
    assert sides == pytest.approx([stats.beta(0.5, 9.5).sf(0.85**2) / 2] * 2, rel=0.2)

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from relfw import kernels


def plain_log_weights(cosines, radii, axis, kappa, inner, outer, log_height):
    inside = (inner <= radii[:, None]) & (radii[:, None] < outer)
    terms = np.where(inside, log_height + kappa * (cosines[:, axis] - 1), -np.inf)
    return -special.logsumexp(terms, axis=1)


@given(st.integers(0, 2**32), st.integers(1, 5), st.integers(1, 40), st.floats(-2, 8))
def test_log_weights_equal_their_twin(seed, axes, components, log_scale):
    rng, scale = np.random.default_rng(seed), 10**log_scale
    inner = np.where(rng.random(components) < 0.2, -np.inf, rng.normal(size=components))
    outer = np.where(rng.random(components) < 0.3, np.inf, rng.normal(1, size=components))
    radii = np.append(rng.normal(size=49), max(inner[0], -9))  # one of them on an edge
    arguments = (
        rng.uniform(-1, 1, (50, axes)),
        radii,
        rng.integers(axes, size=components),
        scale * rng.random(components),
        inner,
        outer,
        scale * rng.normal(size=components),
    )
    expected = plain_log_weights(*arguments)
    np.testing.assert_allclose(
        kernels.mixture_log_weights(*arguments), expected, 1e-12, 1e-13 * (1 + scale)
    )


def test_a_point_outside_every_component_has_infinite_weight():
    one = np.ones(1)
    weights = kernels.mixture_log_weights(
        np.ones((2, 1)), np.array([0.5, 1.5]), np.zeros(1, np.intp), one, one, 2 * one, 3 * one
    )
    assert weights.tolist() == [np.inf, -3]

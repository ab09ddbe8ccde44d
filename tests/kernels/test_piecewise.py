import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval

from relfw import kernels


def plain_polynomials(places, owners, powers):
    inside = (places >= 0) & (places < powers.shape[1])
    panels, shares = np.divmod(np.where(inside, places, 0), 1)
    own = powers[owners[:, None], panels.astype(int)].transpose(2, 0, 1)
    return np.where(inside, polyval(2 * shares - 1, own, tensor=False), np.nan)


@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 15))
def test_polynomials_equal_their_twin(seed, panels, terms):
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1, panels + 1, (4, 20))
    places[0, :5] = 0, panels, np.nan, np.inf, -1e300
    arguments = places, rng.integers(3, size=4), rng.normal(size=(3, panels, terms))
    expected = plain_polynomials(*arguments)
    np.testing.assert_allclose(kernels.piecewise_polynomials(*arguments), expected, atol=1e-13)

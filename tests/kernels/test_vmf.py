import mpmath
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from checks import FALSE_ALARM
from relfw import kernels


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


dimensions = powers_of_ten(0.31, 4).map(int)


def plain_log_density(cosines, dimension, kappa):
    """The NumPy twin: the normaliser as a Poisson-like series, summed in logarithms."""
    k = np.arange(int(kappa) + 200)
    half = dimension / 2
    terms = 2 * k * np.log(kappa / 2) - special.gammaln(k + 1) - special.gammaln(half + k)
    return kappa * cosines - special.logsumexp(terms) - np.log(2) - half * np.log(np.pi)


def plain_cosine_cdf(dimension, kappa):
    """The law of the cosine, by quadrature over the angle."""
    angles = np.linspace(0, min(np.pi, 12 * np.sqrt(dimension / max(kappa, 1e-9))), 40_001)
    log_density = kappa * np.cos(angles) + special.xlogy(dimension - 2, np.abs(np.sin(angles)))
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    return lambda cosines: (
        1 - np.interp(np.arccos(np.clip(cosines, -1, 1)), angles, mass / mass[-1])
    )


def draw(dimension, kappa, count):
    rng = np.random.default_rng(0)
    axis = rng.standard_normal(dimension)
    axis /= np.linalg.norm(axis)
    return axis, kernels.vmf_sample(
        rng, axis[None], np.zeros(count, np.intp), np.full(count, kappa)
    )


@given(dimensions, powers_of_ten(-8, 5))
@example(2, 199.99)
@example(2, 200.01)
@example(402, 1e-3)
def test_log_density_equals_its_twin(dimension, kappa):
    cosines = np.array([-1, 0, 0.3, 1.0])
    expected = plain_log_density(cosines, dimension, kappa)
    found = kernels.vmf_log_density(cosines, dimension, kappa)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-10 + 1e-14 * kappa)


@given(st.integers(2, 30), powers_of_ten(-2, 4))
def test_log_density_equals_scipy_where_scipy_is_finite(dimension, kappa):
    axis, points = draw(dimension, kappa, 5)
    found = kernels.vmf_log_density(points @ axis, dimension, kappa)
    np.testing.assert_allclose(found, stats.vonmises_fisher(axis, kappa).logpdf(points), atol=1e-9)


@pytest.mark.parametrize("dimension", [2, 3, 1000])
@pytest.mark.parametrize("kappa", [1e8, 1e15, 1e100])
def test_peak_is_exact_at_huge_concentrations(dimension, kappa):
    with mpmath.workdps(150):
        half, k = mpmath.mpf(dimension) / 2, mpmath.mpf(kappa)
        log_bessel = mpmath.log(mpmath.besseli(half - 1, k))
        exact = (half - 1) * mpmath.log(k) - half * mpmath.log(2 * mpmath.pi) - log_bessel + k
    assert kernels.vmf_log_density(np.ones(1), dimension, kappa) == pytest.approx(
        float(exact), 1e-12
    )


@given(dimensions, st.floats(0, 1e300))
@example(10_000, 0.0)
@example(1000, 5e-324)
def test_everything_is_finite_at_any_concentration(dimension, kappa):
    axis, points = draw(dimension, kappa, 3)
    np.testing.assert_allclose(np.linalg.norm(points, axis=1), 1, atol=1e-9)
    cosines = np.append(points @ axis, [-1, 1])
    assert np.isfinite(kernels.vmf_log_density(cosines, dimension, kappa)).all()


@given(powers_of_ten(0.31, 3).map(int), powers_of_ten(-3, 7))
def test_sampled_cosines_follow_the_twin(dimension, kappa):
    axis, points = draw(dimension, kappa, 2000)
    assert stats.kstest(points @ axis, plain_cosine_cdf(dimension, kappa)).pvalue > FALSE_ALARM / 60


@given(st.integers(2, 20), powers_of_ten(-1, 3))
def test_samples_match_scipys_along_any_direction(dimension, kappa):
    axis, points = draw(dimension, kappa, 2000)
    theirs = stats.vonmises_fisher(axis, kappa, seed=1).rvs(2000)
    assert stats.ks_2samp(points[:, 0], theirs[:, 0], method="asymp").pvalue > FALSE_ALARM / 60


def test_one_dimension_has_two_directions():
    axis, points = draw(1, 0.5, 5000)
    assert set(np.unique(points)) == {-1, 1}
    along = int((points @ axis > 0).sum())
    assert stats.binomtest(along, 5000, special.expit(1)).pvalue > FALSE_ALARM
    assert np.exp(kernels.vmf_log_density(np.array([1.0, -1.0]), 1, 0.5)).sum() == pytest.approx(1)

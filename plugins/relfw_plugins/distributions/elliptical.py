"""The multivariate normal and Student laws."""

from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import (
    MAX_SCORE,
    Floats,
    InputError,
    Law,
    Positive,
    Space,
    StudentRadius,
    one_blas_thread,
)


class MultivariateNormal(Law):
    """x = mean + L u, with L the Cholesky factor of a matrix."""

    def __init__(self, mean: Any, matrix: Any, matrix_name: str) -> None:
        self._mean = _numbers(mean, "mean")
        square = _numbers(matrix, matrix_name)
        if self._mean.ndim != 1 or square.shape != self._mean.shape * 2 or not square.size:
            raise InputError(
                f"mean has shape {self._mean.shape} and {matrix_name} {square.shape}; give a list "
                "of d numbers and a d by d matrix."
            )
        self._factor = _factor(square, matrix_name)

    @property
    def size(self) -> int:
        return len(self._mean)

    def to_inputs(self, u: Floats) -> Floats:
        return self._mean + (u * self._factor if self._factor.ndim == 1 else u @ self._factor.T)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return gradient * self._factor if self._factor.ndim == 1 else gradient @ self._factor


class MultivariateStudent(Law):
    """A normal vector times a common random scale, which one more coordinate sets."""

    def __init__(self, linear: MultivariateNormal, df: float) -> None:
        self._linear = linear
        self._df = df

    @property
    def size(self) -> int:
        return self._linear.size

    @property
    def dimension(self) -> int:
        return self.size + 1

    def elliptical_space(self) -> Space:
        return Space(StudentRadius(self.size, self._df), self._linear)

    def to_inputs(self, u: Floats) -> Floats:
        return self._linear.to_inputs(u[:, :-1] * np.sqrt(self._df / 2 / self._gamma(u[:, -1:])))

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        shape, last = self._df / 2, u[:, -1:]
        gamma = self._gamma(last)
        scaled = self._linear.pull_back(u[:, :-1], gradient) * np.sqrt(shape / gamma)
        # d log(scale) / du = φ(u) / (2 γ f(γ)), with f the gamma density.
        log_density = shape * np.log(gamma) - gamma - special.gammaln(shape)
        log_slope = np.exp(-(last**2) / 2 - log_density) / (2 * np.sqrt(2 * np.pi))
        return np.hstack([scaled, log_slope * (scaled * u[:, :-1]).sum(axis=1, keepdims=True)])

    def _gamma(self, u: Floats) -> Floats:
        """Half a chi-squared variable that falls as u rises."""
        tail = special.ndtr(-np.minimum(np.abs(u), MAX_SCORE))
        gamma = np.empty_like(u)
        gamma[u > 0] = special.gammaincinv(self._df / 2, tail[u > 0])
        gamma[u <= 0] = special.gammainccinv(self._df / 2, tail[u <= 0])
        return np.maximum(gamma, 1e-280)


def multivariate_normal(mean: Any, covariance: Any) -> Law:
    """A normal vector, by its mean and covariance matrix."""
    return MultivariateNormal(mean, covariance, "covariance")


def multivariate_student(mean: Any, dispersion: Any, df: Positive) -> Law:
    """A Student vector, by its centre, dispersion matrix (not its covariance) and df."""
    return MultivariateStudent(MultivariateNormal(mean, dispersion, "dispersion"), df)


def _numbers(values: Any, name: str) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers only, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a missing or infinite value; give finite numbers.")
    return array


def _factor(matrix: Floats, name: str) -> Floats:
    """The Cholesky factor, or only its diagonal if that is all of it."""
    diagonal = np.diagonal(matrix)
    if (diagonal > 0).all() and np.count_nonzero(matrix) == len(matrix):
        return np.sqrt(diagonal)
    if (np.abs(matrix - matrix.T) > 1e-8 * np.sqrt(np.abs(np.outer(diagonal, diagonal)))).any():
        raise InputError(f"{name} is not symmetric; check its entries.")
    try:
        with one_blas_thread():
            return np.asarray(np.linalg.cholesky(matrix), dtype=float)
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} is not positive definite (its least eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}); check its entries, and drop inputs that "
            "others determine."
        ) from None

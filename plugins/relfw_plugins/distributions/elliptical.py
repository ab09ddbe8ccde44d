"""The multivariate normal and Student laws."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, special

from relfw.plugin import (
    MAX_SCORE,
    Floats,
    InputError,
    Law,
    Marginal,
    Positive,
    Space,
    StudentRadius,
    one_blas_thread,
    product_by_blocks,
)
from relfw_plugins.distributions.closed_forms import Normal
from relfw_plugins.distributions.parametric import LAWS
from relfw_plugins.distributions.truncated_normal import truncated_normal


class MultivariateNormal(Law):
    """x = mean + L u, with L a Cholesky factor. A diagonal L is stored as a vector."""

    thread_safe = True

    def __init__(self, mean: Floats, factor: Floats) -> None:
        self.mean, self._factor = mean, factor

    @property
    def size(self) -> int:
        return len(self.mean)

    @property
    def scales(self) -> Floats:
        return self._factor if self._factor.ndim == 1 else np.linalg.norm(self._factor, axis=1)

    def to_inputs(self, u: Floats) -> Floats:
        x = u * self._factor if self._factor.ndim == 1 else product_by_blocks(u, self._factor)
        x += self.mean
        return x

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return gradient * self._factor if self._factor.ndim == 1 else gradient @ self._factor

    def push_slope(self, u: Floats, slope: Floats) -> Floats:
        if self._factor.ndim == 1:
            return slope / self._factor
        solved = linalg.solve_triangular(self._factor.T, slope.T, check_finite=False)
        return np.asarray(solved.T)

    def components(self) -> Sequence[Marginal]:
        return list(map(Normal, self.mean, self.scales))

    def truncated(self, bounds: object) -> Law:
        factor = np.diag(self._factor) if self._factor.ndim == 1 else self._factor
        return truncated_normal(self.mean, factor @ factor.T, bounds)


class MultivariateStudent(Law):
    """A normal vector times a common random scale, set by one extra standard coordinate."""

    thread_safe = True

    def __init__(self, linear: MultivariateNormal, df: float) -> None:
        self._linear = linear
        self._df = df

    @property
    def size(self) -> int:
        return self._linear.size

    @property
    def dimension(self) -> int:
        return self.size + 1

    def components(self) -> Sequence[Marginal]:
        pairs = zip(self._linear.mean, self._linear.scales, strict=True)
        return [LAWS["student"](df=self._df, loc=loc, scale=scale) for loc, scale in pairs]

    def elliptical_space(self) -> Space:
        return Space(StudentRadius(self.size, self._df), self._linear)

    def to_inputs(self, u: Floats) -> Floats:
        return self._linear.to_inputs(u[:, :-1] * common_scale(self._df, u[:, -1:]))

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        shape, last = self._df / 2, u[:, -1:]
        scale = common_scale(self._df, last)
        scaled, gamma = self._linear.pull_back(u[:, :-1], gradient) * scale, shape / scale**2
        # d log(scale) / du = φ(u) / (2 γ f(γ)), with f the gamma density.
        log_density = shape * np.log(gamma) - gamma - special.gammaln(shape)
        log_slope = np.exp(-(last**2) / 2 - log_density) / (2 * np.sqrt(2 * np.pi))
        return np.hstack([scaled, log_slope * (scaled * u[:, :-1]).sum(axis=1, keepdims=True)])

    def push_slope(self, u: Floats, slope: Floats) -> Floats:
        return self._linear.push_slope(u, slope[:, :-1] / common_scale(self._df, u[:, -1:]))


def common_scale(df: float, u: Floats) -> Floats:
    """√(df / χ²), which rises with the normal score u."""
    tail = special.ndtr(-np.minimum(np.abs(u), MAX_SCORE))
    gamma = np.empty_like(u)
    gamma[u > 0] = special.gammaincinv(df / 2, tail[u > 0])
    gamma[u <= 0] = special.gammainccinv(df / 2, tail[u <= 0])
    return np.sqrt(df / 2 / np.maximum(gamma, 1e-280))


def multivariate_normal(mean: Any, covariance: Any) -> Law:
    """A normal vector, by its mean and covariance matrix."""
    return _linear(mean, covariance, "covariance")


def multivariate_student(mean: Any, dispersion: Any, df: Positive) -> Law:
    """A Student vector, by its centre, dispersion matrix (not its covariance) and df."""
    return MultivariateStudent(_linear(mean, dispersion, "dispersion"), df)


def _linear(mean: Any, matrix: Any, name: str) -> MultivariateNormal:
    centre, square = _numbers(mean, "mean"), _numbers(matrix, name)
    if centre.ndim != 1 or square.shape != centre.shape * 2 or not square.size:
        raise InputError(
            f"mean has shape {centre.shape} and {name} {square.shape}; give a list of d numbers "
            "and a d by d matrix."
        )
    return MultivariateNormal(centre, _factor(square, name))


def _numbers(values: Any, name: str) -> Floats:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold numbers only, in rows of equal length.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a missing or infinite value; give finite numbers.")
    return array


def _factor(matrix: Floats, name: str) -> Floats:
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

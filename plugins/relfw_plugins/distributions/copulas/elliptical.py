"""The Gaussian and Student copulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import special

from relfw.plugin import Copula, Floats, InputError, Law, Marginal, Positive, Space, Transform
from relfw_plugins.distributions.closed_forms import Uniform, log_density
from relfw_plugins.distributions.copulas.correlations import correlations
from relfw_plugins.distributions.copulas.nataf import copula_correlations, student_scores
from relfw_plugins.distributions.elliptical import MultivariateNormal, MultivariateStudent

Kind = Literal["pearson", "spearman", "kendall", "copula"]

_LEAST_DF = 0.5
_LEAST_EIGENVALUE = 1e-6
_PAIRS_SHOWN = 10


def gaussian(correlation: Any, kind: Kind | None = None, repair: bool = False) -> Copula:
    """The Gaussian copula; with Pearson correlations, the Nataf model."""
    return _Elliptical(correlation, kind, repair, None)


def student(
    df: Positive, correlation: Any, kind: Kind | None = None, repair: bool = False
) -> Copula:
    """The Student copula, under which extremes come together."""
    if df < _LEAST_DF:
        raise InputError(f"df cannot be {df:g}; it should be at least {_LEAST_DF}.")
    return _Elliptical(correlation, kind, repair, df)


def refuse_ties(marginals: Mapping[str, Marginal], kind: str, instead: str) -> None:
    for label, law in marginals.items():
        if law.discrete:
            raise InputError(
                f"{label} is discrete, so its {kind} correlation does not convert to the copula's "
                f"own parameter; give that, with {instead}."
            )


class _Elliptical(Copula):
    def __init__(self, correlation: Any, kind: Kind | None, repair: bool, df: float | None) -> None:
        if kind is None:
            raise InputError(
                'Say what kind the correlations are: kind = "pearson" (of the inputs themselves, '
                'as in the Nataf model), "spearman", "kendall", or "copula" for its own.'
            )
        self._given = correlations(correlation)
        self.names = self._given.names
        self._kind, self._repair, self._df = kind.capitalize(), repair, df

    def scores(self, marginals: Mapping[str, Marginal]) -> Law:
        labels = list(marginals)
        given = self._given.among(labels)
        own, doubt = self._converted(given, marginals), None
        try:
            factor = np.linalg.cholesky(own)
        except np.linalg.LinAlgError:
            fault = self._not_definite(given, own)
            if not self._repair:
                raise InputError(
                    f"{fault} Correct the correlations, or set repair = true to take the nearest "
                    "valid matrix."
                ) from None
            repaired = _nearest(own)
            change, own, factor = np.abs(repaired - own), repaired, np.linalg.cholesky(repaired)
            i, j = np.unravel_index(change.argmax(), change.shape)
            doubt = (
                f"{fault} It was repaired; the largest change is {change[i, j]:.3g}, between "
                f"{labels[i]} and {labels[j]}."
            )
        normal = MultivariateNormal(np.zeros(len(labels)), np.asarray(factor, dtype=float))
        vector = normal if self._df is None else MultivariateStudent(normal, self._df)
        return _Scores(vector, self._df, self._notes(labels, given, own), doubt)

    def _converted(self, given: Floats, marginals: Mapping[str, Marginal]) -> Floats:
        if self._kind == "Copula":
            return given
        tied = np.count_nonzero(given, axis=0) > (self._df is None)
        involved = {
            label: marginals[label] for label, is_in in zip(marginals, tied, strict=True) if is_in
        }
        refuse_ties(involved, self._kind, 'kind = "copula"')
        if self._kind == "Kendall":
            return np.sin(np.pi / 2 * given)
        if self._kind == "Spearman":
            if self._df is None:
                return 2 * np.sin(np.pi / 6 * given)
            marginals = dict.fromkeys(marginals, Uniform(0.0, 1.0))
        return copula_correlations(given, marginals, self._df, self._kind)

    def _not_definite(self, given: Floats, own: Floats) -> str:
        before, after = (np.linalg.eigvalsh(matrix)[0] for matrix in (given, own))
        if before > 1e-12:
            return (
                f"The {self._kind} correlation matrix is positive definite (least eigenvalue "
                f"{before:.3g}), but the conversion to the copula's own gives one that is not "
                f"positive definite (least eigenvalue {after:.3g})."
            )
        return (
            f"The {self._kind} correlation matrix is not positive definite as given, before any "
            f"conversion: its least eigenvalue is {before:.3g}."
        )

    def _notes(self, labels: Sequence[str], given: Floats, own: Floats) -> list[str]:
        name = "Gaussian" if self._df is None else f"Student with df = {self._df:g}"
        rows, columns = np.nonzero(np.triu(given, 1))
        strongest = np.argsort(-np.abs(given[rows, columns]), kind="stable")[:_PAIRS_SHOWN]
        notes = [f"{name}; correlated pairs: {len(rows):,}."]
        for i, j in zip(rows[strongest], columns[strongest], strict=True):
            asked = "" if self._kind == "Copula" else f"{self._kind} {given[i, j]:.4g}, "
            notes.append(f"  {labels[i]} and {labels[j]}: {asked}the copula's own {own[i, j]:.4g}")
        return notes


def _nearest(matrix: Floats) -> Floats:
    """The nearest correlation matrix, by Higham's alternating projections (2002)."""
    unit, correction = matrix, np.zeros_like(matrix)
    for _ in range(100):
        values, vectors = np.linalg.eigh(unit - correction)
        definite = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
        correction = definite - (unit - correction)
        unit = definite - np.diag(np.diagonal(definite) - 1)
        if np.abs(np.diagonal(definite) - 1).max() < 1e-7:
            break
    scales = np.sqrt(np.diagonal(definite))
    return np.asarray(definite / np.outer(scales, scales))


@dataclass(frozen=True)
class _FromStudent:
    """The normal scores of a standard Student vector."""

    vector: Any
    df: float

    def to_inputs(self, u: Floats) -> Floats:
        return student_scores(self.vector.to_inputs(u), self.df)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return np.asarray(self.vector.pull_back(u, gradient * self._rate(self.vector.to_inputs(u))))

    def push_slope(self, u: Floats, slope: Floats) -> Floats:
        t = self.vector.to_inputs(u)
        beyond_own = self.vector.push_slope(u, slope) + (self.df + 1) * t / (self.df + t**2)
        return np.asarray(beyond_own / self._rate(t) - student_scores(t, self.df))

    def _rate(self, t: Floats) -> Floats:
        """The derivative of a score by its Student value."""
        df = self.df
        log_pdf = -(df + 1) / 2 * np.log1p(t**2 / df) - special.betaln(df / 2, 0.5) - np.log(df) / 2
        return np.asarray(np.exp(log_pdf - log_density(student_scores(t, df))))


@dataclass(frozen=True, eq=False)
class _Scores(Law):
    vector: Law
    df: float | None
    lines: Sequence[str] = field(repr=False)
    doubt: str | None

    thread_safe = True

    @property
    def size(self) -> int:
        return self.vector.size

    @property
    def dimension(self) -> int:
        return self.vector.dimension

    def _scored(self, vector: Transform) -> Any:
        return vector if self.df is None else _FromStudent(vector, self.df)

    def to_inputs(self, u: Floats) -> Floats:
        return np.asarray(self._scored(self.vector).to_inputs(u))

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return np.asarray(self._scored(self.vector).pull_back(u, gradient))

    def push_slope(self, u: Floats, slope: Floats) -> Floats:
        return np.asarray(self._scored(self.vector).push_slope(u, slope))

    def elliptical_space(self) -> Space | None:
        space = self.vector.elliptical_space()
        return space and replace(space, transform=self._scored(space.transform))

    def notes(self) -> Sequence[str]:
        return self.lines

    def caveat(self, pf: float) -> str | None:
        return self.doubt

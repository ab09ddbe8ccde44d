"""OpenTURNS' laws and joint laws. That library is never imported: its objects tell all."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from relfw.plugin import (
    Constant,
    Copula,
    Discrete,
    Floats,
    InputError,
    Joint,
    Law,
    Marginal,
    copula,
    distribution,
    located,
)
from relfw_plugins.distributions.mixtures import mixed
from relfw_plugins.distributions.quantiles import Curves
from relfw_plugins.distributions.tabulated import Table, Tabulated

# OpenTURNS ends most laws at a tail of 1e-14, so those that relfw has are built anew.
_SAME = {
    "Normal": ("normal", "loc scale"),
    "LogNormal": ("lognormal", "mu_log sigma_log shift"),
    "Gumbel": ("gumbel", "scale loc"),
    "WeibullMin": ("weibull", "scale shape loc"),
    "Frechet": ("frechet", "scale shape loc"),
    "GeneralizedExtremeValue": ("gev", "loc scale xi"),
    "GeneralizedPareto": ("generalized-pareto", "scale xi loc"),
    "Gamma": ("gamma", "shape rate loc"),
    "Beta": ("beta", "alpha beta lower upper"),
    "Student": ("student", "df loc scale"),
    "Exponential": ("exponential", "rate loc"),
    "Rayleigh": ("rayleigh", "scale loc"),
    "Triangular": ("triangular", "lower mode upper"),
    "Uniform": ("uniform", "lower upper"),
    "Logistic": ("logistic", "loc scale"),
    "Poisson": ("poisson", "mu"),
    "Binomial": ("binom", "n p"),
}
_ARCHIMEDEAN = {"ClaytonCopula": "clayton", "GumbelCopula": "gumbel", "FrankCopula": "frank"}
_MOST_SCORE, _STEP = 7.0, 1e-4


def is_openturns(law: object) -> bool:
    if isinstance(law, type):
        return False
    return hasattr(law, "computeComplementaryCDF") and hasattr(law, "getCopula")


def as_law(given: Any) -> Law:
    law = _implementation(given)
    if law.getDimension() == 1:
        return _marginal(law)
    names = list(law.getDescription())
    if len(set(filter(None, names))) < len(names):
        names = [f"X{k}" for k in range(len(names))]
    marginals = {}
    for k, name in enumerate(names):
        with located(f"Input {name!r}"):
            marginals[name] = _marginal(_implementation(law.getMarginal(k)))
    if law.hasIndependentCopula():
        return Joint(marginals)
    if law.getClassName() not in ("JointDistribution", "ComposedDistribution") and law.isDiscrete():
        raise InputError("A discrete joint distribution is not taken; give marginals and a copula.")
    return Joint(marginals, _copulas(law.getCopula(), names))


def _implementation(law: Any) -> Any:
    law = law.getImplementation() if hasattr(law, "getImplementation") else law
    is_wrapped = law.getClassName() == "ParametrizedDistribution"
    return (
        _implementation(law.getDistribution())
        if is_wrapped and hasattr(law, "getDistribution")
        else law
    )


def _marginal(law: Any) -> Marginal:
    kind = law.getClassName()
    found: Any
    if kind in _SAME:
        name, keys = _SAME[kind]
        found = distribution(name, **dict(zip(keys.split(), law.getParameter(), strict=True)))
    elif kind == "Dirac":
        found = Constant(law.getParameter()[0])
    elif kind == "TruncatedNormal":
        loc, scale, *bounds = law.getParameter()
        found = distribution("normal", loc=loc, scale=scale, truncate=bounds)
    elif kind == "TruncatedDistribution":
        found = distribution(as_law(law.getDistribution()), truncate=_ends(law.getBounds()))
    elif kind == "Mixture":
        parts = [_marginal(_implementation(each)) for each in law.getDistributionCollection()]
        found = mixed(parts, list(law.getWeights()))
    elif law.isDiscrete():
        found = Discrete(np.ravel(law.getSupport()), np.ravel(law.getProbabilities()))
    else:
        methods = ("computeCDF", "computeComplementaryCDF", "computeLogPDF")
        cdf, sf, logpdf = (partial(_at_values, law, method) for method in methods)
        ppf, isf = (partial(_quantiles, law, is_upper) for is_upper in (False, True))
        curves = Curves(kind, *_ends(law.getRange()), cdf, sf, ppf, isf, logpdf, None)
        found = _Tabulated([Table(curves)], 0.0, 1.0)
    assert isinstance(found, Marginal)
    return found


@dataclass(frozen=True, eq=False)
class _Tabulated(Tabulated):
    def caveat(self, pf: float) -> str | None:
        text = super().caveat(pf)
        return text and text.replace("SciPy", "OpenTURNS")


def _ends(interval: Any) -> tuple[float, float]:
    lower = interval.getLowerBound()[0] if interval.getFiniteLowerBound()[0] else -math.inf
    return lower, interval.getUpperBound()[0] if interval.getFiniteUpperBound()[0] else math.inf


def _at_values(law: Any, method: str, x: Floats) -> Floats:
    return np.ravel(getattr(law, method)(np.reshape(x, (-1, 1)))) if len(x) else x


def _quantiles(law: Any, is_upper: bool, tails: Floats) -> Floats:
    return np.ravel(law.computeQuantile(tails.tolist(), is_upper))


def _copulas(given: Any, names: Sequence[str]) -> list[Any]:
    own = _implementation(given)
    kind, joining = own.getClassName(), partial(copula, inputs=names)
    if len(names) < 2 or own.hasIndependentCopula():
        return []
    if kind in ("BlockIndependentCopula", "ComposedCopula"):
        found, start = [], 0
        for block in own.getCopulaCollection():
            found += _copulas(block, names[start : start + block.getDimension()])
            start += block.getDimension()
        return found
    if (
        kind == "SklarCopula"
        and own.getDistribution().getImplementation().getClassName() == "Student"
    ):
        own, kind = _implementation(own.getDistribution()), "StudentCopula"
    if kind == "NormalCopula":
        return [joining("gaussian", kind="copula", correlation=np.array(own.getShapeMatrix()))]
    if kind == "StudentCopula":
        return [joining("student", kind="copula", correlation=np.array(own.getR()), df=own.getNu())]
    if kind in _ARCHIMEDEAN and (own.getTheta() > 0 or kind == "FrankCopula"):
        return [joining(_ARCHIMEDEAN[kind], theta=own.getTheta())]
    return [joining("openturns", copula=own)]


class OpenTurnsCopula(Copula):
    """Any copula of OpenTURNS, through its own conditional quantiles."""

    def __init__(self, copula: Any) -> None:
        if not (is_openturns(copula) and copula.isCopula()):
            raise InputError(
                "copula takes a copula object of OpenTURNS, so it works in Python only."
            )
        self._copula = copula

    def scores(self, marginals: Mapping[str, Marginal]) -> Law:
        if len(marginals) != self._copula.getDimension():
            raise InputError(
                f"It is of {self._copula.getDimension()} inputs and joins {len(marginals)}; list "
                "them in inputs."
            )
        return _Scores(self._copula)


@dataclass(frozen=True, eq=False)
class _Scores(Law):
    copula: Any

    @property
    def size(self) -> int:
        return int(self.copula.getDimension())

    def to_inputs(self, u: Floats) -> Floats:
        quantile: Callable[..., Any] = self.copula.computeSequentialConditionalQuantile
        levels = special.ndtr(np.clip(u, -_MOST_SCORE, _MOST_SCORE))
        found = np.array([quantile(row) for row in levels.tolist()]).reshape(u.shape)
        return np.asarray(special.ndtri(np.clip(found, 1e-16, 1 - 1e-16)))

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        rises = [self.to_inputs(u + s) - self.to_inputs(u - s) for s in _STEP * np.eye(self.size)]
        return np.asarray(np.einsum("kij,ij->ik", rises, gradient) / (2 * _STEP))

    def caveat(self, pf: float) -> str | None:
        if pf > 100 * special.ndtr(-_MOST_SCORE):
            return None
        return (
            "OpenTURNS' conditional quantiles end at a tail of 1e-12, so failure beyond that is "
            "missed; use one of relfw's own copulas."
        )

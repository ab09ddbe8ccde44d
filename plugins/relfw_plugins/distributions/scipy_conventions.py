"""SciPy's parameters that do not mean what they seem to, and the signs that one was misread."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from relfw.plugin import Floats, Marginal


class _Cut(NamedTuple):
    """A law that SciPy cuts before it applies loc and scale."""

    whole: str
    ours: str
    shapes: tuple[str, ...]
    bounds: tuple[str, ...]
    idle: float
    """Nobody cuts off a tail as thin as this on purpose."""


_CUTS = {
    "truncnorm": _Cut("norm", "normal", (), ("a", "b"), 1e-24),
    "truncexpon": _Cut("expon", "exponential", (), ("b",), 1e-7),
    "truncweibull_min": _Cut("weibull_min", "weibull", ("c",), ("a", "b"), 1e-15),
    "truncpareto": _Cut("pareto", "pareto", ("b",), ("c",), 1e-7),
}
# The less of a law its bounds keep, the less they need keep in the input's units to be doubted.
_LOPSIDED = ((0.5, 0.7), (3e-3, 0.3), (1e-9, 1e-4))
_FRACTION = "of the way from loc to loc + scale"
_CONVENTIONS = {
    "genextreme": (
        "In SciPy's genextreme, c is −ξ: the sign is the opposite of the textbooks', and a heavy "
        'tail has c < 0. The distribution "gev" takes xi in the usual sign.'
    ),
    "genpareto": (
        'In SciPy\'s genpareto, c is +ξ, in the usual sign; the distribution "generalized-pareto" '
        "takes it as xi."
    ),
    "triang": f'Its c is the mode\'s fraction {_FRACTION}; "triangular" takes the mode itself.',
    "trapezoid": f"Its c and d are fractions {_FRACTION}.",
    **{
        name: (
            f"SciPy's {name} takes {' and '.join(cut.bounds)} in "
            f"{'standard deviations' if name == 'truncnorm' else 'multiples of scale'} from loc, "
            "not in the input's units. For bounds in its units, give the distribution "
            f'"{cut.ours}" with truncate = [lower, upper].'
        )
        for name, cut in _CUTS.items()
    },
    **{
        name: f"SciPy's {name} lies from a to b only with no mean, std, loc or scale."
        for name in ("loguniform", "reciprocal")
    },
}


def convention(name: str) -> str:
    """What an error about this law should add, after a blank."""
    return f" {_CONVENTIONS[name]}" if name in _CONVENTIONS else ""


def with_doubts(law: Marginal, name: str, given: Mapping[str, float]) -> Marginal:
    """The law, with a warning if its bounds look meant in the input's units."""
    if not _seems_physical(law, name, given):
        return law
    low, high = law.to_inputs(np.array([[-9.0], [9.0]]))[:, 0]
    doubt = f"As given, it lies from about {low:.4g} to {high:.4g}.{convention(name)}"
    return _Doubted(law, doubt)


def _seems_physical(law: Marginal, name: str, given: Mapping[str, float]) -> bool:
    if "mean" in given and name != "truncnorm" and name in {*_CUTS, "loguniform", "reciprocal"}:
        generator = getattr(stats, name)
        lower, upper = generator.support(*(given[key] for key in generator.shapes.split(", ")))
        ends = law.to_inputs(np.array([[-9.0], [9.0]]))[:, 0]
        is_moved = not np.allclose(ends, [lower, upper], rtol=0.02, atol=0.02 * given["std"])
        return bool(lower < given["mean"] < upper < math.inf and is_moved)
    if name not in _CUTS:
        return False
    cut = _CUTS[name]
    loc, scale = given.get("mean", given.get("loc", 0)), given.get("std", given.get("scale", 1))
    bounds = np.array([-math.inf, *(given[key] for key in cut.bounds)][-2:])
    with np.errstate(all="ignore"):
        tails, kept = _tails(cut, given, bounds)
        meant_tails, meant_kept = _tails(cut, given, (bounds - loc) / scale)
    # Read as SciPy does, they cut away the bulk; read in the input's units, they do not.
    if any(kept <= most and meant_kept > least for most, least in _LOPSIDED):
        return True
    # Or one cuts nothing, and in the input's units each cuts a little.
    is_set = np.isfinite(bounds) & (bounds != 0)
    is_idle = (tails[is_set] < cut.idle).any()
    return bool(is_idle and meant_kept > 0.5 and (meant_tails[is_set] > 1e-9).all())


def _tails(cut: _Cut, given: Mapping[str, float], bounds: Floats) -> tuple[Any, float]:
    """The probability beyond each bound, and between them."""
    whole, shapes = getattr(stats, cut.whole), [given[key] for key in cut.shapes]
    above = whole.sf(bounds, *shapes)
    return np.array([whole.cdf(bounds[0], *shapes), above[1]]), float(above[0] - above[1])


class _Doubted(Marginal):
    def __init__(self, law: Marginal, doubt: str) -> None:
        self._law, self._doubt, self.forms = law, doubt, law.forms

    def to_inputs(self, u: Floats) -> Floats:
        return self._law.to_inputs(u)

    def slope(self, u: Floats) -> Floats:
        return self._law.slope(u)

    def moments(self) -> tuple[float, float]:
        return self._law.moments()

    def notes(self) -> Sequence[str]:
        return self._law.notes()

    def caveat(self, pf: float) -> str:
        return " ".join(filter(None, [self._doubt, self._law.caveat(pf)]))

"""What a report says of a problem beyond its mathematics: a title, units and a target."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from scipy import special

from relfw.support.errors import InputError, located, unknown
from relfw.support.options import Number, checked

_LEAST_PF, _MOST_PF = 1e-15, 0.999


@dataclass(frozen=True)
class About:
    title: str = ""
    description: str = ""
    units: Mapping[str, str] = field(default_factory=dict)
    target: float | None = None
    """The largest Pf that is acceptable."""

    def unit(self, label: str) -> str:
        """A component `x[3]` has the unit of `x`, and so have `x.mean` and `x.std`."""
        name = label.removesuffix(".mean").removesuffix(".std")
        found = (self.units.get(each) for each in (label, name, name.partition("[")[0]))
        return next(filter(None, found), "")

    def with_unit(self, label: str, shown: str = "") -> str:
        unit = self.unit(label)
        return (shown or label) + (f" ({unit})" if unit else "")


@dataclass(frozen=True)
class ModelFile:
    """A template, script or mesh that a study's model names."""

    name: str
    sha256: str
    text: str
    """Empty if it is long, or not text."""


def checked_about(
    title: object, description: object, units: object, pf: object, beta: object
) -> About:
    has_target = pf is not None or beta is not None
    return About(
        checked("title", title, str | None) or "",
        (checked("description", description, str | None) or "").strip(),
        dict(checked("units", units, Mapping[str, str] | None) or {}),
        target_probability(pf, beta, "target_") if has_target else None,
    )


def check_units(about: About, names: Collection[str]) -> None:
    with located("units"):
        for name in about.units:
            if name not in names:
                raise unknown("input, parameter, output or limit state", name, names)


def target_probability(pf: object, beta: object, prefix: str = "") -> float:
    if (pf is None) == (beta is None):
        raise InputError(
            f"Give one target: either {prefix}pf, such as 1e-5, or {prefix}beta, such as 4.2."
        )
    key, given = (f"{prefix}pf", pf) if beta is None else (f"{prefix}beta", beta)
    value: float = checked(key, given, Number)
    target = value if beta is None else float(special.ndtr(-value))
    if not _LEAST_PF <= target <= _MOST_PF:
        limits = f"1e-15 to 0.999; for an index, write {prefix}beta"
        limits = limits if beta is None else "-3 to 7.9"
        raise InputError(f"{key} cannot be {value:g}; it should lie from {limits}.")
    return target

"""Hicks–Henne bumps on an airfoil, and the checks on them that SU2 does not make."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from relfw.plugin import Count, Floats, InputError, RunFailed, Values, unknown
from relfw_adapters.su2.config import Config, listed

Centres = Annotated[Count, Field(le=10_000)] | list[Annotated[float, Field(gt=0, lt=1)]]

_CHORD_TOLERANCE = 0.01


@dataclass(frozen=True)
class BumpOptions:
    """`lower` and `upper` list centres, or count bumps spread from 5% to 95% of the chord."""

    amplitudes: str | list[str]
    marker: str
    lower: Centres | None = None
    upper: Centres | None = None


class Bumps:
    """The lower bumps, then the upper. A positive amplitude thickens the airfoil on either side."""

    def __init__(self, options: BumpOptions, mesh: Path) -> None:
        names = options.amplitudes
        self.names = [names] if isinstance(names, str) else names
        self.marker = options.marker
        self.centres = [_centres(options.lower), _centres(options.upper)]
        self.count = sum(map(len, self.centres))
        self._surfaces = _lower_and_upper(*_read_marker(mesh, options.marker))

    def amplitudes(self, values: Values) -> list[float]:
        return [value for name in self.names for value in np.atleast_1d(values[name]).tolist()]

    def options(self, values: Sequence[float]) -> Config:
        """In the order that SU2 needs. Values take commas, as it drops all after a semicolon."""
        places = [
            f"( {side}, {c!r} )" for side, centres in enumerate(self.centres) for c in centres
        ]
        return {
            "DV_KIND": ", ".join(["HICKS_HENNE"] * self.count),
            "DV_MARKER": listed(self.marker),
            "DV_PARAM": "; ".join(places),
            "DV_VALUE": ", ".join(repr(float(value)) for value in values),
        }

    def deformed(self, amplitudes: Sequence[float]) -> list[Floats]:
        """The (x, y) nodes of the lower and of the upper surface, from front to back."""
        parts = np.split(np.asarray(amplitudes, dtype=float), [len(self.centres[0])])
        surfaces = []
        for sign, nodes, centres, part in zip(
            (-1, 1), self._surfaces, self.centres, parts, strict=False
        ):
            shapes = np.sin(np.pi * nodes[:, :1].clip(0, 1) ** (np.log(0.5) / np.log(centres))) ** 3
            surfaces.append(np.column_stack([nodes[:, 0], nodes[:, 1] + sign * shapes @ part]))
        return surfaces

    def require_thickness(self, amplitudes: Sequence[float]) -> None:
        """The surfaces can cross without inverting a cell, and SU2 then gives a plausible drag."""
        if not self._surfaces:
            return
        x = np.concatenate(self._surfaces)[:, 0]
        before, after = (
            np.interp(x, *upper.T) - np.interp(x, *lower.T)
            for lower, upper in (self._surfaces, self.deformed(amplitudes))
        )
        crossed = (before > 1e-6) & (after <= 0)
        if crossed.any():
            raise RunFailed(
                f"the bumps push the upper surface through the lower at x = {x[crossed].min():.3g}"
            )


def _centres(given: int | list[float] | None) -> list[float]:
    if not isinstance(given, int):
        return given or []
    return [0.5] if given == 1 else [round(c, 12) for c in np.linspace(0.05, 0.95, given).tolist()]


def _read_marker(mesh: Path, marker: str) -> tuple[Floats, list[list[int]]]:
    """The coordinates of the mesh's nodes, and the marker's edges."""
    lines = [line for line in mesh.read_text("latin-1").splitlines() if line.strip()[:1] not in "%"]
    points: Any = None
    markers: dict[str, list[list[int]]] = {}
    tag = ""
    try:
        for at, line in enumerate(lines):
            if "=" not in line or not (found := re.search(r"([A-Z_]+)\s*=\s*(\S+)", line)):
                continue
            key, value = found.groups()
            if key == "NDIME" and value != "2":
                raise InputError(f"Hicks–Henne bumps need a mesh in two dimensions, not {value}.")
            if key == "MARKER_TAG":
                tag = value
            elif key in ("NPOIN", "MARKER_ELEMS"):
                rows = [row.split() for row in lines[at + 1 : at + 1 + int(value)]]
                if key == "NPOIN":
                    points = np.array([row[:2] for row in rows], dtype=float)
                else:
                    markers[tag] = [[int(row[1]), int(row[2])] for row in rows]
        if markers and marker not in markers:
            raise unknown("marker", marker, markers, "the mesh")
        x = points[markers[marker], 0]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError):
        raise InputError(
            f"Bumps need a whole mesh in SU2's text format, which {mesh} is not."
        ) from None
    if max(abs(x.min()), abs(x.max() - 1)) > _CHORD_TOLERANCE:
        raise InputError(
            f"SU2's bumps need a chord from x = 0 to 1, but {marker!r} runs from {x.min():g} to "
            f"{x.max():g}; move and scale the mesh."
        )
    return points, markers[marker]


def _lower_and_upper(points: Floats, edges: list[list[int]]) -> list[Floats]:
    """The two sides of a closed outline; nothing if the marker is not one."""
    neighbours = defaultdict(list)
    for first, second in edges:
        neighbours[first].append(second)
        neighbours[second].append(first)
    if any(len(pair) != 2 for pair in neighbours.values()):
        return []
    leading_edge = min(neighbours, key=lambda node: points[node, 0])
    loop = [leading_edge, neighbours[leading_edge][0]]
    while loop[-1] != leading_edge:
        one, other = neighbours[loop[-1]]
        loop.append(other if one == loop[-2] else one)
    trailing_edge = int(np.argmax(points[loop, 0]))
    sides = [points[loop[: trailing_edge + 1]], points[loop[trailing_edge:][::-1]]]
    return sorted(sides, key=lambda side: float(np.trapezoid(side[:, 1], side[:, 0])))

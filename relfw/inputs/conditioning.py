"""Rosenblatt's transform for conditional laws: each gets its values after the inputs that it uses.

Until then, its columns hold normal scores.

Before any run, each law is tried along rays out to 9 standard deviations of the inputs that it
uses. If it is invalid:

- within 4.75, which is a probability of about 1e-6: it is refused, with the point.
- further out: it has there the law that it has at the medians. A result warns, with the point, if
  that could be a thousandth of Pf.
- between the rays: the run stops when it meets such a point, and names it.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from relfw.inputs.blocks import Chain
from relfw.inputs.conditional import Conditional
from relfw.inputs.law import Marginal
from relfw.inputs.layout import Layout
from relfw.inputs.radial import NormalRadius
from relfw.inputs.varying import Varying
from relfw.support.arrays import Floats, Integers, Mask
from relfw.support.errors import InputError, located
from relfw.support.ordering import in_order
from relfw.support.tables import abridged

_STEP = 1e-5
# A law is tried along rays to these distances. It must be valid up to that of a chance of 1e-6.
_RADII, _MUST_HOLD = np.arange(0.25, 9.1, 0.25), 4.75
_MOST_AXES, _RANDOM_RAYS = 10, 30
_REMOTE = 7.0  # as a normal score
_NEGLIGIBLE = 1e-3  # of Pf
_MOST_NAMED = 6
_ADVICE = "Truncate the inputs that it uses, or bound the parameter with min or max."


@dataclass
class Stage:
    """One conditional law."""

    title: str
    law: Conditional
    columns: Integers
    arguments: Mapping[str, Varying]
    used: Integers
    """The columns that its arguments use."""
    sources: Integers
    """The coordinates that move those."""
    typical: Mapping[str, Floats] | None = None
    """Its arguments where all inputs are at their medians."""
    reach: float = math.inf
    """The least distance in `sources` at which it was found to be invalid."""
    fault: str = ""

    def values(self, x: Floats) -> dict[str, Floats]:
        found = {
            key: each(x) + self.law.offsets.get(key, 0) for key, each in self.arguments.items()
        }
        return {key: np.where(np.isfinite(value), value, np.nan) for key, value in found.items()}

    def given(self, x: Floats) -> Marginal:
        return self.law.at_points(self.values(x), (len(x), len(self.columns)))

    def at_medians(self, cell: int = 0) -> dict[str, float]:
        assert self.typical is not None
        return {key: float(v[0, cell % v.shape[1]]) for key, v in self.typical.items()}


class Conditioned:
    """A chain, and after it the conditional laws of these columns."""

    def __init__(
        self, chain: Chain, laws: Sequence[tuple[Conditional, Sequence[int]]], layout: Layout
    ) -> None:
        self.chain, self._layout = chain, layout
        stages = {}
        for law, columns in laws:
            title, arguments = layout.title(columns), {}
            for key in law.varying:
                with located(f"Input {title!r}, {key}"):
                    arguments[key] = Varying(law.arguments[key], layout, law.steps)
            names = dict.fromkeys(name for each in arguments.values() for name in each.uses)
            every = np.arange(len(layout.labels))
            used = np.concatenate(
                [every[:0], *(every[layout.columns[n]] for n in names)], axis=None
            )
            stages[title] = Stage(title, law, np.array(columns), arguments, used, used[:0])
        owners = {column: title for title, stage in stages.items() for column in stage.columns}
        uses = {
            title: list(dict.fromkeys(owners[c] for c in stage.used if c in owners))
            for title, stage in stages.items()
        }
        order = in_order(
            uses, "conditional distributions", "give one of them a distribution of its own"
        )
        self.stages = [stages[title] for title in order]
        for stage in self.stages:
            inherited = [stages[title].sources for title in uses[stage.title]]
            stage.sources = np.unique(np.concatenate([chain.sources(stage.used), *inherited]))

    def to_inputs(self, u: Floats) -> Floats:
        return self._mapped(u, self.stages)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        """Exact by a law's own score, and by central differences through its parameters."""
        scores, x, own = self.chain.to_inputs(u), self.to_inputs(u), gradient.copy()
        with np.errstate(all="ignore"):
            for stage in self.stages:
                slopes = stage.given(x).slope(scores[:, stage.columns])
                own[:, stage.columns] *= np.where(np.isnan(slopes), 0.0, slopes)
            pulled = self.chain.pull_back(u, own)
            columns = np.concatenate([stage.columns for stage in self.stages])
            own[:, columns] = 0
            direct = self.chain.pull_back(u, own)
            for k in np.unique(np.concatenate([stage.sources for stage in self.stages])):
                step = _STEP * (np.arange(u.shape[1]) == k)
                rise = (self.to_inputs(u + step) - self.to_inputs(u - step))[:, columns]
                pulled[:, k] = direct[:, k] + (rise * gradient[:, columns]).sum(1) / (2 * _STEP)
        return pulled

    def check(self, dimension: int) -> None:
        """Try each law at typical points, and then along rays until it is invalid."""
        rng = np.random.default_rng(0)
        typical = np.vstack([np.zeros(dimension), 0.5 * rng.standard_normal((4, dimension))])
        for done, stage in enumerate(self.stages):
            before, x = self.stages[:done], self._mapped(typical, self.stages[:done])
            for key, argument in stage.arguments.items():
                with located(f"Input {stage.title!r}, {key}"), np.errstate(all="ignore"):
                    argument.try_on(x)
                    if (width := argument(x).shape[1]) not in (1, len(stage.columns)):
                        raise InputError(
                            f"It gives {width:,} values a point, and the input has "
                            f"{len(stage.columns):,}; give one, or one for each."
                        )
            with np.errstate(all="ignore"):
                stage.typical = stage.values(x[:1])
            if fault := self._fault(stage, x[:1]):
                raise InputError(f"Input {stage.title!r}: {fault}")
            rays = np.zeros((len(own := _rays(rng, len(stage.sources))), dimension))
            rays[:, stage.sources] = own
            for radius in _RADII if len(rays) else ():
                x = self._mapped(radius * rays, before)
                if (invalid := _is_invalid(stage, x)).any():
                    stage.reach, stage.fault = radius, self._fault(stage, x[invalid][:1])
                    break
            if stage.reach <= _MUST_HOLD:
                raise InputError(f"Input {stage.title!r}: {stage.fault} {_ADVICE}")

    def caveats(self, pf: float) -> list[str]:
        found = []
        for stage in self.stages:
            if (chance := special.ndtr(_RADII[0] - stage.reach)) > _NEGLIGIBLE * pf:
                found.append(
                    f"Input {stage.title}: {stage.fault} Such points have a probability of up to "
                    f"about {chance:.0e}, and there it has the distribution that it has at the "
                    f"medians. {_ADVICE}"
                )
            if text := stage.law.at_point(stage.at_medians()).caveat(pf):
                found.append(f"Input {stage.title}: {text}")
        return found

    def _mapped(self, u: Floats, stages: Sequence[Stage]) -> Floats:
        x = np.array(self.chain.to_inputs(u))
        with np.errstate(all="ignore"):
            for stage in stages if len(u) else ():
                scores = x[:, stage.columns]
                values = stage.given(x).to_inputs(scores)
                if (invalid := np.isnan(values).any(axis=1)).any():
                    self._refuse_unless_remote(stage, u[invalid], x[invalid])
                    assert stage.typical is not None
                    usual = stage.law.at_points(stage.typical, scores[invalid].shape)
                    values[invalid] = usual.to_inputs(scores[invalid])
                x[:, stage.columns] = np.clip(values, -sys.float_info.max, sys.float_info.max)
        return x

    def _refuse_unless_remote(self, stage: Stage, u: Floats, x: Floats) -> None:
        """Searches step absurdly far out. `caveats` tells whether such points could matter."""
        radii = np.linalg.norm(u[:, stage.sources], axis=1)
        remote = float(NormalRadius(max(len(stage.sources), 1)).radius(_REMOTE))
        if radii.min() < min(stage.reach - _RADII[0], remote):
            fault = self._fault(stage, x[[radii.argmin()]])
            raise InputError(f"Input {stage.title!r}: {fault} {_ADVICE}")

    def _fault(self, stage: Stage, x: Floats) -> str:
        """What is wrong with the law at this one point; empty if nothing is."""
        labels = [f"{self._layout.labels[c]} = {x[0, c]:.6g}" for c in stage.used]
        where = f"At {abridged(labels, _MOST_NAMED)}: " if labels else ""
        with np.errstate(all="ignore"):
            values = np.column_stack(np.broadcast_arrays(*(v[0] for v in stage.values(x).values())))
        try:
            self._build(stage, values[0])
            if _is_invalid(stage, x)[0]:
                for row in values[1:]:
                    self._build(stage, row)
                return f"{where}The distribution cannot be computed with these parameters."
        except InputError as error:
            return f"{where}{error}"
        return ""

    @staticmethod
    def _build(stage: Stage, values: Floats) -> None:
        stage.law.at_point(dict(zip(stage.arguments, values.tolist(), strict=True)))


def _is_invalid(stage: Stage, x: Floats) -> Mask:
    with np.errstate(all="ignore"):
        medians = stage.given(x).to_inputs(np.zeros((len(x), len(stage.columns))))
    return np.asarray(np.isnan(medians).any(axis=1))


def _rays(rng: np.random.Generator, dimension: int) -> Floats:
    if dimension < 2:
        return np.array([[1.0], [-1.0]])[: 2 * dimension, :dimension]
    diagonals = np.array(list(product([1, -1], repeat=min(dimension, 3) - 1)))
    diagonals = np.pad(diagonals, ((0, 0), (dimension - diagonals.shape[1], 0)), constant_values=1)
    axes = np.eye(min(dimension, _MOST_AXES), dimension)
    rays = np.vstack([axes, diagonals, rng.standard_normal((_RANDOM_RAYS, dimension))])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return np.vstack([rays, -rays])

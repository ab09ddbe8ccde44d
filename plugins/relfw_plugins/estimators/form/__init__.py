"""The first- and second-order reliability methods.

It finds the design points by the search of `elliptical-mis`, and takes each to full precision by
sequential quadratic programming. That steps back from invalid points, cannot rest on a saddle, and
widens its differences to suit the noise that it measures in g. A point counts as converged if it is
within 0.002 standard deviations of the limit state and 0.02 radians of its normal. Where the origin
fails, the design points are those of the safe side.

A gradient of the model's own is held against 5 values of g at each design point, since an angle of
16° halves Pf at β = 3.7. If it is off by enough to lose 1% of Pf, there is a warning, and the
search starts again with finite differences. With `quick` it does not, and `converged` is false.

The tangent planes are combined as a system, with their overlaps, in up to 2,000 disjoint cases.
Each limit state of a system is searched on its own. Planes that must fail together are then moved
to the corner where their surfaces meet; a plane with several corners takes the most probable.

Lastly a sample of 128 to 2,048 points about the design points checks the answer. There is a warning
unless its interval lies within a factor of 2 of Pf and comes within 30% of it.

`diagnostics` adds `curvatures` (positive where the surface bends into the failure domain, which
lowers Pf), `pf_form`, `pf_breitung`, `pf_hohenbichler` and `pf_tvedt`. A formula that the
curvatures rule out is `None`. If it is the chosen one, the plane stays, with a warning and
`converged=False`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from scipy import special
from scipy.linalg import norm

from relfw.plugin import (
    ALL_INVARIANCES,
    BudgetExhausted,
    Capabilities,
    Estimate,
    Estimator,
    InputError,
    Number,
    Positive,
    Run,
)
from relfw_plugins.estimators.form.approximation import INSTEAD, Linearised
from relfw_plugins.estimators.form.check import checked
from relfw_plugins.estimators.form.curvatures import curvatures, second_order
from relfw_plugins.estimators.form.factors import Describer
from relfw_plugins.estimators.form.gradient_check import may_be_inexact
from relfw_plugins.estimators.form.joint_design_points import at_joint_design_points
from relfw_plugins.estimators.form.members import shares_at_design_points
from relfw_plugins.estimators.form.modes import (
    NO_CALLS,
    FailureMode,
    all_points,
    find_mode,
    searched_apart,
)
from relfw_plugins.estimators.form.planes import MOST_CASES, cases
from relfw_plugins.toolkit.search.design_points import CUT_SHORT
from relfw_plugins.toolkit.search.surfaces import DIFFERENCE_STEP, difference_step

_Record = dict[str, Any]
_INEXACT = "The model's gradient is inexact: at a design point, the values of g slope another way"


@dataclass(frozen=True)
class FORM(Estimator):
    """First-order approximation: a plane at each design point, combined as a system.

    Attributes:
        quick: one search from the origin, with no look for other design points and no check.
        characteristic_values: by input, for the partial safety factors; by default the means.
    """

    quick: bool = False
    characteristic_values: Mapping[str, Number] = field(default_factory=dict)
    difference_step: Positive | None = None

    capabilities = Capabilities(needs_gradient=True, invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 50_000 + 500 * dimension

    def estimate(self, run: Run) -> Estimate:
        if self.quick and run.target_cov:
            raise InputError("target_cov is that of the check, which quick skips; drop one.")
        names, gate = searched_apart(run)
        if gate and len(cases(gate)) > MOST_CASES:
            raise InputError(
                f"This system fails in more than {MOST_CASES:,} ways, too many to combine "
                f"planes for; {INSTEAD}."
            )
        describe, step = Describer(run.evaluator, self.characteristic_values), self._step(run)
        with run.evaluator.stage("searching"):
            modes = [find_mode(run, name, step, self.quick) for name in names or [None]]
        records = _records(modes, describe)
        modes = at_joint_design_points(run, modes)
        warnings = _warnings(modes)
        with run.evaluator.stage("curvatures"):
            distances, diagnostics = self._distances(run, modes, records, warnings)
        linearised = Linearised.of(run, modes, distances)
        found = linearised.estimate(run, names)
        if gate is None and run.evaluator.problem.system:
            shares = shares_at_design_points(run, linearised, found.pf)
            found = replace(found, component_shares=shares)
        records.sort(key=lambda record: abs(record["hasofer_lind_beta"]))
        closest = records[0] if records else {}
        if gate:  # a limit state's own design point need not fail the system
            closest = _of_system(run, linearised, describe) or closest
        found = replace(
            found,
            converged=found.converged and not warnings,
            warnings=[*dict.fromkeys(warnings), *_mended_gradients(modes), *found.warnings],
            diagnostics={**closest, **diagnostics, "design_points": records},
            handover=linearised,
        )
        if self.quick or not found.regions:
            return found
        with run.evaluator.stage("cross-check"):
            return checked(run, linearised, found, step)

    def _step(self, run: Run) -> float:
        return difference_step(run.evaluator, self.difference_step)

    def _distances(
        self, run: Run, modes: Sequence[FailureMode], records: list[_Record], warnings: list[str]
    ) -> tuple[list[float], dict[str, Any]]:
        """Return the planes' new distances, if any, and diagnostics. It may extend both lists."""
        return [], {}


@dataclass(frozen=True)
class SORM(FORM):
    """Second-order approximation: FORM, corrected for the curvatures at each design point."""

    formula: Literal["tvedt", "hohenbichler", "breitung"] = "tvedt"

    def default_max_calls(self, dimension: int) -> int:
        return super().default_max_calls(dimension) + 10 * min(dimension, 200) ** 2

    def _step(self, run: Run) -> float:
        return self.difference_step or DIFFERENCE_STEP  # the curvatures always need one

    def _distances(
        self, run: Run, modes: Sequence[FailureMode], records: list[_Record], warnings: list[str]
    ) -> tuple[list[float], dict[str, Any]]:
        """Each plane moves until it holds the probability that the formula gives."""
        points = all_points(modes)
        tables: list[dict[str, float | None]] = []
        for (mode, found), record in zip(points, records, strict=True):
            if found.is_joint:  # no formula holds there, so its plane stays
                tables.append(second_order(found.distance, np.empty(0)))
                continue
            kappa = None
            try:
                kappa = None if found.flaw else curvatures(mode.evaluator, found)
                lack = "g is noisy, or not smooth and finite there"
            except BudgetExhausted:
                lack = "max_calls is too small for them"
            tables.append({} if kappa is None else second_order(found.distance, kappa))
            if kappa is None:
                warnings.append(f"A design point has no curvatures, as {lack}; FORM stands in.")
            else:
                record["curvatures"] = (-kappa[::-1] if mode.origin_fails else kappa).tolist()
                warnings += self._ruled_out(tables[-1], record)

        def moved(formula: str) -> list[float]:
            chosen = [table.get(formula) for table in tables]
            pairs = zip(chosen, points, strict=True)
            return [-float(special.ndtri(p)) if p else found.distance for p, (_, found) in pairs]

        def probability(formula: str) -> float | None:
            if formula != "form" and not all(table.get(formula) for table in tables):
                return None
            return Linearised.of(run, modes, moved(formula)).estimate(run, ()).pf

        formulas = ("form", "breitung", "hohenbichler", "tvedt")
        return moved(self.formula), {f"pf_{name}": probability(name) for name in formulas}

    def _ruled_out(self, table: Mapping[str, float | None], record: Mapping[str, Any]) -> list[str]:
        if table[self.formula]:
            return []
        kappa, others = record["curvatures"], [name for name in table if table[name]]
        advice = f"try formula={others[0]!r}, or {INSTEAD}" if others else INSTEAD
        return [
            f"The curvatures at a design point ({kappa[0]:.3g} to {kappa[-1]:.3g}, at a distance "
            f"of {record['hasofer_lind_beta']:.3g}) rule out {self.formula.title()}'s formula, so "
            f"FORM stands in there; {advice}."
        ]


def _records(modes: Sequence[FailureMode], describe: Describer) -> list[_Record]:
    return [
        {
            **({} if mode.name is None else {"limit_state": mode.name}),
            "hasofer_lind_beta": mode.sign * found.distance,
            **describe(found.point, mode.sign * found.normal),
        }
        for mode, found in all_points(modes)
    ]


def _of_system(run: Run, linearised: Linearised, describe: Describer) -> _Record:
    """The record of the closest point at which the linearised system changes its state."""
    side, sign = linearised.far_side()
    point = min(map(side.tangents.closest, side.cut_sets(run.rng)[1]), key=norm, default=None)
    if point is None or not (distance := sign * float(norm(point))):
        return {}
    return {"hasofer_lind_beta": distance, **describe(point, point / distance)}


def _mended_gradients(modes: Sequence[FailureMode]) -> list[str]:
    if any(mode.was_misled and not mode.evaluator.has_gradient for mode in modes):
        return [f"{_INEXACT}. Pf rests on finite differences instead, which took more calls."]
    return []


def _warnings(modes: Sequence[FailureMode]) -> list[str]:
    warnings = [CUT_SHORT] * any(mode.cut_short for mode in modes)
    for mode in modes:
        of = "" if mode.name is None else f" of {mode.name!r}"
        warnings += [
            f"The search for a design point{of} did not converge: {found.flaw}. Pf is a rough "
            f"guess at best; {INSTEAD}."
            for found in mode.points
            if found.flaw
        ]
        if mode.was_misled and mode.evaluator.has_gradient:
            warnings.append(
                f"{_INEXACT}. So that point is not the closest, and Pf is probably too low. Mend "
                f"the gradient, or drop it for finite differences, or {INSTEAD}."
            )
    if not any(mode.points for mode in modes) and not warnings:
        side = "fail everywhere" if modes[0].origin_fails else "never fail"
        warnings.append(f"No design point was found: g may {side}, or be flat; {INSTEAD}.")
    is_lost = not any(mode.points for mode in modes) and not modes[0].cut_short
    is_lost |= any(found.flaw not in ("", NO_CALLS) for _, found in all_points(modes))
    if is_lost and may_be_inexact(modes[0].evaluator):
        warnings.append(
            "The search followed the model's own gradient; check its sign, its units and the "
            "order of its columns, or drop it for finite differences."
        )
    return warnings

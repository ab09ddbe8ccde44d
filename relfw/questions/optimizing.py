"""The cheapest design that meets its targets."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import optimize, special

from relfw.questions.answers import OptimumData
from relfw.questions.costs import Cost
from relfw.questions.inquiry import Inquiry
from relfw.questions.search import Constraint, Search, beta_of, per_log_pf
from relfw.questions.targets import whole_name
from relfw.support.arrays import Floats
from relfw.support.errors import InputError

_SLACK, _MORE_BETA = 0.002, 0.1  # in β
# The design aims this many standard errors below a target, so that its check usually meets it.
_CAUTION, _LEAST_COV = 0.9, 0.3
# A design stands unless another saves more than so many standard errors of Pf would.
_WORTH_MOVING, _LEAST_SAVING = 2.0, 1e-3


class _Cheapest(Search):
    def __init__(self, inquiry: Inquiry, constraints: Sequence[Constraint], cost: Cost) -> None:
        super().__init__(inquiry, constraints, inquiry.variables.start)
        self.cost = cost

    def propose(self, lower: Floats, upper: Floats) -> Floats:
        for each in self.constraints:
            each.aim = each.target * math.exp(-_CAUTION * self._cov(each))
        return self.best({}, lower, upper)[0]

    def best(self, more: Mapping[str, float], lower: Floats, upper: Floats) -> tuple[Floats, bool]:
        """With `more` added to some β, and whether it is feasible; or else the least infeasible."""
        centre, radius = self.design, np.maximum(upper - lower, 1e-12) / 2
        aims = [
            float(special.ndtr(-beta_of(c.aim) - more.get(c.name, 0))) for c in self.constraints
        ]
        known: dict[bytes, Floats] = {}

        def margins(x: Floats) -> Floats:
            if (key := x.tobytes()) not in known:
                design = np.clip(centre + x * radius, 0, 1)
                pairs = zip(self.constraints, aims, strict=True)
                known[key] = np.array([each.margin(design, aim) for each, aim in pairs])
            return known[key]

        box = np.column_stack([lower - centre, upper - centre]) / radius[:, None]
        x = np.zeros(len(centre))
        if margins(x).min() < 0:
            slack = -margins(x).min()
            both = _least(
                lambda y: y[-1],
                lambda y: margins(y[:-1]) + y[-1],
                np.append(x, slack),
                np.vstack([box, [0, slack]]),
            )
            x = both[:-1]
        if is_feasible := margins(x).min() > -_SLACK:
            costs = [
                self.cost(centre + s * radius)
                for s in 0.5 * np.vstack([np.eye(len(x)), -np.eye(len(x))])
            ]
            unit, base = float(np.ptp(costs)) or 1.0, self.cost(centre)
            x = _least(lambda y: (self.cost(centre + y * radius) - base) / unit, margins, x, box)
        design = np.clip(centre + x * radius, lower, upper)
        return np.where(design < 1e-7, 0.0, np.where(design > 1 - 1e-7, 1.0, design)), is_feasible

    def wanted(self, constraint: Constraint, cov: float) -> tuple[float, float]:
        return constraint.aim * math.exp(-_WORTH_MOVING * cov), constraint.target

    @property
    def broken(self) -> list[Constraint]:
        """Those that the checks do not show to be met."""
        pairs = zip(self.constraints, self.checks, strict=True)
        return [
            each
            for each, (_, found) in pairs
            if (found.pf if found.pf and found.sample is not None else (found.ci or (1, 1))[1])
            > each.target
        ]

    @property
    def is_met(self) -> bool:
        return not self.broken

    def is_final(self, proposal: Floats) -> bool:
        if self.broken:
            here, there = (
                min(c.margin(d) for c in self.constraints) for d in (self.design, proposal)
            )
            return there < -_SLACK and there - here < 5 * _SLACK
        saving = self.cost(self.design) - self.cost(proposal)
        if saving <= _LEAST_SAVING * abs(self.cost(self.design)):
            return True
        more = {c.name: _WORTH_MOVING * self._cov(c) * per_log_pf(c.aim) for c in self.constraints}
        return self.cost(self.best(more, *self.box())[0]) >= self.cost(self.design)

    def _cov(self, constraint: Constraint) -> float:
        """That which its check is expected to have."""
        cov = self.inquiry.cov
        expected = constraint.cov or constraint.tracker.error / per_log_pf(constraint.target)
        return float(np.clip(expected, _LEAST_COV * cov, cov))


def _least(
    function: Callable[[Floats], float], margins: Callable[[Floats], Floats], x: Floats, box: Floats
) -> Floats:
    """SLSQP may end at a worse point than it has met, so the best feasible one is kept."""
    met = [x]
    with warnings.catch_warnings(action="ignore"):
        found = optimize.minimize(
            function,
            x,
            method="SLSQP",
            bounds=box,
            constraints={"type": "ineq", "fun": margins},
            callback=lambda point: met.append(point.copy()),
            options={"eps": 1e-3, "ftol": 1e-5, "maxiter": 20},
        )
    feasible = [each for each in [*met, found.x] if margins(each).min() > -_SLACK]
    return np.asarray(found.x if found.success else min(feasible, key=function, default=x))


def optimum(inquiry: Inquiry, cost: Cost, targets: Mapping[str | None, float]) -> OptimumData:
    variables, problem = inquiry.variables, inquiry.variables.problem
    constraints = [
        Constraint(name or whole_name(problem), target, inquiry.tracker(name), target)
        for name, target in targets.items()
    ]
    if None not in targets and inquiry.base.margins and not inquiry.base.margins.is_fitted:
        raise InputError("The model failed at every first run; check it at the starting design.")
    search = _Cheapest(inquiry, constraints, cost)
    steps = np.vstack([np.eye(len(variables)), -np.eye(len(variables))]) * search.radius / 2
    inquiry.begin(constraints[0].tracker, [search.design, *np.clip(search.design + steps, 0, 1)])
    has_ended, design = search.run(), search.design
    search.path.append((inquiry.base.spent, *search.path[-1][1:]))
    results = {
        c.name: inquiry.result(*own) for c, own in zip(constraints, search.checks, strict=True)
    }

    lower, upper = (
        np.maximum(design - 2 * search.radius, 0),
        np.minimum(design + 2 * search.radius, 1),
    )
    best, marginal = search.best({}, lower, upper)[0], {}
    active = [each.name for each in constraints if each.margin(best) < _MORE_BETA]
    for each in constraints:
        marginal[each.name] = 0.0
        if each.name in active:
            safer, is_feasible = search.best({each.name: _MORE_BETA}, lower, upper)
            marginal[each.name] = max(cost(safer) - cost(best), 0.0) if is_feasible else math.inf

    notes = []
    if broken := search.broken:
        misses = "; ".join(
            f"{c.name} has Pf {results[c.name].pf:.2e} for a target of {c.target:.2e}"
            if results[c.name].pf
            else f"{c.name} could not be checked"
            for c in broken
        )
        notes.append(
            "The targets cannot be met within the bounds, as far as a local search can tell. At "
            f"the nearest design, {misses}. Widen the bounds, ease the targets, or start from a "
            "safer design."
            if has_ended
            else f"The search ended at a design that is not shown to be feasible: {misses}. Raise "
            "max_calls, or start from this design."
        )
    elif not has_ended:
        notes.append(
            "The search ended before it settled. This design meets its targets, but a cheaper one "
            "may too; raise max_calls, or start from this design."
        )
    if free := [n for n in (problem.system.names if problem.system else ()) if n not in targets]:
        notes += [
            f"These limit states have no target, so they may fail: {', '.join(free)}. Give each "
            "one, if it matters."
        ] * (None not in targets)
    by_text: dict[str, list[str]] = {}
    for name, result in results.items():
        for text in result.warnings:
            by_text.setdefault(text, []).append(name)
    notes += [
        t if len(own) == len(results) else f"{', '.join(own)}: {t}" for t, own in by_text.items()
    ]
    return OptimumData(
        converged=has_ended and not broken and all(r.converged for r in results.values()),
        warnings=notes,
        **vars(inquiry.effort),
        results=results,
        design=variables.values(design),
        cost=cost(design, is_rounded=True),
        targets={each.name: each.target for each in constraints},
        active=active,
        active_bounds={
            name: "upper" if w else "lower"
            for name, w in zip(variables.names, design, strict=True)
            if w in (0, 1)
        },
        marginal_costs=marginal,
        path=[
            {"n_calls": calls, "cost": cost(at), "beta": dict(zip(results, betas, strict=True))}
            for calls, at, betas in search.path
        ],
    )

"""Pf at each of several values of one variable."""

import math
from collections.abc import Sequence

import numpy as np

from relfw.questions.answers import CurveData
from relfw.questions.fragility import fitted_fragility
from relfw.questions.inquiry import Inquiry
from relfw.questions.search import beta_of
from relfw.questions.variables import Frame
from relfw.results.intervals import weighted_interval
from relfw.results.result import ResultData
from relfw.support.arrays import Floats
from relfw.support.tables import abridged

_MOST_STATIONS = 5
_CALLS_A_CHECK = 24
# Where every run serves every value, checked values may lie this far apart, in β and in the range.
_BETA_GAP, _WIDEST_GAP = 0.7, 0.26
_MOST_WARNINGS = 12


class _Curve:
    def __init__(self, inquiry: Inquiry, designs: Floats) -> None:
        self.inquiry, self.designs, self.tracker = inquiry, designs, inquiry.tracker(None)
        self.results: dict[int, ResultData] = {}
        self._carried: dict[tuple[int, int], float] = {}
        """From a checked value to another, the surrogate's ratio of Pf."""
        stations = np.unique(np.abs(designs - np.linspace(0, 1, _MOST_STATIONS)).argmin(axis=0))
        inquiry.survey(self.tracker, list(designs[stations]), None)
        betas = []
        for k in stations:
            self.tracker.look_at(designs[k], None)
            betas.append(self._rough_beta(k))
        self._betas = np.interp(designs[:, 0], designs[stations, 0], betas)

    def run(self) -> None:
        """The ends and the middle are probed. A new region makes earlier checks void."""
        chosen = self._chosen()
        probed = list(dict.fromkeys([chosen[0], chosen[-1], chosen[len(chosen) // 2]]))
        waiting = [*probed, *(k for k in chosen if k not in probed)]
        shares, repeats = dict.fromkeys(probed, 1 / len(probed)), 0
        while waiting:
            k, before = waiting.pop(0), self.tracker.n_regions_found
            self._check(k, shares.pop(k, 0.0), len(waiting), chosen)
            if self.tracker.n_regions_found > before and repeats < 2:
                again = [other for other in self.results if other != k and other not in waiting]
                if self.inquiry.base.remaining > 4 * _CALLS_A_CHECK * (len(again) + len(waiting)):
                    waiting, repeats = waiting + again, repeats + 1

    def estimate(self, k: int) -> tuple[float, float, tuple[float, float]]:
        """Pf, its standard error and its interval."""
        if k in self.results:
            result = self.results[k]
            return result.pf, result.std_error or 0.0, result.ci or (0.0, 1.0)
        sides = max(j for j in self.results if j < k), min(j for j in self.results if j > k)
        results = [self.results[j] for j in sides]
        carried = np.array(
            [r.pf * self._carried[j, k] for r, j in zip(results, sides, strict=True)]
        )
        if not (carried > 0).all():
            upper = max(result.ci[1] if result.ci else 1.0 for result in results)
            return float(carried.max()), upper / 1.96, (0.0, upper)
        share = float(np.interp(self.designs[k, 0], self.designs[sides, 0], [0, 1]))
        weights, logs = np.array([1 - share, share]), np.log(carried)
        pf = min(math.exp(weights @ logs), 1.0)
        variance = weights @ np.square([result.cov or 0.0 for result in results])
        cov = math.sqrt(variance + weights.prod() * np.ptp(logs) ** 2 + (self.inquiry.cov / 4) ** 2)
        return pf, cov * pf, weighted_interval(pf, cov * pf, np.zeros(200))

    def _rough_beta(self, k: int) -> float:
        return beta_of(
            float(np.clip(self.tracker.probabilities([self.designs[k]], 1.0)[0], 1e-15, 0.999))
        )

    def _chosen(self) -> list[int]:
        variables, last = self.inquiry.variables, len(self.designs) - 1
        if not (variables.is_relabelling | variables.is_unseen).all():
            return list(range(last + 1))
        distances = np.append(0, np.abs(np.diff(self._betas)).cumsum())
        chosen = [0]
        for k in range(1, last + 1):
            ahead, behind = min(k + 1, last), chosen[-1]
            is_far = self.designs[ahead, 0] - self.designs[behind, 0] > _WIDEST_GAP
            if k == last or is_far or distances[ahead] - distances[behind] > _BETA_GAP:
                chosen.append(k)
        return chosen

    def _check(self, k: int, probe_share: float, n_waiting: int, chosen: Sequence[int]) -> None:
        inquiry, tracker, base = self.inquiry, self.tracker, self.inquiry.base
        place = chosen.index(k)
        first, last = chosen[max(place - 1, 0)], chosen[min(place + 1, len(chosen) - 1)]
        gap = max(float(self.designs[last, 0] - self.designs[first, 0]), 1e-9)
        slope = abs(self._betas[last] - self._betas[first]) / gap
        scale = np.full(1, min(max(1 / max(slope, 1e-9), gap / 4), 0.25))
        frame = Frame(inquiry.variables, self.designs[k], scale, True)
        tracker.fit(frame)
        tracker.look_at(frame.centre, None)
        room = max(
            base.remaining - 2 * _CALLS_A_CHECK * n_waiting, base.remaining // (n_waiting + 1)
        )
        with base.limited(room):
            run, found = tracker.check(inquiry.cov, probe_share, is_short=True)
        self.results[k] = inquiry.result(run, found)
        if others := [j for j in range(first + 1, last) if j != k]:
            tracker.fit(frame)
            tracker.look_at(frame.centre, None)
            own, *rest = tracker.probabilities(list(self.designs[[k, *others]]), inquiry.cov / 8)
            self._carried |= {
                (k, j): pf / own if own else 0.0 for j, pf in zip(others, rest, strict=True)
            }


def curve(inquiry: Inquiry, values: Sequence[float], fragility: bool) -> CurveData:
    variables, (name,) = inquiry.variables, inquiry.variables.names
    distinct, places = np.unique(np.array(values, dtype=float), return_inverse=True)
    found = _Curve(inquiry, np.array([variables.design_of(value) for value in distinct[:, None]]))
    found.run()
    rows = [found.estimate(k) for k in range(len(distinct))]
    pf, errors, intervals = (np.array(column) for column in zip(*rows, strict=True))

    where: dict[str, list[str]] = {}
    for k, result in sorted(found.results.items()):
        for warning in result.warnings:
            where.setdefault(warning, []).append(f"{distinct[k]:.6g}")
    warnings = [
        text if len(own) == len(found.results) else f"At {name} = {abridged(own, 6)}: {text}"
        for text, own in where.items()
    ]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"There are {len(warnings) - _MOST_WARNINGS} more warnings."]
    fit = fitted_fragility(distinct, pf, errors) if fragility else None
    if fragility and fit is None:
        warnings.append(
            "No fragility was fitted: it needs two values with Pf well between 0 and 1; add some."
        )
    return CurveData(
        converged=all(result.converged for result in found.results.values()),
        warnings=warnings,
        **vars(inquiry.effort),
        results={f"{name} = {distinct[k]:.10g}": found.results[k] for k in sorted(found.results)},
        vary=name,
        values=distinct[places],
        pf=pf[places],
        std_error=errors[places],
        ci=intervals[places],
        fragility=fit,
    )

"""Runs several methods on one study, and judges whether they agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from scipy import special

from relfw.api.result import Result
from relfw.estimation.plan import check_fit
from relfw.model.solver import Solver
from relfw.registry.plugins import registry
from relfw.studies.study import Study
from relfw.support.errors import InputError, ModelError
from relfw.support.log import logger
from relfw.support.tables import Table
from relfw.views.summary import Summary

# Methods that find failure in different ways. The first few that suit the problem are run.
_USUAL, _HOW_MANY = ("auto", "elliptical-mis", "subset", "form", "binary"), 4
FALSE_ALARM = 0.01
_CLOSE = 1.3  # the factor within which an approximation serves
# With an external solver, each later method has so many times the calls of the first.
_TIMES_FIRST, _LEAST_CALLS = 10, 2000


@dataclass(frozen=True)
class Comparison:
    results: Sequence[Result]
    refusals: dict[str, str]

    @property
    def conflicts(self) -> list[tuple[Result, Result]]:
        """The lower and the higher of each pair that chance does not explain.

        A result that has not converged may well be too low, so it counts only as the higher.
        """
        ordered = sorted((r for r in self.results if r.ci), key=lambda result: result.pf)
        pairs = [(low, high) for low, high in combinations(ordered, 2) if low.converged]
        limit = -special.ndtri(FALSE_ALARM / 2 / max(len(pairs), 1))
        return [(low, high) for low, high in pairs if _gap(low, high) > limit]

    @property
    def agree(self) -> bool | None:
        """Whether the methods agree; None if too few gave a sound result."""
        if self.conflicts:
            return False
        if len(self._sound) > 1:
            return True
        return all(map(_is_close, self._ratios.values())) if self._ratios else None

    @property
    def warnings(self) -> list[str]:
        own = [f"{r.method}: {warning}" for r in self.results for warning in r.warnings]
        return own + [f"{name} gave no result: {reason}" for name, reason in self.refusals.items()]

    @property
    def verdict(self) -> str:
        if self.conflicts:
            gaps = [
                f"{high.method} gives {high.pf / low.pf:.3g} times as much as {low.method}"
                for low, high in self.conflicts
            ]
            return (
                f"The methods DISAGREE: {'; '.join(gaps)}. The lower has probably missed a failure "
                "region, so trust the higher until you know why."
            )
        if self.agree is None:
            return (
                "There is no verdict. It takes two converged methods, one with an interval; see "
                "the warnings, or name others with --method."
            )
        names = ", ".join(result.method for result in self._sound)
        remarks = [f"The methods agree within their errors: {names}."] * (len(self._sound) > 1)
        for name, ratio in self._ratios.items():
            fit = "close" if _is_close(ratio) else "NOT close"
            remarks.append(f"The approximation {name} is {fit}: {ratio:.2f} times the sampled Pf.")
        return " ".join(remarks)

    @property
    def _ratios(self) -> dict[str, float]:
        """The ratio of each approximation's Pf to that of the most precise sound result."""
        best = min(self._sound, key=lambda result: result.cov or math.inf, default=None)
        approximations = [r for r in self.results if r.ci is None and r.converged]
        return {result.method: result.pf / best.pf for result in approximations} if best else {}

    @property
    def _sound(self) -> list[Result]:
        return [result for result in self.results if result.converged and result.ci]

    def to_dict(self) -> dict[str, Any]:
        return {
            "agree": self.agree,
            "verdict": self.verdict,
            "results": [result.to_dict() for result in self.results],
            "not_run": self.refusals,
        }

    def __str__(self) -> str:
        header = ["Method", "Pf", "95% interval", "Calls", "Batches", "Seed", "Converged"]
        rows = [
            [
                result.method,
                f"{result.pf:.3e}" if result.pf else "none seen",
                f"{result.ci[0]:.3e} to {result.ci[1]:.3e}" if result.ci else "-",
                f"{result.n_calls + result.n_gradient_calls:,}",
                f"{result.n_batches:,}",
                str(result.seed),
                "yes" if result.converged else "NO",
            ]
            for result in self.results
        ]
        parts = ["\n".join(Table("", header, rows).lines()), Summary([], self.warnings).text()]
        return "\n\n".join(filter(None, [*parts, self.verdict]))


def compare(study: Study, methods: Sequence[str], **overrides: Any) -> Comparison:
    """Each method has its own seed, since correlated errors would hide a disagreement."""
    names = list(dict.fromkeys(registry().find("method", name).name for name in methods))
    if len(names) < 2:
        others = [name for name in _usual(study) if name not in names]
        names = others[: 1 if names else None] + names
    results: list[Result] = []
    refusals: dict[str, InputError | ModelError] = {}
    for number, name in enumerate(names, 1):
        if overrides.get("progress"):
            logger.info("Method %d of %d: %s", number, len(names), name)
        try:
            results.append(
                study.run(name, **overrides | _later_settings(study, results, overrides))
            )
        except (InputError, ModelError) as error:  # another method may keep clear of that point
            refusals[name] = error
    if not results:
        raise next(iter(refusals.values()))
    return Comparison(results, {name: str(error) for name, error in refusals.items()})


def _usual(study: Study) -> list[str]:
    names = [registry().find("method", study.method).name]
    for name in _USUAL:
        try:
            capabilities = registry().find("method", name).factory().capabilities
            if not check_fit(name, capabilities, study.problem) and name not in names:
                names.append(name)
        except InputError:
            continue
    return names[:_HOW_MANY]


def _later_settings(
    study: Study, earlier: Sequence[Result], given: dict[str, Any]
) -> dict[str, int]:
    if not earlier:
        return {}
    first, settings = earlier[0], {"seed": earlier[0].seed + len(earlier)}
    has_bound = "max_calls" in given or "max_calls" in study.settings
    if isinstance(study.problem.provider, Solver) and not has_bound:
        spent = first.n_calls + first.n_gradient_calls
        settings["max_calls"] = max(_TIMES_FIRST * spent, _LEAST_CALLS)
    return settings


def _is_close(ratio: float) -> bool:
    return 1 / _CLOSE < ratio < _CLOSE


def _gap(low: Result, high: Result) -> float:
    """The gap in log Pf, in standard errors read off the intervals' inner halves."""
    assert low.ci is not None
    assert high.ci is not None
    if not (low.pf and high.ci[0]):
        return 0.0
    errors = math.log(low.ci[1] / low.pf) / 1.96, math.log(high.pf / high.ci[0]) / 1.96
    return math.log(high.pf / low.pf) / max(math.hypot(*errors), 1e-9)

"""The one door to the model: transform, budget, counts, finite differences and failed runs."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from relfw.arrays import Floats
from relfw.errors import BudgetExhausted, ModelError
from relfw.inputs.law import Space
from relfw.problem import LimitState, Problem
from relfw.provider import Provider
from relfw.running.runners import ProviderRunner, Runner
from relfw.running.session import Answers, Session
from relfw.running.work import POINT_BY_POINT
from relfw.solvers.runner import SolverRunner
from relfw.solvers.solver import Solver

OnError = Literal["raise", "fail", "safe"]

# A failed run counted as safe has this g, and one counted as failure its negative, so that every
# sample shows which points they were with no help from its estimator.
ERROR_G = sys.float_info.max

# Coordinates in one call of the model, which bounds the memory of a batch.
BATCH_COORDINATES = 1 << 19
_MOST_INPUTS_SHOWN = 12


@dataclass
class Ledger:
    """The calls of one run, whichever evaluator made them."""

    max_calls: int
    n_calls: int = 0
    n_gradient_calls: int = 0
    n_cached: int = 0
    n_errors: int = 0
    first_error: str = ""


@dataclass(frozen=True)
class Evaluator:
    """Gives g and its gradient at batches of points in standard space."""

    problem: Problem
    space: Space
    ledger: Ledger
    on_error: OnError
    provider: Provider | Solver = field(repr=False)
    failure_states: frozenset[Hashable] | None
    session: Session = field(default_factory=Session, repr=False)

    @cached_property
    def runner(self) -> Runner:
        if isinstance(self.provider, Provider):
            return ProviderRunner(self.provider, self.problem, self.failure_states, self.session)
        return SolverRunner(self.provider, self.problem, self.failure_states, self.session)

    @property
    def remaining(self) -> int:
        return self.ledger.max_calls - self.spent

    @property
    def spent(self) -> int:
        return self.ledger.n_calls + self.ledger.n_gradient_calls

    @property
    def categorical(self) -> bool:
        """Whether g is only ever −1 or +1, standing for labels."""
        return self.failure_states is not None

    @property
    def gradient_cost(self) -> int:
        """The calls that one gradient takes."""
        return 1 if self.provider.has_gradient else self.space.dimension

    @property
    def batch_size(self) -> int:
        """The most points worth holding in memory at once."""
        return max(1, BATCH_COORDINATES // max(1, self.space.dimension))

    @contextmanager
    def limited(self, calls: int) -> Iterator[None]:
        """Inside, the budget ends after at most this many more calls."""
        whole = self.ledger.max_calls
        self.ledger.max_calls = min(whole, self.spent + max(calls, 0))
        try:
            yield
        finally:
            self.ledger.max_calls = whole

    def stand_in(
        self, limit_state: LimitState, gradient: Callable[..., Any] | None = None
    ) -> Evaluator:
        """An evaluator of another function of the same inputs, on the same budget."""
        provider = self.problem.provider_for(
            limit_state, gradient, vectorized=self.provider.vectorized
        )
        return replace(self, provider=provider, failure_states=None)

    def values(self, u: Floats) -> Floats:
        """The (n,) values of g at (n, dimension) points. Never NaN."""
        self._reserve(len(u))
        self.ledger.n_calls += len(u)
        rows, cached = self._run(self.runner.values, u, 1)
        self.ledger.n_cached += cached
        g = rows[:, 0]
        odd = ~(np.abs(g) < ERROR_G)
        if odd.any():
            error_g = -ERROR_G if self.on_error == "fail" else ERROR_G
            g[odd] = np.where(np.isnan(g[odd]), error_g, np.copysign(np.inf, g[odd]))
        return g

    def gradients(self, u: Floats, g: Floats, step: float = 1e-3) -> Floats:
        """The (n, dimension) gradients at points whose values `g` are known.

        Without the model's own gradient, these are forward differences of size `step` in
        standard space. A row that cannot be had is NaN.
        """
        gradients = np.full(u.shape, np.nan)
        usable = np.abs(g) < ERROR_G
        self._reserve(int(usable.sum()) * self.gradient_cost)
        if self.provider.has_gradient:
            gradients[usable] = self._given_gradients(u[usable])
        else:
            gradients[usable] = self._differences(u[usable], g[usable], step)
        gradients[~np.isfinite(gradients).all(axis=1)] = np.nan
        return gradients

    def _reserve(self, calls: int) -> None:
        if calls > self.remaining:
            raise BudgetExhausted(
                f"The method needs {calls:,} more calls, but max_calls leaves {self.remaining:,}; "
                "raise max_calls."
            )

    def _given_gradients(self, u: Floats) -> Floats:
        self.ledger.n_gradient_calls += len(u)
        by_inputs, _ = self._run(self.runner.gradients, u, self.problem.inputs.size)
        with np.errstate(invalid="ignore", over="ignore"):
            return self.space.transform.pull_back(u, by_inputs)

    def _differences(self, u: Floats, g: Floats, step: float) -> Floats:
        shifted = np.empty(u.size)
        for start in range(0, u.size, self.batch_size):
            cells = np.arange(start, min(start + self.batch_size, u.size))
            rows, columns = np.divmod(cells, u.shape[1])
            points = u[rows]
            points[np.arange(len(cells)), columns] += step
            shifted[cells] = self.values(points)
        shifted[np.abs(shifted) >= ERROR_G] = np.nan
        with np.errstate(over="ignore"):
            return (shifted.reshape(u.shape) - g[:, None]) / step

    def _run(
        self, ask: Callable[[Floats, bool], Answers], u: Floats, width: int
    ) -> tuple[Floats, int]:
        """The rows, and how many were known. A failed run raises, or is counted and left as NaN."""
        rows, cached = np.empty((len(u), width)), 0
        for start in range(0, len(u), self.batch_size):
            batch = slice(start, start + self.batch_size)
            x = self.space.transform.to_inputs(u[batch])
            answers = ask(x, self.on_error == "raise")
            if answers.failures:
                self._failed(x, answers)
            rows[batch] = answers.rows
            cached += int(answers.cached.sum())
        return rows, cached

    def _failed(self, x: Floats, answers: Answers) -> None:
        if self.on_error == "raise" or not self.ledger.n_errors:
            row = min(answers.failures)
            cause, detail = answers.failures[row]
            point = self.problem.inputs.layout.named(x[row])
            event, detail = f"{cause} at {describe(point)}", detail and f"\n{detail}"
            self.ledger.first_error = f"{event}.{detail}"
            if self.on_error == "raise":
                advice = self._advice(cause, stored=bool(answers.cached[row]))
                raise ModelError(f"{event}; {advice}.{detail}", point) from answers.crash
        self.ledger.n_errors += len(answers.failures)

    def _advice(self, cause: str, stored: bool) -> str:
        if stored:
            return (
                "this failure is stored in the cache, so use --retry-failed (retry_failed=True) "
                "to run the point again, or set on_error to 'fail' or 'safe' to count such points"
            )
        if self.provider.vectorized and re.search("raised (Type|Index)Error", cause):
            return POINT_BY_POINT
        return "fix the model there, or set on_error to 'fail' or 'safe' to count such points"


def describe(point: Mapping[str, float]) -> str:
    shown = [f"{name}={value!r}" for name, value in list(point.items())[:_MOST_INPUTS_SHOWN]]
    hidden = len(point) - len(shown)
    return ", ".join(shown) + (f" and {hidden:,} more inputs" if hidden else "")

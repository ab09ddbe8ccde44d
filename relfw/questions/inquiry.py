"""What the three questions share: their settings, their runs, and the survey of a range."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from relfw.estimation.conclusion import concluded
from relfw.estimation.estimator import Estimate, Run
from relfw.estimation.idle_workers import watch_for_idle_workers
from relfw.estimation.plan import Plan, cache_path
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.progress import Display
from relfw.evaluation.remote_points import RemotePoints
from relfw.evaluation.session import Session
from relfw.questions.answers import Effort
from relfw.questions.model import LimitState, Model
from relfw.questions.variables import Frame, Variables
from relfw.results.result import Origin, ResultData
from relfw.support.arrays import Floats, reuse_freed_memory
from relfw.support.errors import InputError
from relfw.support.threads import one_blas_thread

_DEFAULT_COV, _LEAST_BUDGET = 0.05, 20
_MOST_SURVEYS, _SURVEYED = 3, 0.1  # the error, in standard deviations, at which a survey ends
_GROWTH = 0.15


class Tracker(Protocol):
    """The default method's surrogate of one limit state, over inputs and variables together."""

    n_regions_found: int

    @property
    def error(self) -> float: ...

    def first_points(self, dimension: int, count: int) -> Floats: ...

    def fit(self, frame: Frame) -> None: ...

    def look_at(self, design: Floats, pf: float | None) -> None: ...

    def margin(self, design: Floats, pf: float | None = None) -> float: ...

    def sharpen(self, design: Floats, error: float) -> None: ...

    def probabilities(self, designs: Sequence[Floats], error: float) -> Floats: ...

    def points(self, design: Floats, count: int) -> Floats: ...

    def check(
        self,
        cov: float,
        probe_share: float,
        wanted: tuple[float, float] | None = None,
        bound: float | None = None,
        is_short: bool = False,
    ) -> tuple[Run, Estimate]: ...


class Inquiry:
    def __init__(self, model: Model, plan: Plan, seed: int, executor: object) -> None:
        self.model, self.variables, self.base = model, model.variables, model.base
        self.rng, self.cov = np.random.default_rng([seed, 3]), plan.target_cov or _DEFAULT_COV
        self._plan, self._seed, self._executor = plan, seed, executor

    def tracker(self, name: str | None) -> Tracker:
        estimator: Any = self._plan.estimator
        found: Tracker = estimator.tracker(self.rng, LimitState(self.model, name))
        return found

    @property
    def round_size(self) -> int:
        usual = min(10 + 5 * (self.base.space.dimension + len(self.variables)), 60)
        return max(usual, int(_GROWTH * self.base.spent))

    def learn(self, requests: Sequence[tuple[Floats, Floats]], is_local: bool = True) -> None:
        with self.base.stage("learning"):
            self.model.run(requests, is_local)

    def begin(self, tracker: Tracker, designs: Sequence[Floats], is_local: bool = True) -> None:
        """Run typical points, shared out among these designs."""
        dimension = self.base.space.dimension
        size = dimension + len(self.variables)
        count = max(min(3 * size + 6, size + 30), 3 * len(designs))
        u = tracker.first_points(dimension, max(min(count, self.base.remaining // 3), 4))
        parts = zip(designs, np.array_split(u, len(designs)), strict=True)
        self.learn([(design, own) for design, own in parts if len(own)], is_local)

    def survey(self, tracker: Tracker, designs: Sequence[Floats], pf: float | None) -> None:
        """Learn the whole range of one variable, about failure or else about the quantile `pf`."""
        frame = Frame(self.variables, np.full(1, 0.5), np.full(1, 0.25), is_local=False)
        self.begin(tracker, designs, is_local=False)
        for done in range(_MOST_SURVEYS + 1):
            tracker.fit(frame)
            count = -(-self.round_size // len(designs))
            is_known = done == _MOST_SURVEYS or (done and tracker.error < _SURVEYED)
            if is_known or self.base.remaining < 3 * count * len(designs):
                return
            requests = []
            for design in designs:
                tracker.look_at(design, pf)
                requests.append((design, tracker.points(design, count)))
            self.learn(requests, is_local=False)

    def result(self, run: Run, found: Estimate) -> ResultData:
        evaluator, plan, session = run.evaluator, self._plan, self.base.session
        place = cache_path(evaluator.problem, plan.cache)
        origin = Origin(
            evaluator.problem,
            evaluator.space,
            plan.on_error,
            place and place.absolute(),
            plan.workers,
            self._executor if isinstance(self._executor, str | Path) else None,
            evaluator.margins,
            found.handover,
            found.likely_failures,
        )
        known = [
            *dict.fromkeys(session.warnings),
            *(session.store.warnings if session.store else []),
        ]
        if calls := found.diagnostics.get("calls"):
            own = sum(calls.values()) - calls["learning"]
            calls = calls | {"learning": evaluator.spent - own}
            found = replace(found, diagnostics={**found.diagnostics, "calls": calls})
        result = concluded(found, evaluator, plan, self._seed, known, origin)
        if "bounding_probability" not in found.diagnostics:
            return result
        # It is meant to see no failure.
        warnings = result.warnings[not found.pf :]
        return replace(result, converged=found.converged, warnings=warnings)

    @property
    def effort(self) -> Effort:
        ledger = self.base.ledger
        counts = ledger.n_calls, ledger.n_gradient_calls, ledger.n_batches
        return Effort(self._seed, *counts, ledger.n_cached, ledger.n_errors)


@contextmanager
def inquiry(
    title: str, variables: Variables, plan: Plan, executor: object, display: Display | None
) -> Iterator[Inquiry]:
    problem = variables.problem_at(variables.start)
    space, session = problem.inputs.space(), Session(tells_of_new_models=False)
    session.retry_failed = plan.retry_failed
    budget = plan.max_calls or plan.estimator.default_max_calls(space.dimension)
    if budget < _LEAST_BUDGET:
        raise InputError(f"{title} needs a max_calls of at least {_LEAST_BUDGET}; raise it.")
    reuse_freed_memory()
    base = Evaluator.of(problem, space, budget, plan.on_error, session)
    base = replace(base, remote=RemotePoints(space.radial))
    shown = display(title, base.ledger, session.progress) if display else nullcontext()
    with session, one_blas_thread(), shown:
        session.open(cache_path(problem, plan.cache), plan.workers, executor, base.is_external)
        watch_for_idle_workers(plan, session)
        base.calibrate(plan.batch_size)
        base.system  # noqa: B018 - with too few calls to calibrate, one run tells its members
        seed = session.seed() if plan.seed is None else plan.seed
        yield Inquiry(Model(variables, base, plan.batch_size), plan, seed, executor)

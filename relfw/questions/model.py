"""The model at any design, and every run that it has made."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relfw.evaluation.cache_lookup import Answers
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.margin_table import MarginTable
from relfw.evaluation.run_log import RunLog
from relfw.model.outputs import ERROR_G
from relfw.model.widths import Widths, split
from relfw.questions.variables import Frame, Variables
from relfw.support.arrays import Floats, Integers, Mask

_MOST_RUNS, _MOST_CELLS = 8000, 20_000_000
_NEAR = 3.0  # in a frame's coordinates


@dataclass(eq=False)
class _Batch:
    design: Floats
    u: Floats
    x: Floats
    rows: Floats
    """A solver's outputs, or else the limit states."""
    widths: Widths
    is_good: Mask
    numbers: Integers
    known: dict[str | None, tuple[Floats, Floats]] = field(default_factory=dict)


class _Log(RunLog):
    def __init__(self, model: "Model", design: Floats) -> None:
        super().__init__()
        self._model, self._design = model, design

    def add(self, u: Floats, answers: Answers) -> None:
        self._model.keep(self._design, u, answers)


class Model:
    """Its evaluators share one budget, cache and pool of workers."""

    def __init__(self, variables: Variables, base: Evaluator, batch_size: int) -> None:
        self.variables, self.base, self.batch_size = variables, base, batch_size
        self.batches: list[_Batch] = []
        self.n_runs = 0
        self.probes: list[tuple[Floats, Floats]] = []
        """The designs and points of those that any limit state has made."""
        self._runners: dict[tuple[float, ...], Any] = {}
        self._tables: dict[str | None, MarginTable] = {}
        self._is_guarded = False

    def evaluator(self, design: Floats, state: str | None) -> Evaluator:
        """That of one named limit state, or of the whole system."""
        problem, margins = self.variables.problem_at(design), self.base.margins
        margins = margins and margins.copy(points=False, only=state)
        found = replace(
            self.base,
            problem=problem,
            space=problem.inputs.space(),
            margins=margins,
            log=_Log(self, self.variables.allowed(design)),
            _table=self._tables.setdefault(state, MarginTable()),
        )
        key = tuple(problem.parameters.values())
        self._runners[key] = vars(found)["runner"] = self._runners.get(key) or found.runner
        return found

    def run(self, requests: Sequence[tuple[Floats, Floats]], is_local: bool = True) -> None:
        """Each is a design and points. Designs that the solver cannot tell apart share a batch."""
        variables, groups = self.variables, dict[bytes, tuple[Floats, list[Floats]]]()
        is_free = (variables.is_relabelling | variables.is_unseen) & is_local
        for design, u in requests:
            first, parts = groups.setdefault(design[~is_free].tobytes(), (design, []))
            parts.append(variables.relabelled(u, design, first))
        rng = np.random.default_rng(self.n_runs)
        for design, parts in groups.values():
            if not self.base.remaining:
                break
            u = np.vstack(parts)
            filler = rng.standard_normal((max(self.batch_size - len(u), 0), u.shape[1]))
            evaluator = self.evaluator(design, None)
            if not self._is_guarded:
                evaluator, self._is_guarded = evaluator.guarded(self.batch_size), True
            evaluator.values(np.vstack([u, filler])[: evaluator.remaining])
            if evaluator.guard:
                evaluator.session.warnings += evaluator.guard.finish()

    def keep(self, design: Floats, u: Floats, answers: Answers) -> None:
        own, is_good = answers.outputs or answers, np.ones(len(u), dtype=bool)
        is_good[list(answers.failures)] = False
        x = self.variables.problem_at(design).inputs.to_inputs(u)
        numbers, self.n_runs = self.n_runs + np.arange(len(u)), self.n_runs + len(u)
        self.batches.append(_Batch(design, u.copy(), x, own.rows, own.widths, is_good, numbers))
        most = min(_MOST_RUNS, _MOST_CELLS // (own.rows.shape[1] + x.shape[1]))
        while self.batches[1:] and self.n_runs - self.batches[1].numbers[0] >= most:
            del self.batches[0]


@dataclass(frozen=True, eq=False)
class LimitState:
    """What the default method learns from: one named limit state, or the whole system."""

    model: Model
    name: str | None

    def evaluator(self, design: Floats) -> Evaluator:
        return self.model.evaluator(design, self.name)

    def runs(self, frame: Frame) -> tuple[Floats, Floats, Floats, Integers]:
        """The points in this frame, g, its table of margins, and each run's number, in order."""
        parts = [part for batch in self.model.batches for part in self._parts(batch, frame)]
        points, g, tables, numbers = zip(*parts, strict=True)
        width = max(table.shape[1] for table in tables)
        table = np.vstack([np.broadcast_to(each, (len(each), width)) for each in tables])
        order = np.argsort(np.concatenate(numbers))
        u, values, all_numbers = (np.concatenate(each)[order] for each in (points, g, numbers))
        return u, values, table[order], all_numbers

    def probes_near(self, frame: Frame) -> Integers:
        """The numbers of the runs that were probes at about this design."""
        near = [
            u[:, 0]
            for design, u in self.model.probes
            if np.abs((design - frame.centre) / frame.scale).max() < _NEAR
        ]
        firsts = np.concatenate([[], *near])
        return np.concatenate([b.numbers[np.isin(b.u[:, 0], firsts)] for b in self.model.batches])

    def _parts(self, batch: _Batch, frame: Frame) -> Iterator[tuple[Floats, Floats, Floats, Any]]:
        is_unseen = self.model.variables.is_unseen
        if not is_unseen.any():
            if self.name not in batch.known:
                batch.known[self.name] = self._answers(batch, batch.design, slice(None))
            yield frame.points(batch.u, batch.design), *batch.known[self.name], batch.numbers
            return
        # Stored outputs serve any value of such a parameter, so the runs are spread over some.
        is_near = np.abs((batch.design - frame.centre) / frame.scale)[is_unseen].max() < _NEAR
        steps = np.diag(frame.scale)[is_unseen]
        others = np.clip(frame.centre + np.vstack([k * steps for k in (1, -1, 2.5, -2.5)]), 0, 1)
        options = [frame.centre, batch.design if is_near else frame.centre, *others]
        turns, kinds = np.divmod(batch.numbers, 3)
        picks = np.where(kinds == 2, 2 + turns % len(others), kinds)
        for pick in np.unique(picks):
            design, rows = np.where(is_unseen, options[pick], batch.design), picks == pick
            answers = self._answers(batch, design, rows)
            yield frame.points(batch.u[rows], design), *answers, batch.numbers[rows]

    def _answers(self, batch: _Batch, design: Floats, rows: Any) -> tuple[Floats, Floats]:
        evaluator, is_good = self.evaluator(design), batch.is_good[rows]
        g = np.full(len(is_good), ERROR_G if evaluator.on_error == "safe" else -ERROR_G)
        if not is_good.any():
            return g, np.full((len(g), 1), np.nan)
        columns = split(batch.rows[rows][is_good], batch.widths)
        outputs = dict(zip(evaluator.runner.output_names, columns, strict=True))
        g[is_good], own = evaluator.table_of(batch.x[rows][is_good], outputs)
        table = np.full((len(g), own.shape[1]), np.nan)
        table[is_good] = own
        return g, table

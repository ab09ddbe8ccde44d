"""Notices a vectorised model whose value at a point depends on the other points of its batch.

Code for one point, such as `np.mean([a, b]) - load`, runs on a batch and returns the right shape.
So an evaluated point, the witness, rides along with a later batch. Only if its value has changed
are more calls spent, to tell mixed rows, or a state kept between calls, from noise and rounding.

The extra calls, and the outcome, if the model:

- gives the same value again: 1 or 2, and no batch; 3 more if it gives labels or steps, or the run
  had one batch; nothing.
- is noisy: usually 3 more, in one batch of at least `batch_size`; up to about 100 if a whole batch
  shares its noise; nothing.
- changes by less than a tenth of its spread, as when rows share the steps of an ODE solver: up to
  about 100 more; nothing.
- depends on the rest of its batch: about 120 more; `ModelError`, or a warning if `max_calls` leaves
  no room.
- moves the same way at every call: about 30 more; a warning that it keeps state.

5 calls are held back for it from a `max_calls` of 100 or more.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from relfw.evaluation.budget import Ledger
from relfw.evaluation.cache_lookup import Answers
from relfw.evaluation.failed_runs import describe
from relfw.evaluation.provider_runner import ProviderRunner
from relfw.evaluation.run_log import RunLog
from relfw.evaluation.witnesses import COMPANY, Witness, Witnesses, bounded
from relfw.inputs.law import Space
from relfw.inputs.layout import Layout
from relfw.support.arrays import Floats, Mask
from relfw.support.errors import BudgetExhausted, ModelError

_RIDES, _COPIES, _ROUNDS = 2, 3, 8
_LEAST_BUDGET = 100  # from a smaller one no calls are held back
# Each repeat is moved by this much. It is then a point of its own to the cache, which replays it.
_NUDGE = 1e-8
# A change is rounding below the first share of the values. Below the second share of their spread
# it is harmless, as where the rows share the steps of an integration.
_ROUNDING, _HARMLESS = 1e-6, 0.1
_OVER_NOISE = 4.0
_SEED = 1 << 81
_ADVICE = (
    "Code for one point, such as np.mean([a, b]), np.max or np.linalg.norm with no axis, mixes the "
    "rows of a batch; pass vectorized=False, or give such calls an axis."
)
_UNDECIDED = (
    "The model gave one point two values in two batches, and max_calls left no calls to tell "
    f"whether that is noise. If it is not, Pf is wrong. {_ADVICE}"
)
_KEEPS_STATE = (
    "The model's value at one point moved the same way at every call, so it keeps state and Pf is "
    "wrong. Look for an array or a list outside the function that each call changes."
)


class MixedRowsGuard:
    """Its calls are counted like any others. `batch_size` is the floor for batches of its own."""

    def __init__(
        self,
        runner: ProviderRunner,
        layout: Layout,
        space: Space,
        ledger: Ledger,
        log: RunLog | None,
        batch_size: int,
    ) -> None:
        self._runner, self._layout, self._space, self._ledger = runner, layout, space, ledger
        self._log, self._batch_size, self._rng = log, batch_size, np.random.default_rng(_SEED)
        self._seen, self._rides, self._is_settled = Witnesses(), 0, False
        self._warnings: list[str] = []
        # Held back, so that a ride never takes from a budget that the estimator has planned with.
        ledger.held = (_RIDES + _COPIES) * (ledger.remaining >= _LEAST_BUDGET)

    def values(self, u: Floats, x: Floats, stop_at_failure: bool) -> Answers:
        """The runner's answers at points that are already charged."""
        if self._is_settled:
            return self._runner.values(x, stop_at_failure)
        witness, rider = self._seen.ordinary, self._rider(x)
        if witness is None or rider is None:
            found = self._runner.values(x, stop_at_failure)
            self._seen.note(u, found.rows)
            return found
        self._rides += 1
        self._ledger.held -= 1
        self._ledger.n_calls += 1
        both = self._runner.values(np.vstack([x, self._inputs(rider)]), stop_at_failure)
        failures = {row: failure for row, failure in both.failures.items() if row < len(x)}
        found = replace(both, rows=both.rows[:-1], cached=both.cached[:-1], failures=failures)
        self._seen.note(u, found.rows)
        if stop_at_failure and failures:
            return found
        failure = {0: both.failures[len(x)]} if len(x) in both.failures else {}
        own = replace(both, rows=both.rows[-1:], cached=both.cached[-1:], failures=failure)
        if self._differ(witness.row, self._counted(rider, own)[0]).any():
            self._try(witness, u)
        return found

    def finish(self) -> list[str]:
        """Look once more where the rides could not tell, or calls are left over. Gives warnings."""
        ledger, seen = self._ledger, self._seen
        left_over, ledger.held = ledger.held * (ledger.remaining == 0), 0
        if self._is_settled or seen.ordinary is None or not seen.saw_batch:
            return self._warnings
        if seen.has_ties and seen.borderline and not left_over:
            with suppress(BudgetExhausted):
                self._repeat(seen.borderline)
        elif left_over or not self._rides:
            self._try(seen.ordinary, None, max(_COPIES, left_over))
        return self._warnings

    def _rider(self, x: Floats) -> Floats | None:
        """The witness rides at once, and again among failing points, where code may branch."""
        witness, most = self._seen.ordinary, _RIDES if self._seen.saw_failure else 1
        if witness is None or not (self._rides < most and self._ledger.held and len(x) > 1):
            return None
        rider = _nudged(witness.u[None], np.random.default_rng([_SEED, self._rides + 1]))
        # The replay of a cache that holds no repeats must stay free of runs.
        is_replay = self._runner.has_stored(x)
        return None if is_replay and not self._runner.has_stored(self._inputs(rider)) else rider

    def _repeat(self, witnesses: list[Witness]) -> None:
        """Each alone, which differs most from its batch; all together if batches must be wide."""
        for group in [witnesses] if self._batch_size > 1 else [[each] for each in witnesses]:
            u = np.array([witness.u for witness in group])
            for witness, row in zip(group, self._run(u), strict=False):
                if self._differ(witness.row, row).any():
                    self._try(witness, u)
                    return

    def _try(self, witness: Witness, company: Floats | None, copies: int = _COPIES) -> None:
        """Find why the witness changed in this `company`; without one, first whether it does."""
        self._is_settled, is_suspect = True, False
        try:
            alone = self._run(np.tile(witness.u, (copies, 1)))[:copies]
            has_changed = company is not None or self._differ(witness.row, alone[0]).any()
            if not has_changed or self._is_noise(witness, alone):
                return
            is_large = self._differ(witness.row, alone[0], _HARMLESS / 5).any()
            is_suspect = bool(is_large) and not self._seen.has_ties
            series = self._series(witness, alone[0])
            if len(series) > _ROUNDS:
                is_large = self._differ(witness.row, series[-1], _HARMLESS / 5).any()
                self._warnings += [_KEEPS_STATE] * bool(is_large)
            elif not self._is_noise(witness, series):
                self._compare_in_turn(witness, witness.company if company is None else company)
        except BudgetExhausted:
            self._warnings += [_UNDECIDED] * is_suspect

    def _is_noise(self, witness: Witness, repeats: Floats) -> bool:
        """Whether the scatter of its repeats explains the witness's change, or a repeat failed."""
        if repeats.shape[1:] != witness.row.shape or not np.isfinite(repeats).all():
            return True
        is_noisy = self._differ(repeats.min(axis=0), repeats.max(axis=0))
        gap = np.abs(repeats.mean(axis=0) - witness.row)
        return bool((is_noisy & (gap <= _OVER_NOISE * np.ptp(repeats, axis=0))).any())

    def _series(self, witness: Witness, first: Floats) -> Floats:
        """The witness's values in further calls, for as long as they keep moving the same way."""
        series, way = [first], np.sign(first - witness.row)
        while len(series) <= _ROUNDS:
            latest = np.resize(self._run(np.tile(witness.u, (_COPIES, 1)))[0], len(first))
            way *= self._differ(series[-1], latest) & (np.sign(latest - series[-1]) == way)
            if not way.any():
                return np.array([first, latest])
            series.append(latest)
        return np.array(series)

    def _compare_in_turn(self, witness: Witness, company: Floats) -> None:
        """The change may show only in some company, or be small at the witness by chance."""
        typical = self._space.radial.draw(self._rng, COMPANY)
        farthest = company[np.argsort(-np.linalg.norm(company, axis=1))[:COMPANY]]
        for others in (typical, -witness.u, farthest, witness.company):
            self._compare(witness.u, others)
        for point in 2 * typical[0], -2 * typical[1]:
            self._compare(point, typical)

    def _compare(self, point: Floats, others: Floats) -> None:
        """Raise if the point has one value among copies of itself, and another among `others`.

        Noise may go by a batch's size and a point's row, so both batches agree in those.
        """
        mixed, place = np.resize(others, (COMPANY, len(point))), COMPANY // 2
        mixed[place], same = point, np.tile(point, (COMPANY, 1))
        among, alone = [], []
        for _ in range(_ROUNDS):
            rows, copies = self._run(mixed), self._run(same)
            if not (np.isfinite(rows).all() and np.isfinite(copies).all()):
                return
            among.append(rows[place])
            alone.append(copies[place])
            self._seen.note_spread(rows)
            noise = np.ptp(among, axis=0) + np.ptp(alone, axis=0)
            gap = np.abs(np.mean(among, axis=0) - np.mean(alone, axis=0))
            is_clear = gap > np.maximum(_HARMLESS * self._seen.spread, 2 * noise)
            is_clear &= self._differ(among[-1], alone[-1], 100 * _ROUNDING)
            if not is_clear.any():
                return
        where = self._layout.named(self._inputs(point[None])[0])
        column = int(is_clear.argmax())
        values = f" ({alone[-1][column]:.6g} in one, {among[-1][column]:.6g} in another)"
        raise ModelError(
            "The limit state's value at a point depends on the rest of its batch"
            f"{'' if self._seen.has_ties else values}, as at {describe(where)}. {_ADVICE}",
            where,
        )

    def _differ(self, one: Floats, other: Floats, share: float = _ROUNDING) -> Mask:
        if one.shape != other.shape:  # a failed run has no width
            return np.zeros(1, bool)
        return np.asarray(np.abs(one - other) > share * np.maximum(self._seen.size, np.abs(one)))

    def _run(self, u: Floats) -> Floats:
        """A batch of the guard's own, paid for by the held calls first."""
        ledger = self._ledger
        u = _nudged(np.resize(u, (max(len(u), self._batch_size), u.shape[1])), self._rng)
        x, held = self._inputs(u), min(ledger.held, len(u))
        if ledger.n_cached == ledger.n_calls and not self._runner.has_stored(x[:1]):
            raise BudgetExhausted("A replay makes no runs.")
        ledger.reserve(len(u) - held)
        ledger.held -= held
        ledger.charge(calls=len(u))
        return self._counted(u, self._runner.values(x, False))

    def _counted(self, u: Floats, found: Answers) -> Floats:
        """A repeat that fails is passed over, as no estimate rests on it."""
        self._ledger.n_cached += int(np.count_nonzero(found.cached))
        if self._log is not None:
            self._log.add(u, found)
        return bounded(found.rows)

    def _inputs(self, u: Floats) -> Floats:
        return self._space.transform.to_inputs(u)


def _nudged(u: Floats, rng: np.random.Generator) -> Floats:
    return u + _NUDGE * rng.uniform(-1, 1, u.shape)

"""Resumes an analysis whose replay no longer asks for the stored points.

That happens on another CPU type, and under other releases. It shows before the first new run, so
the analysis can begin again, at no cost in runs, in each of these ways in turn:

1. as the cache says that it last ran;
2. with stored points standing in for those that differ from them by rounding;
3. as it ran before each restart, if the cache answers the whole of that;
4. restarted, with its stored runs as earlier runs, if the method takes any.
"""

from dataclasses import replace

from relfw.cache.table import table_name
from relfw.cache.trails import Trail, read_trail
from relfw.estimation.earlier.caches import from_own_cache
from relfw.estimation.earlier.hint import answered_so_far
from relfw.estimation.earlier.selection import Selection
from relfw.estimation.identity import analysis_name, this_machine
from relfw.estimation.plan import Plan
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.replay import Replay
from relfw.support.log import logger
from relfw.support.tables import counted

RESTARTED = (
    "The analysis could not be replayed, as on another CPU type or release, so it started again "
    "with its stored runs as a guide. The estimate is sound, but not the one that its seed gives "
    "on an empty cache."
)


class BeginAgain(BaseException):
    """It is no Exception, so that it passes through an estimator's own handlers."""


class Resumption:
    """It lasts over the tries of one analysis."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._way: Trail | None = None
        """How this try runs; None is as the cache says."""
        self._is_settled = False
        self._notice = RESTARTED

    @property
    def is_restarted(self) -> bool:
        return self._way is not None and bool(self._way.restarts)

    def follow(self, evaluator: Evaluator, seed: int, selection: Selection) -> None:
        """Watch this try. After a restart, the stored runs join the `selection`."""
        session, plan = evaluator.session, self._plan
        if session.store is None or (tables := evaluator.runner.tables) is None:
            return
        name = analysis_name(evaluator, plan, seed, selection.parts)
        table, recorded = table_name(tables.digest), read_trail(session.store, name) or Trail()
        stop = f"{plan.target_cov} {plan.max_calls}"
        way = self._way = replace(self._way or recorded, machine=this_machine(), stop=stop)
        if way.restarts:
            start, problem = f"{name}-{way.restarts[-1]}", evaluator.problem
            stored = from_own_cache(session.store, start, problem, session.labels, table)
            selection.add_newer(stored, problem, evaluator.space)
            session.warnings.append(RESTARTED)

        def before_first_run(replay: Replay) -> None:
            self._decide(replay, evaluator, tables["values"].old_count)

        columns = evaluator.runner.stored_inputs
        session.replay = Replay(
            session.store, name, table, columns, recorded, way, before_first_run
        )

    def conclude(self, replay: Replay | None) -> None:
        if replay is not None and replay.has_snapped and not replay.has_run:
            _tell_of_rounding(replay)

    def _decide(self, replay: Replay, evaluator: Evaluator, stored: int) -> None:
        recorded, way = replay.recorded, replay.own
        if self._is_settled:
            return
        if len(way.restarts) < len(recorded.restarts):
            self._try_before(way, recorded, stored)
        has_moved, unused = bool(_changes(replay)), stored - answered_so_far(evaluator)
        if recorded.batches:
            # Another target or budget is the user's own change, which gets the seed's own result.
            is_lost = replay.has_strayed and (has_moved or recorded.stop == way.stop)
        else:  # a release that left no trails had no start_from
            is_lost = not replay.store.has_trails(replay.table) and not self._plan.start_from
        if (is_lost or has_moved) and unused > 0 and not way.snaps:
            self._begin_again(replace(way, snaps=True))
        if not is_lost or unused <= 0:
            _tell_of_rounding(replay)
            return
        lost = f"{_cause(replay)}, and the method now asks for other points than those stored."
        if not self._plan.estimator.capabilities.earlier_runs:
            logger.warning(
                f"{lost} {self._plan.method!r} cannot learn from them, so up to "
                f"{counted(unused, 'stored run')} will go unused. To resume with no loss, stop "
                "now, and use the CPU type and releases that it began with."
            )
            return
        self._notice = (
            f"{lost} It starts again with the cache's {counted(stored, 'run')} as a guide, so "
            "that they are not wasted."
        )
        self._try_before(way, recorded, stored)

    def _try_before(self, way: Trail, recorded: Trail, stored: int) -> None:
        """Back on an earlier machine, an earlier try may turn out to have been finished."""
        if way.restarts:
            self._begin_again(replace(way, restarts=way.restarts[:-1]))
        logger.warning(self._notice)
        self._is_settled = True
        self._begin_again(replace(way, restarts=[*recorded.restarts, stored]))

    def _begin_again(self, way: Trail) -> None:
        self._way = way
        raise BeginAgain


def _tell_of_rounding(replay: Replay) -> None:
    if _changes(replay) or (replay.has_snapped and not replay.recorded.snaps):
        logger.warning(
            f"{_cause(replay)}. It has had its runs back from the cache, though its result may "
            "differ from that of an unbroken run."
        )


def _cause(replay: Replay) -> str:
    if not replay.recorded.batches:
        return "The cache was written by an older release of relfw, perhaps for this analysis"
    if changes := _changes(replay):
        return f"This analysis last ran on another CPU type or release ({changes})"
    return "This analysis has run before, perhaps on another CPU type or release"


def _changes(replay: Replay) -> str:
    then, now = replay.recorded.machine, replay.own.machine
    changed = [name for name in then if name in now and then[name] != now[name]]
    return "; ".join(f"{name} {then[name]}, now {now[name]}" for name in changed)

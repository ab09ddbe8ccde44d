"""Says, before the first run is spent, that the cache holds runs which could guide the method."""

import shlex
from contextlib import suppress
from pathlib import Path

import numpy as np

from relfw.cache.rows import FAILURE
from relfw.cache.store import Store
from relfw.estimation.earlier.caches import suitable_tables
from relfw.estimation.plan import source_name
from relfw.evaluation.evaluator import Evaluator
from relfw.model.problem import Problem
from relfw.results.runs import MOST_RUNS
from relfw.support.errors import StorageError
from relfw.support.log import logger

_LEAST_USEFUL = 20


def watch_for_unused_runs(evaluator: Evaluator) -> None:
    """A resumed analysis has had all its own runs back by then, so it hears nothing."""
    session = evaluator.session
    if session.store is None or not session.store.table_names():
        return
    path, is_first = session.store.path, True

    def before_runs(count: int) -> None:
        nonlocal is_first
        if not is_first:
            return
        is_first = False
        answered = answered_so_far(evaluator)
        unused = _stored_runs(path, evaluator.problem, answered + MOST_RUNS) - answered
        if unused >= _LEAST_USEFUL:
            logger.warning(
                f"The cache holds {min(unused, MOST_RUNS):,}{' or more' * (unused >= MOST_RUNS)} "
                "earlier runs that this analysis has not used. They could guide it and save runs: "
                f"add --start-from {shlex.quote(source_name(path))} (in Python, start_from=)."
            )

    session.before_runs.append(before_runs)


def answered_so_far(evaluator: Evaluator) -> int:
    """The calls that the cache has answered, at the moment before the first new run."""
    ledger = evaluator.ledger
    return min(ledger.n_calls, ledger.spent - evaluator.session.progress.waiting)


def _stored_runs(path: Path, problem: Problem, enough: int) -> int:
    # A store of its own, so that damage to another model's runs is no warning on this result.
    store, count = Store(path), 0
    with suppress(StorageError):
        for table in suitable_tables(store, problem)[0]:
            for rows in store.read(table):
                count += int(np.count_nonzero(rows.results[:, FAILURE] == 0))
                if count >= enough:
                    return count
    return count

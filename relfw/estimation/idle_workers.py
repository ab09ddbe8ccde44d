"""Tells a user whose workers outnumber the method's batches which setting would use them."""

from bisect import bisect_left

from relfw.estimation.plan import Plan
from relfw.evaluation.session import Session
from relfw.registry.plugins import create, registry
from relfw.support.errors import InputError
from relfw.support.log import logger
from relfw.support.options import option_names
from relfw.support.tables import counted

# One narrow batch says little: it may be a lone first point, or the rest of an interrupted one.
_NARROW_BATCHES = 2


def watch_for_idle_workers(plan: Plan, session: Session) -> None:
    """The batches are never widened unasked, since the workers must not change a result."""
    if "batch_size" not in option_names(registry().find("method", plan.method).factory):
        return
    narrow = 0

    def before_runs(count: int) -> None:
        nonlocal narrow
        workers = session.progress.workers
        narrow += count < workers
        if count >= workers or narrow != _NARROW_BATCHES:
            return
        size = _widest(plan, workers)
        if size > max(count, plan.batch_size):
            logger.warning(
                f"The method asks for {counted(count, 'run')} at a time, which leaves "
                f"{workers - count:,} of the {workers:,} workers idle. To use them, set "
                f"batch_size = {size} (in a study, under [method]); that takes other points, and "
                "may take more of them."
            )

    session.before_runs.append(before_runs)


def _widest(plan: Plan, workers: int) -> int:
    """The largest `batch_size`, up to the number of workers, that the method takes."""

    def is_refused(size: int) -> bool:
        try:
            create("method", plan.method, **{**plan.options, "batch_size": size})
        except InputError:
            return True
        return False

    return bisect_left(range(1, workers + 1), True, key=is_refused)

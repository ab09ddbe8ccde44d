"""Gives the selected runs today's g and table of margins, as far as what was stored allows."""

from contextlib import suppress

import numpy as np

from relfw.estimation.earlier.selection import FAILED, Selection
from relfw.estimation.estimator import EarlierRuns
from relfw.evaluation.evaluator import Evaluator
from relfw.model.outputs import ERROR_G
from relfw.results.runs import Runs
from relfw.support.arrays import Floats
from relfw.support.errors import InputError

OTHER_MARGINS = "without today's margins"


def earlier_runs(selection: Selection, evaluator: Evaluator) -> EarlierRuns | None:
    """The evaluator must be calibrated, since that sets the margins' units."""
    parts = []
    for runs in selection.parts:
        assert runs.standard_points is not None
        g, table = _answers(runs, evaluator)
        if g is None:
            selection.left_out[OTHER_MARGINS] += len(runs)
            continue
        kept = np.abs(g) != ERROR_G
        selection.left_out[FAILED] += int(np.count_nonzero(~kept))
        parts.append(
            EarlierRuns(runs.standard_points[kept], g[kept], None if table is None else table[kept])
        )
    whole = [part for part in parts if part.table is not None]
    count, with_table = (sum(len(part.g) for part in each) for each in (parts, whole))
    if not count:
        return None
    # A table teaches far more than g, so it is not given up for the sake of a few runs.
    has_table = 2 * with_table >= count
    if has_table:
        parts = whole
        selection.left_out[OTHER_MARGINS] += count - with_table
    return EarlierRuns(
        np.vstack([part.u for part in parts]),
        np.concatenate([part.g for part in parts]),
        np.vstack([p.table for p in parts if p.table is not None]) if has_table else None,
    )


def _answers(runs: Runs, evaluator: Evaluator) -> tuple[Floats | None, Floats | None]:
    system, margins = evaluator.system, evaluator.margins
    # Earlier runs must not be what tells a system its members.
    is_known = margins is None or margins.is_fitted
    has_members = system is not None and set(system.names) == set(runs.margins.names)
    columns = {}
    if evaluator.is_external:
        columns = runs.outputs.by_name()
    elif has_members:
        columns = runs.margins.by_name()
    elif system is None and runs.g is not None:
        columns = {"g": runs.g}
    if columns and is_known:
        with suppress(InputError):  # the outputs are of another length, or not those needed today
            return evaluator.table_of(runs.inputs.values, columns)
    if margins is not None and has_members:
        return margins.combine(None, runs.margins.only(margins.system.names).values), None
    if runs.g is None and runs.margins.names and margins is not None and margins.is_series:
        return runs.margins.values.min(axis=1), None  # other members, as on another mesh
    return runs.g, None

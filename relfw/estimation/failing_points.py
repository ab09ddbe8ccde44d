"""The most likely failing points that the report shows, and the limit states that fail there."""

from collections.abc import Mapping, Sequence

import numpy as np

from relfw.evaluation.cache_lookup import Answers
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.stored_outputs import stored_outputs
from relfw.model.margins import Margins
from relfw.results.record import FailingPoint
from relfw.results.result import Component, Region
from relfw.results.runs import Runs
from relfw.support.arrays import Floats

_MOST_REGIONS, _MOST_RUNS = 6, 6
_AT_THE_POINT = 0.05  # in standard deviations; a search ends on either side of the limit state


def failing_points(
    evaluator: Evaluator,
    regions: Sequence[Region],
    components: Mapping[str, Component],
    runs: Runs | None,
) -> list[FailingPoint]:
    """Those of the largest regions; then a run for each failing member that has no region."""
    margins, found = evaluator.margins, []
    for number, region in enumerate(regions[:_MOST_REGIONS], 1):
        members = _members_near(evaluator, runs, region.standard_point)
        point = region.point.tolist(), region.standard_point.tolist()
        found.append(FailingPoint(number, members, *point))
    if runs is None or runs.g is None or runs.standard_points is None:
        return found
    named = {name for point in found for name in point.members}
    ranked = sorted(components, key=lambda name: -components[name].share)
    wanted = [name for name in ranked if components[name].share and name not in named]
    rows = np.flatnonzero(runs.g <= 0)
    rows = rows[np.argsort(np.linalg.norm(runs.standard_points[rows], axis=1), kind="stable")]
    if not len(rows) or (found and not wanted):
        return found
    chosen: dict[int, list[str]] = {} if wanted else {int(rows[0]): []}
    if margins is not None and wanted and not evaluator.categorical:
        failed = _member_values(evaluator, runs[rows]) <= 0
        for name in wanted[:_MOST_RUNS]:
            for row in rows[failed[:, margins.system.names.index(name)]][:1].tolist():
                chosen.setdefault(row, []).append(name)
    x, u = runs.inputs.values, runs.standard_points
    return found + [FailingPoint(None, n, x[r].tolist(), u[r].tolist()) for r, n in chosen.items()]


def _members_near(evaluator: Evaluator, runs: Runs | None, u: Floats) -> list[str]:
    """By the nearest failing run, since a surrogate's point was never run itself."""
    margins = evaluator.margins
    if margins is None or runs is None or runs.g is None or evaluator.categorical:
        return []
    assert runs.standard_points is not None
    distances = np.linalg.norm(runs.standard_points - u, axis=1)
    if not len(rows := np.flatnonzero((runs.g <= 0) | (distances < _AT_THE_POINT))):
        return []
    values = _member_values(evaluator, runs[rows[[distances[rows].argmin()]]])
    return [margins.system.names[k] for k in _failing_first(margins, values)]


def _failing_first(margins: Margins, values: Floats) -> list[int]:
    governing = int(margins.system.gate.governing(margins.scaled(values))[0])
    others = [] if margins.is_series else np.flatnonzero(values[0] <= 0).tolist()
    return sorted({governing, *others})


def _member_values(evaluator: Evaluator, runs: Runs) -> Floats:
    if not evaluator.is_external:
        return runs.margins.values
    runner, count = evaluator.runner, len(runs)
    rows, widths = stored_outputs(runs.outputs.by_name(), runner.output_names, (), count)
    outputs = Answers(rows, np.ones(count, bool), widths=widths)
    return runner.limit_states(runs.inputs.values, outputs, False).rows

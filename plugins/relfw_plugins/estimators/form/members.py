"""What FORM does with a table of margins that is too wide for a search on each member."""

from collections import defaultdict

import numpy as np

from relfw.plugin import BudgetExhausted, Gate, Run
from relfw_plugins.estimators.form.approximation import Linearised
from relfw_plugins.estimators.form.planes import cases


def shares_at_design_points(run: Run, linearised: Linearised, pf: float) -> dict[str, float]:
    """Each plane of the whole g stands for the member that governs at its design point."""
    points = np.array([tangent.point for tangent in linearised.tangent_points])
    if not pf or not len(points):
        return {}
    try:
        names = run.evaluator.governing(points)
    except BudgetExhausted:
        return {}
    planes = defaultdict(list)
    for plane, name in enumerate(names):
        planes[name].append(plane)
    shares = {}
    for name, own in planes.items():
        both = cases(Gate(2, (Gate(1, tuple(own)), linearised.failure)))
        shares[name] = min(1.0, float(linearised.planes.probabilities(both, run.rng).sum()) / pf)
    return shares

"""How much each input contributes to failure at a point of the limit-state surface."""

import numpy as np
from scipy import linalg

from relfw.plugin import Evaluator, Floats


def importance_vector(evaluator: Evaluator, point: Floats, normal: Floats) -> Floats:
    """How fast each input leads to failure, per standard deviation of its own.

    For dependent inputs this is the vector γ of Der Kiureghian (2005), which unlike the
    normal does not depend on the order of the inputs.
    """
    inputs = evaluator.problem.inputs
    if inputs.independent or inputs.discrete:
        return np.where(inputs.coordinates < 0, 0.0, normal[inputs.coordinates])
    jacobian = inputs.pull_back(np.tile(point, (inputs.size, 1)), np.eye(inputs.size))
    spreads = linalg.norm(jacobian, axis=1, keepdims=True, check_finite=False)
    rows = np.nan_to_num(jacobian / np.where(spreads > 0, spreads, 1.0))
    return np.asarray(linalg.lstsq(rows.T, normal)[0])

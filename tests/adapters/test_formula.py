import numpy as np
from scipy import stats

import relfw
from checks import normals


def test_derivatives_land_in_the_order_of_inputs_and_parameters():
    inputs = {"unused": stats.norm(), "v": normals(2), "a": stats.norm()}
    problem = relfw.Problem(inputs, "k * a * v[1] - c", parameters={"c": 1, "idle": 0, "k": 10})
    model, x = problem.provider, np.array([[1.0, 2, 3, 4]])
    assert problem.names == ("unused", "v[0]", "v[1]", "a")
    assert model.evaluate(x, problem.parameters).tolist() == [119]
    assert model.gradient(x, problem.parameters).tolist() == [[0, 0, 40, 30]]
    assert model.parameter_gradient(x, problem.parameters).tolist() == [[-1, 0, 12]]

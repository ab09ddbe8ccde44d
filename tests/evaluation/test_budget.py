import numpy as np
import pytest

import relfw
from checks import normals
from relfw.evaluation import evaluator as evaluation
from relfw.evaluation.session import Session


@pytest.mark.parametrize("model", ["3 - x1", lambda x: 3 - x[:, 0]], ids=["gradient", "none"])
def test_a_request_is_one_batch_however_it_is_split(model, monkeypatch):
    monkeypatch.setattr(evaluation, "_BATCH_COORDINATES", 6)
    problem = relfw.Problem(normals(3), model)
    evaluator = evaluation.Evaluator.of(problem, problem.inputs.space(), 100, "raise", Session())
    u = np.arange(21.0).reshape(7, 3) / 10
    g = evaluator.values(u)
    assert evaluator.ledger.n_batches == 1
    evaluator.gradients(u, g)
    assert evaluator.ledger.n_batches == 2
    evaluator.values(u[:0])
    evaluator.gradients(u[:0], g[:0])
    assert evaluator.ledger.n_batches == 2


def test_batches_are_reported_and_a_resume_counts_the_same(tmp_path):
    waits = []

    def model(x):
        waits.append(len(x))
        return 3 - x[:, 0]

    result = relfw.estimate(relfw.Problem(normals(2), model), "subset", seed=0, target_cov=0.3)
    assert result.n_batches == result.to_dict()["n_batches"] == len(waits) > 1
    assert dict(result.summary().facts)["Batches"] == str(len(waits))
    problem = relfw.Problem(normals(2), "3 - x1")
    first, again = (relfw.estimate(problem, "form", seed=0, cache=tmp_path / "c") for _ in range(2))
    assert again.n_cached == again.n_calls
    assert again.n_batches == first.n_batches

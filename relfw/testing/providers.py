"""Checks of a provider or solver, on a small study that uses it."""

import os
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.session import Session
from relfw.model.problem import Problem
from relfw.studies.check import compare_gradient
from relfw.studies.study import load_study
from relfw.support.arrays import Floats
from relfw.support.errors import InputError, ModelError
from relfw.testing.verdicts import for_all, points, require

_EXAMPLES, _MOST_POINTS, _REACH = 4, 4, 3.0


def check_provider(
    study: str | os.PathLike[str],
    /,
    *,
    expected: Callable[..., Any] | str | None = None,
    tolerance: float = 1e-6,
    seed: int = 0,
) -> None:
    """Check that a study's model repeats itself, works in parallel and resumes from a cache.

    Its gradient, if it has one, is compared with differences. This takes about 50 runs.

    Args:
        expected: the true g, as a formula or function that `relfw.Problem` takes.
        tolerance: how far g may be from that, as a share of its largest value.
    """
    if not isinstance(study, str | os.PathLike):
        raise InputError("check_provider takes the path of a study file that uses the provider.")
    problem = load_study(study).problem
    batches: list[Floats] = []
    for_all(points(problem.inputs.dimension, _REACH, _MOST_POINTS), _EXAMPLES, seed, batches.append)
    u = np.unique(np.vstack(batches), axis=0)
    with TemporaryDirectory() as folder:
        cache = Path(folder, "cache")
        g = _values(problem, [u], cache)[0]
        stored, cached = _values(load_study(study).problem, [u], cache)
    require(
        cached == len(u) and np.array_equal(stored, g),
        "The same study, loaded again, did not find its runs in the cache; fingerprint() must "
        "give the same plain data each time.",
    )
    alone = _values(problem, np.split(u[::-1], len(u)))[0][::-1]
    require(
        np.allclose(alone, g, 1e-9, 1e-9 * _size(g)),
        "A point's value depends on its batch, on earlier runs, or on chance.",
    )
    require(
        np.allclose(_values(problem, [u], workers=2)[0], g, 1e-9, 1e-9 * _size(g)),
        "Two workers give other values than one; runs must share no file or state.",
    )
    if expected is not None:
        truth = Problem(problem.inputs, expected, parameters=problem.parameters)
        true = _values(truth, [u])[0]
        is_right = np.allclose(g, true, 0, tolerance * _size(true))
        if problem.failure_states is not None:
            is_right = np.array_equal(g <= 0, true <= 0)
        require(is_right, f"It gives g = {g}, and not the expected {true}.")
    if problem.provider.has_gradient:
        _check_gradient(problem)


def _values(
    problem: Problem, batches: list[Floats], cache: Path | None = None, workers: int = 1
) -> tuple[Floats, int]:
    """Also how many came from the cache."""
    with Session() as session:
        evaluator = Evaluator.of(problem, problem.inputs.space(), 1 << 62, "raise", session)
        session.open(cache, workers, None, evaluator.is_external)
        g = np.concatenate([evaluator.values(u) for u in batches])
    return g, evaluator.ledger.n_cached


def _check_gradient(problem: Problem) -> None:
    with Session() as session:
        evaluator = Evaluator.of(problem, problem.inputs.space(), 1 << 62, "raise", session)
        g = evaluator.values(np.zeros((1, evaluator.space.dimension)))
        try:
            list(compare_gradient(evaluator, g))
        except ModelError as error:
            raise AssertionError(str(error)) from error


def _size(g: Floats) -> float:
    return float(np.abs(g[np.isfinite(g)]).max(initial=0))

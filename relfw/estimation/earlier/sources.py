"""Reads whatever `start_from` names."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from relfw.cache.store import Store
from relfw.estimation.earlier.caches import from_cache, from_own_cache
from relfw.estimation.earlier.headings import require_inputs
from relfw.estimation.earlier.tables import from_columns, from_csv
from relfw.estimation.identity import analysis_name
from relfw.estimation.plan import Plan
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.session import Session
from relfw.model.problem import Problem
from relfw.results.result import ResultData
from relfw.results.runs import Columns, Runs
from relfw.results.saving import read_result
from relfw.support.errors import InputError

_WORKBOOKS = (".xlsx", ".xlsm", ".ods")


def read_source(source: object, evaluator: Evaluator, plan: Plan, seed: int) -> Sequence[Runs]:
    problem, session = evaluator.problem, evaluator.session
    if isinstance(source, ResultData):
        return [_of_result(source, problem)]
    if not isinstance(source, Path):
        return [from_columns(source, problem, session.labels)]
    if session.store is not None and is_own_cache(source, session):
        session.tells_of_new_models = False
        analysis = analysis_name(evaluator, plan, seed)
        return from_own_cache(session.store, analysis, problem, session.labels)
    if not source.exists():
        raise InputError("There is no such file or folder; check the path.")
    if source.is_dir():
        return from_cache(Store(source), problem, session.labels)
    if source.suffix.lower() == ".toml":
        raise InputError(f"That is a study; give its cache, such as {source.stem}.cache.")
    if _is_archive(source) and source.suffix.lower() not in _WORKBOOKS:
        return [_of_result(read_result(source), problem)]
    return [from_csv(source, problem, session.labels)]


def is_own_cache(source: object, session: Session) -> bool:
    store = session.store
    return (
        store is not None and isinstance(source, Path) and source.resolve() == store.path.resolve()
    )


def _of_result(result: ResultData, problem: Problem) -> Runs:
    outputs = result.runs.outputs.names if result.runs is not None else ()
    require_inputs(problem, result.input_names, result.input_names, outputs)
    if result.runs is not None:
        return result.runs
    if (sample := result.sample) is None:
        raise InputError("This result was saved without its runs; give the cache of its analysis.")
    inputs, g = (
        Columns(result.input_names, sample.points),
        np.where(sample.errored, np.nan, sample.g),
    )
    return Runs(inputs, g, standard_points=sample.standard_points)


def _is_archive(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PK\x03\x04"
    except OSError:  # reading it as text will say why
        return False

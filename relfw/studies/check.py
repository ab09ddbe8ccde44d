"""Checks a study before a long run: its laws, one run of its model, and its gradient."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import linalg

from relfw.estimation.plan import prepare
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.failed_runs import describe
from relfw.evaluation.session import Session
from relfw.evaluation.solver_runner import SolverRunner
from relfw.inputs.overview import RAREST, overview
from relfw.model.job import printable
from relfw.model.solver import Solver
from relfw.studies.fits import compared_fits
from relfw.studies.input_suspicions import input_suspicions
from relfw.studies.model_suspicions import unused_names, zero_outputs
from relfw.studies.study import Study
from relfw.support.arrays import Floats
from relfw.support.errors import ModelError
from relfw.support.threads import one_blas_thread

_MOST_ROWS = 20
_MOST_LINES, _WIDEST_LINE = 60, 200
# The differences step this many standard deviations: enough for a solver that prints few digits.
_STEP = 0.05
_RANDOM_DIRECTIONS = 8
_EXACT, _USABLE = 0.05, 0.5


def check_study(
    study: Study, gradient: bool, workers: int | None, scheduler: str | None
) -> Iterator[str]:
    """The report, a line at a time. The cache is left alone, so that the model really runs."""
    problem = study.problem
    inputs = overview(problem.inputs)
    yield from [*inputs.table.lines(), *inputs.notes]
    yield from (f"Warning: {caveat}" for caveat in problem.inputs.caveats(RAREST))
    yield from (f"Warning: {suspicion}" for suspicion in input_suspicions(problem))
    workers = prepare(study.method, workers=workers or study.settings.get("workers", 1)).workers
    executor = study.executor(scheduler or study.settings.get("executor"))
    space = problem.inputs.space()
    origin = np.zeros((1, space.dimension))
    x = space.transform.to_inputs(origin)
    with Session() as session, one_blas_thread():
        session.open(None, workers, executor, external=isinstance(problem.provider, Solver))
        evaluator = Evaluator.of(problem, space, 1 << 62, "raise", session)
        runner = evaluator.runner
        yield f"\nOne run at a typical point: {describe(problem.inputs.layout.named(x[0]))}"
        if isinstance(runner, SolverRunner):
            yield from _rendered(runner, x)
        g, (label,) = evaluator.labelled(origin)
        yield ""
        if isinstance(runner, SolverRunner):
            shown = runner.shown(runner.outputs(x, True), 0)
            yield from (f"Read {name} = {value}" for name, value in shown.items())
            session.warnings += zero_outputs(problem, shown)
        names: Sequence[str] = evaluator.system.names if evaluator.system else ()
        if problem.system and len(names) > max(_MOST_ROWS, len(problem.system.names)):
            yield f"The system has {len(names):,} members; of these, one governs here."
            names = evaluator.governing(origin)
        parts = {f"{name}: ": evaluator.component(name) for name in names} or {"": evaluator}
        found = {title: part.values(origin) if names else g for title, part in parts.items()}
        for title, own in found.items():
            value = f"g = {float(own[0])!r}: "
            if evaluator.categorical:
                value = "" if names else f"The label is {label!r}: "
            yield f"{title}{value}this point {_verdict(own)}."
        if names:
            yield f"The system {_verdict(g)}."
        if g[0] <= 0:
            yield "Warning: A typical point fails; check that g is positive where all is well."
        yield from compared_fits(problem.inputs, partial(_danger, evaluator, g))
        if gradient and not problem.provider.has_gradient:
            yield "\nThe model has no gradient of its own; finite differences will be used."
        elif gradient:
            for title, part in parts.items():
                yield from compare_gradient(part, found[title], title)
    yield from (f"Warning: {warning}" for warning in [*session.warnings, *unused_names(problem)])


def _danger(evaluator: Evaluator, g: Floats, column: int) -> int:
    """Which way an input lowers g: 1 for up, −1 for down, and 0 if that is not known.

    A solver is not run for it, since `check` promises one run.
    """
    if evaluator.is_external or evaluator.categorical:
        return 0
    u = np.zeros((2, evaluator.space.dimension))
    u[:, evaluator.problem.inputs.coordinates[column]] = 2, -2
    try:
        high, low = evaluator.values(u) < g[0]
    except ModelError:
        return 0
    return int(high) - int(low)


def _verdict(g: Floats) -> str:
    return "fails" if g[0] <= 0 else "is safe"


def _rendered(runner: SolverRunner, x: Floats) -> Iterator[str]:
    others = runner.render(x[0] * 1.01 + 0.01)
    for title, text in runner.render(x[0]).items():
        lines = list(enumerate(text.splitlines(), 1))
        note = ""
        if len(lines) > _MOST_LINES:
            fixed = set(others.get(title, "").splitlines())
            note = f" ({len(lines):,} lines; those that depend on the inputs)"
            lines = [(number, line) for number, line in lines if line not in fixed]
        yield f"\n{title}{note}:"
        for number, line in lines[:_MOST_LINES]:
            cut = " ..." if len(line) > _WIDEST_LINE else ""
            yield f"{number:>5} | {printable(line[:_WIDEST_LINE])}{cut}"
        if len(lines) > _MOST_LINES:
            yield f"        and {len(lines) - _MOST_LINES:,} more"


def compare_gradient(evaluator: Evaluator, g: Floats, title: str = "") -> Iterator[str]:
    """The verdict is on the whole vector, as an adjoint may be good with single entries far off."""
    dimension, inputs = evaluator.space.dimension, evaluator.problem.inputs
    labels = dict(zip(inputs.named_coordinates.tolist(), inputs.layout.labels, strict=True))
    names = [labels.get(i, f"coordinate {i}") for i in range(dimension)]
    given = evaluator.gradients(np.zeros((1, dimension)), g)[0]
    if not np.isfinite(given).all():
        raise ModelError(
            f"{title}The gradient is not finite at the typical point, so it cannot be checked."
        )
    directions, weights = np.eye(min(dimension, _MOST_ROWS)), np.ones(min(dimension, _MOST_ROWS))
    if dimension > _MOST_ROWS:
        others = np.random.default_rng(0).standard_normal((dimension, _RANDOM_DIRECTIONS))
        directions = linalg.qr(np.column_stack([given, others]), mode="economic")[0].T
        directions[0] *= math.copysign(1, directions[0] @ given)
        weights = np.append(1, np.full(_RANDOM_DIRECTIONS, (dimension - 1) / _RANDOM_DIRECTIONS))
        names = ["the gradient", *["a random normal to it"] * _RANDOM_DIRECTIONS]
    ahead, behind = np.split(evaluator.values(_STEP * np.vstack([directions, -directions])), 2)
    claimed, measured = directions @ given, (ahead - behind) / (2 * _STEP)
    claimed[np.abs(claimed) < 1e-12 * linalg.norm(given)] = 0
    width = max(map(len, ["Slope of g along", *names]))
    yield f"\n{'Slope of g along':<{width}}  {'Model':>12}  {'Differences':>12}  (per std)"
    for name, one, other in zip(names, claimed, measured, strict=True):
        yield f"{name:<{width}}  {one:>12.5g}  {other:>12.5g}"
    scale = math.sqrt(max(weights @ measured**2, weights @ claimed**2))
    error = math.sqrt(weights @ (claimed - measured) ** 2) / scale if scale else 0.0
    if not error <= _USABLE:
        raise ModelError(
            f"{title}The gradient is {error:.0%} off the finite differences. Check its sign, "
            "units and order; or g may be noisy, or have a kink, at the typical point."
        )
    quality = "it agrees" if error <= _EXACT else "it is rough, but can guide a search"
    yield f"{title}The gradient is {error:.2%} off the finite differences: {quality}."

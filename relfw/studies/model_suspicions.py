"""What may be a slip in a study's model, though a right model could look the same."""

from collections.abc import Iterator, Mapping

from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.support.tables import abridged

_MOST_NAMED = 12


def unused_names(problem: Problem) -> Iterator[str]:
    """Only formulas show what they use without a run. A solver tells of its own inputs."""
    provider, formulas = problem.provider, problem.provider.as_formulas()
    if not (formulas and all(formulas)):
        return
    used = {name for formula in formulas if formula for name in formula.names}
    kinds = {"parameters": list(problem.parameters)}
    if isinstance(provider, Solver):
        used |= provider.uses
    else:
        for stage in problem.inputs.stages:
            used.update(*(argument.uses for argument in stage.arguments.values()))
        kinds["inputs"] = list(problem.inputs.layout.columns)
    for kind, names in kinds.items():
        if unused := [name for name in names if name not in used]:
            yield (
                f"The model does not use these {kind}: {abridged(unused, _MOST_NAMED)}. Check "
                "that no term is missing."
            )


def zero_outputs(problem: Problem, shown: Mapping[str, str]) -> Iterator[str]:
    """A solver often prints zero for what it was not asked to compute."""
    assert isinstance(problem.provider, Solver)
    zeros = [name for name in problem.provider.needed_outputs if shown[name] in ("0.0", "-0.0")]
    if zeros and problem.failure_states is None and not problem.provider.text_outputs:
        yield (
            f"The solver gave exactly 0 for {abridged(zeros, _MOST_NAMED)}. Unless that is right "
            "at this point, check that it computes that output, and prints enough digits."
        )

"""A reliability problem: uncertain inputs and a limit state."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from relfw.formula.definitions import Definitions
from relfw.inputs.joint import as_joint
from relfw.inputs.named import with_steps_in_laws
from relfw.model.about import About, ModelFile, check_units, checked_about
from relfw.model.defined import check_steps, with_steps
from relfw.model.labels import listed, plain
from relfw.model.outputs import SAY_HOW_THEY_COMBINE
from relfw.model.parts import provider_of
from relfw.model.provider import Derivative, ModelSpec, Provider
from relfw.model.solver import Solver
from relfw.model.system import LONE, System, names_nothing, read_system
from relfw.support.errors import InputError, located
from relfw.support.options import Number, checked

LimitState = Callable[..., Any] | str | Provider | Solver | Mapping[str, Callable[..., Any] | str]


class Problem:
    """Uncertain inputs, and a limit state g that is at most zero where the system fails.

    Args:
        inputs: a dict of name to distribution; a list of them, named x1, x2, ...; a frozen SciPy
            `multivariate_normal` or `multivariate_t`; or a `Joint`.
        limit_state: a function whose arguments are input names (each gets a column) or whose
            first argument gets the (n, d) array; a formula; or a provider. Returns (n,), or
            with `system` an (n, m) table of margins.
        define: named steps that the formulas may use, such as {"s": "a + b"}.
        gradient: called like the limit state; returns (n, d) in the inputs' own units, or
            (n, m, d) for a table.
        parameters: deterministic design values, passed to these functions by keyword.
        parameter_gradient: called the same way; returns (n, p) in the order of `parameters`.
        vectorized: if false, the functions get one point at a time.
        failure_states: the model returns labels, and these count as failure. Without it, a
            boolean result is refused.
        system: how named limit states combine, such as "series(a, parallel(b, c))". They come
            as a dict of formulas and functions, or from one function that returns a dict. For the
            columns of a table, it is "series", "parallel" or "at_least(k)".
        version: change it to tell a cache that the model changed in a way it cannot see.
        title: the report's heading.
        description: a paragraph or two under that heading.
        units: the unit of any input, parameter, output or limit state, such as {"R": "MPa"}.
            They are labels; nothing is converted.
        target_beta: the least reliability index that is acceptable. The result gets a verdict.
        target_pf: the same target, as the largest acceptable probability.
    """

    # On the class unless given, so that a model that holds its Problem keeps its fingerprint.
    about = About()
    files: Sequence[ModelFile] = ()

    def __init__(
        self,
        inputs: object,
        limit_state: LimitState,
        *,
        define: Mapping[str, str | float | Sequence[float]] | None = None,
        gradient: Derivative | None = None,
        parameters: Mapping[str, float] | None = None,
        parameter_gradient: Derivative | None = None,
        vectorized: bool = True,
        failure_states: Iterable[Hashable] | Hashable | None = None,
        system: str | None = None,
        version: str | None = None,
        title: str | None = None,
        description: str | None = None,
        units: Mapping[str, str] | None = None,
        target_beta: float | None = None,
        target_pf: float | None = None,
    ) -> None:
        self.version: str | None = checked("version", version, str | None)
        with located("define"):
            steps = Definitions(define, inputs if isinstance(inputs, Mapping) else ())
        self.inputs = as_joint(with_steps_in_laws(inputs, steps) if steps else inputs)
        self.parameters = checked_parameters(parameters, self.inputs.layout.columns)
        self.failure_states = checked_states(failure_states)
        if steps:
            with located("define"):
                check_steps(steps, self.inputs, self.parameters, limit_state)
            limit_state = with_steps(limit_state, steps)
            if not (steps.is_used or isinstance(limit_state, str)):
                raise InputError(
                    "define names steps for formulas, and no formula here uses one. A function or "
                    "provider does not get them; work them out inside it."
                )
        self.provider = self.provider_for(limit_state, gradient, parameter_gradient, vectorized)
        self.system = _system(system, self.provider)
        failing = self.failure_states and listed(map(plain, self.failure_states))
        self.description = {"Limit state": model_text(limit_state), "Fails where": "g ≤ 0"}
        """The rows of the report's table on the model."""
        self.description |= {"Fails where": f"the label is {failing}"} if failing else {}
        self.description |= {"System": system} if system else {}
        self.description |= {"Version": self.version} if self.version else {}
        if isinstance(self.provider, Solver) and self.failure_states is None:
            for name in self.provider.text_outputs.intersection(self.provider.needed_outputs):
                raise InputError(
                    f"The output {name} is text; list the texts that mean failure in "
                    "failure_states."
                )
        if self.provider.boolean and self.failure_states is None:
            raise InputError(
                "limit_state gives booleans, and true would read as safe; write R - S in place of "
                "R > S, or set failure_states to the value that means failure."
            )
        if (about := checked_about(title, description, units, target_pf, target_beta)) != About():
            check_units(about, self._names_with_units())
            self.about = about

    def _names_with_units(self) -> set[str]:
        names = {*self.inputs.layout.columns, *self.names, *self.parameters, "g"}
        names |= set(self.system.names if self.system else ())
        return names | set(self.provider.outputs if isinstance(self.provider, Solver) else ())

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs' labels, in the order of the columns of every point."""
        return self.inputs.layout.labels

    @property
    def rule(self) -> str:
        """`system` as it was written; empty if there is none."""
        # Not an attribute, which would change the fingerprint of a model that holds its Problem.
        return self.description.get("System", "")

    def provider_for(
        self,
        limit_state: LimitState,
        gradient: Derivative | None = None,
        parameter_gradient: Derivative | None = None,
        vectorized: bool = True,
    ) -> Provider | Solver:
        """The provider that runs a limit state over this problem's inputs and parameters."""
        if not isinstance(limit_state, Provider | Solver):
            layout, parameters = self.inputs.layout, self.parameters
            return provider_of(
                ModelSpec(limit_state, layout, parameters, gradient, parameter_gradient, vectorized)
            )
        for name, given in {"gradient": gradient, "parameter_gradient": parameter_gradient}.items():
            if given is not None:
                raise InputError(f"A formula or provider has its own derivatives; drop {name}.")
        return limit_state


def model_text(limit_state: object) -> str:
    if isinstance(limit_state, Solver):
        return model_text(limit_state.spec.limit_state)
    if isinstance(limit_state, Mapping):
        return "\n".join(f"{name}: {model_text(part)}" for name, part in limit_state.items())
    if isinstance(limit_state, str):
        return limit_state
    return f"Python: {getattr(limit_state, '__qualname__', type(limit_state).__qualname__)}"


def _system(rule: object, provider: Provider | Solver) -> System | None:
    names, formulas = provider.components, provider.as_formulas()
    widths = [formula.width if formula else 0 for formula in formulas]
    if rule is None:
        if names:
            raise InputError(
                'There are named limit states, so say how they combine: system = "series" fails '
                'when any does, "parallel" when all do, and "at_least(2)" when two do.'
            )
        if any(width > 1 for width in widths) or (widths == [0] and _gives_vectors(provider)):
            raise InputError(
                f"The limit state has the wrong shape: it gives {widths[0] or 'several'} values a "
                f"point instead of one; {SAY_HOW_THEY_COMBINE}, or reduce them with min, max "
                "or sum."
            )
        return None
    if names == () and widths in ([], [1]):
        raise InputError(
            "system needs several limit states by name, or a vector; not one formula of one value."
        )
    text = checked("system", rule, str)
    with located("system"):
        names = (LONE,) if names == () or (names is None and names_nothing(text)) else names
        # A vector stands as one member here. The margins of an analysis have them all.
        return read_system(text, names, [int(width == 1) for width in widths] or [0])


def _gives_vectors(provider: Provider | Solver) -> bool:
    """Whether it is sure, before any run, that what has no known width is a vector."""
    return isinstance(provider, Solver) and None not in map(
        provider.is_vector, provider.needed_outputs
    )


def checked_parameters(parameters: object, input_names: Iterable[str]) -> dict[str, float]:
    given = checked("parameters", {} if parameters is None else parameters, Mapping[str, Any])
    for name in input_names:
        if name in given:
            raise InputError(f"{name!r} is both an input and a parameter; rename one of them.")
    for name, value in given.items():
        checked(f"The parameter {name!r}", value, Number)
    # Whole numbers stay whole, since a model may count with them.
    return {name: v if isinstance(v, int) else float(v) for name, v in given.items()}


def checked_states(states: Iterable[Hashable] | Hashable | None) -> frozenset[Hashable] | None:
    if states is None:
        return None
    labels: list[Any] = [states]
    if isinstance(states, Iterable) and not isinstance(states, str | bytes):
        labels = list(states)
    if not labels or not all(isinstance(label, Hashable) for label in labels):
        raise InputError("failure_states must list the labels that count as failure.")
    return frozenset(labels)

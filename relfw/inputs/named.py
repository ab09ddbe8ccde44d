"""Laws and copulas by name, and from other libraries' objects."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

from relfw.formula.definitions import Definitions
from relfw.inputs.conditional import BOUNDS, Conditional
from relfw.inputs.dependence import Dependence
from relfw.inputs.discrete import Constant
from relfw.inputs.field import Field
from relfw.inputs.law import Form, Law, Marginal, Vector, check_input_count
from relfw.inputs.repetition import repeated
from relfw.inputs.truncation import truncated
from relfw.inputs.varying import is_varying
from relfw.registry.plugins import create, registry
from relfw.support.errors import InputError, located
from relfw.support.options import Count, Number, checked, keywords, takes_number


def distribution(
    name: Any,
    /,
    *,
    size: int | None = None,
    truncate: Any = None,
    maximum_of: Any = None,
    minimum_of: Any = None,
    **parameters: object,
) -> Law | Vector:
    """A distribution by name, such as `distribution("lognormal", mean=200, cov=0.1)`, or SciPy's.

    A parameter may be a formula, or a function with named arguments, over other inputs.

    Args:
        size: makes a vector of that many inputs with this distribution.
        truncate: a lower and an upper bound. The parameters are those before the cut.
        maximum_of: gives the largest of so many independent repetitions of the distribution.
        minimum_of: gives the smallest.
    """
    counts = {"maximum_of": maximum_of, "minimum_of": minimum_of}
    counts = {key: count for key, count in counts.items() if count is not None}
    law: Any = _whole(name, parameters)
    if truncate is not None and hasattr(law, "truncated"):
        law, truncate = law.truncated(truncate), None
    if size is None and truncate is None and not counts:
        return law  # type: ignore[no-any-return]
    if not isinstance(law, Marginal):
        raise InputError(
            "This distribution is a vector already; leave out size, truncate, maximum_of and "
            "minimum_of."
        )
    is_pair = isinstance(truncate, list | tuple) and len(truncate) == 2
    cuts = counts | (dict(zip(BOUNDS, truncate, strict=True)) if is_pair else {})
    varying = [key for key, value in cuts.items() if is_varying(value)]
    if isinstance(law, Conditional) or varying:
        if truncate is not None and not is_pair:
            raise InputError("truncate takes a lower and an upper bound, such as [0, inf].")
        law = law if isinstance(law, Conditional) else Conditional(law, {}, [])
        if cuts.keys() & law.arguments.keys():
            raise InputError("The distribution has that option already; give it once.")
        law = replace(law, arguments={**law.arguments, **cuts}, varying=[*law.varying, *varying])
    else:
        law = law if truncate is None else truncated(law, truncate)
        law = repeated(law, maximum_of, minimum_of) if counts else law
    if size is None:
        return law  # type: ignore[no-any-return]
    size = checked("size", size, Count)
    with located("size"):
        check_input_count(size)
    return Vector(law, size)


def _whole(name: Any, parameters: Mapping[str, object]) -> Law | Vector:
    if not (isinstance(name, str) or parameters):
        return as_law(name)
    try:
        law: Law = create("distribution", name, **parameters)
    except InputError:
        factory = registry().find("distribution", name).factory
        varying = [k for k, v in parameters.items() if is_varying(v) and takes_number(factory, k)]
        if not varying:
            raise
        return Conditional(name, parameters, varying)
    return law.known_as(Form(name, parameters)) if isinstance(law, Marginal) else law


def law_of(given: object) -> Law | Vector:
    """A distribution within another's parameters. It may be a table, as a study writes one."""
    if isinstance(given, str):
        raise InputError(
            f"{given!r} is text; give a number, or a distribution with its parameters, such as "
            '{ distribution = "normal", mean = 10, std = 1 }.'
        )
    if not isinstance(given, dict):
        return as_law(given)
    table = keywords(given)
    if "distribution" not in table:
        raise InputError('The table needs a line distribution = "...".')
    return distribution(table.pop("distribution"), **table)


def with_steps_in_laws(laws: object, steps: Definitions) -> Any:
    """The same inputs, whose formulas may use these named steps."""
    if isinstance(laws, Mapping):
        return {name: with_steps_in_laws(law, steps) for name, law in laws.items()}
    if isinstance(laws, Vector | Field):
        return replace(laws, marginal=with_steps_in_laws(laws.marginal, steps))
    return replace(laws, steps=steps) if isinstance(laws, Conditional) else laws


def copula(name: str, /, *, inputs: Sequence[str] | None = None, **options: object) -> Dependence:
    """A copula by name, such as `copula("gaussian", kind="pearson", correlation=0.3)`.

    Args:
        inputs: the names of those that it joins, in the order of its matrix. By default, those
            that its options name, or else all that are not constants.
    """
    names = checked("inputs", [inputs] if isinstance(inputs, str) else inputs, list[str] | None)
    return Dependence(create("copula", name, **options), names)


def as_law(candidate: object) -> Law | Vector:
    if isinstance(candidate, Law | Vector):
        return candidate
    if isinstance(candidate, Real):
        return Constant(checked("A constant", candidate, Number))
    answer, faults = registry().ask("relfw_adapt_distribution", law=candidate)
    law: Law | None = answer
    if law is None:
        raise InputError(
            f"A {type(candidate).__name__} object is not a distribution that relfw takes; give a "
            "frozen one such as scipy.stats.norm(6, 1), relfw.distribution(...), or a number."
            + "".join(f" {fault}" for fault in faults)
        )
    return law

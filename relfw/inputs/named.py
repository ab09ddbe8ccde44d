"""Laws and copulas by name, and from other libraries' objects."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

from relfw.inputs.dependence import Dependence
from relfw.inputs.discrete import Constant
from relfw.inputs.law import Form, Law, Marginal, Vector, check_input_count
from relfw.inputs.truncation import truncated
from relfw.registry.plugins import create, registry
from relfw.support.errors import InputError, located
from relfw.support.options import Count, Number, checked


def distribution(
    name: Any,
    /,
    *,
    size: int | None = None,
    truncate: Sequence[float | None] | None = None,
    **parameters: object,
) -> Law | Vector:
    """A law by name, such as `distribution("lognormal", mean=200, cov=0.1)`, or a SciPy object.

    Args:
        size: makes a vector of that many inputs with this law.
        truncate: a lower and an upper bound. The parameters are those of the law before the cut.
    """
    named = isinstance(name, str) or bool(parameters)
    law = create("distribution", name, **parameters) if named else as_law(name)
    if named and isinstance(law, Marginal):
        law.known_as(Form(name, parameters))
    if size is None and truncate is None:
        return law
    if not isinstance(law, Marginal):
        raise InputError("This law is a vector already; leave out size and truncate.")
    if truncate is not None:
        law = truncated(law, truncate)
    if size is None:
        return law
    size = checked("size", size, Count)
    with located("size"):
        check_input_count(size)
    return Vector(law, size)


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
            f"A {type(candidate).__name__} object is not a law that relfw takes; give a frozen one "
            "such as scipy.stats.norm(6, 1), relfw.distribution(...), or a number."
            + "".join(f" {fault}" for fault in faults)
        )
    return law

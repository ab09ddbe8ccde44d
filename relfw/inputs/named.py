"""Laws by name, and from other libraries' objects."""

from relfw.errors import InputError
from relfw.inputs.law import MAX_INPUTS, Law, Marginal, Vector
from relfw.options import Count, checked
from relfw.registry import create, registry


def distribution(name: str, /, *, size: int | None = None, **parameters: object) -> Law | Vector:
    """A law by name, such as `distribution("lognormal", mean=200, cov=0.1)`.

    With `size`, a vector of that many independent inputs.
    """
    law: Law = create("distribution", name, **parameters)
    if size is None:
        return law
    if not isinstance(law, Marginal):
        raise InputError(f"The law {name!r} is a vector already; leave out size.")
    size = checked("size", size, Count)
    if size > MAX_INPUTS:
        raise InputError(f"size is {size:,}; the limit is {MAX_INPUTS:,} inputs.")
    return Vector(law, size)


def as_law(candidate: object) -> Law | Vector:
    if isinstance(candidate, Law | Vector):
        return candidate
    law: Law | None = registry().manager.hook.relfw_adapt_distribution(law=candidate)
    if law is None:
        raise InputError(
            f"A {type(candidate).__name__} object is not a law that relfw takes; give a frozen one "
            "such as scipy.stats.norm(6, 1), or relfw.distribution(...). Fixed values go in "
            "parameters."
        )
    return law

"""The variables of a model that takes them in a fixed order."""

from collections.abc import Mapping, Sequence

from relfw.plugin import Formula, InputError, ModelSpec, Values, located, unknown


def ordered_variables(
    spec: ModelSpec, outputs: Sequence[str], given: Sequence[str] | None
) -> list[str]:
    """By default the inputs as written, and then the parameters that no limit state uses."""
    known = [*spec.layout.columns, *spec.parameters]
    for names, kind in ((outputs, "outputs"), (known if given is None else given, "variables")):
        if not names or len(set(names)) < len(names):
            raise InputError(f"{kind} should list each name once, and at least one.")
    if given is not None:
        for name in set(given) - set(known):
            raise unknown("input", name, known, "variables")
        return list(given)
    states = spec.limit_state
    widths = spec.layout.widths | dict.fromkeys(spec.parameters, 1) | dict.fromkeys(outputs, 0)
    with located("limit_state"):
        texts = states.values() if isinstance(states, Mapping) else [states]
        used = {name for text in texts for name in Formula(str(text), widths, True).names}
    return [*spec.layout.columns, *(name for name in spec.parameters if name not in used)]


def labels_of(spec: ModelSpec, names: Sequence[str]) -> list[str]:
    """A vector has one for each component."""
    inputs = spec.layout.columns
    return [own for n in names for own in (spec.layout.only([n]).labels if n in inputs else [n])]


def flattened(values: Values, names: Sequence[str]) -> list[float]:
    parts = (values[name] for name in names)
    return [number for part in parts for number in (part if isinstance(part, list) else [part])]

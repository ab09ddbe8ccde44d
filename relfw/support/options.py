"""Checks users' options against a factory's signature and annotations."""

import inspect
import reprlib
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, TypeAdapter, ValidationError

from relfw.support.errors import InputError, unknown

T = TypeVar("T")


def _refuse_boolean(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        raise ValueError("input should be a number")
    return value


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_refuse_boolean)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_refuse_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_refuse_boolean)]
Retries = Annotated[int, Field(ge=0, le=100), BeforeValidator(_refuse_boolean)]
Seed = Annotated[int, Field(ge=0), BeforeValidator(_refuse_boolean)]


@cache
def _adapter(annotation: Any) -> TypeAdapter[Any]:
    # The type goes inside a tuple, since pydantic takes no config for a bare dataclass.
    return TypeAdapter(tuple[annotation], config=ConfigDict(arbitrary_types_allowed=True))


@cache
def _words(annotation: Any) -> dict[str, str]:
    """The literal texts that an annotation allows, by their lower case."""
    if get_origin(annotation) is Literal:
        return {word.lower(): word for word in get_args(annotation) if isinstance(word, str)}
    parts = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else ()
    return {key: word for part in parts for key, word in _words(part).items()}


def checked(name: str, value: object, annotation: Any) -> Any:
    """`value` converted to `annotation`, or an InputError that names the option."""
    if isinstance(value, str):
        value = _words(annotation).get(value.strip().lower(), value)
    try:
        return _adapter(annotation).validate_python((value,))[0]
    except ValidationError as error:
        reason = error.errors()[0]["msg"].removeprefix("Value error, ")
        reason = (reason[0].lower() + reason[1:]).replace("input should", "it should")
        raise InputError(f"{name} cannot be {reprlib.repr(value)}; {reason}.") from None


@cache
def _parameters(factory: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        signature = inspect.signature(factory, eval_str=True)
    except NameError:  # an annotation imported for type checkers only
        signature = inspect.signature(factory)
    return list(signature.parameters.values())


def option_names(factory: Callable[..., Any]) -> list[str]:
    return [parameter.name for parameter in _parameters(factory)]


def takes_number(factory: Callable[..., Any], name: str) -> bool:
    """Whether this option is annotated as a number. One that the factory does not list may be."""

    def is_number(annotation: Any) -> bool:
        if get_origin(annotation) in (Annotated, Union, UnionType):
            return any(map(is_number, get_args(annotation)))
        return annotation is float

    own = next((each for each in _parameters(factory) if each.name == name), None)
    if own is None:
        return any(each.kind is each.VAR_KEYWORD for each in _parameters(factory))
    return is_number(own.annotation)


def call_with_options(
    factory: Callable[..., T],
    arguments: Sequence[object],
    options: Mapping[str, object],
    owner: str,
) -> T:
    """Call `factory(*arguments, **options)`, refusing unknown, missing and ill-typed options."""
    rest = _parameters(factory)[len(arguments) :]
    named = {p.name: p for p in rest if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
    values = dict(options)
    for name, value in options.items():
        if name not in named:
            if not takes_any:
                raise unknown("option", name, named, owner)
        elif not isinstance(kind := named[name].annotation, str) and kind is not named[name].empty:
            values[name] = checked(name, value, kind)
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in options:
            raise InputError(f"{owner[0].upper()}{owner[1:]} needs a value for {name!r}.")
    return factory(*arguments, **values)


def as_table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"This must be a table of keys and values, not {type(value).__name__}.")
    return value


def keywords(value: object, allowed: Collection[str] | None = None) -> dict[str, Any]:
    """A table whose keys are our words, not the user's names, so that their case is free."""
    table: dict[str, Any] = {}
    for key, item in as_table(value).items():
        word = key.lower().replace("-", "_")
        if allowed is not None and word not in allowed:
            raise unknown("key", key, allowed)
        if word in table:
            raise InputError(f"The key {word!r} is given twice; keep one.")
        table[word] = item
    return table


def from_table(factory: Callable[..., T], table: object, owner: str) -> T:
    """Build an object from a table inside a plugin's options, checking it as options are."""
    return call_with_options(factory, (), keywords(table), owner)

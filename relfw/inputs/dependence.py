"""Attaches copulas to the inputs that they join."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from relfw.inputs.blocks import Block, Blocks
from relfw.inputs.conditional import Conditional
from relfw.inputs.field import Field
from relfw.inputs.law import Copula, Law, Marginal
from relfw.inputs.layout import Layout, Part
from relfw.support.arrays import Integers
from relfw.support.errors import InputError, located, unknown
from relfw.support.threads import one_blas_thread


@dataclass(frozen=True)
class Dependence:
    """A copula, and the inputs that it joins if the user listed them."""

    copula: Copula
    inputs: Sequence[str] | None


def couplings(
    given: Any, parts: Sequence[Part], layout: Layout, coordinates: Integers
) -> list[Part]:
    """The law of the normal scores of each group of dependent inputs."""
    groups = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(group, Dependence) for group in groups):
        raise InputError(
            "copula takes relfw.copula(...), such as "
            'relfw.copula("gaussian", kind="pearson", correlation=matrix).'
        )
    free = {column: part.law for part in parts for column in part.columns} if groups else {}
    found, laws = [], dict(free)
    for number, group in enumerate(groups, 1):
        with located(f"Copula {number}" if len(groups) > 1 else "The copula"):
            if group.inputs is not None:
                columns = _columns(group.inputs, layout)
            elif group.copula.names is not None:
                columns = sorted(_columns(group.copula.names, layout))
            else:
                columns = [k for k, law in laws.items() if _is_joined(law, coordinates[k])]
            members = _take(free, columns, layout, coordinates)
            with one_blas_thread():
                found.append(Part(group.copula.scores(members), columns))
    return found


def score_blocks(coupled: Sequence[Part], coordinates: Integers, scores: int) -> Blocks:
    """Each input keeps its coordinate; those that a copula needs besides come last."""
    blocks, end = [], scores
    for part in coupled:
        own = coordinates[list(part.columns)]
        start, end = end, end + part.law.dimension - len(own)
        blocks.append(Block(part.law, own, np.append(own, np.arange(start, end))))
    free = np.setdiff1d(np.arange(scores), np.concatenate([block.columns for block in blocks]))
    return Blocks([*blocks, Block(None, free, free)] if len(free) else blocks, scores, {})


def _is_joined(law: Law, coordinate: int) -> bool:
    return coordinate >= 0 and not isinstance(law, Field)


def _columns(names: Sequence[str], layout: Layout) -> list[int]:
    places = {label: column for column, label in enumerate(layout.labels)}
    columns: dict[int, None] = {}
    for name in names:
        where = layout.columns.get(name, places.get(name))
        if where is None:
            raise unknown("input", name, layout.labels if "[" in name else layout.columns)
        own = range(where.start, where.stop) if isinstance(where, slice) else [where]
        if any(column in columns for column in own):
            raise InputError(f"{name!r} is listed twice; list each input once.")
        columns |= dict.fromkeys(own)
    return list(columns)


def _take(
    free: dict[int, Law], columns: Sequence[int], layout: Layout, coordinates: Integers
) -> Mapping[str, Marginal]:
    members = {}
    for column in columns:
        label, law = layout.labels[column], free.pop(column, None)
        if law is None:
            raise InputError(f"{label!r} has a copula already; list the inputs of each copula.")
        if not isinstance(law, Marginal) or coordinates[column] < 0:
            what = (
                "a constant" if isinstance(law, Marginal) else "part of a multivariate distribution"
            )
            raise InputError(f"{label!r} is {what}; leave it out of the copula's inputs.")
        if isinstance(law, Conditional):
            raise InputError(
                f"{label!r} has a conditional distribution, which is all its dependence; list the "
                "other inputs in the copula's inputs."
            )
        members[label] = law
    if len(members) < 2:
        raise InputError("It joins fewer than two inputs; list more of them, or remove it.")
    return members

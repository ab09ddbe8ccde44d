"""The limit states as formulas over a solver's outputs, whose lengths may vary between runs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from relfw.inputs.layout import Layout
from relfw.model.formulas import BoundFormulas
from relfw.model.parts import provider_of
from relfw.model.problem import Problem
from relfw.model.provider import Provider
from relfw.model.solver import Solver
from relfw.model.widths import Widths, split
from relfw.support.arrays import Floats, Integers
from relfw.support.errors import located

_LENGTHS_KEPT = 256


class OutputFormulas:
    def __init__(self, solver: Solver, problem: Problem) -> None:
        self._solver, self._problem = solver, problem
        self._needed = [solver.outputs.index(name) for name in solver.needed_outputs]
        self._built = lru_cache(_LENGTHS_KEPT)(self._build)

    def groups(
        self, x: Floats, outputs: Floats, widths: Widths
    ) -> Iterator[tuple[Integers, Provider, BoundFormulas]]:
        """The rows whose outputs have the same lengths, and the limit states over them.

        A row is left out unless the outputs that are needed are numbers, since a formula such as
        min could hide that.
        """
        every = split(outputs, widths)
        parts = [every[k] for k in self._needed]
        finite = [np.isfinite(part) for part in parts]
        lengths = np.column_stack([flags.sum(axis=1) for flags in finite])
        # Only the end of a vector may be missing.
        first_gaps = np.column_stack([flags.argmin(axis=1) for flags in finite])
        is_whole = (lengths == first_gaps) | (lengths == [part.shape[1] for part in parts])
        sound = np.flatnonzero((is_whole & (lengths > 0)).all(axis=1))
        found, firsts, kinds = np.unique(
            lengths[sound], return_index=True, return_inverse=True, axis=0
        )
        for kind in np.argsort(firsts):
            rows, own = sound[kinds.ravel() == kind], tuple(found[kind].tolist())
            points = np.hstack([x[rows], *(p[rows, :n] for p, n in zip(parts, own, strict=True))])
            provider, layout = self._built(own)
            parameters = self._problem.parameters
            yield rows, provider, BoundFormulas(provider.as_formulas(), layout, points, parameters)

    def _build(self, lengths: Widths) -> tuple[Provider, Layout]:
        columns, start = dict(self._problem.inputs.layout.columns), self._problem.inputs.size
        pairs = list(zip(self._solver.needed_outputs, lengths, strict=True))
        for name, length in pairs:
            columns[name] = slice(start, start + length)
            start += length
        layout = Layout(columns)
        with located("With " + ", ".join(f"{n:,} of {name} from the solver" for name, n in pairs)):
            spec = replace(self._solver.spec, layout=layout, gradient_reader=None)
            return provider_of(spec), layout

"""The joint distribution of all the inputs."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from relfw.inputs.blocks import Block, Blocks, Chain, Family
from relfw.inputs.conditional import Conditional
from relfw.inputs.conditioning import Conditioned, Stage
from relfw.inputs.dependence import Dependence, couplings, score_blocks
from relfw.inputs.discrete import Constant, Discrete
from relfw.inputs.field import Field
from relfw.inputs.law import Law, Marginal, Space, Transform, Vector, check_input_count
from relfw.inputs.layout import Layout, Part
from relfw.inputs.named import as_law
from relfw.inputs.radial import NormalRadius
from relfw.support.arrays import Floats, Integers
from relfw.support.errors import InputError, located

_MOST_CAVEATS = 5


class Joint(Law):
    """The inputs together: a dict of name to distribution, or a list, named x1, x2, ...

    They are independent, but for those joined by `copula`: a `relfw.copula(...)`, or a list of
    them over separate groups of inputs.
    """

    def __init__(
        self,
        marginals: object,
        copula: Dependence | Sequence[Dependence] | None = None,
    ) -> None:
        self.parts, self.layout = _parts(marginals)
        self._size = len(self.layout.labels)
        blocks, constants, self.coordinates = _arranged(self.parts, self._size)
        if not blocks:
            raise InputError("Every input is a constant; give at least one of them a spread.")
        self.constant_columns = list(constants)
        self._marginals = Blocks(blocks, self._size, constants)
        self._dimension = sum(len(block.coordinates) for block in blocks)
        self.couplings = couplings(copula, self.parts, self.layout, self.coordinates)
        self._copulas = None
        if self.couplings:
            self._copulas = score_blocks(self.couplings, self.coordinates, self._dimension)
            self._dimension += sum(part.law.dimension - part.law.size for part in self.couplings)
        self.chain = self._chained()
        self.discrete_names = [
            self.layout.title(part.columns)
            for part in self.parts
            if part.law.discrete and part.columns[0] not in constants
        ]
        self.discrete_names += [
            stage.title for stage in self.stages if stage.law.at_point(stage.at_medians()).discrete
        ]
        self.discrete = bool(self.discrete_names)

    def _chained(self) -> Chain | Conditioned:
        chain = Chain(self._copulas, self._marginals)
        marginals = [(getattr(part.law, "marginal", part.law), part.columns) for part in self.parts]
        laws = [(law, columns) for law, columns in marginals if isinstance(law, Conditional)]
        if not laws:
            return chain
        conditioned = Conditioned(chain, laws, self.layout)
        conditioned.check(self._dimension)
        return conditioned

    def with_law(self, columns: range, law: Law) -> "Joint":
        """The same coordinates and copulas, with another law for some columns of one part."""
        changed, parts = copy.copy(self), []
        for part in self.parts:
            start, stop = part.columns[0], part.columns[-1] + 1
            pieces = [part]
            if start <= columns.start < stop:
                sides = range(start, columns.start), range(columns.stop, stop)
                pieces = [Part(part.law, sides[0]), Part(law, columns), Part(part.law, sides[1])]
            parts += [piece for piece in pieces if piece.columns]
        blocks, constants, _ = _arranged(parts, self._size)
        changed.parts, changed._marginals = parts, Blocks(blocks, self._size, constants)
        changed.chain = changed._chained()
        return changed

    @property
    def stages(self) -> Sequence[Stage]:
        """The conditional distributions, each after those that it uses."""
        return self.chain.stages if isinstance(self.chain, Conditioned) else ()

    @property
    def fields(self) -> list[tuple[str, Field, slice]]:
        """The name, distribution and columns of each random field."""
        found = []
        for part in self.parts:
            if isinstance(part.law, Field):
                first = part.columns[0]
                name = self.layout.labels[first].removesuffix("[0]")
                found.append((name, part.law, slice(first, first + part.law.size)))
        return found

    @property
    def named_coordinates(self) -> Integers:
        """`coordinates`, with −1 in a field too, where each coordinate moves every point."""
        places = self.coordinates.copy()
        for _, _, columns in self.fields:
            places[columns] = -1
        return places

    @property
    def size(self) -> int:
        return self._size

    @property
    def dimension(self) -> int:
        return self._dimension

    @property
    def independent(self) -> bool:
        """Whether each input depends on its own coordinate alone."""
        is_joined = self.couplings or self.stages
        return not is_joined and all(isinstance(part.law, Marginal) for part in self.parts)

    def to_inputs(self, u: Floats) -> Floats:
        return self.chain.to_inputs(u)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return self.chain.pull_back(u, gradient)

    def by_input(
        self, u: Floats, at: Floats, transform: Transform | None = None
    ) -> tuple[Floats, Floats]:
        """Points or directions with a coordinate for each input, and the spread of each.

        Dependent inputs get those of the vector γ (Der Kiureghian 2005) at the point `at`, whatever
        their order. A conditional input gets its own score, and a field's first columns get its
        coordinates.
        """
        spreads = (self.coordinates >= 0).astype(float)
        y, columns = u[:, self.coordinates] * spreads, np.flatnonzero(self.named_coordinates >= 0)
        if self.independent or self.discrete or not len(columns):
            return y, spreads
        rows = np.zeros((len(columns), self.size))
        rows[np.arange(len(columns)), columns] = 1
        transform = self.chain.chain if isinstance(self.chain, Conditioned) else transform or self
        jacobian = transform.pull_back(np.tile(at, (len(rows), 1)), rows)
        jacobian = np.nan_to_num(jacobian)
        lengths = linalg.norm(jacobian, axis=1, keepdims=True)
        inverse = linalg.pinv(jacobian / np.where(lengths > 0, lengths, 1.0))
        y[:, columns] = u @ inverse
        spreads[columns] = linalg.norm(inverse, axis=0) * (lengths[:, 0] > 0)
        return y, spreads

    def elliptical_space(self) -> Space | None:
        if self._copulas is None:
            space = self._marginals.elliptical_space()
            return space and replace(space, transform=Chain(None, space.transform))
        space = self._copulas.elliptical_space()
        return space and replace(space, transform=Chain(space.transform, self._marginals))

    def components(self) -> Sequence[Marginal] | None:
        found: list[Marginal] = []
        for part in self.parts:
            own = part.law.components()
            if own is None:
                return None
            found += [*own] * (len(part.columns) // len(own))
        return found

    def space(self, *, elliptical: bool = False) -> Space:
        """The standard normal space, or if asked and there is one, the distribution's own."""
        own = self.elliptical_space() if elliptical else None
        return own or Space(NormalRadius(self.dimension), self)

    def titled_laws(self) -> Iterator[tuple[str, Law]]:
        for part in self.parts:
            yield f"Input {self.layout.title(part.columns)}", part.law
        for part in self.couplings:
            yield f"The copula of {self.layout.title(part.columns)}", part.law

    def caveats(self, pf: float) -> list[str]:
        found = [
            f"{title}: {text}" for title, law in self.titled_laws() if (text := law.caveat(pf))
        ]
        found += self.chain.caveats(pf) if isinstance(self.chain, Conditioned) else []
        if len(found) > _MOST_CAVEATS:
            found[_MOST_CAVEATS:] = [
                f"{len(found) - _MOST_CAVEATS:,} more distributions have such warnings."
            ]
        return found

    def caveat(self, pf: float) -> str | None:
        return " ".join(self.caveats(pf)) or None


def _parts(marginals: object) -> tuple[list[Part], Layout]:
    if not isinstance(marginals, Mapping | list | tuple):
        marginals = [marginals]
    named = isinstance(marginals, Mapping)
    items = marginals.items() if isinstance(marginals, Mapping) else enumerate(marginals, 1)
    parts, size = [], 0
    columns: dict[str, int | slice] = {}
    for key, candidate in items:
        if named and not isinstance(key, str):
            raise InputError(f"Input names must be text, not {key!r}.")
        with located(f"Input {key!r}"):
            law = as_law(candidate)
        start, size = size, size + law.size
        check_input_count(size)
        parts.append(Part(law.marginal if isinstance(law, Vector) else law, range(start, size)))
        if named:
            columns[str(key)] = start if isinstance(law, Marginal) else slice(start, size)
    if not parts:
        raise InputError("There are no inputs; give at least one distribution.")
    return parts, Layout(columns if named else {f"x{i + 1}": i for i in range(size)})


def _arranged(parts: Sequence[Part], size: int) -> tuple[list[Block], dict[int, float], Integers]:
    """The blocks, the constants, and the coordinate that goes with each input, or −1.

    Marginals are stacked by family, so that a thousand inputs cost a few array operations.
    """
    blocks, constants, places = [], {}, np.full(size, -1, dtype=np.intp)
    families: dict[Hashable, tuple[list[Marginal], list[int]]] = {}
    start = 0
    for part in parts:
        law, count = _unconditional(part.law), len(part.columns)
        if isinstance(law, Constant) or (isinstance(law, Discrete) and len(law.values) == 1):
            constants.update(dict.fromkeys(part.columns, law.moments()[0]))
            continue
        own = np.arange(start, start + (count if isinstance(law, Marginal) else law.dimension))
        places[part.columns[0] : part.columns[0] + min(count, len(own))] = own[:count]
        start += len(own)
        if isinstance(law, Marginal):
            members, columns = families.setdefault((type(law), law.family), ([], []))
            members += [law] * count
            columns += part.columns
        else:
            blocks.append(Block(law, np.array(part.columns), own))
    for members, columns in families.values():
        blocks.append(Block(Family(members), np.array(columns), places[columns]))
    return blocks, constants, places


class _Score(Marginal):
    thread_safe = True

    def to_inputs(self, u: Floats) -> Floats:
        return u.copy()

    def slope(self, u: Floats) -> Floats:
        return np.ones(u.shape)


def _unconditional(law: Law) -> Law:
    """A conditional distribution first gets normal scores."""
    if isinstance(law, Field) and isinstance(law.marginal, Conditional):
        return replace(law, marginal=_Score())
    return _Score() if isinstance(law, Conditional) else law


def as_joint(inputs: object) -> Joint:
    """Another library's joint distribution may come as a Joint, with its own names."""
    if not isinstance(inputs, Mapping | list | tuple):
        with located("Input 1"):
            inputs = as_law(inputs)
    return inputs if isinstance(inputs, Joint) else Joint(inputs)

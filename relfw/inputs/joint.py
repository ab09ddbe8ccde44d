"""The joint law of all the inputs."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from relfw.inputs.blocks import Block, Blocks, Chain, Family
from relfw.inputs.dependence import Dependence, couplings, score_blocks
from relfw.inputs.discrete import Constant, Discrete
from relfw.inputs.law import Law, Marginal, Space, Vector, check_input_count
from relfw.inputs.layout import Layout, Part
from relfw.inputs.named import as_law
from relfw.inputs.radial import NormalRadius
from relfw.support.arrays import Floats, Integers
from relfw.support.errors import InputError, located

_MOST_CAVEATS = 5


class Joint(Law):
    """Laws side by side: a dict of name to law, or a list, named x1, x2, ...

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
        self.chain = Chain(self._copulas, self._marginals)
        self.discrete_names = [
            self.layout.title(part.columns)
            for part in self.parts
            if part.law.discrete and part.columns[0] not in constants
        ]
        self.discrete = bool(self.discrete_names)

    @property
    def size(self) -> int:
        return self._size

    @property
    def dimension(self) -> int:
        return self._dimension

    @property
    def independent(self) -> bool:
        """Whether each input depends on its own coordinate alone."""
        return not self.couplings and all(isinstance(part.law, Marginal) for part in self.parts)

    def to_inputs(self, u: Floats) -> Floats:
        return self.chain.to_inputs(u)

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        return self.chain.pull_back(u, gradient)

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
        """The standard normal space, or if asked and there is one, the law's own."""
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
        if len(found) > _MOST_CAVEATS:
            found[_MOST_CAVEATS:] = [f"{len(found) - _MOST_CAVEATS:,} more laws have such doubts."]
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
        raise InputError("There are no inputs; give at least one law.")
    return parts, Layout(columns if named else {f"x{i + 1}": i for i in range(size)})


def _arranged(parts: Sequence[Part], size: int) -> tuple[list[Block], dict[int, float], Integers]:
    """The blocks, the constants, and the coordinate that goes with each input, or −1.

    Marginals are stacked by family, so that a thousand inputs cost a few array operations.
    """
    blocks, constants, places = [], {}, np.full(size, -1, dtype=np.intp)
    families: dict[Hashable, tuple[list[Marginal], list[int]]] = {}
    start = 0
    for part in parts:
        law, count = part.law, len(part.columns)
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


def as_joint(inputs: object) -> Joint:
    return inputs if isinstance(inputs, Joint) else Joint(inputs)

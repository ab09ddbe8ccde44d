"""Decides which columns of a table hold a problem's inputs, and which the model's answers."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from relfw.model.problem import Problem
from relfw.model.solver import Solver
from relfw.results.runs import Columns, Runs
from relfw.support.arrays import Floats
from relfw.support.errors import InputError
from relfw.support.spreadsheets.columns import folded
from relfw.support.spreadsheets.table import without_unit
from relfw.support.tables import abridged

_MOST_NAMED = 8
_MEMBER = re.compile(r"\[\d+\]$")
Places = dict[str, int]


@dataclass(frozen=True)
class Headings:
    """The place of each name among a table's columns."""

    inputs: Places
    g: Places
    margins: Places
    outputs: Places

    def runs(self, read: Callable[[Places], Floats]) -> Runs:
        inputs, g, margins, outputs = (
            Columns(tuple(places), read(places)) if places else Columns()
            for places in (self.inputs, self.g, self.margins, self.outputs)
        )
        return Runs(inputs, g.values[:, 0] if self.g else None, margins, outputs)


def match_headings(headings: Sequence[str], problem: Problem) -> Headings:
    """A solver's outputs come first, since today's g follows from them."""
    solver = problem.provider if isinstance(problem.provider, Solver) else None
    needed = solver.needed_outputs if solver else ()
    limit_states = problem.system.names if problem.system else ()
    free = _Free(headings, {*problem.names, *needed, *limit_states, "g"})
    inputs, outputs = free.take(problem.names), free.families(needed)
    require_inputs(problem, inputs, headings, outputs)
    if solver and _suffice(outputs, solver):
        return Headings(inputs, {}, {}, outputs)
    families = dict.fromkeys(map(family, limit_states))
    margins = free.families(families) if problem.system else {}
    margins = margins if {family(name) for name in margins} == set(families) else {}
    g = free.take(["g"]) or free.take(["limit_state"])
    if not g and not margins:
        choices = ["limit_state" if "g" in problem.names else "g"]
        choices += [f"the limit states ({abridged(limit_states, 4)})"] if limit_states else []
        choices += [f"the solver's outputs ({abridged(needed, 4)})"] if needed else []
        raise InputError(
            f"It has the inputs but no answers; it needs a column for {', or '.join(choices)}. "
            f"Its columns are {_listed(headings)}."
        )
    return Headings(inputs, g, margins, {})


def require_inputs(
    problem: Problem, found: Collection[str], headings: Sequence[str], outputs: Collection[str]
) -> None:
    """Outputs hold whatever the value of an input that only the formula uses."""
    skipped = {*found, *(problem.names[column] for column in problem.inputs.constant_columns)}
    missing = [name for name in problem.names if name not in skipped]
    if found and isinstance(solver := problem.provider, Solver) and _suffice(outputs, solver):
        used = solver.uses & set(problem.inputs.layout.columns)
        missing = [name for name in missing if not used or family(name) in used]
    if missing:
        raise InputError(
            f"It lacks the input{'s' * (len(missing) > 1)} {_listed(missing)}, and has "
            f"{_listed(headings)}. Inputs are matched by name; rename them, or give runs of this "
            "problem."
        )


def _suffice(outputs: Collection[str], solver: Solver) -> bool:
    return set(solver.needed_outputs) <= {*outputs, *map(family, outputs)}


def family(name: str) -> str:
    """The vector that a member such as `stress[3]` belongs to."""
    return _MEMBER.sub("", name)


class _Free:
    """Gives each column to one name: its own, or else one that is spelt nearly the same."""

    def __init__(self, headings: Sequence[str], names: set[str]) -> None:
        self._exact, self._near = defaultdict(list), defaultdict(list)
        self._members: dict[str, set[int]] = defaultdict(set)
        self._taken: set[int] = set()
        folded_names = set(map(folded, names))
        for place, heading in enumerate(headings):
            is_bare = heading in names or folded(heading) in folded_names
            name = heading if is_bare else without_unit(heading)
            self._exact[name].append(place)
            if name not in names and family(name) not in names:
                self._near[folded(name)].append(place)
            if member := _MEMBER.search(name):
                self._members[folded(family(name))].add(int(member[0][1:-1]))

    def take(self, names: Iterable[str]) -> Places:
        found = {}
        for name in names:
            places = self._exact.get(name) or self._near.get(folded(name), [])
            places = [place for place in places if place not in self._taken]
            if len(places) > 1:
                raise InputError(f"There is more than one column {name!r}; rename the others.")
            if places:
                found[name] = places[0]
                self._taken.add(places[0])
        return found

    def families(self, names: Iterable[str]) -> Places:
        """For each name, the members of a vector of that name, or else its own column."""
        found: Places = {}
        for name in names:
            members = [f"{name}[{k}]" for k in sorted(self._members[folded(name)])]
            found |= self.take(members) or self.take([name])
        return found


def _listed(names: Sequence[str]) -> str:
    return abridged([name[:40] for name in names if name], _MOST_NAMED) or "none"

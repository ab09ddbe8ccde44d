"""The experimental design: every point at which the model has run, with its state."""

import numpy as np

from relfw.plugin import Evaluator, Floats, Integers, Label, Mask

_MOST_STATES = 32
_OTHERS = {True: "other failures", False: "other safe states"}


class ExperimentalDesign:
    """A state is a label on one side of the limit state; states are numbered as they turn up."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._numbers: dict[tuple[Label, bool], int] = {}
        self.u: Floats = np.empty((0, evaluator.space.dimension))
        self.states: Integers = np.empty(0, np.intp)
        self.first_failure: int | None = None
        """The number of the call that first failed."""

    def __len__(self) -> int:
        return len(self.states)

    @property
    def labels(self) -> list[Label]:
        """The label of each state."""
        return [label for label, _ in self._numbers]

    @property
    def failing(self) -> Mask:
        """Whether each state is a failure."""
        return np.array([fails for _, fails in self._numbers], bool)

    @property
    def failed(self) -> Mask:
        return self.failing[self.states]

    @property
    def has_both_sides(self) -> bool:
        return len(set(self.failing)) == 2

    def run(self, u: Floats) -> tuple[Floats, Integers]:
        """Add these points, and return their values of g and their states."""
        g, labels = self._evaluator.labelled(u)
        fails = (g <= 0).tolist()
        states = np.array(
            [self._number(*state) for state in zip(labels, fails, strict=True)], np.intp
        )
        if self.first_failure is None and any(fails):
            self.first_failure = self._evaluator.spent - len(u) + fails.index(True) + 1
        self.u = np.vstack([self.u, u])
        self.states = np.append(self.states, states)
        return g, states

    def _number(self, label: Label, fails: bool) -> int:
        if (label, fails) not in self._numbers and len(self._numbers) >= _MOST_STATES:
            label = _OTHERS[fails]
        return self._numbers.setdefault((label, fails), len(self._numbers))

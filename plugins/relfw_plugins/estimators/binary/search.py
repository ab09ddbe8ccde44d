"""Searches until the design has a point on each side of the limit-state surface."""

from dataclasses import replace

import numpy as np

from relfw.plugin import Estimate, Floats, Run
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.estimators.binary.extension import Extension
from relfw_plugins.estimators.binary.report import state_rows
from relfw_plugins.toolkit.sampling.proposals import RadialStrata
from relfw_plugins.toolkit.sampling.rounds import PATIENCE, ImportanceSource, Rounds
from relfw_plugins.toolkit.sampling.running_estimate import Draws

# After this many steps comes a draw from the true law, since only such draws can bound Pf.
_STEPS_A_DRAW = 20
_RAREST = 1e-15


class _RandomPoints(ImportanceSource):
    """Random points, which also join the design."""

    def __init__(self, run: Run, design: ExperimentalDesign, density: RadialStrata) -> None:
        super().__init__(run, density)
        self._design = design
        self.states: list[int] = []

    def measure(self, proposed: Floats) -> Draws:
        g, states = self._design.run(proposed)
        self.states += states.tolist()
        return Draws(proposed, g, self.density.log_weights(proposed), len(g))


def find_both_sides(run: Run, extension: Extension, target: float) -> Estimate | None:
    """Return None once a point fails and one is safe, or else an estimate from one side alone."""
    radial, design, batch = run.evaluator.space.radial, extension.design, extension.batch_size
    rounds = Rounds(run, "independent", target)
    plain = _RandomPoints(run, design, RadialStrata.plain(radial))
    outward = _RandomPoints(run, design, RadialStrata.reaching(radial, _RAREST))
    extension.extend(1)
    while not design.has_both_sides:
        if not run.evaluator.remaining or len(design) >= PATIENCE or rounds.running.meets(target):
            rounds.out_of_calls = not run.evaluator.remaining
            if not rounds.running.drawn:
                rounds.draw(plain, 0)
            found, count = rounds.estimate(), max(len(plain.states), 1)
            counts = np.bincount(np.array(plain.states, np.intp), minlength=len(design.labels))
            shares = counts / count
            errors = np.sqrt(shares * (1 - shares) / count + 1 / count**2)
            return replace(found, diagnostics={"states": state_rows(design, shares, errors)})
        if design.failing.all():
            rounds.draw(plain, max(_STEPS_A_DRAW, batch))
        elif extension.is_spent:
            rounds.draw(outward, max(len(design) // 8, batch))
        else:
            for _ in range(_STEPS_A_DRAW):
                extension.extend(1)
                if design.has_both_sides:
                    return None
            rounds.draw(plain, batch)
    return None

"""The way to the first point on the other side of the limit state."""

from dataclasses import replace

import numpy as np

from relfw.plugin import Estimate, Floats, Run, Sampler
from relfw_plugins.estimators.binary.design import Design
from relfw_plugins.estimators.binary.extension import Extension
from relfw_plugins.estimators.binary.report import state_rows
from relfw_plugins.toolkit.sampling.densities import Shells
from relfw_plugins.toolkit.sampling.rounds import PATIENCE, Rounds
from relfw_plugins.toolkit.sampling.tally import Draws

# Points between draws from the true law. The shells prove nothing, and these give a bound on Pf.
_STEPS_A_DRAW = 20
_RAREST = 1e-15


class _Random:
    calls = 1.0

    def __init__(self, run: Run, design: Design, density: Shells) -> None:
        self._run, self._design, self._density = run, design, density
        self.states: list[int] = []

    def propose(self, count: int, sampler: Sampler) -> Floats:
        return self._density.draw(self._run.rng, count, sampler)

    def measure(self, proposed: Floats) -> Draws:
        g, states = self._design.run(proposed)
        self.states += states.tolist()
        return Draws(proposed, g, self._density.log_weights(proposed), len(g))

    def largest_weight(self) -> float:
        return self._density.largest_weight()


def find_both_sides(
    run: Run, design: Design, extension: Extension, target: float
) -> Estimate | None:
    """None once there is a failing point and a safe one; or else what can be said without."""
    radial, batch = run.evaluator.space.radial, extension.batch_size
    rounds = Rounds(run, "independent", target)
    plain = _Random(run, design, Shells.plain(radial))
    outward = _Random(run, design, Shells.reaching(radial, _RAREST))
    extension.extend(1)
    while not design.has_both_sides:
        if (
            not run.evaluator.remaining
            or len(design) >= PATIENCE
            or rounds.tally.meets(rounds.target)
        ):
            rounds.out_of_calls = not run.evaluator.remaining
            if not rounds.tally.drawn:
                rounds.draw(plain, 0)
            found, count = rounds.estimate(), max(len(plain.states), 1)
            shares = (
                np.bincount(np.array(plain.states, np.intp), minlength=len(design.labels)) / count
            )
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

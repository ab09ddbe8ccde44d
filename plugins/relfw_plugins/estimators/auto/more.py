"""More points about the border, for derivatives, from the sketch that placed the estimate's."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import Estimate, Floats, Run
from relfw_plugins.estimators.auto.strata import Ranking, sample_of
from relfw_plugins.estimators.auto.strategy import Sketch
from relfw_plugins.toolkit.sampling.proposals import Mixture
from relfw_plugins.toolkit.surrogates.calibration import Calibration
from relfw_plugins.toolkit.surrogates.crowd import Candidates, Crowd, Source

# How fast the calls thin out past the border: for kernels across it, and for the failures alone.
_SLOW, _FAST = 1.7, 5.0
_TRIAL, _LEAST_CHANCE = 4000, 1e-30
# Candidates add at most this share of the error that as many plain points would have.
_MASS_AIM = 0.25
_SURE, _STEEP = 4.0, 100.0


@dataclass(frozen=True, eq=False)
class MorePoints:
    source: Source
    sketch: Sketch
    calibration: Calibration

    def draw(self, run: Run, count: int, safe_side: bool) -> Estimate:
        """From candidates of their own, so that two draws are independent."""
        source, sketch = replace(self.source, score=self._score), self.sketch
        decay = _SLOW if safe_side else _FAST
        if safe_side:  # the estimate's candidates are sparse there
            crowd = Crowd(run.rng, sketch.frame.dimension)
            crowd.density, wanted = source.density, self._wanted(run, source, decay)
            nothing = np.empty((0, sketch.frame.dimension))
            crowd.follow(source.score, lambda scores: np.log(wanted(scores)), nothing)
            source = replace(source, density=Mixture([source.density, crowd.density], [1, 1]))
        wanted = self._wanted(run, source, decay)
        candidates = source.enough(run.rng, wanted, _MASS_AIM / count**0.5, sketch.most_candidates)
        ranking = Ranking(candidates, self.calibration)
        drawn = ranking.sample(
            run, sketch.frame, ranking.about_border(decay, sketch.is_rough), count
        )
        error = math.sqrt(drawn.variance(self.calibration))
        return Estimate(drawn.pf, error, None, True, sample_of(run, [drawn]))

    def _score(self, z: Floats) -> Floats:
        """Where the side is sure, points go by their depth, as a kernel does."""
        scores = self.source.score(z)
        if self.source.margin is None:
            return scores
        sure = _SURE * self.calibration.spread + abs(self.calibration.shift)
        deeper = np.sign(scores) * (sure + _STEEP * np.abs(self.source.margin(z)))
        return np.where(np.abs(scores) < sure, scores, deeper)

    def _wanted(self, run: Run, source: Source, decay: float) -> Callable[[Floats], Floats]:
        """How densely the calls will lie, by score."""
        trial: Candidates = source.draw(run.rng, _TRIAL)
        trial = trial[np.argsort(trial.scores)]
        pf = max(float(trial.weights @ self.calibration.chance(trial.scores)), 1e-200)
        chances = np.maximum(np.maximum(trial.weights.cumsum() / pf, 1) ** -decay, _LEAST_CHANCE)
        return lambda scores: np.interp(scores, trial.scores, chances)

"""Active learning: run the model where the process is least sure of what matters to Pf."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special
from scipy.linalg import norm

from relfw.plugin import Floats, Integers, NormalRadius, Run
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.surrogates.calibration import Calibration
from relfw_plugins.toolkit.surrogates.crowd import Candidates, Crowd, Source
from relfw_plugins.toolkit.surrogates.frame import Frame
from relfw_plugins.toolkit.surrogates.lessons import Lessons
from relfw_plugins.toolkit.surrogates.nearest import squared_distances
from relfw_plugins.toolkit.surrogates.process import Process
from relfw_plugins.toolkit.surrogates.record import Record
from relfw_plugins.toolkit.surrogates.tuning import first_settings, tuned

_SHORTLIST = 250
_ANCHORS = 24
_ROUGH = 0.25  # scatter
_TESTED_FROM = 4  # points in a batch
# Settings are tuned again once the points have grown by this factor.
_RETUNE_GROWTH, _ALWAYS_RETUNE = 1.25, 80
# The process looks as far out as leaves this share of Pf beyond.
_LEFT_OUT, _GROWTH = 1e-3, 1e-4
# A failure matters if this share of Pf lies further out.
_MATTERS = 0.1
_DIP = 0.15  # a share of the value foretold
_SURE = 4.0  # standard deviations
_MOST_CANDIDATES, _MOST_PAIRS = 400_000, 40_000_000
_RECENT = 24
_NEGLIGIBLE = 1e-3  # an error, in the units of the lessons
_ALARM = 2.5  # standard deviations


@dataclass(frozen=True)
class Outlook:
    """What the process believes. `doubt` and `scatter` are shares of `pf`."""

    pf: float
    doubt: float
    """The mass that it expects to get wrong."""
    scatter: float
    """Checking n well placed points would leave an error of this over √n."""
    noise_share: float = 0.0
    """How much of the doubt is noise, which no learning removes."""


class Learner:
    def __init__(self, run: Run, record: Record, frame: Frame, rough_pf: float) -> None:
        self._run, self._record, self.frame = run, record, frame
        self._crowd = Crowd(run.rng, frame.dimension)
        self._tuned_on = 0
        self._settings = first_settings(frame.dimension)
        self._surprises = np.empty(0)
        self._trusted = False
        self._least_pf = rough_pf
        self.allows_noise = True
        self.by_side = False
        """Whether the process learns which side a point is on, and not the size of g."""
        self.outlook = Outlook(rough_pf, math.inf, math.inf)
        self.lessons: Lessons
        self.process: Process
        self._latest: Candidates

    @property
    def reach(self) -> float:
        """The radius within which the process is trained and trusted."""
        score = -special.ndtri(max(self._least_pf * _LEFT_OUT, 1e-22))
        return float(NormalRadius(self.frame.dimension).radius(score)) + 0.5

    @property
    def calibration(self) -> Calibration:
        """Wider than the process's own if its latest predictions were worse than it claimed."""
        squares = np.minimum(self._surprises[-_RECENT:] ** 2, 16)
        spread = max(1.0, math.sqrt((squares.sum() + 4) / (len(squares) + 4)))
        return Calibration(spread, is_noise=self.outlook.noise_share > 0.7 and not self.by_side)

    @property
    def most_candidates(self) -> int:
        return min(_MOST_CANDIDATES, _MOST_PAIRS // len(self.lessons.z))

    @property
    def is_tested(self) -> bool:
        """Whether it has predicted some points, and lately been about as right as it claimed."""
        return self._trusted

    def distrust(self) -> None:
        self._trusted = False

    def score(self, z: Floats) -> Floats:
        return self.process.score(z)

    @property
    def source(self) -> Source:
        return Source(self._crowd.density, self.process.score, self.process.mean)

    def refit(self) -> None:
        """Take in all that the model has said."""
        z = self.frame.reduce(self._record.u)
        lessons = Lessons.of(z, self._record.g, self.reach, self.by_side)
        self.lessons = lessons.filled_in(self._settings, self._record.g)
        self._fit(self.lessons.z, self.lessons.values)
        calibration = self.calibration
        drawn = self._crowd.follow(self.score, calibration.widened(1.2).log_chance, self._anchors())
        chances = calibration.chance(drawn.scores)
        pf = max(float(drawn.weights @ chances), 1e-300)
        doubt = drawn.weights @ np.minimum(chances, 1 - chances)
        scatter = drawn.weights @ np.sqrt(chances * (1 - chances))
        # The reach grows by steps, as models break far from their range.
        least = self._least_pf * _GROWTH
        self._least_pf = max(least, min(self._least_pf, pf))
        radii = norm(drawn.z, axis=1)
        self._latest = drawn[radii <= max(self.reach, radii.min())]
        if pf < least:
            self.outlook = Outlook(max(least, 1e-30), math.inf, math.inf)
            return
        border = drawn.z[np.argsort(np.abs(drawn.scores), kind="stable")[:100]]
        noise_share = float(np.mean(self.process.noise / self.process.predict(border)[1] ** 2))
        self.outlook = Outlook(min(pf, 1.0), float(doubt / pf), float(scatter / pf), noise_share)

    def overlooks_failure(self) -> bool:
        """Whether it is sure of safety at a point that is known to fail, and likely enough."""
        z = self.frame.reduce(self._record.u[self._record.g <= 0])
        score = -special.ndtri(min(max(self.outlook.pf * _MATTERS, 1e-30), 0.01))
        z = z[norm(z, axis=1) < NormalRadius(self.frame.dimension).radius(score)]
        return bool(len(z)) and bool(self.score(z).max() > _SURE * self.calibration.spread)

    def dips(self, u: Floats, g: Floats) -> list[int]:
        """The safe points at which g is far below what the process foretold, the lowest first."""
        if self.lessons.unit is None or not len(u):
            return []
        z = self.frame.reduce(u)
        mean, deviation = self.process.predict(z)
        errors = self.lessons.errors(self.process, g, mean)
        low = (g > 0) & (errors < -_SURE * deviation) & (errors < -_DIP * np.abs(mean))
        low &= norm(z, axis=1) < self.reach
        order = np.argsort(errors / (np.abs(mean) + 1e-300), kind="stable")
        return [int(i) for i in order if low[i]]

    @property
    def meets_cliff(self) -> bool:
        """Whether g has a cliff, which the process mispredicts or takes for noise."""
        return (self._blunders or self.process.settings.noise > 1e-3) and self.lessons.has_cliff

    @property
    def is_rough(self) -> bool:
        """Whether it may well be wrong where it is sure, as a smooth process is of a rough g."""
        if self.lessons.unit is None or not self.allows_noise:
            return True
        return self.outlook.scatter > _ROUGH and self.outlook.noise_share < 0.9

    @property
    def _blunders(self) -> bool:
        return bool(np.count_nonzero(np.abs(self._surprises[-3 * _RECENT :]) > 3) >= 3)

    def gap_mass(self, u: Floats) -> float:
        """About how much probability lies closer to these points than to any that it knows."""
        z, half = self.frame.reduce(u), self.frame.dimension / 2
        gaps = squared_distances(z, self.lessons.z).min(axis=1) / 4
        densities = np.exp(-(z**2).sum(axis=1) / 2) / math.gamma(half + 1)
        return float(densities @ (gaps / 2) ** half)

    def learn_sides(self) -> None:
        self.by_side = True
        self._start_again()

    def interpolate(self) -> None:
        """Take no value for noise from now on."""
        self.allows_noise = False
        self._start_again()

    def _start_again(self) -> None:
        self._tuned_on = 0
        self._settings, self._surprises = first_settings(self.frame.dimension), np.empty(0)
        self.distrust()
        self.refit()

    def ask(self, count: int) -> None:
        """Run the model where it would tell most, and note how well that was foreseen."""
        near = self._latest
        log_doubts = np.log(near.weights) + self.calibration.log_chance(np.abs(near.scores))
        # If the process is sure of everything, the points nearest its border are the test.
        log_doubts /= max(1.0, float(np.ptp(np.sort(log_doubts)[-4 * count :])) / 2)
        rows = systematic_resample(special.softmax(log_doubts), _SHORTLIST, self._run.rng.random())
        rows, masses = np.unique(rows, return_counts=True)
        z = near.z[rows[_most_telling(self.process, near.z[rows], masses / _SHORTLIST, count)]]
        if count >= _TESTED_FROM:  # failure may end again, as behind a slab
            inner = self._inside(1)
            if len(inner) and not (z == inner).all(axis=1).any():
                z = np.vstack([z[: count - 1], inner])
        self._test(z)

    def test_inside(self, count: int) -> None:
        """Run the model at points that are typical of what the process takes for failure."""
        self._test(self._inside(count))

    def _inside(self, count: int) -> Floats:
        failing = self._latest[self._latest.scores < 0]
        if not len(failing.z):
            return failing.z
        rows = systematic_resample(
            failing.weights / failing.weights.sum(), count, self._run.rng.random()
        )
        return np.asarray(failing.z[np.unique(rows)])

    def _test(self, z: Floats) -> None:
        if not len(z):
            return
        mean, deviation = self.process.predict(z)
        g = self._run.evaluator.values(self.frame.lift(z, self._run.rng))
        errors = self.lessons.errors(self.process, g, mean) / deviation
        self._surprises = np.append(self._surprises, errors)
        is_negligible = np.abs(errors * deviation).max() < _NEGLIGIBLE
        self._trusted = bool(is_negligible or np.mean(errors**2) < _ALARM**2)

    def _fit(self, z: Floats, values: Floats) -> None:
        has_been_tuned = self._tuned_on > 0
        if len(z) <= _ALWAYS_RETUNE or len(self._record.g) >= _RETUNE_GROWTH * self._tuned_on:
            self._tuned_on = len(self._record.g)
        else:
            try:
                self.process = Process(self._settings, z, values)
                return
            except linalg.LinAlgError:
                self._settings = first_settings(self.frame.dimension)
        self.process = tuned(self._settings, z, values, self.allows_noise, has_been_tuned)
        self._settings = self.process.settings

    def _anchors(self) -> Floats:
        failing = self.lessons.z[self.lessons.values <= 0]
        return np.asarray(failing[np.argsort(norm(failing, axis=1), kind="stable")[:_ANCHORS]])


def _most_telling(process: Process, z: Floats, masses: Floats, count: int) -> Integers:
    """One by one, the point whose value would remove most doubt from all of them."""
    covariance = process.covariance(z)
    chosen: list[int] = []
    # Rounding can leave it indefinite, which the updates would blow up.
    spreads, axes = linalg.eigh(covariance)
    unit = max(float(spreads[-1]), process.noise)
    covariance = axes * np.maximum(spreads / unit, 0) @ axes.T
    noise = max(process.noise / unit, 1e-9)
    first = np.maximum(covariance.diagonal(), 0) + noise
    for _ in range(min(count, len(z))):
        variances = np.maximum(covariance.diagonal(), 0) + noise
        gains = covariance**2 @ (masses / np.sqrt(first * variances)) / variances
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        covariance = covariance - np.outer(covariance[best], covariance[best]) / variances[best]
    return np.array(chosen)

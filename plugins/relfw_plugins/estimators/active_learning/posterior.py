"""A Gaussian process of g, and how sure it is of each point's side."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.kriging import Kriged, Kriging
from relfw_plugins.toolkit.surrogates.nearest import squared_distances
from relfw_plugins.toolkit.surrogates.training import TrainingSet

MOST_INPUTS = 50
BAND = 1.96  # standard deviations
# A normal tail would leave the safe bulk a chance of failure that dwarfs a rare Pf, so the tail
# falls faster from about this many standard deviations on. Probes test the claim.
_SURE = 4.0


@dataclass(frozen=True, eq=False)
class Posterior:
    """As a surrogate, it fails wherever the process does within `BAND` standard deviations."""

    kriged: Kriged
    spread: float
    """What the process's own standard deviations are multiplied by."""

    def margins(self, u: Floats) -> Floats:
        """By how many standard deviations each point is safe."""
        return self.kriged.process.score(u) / self.spread

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        means, deviations = self.kriged.process.predict(u.astype(float))
        scores = (means - BAND * self.spread * deviations) * self.kriged.size
        return scores * self.kriged.unit, scores

    def gradients(self, u: Floats) -> Floats:
        """Those of the mean, which are close enough to aim a proposal."""
        return self.kriged.gradients(u)

    def noise_share(self, u: Floats) -> float:
        """How much of its variance at these points is noise, which no learning removes."""
        process = self.kriged.process
        return float(np.mean(process.noise / process.predict(u)[1] ** 2))

    def most_informative(self, u: Floats, masses: Floats, count: int) -> Integers:
        """One by one, the point whose value would remove most doubt from all of them."""
        process = self.kriged.process
        # Rounding can leave the covariance indefinite, which the updates would blow up.
        sizes, axes = linalg.eigh(process.covariance(u))
        unit = max(float(sizes[-1]), process.noise)
        covariance = axes * np.maximum(sizes / unit, 0) @ axes.T
        noise = max(process.noise / unit, 1e-9)
        first = np.maximum(covariance.diagonal(), 0) + noise
        chosen: list[int] = []
        for _ in range(min(count, len(u))):
            variances = np.maximum(covariance.diagonal(), 0) + noise
            gains = covariance**2 @ (masses / np.sqrt(first * variances)) / variances
            gains[chosen] = -1
            chosen.append(best := int(gains.argmax()))
            covariance = covariance - np.outer(covariance[best], covariance[best]) / variances[best]
        return np.array(chosen)


def log_chances(margins: Floats) -> Floats:
    """Of failure."""
    margins = np.clip(margins, -1e12, 1e12)
    return np.asarray(special.log_ndtr(-margins * (1 + np.minimum(abs(margins) / _SURE, 2) ** 4)))


def fitted(kriging: Kriging, data: TrainingSet) -> Kriged | None:
    """A process of all the runs. Left out, a censored one would leave its place in doubt for good.

    So it takes the size that the other runs predict, or else its distance from the other side.
    """
    # Gradients would confine it to their span, and hide its doubt about the other directions.
    data = replace(data, gradient_points=data.u[:0], gradients=data.u[:0])
    if np.count_nonzero(data.g == 0) > 1 and not data.failed.all():
        # A step at zero fails, so the limit state lies half a step above it.
        data = replace(data, g=data.g - min(data.g[~data.failed].min(), data.unit) / 2)
    kriged, censored, failed = kriging.fit(data), data.censored, data.failed
    if not censored.any() or (kriged is None and (failed.all() or not failed.any())):
        return kriged
    if kriged is None:
        squares = np.where(failed[:, None] != failed, squared_distances(data.u, data.u), np.inf)
        sizes = data.unit * np.sqrt(squares.min(axis=1))
    else:
        sizes = np.abs(kriged.predict(data.u)[0])
    g = np.where(censored, np.where(failed, -sizes, sizes), data.y * data.unit)
    return kriging.fit(replace(data, g=g))

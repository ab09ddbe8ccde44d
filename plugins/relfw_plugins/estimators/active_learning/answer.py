"""Pf, its interval and its regions, from the process alone."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from relfw.plugin import Estimate, Floats
from relfw_plugins.estimators.active_learning.flaws import STEPS, flaw_of
from relfw_plugins.estimators.active_learning.learning import DOUBT_AIM, LEAST_PF, Learning
from relfw_plugins.estimators.active_learning.posterior import BAND, Posterior
from relfw_plugins.estimators.active_learning.probing import Probing
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.sampling.rounds import out_of_calls
from relfw_plugins.toolkit.sampling.running_estimate import ALL_FAILED
from relfw_plugins.toolkit.surrogates.kriging import Kriged
from relfw_plugins.toolkit.surrogates.picture import Picture
from relfw_plugins.toolkit.surrogates.pool import Pool
from relfw_plugins.toolkit.surrogates.regions import regions_of

_INTEGRAL_AIM = 0.16  # the integration error, as a share of the target
_BAND_POINTS, _REGION_POINTS, _BORDER_POINTS = 4000, 240, 100
_MOSTLY_NOISE = 0.7
# Where the process does not suit g, its own variance says little, so the interval grows this much.
_UNSUITED = 3.0
_RESTS_ON_SURROGATE = (
    "This answer rests on a surrogate, a Gaussian process of {:,} model runs, and so does its "
    "interval; a region that those runs do not show is left out. Use 'auto' to test it."
)
_DOES_NOT_SUIT = "The surrogate does not suit this model: {}. Use 'auto'."
_NO_FAILURE = "A search for failure takes more calls; raise max_calls, or use 'auto'."


def answer(learning: Learning, probing: Probing, target: float) -> Estimate:
    evaluator, posterior = learning.runs.evaluator, learning.posterior
    found = None
    if posterior and learning.knows_failure:
        found = _from_process(learning, probing, posterior, target)
    all_failed = bool((learning.runs.g <= 0).all())
    if found is None:
        reason = _DOES_NOT_SUIT.format(STEPS) if all_failed and learning.has_steps else _NO_FAILURE
        found = Estimate(float(all_failed), None, (0.0, 1.0), False, warnings=[reason])
    warnings = [_RESTS_ON_SURROGATE.format(evaluator.spent), *found.warnings]
    diagnostics = {
        "strategy": "a Gaussian process alone, untested on fresh runs",
        "calls": {"learning": evaluator.spent - probing.calls, "probing": probing.calls},
    }
    return replace(found, warnings=warnings + [ALL_FAILED] * all_failed, diagnostics=diagnostics)


def _from_process(
    learning: Learning, probing: Probing, posterior: Posterior, target: float
) -> Estimate | None:
    """None if the process gives failure no probability."""
    runs, proposal = learning.runs, learning.proposal_for(posterior.kriged, LEAST_PF)
    pool = proposal.enough(learning.rng, _fails, _INTEGRAL_AIM * min(target, 0.1), _BAND_POINTS)
    masses = pool.weights * (pool.scores <= 0)
    if not (pf := min(float(masses.sum()), 1.0)):
        return None
    pf, low, high = _within_band(learning, posterior, pool, pf)
    error = BAND * math.hypot(pool.error(_fails), DOUBT_AIM * target)
    low = pf * math.exp(-math.hypot(math.log(pf / max(low, 1e-3 * pf)), error))
    high = pf * math.exp(math.hypot(math.log(high / pf), error))
    if flaw := flaw_of(learning, probing, posterior):
        low, high = low / _UNSUITED, (high + probing.unforeseen) * _UNSUITED
    elif not learning.is_tested:
        low, high = low**2 / pf, high**2 / pf
    cov = math.log(high / low) / (2 * BAND)
    warnings = []
    if flaw:
        warnings.append(_DOES_NOT_SUIT.format(flaw))
    elif cov > target and runs.evaluator.remaining:
        warnings.append("More runs no longer made the surrogate surer; use 'auto'.")
    elif cov > target:
        warnings.append(out_of_calls(target))
    regions = _regions(posterior.kriged, pool, masses, pf)
    found = Estimate(pf, cov * pf, (low, min(high, 1.0)), not warnings, None, regions, warnings)
    picture = Picture.of(pool.points[pool.order], masses, runs.lifted)
    return replace(found, likely_failures=picture)


def _fails(positions: Floats) -> Floats:
    return (positions <= 0).astype(float)


def _within_band(
    learning: Learning, posterior: Posterior, pool: Pool, pf: float
) -> tuple[float, float, float]:
    """Pf, and the probabilities of the points that fail surely, and possibly."""
    inside = posterior.margins(pool.resampled(pool.weights * (pool.scores <= 0), _BAND_POINTS))
    # The doubtful places may be far from those that fail, so they get a pool of their own.
    wide = learning.proposal_for(posterior, LEAST_PF).pool(learning.rng, _BAND_POINTS)
    u = wide.at(np.arange(_BAND_POINTS))
    margins = posterior.margins(u)
    low = pf * float(np.mean(inside <= -BAND))
    high = pf + float(wide.weights @ ((margins > 0) & (margins <= BAND)))
    border = u[np.argsort(np.abs(margins), kind="stable")[:_BORDER_POINTS]]
    if posterior.noise_share(border) > _MOSTLY_NOISE:
        # Noise makes points fail on both sides of the mean's zero.
        gain = float(wide.weights @ (special.ndtr(-margins) - (margins <= 0)))
        pf = min(pf + max(gain, 0.0), high)
    return min(pf, 1.0), low, high


def _regions(kriged: Kriged, pool: Pool, masses: Floats, pf: float) -> list[tuple[float, Floats]]:
    # Flattened, so that a small region gets some points too.
    shares = np.sqrt(masses) / np.sqrt(masses).sum()
    ranks, copies = np.unique(systematic_resample(shares, _REGION_POINTS, 0.5), return_counts=True)
    regions = regions_of(kriged, pool.at(ranks), copies * shares[ranks])
    total = sum(mass for mass, _ in regions)
    return [(float(pf * mass / total), point) for mass, point in regions]

"""The part that each member of a system plays in its failure."""

import numpy as np

from relfw.estimation.estimator import Estimate
from relfw.model.margins import Margins
from relfw.results.result import Component
from relfw.support.arrays import Floats, Integers

_MOST_LISTED = 20


def member_shares(found: Estimate, margins: Margins | None) -> dict[str, Component]:
    sample = found.sample
    if margins is None or sample is None or not found.pf or not sample.failed.any():
        return {name: Component(share, None) for name, share in found.component_shares.items()}
    whole, u = sample.mean(sample.failed)[0], sample.standard_points[sample.failed]
    weights = np.exp(sample.log_weights[sample.failed] - np.log(whole))
    # A member that few points show has no spread to measure, yet a point or two is in doubt.
    floor = 2 * float((weights**2).sum())
    listed = _listed(margins, u, weights)
    failed = np.zeros((len(sample), len(listed)), bool)
    failed[sample.failed] = margins.failed(u, listed)
    components = {}
    for member, column in zip(listed.tolist(), failed.T, strict=True):
        share = min(1.0, sample.mean(column)[0] / whole)
        error = sample.mean(column - share * sample.failed)[1] / whole
        components[margins.system.names[member]] = Component(share, float(np.hypot(error, floor)))
    return components


def _listed(margins: Margins, u: Floats, weights: Floats) -> Integers:
    """Every limit state that is one number, and of long vectors the members that fail most."""
    if not margins.widths or len(margins.scales) <= _MOST_LISTED:
        return np.arange(len(margins.scales))
    is_alone = np.repeat(margins.widths, margins.widths) == 1
    shares = np.where(is_alone, 0, margins.weight_of_failures(u, weights))
    most = np.argsort(-shares, kind="stable")[:_MOST_LISTED]
    return np.concatenate([np.flatnonzero(is_alone), most[shares[most] > 0]])

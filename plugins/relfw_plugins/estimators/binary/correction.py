"""One estimate from the latest rounds of checks."""

import math
from collections.abc import Sequence

import numpy as np

from relfw.plugin import Floats
from relfw_plugins.estimators.binary.checks import Checks, padded
from relfw_plugins.estimators.binary.surrogate import Nodes

# The classifier's own doubt counts as this many wrong verdicts, beside those that were seen.
_TRUST = 3.0
# A round is dropped, with all before it, once a classifier is this many standard errors from it.
_SURPRISE = 3.0
_MOST_ROUNDS = 5


class Correction:
    """Each round is weighted by the error that was foreseen for it, and not by its luck."""

    def __init__(self, rounds: Sequence[Checks]) -> None:
        self.rounds = rounds = rounds[-_MOST_ROUNDS:]
        width = len(rounds[-1].probabilities)

        def stacked(name: str) -> Floats:
            return np.array([padded(getattr(each, name), width) for each in rounds])

        # Knowledge only grows, so a round that had less doubt than a later one was mistaken.
        doubts = np.array([each.doubt for each in rounds]) + 1e-300
        hindsight = np.minimum(np.maximum.accumulate(doubts[::-1])[::-1] / doubts, 1e6)
        foreseen, unchecked, integration = map(stacked, ("foreseen", "unchecked", "integration"))
        foreseen[:, 0] *= hindsight**2
        unchecked[:, 0] *= hindsight
        errors = (foreseen + 2 * unchecked**2 + integration)[:, 0] + 1e-300
        self.shares: Floats = errors.min() / errors / (errors.min() / errors).sum()
        self.probabilities: Floats = self.shares @ stacked("probabilities")
        self.input_shares: Floats = self.shares @ np.array([each.input_shares for each in rounds])

        misses = [padded(each.misses, width) for each in rounds]
        seen = self.shares**2 @ np.array([(own**2).sum(axis=0) for own in misses])
        wrong = np.count_nonzero(np.vstack(misses), axis=0)
        expected = sum(padded(each.doubts, width).sum(axis=0) for each in rounds)
        calibration = (wrong + _TRUST) / (expected + _TRUST)
        # Where no check disagrees, their spread is zero and the error is not.
        self.variances: Floats = (
            np.maximum(calibration * (self.shares**2 @ foreseen), seen)
            + (calibration * (self.shares @ unchecked)) ** 2
            + self.shares**2 @ integration
        )
        spread, unseen = np.array([each.feared for each in rounds]).T
        self.feared_variance = float(
            (self.shares * hindsight) ** 2 @ spread + (self.shares * hindsight @ unseen) ** 2
        )


def still_credible(rounds: Sequence[Checks], nodes: Nodes) -> list[Checks]:
    """Those after the last that a later classifier contradicts, as it does on a new region."""
    doubt = float(nodes.weights @ nodes.doubts[:, 0])
    for age, each in enumerate(reversed(rounds[-_MOST_ROUNDS:])):
        error = math.sqrt(Correction([each]).variances[0] + nodes.variances[0])
        gap = nodes.probabilities[0] - each.probabilities[0]
        # A classifier that is unsure of small islands leaves them out, and the checks do not.
        if max(gap, -gap - doubt) > _SURPRISE * error:
            return list(rounds[len(rounds) - age :])
    return list(rounds)

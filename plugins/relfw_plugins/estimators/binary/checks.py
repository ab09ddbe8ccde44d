"""Corrects the classifier's integral by running the model at nodes drawn at random.

The chances of the nodes are fixed before any is run, so the correction does not trust the
classifier, and its spread measures the error of classifying. Only where the classifier is nearly
sure would a check weigh too much. There its weight is truncated, and the probability of
misclassification that this leaves unchecked is added to the error.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats, Integers, Run
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.estimators.binary.surrogate import IntegrationNodes, squared_cosines
from relfw_plugins.toolkit.sampling.designs import systematic_resample

# These shares of the checks go to nodes that may be misclassified, to failing nodes, far into what
# seems safe, and to telling the states of one side apart.
_UNCERTAIN, _FAILING, _DEFENSIVE, _STATES = 0.7, 0.15, 0.15, 0.35
# The checks of what seems safe go out to where the probability outside is this share of Pf.
_DEFENSIVE_REACH = 0.03
# A node is worth checking if a round would meet about this many misclassified nodes like it.
_WORTH = 1.0
# Weights are truncated no more than keeps the squared error within this factor of its least.
_SLACK = 1.2
# Small failure regions hide where the classifier is nearly sure. So for the interval's upper end, a
# chance of misclassification below the first figure is raised, by up to the second as a factor.
_SMALL_CHANCE, _MOST_INFLATION = 0.3, 5.0
# The classifier's own error estimate counts as this many misclassifications, beside those seen.
_PRIOR_ERRORS = 3.0
# A round is dropped, with all before it, once a classifier is this many standard errors from it.
_CONTRADICTION = 3.0
_MOST_ROUNDS = 5


@dataclass(frozen=True)
class CheckRound:
    """One round of checks. The columns of its arrays are failure, then each state."""

    u: Floats
    g: Floats
    states: Integers
    weights: Floats
    """The probability that each check stands for."""
    residuals: Floats
    """(n, columns): the truth less the prediction, times the truncated weight."""
    p_wrong: Floats
    """(n, columns): the chance that the prediction is wrong."""
    probabilities: Floats
    """The classifier's integrals, corrected by the checks."""
    input_shares: Floats
    """Each coordinate's part of Pf, corrected by the checks."""
    misclassified: float
    """The probability that the classifier expects to put on the wrong side."""
    predicted: Floats
    """The variance of the correction, if the classifier's chances of error are right."""
    unchecked: Floats
    pessimistic: Floats
    """`predicted` and `unchecked` for failure, if the classifier's small chances are too low."""
    integration: Floats
    """The variance of the integral."""

    @classmethod
    def of(
        cls, run: Run, design: ExperimentalDesign, nodes: IntegrationNodes, count: int
    ) -> CheckRound:
        """Run a round of `count` checks, or as many of them as the budget allows."""
        count = min(count, len(nodes.u) // 4)
        chances = _chances(nodes, max(count, 1))
        rows = run.rng.permutation(systematic_resample(chances, count, run.rng.random()))
        rows = rows[: run.evaluator.remaining]
        weights = nodes.weights / chances / max(len(rows), 1)
        wrong_mass, cut = nodes.weights[:, None] * nodes.p_wrong, np.zeros(nodes.p_wrong.shape)
        inflation = np.clip(
            np.sqrt(_SMALL_CHANCE / (nodes.p_wrong[:, 0] + 1e-300)), 1, _MOST_INFLATION
        )
        pessimistic = wrong_mass[:, 0] * np.where(nodes.failed, 1.0, inflation)
        if len(rows):
            cut = np.column_stack(
                [_truncated(weights, own) for own in [pessimistic, *wrong_mass.T[1:]]]
            )
        kept = cut / weights[:, None]

        u = nodes.u[rows]
        g, states = design.run(u)
        width = 1 + len(design.labels)
        truths = np.column_stack([g <= 0, states[:, None] == np.arange(width - 1)])
        # A state that is new gets the weights of failure.
        own = np.hstack([cut[rows], np.repeat(cut[rows, :1], width - len(cut.T), axis=1)])
        residuals = own * (truths - padded(nodes.predictions[rows], width))
        return cls(
            u,
            g,
            states,
            weights[rows],
            residuals,
            padded(nodes.p_wrong[rows], width),
            padded(nodes.probabilities, width) + residuals.sum(axis=0),
            nodes.coordinate_parts + residuals[:, 0] @ squared_cosines(u),
            float(wrong_mass[:, 0].sum()),
            padded((wrong_mass * kept * cut).sum(axis=0), width),
            padded((wrong_mass * (1 - kept)).sum(axis=0), width),
            np.array([pessimistic @ (kept * cut)[:, 0], pessimistic @ (1 - kept[:, 0])]),
            padded(nodes.variances, width),
        )


def padded(columns: Floats, width: int) -> Floats:
    """Add columns of zeros for the states that turned up later."""
    more = np.zeros((*columns.shape[:-1], width - columns.shape[-1]))
    return np.concatenate([columns, more], axis=-1)


def _chances(nodes: IntegrationNodes, count: int) -> Floats:
    """Each node's chance per draw. None is so large that a node could be drawn twice."""
    fading = np.sqrt(np.minimum(nodes.inner / nodes.outside, 1))
    # The square root gives the least variance, but would spread the checks over what is near sure.
    worth = np.sqrt(nodes.p_wrong) * np.minimum(nodes.p_wrong * count / _WORTH, 1)
    aims = [
        (_UNCERTAIN, worth[:, 0]),
        (_FAILING, nodes.failed * 1.0),
        (_DEFENSIVE, ~nodes.failed * fading / (nodes.outside + _DEFENSIVE_REACH * nodes.scale)),
    ]
    if (states := worth.shape[1] - 1) > 2:
        aims += [(_STATES / states, own) for own in worth.T[1:]]
    chances = np.full(len(nodes.u), 0.01 / len(nodes.u))
    for share, aim in aims:
        chances += share * nodes.weights * aim / (nodes.weights @ aim or 1.0)
    for _ in range(8):
        chances = np.minimum(chances / chances.sum(), 0.9 / count)
    return np.asarray(chances / chances.sum())


def _truncated(weights: Floats, wrong_mass: Floats) -> Floats:
    """Truncate the weights at the cap that balances their variance against what goes unchecked."""
    order = np.argsort(weights)
    caps, wrong_mass = weights[order], wrong_mass[order]
    above = np.cumsum([wrong_mass[::-1], (wrong_mass / caps)[::-1]], axis=1)[:, ::-1]
    variances = np.cumsum(wrong_mass * caps) - wrong_mass * caps + caps**2 * above[1]
    # Several rounds share the variance, and not what is unchecked.
    errors = variances / 2 + (above[0] - caps * above[1]) ** 2
    return np.asarray(np.minimum(weights, caps[errors <= _SLACK * errors.min()][-1]))


class Correction:
    """Combines the latest rounds, each weighted by its predicted error and not its observed one."""

    def __init__(self, rounds: Sequence[CheckRound]) -> None:
        self.rounds = rounds = rounds[-_MOST_ROUNDS:]
        width = len(rounds[-1].probabilities)

        def stacked(name: str) -> Floats:
            return np.array([padded(getattr(each, name), width) for each in rounds])

        # The classifier only improves, so a round that expected less error than a later one erred.
        masses = np.array([each.misclassified for each in rounds]) + 1e-300
        underrated = np.minimum(np.maximum.accumulate(masses[::-1])[::-1] / masses, 1e6)
        predicted, unchecked, integration = map(stacked, ("predicted", "unchecked", "integration"))
        predicted[:, 0] *= underrated**2
        unchecked[:, 0] *= underrated
        errors = (predicted + 2 * unchecked**2 + integration)[:, 0] + 1e-300
        self.shares: Floats = errors.min() / errors / (errors.min() / errors).sum()
        self.probabilities: Floats = self.shares @ stacked("probabilities")
        self.input_shares: Floats = self.shares @ np.array([each.input_shares for each in rounds])

        residuals = [padded(each.residuals, width) for each in rounds]
        seen = self.shares**2 @ np.array([(own**2).sum(axis=0) for own in residuals])
        wrong = np.count_nonzero(np.vstack(residuals), axis=0)
        expected = sum(padded(each.p_wrong, width).sum(axis=0) for each in rounds)
        calibration = (wrong + _PRIOR_ERRORS) / (expected + _PRIOR_ERRORS)
        # Where no check disagrees, their spread is zero and the error is not.
        self.variances: Floats = (
            np.maximum(calibration * (self.shares**2 @ predicted), seen)
            + (calibration * (self.shares @ unchecked)) ** 2
            + self.shares**2 @ integration
        )
        spread, unseen = np.array([each.pessimistic for each in rounds]).T
        self.pessimistic_variance = float(
            (self.shares * underrated) ** 2 @ spread + (self.shares * underrated @ unseen) ** 2
        )


def consistent_rounds(rounds: Sequence[CheckRound], nodes: IntegrationNodes) -> list[CheckRound]:
    """The rounds after the last one that the new classifier contradicts, as on a new region."""
    misclassified = float(nodes.weights @ nodes.p_wrong[:, 0])
    for age, each in enumerate(reversed(rounds[-_MOST_ROUNDS:])):
        error = math.sqrt(Correction([each]).variances[0] + nodes.variances[0])
        gap = nodes.probabilities[0] - each.probabilities[0]
        # A classifier that is unsure of small regions leaves them out, and the checks do not.
        if max(gap, -gap - misclassified) > _CONTRADICTION * error:
            return list(rounds[len(rounds) - age :])
    return list(rounds)

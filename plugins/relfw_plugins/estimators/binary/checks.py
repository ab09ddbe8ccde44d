"""Corrects the classifier's integral by running the model at nodes drawn at random.

The chances of the nodes are fixed before any is run, so the correction does not trust the
classifier, and its spread measures the error of classifying. Only where the classifier is nearly
sure would a check weigh too much. There its weight is cut, and the doubt that this leaves
unchecked is added to the error.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats, Integers, Run
from relfw_plugins.estimators.binary.design import Design
from relfw_plugins.estimators.binary.surrogate import Nodes, squared_cosines
from relfw_plugins.toolkit.sampling.designs import systematic_rows

# Of the checks: where failure is in doubt, inside failure, far into what seems safe, and for the
# states of each side.
_DOUBTFUL, _FAILING, _GUARD, _STATES = 0.7, 0.15, 0.15, 0.35
# The guard looks out to where the probability outside is this share of Pf.
_GUARD_REACH = 0.03
# A node is worth checking if a round would meet about this many wrong verdicts among its like.
_WORTH = 1.0
# Weights are cut as little as lets the squared error stay within this factor of its least.
_SLACK = 1.2
# Small islands of failure hide where the classifier has only faint doubt. So the upper end of the
# interval takes a doubt below the first figure for larger, by up to the second as a factor.
_FAINT, _MOST_FEAR = 0.3, 5.0


@dataclass(frozen=True)
class Checks:
    """One round. The columns of its arrays are failure, then each state."""

    u: Floats
    g: Floats
    states: Integers
    weights: Floats
    """The probability that each check stands for."""
    misses: Floats
    """(n, columns): the truth less the verdict, times the weight as it was cut."""
    doubts: Floats
    """(n, columns): the chance of a miss."""
    probabilities: Floats
    """Corrected."""
    input_shares: Floats
    """Each coordinate's part of Pf, corrected."""
    doubt: float
    """The probability of all wrong verdicts on failure, as the classifier sees it."""
    foreseen: Floats
    """The variance of the correction, had the classifier judged itself rightly."""
    unchecked: Floats
    feared: Floats
    """The last two for failure, had it underrated its faint doubts."""
    integration: Floats
    """The variance of the integral."""

    @classmethod
    def of(cls, run: Run, design: Design, nodes: Nodes, count: int) -> Checks:
        """The first checks of a round of `count`, as far as the budget goes."""
        count = min(count, len(nodes.u) // 4)
        chances = _chances(nodes, max(count, 1))
        rows = run.rng.permutation(systematic_rows(chances, count, run.rng.random()))
        rows = rows[: run.evaluator.remaining]
        weights = nodes.weights / chances / max(len(rows), 1)
        at_stake, cut = nodes.weights[:, None] * nodes.doubts, np.zeros(nodes.doubts.shape)
        fear = np.clip(np.sqrt(_FAINT / (nodes.doubts[:, 0] + 1e-300)), 1, _MOST_FEAR)
        feared = at_stake[:, 0] * np.where(nodes.failed, 1.0, fear)
        if len(rows):
            cut = np.column_stack([_cut(weights, own) for own in [feared, *at_stake.T[1:]]])
        kept = cut / weights[:, None]

        u = nodes.u[rows]
        g, states = design.run(u)
        width = 1 + len(design.labels)
        truths = np.column_stack([g <= 0, states[:, None] == np.arange(width - 1)])
        # A state that is new gets the weights of failure.
        own = np.hstack([cut[rows], np.repeat(cut[rows, :1], width - len(cut.T), axis=1)])
        misses = own * (truths - padded(nodes.verdicts[rows], width))
        failing = nodes.weights[nodes.failed] @ squared_cosines(nodes.u[nodes.failed])
        return cls(
            u,
            g,
            states,
            weights[rows],
            misses,
            padded(nodes.doubts[rows], width),
            padded(nodes.probabilities, width) + misses.sum(axis=0),
            failing + misses[:, 0] @ squared_cosines(u),
            float(at_stake[:, 0].sum()),
            padded((at_stake * kept * cut).sum(axis=0), width),
            padded((at_stake * (1 - kept)).sum(axis=0), width),
            np.array([feared @ (kept * cut)[:, 0], feared @ (1 - kept[:, 0])]),
            padded(nodes.variances, width),
        )


def padded(columns: Floats, width: int) -> Floats:
    """With zeros for the states that turned up later."""
    more = np.zeros((*columns.shape[:-1], width - columns.shape[-1]))
    return np.concatenate([columns, more], axis=-1)


def _chances(nodes: Nodes, count: int) -> Floats:
    """None is so large that a node could be drawn twice."""
    fading = np.sqrt(np.minimum(nodes.inner / nodes.outside, 1))
    # The square root gives the least variance, but would spread the checks over what is near sure.
    worth = np.sqrt(nodes.doubts) * np.minimum(nodes.doubts * count / _WORTH, 1)
    aims = [
        (_DOUBTFUL, worth[:, 0]),
        (_FAILING, nodes.failed * 1.0),
        (_GUARD, ~nodes.failed * fading / (nodes.outside + _GUARD_REACH * nodes.scale)),
    ]
    if (states := worth.shape[1] - 1) > 2:
        aims += [(_STATES / states, own) for own in worth.T[1:]]
    chances = np.full(len(nodes.u), 0.01 / len(nodes.u))
    for share, aim in aims:
        chances += share * nodes.weights * aim / (nodes.weights @ aim or 1.0)
    for _ in range(8):
        chances = np.minimum(chances / chances.sum(), 0.9 / count)
    return np.asarray(chances / chances.sum())


def _cut(weights: Floats, at_stake: Floats) -> Floats:
    """The weights under the cap that balances their variance against what goes unchecked."""
    order = np.argsort(weights)
    caps, at_stake = weights[order], at_stake[order]
    above = np.cumsum([at_stake[::-1], (at_stake / caps)[::-1]], axis=1)[:, ::-1]
    variances = np.cumsum(at_stake * caps) - at_stake * caps + caps**2 * above[1]
    # Several rounds share the variance, and not what is unchecked.
    errors = variances / 2 + (above[0] - caps * above[1]) ** 2
    return np.asarray(np.minimum(weights, caps[errors <= _SLACK * errors.min()][-1]))

"""Learns a g that is the peak of a response to a load history, from the peak alone.

Such a g has a failure region for every instant, and they are all alike. So the inputs, in their
order, pass through a few linear filters, and one small network turns their outputs at any instant
into a margin: a convolutional network. Its weights do not grow in number with the inputs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import optimize, signal

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.lbfgs import minimised, single
from relfw_plugins.toolkit.surrogates.network import soft_minimum
from relfw_plugins.toolkit.surrogates.training import TrainingSet, nearness

_LEAST_INPUTS, _LEAST_RUNS, _MOST_RUNS, _SCANNED_RUNS = 40, 200, 4000, 500
_LEAST_CORRELATION = 0.25  # of g with the peak of some oscillator
_RESONANT_PAIRS, _SLOW_FILTERS, _TIME_TERMS = 4, 8, 5
_PHASE_STEP, _MOST_INSTANTS, _BLOCK = 0.55, 300, 128  # the first in radians
_UNITS, _PEAKS = 12, 8
_TURNS, _STEPS, _DECAY = 8, 40, 0.3
_MOST_CONSTANTS, _SIGNIFICANT = 8, 4.0  # the second in standard errors


@dataclass(frozen=True, eq=False)
class Convolution:
    """A soft minimum of the margins at the worst instants, with the loads taken in either sign.

    An instant's terms are the filters' outputs, the sign, a few cosines of the time for an
    envelope, and the `constants`: inputs such as a stiffness, that hold throughout.
    """

    own_units: OwnUnits
    unit: float
    filters: Floats
    """(inputs, instants, filters)"""
    constants: Integers
    hidden: Floats
    """(units + 1, terms); the last row is the linear part."""
    outer: Floats

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        worst = [np.partition(each, _PEAKS)[:, :_PEAKS] for each in self._margins(self._inputs(u))]
        scores = soft_minimum(np.vstack(worst).T)[0].astype(float)
        return scores * self.unit, scores

    def gradients(self, u: Floats) -> Floats:
        x = self._inputs(u)
        terms, instants = self.worst(x, self.outputs(x))
        by_term = np.tensordot(self.hidden.T, self.forward(terms)[1], 1)
        dimension, _, count = self.filters.shape
        by_output = np.zeros((len(u), *self.filters.shape[1:]), np.float32)
        for own, signed in zip(
            instants, (by_term[:count] * terms[count]).swapaxes(0, 1), strict=True
        ):
            by_output[np.arange(len(u)), own] += signed.T
        gradients = by_output.reshape(len(u), -1) @ self.filters.reshape(dimension, -1).T
        gradients[:, self.constants] += by_term[count + 1 + _TIME_TERMS :].sum(axis=1).T
        return np.asarray(gradients * self.own_units.slopes(u), dtype=float)

    def outputs(self, x: Floats) -> Floats:
        """(points, instants, filters), from the inputs in their own units."""
        return np.tensordot(x, self.filters, 1)

    def worst(self, x: Floats, outputs: Floats) -> tuple[Floats, Integers]:
        """The terms of each point's worst instants, (terms, peaks, points), and those instants."""
        places = np.vstack([np.argpartition(each, _PEAKS)[:, :_PEAKS] for each in self._margins(x)])
        sides, instants = np.divmod(places.T, self.filters.shape[1])
        signs = 1 - 2 * sides[None]
        own = np.moveaxis(outputs[np.arange(len(x)), instants], 2, 0) * signs
        held = np.repeat(x[:, self.constants].T[:, None], _PEAKS, axis=1)
        terms = np.concatenate([own, signs, self._times[:, instants], held], dtype=np.float32)
        return np.ascontiguousarray(terms), instants

    def forward(self, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """The scores, their slopes by each instant's sums, and those by the outer weights."""
        sums = np.tensordot(self.hidden, terms, 1)
        roots = _hinges(sums[:-1])
        scores, shares = soft_minimum(np.tensordot(self.outer, roots, 1) + sums[-1])
        sums[:-1] *= self.outer[:, None, None] / roots
        sums[-1] = 1
        sums *= shares
        return scores, sums, np.einsum("ijk,jk->ik", roots, shares)

    def with_weights(self, weights: Floats) -> "Convolution":
        hidden = weights[:-_UNITS].reshape(_UNITS + 1, -1)
        return replace(self, hidden=hidden, outer=weights[-_UNITS:])

    def _inputs(self, u: Floats) -> Floats:
        return self.own_units(single(u))

    def _margins(self, x: Floats) -> Iterator[Floats]:
        """(points, 2 × instants), a block of points at a time."""
        count = self.filters.shape[2]
        by_sign, by_time, by_constant = np.hsplit(self.hidden[:, count:], [1, 1 + _TIME_TERMS])
        for block in np.array_split(x, 1 + len(x) // _BLOCK):
            odd = self._sums_by_input @ block.T
            odd = odd.reshape(_UNITS + 1, self.filters.shape[1], len(block))
            odd += by_sign[..., None]
            even = (by_time @ self._times)[..., None]
            if len(self.constants):
                even = even + (by_constant @ block[:, self.constants].T)[:, None]
            yield np.vstack(
                [
                    np.tensordot(self.outer, _hinges(sums[:-1]), 1) + sums[-1]
                    for sums in (even + odd, even - odd)
                ]
            ).T.copy()

    @cached_property
    def _sums_by_input(self) -> Floats:
        sums = np.tensordot(self.hidden[:, : self.filters.shape[2]], self.filters.T, 1)
        return sums.reshape(-1, len(self.filters))

    @cached_property
    def _times(self) -> Floats:
        phases = np.outer(np.arange(_TIME_TERMS), np.linspace(0, np.pi, self.filters.shape[1]))
        return np.asarray(np.cos(phases, dtype=np.float32))


def _hinges(sums: Floats) -> Floats:
    squares = sums * sums
    squares += 0.25
    return np.asarray(np.sqrt(squares, out=squares))


@dataclass(frozen=True)
class PeakResponse:
    rng: np.random.Generator
    name = "a convolutional network of the peak response"

    def fit(self, data: TrainingSet) -> Convolution | None:
        """By turns, find each run's worst instants, and fit the network to those alone."""
        rows = np.flatnonzero(~data.censored & (data.relevance > 0.3))[-_MOST_RUNS:]
        if data.u.shape[1] < _LEAST_INPUTS or len(rows) < _LEAST_RUNS:
            return None
        x, y = data.own_units(single(data.u[rows])), np.clip(data.y[rows], -1e3, 1e3)
        weights = np.sqrt(nearness(y)) * data.relevance[rows]
        if (net := self._start(data, x, y, weights)) is None:
            return None
        y, weights = single(y), single(weights)
        outputs = net.outputs(x)
        for _ in range(_TURNS):
            net, residuals = _trained(net, net.worst(x, outputs)[0], y, weights)
            net = _with_constants(net, x, weights * np.tanh(residuals))
        return net

    def _start(
        self, data: TrainingSet, x: Floats, y: Floats, weights: Floats
    ) -> Convolution | None:
        """The linear oscillator whose peak goes best with g."""
        some, dimension = self.rng.permutation(len(y))[:_SCANNED_RUNS], x.shape[1]
        loads, y, weights = x[some], y[some], weights[some]

        def moments(logs: Floats) -> tuple[Floats, Floats]:
            peaks = np.abs(signal.lfilter([1], _oscillator(*np.exp(logs)), loads)).max(axis=1)
            return np.cov(peaks, y, aweights=weights), np.average([peaks, y], 1, weights)

        def correlation(logs: Floats) -> float:
            covariance = moments(logs)[0]
            return float(covariance[0, 1] / math.sqrt(covariance.diagonal().prod() + 1e-300))

        bounds = np.log([(4 / dimension, 2.0), (0.005, 1.0)])
        grid = product(np.linspace(bounds[0, 0], bounds[0, 1], 36), np.log([0.04, 0.3]))
        best = min(map(np.array, grid), key=correlation)
        if not correlation(best) < -_LEAST_CORRELATION:
            return None
        options = {"maxfev": 30}
        best = optimize.minimize(
            correlation, best, method="Nelder-Mead", bounds=bounds, options=options
        ).x
        (covariance, means), (frequency, damping) = moments(best), np.exp(best)
        impulses, slope = _impulse_responses(frequency, damping, dimension), covariance[0, 1]
        basis, slope = np.linalg.qr(impulses)[0], slope / covariance[0, 0]
        count = basis.shape[1]
        hidden = 0.3 * self.rng.standard_normal((count + 1 + _TIME_TERMS, _UNITS + 1))
        hidden[:, -1] = 0
        hidden[:count, -1] = slope * impulses[:, 0] @ basis
        hidden[count + 1, -1] = means[1] - slope * means[0]

        stride = max(min(int(_PHASE_STEP / frequency), dimension // 20), 1)
        stride = max(stride, math.ceil(dimension / _MOST_INSTANTS))
        lags = np.arange(dimension)[::-stride][::-1] - np.arange(dimension)[:, None]
        filters = single(basis[lags] * (lags >= 0)[..., None])
        layers = single(hidden.T), single(np.zeros(_UNITS))
        return Convolution(data.own_units, data.unit, filters, np.empty(0, np.intp), *layers)


def _oscillator(frequency: float, damping: float) -> Floats:
    """The denominator of its transfer function. The frequency is in radians a step."""
    decay = math.exp(-damping * frequency)
    return np.array([1, -2 * decay * math.cos(frequency), decay**2])


def _impulse_responses(frequency: float, damping: float, length: int) -> Floats:
    """(lags, filters): Kautz's about the oscillator, itself first, and Laguerre's for a drift."""
    responses = []
    slow = np.array([1, -math.exp(-frequency / 2)])
    for poles, count in (_oscillator(frequency, damping), _RESONANT_PAIRS), (slow, _SLOW_FILTERS):
        passed = signal.unit_impulse(length)
        for _ in range(count):
            responses += [signal.lfilter(delay, poles, passed) for delay in np.eye(len(poles) - 1)]
            passed = signal.lfilter(poles[::-1], poles, passed)
    return np.transpose(responses)


def _trained(
    net: Convolution, terms: Floats, y: Floats, weights: Floats
) -> tuple[Convolution, Floats]:
    """By Huber's loss. Also gives the residuals."""
    design = terms.reshape(len(terms), -1)

    def loss(vector: Floats) -> tuple[float, Floats]:
        scores, by_sum, by_outer = net.with_weights(vector).forward(terms)
        roots = np.sqrt(1 + 4 * (scores - y) ** 2)
        pulls = weights * (scores - y) / roots
        by_sum *= pulls
        slopes = np.append(by_sum.reshape(_UNITS + 1, -1) @ design.T, by_outer @ pulls)
        value = float(weights @ (roots - 1)) / 4 + _DECAY / 2 * float(vector @ vector)
        return value, slopes + _DECAY * vector

    net = net.with_weights(minimised(loss, np.append(net.hidden, net.outer), _STEPS))
    return net, y - net.forward(terms)[0]


def _with_constants(net: Convolution, x: Floats, residuals: Floats) -> Convolution:
    """Adds the inputs that go with the residuals."""
    products = (x - x.mean(axis=0)) * residuals[:, None]
    scores = np.abs(products.sum(axis=0)) / (np.linalg.norm(products, axis=0) + 1e-30)
    scores[net.constants] = 0
    new = np.argsort(-scores, kind="stable")[: _MOST_CONSTANTS - len(net.constants)]
    new = new[scores[new] > _SIGNIFICANT]
    hidden = np.pad(net.hidden, ((0, 0), (0, len(new))))
    return replace(net, constants=np.append(net.constants, new), hidden=hidden)

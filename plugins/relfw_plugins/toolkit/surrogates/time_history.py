"""Learns the equation of motion behind a table that is a response to a load history.

The same equation holds at every step, so each run gives as many examples as it has steps.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, sparse
from scipy.sparse.linalg import spsolve

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.lbfgs import minimised, single
from relfw_plugins.toolkit.surrogates.narx import LAGS, Drive, Narx, Step
from relfw_plugins.toolkit.surrogates.time_steps import SLACK, TimeSteps, time_steps
from relfw_plugins.toolkit.surrogates.training import TrainingSet

_LEAST_RUNS, _MOST_RUNS, _LINEAR_EXAMPLES, _NETWORK_EXAMPLES = 50, 400, 24_000, 8000
_MOST_RESPONSES, _MOST_CONSTANTS, _LEAST_SPAN = 8, 8, 1e-3
_MOST_TURNS = 10
_LEAST_EFFECT = 0.02  # the share of the residual variance that a constant must explain
_SIGNIFICANT = 4.0  # standard errors
_UNITS, _TRAINING_STEPS, _DECAY = 24, 1000, 0.01
_REACH, _PRECISION = 4.0, 1e-6  # of the largest response seen


@dataclass(frozen=True)
class TimeHistory:
    rng: np.random.Generator
    name = "an autoregressive model of the time history"

    def fit(self, data: TrainingSet) -> Narx | None:
        if (table := data.whole_table) is None:
            return None
        ordinary = ~data.censored[table.rows] & (data.relevance[table.rows] == 1)
        if len(rows := np.flatnonzero(ordinary)[-_MOST_RUNS:]) < _LEAST_RUNS:
            return None
        u, margins = data.u[table.rows[rows]], table.margins[rows] * table.units
        if (steps := time_steps(u, margins)) is None:
            return None
        at_rest = margins[:, steps.columns[0]].mean(axis=0)
        changes = margins[:, steps.columns] - at_rest
        if not (readout := _main_responses(changes)).size:
            return None
        responses = np.pad(changes @ linalg.pinv(readout).T, ((0, 0), (LAGS, 0), (0, 0)))
        examples = _Examples.drawn(self.rng, data.own_units(u), responses)
        drive = _fitted_drive(examples, steps)
        step = _fitted_step(self.rng, examples, drive)
        at_rest, readout = single(at_rest), single(readout)
        return Narx(data.own_units, drive, step, table, steps.columns, at_rest, readout)


@dataclass(frozen=True, eq=False)
class _Examples:
    """Steps of runs, one a row."""

    x: Floats
    runs: Integers
    steps: Integers
    lagged: Floats
    targets: Floats

    @classmethod
    def drawn(cls, rng: np.random.Generator, x: Floats, responses: Floats) -> "_Examples":
        count = responses.shape[1] - LAGS
        runs, steps = np.divmod(rng.permutation(len(x) * count)[:_LINEAR_EXAMPLES], count)
        lagged = responses[runs[:, None], steps[:, None] + np.arange(LAGS)].reshape(len(runs), -1)
        return cls(x, runs, steps, lagged, responses[runs, steps + LAGS])

    def loads(self, drive: Drive) -> Floats:
        return np.asarray(self.x[self.runs[:, None], drive.load_inputs[self.steps]])

    def regressed(self, drive: Drive) -> tuple[Floats, Floats, Floats]:
        """The terms, the linear part of a step, and its residuals."""
        constants = drive.constants(self.x.T).T[self.runs]
        terms = np.hstack([self.lagged, self.loads(drive) * drive.gains[self.steps], constants])
        design = (constants[:, :, None] * terms[:, None]).reshape(len(terms), -1)
        gram = design.T @ design
        gram[np.diag_indices_from(gram)] += _PRECISION**2 * len(design)
        found = linalg.lstsq(gram, design.T @ self.targets)[0]
        linear = found.reshape(constants.shape[1], terms.shape[1], -1).swapaxes(1, 2)
        return terms, linear, self.targets - design @ found


def _main_responses(changes: Floats) -> Floats:
    """(channels, responses). The margins to an upper and a lower limit, say, are one response."""
    flat = changes.reshape(-1, changes.shape[2])
    sizes = np.sqrt((flat**2).mean(axis=0)) + 1e-300
    squares, axes = linalg.eigh((flat / sizes).T @ (flat / sizes) / len(flat))
    kept = np.flatnonzero(squares > _LEAST_SPAN**2 * squares[-1])[-_MOST_RESPONSES:]
    return np.asarray(sizes[:, None] * axes[:, kept] * np.sqrt(squares[kept]))


def _fitted_drive(examples: _Examples, steps: TimeSteps) -> Drive:
    """By turns, refine the loads' envelopes, and add the inputs that do most as constants."""
    stride, dimension = steps.inputs_per_step, examples.x.shape[1]
    before, after = (LAGS + 1) * stride - 1, SLACK * stride
    length = before + stride * (len(steps.columns) - 1) + after + 1
    # (loads, length): the inputs of each history, with what lies on either side of it.
    inputs = np.add.outer(steps.first_inputs, np.arange(length) - before)
    exists, inputs = (inputs >= 0) & (inputs < dimension), inputs % dimension
    windows = sliding_window_view(np.arange(inputs.size).reshape(-1, length), before + after + 1, 1)
    places = np.hstack(list(windows[:, ::stride]))
    envelopes, constants = np.ones(inputs.shape), np.empty(0, np.intp)
    for turn in range(_MOST_TURNS):
        gains = single((envelopes * exists).ravel()[places])
        drive = Drive(inputs.ravel()[places], gains, constants)
        terms, linear, residuals = examples.regressed(drive)
        sizes = residuals.std(axis=0) + _PRECISION
        effects = _effects_as_constants(examples, terms, residuals / sizes)
        chosen = np.argsort(-effects, kind="stable")[: _MOST_CONSTANTS - len(constants)]
        chosen = chosen[effects[chosen] > max(_LEAST_EFFECT, effects.max() / 4)]
        taps = linear[0, :, examples.lagged.shape[1] :][:, : places.shape[1]] / sizes[:, None]
        own = places[examples.steps]
        loads = examples.loads(drive) * exists.ravel()[own]
        last, envelopes = envelopes, _refined(envelopes, own, loads, taps, residuals / sizes)
        constants = np.union1d(constants, chosen)
        if not len(chosen) and (2 * turn >= _MOST_TURNS or np.allclose(last, envelopes, atol=1e-3)):
            break
    return drive


def _effects_as_constants(examples: _Examples, terms: Floats, residuals: Floats) -> Floats:
    """For each input, the share of the residual variance that its products with the terms take."""
    products = (terms @ _whitening(terms, _PRECISION))[:, :, None] * residuals[:, None]
    count = len(terms)
    by_run = sparse.coo_array((np.ones(count), (examples.runs, np.arange(count))))
    sums = by_run @ products.reshape(count, -1) / count
    x = examples.x[: len(sums)]
    x = (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)
    # Steps of one run err alike, so an input with no effect shows this much by chance.
    by_chance = _SIGNIFICANT**2 * (sums**2).sum() / 2
    return np.asarray((((x.T @ sums) ** 2).sum(axis=1) - by_chance) / residuals.shape[1])


def _refined(
    envelopes: Floats, places: Integers, loads: Floats, taps: Floats, residuals: Floats
) -> Floats:
    """One step of Gauss and Newton. A gain that may be one is so, since its noise would add up."""
    cells = np.arange(len(loads)).repeat(loads.shape[1]), places.ravel()
    normal, moments = sparse.eye_array(envelopes.size), np.zeros(envelopes.size)
    for own, errors in zip(taps, residuals.T, strict=True):
        slopes = sparse.csr_array(((loads * own).ravel(), cells), (len(loads), envelopes.size))
        normal, moments = normal + slopes.T @ slopes, moments + slopes.T @ errors
    envelopes = envelopes + spsolve(normal.tocsc(), moments).reshape(envelopes.shape)
    envelopes /= np.median(np.abs(envelopes), axis=1, keepdims=True) + 1e-300
    scores = (envelopes - 1) * np.sqrt(normal.diagonal()).reshape(envelopes.shape)
    return np.where(np.abs(scores) < _SIGNIFICANT, 1.0, envelopes)


def _whitening(terms: Floats, noise: float) -> Floats:
    squares, axes = linalg.eigh(terms.T @ terms / len(terms))
    return np.asarray(axes / np.sqrt(np.abs(squares) + noise**2))


def _fitted_step(rng: np.random.Generator, examples: _Examples, drive: Drive) -> Step:
    terms, linear, residuals = examples.regressed(drive)
    reach = _REACH * float(np.abs(examples.targets).max())
    sizes = residuals.std(axis=0) + _PRECISION
    # Successive responses are nearly equal, and it is their small differences that matter.
    whitening, some = _whitening(terms, float(sizes.min())), slice(_NETWORK_EXAMPLES)
    z, targets = single(terms[some] @ whitening), single(residuals[some] / sizes)
    hidden, outer, direct = _network(rng, z, targets)
    linear[0] += (whitening @ direct * sizes).T
    return Step(single(linear), single((whitening @ hidden).T), single((outer * sizes).T), reach)


def _network(rng: np.random.Generator, z: Floats, targets: Floats) -> list[Floats]:
    """The weights into the hidden layer, out of it, and past it."""
    shapes = [(z.shape[1], _UNITS), (_UNITS, targets.shape[1]), (z.shape[1], targets.shape[1])]
    ends = np.cumsum([rows * columns for rows, columns in shapes])

    def layers(weights: Floats) -> list[Floats]:
        return list(map(np.reshape, np.split(weights, ends[:-1]), shapes))

    def loss(weights: Floats) -> tuple[float, Floats]:
        hidden, outer, direct = layers(weights)
        sums = z @ hidden
        roots = np.sqrt(sums * sums + 1)
        errors = roots @ outer + z @ direct - targets
        sums /= roots
        sums *= errors @ outer.T if errors.shape[1] > 1 else errors * outer.T
        slopes = np.concatenate([z.T @ sums, roots.T @ errors, z.T @ errors], axis=None)
        value = np.square(errors).sum(dtype=float) + _DECAY * float(weights @ weights)
        return float(value) / 2, slopes + _DECAY * weights

    start = np.zeros(ends[-1], np.float32)
    start[: ends[0]] = rng.standard_normal(ends[0]) * 2.5 / z.shape[1] ** 0.5
    return layers(minimised(loss, start, _TRAINING_STEPS))

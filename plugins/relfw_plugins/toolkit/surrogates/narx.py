"""Simulates a nonlinear autoregressive model with exogenous inputs (NARX), and its adjoint.

A step's terms are the latest responses, the latest loads, and the constants: inputs such as a
stiffness, that hold throughout, and 1. Arrays have one column for each point.
"""

from dataclasses import dataclass

import numpy as np

from relfw.plugin import Floats, Integers
from relfw_plugins.toolkit.surrogates.features import OwnUnits
from relfw_plugins.toolkit.surrogates.training import Table

LAGS = 5
_BLOCK = 2000


@dataclass(frozen=True, eq=False)
class Drive:
    """How the inputs, in their own units, drive the steps."""

    load_inputs: Integers
    """(steps, taps): the inputs that each step takes as its latest loads."""
    gains: Floats
    """(steps, taps): an envelope on those."""
    constant_inputs: Integers

    def constants(self, x: Floats) -> Floats:
        return np.vstack([np.ones((1, x.shape[1]), x.dtype), x[self.constant_inputs]])


@dataclass(frozen=True, eq=False)
class Step:
    """Linear in the terms, with coefficients linear in the constants, plus one hidden layer."""

    linear: Floats
    """(constants, responses, terms)"""
    hidden: Floats
    """(units, terms)"""
    outer: Floats
    """(responses, units)"""
    reach: float
    """No response is larger, so that an unstable model stays finite."""

    def __call__(self, terms: Floats, constants: Floats) -> Floats:
        responses = (self.linear @ terms * constants[:, None]).sum(axis=0)
        sums = self.hidden @ terms
        sums *= sums
        sums += 1
        responses += self.outer @ np.sqrt(sums, out=sums)
        return np.asarray(np.clip(responses, -self.reach, self.reach))

    def adjoint(self, terms: Floats, constants: Floats, pulls: Floats) -> Floats:
        """The derivatives by the terms, given those by the responses."""
        sums = self.hidden @ terms
        by_term = self.hidden.T @ (self.outer.T @ pulls * sums / np.sqrt(sums * sums + 1))
        by_term += (self.linear.swapaxes(1, 2) @ pulls * constants[:, None]).sum(axis=0)
        by_term[-len(constants) :] += (self.linear @ terms * pulls).sum(axis=1)
        return np.asarray(by_term)


@dataclass(frozen=True, eq=False)
class Narx:
    own_units: OwnUnits
    drive: Drive
    step: Step
    table: Table
    columns: Integers
    """(steps, channels): where each margin stands in the table."""
    at_rest: Floats
    readout: Floats
    """(channels, responses). A step's margins are `at_rest` plus this times its responses."""

    def predict(self, u: Floats) -> tuple[Floats, Floats]:
        parts = []
        for block in np.array_split(u, 1 + len(u) // (_BLOCK + 1)):
            margins = self._margins(self._simulated(self._inputs(block)))
            columns = self.table.governing(margins)
            scores = margins[np.arange(len(block)), columns].astype(float)
            parts.append((scores * self.table.units[columns], scores))
        values, scores = np.hstack(parts)
        return values, scores

    def gradients(self, u: Floats) -> Floats:
        x, drive = self._inputs(u), self.drive
        responses, constants = self._simulated(x), drive.constants(x)
        columns = self.table.governing(self._margins(responses))
        steps, channels = np.divmod(np.argsort(self.columns, axis=None)[columns], len(self.readout))
        pulls, by_input = np.zeros_like(responses), np.zeros_like(x)
        pulls[LAGS + steps, :, np.arange(len(u))] = self.readout[channels]
        lagged, taps = LAGS * responses.shape[1], drive.gains.shape[1]
        for k in range(steps.max(initial=-1), -1, -1):
            terms = self._terms(k, responses, x, constants)
            free = np.abs(responses[LAGS + k]) < self.step.reach
            by_term = self.step.adjoint(
                terms, constants, np.clip(pulls[LAGS + k], -1e6, 1e6) * free
            )
            pulls[k : k + LAGS] += by_term[:lagged].reshape(LAGS, -1, len(u))
            by_input[drive.load_inputs[k]] += by_term[lagged:][:taps] * drive.gains[k, :, None]
            by_input[drive.constant_inputs] += by_term[lagged + taps + 1 :]
        return np.asarray(by_input.T * self.own_units.slopes(u) / self.table.units[columns, None])

    def _inputs(self, u: Floats) -> Floats:
        return np.asarray(np.ascontiguousarray(self.own_units(u).T, dtype=np.float32))

    def _simulated(self, x: Floats) -> Floats:
        shape = LAGS + len(self.columns), self.readout.shape[1], x.shape[1]
        responses, constants = np.zeros(shape, x.dtype), self.drive.constants(x)
        for k in range(len(self.columns)):
            responses[LAGS + k] = self.step(self._terms(k, responses, x, constants), constants)
        return responses

    def _terms(self, k: int, responses: Floats, x: Floats, constants: Floats) -> Floats:
        lagged = responses[k : k + LAGS].reshape(LAGS * responses.shape[1], -1)
        loads = x[self.drive.load_inputs[k]] * self.drive.gains[k, :, None]
        return np.concatenate([lagged, loads, constants])

    def _margins(self, responses: Floats) -> Floats:
        margins = np.empty((self.columns.size, responses.shape[2]), responses.dtype)
        margins[self.columns] = self.readout @ responses[LAGS:] + self.at_rest[:, None]
        margins /= self.table.units[:, None]
        return margins.T

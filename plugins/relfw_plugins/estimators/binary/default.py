"""The default variant: rounds that extend the design, integrate its classifier, and check it."""

import math
from dataclasses import replace

import numpy as np

from relfw.plugin import Estimate, Floats, Run, SampleBuilder, WeightedSample
from relfw_plugins.estimators.binary.checks import CheckRound, Correction, consistent_rounds
from relfw_plugins.estimators.binary.extension import Extension
from relfw_plugins.estimators.binary.report import Report, balanced, state_rows
from relfw_plugins.estimators.binary.surrogate import Surrogate
from relfw_plugins.estimators.binary.unexplored import UnexploredSpace
from relfw_plugins.toolkit.sampling.rounds import out_of_calls

# A round adds this share to the design, or this many points if more; some of them are checks.
_GROWTH, _LEAST_ROUND, _CHECK_SHARE = 0.22, 16, 0.65
_PROBE_SHARE = 0.25
# Calls of the search past this many do not make the rounds larger.
_LONG_SEARCH = 400
# A sound estimate rests on this many rounds, and on this many checks that failed.
_LEAST_ROUNDS, _LEAST_FAILURES = 3, 20
# An error this large, this many calls after the search, means that the classifier is too small.
_HOPELESS_COV, _HOPELESS_CALLS = 0.5, 2500
_STUDENT, _CLIMBING = 2.1, 10.0


class DefaultVariant:
    """No step looks at the budget, so a run with a larger one repeats every call of a smaller."""

    def __init__(self, run: Run, extension: Extension, surrogate: Surrogate, target: float) -> None:
        self._run, self._design = run, extension.design
        self._extension, self._surrogate = extension, surrogate
        self._target, self._searched = target, len(extension.design)
        self._rounds: list[CheckRound] = []
        self._report = Report(run, extension)

    def estimate(self) -> Estimate:
        run, design, batch = self._run, self._design, self._extension.batch_size
        excess = max(self._searched - _LONG_SEARCH, 0)
        while True:
            size = max(_LEAST_ROUND, _GROWTH * (len(design) - excess))
            share = 1.0 if self._surrogate.is_full else _CHECK_SHARE
            self._extension.extend(math.ceil((1 - share) * size / batch))
            # The new classifier judges the old checks, before it is checked itself.
            self._nodes = nodes = self._surrogate.integrate()
            self._extension.state_probabilities = nodes.probabilities[1:]
            self._rounds = consistent_rounds(self._rounds, nodes)
            self._assess()
            if self._is_sound or self._is_hopeless or not run.evaluator.remaining:
                return self._result()
            count = batch * math.ceil(share * size / batch)
            self._rounds.append(CheckRound.of(run, design, nodes, count))
            probes = self._unexplored.probes(self._pf, math.ceil(_PROBE_SHARE * size))
            design.run(probes[: run.evaluator.remaining])

    def _assess(self) -> None:
        run, design, nodes = self._run, self._design, self._nodes
        unchecked = CheckRound.of(run, design, nodes, 0)
        self._correction = correction = Correction([*self._rounds, unchecked])
        pf = correction.probabilities[0]
        self._pf = float(min(pf if pf > 0 else nodes.scale, 1.0))
        self._error = max(math.sqrt(correction.variances[0]), abs(self._pf - pf))
        self._unexplored = UnexploredSpace(run, design, self._surrogate.fails)
        # The upper end is that of a count's score interval, since what is missed adds to Pf.
        z = _STUDENT * max(self._error, math.sqrt(correction.pessimistic_variance)) / self._pf
        high = self._pf * (z + math.sqrt(z**2 + 4)) ** 2 / 4
        high = 1.0 if self._is_unbounded else high
        ci = (
            max(self._pf - _STUDENT * self._error, 0.0),
            min(self._pf + math.hypot(high - self._pf, self._unexplored.probability), 1.0),
        )
        run.evaluator.report(self._pf, self._error)
        self._report.add_round(self._pf, ci)

    @property
    def _is_unbounded(self) -> bool:
        """Whether Pf has no upper bound yet: too few failures fix no plane, or Pf still climbs."""
        before = self._report.history[-1]["pf"] if self._report.history else 0.0
        failures = np.count_nonzero(self._design.failed)
        return bool(failures <= self._design.u.shape[1] or self._pf > _CLIMBING * before)

    @property
    def _is_sound(self) -> bool:
        rounds = self._correction.rounds[:-1]
        return bool(
            max(self._error, self._unexplored.probability / _STUDENT) <= self._target * self._pf
            and len(rounds) >= _LEAST_ROUNDS
            and sum(np.count_nonzero(each.g <= 0) for each in rounds) >= _LEAST_FAILURES
        )

    @property
    def _is_hopeless(self) -> bool:
        is_late = self._surrogate.is_full and len(self._design) - self._searched >= _HOPELESS_CALLS
        return is_late and self._error > _HOPELESS_COV * self._pf

    def _result(self) -> Estimate:
        design, nodes, correction = self._design, self._nodes, self._correction
        warnings = []
        if self._is_hopeless and not self._is_sound:
            warnings.append(
                f"After {len(design):,} calls the classifier has not learnt the limit state, so "
                "more would not help. Rely on the interval alone, or use 'auto'."
            )
        elif not self._is_sound and self._error <= self._target * self._pf:
            warnings.append(
                "max_calls ended the run before enough checks had confirmed its error and ruled "
                "out further failure regions; raise it."
            )
        elif not self._is_sound:
            warnings.append(out_of_calls(self._target))
        if self._unexplored.probability > _STUDENT * max(self._error, self._target * self._pf):
            warnings.append(
                "The safe points are too few to rule out a further failure region of up to "
                f"{self._unexplored.probability:.0e}, which the interval allows for; raise "
                "max_calls."
            )
        errors = np.sqrt(correction.variances[1:])
        probabilities = balanced(design, correction.probabilities[1:], self._pf)
        usual = np.where(design.failing, -1, probabilities).argmax()
        others = ~design.failing & (np.arange(len(errors)) != usual)
        errors[usual] = math.sqrt(self._error**2 + (errors[others] ** 2).sum())
        states, plain = state_rows(design, probabilities, errors), float(nodes.probabilities[0])
        found = self._report.estimate(nodes, states, correction.input_shares, pf_classifier=plain)
        found = replace(found, std_error=self._error, converged=self._is_sound, warnings=warnings)
        return replace(found, sample=self._sample(probabilities))

    def _sample(self, probabilities: Floats) -> WeightedSample:
        """The checks, scaled to the probability of each state, and the failing ones to Pf."""
        builder = SampleBuilder(self._run.evaluator.space, self._run.rng)
        rounds, failing = self._correction.rounds[:-1], self._design.failing
        weights = [
            (share + 1e-100) * each.weights
            for share, each in zip(self._correction.shares, rounds, strict=False)
        ]
        totals = np.zeros(len(failing))
        for own, each in zip(weights, rounds, strict=True):
            np.add.at(totals, each.states, own)
        wanted = np.where(totals > 0, probabilities + 1e-9 * self._pf, 0.0)
        wanted[failing] *= self._pf / (wanted[failing].sum() or 1.0)
        count = sum(map(len, weights))
        for stratum, (own, each) in enumerate(zip(weights, rounds, strict=True)):
            scaled = count * own / totals[each.states] * wanted[each.states]
            builder.add(each.u, each.g, np.log(scaled), stratum)
        return builder.build()

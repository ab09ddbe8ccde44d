"""Puts the tangent planes of all design points together as a system, and checks the answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from relfw.plugin import ERROR_G, Estimate, Floats, Gate, Run
from relfw_plugins.estimators.form.modes import Mode
from relfw_plugins.estimators.form.planes import MOST_CASES, Planes, cases
from relfw_plugins.samplers.densities import Gaussians, Guarded, Shells
from relfw_plugins.sampling.importance import Importance
from relfw_plugins.sampling.rounds import Rounds

_LISTED_SHARE = 1e-4
_CHECK_POINTS = 128
# The check objects if Pf is outside the sample's interval by this factor.
_TOLERATED = 1.3
INSTEAD = "use a sampling method, such as 'auto'"


@dataclass(frozen=True)
class Linearised:
    """The problem, with each design point's surface taken as a plane."""

    planes: Planes
    tangents: Planes
    """The same planes through the design points, from which SORM moves them."""
    events: list[Gate]
    """That of each limit state."""
    failure: Gate

    @classmethod
    def of(cls, run: Run, modes: Sequence[Mode], distances: Sequence[float]) -> "Linearised":
        """`distances` has one for each design point, seen from the side of the origin."""
        normals = [found.normal for mode in modes for found in mode.points]
        signs = np.array(
            [-1.0 if mode.origin_fails else 1.0 for mode in modes for _ in mode.points]
        )
        axes = np.reshape(normals, (-1, run.evaluator.space.dimension))
        events, start = [], 0
        for mode in modes:
            # Beyond any plane lies the other side, so a failing origin fails only short of all.
            count = len(mode.points)
            events.append(
                Gate(count if mode.origin_fails else 1, tuple(range(start, start + count)))
            )
            start += count
        own = [found.distance for mode in modes for found in mode.points]
        planes, tangents = (Planes(signs[:, None] * axes, signs * d) for d in (distances, own))
        system = run.evaluator.problem.system
        failure = _substituted(system.gate, events) if system else events[0]
        return cls(planes, tangents, events, failure)

    def estimate(self, run: Run, names: Sequence[str]) -> Estimate:
        found = cases(self.failure)
        probabilities = self.planes.probabilities(found, run.rng)
        pf = min(float(probabilities.sum()), 1.0)
        regions: dict[bytes, tuple[float, Floats]] = {}
        for case, probability in zip(found, probabilities.tolist(), strict=True):
            if probability > _LISTED_SHARE * pf:
                point = self.tangents.closest(case)
                key = (np.round(point, 6) + 0.0).tobytes()
                regions[key] = (regions.get(key, (0.0,))[0] + probability, point)
        shares = {}
        for name, event in zip(names if pf else (), self.events, strict=False):
            both = cases(Gate(2, (event, self.failure)))
            shares[name] = min(1.0, float(self.planes.probabilities(both, run.rng).sum()) / pf)
        whole = len(found) <= MOST_CASES
        warnings = [] if whole else [f"The design points combine in too many ways; {INSTEAD}."]
        return Estimate(
            pf, None, None, whole, None, list(regions.values()), warnings, component_shares=shares
        )

    def checked(self, run: Run, found: Estimate) -> Estimate:
        """Compare the approximation with a small sample of the model about its regions."""
        probabilities, points = map(np.array, zip(*found.regions, strict=True))
        guard = Shells.reaching(run.evaluator.space.radial, found.pf)
        source = Importance(run, Guarded(Gaussians.shifted(points, probabilities), guard))
        rounds = Rounds(run, "sobol")
        rounds.draw(source, _CHECK_POINTS)
        if run.target_cov:
            rounds.until_met(lambda: source, _CHECK_POINTS)
        sampled = rounds.estimate()
        assert sampled.sample is not None
        assert sampled.ci is not None
        sample, warnings = sampled.sample, []
        wrong = sample.failed != self.planes.hold(self.failure, sample.standard_points)
        cut_short = rounds.tally.drawn < _CHECK_POINTS
        if cut_short:
            warnings.append("max_calls ended the check of the approximation by sampling; raise it.")
        if (wrong & (np.abs(sample.g) >= ERROR_G)).any():
            warnings.append(
                "Near the design point, failed runs or infinite values of g decide where failure "
                f"is, which no smooth surface shows; {INSTEAD}."
            )
        converged = found.converged and not warnings
        low, high = sampled.ci
        if not cut_short and not (sampled.pf and low / _TOLERATED <= found.pf <= high * _TOLERATED):
            seen = f"gives {low:.1e} to {high:.1e}" if sampled.pf else "never fails"
            warnings.append(
                f"The approximation is poor here: a small sample of the model {seen}; {INSTEAD}."
            )
        return replace(
            found,
            converged=converged,
            warnings=[*found.warnings, *warnings],
            diagnostics={**found.diagnostics, "check_interval": sampled.ci},
        )


def _substituted(gate: Gate, events: Sequence[Gate]) -> Gate:
    members = (_substituted(m, events) if isinstance(m, Gate) else events[m] for m in gate.members)
    return Gate(gate.least, tuple(members))

"""Compares an approximation with a small sample of the model about its regions."""

from dataclasses import replace

import numpy as np
from scipy import special

from relfw.plugin import ERROR_G, Estimate, Gate, Run
from relfw_plugins.estimators.form.approximation import INSTEAD, Linearised
from relfw_plugins.estimators.form.modes import searched_apart
from relfw_plugins.toolkit.sampling.proposals import DefensiveMixture, Gaussians
from relfw_plugins.toolkit.sampling.rounds import ImportanceSource, Rounds
from relfw_plugins.toolkit.search.design_points import find_regions

_LEAST_POINTS, _MOST_POINTS = 128, 2048
# Pf is refuted if it is outside the sample's interval by the first factor, and confirmed if the
# whole interval is within the second of it.
_REFUTED, _CONFIRMED = 1.3, 2.0


def checked(run: Run, linearised: Linearised, found: Estimate, step: float) -> Estimate:
    source, rounds = ImportanceSource(run, _density(run, found, step)), Rounds(run, "sobol")
    rounds.draw(source, _LEAST_POINTS)
    if run.target_cov:
        rounds.until_met(lambda: source, _LEAST_POINTS)
    while (verdict := _verdict(found.pf, sampled := rounds.estimate())) is None:
        if rounds.out_of_calls or rounds.running.drawn >= _MOST_POINTS:
            break
        rounds.draw(source, rounds.running.drawn)
    assert sampled.sample is not None
    assert sampled.ci is not None
    sample, warnings = sampled.sample, []
    wrong = sample.failed != linearised.planes.hold(linearised.failure, sample.standard_points)
    cut_short = rounds.running.drawn < _LEAST_POINTS
    if cut_short:
        warnings.append("max_calls ended the check of the approximation by sampling; raise it.")
    if (wrong & (np.abs(sample.g) >= ERROR_G)).any():
        warnings.append(
            "Near the design point, failed runs or infinite values of g decide where failure "
            f"is, which no smooth surface shows; {INSTEAD}."
        )
    converged = found.converged and not warnings
    if not (cut_short or verdict):
        seen = "gives {:.1e} to {:.1e}".format(*sampled.ci) if sampled.pf else "never fails"
        state = "may be" if verdict is None else "is"
        warnings.append(
            f"The approximation {state} poor here: a small sample of the model {seen}; {INSTEAD}."
        )
    return replace(
        found,
        converged=converged,
        warnings=[*found.warnings, *warnings],
        diagnostics={**found.diagnostics, "check_interval": sampled.ci},
    )


def _verdict(pf: float, sampled: Estimate) -> bool | None:
    """Whether the sample bears Pf out; None if it cannot tell."""
    assert sampled.ci is not None
    low, high = sampled.ci
    if not low / _REFUTED <= pf <= high * _REFUTED:
        return False
    return True if pf / _CONFIRMED <= low and high <= pf * _CONFIRMED else None


def _density(run: Run, found: Estimate, step: float) -> DefensiveMixture:
    probabilities, points = map(np.array, zip(*found.regions, strict=True))
    gate = searched_apart(run)[1]
    # Surfaces can meet where their planes do not, which only a search of the whole system shows.
    mixed = gate and not _is_series(gate)
    if mixed and (regions := find_regions(run, step).regions).half_spaces:
        axes, distances = regions.planes()
        points = np.vstack([points, axes * distances[:, None]])
        probabilities = np.append(probabilities / found.pf, special.softmax(-(distances**2) / 2))
    about = Gaussians.shifted(points, probabilities)
    return DefensiveMixture(about, run.evaluator.space.radial, found.pf)


def _is_series(gate: Gate) -> bool:
    return gate.least == 1 and all(_is_series(m) for m in gate.members if isinstance(m, Gate))

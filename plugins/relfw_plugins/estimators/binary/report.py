"""What both variants report beside Pf: the states, the inputs' shares and the regions.

In `diagnostics`:

- `states`: for each label: `label`, `fails`, `probability`, `std_error` and `n_calls`. A numeric g
  has `"failure"` and `"safe"`, and a system's failures are named by the limit states that failed.
  Labels after the 32nd are pooled. `target_cov` applies to Pf, not to these.
- `input_shares`: by input, the mean of its squared direction cosine over the failure domain. They
  sum to one, so an input that does not matter still has about 1/(β² + d). With dependent inputs,
  directions are taken in the inputs' own terms, as for the importance factors of `form`.
- `history`: a row a round: `n_calls`, `pf`, `ci`, and `psi`, the probability that the latest point
  resolved.
- `first_failure_call`: the call that first failed.
- `pf_classifier`: the classifier's own Pf, before the checks.

Until it has seen both a failure and a safe point, there is only `states`, from the few points that
follow the true law. `result.sample` holds the checks, scaled to the states' probabilities. They are
few, so the errors of its means, and of a system's `components`, are far larger than those in
`states`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from relfw.plugin import Estimate, Floats, Run
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.estimators.binary.extension import Extension
from relfw_plugins.estimators.binary.surrogate import IntegrationNodes, squared_cosines
from relfw_plugins.toolkit.sampling.clusters import memberships
from relfw_plugins.toolkit.sampling.designs import systematic_resample
from relfw_plugins.toolkit.sampling.levels import truncated
from relfw_plugins.toolkit.search.design_points import importance_vector
from relfw_plugins.toolkit.surrogates.nearest import squared_distances
from relfw_plugins.toolkit.surrogates.picture import Picture

_MOST_POINTS, _DIRECTIONS = 2000, 400


def state_rows(
    design: ExperimentalDesign, probabilities: Floats, errors: Floats | None
) -> list[dict[str, Any]]:
    """A row of diagnostics for each state, the most probable first."""
    counts = np.bincount(design.states)
    return [
        {
            "label": design.labels[state],
            "fails": bool(design.failing[state]),
            "probability": float(probabilities[state]),
            "std_error": None if errors is None else float(errors[state]),
            "n_calls": int(counts[state]),
        }
        for state in np.argsort(-probabilities, kind="stable").tolist()
    ]


def balanced(design: ExperimentalDesign, probabilities: Floats, pf: float) -> Floats:
    """The states' probabilities, such that the failing ones sum to Pf and all to one.

    The nodes are aimed at failure, so the most probable safe state takes what the others leave.
    """
    failing, found = design.failing, np.maximum(probabilities, 0) + 1e-300
    found[failing] *= pf / found[failing].sum()
    usual = np.where(failing, -1, found).argmax()
    found[usual] = max(1 - (found.sum() - found[usual]), 1e-300)
    found[~failing] *= (1 - pf) / found[~failing].sum()
    return np.asarray(np.where(found > 1e-200, found, 0.0))


class Report:
    def __init__(self, run: Run, extension: Extension) -> None:
        self._run, self._extension, self._design = run, extension, extension.design
        self.history: list[dict[str, Any]] = []

    def add_round(self, pf: float, ci: tuple[float, float] | None = None) -> None:
        calls = self._run.evaluator.spent
        self.history.append({"n_calls": calls, "pf": pf, "ci": ci, "psi": self._extension.psi})

    def estimate(
        self, nodes: IntegrationNodes, states: list[dict[str, Any]], parts: Floats, **more: float
    ) -> Estimate:
        """The latest round's Pf, regions and diagnostics; `more` adds to the diagnostics."""
        diagnostics = {
            "states": states,
            "input_shares": self._input_shares(nodes, parts),
            "history": self.history,
            "first_failure_call": self._design.first_failure,
            **more,
        }
        pf, ci = self.history[-1]["pf"], self.history[-1]["ci"]
        found = Estimate(pf, None, ci, False, None, self._regions(nodes, pf), (), diagnostics)
        # This method is always given a standard normal space.
        picture = Picture.of(nodes.u, nodes.weights * nodes.failed, lambda u: u)
        return replace(found, likely_failures=picture)

    def _input_shares(self, nodes: IntegrationNodes, parts: Floats) -> dict[str, float]:
        """Equation 17, by input, from each coordinate's part of Pf."""
        evaluator, inputs = self._run.evaluator, self._run.evaluator.problem.inputs
        # A constant's coordinate is −1.
        shares = np.append(np.maximum(parts, 0) + 1e-300, 0.0)[inputs.coordinates]
        if not inputs.independent and nodes.failed.any():
            # A coordinate then moves several inputs, so each direction is put in their terms.
            u, weights = nodes.u[nodes.failed], nodes.weights[nodes.failed]
            points = u[systematic_resample(weights / weights.sum(), _DIRECTIONS, 0.5)]
            vectors = np.array([importance_vector(evaluator, p, p) for p in points])
            shares = squared_cosines(vectors).sum(0)
        return dict(zip(evaluator.problem.names, (shares / shares.sum()).tolist(), strict=True))

    def _regions(self, nodes: IntegrationNodes, pf: float) -> list[tuple[float, Floats]]:
        """Clusters of the failing nodes, each with its most central point that is known to fail."""
        known = self._design.u[self._design.failed]
        known = known[np.argsort((known**2).sum(axis=1))[:_MOST_POINTS]]
        if not nodes.failed.any():
            return [(pf, known[0])]
        u, weights = nodes.u[nodes.failed], nodes.weights[nodes.failed]
        responsibilities = memberships(self._run.rng, u, truncated(np.log(weights + 1e-300)))
        centres = responsibilities @ u / responsibilities.sum(axis=1, keepdims=True)
        owners = squared_distances(known, centres).argmin(axis=1)
        clusters, firsts = np.unique(owners, return_index=True)
        nearest = squared_distances(u, centres[clusters]).argmin(axis=1)
        masses = np.bincount(nearest, weights, len(firsts))
        return list(zip((pf * masses / masses.sum()).tolist(), known[firsts], strict=True))

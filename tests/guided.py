"""A tiny estimator that shows what `start_from` gave it."""

from dataclasses import dataclass

import numpy as np

import relfw
from relfw import plugin


@dataclass(frozen=True)
class Guided(plugin.Estimator):
    """It runs three batches, at points that depend on the earlier runs."""

    points: int = 10
    capabilities = plugin.Capabilities(categorical=True, discrete=True, earlier_runs=True)

    def estimate(self, run):
        centre = 0 if run.earlier is None else run.earlier.u.mean(axis=0)
        u = centre + run.rng.standard_normal((3, self.points, run.evaluator.space.dimension))
        found = [run.evaluator.table(batch) for batch in u]
        g, table = (np.concatenate(parts) for parts in zip(*found, strict=True))
        own = plugin.EarlierRuns(np.vstack(u), g, table)
        pf = float(np.mean(1 / (2 + np.abs(g))))
        return plugin.Estimate(pf, None, None, True, handover=(run.earlier, own))


class Plugin:
    @relfw.hookimpl
    def relfw_estimators(self):
        return {"guided": Guided}


def run(problem, start_from=None, **settings):
    return relfw.estimate(problem, "guided", start_from=start_from, **{"seed": 1} | settings)


def given(result):
    return result.origin.handover[0]


def own(result):
    return result.origin.handover[1]


def assert_holds(earlier, runs):
    """Each of the runs is among the earlier ones, with its g and its margins."""
    rows = np.abs(earlier.u[:, None] - runs.u).sum(axis=2).argmin(axis=0)
    for name in ("u", "g", "table"):
        np.testing.assert_allclose(getattr(earlier, name)[rows], getattr(runs, name), atol=1e-8)

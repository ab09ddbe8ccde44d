"""Signs that a smooth process does not suit the model."""

from scipy import special
from scipy.linalg import norm

from relfw.plugin import NormalRadius
from relfw_plugins.estimators.active_learning.cliffs import meets_cliff
from relfw_plugins.estimators.active_learning.learning import Learning
from relfw_plugins.estimators.active_learning.posterior import Posterior
from relfw_plugins.estimators.active_learning.probing import Probing

STEPS = "g has steps or jumps"
_SURE = 4.0  # standard deviations
# A failure matters if this share of Pf lies further out.
_MATTERS = 0.1


def flaw_of(learning: Learning, probing: Probing, posterior: Posterior) -> str | None:
    """Why the process cannot be trusted to show all of failure, as a clause."""
    if probing.unforeseen:
        return "test runs found a region that it had no sign of"
    if probing.is_unsettled:
        return "test runs kept finding more failure"
    if learning.has_steps or learning.by_side:
        return STEPS
    if meets_cliff(posterior.kriged.process, learning.errors):
        return "g jumps"
    return "it could not fit some failures" if _overlooks_failure(learning, posterior) else None


def _overlooks_failure(learning: Learning, posterior: Posterior) -> bool:
    """Whether it is sure of safety at a point that is known to fail, and likely enough."""
    runs, score = learning.runs, -special.ndtri(min(learning.pf * _MATTERS, 0.01))
    likely = norm(runs.u, axis=1) < NormalRadius(runs.dimension).radius(score)
    u = runs.u[likely & (runs.g <= 0)]
    return bool(len(u) and posterior.margins(u).max() > _SURE)

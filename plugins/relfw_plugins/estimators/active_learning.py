"""Active learning of a Gaussian process, with the answer taken from the process alone."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field
from scipy.linalg import norm

from relfw.plugin import (
    ALL_INVARIANCES,
    Capabilities,
    Count,
    Estimate,
    Estimator,
    InputError,
    Run,
)
from relfw_plugins.toolkit.sampling.rounds import out_of_calls
from relfw_plugins.toolkit.sampling.running_estimate import ALL_FAILED
from relfw_plugins.toolkit.surrogates.course import Course
from relfw_plugins.toolkit.surrogates.frame import Frame
from relfw_plugins.toolkit.surrogates.learner import Learner
from relfw_plugins.toolkit.surrogates.picture import Picture
from relfw_plugins.toolkit.surrogates.record import Record

_DEFAULT_COV = 0.05
# The probability that may stay misclassified, and the integration error, are shares of the target.
_WRONG_AIM, _INTEGRAL_AIM = 0.25, 0.25
_MOST_INPUTS = 50
_INNER_TESTS = 16
_BAND = 1.96  # standard deviations
# Where the process does not suit g, its own variance says little, so the interval grows this much.
_UNSUITED = 3.0
_RESTS_ON_SURROGATE = (
    "This answer rests on a surrogate, a Gaussian process of {:,} model runs, and so does its "
    "interval; a region that those runs do not show is left out. Use 'auto' to test it."
)


@dataclass(frozen=True)
class ActiveLearning(Estimator):
    """Takes Pf from a Gaussian process alone. For a smooth model that allows about 100 runs.

    Attributes:
        batch_size: how many points it asks for at once; give the number of workers.
    """

    batch_size: Annotated[Count, Field(le=100)] = 3

    capabilities = Capabilities(dimensions=(1, 20), invariances=ALL_INVARIANCES)

    def default_max_calls(self, dimension: int) -> int:
        return 80 + 10 * dimension

    def estimate(self, run: Run) -> Estimate:
        space, target = run.evaluator.space, run.target_cov or _DEFAULT_COV
        if space.dimension > _MOST_INPUTS:
            raise InputError(
                f"The method 'active-learning' takes at most {_MOST_INPUTS} inputs, and this "
                f"problem has {space.dimension:,}; use 'auto'."
            )
        record = Record(space.dimension)
        run = Run(run.evaluator.observed(record), run.rng, target)
        evaluator = run.evaluator
        course = Course(
            run,
            record,
            Learner(run, record, Frame(space.radial), 1e-3),
            lambda outlook, size: outlook.doubt <= _WRONG_AIM * min(target, 0.1),
            # Refitting after every few points would take long once there are hundreds.
            lambda size: self.batch_size * (1 + size // 100),
        )
        with evaluator.stage("learning"):
            budget = evaluator.remaining
            course.seed()
            course.find_failure()
            if course.knows_failure and not course.learner.lessons.has_steps:
                with evaluator.limited(evaluator.remaining // 2):
                    course.learn()
                course.probe(min(course.probes_wanted, budget // 3))
                course.learner.test_inside(min(_INNER_TESTS, budget // 8, evaluator.remaining))
                course.learner.refit()
                course.learn()
        return _from_surrogate(course, run, target)


def _from_surrogate(course: Course, run: Run, target: float) -> Estimate:
    learner, evaluator = course.learner, run.evaluator
    diagnostics = {
        "strategy": "a Gaussian process alone, untested on fresh runs",
        "calls": {"learning": evaluator.spent - course.probe_calls, "probing": course.probe_calls},
    }
    warnings = [_RESTS_ON_SURROGATE.format(evaluator.spent)]
    calibration = learner.calibration
    drawn = learner.source.enough(
        run.rng, calibration.chance, _INTEGRAL_AIM * min(target, 0.1), learner.most_candidates
    )
    band = _BAND * calibration.spread
    if drawn.weights @ (drawn.scores <= 0) > 0.5:  # the weights sum to one only roughly
        drawn = replace(drawn, weights=drawn.weights / drawn.weights.sum())
    low, pf, high = (float(drawn.weights @ (drawn.scores <= edge)) for edge in (-band, 0, band))
    if not (course.knows_failure and pf):
        warnings.append("A search for failure takes more calls; raise max_calls, or use 'auto'.")
        return Estimate(0.0, None, (0.0, 1.0), False, None, (), warnings, diagnostics)
    if learner.calibration.is_noise:  # noise makes points fail on both sides of the mean's zero
        pf = min(max(float(drawn.weights @ calibration.chance(drawn.scores)), low), high)
    mass_error = math.hypot(drawn.error((drawn.scores <= 0).astype(float)), _WRONG_AIM * target)
    low = pf * math.exp(-math.hypot(math.log(pf / max(low, 1e-3 * pf)), _BAND * mass_error))
    high = pf * math.exp(math.hypot(math.log(high / pf), _BAND * mass_error))
    is_stepped = learner.lessons.has_steps or learner.by_side
    flaw = course.flaw() or ("g has steps or cliffs" if is_stepped else None)
    if flaw or not learner.is_tested:
        radial = evaluator.space.radial
        high += sum(
            radial.half_space_probability(float(norm(point))) for point in course.leads.beyond
        )
        low, high = (low / _UNSUITED, high * _UNSUITED) if flaw else (low**2 / pf, high**2 / pf)
    cov = math.log(high / low) / (2 * _BAND)
    converged = not flaw and cov <= target
    if flaw:
        warnings.append(f"The surrogate does not suit this model: {flaw}. Use 'auto'.")
    elif not converged and evaluator.remaining:
        warnings.append("More runs no longer made the surrogate surer; use 'auto'.")
    elif not converged:
        warnings.append(out_of_calls(target))
    if (learner.lessons.values <= 0).all():
        warnings.append(ALL_FAILED)
    regions = course.regions(drawn[drawn.scores <= 0])
    pf, total = min(pf, 1.0), sum(mass for mass, _ in regions)
    regions = [(pf * mass / total, point) for mass, point in regions if mass]
    ci = (min(low, pf), min(high, 1.0))
    found = Estimate(pf, cov * pf, ci, converged, None, regions, warnings, diagnostics)
    masses = drawn.weights * (drawn.scores <= 0)
    return replace(found, likely_failures=Picture.of(learner.frame, drawn.z, masses))

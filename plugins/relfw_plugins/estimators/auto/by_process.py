"""Strategies that rank points by a Gaussian process."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from relfw.plugin import Floats, Run
from relfw_plugins.estimators.auto.search import SharedSearch
from relfw_plugins.estimators.auto.strategy import LEAST_FOR_ANOTHER, Sketch
from relfw_plugins.toolkit.surrogates.calibration import Calibration
from relfw_plugins.toolkit.surrogates.course import Course
from relfw_plugins.toolkit.surrogates.crowd import Candidates, Source
from relfw_plugins.toolkit.surrogates.frame import Frame
from relfw_plugins.toolkit.surrogates.leads import FEW
from relfw_plugins.toolkit.surrogates.learner import Learner, Outlook
from relfw_plugins.toolkit.surrogates.record import Record

_LEAST_BATCH = 8
_MOSTLY_FAILING = 0.8
_HOPELESS = 1.5  # scatter
_MOST_DIRECTIONS = 10
# A smooth process of a rough g can be sure of safety in patches that hold this share of Pf.
_OVERLOOKED = 0.1
_LEAST_SPAN = 0.12  # about the sine of the angle at which a direction counts as new


class _ByProcess:
    patience = 8.0

    def __init__(self, run: Run, record: Record, target: float) -> None:
        self._run, self._record, self._target = run, record, target
        self._made_do = False
        self._course: Course

    @property
    def sketch(self) -> Sketch:
        learner = self._course.learner
        frame, most = learner.frame, learner.most_candidates
        # What a few directions leave out shows only in a trial.
        sketch = Sketch(frame, learner.calibration, most, frame.basis is None, learner.is_rough)
        return replace(sketch, overlooked=_OVERLOOKED * learner.is_rough)

    @property
    def _has_choice(self) -> bool:
        return self._run.evaluator.remaining > LEAST_FOR_ANOTHER

    @property
    def source(self) -> Source:
        return self._course.learner.source

    def refine(self, calibration: Calibration) -> bool:
        return False

    def _objection(self) -> str | None:
        if not self._course.knows_failure:
            return "it found no failure"
        flaw = self._course.flaw()
        if flaw and not self._has_choice:
            self._made_do = True
            return None
        return flaw

    def _begin(self, frame: Frame, rough_pf: float) -> Course:
        learner = Learner(self._run, self._record, frame, rough_pf)
        self._course = Course(self._run, self._record, learner, self._is_enough, _batch)
        return self._course

    def _is_enough(self, outlook: Outlook, size: int) -> bool:
        """Whether checking the doubt would take fewer calls than halving it."""
        return (outlook.scatter / self._target) ** 2 < 0.15 * size


def _batch(size: int) -> int:
    return max(_LEAST_BATCH, size // 7)


class WholeSpace(_ByProcess):
    """For few inputs. It needs no gradient, and does its own probing."""

    name = "a Gaussian process"

    @property
    def probe_calls(self) -> int:
        return self._course.probe_calls

    @property
    def cut_short(self) -> bool:
        return self._made_do or self._course.leads.cut_short

    def learn(self) -> str | None:
        evaluator = self._run.evaluator
        course = self._begin(Frame(evaluator.space.radial), 1e-3)
        course.seed()
        if np.mean(self._record.g <= 0) > _MOSTLY_FAILING:
            return "most points failed"
        if evaluator.provider.has_gradient:
            course.leads.follow_gradient()
            course.learner.refit()
        course.find_failure()
        if not course.knows_failure:
            return "it found no failure"
        many = course.learner.frame.dimension > FEW
        if many and course.learner.lessons.has_steps and self._has_choice:
            return "g has too few values to guide it"
        with evaluator.limited(2 * evaluator.remaining // 3):
            course.learn()
        outlook = course.learner.outlook
        is_hopeless = outlook.scatter > _HOPELESS * (2 if outlook.noise_share > 0.7 else 1)
        if many and is_hopeless and self._has_choice:
            return "g is too rough"
        if refusal := self._objection():
            return refusal
        self._made_do |= evaluator.remaining < course.probes_wanted // 2
        course.probe(course.probes_wanted)
        if many and course.learner.is_rough and self._has_choice and not course.flaw():
            # Probes seldom hit a further corner, but the slopes of g lead to it.
            search = SharedSearch(self._run, self._record)
            with evaluator.limited(min(evaluator.spent, evaluator.remaining // 2)):
                search.explore()
            course.leads.compare(search.finder.regions.points)
        return self._objection()

    def finds_more(self, pf: float) -> bool:
        return False

    def revise(self, u: Floats, g: Floats) -> str | None:
        self._course.follow_up(u, g)
        return self._objection()

    def regions(self, failing: Candidates) -> list[tuple[float, Floats]]:
        return self._course.regions(failing)


class FewDirections(_ByProcess):
    """For many inputs, of which a few combinations and the distance from them decide."""

    name = "a Gaussian process in the directions that matter"
    probe_calls = 0

    def __init__(self, run: Run, record: Record, target: float, search: SharedSearch) -> None:
        super().__init__(run, record, target)
        self._search = search

    @property
    def cut_short(self) -> bool:
        return self._search.finder.cut_short or self._made_do

    def learn(self) -> str | None:
        if refusal := self._search.explore():
            return refusal
        return self._fit()

    def finds_more(self, pf: float) -> bool:
        return self._search.finds_more(pf, directed=False)

    def revise(self, u: Floats, g: Floats) -> str | None:
        self._search.investigate(u, g)
        return self._fit()

    def regions(self, failing: Candidates) -> list[tuple[float, Floats]]:
        return self._search.regions(self.sketch.frame, failing)

    def _fit(self) -> str | None:
        basis = self._directions()
        if len(basis) > _MOST_DIRECTIONS:
            return "failure lies in too many directions"
        course = self._begin(Frame.along(self._run.evaluator.space.radial, basis), self._search.pf)
        course.learner.refit()
        course.learn()
        return self._objection()

    def _directions(self) -> Floats:
        finder, gradients = self._search.finder, self._record.gradients
        axes = self._search.main_axes()
        if finder.radii_suffice and len(axes) > FEW:
            return axes[:0]
        # Gradients that span many directions do so by scatter, which the distance stands for.
        slopes = _span(gradients)
        if len(slopes) <= _MOST_DIRECTIONS and self._search.refined is None:
            axes = np.vstack([slopes, axes])
        return _span(axes)


def _span(directions: Floats) -> Floats:
    if not len(directions):
        return directions
    _, sizes, rows = linalg.svd(directions, full_matrices=False)
    return np.asarray(rows[sizes > _LEAST_SPAN])

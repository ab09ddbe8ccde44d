"""Adaptive sequential sampling for models that give only a label (Vořechovský 2022).

1. Explore. Shell k leaves a probability of 10⁻ᵏ outside, out to 1e-21, and gives up to 1.25 min(d,
   12) (k + 2) points, chosen from 100 more. Until both sides are seen, one call in 20 follows the
   true law, which bounds Pf. It gives up after 10,000 calls on one side.
2. Exploit. Each step draws 128 candidates about the points of the rarer labels, at the paper's
   spread and at 0.3 of it, and keeps those whose two nearest points differ in label. The next point
   is the candidate of either kind with the largest ψ: the geometric mean of its density and its
   nearest neighbour's, times the volume between them. A point of a batch counts as a neighbour to
   the next.
3. Classify. The radial-basis classifier is a Gaussian process of which only the sign is seen, on up
   to 650 points. It tells failure from safety, and the nearest neighbour tells the labels of a
   side.
4. Integrate the classifier by importance sampling: in the paper's annulus, and from densities
   fitted to where it fails.
5. Check. About two thirds of the calls go to integration nodes drawn at random, most where the
   classifier is in doubt. Their weighted disagreements correct the integral, and measure the error
   of classifying. Where the classifier is too sure for a check to be worth a call, the doubt that
   it has left is added to the error.
6. Look for gaps. The largest half-spaces that hold no safe point are probed, and what could still
   hide in them raises the interval's upper end. So do the classifier's faint doubts, counted up to
   five times over, since small islands hide there. The upper end is 1 while there are no more than
   d failures, or the estimate still grows tenfold a round.

It stops when both the error and the gaps are within `target_cov`.

The published variant has steps 1 to 4, takes the classifier for the model, and stops once ψ is
under `target_cov`² of Pf or after 2,000 points. It has no interval and no sample, and says so.
`diagnostics["integration_cov"]` is the paper's error, which leaves out that of classifying.

No step looks at the budget, so a larger `max_calls` repeats every call of a smaller one.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from relfw.plugin import ALL_INVARIANCES, Capabilities, Count, Estimate, Estimator, Run
from relfw_plugins.estimators.binary.default import DefaultVariant
from relfw_plugins.estimators.binary.design import ExperimentalDesign
from relfw_plugins.estimators.binary.extension import Extension
from relfw_plugins.estimators.binary.published import published
from relfw_plugins.estimators.binary.search import find_both_sides
from relfw_plugins.estimators.binary.surrogate import ClassifierName, Surrogate

_DEFAULT_COV = 0.05


@dataclass(frozen=True)
class Binary(Estimator):
    """Learns the border between labels, and checks it. For pass-or-fail models of a few inputs.

    Attributes:
        variant: "published" is the printed algorithm, which has no interval.
        classifier: by default "radial-basis", and "nearest" for the published variant.
        batch_size: how many points it asks for at once; give the number of workers.
    """

    variant: Literal["default", "published"] = "default"
    classifier: ClassifierName | None = None
    batch_size: Annotated[Count, Field(le=1000)] = 1

    capabilities = Capabilities(
        categorical=True, discrete=True, dimensions=(1, 20), invariances=ALL_INVARIANCES
    )

    def default_max_calls(self, dimension: int) -> int:
        return 2000 + 500 * min(dimension, 20)

    def estimate(self, run: Run) -> Estimate:
        design, target = ExperimentalDesign(run.evaluator), run.target_cov or _DEFAULT_COV
        extension = Extension(run, design, self.batch_size)
        with run.evaluator.stage("searching"):
            if one_sided := find_both_sides(run, extension, target):
                return one_sided
        extension.renew()
        if self.variant == "published":
            surrogate = Surrogate(run, design, self.classifier or "nearest")
            return published(run, extension, surrogate, target)
        surrogate = Surrogate(run, design, self.classifier or "radial-basis")
        return DefaultVariant(run, extension, surrogate, target).estimate()

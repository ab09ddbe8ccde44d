"""Adaptive sequential sampling for models that give only a label (Vořechovský 2022)."""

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

"""Everything that a plugin may import, with `relfw.kernels`. The built-ins use nothing else."""

from relfw.arrays import Floats, Integers, Mask, one_blas_thread
from relfw.errors import BudgetExhausted, InputError, unknown
from relfw.estimator import Capabilities, Estimate, Estimator, Run, Sampler
from relfw.evaluator import ERROR_G, Evaluator
from relfw.formula import Formula
from relfw.hookspecs import hookimpl
from relfw.inputs.law import Law, Marginal, Space
from relfw.inputs.radial import MAX_SCORE, RadialLaw, StudentRadius
from relfw.intervals import binomial_interval, weighted_interval
from relfw.options import Count, Number, Positive
from relfw.provider import GradientReader, ModelSpec, Provider
from relfw.registry import create
from relfw.sample import SampleBuilder, WeightedSample

__all__ = [
    "ERROR_G",
    "MAX_SCORE",
    "BudgetExhausted",
    "Capabilities",
    "Count",
    "Estimate",
    "Estimator",
    "Evaluator",
    "Floats",
    "Formula",
    "GradientReader",
    "InputError",
    "Integers",
    "Law",
    "Marginal",
    "Mask",
    "ModelSpec",
    "Number",
    "Positive",
    "Provider",
    "RadialLaw",
    "Run",
    "SampleBuilder",
    "Sampler",
    "Space",
    "StudentRadius",
    "WeightedSample",
    "binomial_interval",
    "create",
    "hookimpl",
    "one_blas_thread",
    "unknown",
    "weighted_interval",
]

"""Everything that a plugin may import, with `relfw.kernels`. The built-ins use nothing else."""

from relfw.arrays import Floats, Integers, Mask, one_blas_thread
from relfw.cores import by_rows, normals
from relfw.derivatives.method import Finding, Findings, Inquiry, SensitivityMethod
from relfw.derivatives.quantities import Quantity
from relfw.derivatives.slopes import Slopes
from relfw.errors import (
    BudgetExhausted,
    InputError,
    ModelError,
    RunFailed,
    RunKilled,
    located,
    unknown,
)
from relfw.estimator import (
    ALL_INVARIANCES,
    Capabilities,
    Density,
    Estimate,
    Estimator,
    MarkovMove,
    ProposalFamily,
    Run,
    Sampler,
)
from relfw.evaluator import ERROR_G, Evaluator
from relfw.formula import Formula
from relfw.hookspecs import hookimpl
from relfw.inputs.discrete import Constant, Discrete
from relfw.inputs.law import Copula, Form, Law, Marginal, Space, Transform
from relfw.inputs.radial import MAX_SCORE, NormalRadius, RadialLaw, StudentRadius
from relfw.intervals import binomial_interval, weighted_interval
from relfw.labels import Label
from relfw.options import Count, Number, Positive, Retries, from_table
from relfw.provider import ModelSpec, Provider
from relfw.registry import create
from relfw.result import Result
from relfw.sample import WeightedSample
from relfw.solvers.job import Job, Values
from relfw.solvers.solver import Derivatives, GradientReader, Solver
from relfw.systems.event import Gate
from relfw.textfiles import read_text, study_path
from relfw.thinning import SampleBuilder

__all__ = [
    "ALL_INVARIANCES",
    "ERROR_G",
    "MAX_SCORE",
    "BudgetExhausted",
    "Capabilities",
    "Constant",
    "Copula",
    "Count",
    "Density",
    "Derivatives",
    "Discrete",
    "Estimate",
    "Estimator",
    "Evaluator",
    "Finding",
    "Findings",
    "Floats",
    "Form",
    "Formula",
    "Gate",
    "GradientReader",
    "InputError",
    "Inquiry",
    "Integers",
    "Job",
    "Label",
    "Law",
    "Marginal",
    "MarkovMove",
    "Mask",
    "ModelError",
    "ModelSpec",
    "NormalRadius",
    "Number",
    "Positive",
    "ProposalFamily",
    "Provider",
    "Quantity",
    "RadialLaw",
    "Result",
    "Retries",
    "Run",
    "RunFailed",
    "RunKilled",
    "SampleBuilder",
    "Sampler",
    "SensitivityMethod",
    "Slopes",
    "Solver",
    "Space",
    "StudentRadius",
    "Transform",
    "Values",
    "WeightedSample",
    "binomial_interval",
    "by_rows",
    "create",
    "from_table",
    "hookimpl",
    "located",
    "normals",
    "one_blas_thread",
    "read_text",
    "study_path",
    "unknown",
    "weighted_interval",
]

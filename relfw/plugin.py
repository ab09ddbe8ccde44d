"""Everything that a plugin may import, with `relfw.kernels`. The built-ins use nothing else."""

from relfw.api.result import Result
from relfw.derivatives.method import (
    PfDerivative,
    SensitivityEstimate,
    SensitivityMethod,
    SensitivityRequest,
)
from relfw.derivatives.quantities import Quantity
from relfw.derivatives.slopes import Slopes
from relfw.estimation.estimator import (
    ALL_INVARIANCES,
    Capabilities,
    Density,
    EarlierRuns,
    Estimate,
    Estimator,
    MarkovMove,
    ProposalFamily,
    Run,
    Sampler,
)
from relfw.evaluation.evaluator import Evaluator
from relfw.formula import Formula
from relfw.inputs.discrete import Constant, Discrete
from relfw.inputs.field import Field
from relfw.inputs.joint import Joint
from relfw.inputs.law import Copula, Form, Law, Marginal, Space, Transform
from relfw.inputs.named import copula, distribution, law_of
from relfw.inputs.radial import MAX_SCORE, NormalRadius, RadialLaw, StudentRadius
from relfw.kernels.points import normals, product_by_blocks
from relfw.model.gradient_reader import Derivatives, GradientReader
from relfw.model.job import Job, Values
from relfw.model.labels import Label
from relfw.model.outputs import ERROR_G
from relfw.model.provider import ModelSpec, Provider
from relfw.model.solver import Solver
from relfw.model.system import Gate
from relfw.registry.hooks import hookimpl
from relfw.registry.plugins import create
from relfw.results.intervals import binomial_interval, weighted_interval
from relfw.results.result import ResultData
from relfw.results.sample import WeightedSample
from relfw.results.sample_builder import SampleBuilder
from relfw.support.arrays import Floats, Integers, Mask
from relfw.support.errors import (
    BudgetExhausted,
    InputError,
    ModelError,
    RunFailed,
    RunKilled,
    WorkerError,
    located,
    unknown,
)
from relfw.support.options import Count, Number, Positive, Retries, from_table
from relfw.support.spreadsheets.columns import Column, read_column, read_columns
from relfw.support.spreadsheets.matrices import read_matrix
from relfw.support.spreadsheets.points import read_points
from relfw.support.textfiles import read_text, study_path
from relfw.support.threads import by_rows, one_blas_thread

# Released under these names too, so they stay. The manual gives only the plain ones.
Inquiry, Finding, Findings = SensitivityRequest, PfDerivative, SensitivityEstimate

__all__ = [
    "ALL_INVARIANCES",
    "ERROR_G",
    "MAX_SCORE",
    "BudgetExhausted",
    "Capabilities",
    "Column",
    "Constant",
    "Copula",
    "Count",
    "Density",
    "Derivatives",
    "Discrete",
    "EarlierRuns",
    "Estimate",
    "Estimator",
    "Evaluator",
    "Field",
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
    "Joint",
    "Label",
    "Law",
    "Marginal",
    "MarkovMove",
    "Mask",
    "ModelError",
    "ModelSpec",
    "NormalRadius",
    "Number",
    "PfDerivative",
    "Positive",
    "ProposalFamily",
    "Provider",
    "Quantity",
    "RadialLaw",
    "Result",
    "ResultData",
    "Retries",
    "Run",
    "RunFailed",
    "RunKilled",
    "SampleBuilder",
    "Sampler",
    "SensitivityEstimate",
    "SensitivityMethod",
    "SensitivityRequest",
    "Slopes",
    "Solver",
    "Space",
    "StudentRadius",
    "Transform",
    "Values",
    "WeightedSample",
    "WorkerError",
    "binomial_interval",
    "by_rows",
    "copula",
    "create",
    "distribution",
    "from_table",
    "hookimpl",
    "law_of",
    "located",
    "normals",
    "one_blas_thread",
    "product_by_blocks",
    "read_column",
    "read_columns",
    "read_matrix",
    "read_points",
    "read_text",
    "study_path",
    "unknown",
    "weighted_interval",
]

"""What makes two analyses the same one, and what makes two machines compute alike."""

import platform
from collections.abc import Sequence

import numpy as np

from relfw.cache.fingerprint import fingerprint
from relfw.estimation.plan import Plan
from relfw.evaluation.evaluator import Evaluator
from relfw.model.solver import Solver
from relfw.registry.plugins import registry
from relfw.results.record import versions
from relfw.results.runs import Runs
from relfw.support.threads import blas_kernels

_KEPT_BITS = 24


def analysis_name(evaluator: Evaluator, plan: Plan, seed: int, given: Sequence[Runs] = ()) -> str:
    """It leaves out when to stop, so that a larger budget goes on where a smaller one ended.

    `given` are the earlier runs that it starts from.
    """
    problem, space = evaluator.problem, evaluator.space
    # The laws are known by what they do, since their objects change as they are used.
    probes = np.random.default_rng(0).normal(0, 2, (8, space.dimension))
    with np.errstate(all="ignore"):
        fractions, exponents = np.frexp(space.transform.to_inputs(probes))
        # Rounded, since the last bits depend on the CPU.
        laws = [problem.names, np.ldexp(np.rint(fractions * 2**_KEPT_BITS), exponents - _KEPT_BITS)]
    formula = problem.provider.spec.limit_state if isinstance(problem.provider, Solver) else None
    rule = [formula, problem.parameters, problem.rule, problem.failure_states]
    method = [plan.method, sorted(plan.options.items()), plan.on_error, seed]
    answers = [[runs.g, runs.margins.values, runs.outputs.values] for runs in given]
    return fingerprint([evaluator.runner.digest, rule, laws, method, answers])[:32]


def this_machine() -> dict[str, str]:
    found = np.show_config("dicts").get("SIMD Extensions", {}).get("found", [])
    cpu = f"{blas_kernels()} with {found[-1]}" if found else blas_kernels()
    return {"CPU": cpu, **versions(*registry().packages), "libc": platform.libc_ver()[1]}

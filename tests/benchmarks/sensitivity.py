"""Derivatives of Pf over many seeds against the true ones, as Markdown tables.

python tests/benchmarks/sensitivity.py {thesis,bare,estimators,methods,lacaze,speed} [--seeds N]
"""

import argparse
import math
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special, stats

import relfw
from relfw import catalogue

HEADER = (
    "| Case | Parameter | Bias | Relative RMSE | Coverage | Calls for Pf | Extra calls "
    "| Extra gradients | Warned |\n|---|---|---|---|---|---|---|---|---|"
)


@dataclass(frozen=True)
class Case:
    problem: str
    estimator: str = "auto"
    method: str = "regression"
    is_bare: bool = False
    """The model gives no derivative."""
    names_parameters: bool = False
    settings: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)

    def reference(self):
        if self.problem.startswith("1e-"):
            beta = -special.ndtri(float(self.problem))
            problem = relfw.Problem([stats.norm()], f"{beta} - z - x1", parameters={"z": 0.0})
            return problem, {"z": stats.norm.pdf(beta)}
        found = catalogue.get(self.problem)
        problem = found.problem
        if self.is_bare:
            model = problem.provider.evaluate
            problem = relfw.Problem(
                problem.inputs, lambda x, **given: model(x, given), parameters=problem.parameters
            )
        return problem, found.derivatives


def lacaze(pf, **options):
    """Their example, with as many points as give Pf to 5%."""
    settings = {"max_calls": math.ceil((1 - float(pf)) / float(pf) / 0.05**2), "target_cov": 1e-3}
    return Case(pf, "monte-carlo", "weak", False, True, settings, options)


THESIS = ["cantilever-1", "cantilever-2", "roof-truss", "duffing"]
ESTIMATORS = [
    "elliptical-mis",
    "subset",
    "nais",
    "cross-entropy",
    "bancs",
    "design-point-is",
    "radial-is",
    "line",
    "directional",
    "monte-carlo",
    "binary",
]
KERNELS = ["truncated-gaussian", "bump", "sinc", "poisson"]
SUITES = {
    "thesis": {name: Case(name) for name in THESIS},
    "bare": {name: Case(name, is_bare=True) for name in THESIS},
    "estimators": {f"`{name}`": Case("cantilever-1", name) for name in ESTIMATORS},
    "methods": {
        "`weak`": Case("cantilever-2", method="weak"),
        "`finite-difference`": Case(
            "cantilever-2", method="finite-difference", names_parameters=True
        ),
        "`line`": Case("cantilever-2", "line", "line"),
        "`directional`": Case("cantilever-1", "directional", "directional"),
        "`score`": Case("roof-truss", "elliptical-mis", "score"),
    },
    "lacaze": {f"Pf = {pf}": lacaze(pf) for pf in ("1e-1", "1e-2", "1e-3", "1e-4")}
    | {f"{kernel}, Pf = 1e-2": lacaze("1e-2", kernel=kernel) for kernel in KERNELS},
}


def run(case, seed):
    problem, truths = case.reference()
    result = relfw.estimate(problem, case.estimator, seed=seed, **case.settings)
    parameters = list(truths) if case.names_parameters else None
    found = relfw.sensitivity(result, case.method, parameters=parameters, **case.options)
    costs = result.n_calls + result.n_gradient_calls, found.n_calls, found.n_gradient_calls
    warned = any("did not converge" not in warning for warning in found.warnings)
    return [
        (found[name].value / truth - 1, found[name].std_error / abs(truth), *costs, warned)
        for name, truth in truths.items()
    ]


def table(cases, seeds, processes):
    print(HEADER)
    with ProcessPoolExecutor(processes) as pool:
        for label, case in cases.items():
            runs = np.array(list(pool.map(run, [case] * len(seeds), seeds)))
            for name, (errors, claimed, *costs, warned) in zip(
                case.reference()[1], runs.transpose(1, 2, 0), strict=True
            ):
                cells = [
                    f"{errors.mean():+.1%} ± {errors.std(ddof=1) / len(errors) ** 0.5:.1%}",
                    f"{np.sqrt(np.mean(errors**2)):.1%}",
                    f"{np.mean(np.abs(errors) <= 1.96 * claimed):.0%}",
                    *(f"{cost.mean():,.0f}" for cost in costs),
                    f"{warned.mean():.0%}",
                ]
                print(f"| {label} | {name} | {' | '.join(cells)} |", flush=True)


def speed():
    """On a million points that no thinning has touched, with a tenth of them failing."""
    problem = catalogue.get("cantilever-1").problem
    problem = relfw.Problem(problem.inputs, problem.provider, parameters={"w": 2.3, "t": 3.83})
    result = relfw.estimate(problem, "monte-carlo", seed=0)
    u = np.random.default_rng(0).standard_normal((1_000_000, 4))
    g = problem.provider.evaluate(problem.inputs.to_inputs(u), problem.parameters)
    sample = replace(
        result.sample,
        standard_points=u,
        g=g,
        log_weights=np.full(len(u), -math.log(len(u))),
        strata=np.zeros(len(u), np.intp),
        stratum_sizes=np.array([len(u)]),
    )
    pf, error = sample.mean(sample.failed)
    result = replace(result, sample=sample, pf=pf, std_error=error, n_calls=len(u))
    works = {
        name: lambda m=name: relfw.sensitivity(result, m)
        for name in ("regression", "weak", "score")
    }
    for name, work in (works | {"importance": lambda: relfw.importance(result)}).items():
        start = time.perf_counter()
        work()
        print(f"| `{name}` | {time.perf_counter() - start:.2f} s |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=[*SUITES, "speed"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    if arguments.suite == "speed":
        speed()
    else:
        seeds = range(arguments.first, arguments.first + arguments.seeds)
        table(SUITES[arguments.suite], seeds, arguments.processes)

"""What the answer to a design question says, as facts and tables."""

import math

from scipy import special

from relfw.questions.answers import Answer, CurveData, OptimumData, SolutionData
from relfw.results.result import ResultData
from relfw.support.tables import Table
from relfw.views.summary import Summary, counts_text
from relfw.views.verdict import with_beta

_MOST_ROWS = 60

Parts = tuple[list[tuple[str, str]], list[Table]]


def answer_summary(answer: Answer) -> Summary:
    if isinstance(answer, SolutionData):
        facts, tables = _of_solution(answer)
    elif isinstance(answer, CurveData):
        facts, tables = _of_curve(answer)
    else:
        assert isinstance(answer, OptimumData)
        facts, tables = _of_optimum(answer)
    status = "converged" if answer.converged else "NOT converged"
    counts = answer.n_calls, answer.n_gradient_calls, answer.n_cached, answer.n_errors
    facts += [
        ("Question", f"{answer.kind}, seed {answer.seed}, {status}"),
        ("Model calls", counts_text(*counts)),
        ("Batches", f"{answer.n_batches:,}"),
    ]
    return Summary(facts, answer.warnings, tables, _MOST_ROWS)


def headline(answer: Answer) -> str:
    if isinstance(answer, SolutionData):
        return f"{answer.vary} = {answer.value:.6g} {answer.about.unit(answer.vary)}".rstrip()
    if isinstance(answer, CurveData):
        return f"Probability of failure against {answer.vary}"
    assert isinstance(answer, OptimumData)
    return f"Cost {answer.cost:.6g}"


def _checked(result: ResultData) -> str:
    low, high = result.ci or (0.0, 1.0)
    if not low:
        return f"below {high:.2e}"
    return f"{result.pf:.3e} ({low:.2e} to {high:.2e})"


def _of_solution(found: SolutionData) -> Parts:
    return [
        ("Value", headline(found)),
        ("95% interval", f"{found.ci[0]:.6g} to {found.ci[1]:.6g}"),
        ("Target", with_beta(found.target)),
        ("Pf at that value", _checked(found.result)),
    ], []


def _of_curve(curve: CurveData) -> Parts:
    rows = [
        [f"{value:.6g}", f"{pf:.3e}", f"{low:.2e} to {high:.2e}", f"{-special.ndtri(pf):.3f}"]
        for value, pf, (low, high) in zip(curve.values, curve.pf, curve.ci, strict=True)
    ]
    facts = [("Curve", f"Pf against {curve.vary}")]
    if fit := curve.fragility:
        verdict = "within" if fit.fits else "NOT within"
        facts += [
            ("Lognormal fragility", f"median {fit.median:.5g}, dispersion {fit.dispersion:.4g}"),
            (
                "Its fit",
                f"{verdict} the curve's errors; off by a factor of {fit.largest_error:.3g} at most",
            ),
        ]
    return facts, [
        Table("Curve", [curve.about.with_unit(curve.vary), "Pf", "95% interval", "β"], rows, ())
    ]


def _of_optimum(best: OptimumData) -> Parts:
    design = [
        [best.about.with_unit(name), f"{value:.7g}", best.active_bounds.get(name, "")]
        for name, value in best.design.items()
    ]
    states = [
        [
            name,
            _checked(result),
            with_beta(best.targets[name]),
            "yes" if name in best.active else "no",
            "out of reach" if math.isinf(more := best.marginal_costs[name]) else f"{more:+.3g}",
        ]
        for name, result in best.results.items()
    ]
    header = ["Limit state", "Pf (95% interval)", "Target", "Active", "Cost of 0.1 more β"]
    tables = [Table("Design", ["Variable", "Value", "At its bound"], design, (0, 2))]
    return [("Cost", f"{best.cost:.6g}")], [
        *tables,
        Table("Limit states", header, states, (0, 1, 2, 3)),
    ]

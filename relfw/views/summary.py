"""What a result says, as facts and tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from relfw.support.tables import Summary, Table, counts_text

if TYPE_CHECKING:
    from relfw.results.result import Region, Result

_MOST_INPUTS = 4


def summarise(result: Result) -> Summary:
    makers = (_regions, _components, _factors, _states, _input_shares) if result.pf else ()
    tables = [make(result) for make in makers]
    return Summary(_facts(result), result.warnings, [table for table in tables if table.rows])


def _facts(result: Result) -> list[tuple[str, str]]:
    facts = {"Failure probability": f"{result.pf:.3e}" if result.pf else "no failure seen"}
    if result.ci is not None:
        facts["95% interval"] = f"{result.ci[0]:.3e} to {result.ci[1]:.3e}"
    if result.pf:
        if result.cov is not None:
            facts["Coeff. of variation"] = f"{result.cov:.1%}"
        facts["Reliability index"] = f"{result.beta:.3f}"
    status = "converged" if result.converged else "NOT converged"
    facts["Method"] = f"{result.method}, seed {result.seed}, {status}"
    if "strategy" in result.diagnostics:
        facts["Estimated from"] = result.diagnostics["strategy"]
    facts["Model calls"] = counts_text(
        result.n_calls, result.n_gradient_calls, result.n_cached, result.n_errors
    )
    if spent := result.diagnostics.get("calls"):
        facts["Calls went to"] = ", ".join(f"{use} {n:,}" for use, n in spent.items() if n)
    tried = result.diagnostics.get("set_aside", ())
    return [*facts.items(), *(("Set aside", f"{t['strategy']}: {t['reason']}") for t in tried)]


def _regions(result: Result) -> Table:
    header = ["Region", "Probability", "Share", "Most likely failing point"]
    rows = [
        [str(k), f"{r.probability:.3e}", f"{r.probability / result.pf:.1%}", _point(result, r)]
        for k, r in enumerate(result.regions, 1)
    ]
    return Table("Failure regions", header, rows, words=(3,))


def _components(result: Result) -> Table:
    rows = [
        [name, f"{part.share:>6.1%}" + (f" ± {part.std_error:.1%}" if part.std_error else "")]
        for name, part in sorted(result.components.items(), key=lambda item: -item[1].share)
    ]
    return Table("Limit states", ["Limit state", "Share of the system's failures"], rows, (0, 1))


def _factors(result: Result) -> Table:
    """Those of the closest design point, where the method gives them."""
    found, rows = result.diagnostics, []
    if {"importance_factors", "design_point", "partial_safety_factors"} <= found.keys():
        for name, share in sorted(found["importance_factors"].items(), key=lambda item: -item[1]):
            factor = found["partial_safety_factors"][name]
            partial = "-" if factor is None else f"{factor:.3f}"
            rows.append([name, f"{found['design_point'][name]:.5g}", f"{share:.1%}", partial])
    return Table("Design point", ["Input", "Design value", "Importance", "Partial factor"], rows)


def _states(result: Result) -> Table:
    rows = [
        [
            f"{state['label']!r:.40}",
            "fails" if state["fails"] else "safe",
            f"{state['n_calls']:,}",
            f"{state['probability']:.3e}"
            + (f" ± {state['std_error']:.1e}" if state["std_error"] else ""),
        ]
        for state in result.diagnostics.get("states", [])
    ]
    return Table("States", ["State", "Is", "Calls", "Probability"], rows, words=(0, 1, 3))


def _input_shares(result: Result) -> Table:
    shares = result.diagnostics.get("input_shares", {})
    rows = [[name, f"{shares[name]:.1%}"] for name in sorted(shares, key=lambda n: -shares[n])]
    return Table("Inputs' shares, by the classifier", ["Input", "Share in the failure"], rows)


def _point(result: Result, region: Region) -> str:
    """The point's values; of many inputs, those furthest from their medians."""
    names, places = result.input_names, np.array(result.record.coordinates)
    distances = np.where(places < 0, -1.0, np.abs(region.standard_point)[places])
    shown = np.sort(np.argsort(-distances, kind="stable")[:_MOST_INPUTS])
    text = ", ".join(f"{names[i]}={region.point[i]:.4g}" for i in shown)
    return text + (", ..." if len(names) > _MOST_INPUTS else "")

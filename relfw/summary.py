"""A result as text that an engineer can read."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from relfw.inputs.joint import Joint
    from relfw.result import Region, Result

_MOST_ROWS = 8
_MOST_INPUTS = 4
_WRAPPER = textwrap.TextWrapper(
    100, "Warning: ", "  ", break_long_words=False, break_on_hyphens=False
)


def summarise(result: Result) -> str:
    rows = {"Failure probability": f"{result.pf:.3e}" if result.pf else "no failure seen"}
    if result.ci is not None:
        rows["95% interval"] = f"{result.ci[0]:.3e} to {result.ci[1]:.3e}"
    if result.pf:
        if result.cov is not None:
            rows["Coeff. of variation"] = f"{result.cov:.1%}"
        rows["Reliability index"] = f"{result.beta:.3f}"
    status = "converged" if result.converged else "NOT converged"
    rows["Method"] = f"{result.method}, seed {result.seed}, {status}"
    if "strategy" in result.diagnostics:
        rows["Estimated from"] = result.diagnostics["strategy"]
    counts = {
        "gradients": result.n_gradient_calls,
        "from the cache": result.n_cached,
        "failed runs": result.n_errors,
    }
    extras = "".join(f"; {name}: {count:,}" for name, count in counts.items() if count)
    rows["Model calls"] = f"{result.n_calls:,}{extras}"
    if spent := result.diagnostics.get("calls"):
        rows["Calls went to"] = ", ".join(f"{use} {n:,}" for use, n in spent.items() if n)

    lines = [f"{label:<21}{text}" for label, text in rows.items()]
    for tried in result.diagnostics.get("set_aside", ()):
        lines.append(f"{'Set aside':<21}{tried['strategy']}: {tried['reason']}")
    lines += warning_lines(result.warnings)
    if result.pf:
        lines += [*_regions(result), *_components(result), *_factors(result)]
        lines += [*_states(result), *_input_shares(result)]
    return "\n".join(lines)


def warning_lines(warnings: list[str]) -> list[str]:
    lines = []
    for warning in warnings:
        sentences, *log = warning.split("\n")
        lines += [_WRAPPER.fill(sentences), *(f"  {line}" for line in log)]
    return lines


def ranked_table(header: list[str], rows: list[list[str]], most: int) -> list[str]:
    """After an empty line; names are on the left, and all else is set to the right."""
    shown = [header, *rows[:most]]
    first, *widths = (max(map(len, column)) for column in zip(*shown, strict=True))
    lines = ["  ".join([name.ljust(first), *map(str.rjust, rest, widths)]) for name, *rest in shown]
    return ["", *lines, *[f"and {len(rows) - most:,} more"] * (len(rows) > most)]


def _table(header: str, rows: list[str], others: str) -> list[str]:
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [f"        and {len(rows) - _MOST_ROWS} {others}"]
    return ["", header, *rows] if rows else []


def _regions(result: Result) -> list[str]:
    rows = [
        f"{number:>6}  {region.probability:>11.3e}  {region.probability / result.pf:>6.1%}  "
        + _point(region, result.problem.inputs)
        for number, region in enumerate(result.regions, 1)
    ]
    return _table("Region  Probability   Share  Most likely failing point", rows, "smaller regions")


def _components(result: Result) -> list[str]:
    width = max(map(len, ["Limit state", *result.components]))
    rows = [
        f"{name:<{width}}  {part.share:>6.1%}"
        + (f" ± {part.std_error:.1%}" if part.std_error else "")
        for name, part in sorted(result.components.items(), key=lambda item: -item[1].share)
    ]
    return _table(f"{'Limit state':<{width}}  Share of the system's failures", rows, "more")


def _factors(result: Result) -> list[str]:
    """Those of the closest design point, where the method gives them."""
    found = result.diagnostics
    if not {"importance_factors", "design_point", "partial_safety_factors"} <= found.keys():
        return []
    importance = found["importance_factors"]
    width = max(map(len, ["Input", *importance]))
    rows = []
    for name in sorted(importance, key=lambda name: -importance[name]):
        factor = found["partial_safety_factors"][name]
        rows.append(
            f"{name:<{width}}  {found['design_point'][name]:>12.5g}  {importance[name]:>10.1%}  "
            + f"{'-' if factor is None else format(factor, '.3f'):>14}"
        )
    return _table(f"{'Input':<{width}}  Design value  Importance  Partial factor", rows, "more")


def _states(result: Result) -> list[str]:
    states = result.diagnostics.get("states", [])
    labels = [f"{state['label']!r:.40}" for state in states]
    width = max(map(len, ["State", *labels]))
    rows = [
        f"{label:<{width}}  {'fails' if state['fails'] else 'safe':<5}  {state['n_calls']:>6,}  "
        + f"{state['probability']:>11.3e}"
        + (f" ± {state['std_error']:.1e}" if state["std_error"] else "")
        for label, state in zip(labels, states, strict=True)
    ]
    return _table(f"{'State':<{width}}  Is      Calls  Probability", rows, "rarer states")


def _input_shares(result: Result) -> list[str]:
    shares = result.diagnostics.get("input_shares", {})
    width = max(map(len, ["Input", *shares]))
    ranked = sorted(shares, key=lambda name: -shares[name])
    rows = [f"{name:<{width}}  {shares[name]:>6.1%}" for name in ranked]
    return _table(f"{'Input':<{width}}  Share in the failure", rows, "more")


def _point(region: Region, inputs: Joint) -> str:
    """The point's values; of many inputs, those furthest from their medians."""
    names, places = inputs.layout.labels, inputs.coordinates
    distances = np.where(places < 0, -1.0, np.abs(region.standard_point)[places])
    shown = np.sort(np.argsort(-distances, kind="stable")[:_MOST_INPUTS])
    text = ", ".join(f"{names[i]}={region.point[i]:.4g}" for i in shown)
    return text + (", ..." if len(names) > _MOST_INPUTS else "")

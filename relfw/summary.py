"""A result as text that an engineer can read."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from relfw.inputs.joint import Joint
    from relfw.result import Region, Result

_MOST_REGIONS = 8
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
    if "choice" in result.diagnostics:
        rows["Chosen because"] = result.diagnostics["choice"]
    counts = {
        "gradients": result.n_gradient_calls,
        "from the cache": result.n_cached,
        "failed runs": result.n_errors,
    }
    extras = "".join(f"; {name}: {count:,}" for name, count in counts.items() if count)
    rows["Model calls"] = f"{result.n_calls:,}{extras}"

    lines = [f"{label:<21}{text}" for label, text in rows.items()]
    for warning in result.warnings:
        sentences, *log = warning.split("\n")
        lines += [_WRAPPER.fill(sentences), *(f"  {line}" for line in log)]
    if result.regions and result.pf:
        lines += ["", "Region  Probability   Share  Most likely failing point"]
        for number, region in enumerate(result.regions[:_MOST_REGIONS], 1):
            share = region.probability / result.pf
            point = _point(region, result.problem.inputs)
            lines.append(f"{number:>6}  {region.probability:>11.3e}  {share:>6.1%}  {point}")
        if len(result.regions) > _MOST_REGIONS:
            lines.append(f"        and {len(result.regions) - _MOST_REGIONS} smaller regions")
    return "\n".join(lines)


def _point(region: Region, inputs: Joint) -> str:
    """The point's values; of many inputs, those furthest from their medians."""
    names, places = inputs.layout.labels, inputs.coordinates
    distances = np.where(places < 0, -1.0, np.abs(region.standard_point)[places])
    shown = np.sort(np.argsort(-distances, kind="stable")[:_MOST_INPUTS])
    text = ", ".join(f"{names[i]}={region.point[i]:.4g}" for i in shown)
    return text + (", ..." if len(names) > _MOST_INPUTS else "")

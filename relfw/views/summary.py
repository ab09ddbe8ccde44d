"""What a result, its derivatives and its shares say, as facts and tables."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from relfw.derivatives.sensitivities import SensitivityData
from relfw.results.record import Shares
from relfw.results.result import Region, ResultData
from relfw.support.tables import Table, tally
from relfw.views.pages import render
from relfw.views.verdict import verdict_reason, with_beta

_MOST_INPUTS, _MOST_REGIONS, _MOST_SHARES, _MOST_DERIVATIVES = 4, 4, 12, 20
_USES = {"learning": "training", "probing": "search for regions"}
_WRAPPER = textwrap.TextWrapper(
    100, "Warning: ", "  ", break_long_words=False, break_on_hyphens=False
)


@dataclass(frozen=True)
class Summary:
    """Labelled facts, then warnings, then tables."""

    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = ()
    most_rows: int = 8

    def text(self) -> str:
        lines = [f"{label:<21}{text}" for label, text in self.facts]
        for warning in self.warnings:
            sentences, *log = warning.split("\n")
            lines += [_WRAPPER.fill(sentences), *(f"  {line}" for line in log)]
        parts = [lines, *(table.lines(self.most_rows) for table in self.tables)]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def html(self) -> str:
        """A fragment for a notebook, whose style it takes."""
        return render("notebook.html", summary=self)


class Displayed(ABC):
    """An answer that shows its summary in a terminal and in a notebook."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()


def result_summary(result: ResultData) -> Summary:
    makers = (_regions, _components, _factors, _states, _input_shares) if result.pf else ()
    tables = [make(result) for make in makers]
    return Summary(_facts(result), result.warnings, [table for table in tables if table.rows])


def sensitivity_summary(derivatives: SensitivityData) -> Summary:
    header = ["Parameter", "Value", "dPf/ds", "Std. error", "Elasticity", "dbeta/ds", "By"]
    rows = [
        [
            name,
            f"{found.at:.5g}",
            f"{found.value:.3e}",
            "-" if found.std_error is None else f"{found.std_error:.1e}",
            f"{found.elasticity:.3g}",
            f"{found.beta_derivative:.3e}",
            found.method,
        ]
        for name, found in derivatives.items()
    ]
    counts = counts_text(derivatives.n_calls, derivatives.n_gradient_calls, derivatives.n_cached)
    facts = [("Derivatives", derivatives.method), ("Extra model calls", counts)]
    if derivatives.n_batches:
        facts.append(("Extra batches", f"{derivatives.n_batches:,}"))
    return Summary(
        facts, derivatives.warnings, [Table("Derivatives", header, rows)], _MOST_DERIVATIVES
    )


def importance_summary(shares: Shares) -> Summary:
    regions = shares.regions[:_MOST_REGIONS] if len(shares.regions) > 1 else []
    header = ["Input", "Share in the failure", *(f"Region {k + 1}" for k in range(len(regions)))]
    columns = [shares.overall, *regions]
    rows = [[name, *(f"{column[name]:.1%}" for column in columns)] for name in shares.overall]
    return Summary(tables=[Table("Inputs' shares", header, rows)], most_rows=_MOST_SHARES)


def counts_text(calls: int, gradients: int, cached: int, failed: int = 0) -> str:
    extras = {"gradients": gradients, "from the cache": cached, "failed runs": failed}
    return f"{calls:,}" + "".join(f"; {name}: {count:,}" for name, count in extras.items() if count)


def _facts(result: ResultData) -> list[tuple[str, str]]:
    facts = {"Failure probability": f"{result.pf:.3e}" if result.pf else "no failure seen"}
    if result.ci is not None:
        facts["95% interval"] = f"{result.ci[0]:.3e} to {result.ci[1]:.3e}"
    if result.pf:
        if result.cov is not None:
            facts["Coeff. of variation"] = f"{result.cov:.1%}"
        facts["Reliability index"] = f"{result.beta:.3f}"
    if (target := result.record.about.target) is not None:
        facts["Target"] = with_beta(target)
        facts["Verdict"] = f"{result.verdict}. {verdict_reason(result)}"
    status = "converged" if result.converged else "NOT converged"
    facts["Method"] = f"{result.method}, seed {result.seed}, {status}"
    if "strategy" in result.diagnostics:
        facts["Estimated from"] = result.diagnostics["strategy"]
    facts["Model calls"] = counts_text(
        result.n_calls, result.n_gradient_calls, result.n_cached, result.n_errors
    )
    if result.n_batches is not None:
        facts["Batches"] = f"{result.n_batches:,}"
    if spent := result.diagnostics.get("calls"):
        facts["Calls went to"] = ", ".join(
            f"{_USES.get(use, use)} {n:,}" for use, n in spent.items() if n
        )
    if earlier := result.diagnostics.get("earlier_runs"):
        facts["Earlier runs"] = tally(earlier)
    tried = result.diagnostics.get("set_aside", ())
    return [*facts.items(), *(("Set aside", f"{t['strategy']}: {t['reason']}") for t in tried)]


def _regions(result: ResultData) -> Table:
    header = ["Region", "Probability", "Share", "Most likely failing point"]
    rows = [
        [str(k), f"{r.probability:.3e}", f"{r.probability / result.pf:.1%}", _point(result, r)]
        for k, r in enumerate(result.regions, 1)
    ]
    return Table("Failure regions", header, rows, words=(3,))


def _components(result: ResultData) -> Table:
    rows = [
        [name, f"{part.share:>6.1%}" + (f" ± {part.std_error:.1%}" if part.std_error else "")]
        for name, part in sorted(result.components.items(), key=lambda item: -item[1].share)
    ]
    return Table("Limit states", ["Limit state", "Share of the system's failures"], rows, (0, 1))


def _factors(result: ResultData) -> Table:
    """The importance and partial safety factors at the closest design point, if there are any."""
    found, rows = result.diagnostics, []
    if {"importance_factors", "design_point", "partial_safety_factors"} <= found.keys():
        for name, share in sorted(found["importance_factors"].items(), key=lambda item: -item[1]):
            factor = found["partial_safety_factors"][name]
            partial = "-" if factor is None else f"{factor:.3f}"
            rows.append([name, f"{found['design_point'][name]:.5g}", f"{share:.1%}", partial])
    return Table("Design point", ["Input", "Design value", "Importance", "Partial factor"], rows)


def _states(result: ResultData) -> Table:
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


def _input_shares(result: ResultData) -> Table:
    shares = result.diagnostics.get("input_shares", {})
    rows = [[name, f"{shares[name]:.1%}"] for name in sorted(shares, key=lambda n: -shares[n])]
    return Table("Inputs' shares, by the classifier", ["Input", "Share in the failure"], rows)


def _point(result: ResultData, region: Region) -> str:
    """The point's values; of many inputs, those furthest from their medians."""
    names, places = result.input_names, np.array(result.record.coordinates)
    distances = np.where(places < 0, -1.0, np.abs(region.standard_point)[places])
    texts, is_plain = [], np.ones(len(names), dtype=bool)
    for field in result.record.fields:
        values, field.of(is_plain)[:] = field.of(region.point), False
        texts.append(f"{field.name} from {values.min():.4g} to {values.max():.4g}")
    order = [k for k in np.argsort(-distances, kind="stable") if is_plain[k]]
    texts += [f"{names[k]}={region.point[k]:.4g}" for k in sorted(order[:_MOST_INPUTS])]
    return ", ".join(texts) + (", ..." if len(order) > _MOST_INPUTS else "")

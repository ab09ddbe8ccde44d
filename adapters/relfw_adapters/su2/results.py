"""Reads and checks what SU2 wrote, since its exit code and last message do not prove success."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

from relfw.plugin import InputError, RunFailed, RunKilled, unknown
from relfw_adapters.parsing import Table, finite_number, number_in
from relfw_adapters.su2.config import number, words

# Each history column of a coefficient, with its name in a config and its restart file's suffix.
COEFFICIENTS = {
    "CD": ("DRAG", "cd"),
    "CL": ("LIFT", "cl"),
    "CSF": ("SIDEFORCE", "csf"),
    "CEff": ("EFFICIENCY", "eff"),
    **{f"CM{axis}": (f"MOMENT_{axis.upper()}", f"cm{axis}") for axis in "xyz"},
    **{f"CF{axis}": (f"FORCE_{axis.upper()}", f"cf{axis}") for axis in "xyz"},
}
_RESIDUALS = {
    **{"DENSITY": "Rho", "ENERGY": "RhoE", "PRESSURE": "P", "TEMPERATURE": "T"},
    **{"MOMENTUM-X": "RhoU", "MOMENTUM-Y": "RhoV", "MOMENTUM-Z": "RhoW"},
    **{"VELOCITY-X": "U", "VELOCITY-Y": "V", "VELOCITY-Z": "W"},
    **{"NU_TILDE": "nu", "TKE": "k", "DISSIPATION": "w"},
    **{"ADJ_DENSITY": "A_Rho", "ADJ_PRESSURE": "A_P"},
}
_COLUMNS = {field: column for column, (field, _) in COEFFICIENTS.items()} | {
    f"{norm}_{field}": f"{norm.replace('_', '').lower()}[{short}]"
    for field, short in _RESIDUALS.items()
    for norm in ("RMS", "MAX", "REL_RMS")
}
_ERROR = re.compile(r'^Error in "([^\n]*)\n-+\n(.*?)\n-+ Error Exit', re.MULTILINE | re.DOTALL)
_ENDING = re.compile(rb"^-+ Solver Exit -+$", re.MULTILINE)
# The history file has fewer digits than SU2 used in its own test of convergence.
_ROUNDING = 1e-11


def column_of(field: str) -> str:
    if field not in _COLUMNS:
        raise unknown("field", field, _COLUMNS, "CONV_FIELD")
    return _COLUMNS[field]


class History:
    def __init__(self, text: str, title: str) -> None:
        self._table = Table.with_column(text, "Inner_Iter", title)

    def has(self, column: str) -> bool:
        return column in self._table.header

    def last(self, column: str) -> float:
        """The column's last value; NaN if there is no such column, or no number there."""
        value = number_in(self._table.cell(-1, column)) if self.has(column) else None
        return math.nan if value is None else value

    def require_convergence(self, config: Mapping[str, str | None], advice: str) -> None:
        """Apply the config's own criteria to the last rows."""
        tolerance = number(config, "CONV_CAUCHY_EPS", 1e-10)
        for field in words(config["CONV_FIELD"]):
            column = column_of(field)
            if not self.has(column):
                raise InputError(
                    f"CONV_FIELD names {field}, but this solver writes no {column}; name a field "
                    "that it has."
                )
            if column in COEFFICIENTS:
                change = self._mean_change(column, int(number(config, "CONV_CAUCHY_ELEMS", 100)))
                self._require(f"the change of {column}", change, tolerance + _ROUNDING, advice)
            else:
                limit = number(config, "CONV_RESIDUAL_MINVAL", -14)
                self._require(column, self.last(column), limit, advice)
        if config.get("FIXED_CL_MODE") == "YES" and config["MATH_PROBLEM"] == "DIRECT":
            miss = abs(self.last("CL") - number(config, "TARGET_CL", 0))
            self._require("the distance from TARGET_CL", miss, tolerance + _ROUNDING, advice)

    def _mean_change(self, column: str, count: int) -> float:
        if len(self._table.lines) <= count:
            return math.inf
        values = [
            finite_number(self._table.cell(row, column), column) for row in range(-count - 1, 0)
        ]
        return sum(abs(new - old) / max(abs(new), 0.1) for old, new in pairwise(values)) / count

    def _require(self, subject: str, value: float, limit: float, advice: str) -> None:
        if not value <= limit:
            raise RunFailed(
                f"{self._table.title} has not converged: {subject} is {value:.3g} after "
                f"{len(self._table.lines)} iterations, not at most {limit:.3g}; {advice}"
            )


def turning(flow: History, column: str) -> float:
    """What a coefficient gains, per degree of incidence, as the axes of lift and drag turn."""
    drag, lift = flow.last("CD"), flow.last("CL")
    rates = {"CD": lift, "CL": -drag, "CEff": -1 - (lift / drag) ** 2 if drag else math.nan}
    return math.radians(rates.get(column, 0.0))


@contextmanager
def ending_at_residuals(log: Path) -> Iterator[None]:
    """A failure quotes the end of the log, where SU2 only tidies up and says "Exit Success"."""
    try:
        yield
    except RunFailed:
        text = log.read_bytes()
        if found := _ENDING.search(text):
            log.write_bytes(text[: found.start()])
            log.with_suffix(".end").write_bytes(text[found.start() :])
        raise


def raise_reported_error(log: str, errors: str) -> None:
    """Raise what SU2 said went wrong. A fault of the config recurs, so it is an InputError."""
    if "Interrupt signal" in log:
        raise RunKilled("SU2 was interrupted by a signal")
    if "Error in TokenizeString" in errors:
        raise InputError(f"SU2 cannot read its config: {' '.join(errors.split())[:300]}")
    if found := _ERROR.search(log):
        message = " ".join(found[2].split())[:600]
        if "CConfig::" in found[1]:
            raise InputError(f"SU2 refuses its config: {message}")
        raise RunFailed(f"SU2 says: {message}")


def require_sound_mesh(flow_log: str, deform_log: str) -> None:
    """SU2 re-orients inverted cells and runs on. Those of the undeformed mesh do not count."""
    turned, before = (
        sum(map(int, re.findall(r"re-orientation of (\d+) \w+ volume", log)))
        for log in (flow_log, deform_log)
    )
    if turned not in (0, before):
        raise RunFailed(f"the bumps turned {abs(turned - before)} cells of the mesh inside out")


def projected_gradient(text: str, count: int) -> list[float]:
    lines = [line for line in text.splitlines() if line.strip()][1:]
    if len(lines) != count:
        raise RunFailed(f"of_grad.dat has {len(lines)} derivatives instead of {count}")
    gradient = [finite_number(line, "a derivative in of_grad.dat") for line in lines]
    if not any(gradient):
        raise RunFailed("of_grad.dat is all zeros")
    return gradient

"""The configs of the flow and adjoint solutions, each the user's with the fewest changes."""

from collections.abc import Mapping
from typing import Literal

from relfw.plugin import InputError, unknown
from relfw_adapters.su2.config import Config, listed, number, words
from relfw_adapters.su2.results import column_of

Adjoint = Literal["continuous", "discrete"]
Step = dict[str, str | None]

DEFORMED_MESH = "mesh_out.su2"

# File names have one dot each, which is the only form that every version reads alike.
_EVERY_STEP: Step = {
    "MATH_PROBLEM": "DIRECT",
    "RESTART_SOL": "NO",
    "MESH_OUT_FILENAME": DEFORMED_MESH,
    "SOLUTION_FILENAME": "solution_flow.dat",
    "RESTART_FILENAME": "restart_flow.dat",
    "SOLUTION_ADJ_FILENAME": "solution_adj.dat",
    "RESTART_ADJ_FILENAME": "restart_adj.dat",
    "SURFACE_FILENAME": "surface_flow",
    "SURFACE_ADJ_FILENAME": "surface_adjoint",
    "GRAD_OBJFUNC_FILENAME": "of_grad.dat",
    "TABULAR_FORMAT": "CSV",
    "CONV_FILENAME": "history",
    "OUTPUT_FILES": "( RESTART, SURFACE_CSV )",
    "OUTPUT_PRECISION": "12",
    # SU2's defaults are wanted for these.
    **dict.fromkeys(("OUTPUT_WRT_FREQ", "HISTORY_WRT_FREQ_INNER", "VOLUME_OUTPUT")),
    **dict.fromkeys(("READ_BINARY_RESTART", "MESH_OUT_FORMAT", "OPT_RELAX_FACTOR")),
}
_SHAPE = ("DV_KIND", "DV_MARKER", "DV_PARAM", "DV_VALUE", "DEFINITION_DV", "REORIENT_ELEMENTS")
MANAGED = {*_EVERY_STEP, *_SHAPE, "MESH_FILENAME", "OBJECTIVE_FUNCTION", "CONV_FIELD"}

_NO_BOUNDARIES = {f"MARKER_{use}" for use in ("MONITORING", "PLOTTING", "DESIGNING", "ANALYZE")}
_LEAST_ADJOINT_ITERATIONS = 1000


def check(config: Config, adjoint: Adjoint | None) -> None:
    for option in ("TIME_DOMAIN", "MULTIZONE"):
        if config.get(option) == "YES":
            raise InputError(
                f"{option}= YES is beyond this provider, which runs steady flow in one zone; "
                'use provider = "command".'
            )
    if not words(config.get("MARKER_MONITORING")):
        raise InputError("Without MARKER_MONITORING every force is zero; name the body in it.")
    boundaries = {
        word
        for name, value in config.items()
        if name.startswith("MARKER_") and name not in _NO_BOUNDARIES
        for word in words(value)
        if not word.lstrip("-+.")[:1].isdigit() or word in words(config["MARKER_MONITORING"])
    }
    for marker in words(config["MARKER_MONITORING"]):
        # SU2 would take it, and give forces of zero.
        if marker not in boundaries and "{{" not in config["MARKER_MONITORING"]:
            raise unknown("boundary", marker, boundaries, "MARKER_MONITORING")
    if adjoint == "continuous" and "CONV_NUM_METHOD_ADJFLOW" not in config:
        raise InputError("The continuous adjoint needs CONV_NUM_METHOD_ADJFLOW, such as JST.")


def flow(config: Config, mesh: str, marker: str | None) -> Step:
    """`marker` is the surface that has bumps, if any does."""
    step: Step = {**config, **_EVERY_STEP, "MESH_FILENAME": DEFORMED_MESH if marker else mesh}
    if marker:
        step = {name: value for name, value in step.items() if name not in _SHAPE}
        step["MARKER_PLOTTING"] = listed(*words(config.get("MARKER_PLOTTING")), marker)
    fields = [field for field in words(config.get("CONV_FIELD")) if "ADJ" not in field]
    fields = fields or [f"RMS_{_first_unknown(config)}"]
    # A field listed beside its group would give its column twice.
    more = [field for field in fields if column_of(field).startswith(("max", "rel"))]
    groups = listed("ITER", "RMS_RES", "AERO_COEFF", *more, *words(config.get("HISTORY_OUTPUT")))
    return step | {"CONV_FIELD": ", ".join(fields), "HISTORY_OUTPUT": groups}


def adjoint(
    flow: Step, kind: Adjoint, objective: str, residual: float, overrides: Mapping[str, str]
) -> Step:
    field = f"RMS_ADJ_{_first_unknown(flow)}"
    iterations = "INNER_ITER" if "INNER_ITER" in flow else "ITER"
    return {
        **flow,
        "MATH_PROBLEM": f"{kind.upper()}_ADJOINT",
        "OBJECTIVE_FUNCTION": objective,
        "OBJECTIVE_WEIGHT": None,
        iterations: repr(max(number(flow, iterations, 0), _LEAST_ADJOINT_ITERATIONS)),
        "CONV_FIELD": field,
        "CONV_RESIDUAL_MINVAL": repr(residual),
        "CONV_FILENAME": "history_adj",
        "HISTORY_OUTPUT": listed("ITER", "RMS_RES", "SENSITIVITY"),
        "SCREEN_OUTPUT": listed("INNER_ITER", field, "SENS_GEO", "SENS_AOA"),
        **overrides,
    }


def _first_unknown(config: Mapping[str, str | None]) -> str:
    return "PRESSURE" if (config.get("SOLVER") or "").startswith("INC_") else "DENSITY"

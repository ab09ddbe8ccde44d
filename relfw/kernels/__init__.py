"""Compiled loops: serial, free of the GIL, on plain arrays. numba loads on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from relfw.kernels.bernstein import bernstein_log_density, bernstein_logits, bernstein_sample
    from relfw.kernels.mixture import mixture_log_weights
    from relfw.kernels.normal import normal_fill
    from relfw.kernels.piecewise import piecewise_polynomials
    from relfw.kernels.smoothed import smoothed_cdf, smoothed_quantile, smoothed_table
    from relfw.kernels.vmf import vmf_log_density, vmf_log_peak, vmf_sample

__all__ = [
    "bernstein_log_density",
    "bernstein_logits",
    "bernstein_sample",
    "mixture_log_weights",
    "normal_fill",
    "piecewise_polynomials",
    "smoothed_cdf",
    "smoothed_quantile",
    "smoothed_table",
    "vmf_log_density",
    "vmf_log_peak",
    "vmf_sample",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'relfw.kernels' has no attribute {name!r}")
        # Each kernel lives in the module that the first word of its name gives.
        return getattr(import_module(f"relfw.kernels.{name.partition('_')[0]}"), name)

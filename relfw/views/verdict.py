"""What a result says of its target, and what to do about it."""

from scipy import special

from relfw.results.result import ResultData


def with_beta(pf: float) -> str:
    return f"{pf:.3e} (β = {-special.ndtri(pf):.3f})"


def verdict_reason(result: ResultData) -> str:
    target, verdict = result.record.about.target, result.verdict
    if target is None:
        return "No target was given, so this is neither a pass nor a fail."
    if verdict == "meets":
        return "The whole 95% interval of Pf is below the target."
    if verdict == "fails":
        return "The whole 95% interval of Pf is above the target."
    if verdict == "too close to tell":
        setting = "a lower target_cov" if result.converged else "a higher max_calls"
        return f"The target lies inside the 95% interval of Pf. To narrow it, run with {setting}."
    if result.ci is None:
        side = "below" if result.pf <= target else "above"
        return f"Pf is {side} the target, but this method gives no interval. Confirm it with auto."
    if result.counts_errors_as_safe:
        return "Pf is below the target only if the failed runs are safe. Run with on_error = fail."
    cause = "the analysis did not converge" if result.pf else "no failure was seen at all"
    return f"Pf seems to be below the target, but {cause}. See to the warnings first."

"""Each input's share in the failure (Vořechovský 2022).

With `corrected=False` they are Vořechovský's (2022) shares, the mean of uᵢ²/‖u‖² over the failures
in standard space. Scatter alone gives every input about 1/d of those, so at d = 200 idle inputs
hold most of the total.

By default, an input's share goes by how far failure shifts it, squared, plus the variance that
failure adds to it. Empirical Bayes takes the noise out of both. For a plane that gives FORM's α²,
and an idle input gets nothing. Dependent inputs are measured as in FORM's γ, so their order does
not matter.

After `form` and `sorm`, the shares are those of the design points' directions. Where the sample is
thin, `auto`, `binary` and `active-learning` take the failing points from their surrogate.
"""

from collections import defaultdict

import numpy as np

from relfw.derivatives.denoising import posterior
from relfw.inputs.radial import NormalRadius
from relfw.results.record import Shares
from relfw.results.result import ResultData
from relfw.results.sample import WeightedSample
from relfw.support.arrays import Floats
from relfw.support.threads import one_blas_thread

# With fewer effective points than this, a region's most likely point says more than they do.
_LEAST_POINTS = 3
_MOST_COMPARED = 16
# With fewer effective failures than this, a surrogate's failing points are used instead.
_ENOUGH_FAILURES = 150


def has_shares(result: ResultData) -> bool:
    saw_failure = result.sample is not None and result.sample.failed.any()
    return bool(result.pf and (result.regions or saw_failure))


def shares_of(result: ResultData, corrected: bool) -> Shares:
    if saved := result.record.corrected_shares if corrected else result.record.plain_shares:
        return saved
    with one_blas_thread():
        rows = _by_region(result, corrected)
    probabilities = np.array([region.probability for region in result.regions] or [1.0])
    overall = probabilities @ rows / probabilities.sum()

    def named(shares: Floats) -> dict[str, float]:
        """A field has one share, since no point of it acts alone."""
        names, totals = list(result.problem.names), defaultdict[str, float](float)
        for name, field, columns in result.problem.inputs.fields:
            names[columns] = [name] * field.size
        for name, share in zip(names, shares.tolist(), strict=True):
            totals[name] += share
        return dict(sorted(totals.items(), key=lambda item: -item[1]))

    return Shares(named(overall), list(map(named, rows[: len(result.regions)])))


def _by_region(result: ResultData, corrected: bool) -> Floats:
    """A row of shares for each region. The caller weighs them by the regions' probabilities."""
    space, failing = result.origin.space, _failures(result)
    centres = [region.standard_point for region in result.regions]
    if failing is None:
        return np.array([_of_point(result, centre) for centre in centres])
    owners = result.nearest_regions(failing.standard_points)
    rows = []
    for k, centre in enumerate(centres or [np.zeros(space.dimension)]):
        own = failing.only(owners == k)
        if centres and own.effective_size < (_LEAST_POINTS if corrected else 1):
            rows.append(_of_point(result, centre))
        elif corrected:
            rows.append(_shares(result, _excesses(result, own, centre), own))
        else:
            rows.append(_shares(result, _cosines(result, own)))
    return np.array(rows)


def _failures(result: ResultData) -> WeightedSample | None:
    """A method that needs few runs has a surrogate that knows more than those runs show."""
    own = None if result.sample is None else result.sample.only(result.sample.failed)
    if result.origin.likely_failures is None or (own and own.effective_size >= _ENOUGH_FAILURES):
        return own
    u = result.origin.likely_failures()
    zeros, count = np.zeros(len(u)), np.array([len(u)])
    return WeightedSample(result.origin.space, u, zeros, zeros, zeros.astype(np.intp), count)


def _of_point(result: ResultData, point: Floats) -> Floats:
    """The squared direction of a most likely failing point, as FORM's importance factors are."""
    factors = result.diagnostics.get("importance_factors")
    if factors and not point.any():  # the origin fails
        return np.array([factors[name] for name in result.problem.names])
    return _shares(result, _by_input(result, point[None], point)[0][0] ** 2)


def _cosines(result: ResultData, sample: WeightedSample) -> Floats:
    squares = sample.standard_points**2
    squares /= np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)
    return np.asarray(np.append(sample.shares @ squares, 0.0)[result.problem.inputs.coordinates])


def _excesses(result: ResultData, sample: WeightedSample, centre: Floats) -> Floats:
    """How far failure shifts each input, squared, plus the variance that it adds to it.

    Both are zero for an input that does not matter, but for noise, which is taken out.
    """
    weights, count = sample.shares, _independent_count(sample)
    u, radial = sample.standard_points, sample.space.radial
    if not isinstance(radial, NormalRadius):
        # A common scale widens all coordinates alike, so the bulk of them shows it.
        scales = np.median(np.abs(u), axis=1, keepdims=True) / 0.6745
        u = u / np.maximum(scales, 1e-300) if radial.dimension > 10 else u
    y, spreads = _by_input(result, u, centre if centre.any() else weights @ sample.standard_points)
    live = spreads > 0
    y = y[:, live] / spreads[live]
    means = weights @ y
    variances = weights @ (y - means) ** 2 / max(1 - 1 / count, 0.1)
    mean_errors = np.sqrt(np.maximum(variances, 1) / count)
    shifts = posterior(means, mean_errors, np.square)
    # The cube root of a variance is nearly normal (Wilson and Hilferty).
    error = np.sqrt(2 / (9 * max(count - 1, 1)))
    usual = (
        1.0
        if isinstance(radial, NormalRadius)
        else float(np.quantile(variances, 0.5, method="lower"))
    )
    roots = np.cbrt(variances / max(usual, 1e-300)) - 1 + error**2
    added = posterior(roots, np.full(len(roots), error), lambda r: np.maximum((1 + r) ** 3 - 1, 0))
    found = np.zeros(len(spreads))
    found[live] = (shifts + usual * added) * spreads[live] ** 2
    return found


def _independent_count(sample: WeightedSample) -> float:
    """The points of one chain count for less than their number."""
    u, weights = sample.standard_points[:, :_MOST_COMPARED], sample.shares
    terms = weights[:, None] * (u - weights @ u)
    ratios = sample.covariance(terms).diagonal() / ((terms**2).sum(axis=0) + 1e-300)
    return max(sample.effective_size / max(float(np.median(ratios)), 1.0), 1.5)


def _by_input(result: ResultData, u: Floats, at: Floats) -> tuple[Floats, Floats]:
    return result.problem.inputs.by_input(u, at, result.origin.space.transform)


def _shares(result: ResultData, parts: Floats, sample: WeightedSample | None = None) -> Floats:
    """Where nothing stands out from the noise, the plain shares stand in, or else equal ones."""
    if not parts.sum() > 1e-6:
        is_random = (result.problem.inputs.coordinates >= 0).astype(float)
        parts = is_random if sample is None else _cosines(result, sample) + 1e-300 * is_random
    return np.asarray(parts / parts.sum())

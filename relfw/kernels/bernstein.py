"""The empirical Bernstein copula of order m, as a mixture over the cells that hold a point.

Cell k has the share `weights[k]`. In it, coordinate j follows the Beta law with the parameters
c + 1 and m − c, where c = `cells[k, j]` runs from 0 to m − 1.
"""

import math

import numpy as np

from relfw.kernels.jit import exact_kernel, kernel
from relfw.support.arrays import Floats, Integers

# This many points are worked on side by side, in the processor's vector registers.
_BLOCK = 64
_UNDERFLOW = 1e-280


@exact_kernel
def _log_binomials(m: int) -> Floats:
    top = math.lgamma(m + 1)
    return np.array([top - math.lgamma(c + 1) - math.lgamma(m - c + 1) for c in range(m + 1)])


@exact_kernel
def _log_terms(log_v: float, log_rest: float, binomials: Floats, terms: Floats) -> None:
    """The logarithms of the Bernstein basis at v, given those of v and of 1 − v."""
    m = len(binomials) - 1
    for c in range(m + 1):
        terms[c] = binomials[c] + (c * log_v if c else 0.0) + ((m - c) * log_rest if c < m else 0.0)


@exact_kernel
def _log_sum(terms: Floats) -> float:
    top = float(terms.max())
    return top if top == -math.inf else top + math.log(np.exp(terms - top).sum())


@kernel
def bernstein_log_density(v: Floats, cells: Integers, weights: Floats, order: int) -> Floats:
    """The copula's log density at (n, d) points of the unit cube."""
    count, d = v.shape
    binomials, result = _log_binomials(order - 1), np.empty(count)
    logs, basis = np.empty((_BLOCK, d, order)), np.zeros((d, order, _BLOCK))
    product, totals = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        for i in range(size):
            for j in range(d):
                at = v[start + i, j]
                _log_terms(np.log(at), np.log1p(-at), binomials, logs[i, j])
                for c in range(order):
                    basis[j, c, i] = math.exp(logs[i, j, c])
        totals[:] = 0.0
        for k in range(len(cells)):
            product[:] = weights[k]
            for j in range(d):
                factors = basis[j, cells[k, j]]
                for i in range(_BLOCK):
                    product[i] *= factors[i]
            for i in range(_BLOCK):
                totals[i] += product[i]
        for i in range(size):
            result[start + i] = np.log(totals[i])
            if totals[i] < _UNDERFLOW:
                terms = np.log(weights)
                for k in range(len(cells)):
                    for j in range(d):
                        terms[k] += logs[i, j, cells[k, j]]
                result[start + i] = _log_sum(terms)
    result += d * math.log(order)
    return result


@kernel
def bernstein_sample(
    rng: np.random.Generator, picks: Floats, cells: Integers, weights: Floats, order: int
) -> Floats:
    """A point of the unit cube for each of the uniform `picks`, which choose its cell."""
    v = np.empty((len(picks), cells.shape[1]))
    for i, k in enumerate(np.searchsorted(np.cumsum(weights)[:-1], picks)):
        for j in range(cells.shape[1]):
            v[i, j] = rng.beta(cells[k, j] + 1.0, float(order - cells[k, j]))
    return v


@exact_kernel
def _logit_quantile(log_p: float, shares: Floats, binomials: Floats) -> float:
    """The logit of a quantile of a mixture of the m Beta laws, by a bracketed Newton's method."""
    m = len(shares)
    log_below, terms = np.log(np.cumsum(shares) / shares.sum()), np.empty(m + 1)
    # The quantile lies between those of the least and the largest of m uniform values.
    low, high = log_p - math.log(m) - 1, math.log(2 * m) + 1
    y = (low + high) / 2
    for _ in range(200):
        log_v = -np.logaddexp(0.0, -y)
        _log_terms(log_v, log_v - y, binomials, terms)
        log_cdf = _log_sum(terms[1:] + log_below)
        slope = (np.exp(terms[1:] + log_below - log_cdf) * np.arange(1, m + 1)).sum()
        new = y - (log_cdf - log_p) / (slope - m * math.exp(log_v))
        if abs(new - y) < 1e-10:
            return float(new)
        low, high = (y, high) if log_cdf < log_p else (low, y)
        y = new if low < new < high else (low + high) / 2
    return y


@exact_kernel
def bernstein_logits(tails: Floats, cells: Integers, weights: Floats, order: int) -> Floats:
    """The inverse Rosenblatt transform, as log(v / (1 − v)), so that both tails stay exact.

    `tails` is (n, d): log p for a conditional probability p up to a half, else −log(1 − p).
    """
    logits = np.empty(tails.shape)
    binomials, lower, terms = _log_binomials(order), _log_binomials(order - 1), np.empty(order)
    for i in range(len(tails)):
        log_shares = np.log(weights)
        for j in range(tails.shape[1]):
            shares, top = np.zeros(order), log_shares.max()
            for k in range(len(cells)):
                shares[cells[k, j]] += math.exp(log_shares[k] - top)
            if tails[i, j] < 0:
                y = _logit_quantile(tails[i, j], shares, binomials)
            else:
                y = -_logit_quantile(-tails[i, j], shares[::-1].copy(), binomials)
            logits[i, j] = y
            _log_terms(-np.logaddexp(0.0, -y), -np.logaddexp(0.0, y), lower, terms)
            for k in range(len(cells)):
                log_shares[k] += terms[cells[k, j]]
    return logits

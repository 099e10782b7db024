"""The least deviance of every subset, slowly. Nothing here uses the package.

statsmodels gives up on miscoded values and on large offsets, so this is Newton's method with
nothing clever in it. Each result is a deviance that some coefficients attain: no true lower bound
can exceed it.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from messy import design, hostile_frame, least_squares
from scipy.special import expit, xlogy


def deviance(eta, y, weights, family):
    with np.errstate(over="ignore", invalid="ignore"):
        if family == "binomial":
            return 2 * weights @ np.logaddexp(0, np.where(y == 1, -eta, eta))
        return 2 * weights @ (np.exp(eta) - y - y * eta + xlogy(y, y))


def _descend(A, y, weights, offset, family, penalty, beta):
    def objective(beta):
        value = deviance(A @ beta + offset, y, weights, family) + penalty @ beta**2
        return value if np.isfinite(value) else np.inf

    value = objective(beta)
    for _ in range(300 if value < np.inf else 0):
        eta = A @ beta + offset
        mean = expit(eta) if family == "binomial" else np.exp(eta)
        variance = mean * expit(-eta) if family == "binomial" else mean
        roots = np.sqrt(weights * np.maximum(variance, 1e-6 * np.abs(y - mean)) + 1e-300)
        rows = np.vstack([A * roots[:, None], np.diag(np.sqrt(penalty))])
        target = np.append(weights * (y - mean) / roots, -np.sqrt(penalty) * beta)
        lengths = np.linalg.norm(rows, axis=0) + 1e-100
        step = np.linalg.lstsq(rows / lengths, target, rcond=1e-10)[0] / lengths

        length = 1.0
        while length > 1e-18 and not objective(beta + length * step) < value:
            length /= 2
        while objective(beta + length / 2 * step) < objective(beta + length * step):
            length /= 2
        while length < 32 and objective(beta + 2 * length * step) < objective(beta + length * step):
            length *= 2
        lower = objective(beta + length * step)
        if not lower < value - 1e-12:
            return min(value, lower), beta
        value = lower
        beta = beta + length * step
    return value, beta


def least_deviance(A, y, weights, offset, family, penalty):
    """From 0, and from the fit without the rows that hold a wild value."""
    value, _ = _descend(A, y, weights, offset, family, penalty, np.zeros(A.shape[1]))
    is_tame = np.abs(A).max(axis=1) < 500
    if is_tame.all():
        return value
    tame = (A[is_tame], y[is_tame], weights[is_tame], offset[is_tame])
    _, start = _descend(*tame, family, penalty, np.zeros(A.shape[1]))
    return min(value, _descend(A, y, weights, offset, family, penalty, start)[0])


class Best(NamedTuple):
    deviance: float  # with the penalty
    rank: int


def every_subset(X, y, family, offset=None, sample_weight=None, ridge=0.0, max_size=None):
    """The `Best` of each sorted tuple of positions. A factor has no dummy for its first level."""
    blocks, y, _ = design(X, y, "error")
    blocks = [block[:, 1:] if block.shape[1] > 1 else block for block in blocks]
    weights = np.ones(len(y)) if sample_weight is None else sample_weight
    offset = np.zeros(len(y)) if offset is None else offset
    mean = np.average(y, weights=weights)  # the ridge is scaled for a problem with no offset
    null_variance = weights.sum() * (mean * (1 - mean) if family == "binomial" else mean)

    fits = {}
    for size in range(1 + (len(blocks) if max_size is None else max_size)):
        for S in combinations(range(len(blocks)), size):
            A = np.hstack([np.ones((len(y), 1)), *(blocks[v] for v in S)])
            variances = np.average((A - np.average(A, 0, weights)) ** 2, 0, weights)
            value = least_deviance(A, y, weights, offset, family, ridge * null_variance * variances)
            fits[S] = Best(value, A.shape[1] - 1 if ridge else least_squares(A, y).rank)
    return fits


@cache
def hostile_fits(seed, *, ridge):
    """X, y and the options of a hostile frame, and `every_subset` of it."""
    X, y, options = hostile_frame(seed)
    return X, y, options, every_subset(X, y, **options, ridge=ridge)

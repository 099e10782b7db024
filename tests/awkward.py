"""Small seeded instances of the kinds that break an exact search, and their brute-force answers."""

from itertools import combinations

import numpy as np

KINDS = (
    "plain",
    "duplicates",
    "sum of two",
    "nearly singular",
    "suppressors",
    "ties",
    "wide",
    "low rank",
    "exact fit",
    "constant",
    "polynomial",
)


def instance(kind, seed, more_columns=0):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n = int(rng.integers(5, 10)) + more_columns
    m = int(rng.integers(4, n + 1)) if kind == "wide" else int(rng.integers(n + 3, 40))
    X = rng.normal(size=(m, n)) + rng.uniform(0, 2) * rng.normal(size=(m, 1))
    noise = rng.normal(size=m)
    if kind == "duplicates":
        X[:, 1], X[:, 3] = X[:, 0], -3 * X[:, 2]
    elif kind == "sum of two":
        X[:, 2] = X[:, 0] + X[:, 1]
    elif kind == "nearly singular":
        hidden = noise if seed % 2 else rng.normal(size=m)
        X[:, 2] = X[:, 0] + (seed % 3 == 0) * X[:, 1] + 10 ** -rng.uniform(3, 10) * hidden
    elif kind == "suppressors":
        X[:, 1] = X[:, 0] + 10 ** -rng.uniform(1, 3) * noise
    elif kind == "low rank":
        X = X[:, :3] @ rng.integers(-2, 3, size=(3, n))
    elif kind == "constant":
        X[:, :2] = 0.1, 0.0
    elif kind == "polynomial":
        X = rng.uniform(1, 2, size=(m, 1)) ** np.arange(1, n + 1)
    y = X @ (rng.normal(size=n) * (rng.random(n) < 0.5)) * rng.random() + noise
    if kind == "exact fit":
        y = X[:, :3] @ rng.normal(size=3)
    elif kind == "ties":
        basis = np.linalg.qr(np.c_[np.ones(m), X, noise])[0][:, 1:]
        X = basis[:, :n] + (seed % 2) * basis[:, :n].sum(axis=1, keepdims=True)
        y = basis @ np.append(rng.integers(1, 3, size=n), 1)
    return X[:, rng.permutation(n)], y


def every_r2(X, y, k, groups=None):
    """R² of every set of k variables. Directions below 1e-12 of a column's length are rounding."""
    Z = np.where(np.ptp(X, axis=0) > 0, X - X.mean(axis=0), 0.0)
    Z, z = Z / np.maximum(np.linalg.norm(Z, axis=0), 1e-300), y - y.mean()
    groups = groups or [[j] for j in range(X.shape[1])]
    found = {}
    for S in combinations(range(len(groups)), k):
        U, lengths, _ = np.linalg.svd(Z[:, sum((groups[v] for v in S), [])], full_matrices=False)
        found[S] = np.sum((z @ U[:, lengths > 1e-12]) ** 2) / (z @ z)
    return found

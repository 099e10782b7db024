"""Small messy frames, and every subset's fit by brute force. Nothing here uses the package."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

KINDS = "number number count factor factor rare nested constant copy sum crowded id".split()


def _text(codes):
    return np.array([f"l{code}" for code in codes], dtype=object)


def _column(kind, rng, m, numbers, factors):
    """One column, which may be made from the numbers and the factors before it."""
    if kind == "copy" and numbers + factors:
        source = (numbers + factors)[rng.integers(len(numbers + factors))]
        return source.copy() if source.dtype == object else rng.choice([1, -2]) * source
    if kind == "sum" and len(numbers) > 1:
        return numbers[0] + numbers[-1]
    if kind == "nested" and factors:
        return factors[-1] + _text(rng.integers(2, size=m))
    if kind in ("factor", "nested"):
        return _text(rng.integers(rng.integers(2, 6), size=m))
    if kind == "rare":  # all within the first rows, so that rare levels of two columns coincide
        codes, rows = np.zeros(m, dtype=int), rng.choice(4, rng.integers(1, 3), replace=False)
        codes[rows] = 1 + np.arange(len(rows))
        return _text(codes)
    if kind == "crowded":
        return _text(rng.integers(m, size=m))
    if kind == "constant":
        return _text(np.zeros(m, dtype=int)) if rng.random() < 0.5 else np.full(m, 0.1)
    if kind == "count":
        return rng.integers(rng.integers(2, 5), size=m).astype(float)
    # Multiples of 1/1024, so that a sum of columns is exact.
    return np.round(1024 * (rng.normal(size=m) + rng.choice([0, 0, 50]))) / 1024


def messy_frame(seed):
    """X with 2 to 7 columns and 8 to 40 rows, and y. At least five rows are complete.

    X may hold rare and nested levels, blanks, constants, copies, sums, text with a level for most
    rows, and row numbers. In one frame in five a column dominates y, by 10² to 10⁵ in scale.
    """
    rng = np.random.default_rng(seed)
    m, columns, numbers, factors = rng.integers(8, 41), {}, [], []
    y = rng.choice([0.1, 1.0]) * rng.normal(size=m)
    for j, kind in enumerate(rng.choice(KINDS, rng.integers(2, 8))):
        if kind == "id" and "id" not in columns:
            columns["id"] = np.arange(1.0, m + 1)
            continue
        column = columns[f"{kind}{j}"] = _column(kind, rng, m, numbers, factors)
        (factors if column.dtype == object else numbers).append(column)
        if rng.random() < 0.5:
            text = column.dtype == object
            y += rng.normal(size=m)[pd.factorize(column)[0]] if text else rng.normal() * column
    if numbers and rng.random() < 0.2:
        y += 10.0 ** rng.integers(2, 6) * numbers[rng.integers(len(numbers))]
    table = pd.DataFrame(columns).assign(y=y)
    if rng.random() < 0.6:
        exposed, blank = ~np.isin(np.arange(m), rng.choice(m, 5, replace=False)), np.zeros(m, bool)
        for name in table:
            if rng.random() < 0.35:
                if not blank.any() or rng.random() < 0.7:  # or else blank where the last one is
                    blank = exposed & (rng.random(m) < rng.choice([0.05, 0.2, 0.6]))
                table[name] = table[name].mask(blank)
    return table.drop(columns="y"), table["y"]


BROAD_KINDS = (
    "number near sum copy factor factor factor nested coarser shared shared within".split()
)


def broad_frame(seed):
    """X with 7 to 10 variables in some 20 to 40 columns, and y. It has no blanks.

    Factors may be nested or share a level, and a number may be constant within one, a sum, or all
    but a copy. One frame in six has a factor of 70 levels, one in six has about as many rows as
    columns, and in one in six a column dominates y.
    """
    rng = np.random.default_rng([seed, 7])
    m = rng.integers(25, 45) if seed % 6 == 1 else rng.integers(150, 260)
    numbers, factors = [np.round(1024 * rng.normal(size=m)) / 1024], [rng.integers(6, size=m)]
    if seed % 6 == 2:
        factors.insert(0, rng.permutation(m) % 70)
    for kind in rng.choice(BROAD_KINDS, rng.integers(5, 8) + (seed % 6 != 2)):
        x, f = numbers[rng.integers(len(numbers))], factors[rng.integers(len(factors))]
        fresh, codes = (
            np.round(1024 * rng.normal(size=m)) / 1024,
            rng.integers(rng.integers(4, 9), size=m),
        )
        made = {
            "number": fresh + np.round(rng.uniform(0, 3)) * x,
            "near": x + 10.0 ** -rng.integers(2, 6) * fresh,
            "sum": x + numbers[-1] + numbers[0],
            "copy": -2 * x,
            "within": fresh[f % m] + (0 if rng.random() < 0.7 else 1e-4 * rng.normal(size=m)),
            "factor": codes,
            "nested": f % 5 * 2 + codes % 2,
            "coarser": f % 3,
            "shared": np.where(f == f[0], rng.integers(2) * 9, 1 + codes),
        }
        (numbers if made[kind].dtype == float else factors).append(made[kind])
    y = rng.normal(size=m)
    for column in numbers + factors:
        effect = column if column.dtype == float else rng.normal(size=80)[column]
        y += rng.choice([0, 0.2, 1]) * effect
    if seed % 6 == 3:
        y += 10.0 ** rng.integers(2, 6) * numbers[0]
    columns = [*numbers, *map(_text, factors)]
    X = pd.DataFrame({f"v{j}": columns[i] for j, i in enumerate(rng.permutation(len(columns)))})
    return X, pd.Series(y)


def is_text(column):
    return column.dtype.kind not in "biuf"


def is_left_out(column):
    """Whether a column is row numbers, or text with more levels than half the rows."""
    crowded = column.nunique() > len(column) / 2
    return crowded and (is_text(column) or column.name == "id")


def design(X, y, missing):
    """The numeric columns of each variable, the target, and a mask of the rows that they cover.

    A factor has a dummy for every level, and a variable that is left out has no columns.
    """
    read = [name for name in X if not is_left_out(X[name])]
    rows = y.notna().to_numpy()
    if missing == "drop":
        rows = rows & X[read].notna().all(axis=1).to_numpy()
    blocks = []
    for name, column in X[rows].items():
        if name not in read:
            block = np.empty((len(column), 0))
        elif is_text(column):
            block = pd.get_dummies(column.fillna("blank")).to_numpy(float)
        elif column.isna().any():
            block = np.column_stack([column.fillna(column.mean()), column.isna()]).astype(float)
        else:
            block = column.to_numpy(float)[:, None]
        blocks.append(block)
    return blocks, y[rows].to_numpy(), rows


class Fit(NamedTuple):
    rss: float  # the residual sum of squares, with an intercept
    rank: int  # the number of independent coefficients, without the intercept


def least_squares(A, y):
    A = A - A.mean(axis=0)
    lengths = np.linalg.norm(A, axis=0)
    U, sizes, _ = np.linalg.svd(A[:, lengths > 1e-9] / lengths[lengths > 1e-9], full_matrices=False)
    U, residual = U[:, sizes > 1e-9], y - y.mean()
    for _ in range(2):
        residual = residual - U @ (U.T @ residual)
    return Fit(float(residual @ residual), U.shape[1])


def brute_force(X, y, missing):
    """The `Fit` of every subset, as a sorted tuple of positions; and the number of rows used."""
    blocks, target, _ = design(X, y, missing)
    subsets = (S for k in range(len(blocks) + 1) for S in combinations(range(len(blocks)), k))
    nothing = np.empty((len(target), 0))
    fits = {
        S: least_squares(np.hstack([nothing, *(blocks[i] for i in S)]), target) for S in subsets
    }
    return fits, len(target)


def obeys(S, requires, at_most_one):
    needs = (
        [others] if isinstance(others, str) else others for v, others in requires.items() if v in S
    )
    return all({*others} <= {*S} for others in needs) and all(
        len({*group} & {*S}) < 2 for group in at_most_one
    )


def drawn_rules(seed, n):
    """Rules that do not contradict each other. They may hold chains and circles."""
    rng = np.random.default_rng(seed)
    while True:
        requires = {
            int(v): rng.choice(n, rng.integers(1, 3)).tolist() for v in rng.choice(n, seed % 4)
        }
        groups = [
            rng.choice(n, rng.integers(2, 4), replace=False).tolist() for _ in range(1 + seed % 2)
        ]
        closures = [{v} for v in requires]
        for _ in range(n):
            closures = [S | {u for v in S for u in requires.get(v, ())} for S in closures]
        if all(obeys(S, requires, groups) for S in closures):
            return {"requires": requires, "at_most_one": groups}


HOSTILE_KINDS = ("miscoded", "leverage", "offset", "contingency", "heavy", "separated")


def hostile_frame(seed):
    """X, y and the options of a logistic or Poisson problem whose fits are hard.

    By its seed it has miscoded values with their flags, rows of huge leverage, a large offset on
    one group, a contingency table, heavy tails with a sum of columns, or levels that separate.
    """
    rng = np.random.default_rng([seed, 11])
    kind = HOSTILE_KINDS[seed % len(HOSTILE_KINDS)]
    family = ("binomial", "poisson")[seed // len(HOSTILE_KINDS) % 2]
    if kind == "contingency":
        return _contingency_table(rng, family)

    m = int(rng.integers(40, 200))
    draws = rng.standard_t(2, (m, 5)) if kind == "heavy" else rng.normal(size=(m, 5))
    X = pd.DataFrame(np.round(1024 * draws) / 1024, columns=list("abcde"))
    eta = 3 * np.tanh(X.a / 2) + rng.choice([0, 0.7]) * np.tanh(X.b)
    drawn = rng.poisson(np.exp(eta / 2)) if family == "poisson" else rng.logistic(size=m) < eta
    y = pd.Series(drawn * 1.0)
    options = {"family": family}

    if kind == "miscoded":  # each with the outcome that its value makes least likely
        for row, name in enumerate("ab"):
            X.loc[row, name] = rng.choice([60, -999, 9999])
            y[row] = float(X.loc[row, name] < 0)
            X[f"flag_{name}"] = (np.arange(m) == row) * 1.0
    elif kind == "leverage":  # with either outcome
        for row, name in enumerate("abc"):
            X.loc[row, name] = rng.choice([-1, 1]) * 10.0 ** rng.choice([3, 6, 9, 12, 20, 37])
            y[row] = float(rng.integers(2))
    elif kind == "offset":
        X["group"] = (rng.random(m) < 0.2) * 1.0
        options["offset"] = rng.choice([-80, -30, 30]) * X.group.to_numpy()
    elif kind == "heavy":
        X["sum"] = X.a + X.c
        X["factor"] = _text(rng.integers(4, size=m))
    else:
        X["site"] = _text(np.where((y == 0) & (rng.random(m) < 0.3), rng.integers(3, size=m), 1))
        X["town"] = _text(rng.integers(m // 6, size=m))
    return X, y, options


def _contingency_table(rng, family):
    """A row for each cell of three yes-or-no columns, and all their products. Some cells are 0."""
    a, b, c = (np.arange(8.0) // 2**j % 2 for j in range(3))
    X = pd.DataFrame({"a": a, "b": b, "c": c, "ab": a * b, "ac": a * c, "bc": b * c})
    X["abc"] = a * b * c
    counts = np.floor(np.exp(rng.uniform(-1, 6, (2, 8))))
    if family == "poisson":
        return X, pd.Series(counts[0]), {"family": family}
    y = pd.Series(np.repeat([0.0, 1.0], 8))
    options = {"family": family, "sample_weight": 1 + counts.ravel()}
    return pd.concat([X, X], ignore_index=True), y, options

"""Backward elimination, against one regression for each candidate at each step."""

import literal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import submodspec as ss
from submodspec.algorithms.backward import backward_elimination, elimination_order


def table(seed, rows=40, n=8):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, n)) + 2 * rng.normal(size=(rows, 1))
    return X, X @ rng.normal(size=n) + rng.normal(size=rows)


def literal_order(X, y, groups, include=(), exclude=()):
    left, dropped = [v for v in range(len(groups)) if v not in (*include, *exclude)], []

    def fit_without(v):
        return literal.r2(X, y, [j for u in (*include, *left) if u != v for j in groups[u]])

    while len(left) > 1:
        dropped.append(max(left, key=fit_without))
        left.remove(dropped[-1])
    return (*include, *left, *dropped[::-1])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("groups", [[[j] for j in range(8)], [[0, 5], [1], [2, 3, 7], [4], [6]]])
@pytest.mark.parametrize("limits", [{}, {"include": (2,), "exclude": (1,)}])
def test_every_size_is_the_literal_one(seed, groups, limits):
    X, y = table(seed)
    weights = np.random.default_rng(seed).integers(0, 4, len(y))
    order = literal_order(X.repeat(weights, axis=0), y.repeat(weights), groups, **limits)
    for p in (
        ss.Problem.from_data(X, y, sample_weight=weights, groups=groups),
        ss.Problem.from_data(sparse.csr_array(X), y, sample_weight=weights, groups=groups),
        ss.Problem.from_chunks([(X, y, weights)], groups=groups),
    ):
        assert elimination_order(p, **limits) == order
        kept = backward_elimination(p, 3, **limits)
        assert (kept.indices, kept.method, kept.stop_reason) == (order[:3], "backward", "k reached")


@pytest.mark.parametrize("seed", range(4))
def test_near_copies_do_not_spoil_the_updates(seed):
    X, y = table(seed, rows=60, n=10)
    X[:, 5:] = X[:, :5] + 1e-5 * np.random.default_rng(seed + 9).normal(size=(60, 5))
    order = literal_order(X, y, [[j] for j in range(10)])
    assert elimination_order(ss.Problem.from_data(X, y)) == order


def test_it_finds_a_pair_that_forward_regression_misses():
    common, z, *noise = np.random.default_rng(0).normal(size=(5, 500))
    X = np.c_[common, common + 0.05 * z, z + 4 * noise[0], z + 4 * noise[1]]
    p = ss.Problem.from_data(X, z + 0.1 * noise[2])
    assert {*backward_elimination(p, 2).indices} == {0, 1} != {*ss.forward_regression(p, 2).indices}


def test_harmless_dependence_is_accepted():
    X, y = table(0, n=3)
    frame = pd.DataFrame(X, columns=list("abc")).assign(one=1.0, code=[f"r{i}" for i in range(40)])
    frame = frame.assign(twice=2 * frame.a, up=frame.b > 0, down=frame.b <= 0)
    p = ss.Problem.from_data(frame, y, groups={"side": ["up", "down"]})
    kept = backward_elimination(p, 9, include=["a", "twice"])
    assert {*kept.names} == {"a", "twice", "b", "c", "side"}
    assert kept.stop_reason == "no variables left"
    assert backward_elimination(p, 2, exclude=["a", "twice", "b", "c", "side"]).indices == ()
    assert backward_elimination(p, 2, exclude=p.names).indices == ()


@pytest.mark.parametrize("include", [(), ("x7",), ("x0", "x6")])
@pytest.mark.parametrize("chunks", [False, True])
def test_a_dependent_column_goes_first(include, chunks):
    X, y = table(1)
    X[:, 6], X[:, 7] = X[:, 0], X[:, 1] - X[:, 2]
    p = ss.Problem.from_chunks([(X, y)]) if chunks else ss.Problem.from_data(X, y)
    spanned = {(): (6, 7), ("x7",): (2, 6), ("x0", "x6"): (7,)}[include]
    kept = backward_elimination(p, 8, include=include)
    assert kept.indices == literal_order(X, y, np.c_[:8], p.positions(include), spanned)
    assert kept.r2 == pytest.approx(literal.r2(X, y, range(8)))
    assert all(f"'x{v}'" in kept.notes[0] for v in spanned) and "at no loss" in kept.notes[0]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("chunks", [False, True])
def test_dummies_and_factors_that_depend_on_each_other(seed, chunks):
    rng = np.random.default_rng(seed)
    town, shop, kind = rng.integers([6, 4, 3], size=(90, 3)).T
    shop[town == 0] = 4  # two factors share a level, and a third is nested in one of them
    X = pd.DataFrame({"town": town, "shop": shop, "county": town // 2}).astype("category")
    X = X.join(pd.get_dummies(kind, prefix="kind")).assign(a=rng.normal(size=90))
    X = X[rng.permutation(X.columns)]
    y = X.a + sum(rng.normal(size=6)[codes] for codes in (town, shop, kind)) + rng.normal(size=90)
    whole = ss.Problem.from_data(X, y)
    D, left = whole.raw(), list(range(whole.n))
    order = elimination_order(ss.Problem.from_chunks([(X, y)]) if chunks else whole)
    while left:
        fit = literal.r2(D, y, whole.columns_of(left))
        assert whole.r2([v for v in order if v in left]) == pytest.approx(fit)
        assert len(left) > len(order) or {*order[: len(left)]} == {*left}
        fits = [literal.r2(D, y, whole.columns_of({*left} - {v})) for v in left]
        left.pop(np.flatnonzero(fits >= np.max(fits) - 1e-10)[-1])
    assert len(order) == 5


def test_it_needs_as_many_rows_as_coefficients():
    assert len(backward_elimination(ss.Problem.from_data(*table(0, rows=9)), 3).indices) == 3
    with pytest.raises(ValueError, match="9 coefficients and there are only 8 rows"):
        backward_elimination(ss.Problem.from_data(*table(0, rows=8)), 3)


def test_ties_exact_fits_and_bad_arguments():
    equal = ss.Problem.from_covariance(np.eye(4), np.full(4, 0.3))
    assert backward_elimination(equal, 2).indices == (0, 1)
    assert backward_elimination(equal, 0).indices == ()
    X, _ = table(2)
    kept = backward_elimination(ss.Problem.from_data(X, X[:, 3] - X[:, 6]), 5)
    assert {*kept.indices} == {3, 6} and kept.stop_reason == "exact fit"
    with pytest.raises(ValueError, match="count toward k"):
        backward_elimination(equal, 1, include=[0, 1])
    with pytest.raises(TypeError, match="Problem"):
        backward_elimination(X, 1)

"""Problem and Selection on plain numbers."""

import dataclasses
import json
import pickle
from itertools import permutations

import literal
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import submodspec as ss
from submodspec.results.display import proof_in_words
from submodspec.results.selection import make_selection

from_data, from_covariance = ss.Problem.from_data, ss.Problem.from_covariance


def instance(seed=0, rows=30, columns=6):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1)) + 3 * np.arange(columns)
    return X, X @ rng.normal(size=columns) + rng.normal(size=rows)


ROUTES = {
    "dense": from_data,
    "sparse": lambda X, y, **options: from_data(sparse.csr_matrix(X), y, **options),
    "chunks": lambda X, y, **options: ss.Problem.from_chunks(
        [(X[:11], y[:11]), (X[11:], y[11:])], **options
    ),
}
every_route = pytest.mark.parametrize("build", ROUTES.values(), ids=ROUTES)


@every_route
def test_correlations(build):
    X, y = instance()
    X[:, 2] = 0.1
    with np.errstate(invalid="ignore", divide="ignore"):
        joint = np.corrcoef(X, y, rowvar=False)
    joint[2] = joint[:, 2] = 0
    p = build(X, y)
    for _ in ("before C is formed", "after"):
        assert p.gram([4, 2, 1], [1, 0]) == pytest.approx(joint[np.ix_([4, 2, 1], [1, 0])])
        assert p.gram(None, [3, 2]) == pytest.approx(joint[:6, [3, 2]])
        assert p.gram([3], None) == pytest.approx(joint[[3], :6])
        assert p.gram([], [1]).shape == (0, 1) and p.gram(None, []).shape == (6, 0)
        assert p.C == pytest.approx(joint[:6, :6], abs=1e-14)
    assert p.b == pytest.approx(joint[:6, 6], abs=1e-14)
    assert np.array_equal(p.C, p.C.T) and p.C.diagonal().tolist() == [1, 1, 0, 1, 1, 1]
    assert p.column_mean == pytest.approx(X.mean(axis=0))


@every_route
def test_r2_and_coefficients_on_singular_problems(build):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X, y = instance(seed, rng.choice([13, 30]), 16)
        X[:, 0], X[:, 1], X[:, 2] = X[:, 3], X[:, 4] + X[:, 5], -2.0
        p, S = build(X, y), rng.permutation(16)[: rng.integers(17)]
        assert p.r2(S) == pytest.approx(literal.r2(X, y, S), abs=1e-9)
        assert p.r2(S) == p.r2(S[::-1]) == p.r2([*S, *S])
        fit = p.coefficients(S)
        assert np.mean((y - fit.intercept - X @ fit.coef) ** 2) / y.var() == pytest.approx(
            1 - p.r2(S), abs=1e-9
        )


def test_r2_of_nearly_singular_sets_comes_from_the_rows():
    X, noise = instance()[0], np.random.default_rng(1).normal(size=30)
    X[:, 1] = X[:, 0] + 3e-6 * noise
    y = noise + 0.1 * X[:, 2]
    p = from_data(X, y)
    assert len({p.r2(S) for S in permutations(range(3))}) == 1
    assert p.r2([0, 1]) == pytest.approx(literal.r2(X, y, [0, 1]), abs=1e-10)
    assert p.r2([0, 1]) > 0.9


@every_route
def test_residual_problem(build):
    X, y = instance()
    X[:, 5] = X[:, 0] - X[:, 1]
    p = build(X, y)
    q, base = p.given(["x0", 1]), p.r2([0, 1])
    assert q.constant_columns.tolist() == [True, True, False, False, False, True]
    for S in ([2], [3, 4], [0, 5], [2, 3, 4, 5]):
        assert base + (1 - base) * q.r2(S) == pytest.approx(p.r2([0, 1, *S]), abs=1e-12)
    assert q.given([2]).C == pytest.approx(p.given([0, 1, 2]).C, abs=1e-12)
    assert q.coefficients([3]).coef[3] == pytest.approx(p.coefficients([0, 1, 3]).coef[3])
    assert ss.omp(q, 2).indices[0] == ss.forward_regression(p, 3, include=[0, 1]).indices[2]
    spent = build(X, X[:, 0]).given([0])
    assert not spent.b.any() and spent.r2([1, 2]) == 0
    assert ss.forward_regression(spent, 2).indices == ()


@every_route
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_many_targets(build, fit_intercept):
    X, y = instance()
    Y = np.column_stack([y, np.full(30, 0.7), np.zeros(30), X[:, 1] ** 2])
    p = build(X, Y, fit_intercept=fit_intercept)
    assert (p.n_targets, p.b.shape) == (4, (6, 4))
    assert p.flat_targets.tolist() == [False, fit_intercept, True, False]
    assert "targets are flat" in p.notes[0]
    for j in range(4):
        alone = None if p.flat_targets[j] else build(X, Y[:, j], fit_intercept=fit_intercept)
        assert p.r2([1, 4])[j] == pytest.approx(alone.r2([1, 4]) if alone else 0)
        assert p.b[:, j] == pytest.approx(alone.b if alone else np.zeros(6))
        assert p.given([0]).b[:, j] == pytest.approx(alone.given([0]).b if alone else np.zeros(6))


@pytest.mark.parametrize("container", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_whole_weights_repeat_rows(container, fit_intercept):
    X, y = instance(columns=140)
    weights = np.random.default_rng(0).integers(0, 4, size=30)
    repeated = from_data(X.repeat(weights, 0), y.repeat(weights), fit_intercept=fit_intercept)
    X[weights == 0] = np.nan
    p = from_data(container(X), y, sample_weight=weights, fit_intercept=fit_intercept)
    a, b = ss.forward_regression(p, 5), ss.forward_regression(repeated, 5)
    assert a.indices == b.indices
    assert [a.r2, a.intercept, *a.coef] == pytest.approx([b.r2, b.intercept, *b.coef])
    assert (p.n_rows, p.total_weight, p.n_dropped) == (np.count_nonzero(weights), sum(weights), 0)
    Z, z = p.standardised([3, 1])
    assert Z.T @ Z == pytest.approx(repeated.gram([3, 1], [3, 1]))
    assert Z.T @ z == pytest.approx(repeated.b[[3, 1]])
    assert p.C == pytest.approx(repeated.C, abs=1e-13)


def test_the_rows_as_given():
    X, y = instance()
    y[4], weights = np.nan, np.arange(30.0)
    p = from_data(X, y, sample_weight=weights, missing="drop")
    assert p.row_weights.tolist() == [0, 1, 2, 3, 0, *range(5, 30)]
    assert np.array_equal(p.raw([5, 0]), X[:, [5, 0]]) and p.raw([]).shape == (30, 0)


def test_a_problem_does_not_change():
    X, y = instance()
    p = from_data(X, y)
    before = p.r2([0, 1])
    X[:], y[:] = 0, 0
    assert p.r2([0, 1]) == before == pickle.loads(pickle.dumps(p)).r2([0, 1])
    with pytest.raises(dataclasses.FrozenInstanceError):
        p.n_rows = 3
    for array in (p.C, p.b, p.column_mean, p.groups[0]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    X, y = instance(rows=20_000)
    p = from_data(X, y)
    X *= 2
    with pytest.raises(ValueError, match="X was changed"):
        p.r2([1])


def spoiled(array, value):
    array = np.array(array)
    array.flat[1] = value
    return array


X0, Y0 = instance()


@pytest.mark.parametrize(
    "X, y, options, message",
    [
        (spoiled(X0, np.nan), Y0, {}, r"missing values \(NaN\) in 'x1' \(1\)"),
        (np.ma.masked_equal(spoiled(X0, 7), 7), Y0, {}, r"'x1' \(1\)"),
        (sparse.coo_array(spoiled(X0, np.nan)), Y0, {}, r"'x1' \(1\)"),
        (X0, spoiled(Y0, np.nan), {}, r"in y \(1\)"),
        (spoiled(X0, np.inf), Y0, {"missing": "drop"}, "infinite.*'x1'"),
        (X0, spoiled(Y0, -np.inf), {}, "infinite.* y "),
        (X0 * 1e200, Y0, {}, "rescale"),
        (X0, Y0 * 1e-200, {}, "every value of y"),
        (X0 * 1e-200, Y0, {}, "every value of 'x0'"),
        (X0, np.full(30, 0.1), {}, "y is constant"),
        (X0, Y0[1:], {}, "30 rows but y has 29"),
        (X0[:1], Y0[:1], {}, "at least two rows"),
        (X0[:0], Y0[:0], {}, "at least two rows"),
        (X0 * np.nan, Y0, {"missing": "drop"}, "at least two rows.*after dropping"),
        (X0[:, :0], Y0, {}, "no columns"),
        (X0[None], Y0, {}, "rows and columns"),
        ([[1, 2], [3]], [1, 2], {}, "same length"),
        (X0 * 1j, Y0, {}, "complex"),
        (None, Y0, {}, "X must be an array"),
        (X0, None, {}, "y must be an array"),
        (X0, ["1.5"] * 29 + ["oops"], {}, "y must hold numbers.*'oops'"),
        (X0, pd.Series(pd.date_range("2020", periods=30)), {}, "y must hold numbers"),
        (X0, Y0, {"sample_weight": -np.ones(30)}, "sample_weight is negative"),
        (X0, Y0, {"sample_weight": np.ones(3)}, "sample_weight has the shape"),
        (X0, Y0, {"sample_weight": np.zeros(30)}, "weight above zero"),
        (X0, Y0, {"missing": "mean"}, "missing must be"),
        (X0, Y0, {"fit_intercept": "no"}, "fit_intercept must be"),
        (X0, Y0, {"names": list("abc")}, "names has 3 entries"),
        (X0, Y0, {"names": list("abcdea")}, "repeated: 'a'"),
    ],
)
def test_bad_rows(X, y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_data(X, y, **options)


@pytest.mark.parametrize(
    "C, b, variance, message",
    [
        ([[1, 0.5], [0.4, 1]], [0, 0], 1, "not symmetric"),
        ([[1e-24, 0.5e-24], [0.4e-24, 1e-24]], [0, 0], 1, "not symmetric"),
        ([[1, 1.001], [1.001, 1]], [0, 0], 1, "not positive semidefinite"),
        ([[1e12, 2], [2, 1e-12]], [0, 0], 1, "not positive semidefinite"),
        ([[-1, 0], [0, 1]], [0, 0], 1, "not positive semidefinite"),
        ([[0, 0.1], [0.1, 1]], [0, 0], 1, "not positive semidefinite"),
        ([[1, 0], [0, 1]], [0.8, 0.8], 1, "R² = 1.28"),
        ([[1, 1], [1, 1]], [0.5, 0.4], 1, "b does not go with C"),
        ([[0, 0], [0, 1]], [0.5, 0.4], 1, "b must be 0"),
        ([[1, np.nan], [np.nan, 1]], [0, 0], 1, "C holds NaN"),
        ([[1, 0]], [0], 1, "square"),
        ([[1]], [0, 0], 1, "lengths must match"),
        ([[1]], [0], 0, "target_variance must be positive"),
    ],
)
def test_bad_covariances(C, b, variance, message):
    with pytest.raises(ValueError, match=message):
        from_covariance(C, b, target_variance=variance)


def test_covariances_by_name_and_singular():
    X, y = instance(rows=5)
    joint = pd.DataFrame(X, columns=list("abcdef")).assign(y=y).cov()
    before = joint.copy()
    p = from_covariance(joint.iloc[:6, :6], joint.y[5::-1], target_variance=joint.y.y)
    assert p.r2(["a", "e"]) == pytest.approx(literal.r2(X, y, [0, 4]))
    assert p.r2(range(6)) == pytest.approx(1)
    assert p.n_rows is None and p.standardised([0]) is None and joint.equals(before)


def test_selection_is_small_and_serialisable():
    X, y = instance(rows=20_000)
    s = ss.forward_regression(from_data(X, y), 3)
    assert len(pickle.dumps(s)) < 2000
    assert np.array_equal(pickle.loads(pickle.dumps(s)).predict(X), s.predict(X))
    plain = json.loads(json.dumps(s.to_dict(), allow_nan=False))
    assert plain["indices"] == list(s.indices) and plain["coef"] == s.coef.tolist()
    assert (plain["upper_bound"], plain["optimal"], plain["ratio"]) == (None, False, None)
    assert "proof" not in repr(s)


def test_the_words_of_a_proof():
    assert proof_in_words(0.99299, False) == "at least 99.2% of the best possible R²"
    assert proof_in_words(1.0, False) == "at least 99.9% of the best possible R²"
    assert proof_in_words(np.nextafter(0.117, 0), False) == "at least 11.6% of the best possible R²"
    p = from_data(*instance(), names=["<b>", *"abcde"])
    s = make_selection(p, [0], method="m", stop_reason="r", upper_bound=0.0, greedy_r2=0.25)
    assert s.upper_bound == s.r2 and not s.optimal
    for text in (repr(s), s._repr_html_()):
        assert "0.250000" in text and "not about prediction or causes" in text
    assert "&lt;b&gt;" in s._repr_html_() and "<b>" not in p._repr_html_()
    proved = make_selection(p, [], method="m", stop_reason="r", optimal=True)
    assert proved.ratio == 1 and repr(proved).splitlines()[0].endswith(": optimal")


def test_a_nearly_singular_fit_without_rows_says_so():
    X, y = instance()
    X[:, 1] = X[:, 0] + 1e-5 * X[:, 1]
    assert "only a few digits" in ss.omp(ss.Problem.from_chunks([(X, y)]), 6).notes[0]
    assert not ss.omp(from_data(X, y), 6).notes

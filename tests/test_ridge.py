"""Ridge, against brute force on C + ridge·I and against scikit-learn."""

import pickle
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from awkward import KINDS, instance
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.definitions.problem import moments_of
from submodspec.search.least_squares import many_columns
from submodspec.search.least_squares.upper_bound import upper_bound

METHODS = ["exact", "forward", "omp", "oblivious", "lasso", "backward"]


def penalised_r2(p, ridge, S):
    """From the rows of the plain problem, with the penalty as extra rows."""
    Z, z = p.standardised(p.columns_of(S))
    Q = np.linalg.qr(np.vstack([Z, np.sqrt(ridge) * np.eye(Z.shape[1])]))[0]
    return np.sum((z @ Q[: len(z)]) ** 2)


def optimum(p, ridge, k, include=()):
    subsets = (S for S in combinations(range(p.n), k) if {*include} <= {*S})
    return max(penalised_r2(p, ridge, S) for S in subsets)


def check(answer, best):
    assert answer.upper_bound >= best - 1e-12 and answer.r2 <= best + 1e-9
    assert not answer.optimal or answer.r2 >= best - 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_awkward_matrices_down_to_tiny_ridges(kind, cut_after):
    for seed in range(18):
        p, k = ss.Problem.from_data(*instance(kind, seed)), 1 + seed % 4
        ridge = [10, 0.1, 1e-3, 1e-7, 1e-11, 1e-15][seed % 6]
        best = optimum(p, ridge, k)
        for looks in (seed, 10**6):
            cut_after(looks)
            check(answer := ss.best_subset(p.with_ridge(ridge), k, n_jobs=1), best)
        assert answer.optimal or ridge < 1e-5
        assert upper_bound(p.with_ridge(ridge), k) >= best - 1e-12


@pytest.mark.parametrize("seed", range(18))
def test_the_search_without_a_matrix(seed, monkeypatch, cut_after):
    for name, value in {
        "MAX_TREE_COLUMNS": 0,
        "_MAX_SUBPROBLEM_COLUMNS": 3,
        "_MAX_JOINING": 3,
    }.items():
        monkeypatch.setattr(many_columns, name, value)
    X, y = make_correlated(9, 13, kind="ar1", signals=3, snr=10, seed=seed)
    X[:, 5] = [X[:, 5], X[:, 0], np.ones(9)][seed % 3]
    groups, include = [[1, 8], [2, 3]] if seed % 2 else None, [4] * (seed % 4 == 0)
    p, ridge = ss.Problem.from_data(X, y, groups=groups), [3, 0.3, 0.01, 1e-5, 1e-9][seed % 5]
    best = optimum(p, ridge, 4, include)
    for looks in (1 + seed, 30 + seed, 10**6):
        cut_after(looks)
        check(answer := ss.best_subset(p.with_ridge(ridge), 4, include=include, n_jobs=1), best)
    assert answer.optimal or ridge < 1e-5


def test_many_columns_need_less_memory_than_x():
    X, y = make_correlated(300, 12_000, kind="ar1", rho=0.5, signals=5, snr=10)
    ss.select(X[:, :1500], y, 5, ridge=1)  # compiling is not to be counted
    p = ss.Problem.from_data(X, y)
    tracemalloc.start()
    answer = ss.select(p, k=5, ridge=1, time_limit=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert answer.optimal and peak < X.nbytes and not moments_of(p).has_C
    assert answer.indices == tuple(np.linspace(0, 11_999, 5).round())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_coefficients_are_scikit_learns(method, container):
    X, y = make_correlated(40, 60, kind="ar1", signals=3)
    X, weights = X * np.arange(1, 61) + 5, np.random.default_rng(0).uniform(0.5, 2, 40)
    answer = ss.select(container(X), y, 3, ridge=0.2, sample_weight=weights, method=method)
    S = list(answer.indices)
    scale = np.sqrt(weights @ (X - np.average(X, axis=0, weights=weights)) ** 2)[S]
    peer = Ridge(0.2).fit(X[:, S] / scale, y, sample_weight=weights)
    assert answer.coef[S] == pytest.approx(peer.coef_ / scale)
    assert answer.intercept == pytest.approx(peer.intercept_)
    assert answer.unpenalised_r2 == pytest.approx(peer.score(X[:, S] / scale, y, weights))
    assert answer.r2 < answer.unpenalised_r2 and "penalised R²" in str(answer).splitlines()[0]
    assert pickle.loads(pickle.dumps(answer)).to_dict()["ridge"] == 0.2


@pytest.mark.parametrize("levels", [4, 80])
def test_text_columns(levels):
    r = np.random.default_rng(0)
    codes = r.integers(0, levels, 400)
    X = pd.DataFrame(r.normal(size=(400, 4))).add_prefix("x").assign(kind=[f"l{c}" for c in codes])
    p = ss.Problem.from_data(X, X.x1 + r.normal(size=levels)[codes] + r.normal(size=400))
    answer = ss.select(p, k=2, ridge=0.5)
    assert answer.optimal and answer.r2 == pytest.approx(optimum(p, 0.5, 2), abs=1e-10)


def test_cross_validation_pays_the_penalty_in_every_fold():
    X, y = make_correlated(30, 40, kind="ar1", signals=3)
    curve, squares = ss.select(X, y, "cv", cv=3, max_k=3, ridge=0.3).curve, np.zeros(4)
    for train, test in KFold(3).split(X):
        for k in range(4):
            errors = y[test] - ss.select(X[train], y[train], k, ridge=0.3).predict(X[test])
            squares[k] += errors @ errors
    assert curve.scores == pytest.approx(squares / 30)


def test_the_theory_carries_over():
    plain = ss.Problem.from_data(*make_correlated(6, 9))
    p = plain.with_ridge(0.5)
    twin = ss.Problem.from_covariance(plain.C + 0.5 * np.eye(9), plain.b)
    assert np.linalg.eigvalsh(p.C)[0] == pytest.approx(0.5 / 1.5) and "penalised" in str(p)
    ratios = [ss.submodularity_ratio(q, [0, 1], 3) for q in (p, twin)]
    assert ratios[0].value == pytest.approx(ratios[1].value) and "penalised" in str(ratios[0])
    tables = [ss.guarantees(q, 3) for q in (p, twin)]
    assert tables[0].guaranteed.tolist() == pytest.approx(tables[1].guaranteed.tolist())
    assert "penalised" in str(tables[0]) and "penalised" not in str(tables[1])
    proof = ss.certify(p, [0, 1, 2])
    assert proof.upper_bound == pytest.approx(optimum(plain, 0.5, 3)) and "penalised" in str(proof)
    assert p.given([0]).r2([1]) == pytest.approx(twin.given([0]).r2([1]))


def test_no_ridge_changes_nothing_and_bad_ones_are_refused():
    X, y = make_correlated(30, 6)
    p = ss.Problem.from_data(X, y)
    assert p.with_ridge(0) is p and p.with_ridge(1).with_ridge(0).r2([0]) == p.r2([0])
    assert ss.select(X, y, 3, ridge=0).to_dict() == ss.select(X, y, 3).to_dict()
    for bad in (-1, np.nan, np.inf, "1", None):
        with pytest.raises((ValueError, TypeError), match="ridge"):
            ss.select(X, y, 3, ridge=bad)
    for options in ({"X": X, "y": y, "ridge": 1}, {"X": p.with_ridge(1)}):
        with pytest.raises(ValueError, match='k="cv"'):
            ss.select(k="BIC", **options)


def test_the_estimators_take_ridge_and_a_target():
    selection = pytest.importorskip("sklearn.model_selection")
    X, y = ss.datasets.load_boston()
    search = selection.GridSearchCV(ss.SubsetRegressor(k=3), {"ridge": [0.01, 100.0]}, cv=3)
    fitted = search.fit(X, y).best_estimator_
    assert fitted.ridge == 0.01
    assert np.allclose(fitted.predict(X), ss.select(X, y, 3, ridge=0.01).predict(X))
    selector = ss.SubsetSelector(target_r2=0.67).fit(X, y)
    assert selector.k_ == 3 and selector.selection_.names == ss.select(X, y, target_r2=0.67).names
    by_folds = ss.SubsetRegressor(k="CV1SE", cv=3, max_k=5).fit(X, y).selection_
    assert np.allclose(by_folds.r2, ss.select(X, y, "cv1se", cv=3, max_k=5).r2)


def test_stability_keeps_the_penalty_in_every_half():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 400))
    X, y = np.column_stack([a, a + 0.05 * b, b + 3 * c, b + 3 * rng.normal(size=400)]), b
    plain, shrunk = (ss.stability(X, y, 2, resamples=5, ridge=r).frequency for r in (0, 1))
    assert plain.tolist() == [1, 1, 0, 0] and shrunk.tolist() == [0, 0, 1, 1]

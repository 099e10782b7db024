"""k="bic", "ebic" and "cv", against one plain selection for each size and fold."""

import json
import pickle
import subprocess
import sys
import tracemalloc
from itertools import combinations
from math import comb, log
from time import perf_counter

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import model_selection as ms

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.model_selection import by_criterion, by_folds

RULES = ["bic", "ebic", "cv"]
METHODS = {
    "exact": ss.best_subset,
    "forward": ss.forward_regression,
    "omp": ss.omp,
    "oblivious": ss.oblivious,
    "lasso": ss.lasso,
    "backward": ss.backward_elimination,
}


def data(seed=0, rows=60, columns=7):
    return make_correlated(rows, columns, rho=0.7, signals=3, snr=4, seed=seed)


def literal_cv(X, y, splits, k, method=ss.best_subset, weights=None, reading=None, **limits):
    weights = np.ones(len(y)) if weights is None else weights
    rows = getattr(X, "iloc", X)
    squares = total = 0.0
    for train, test in splits:
        options = {"sample_weight": weights[train], **(reading or {})}
        chosen = method(ss.Problem.from_data(rows[train], y[train], **options), k, **limits)
        squares += weights[test] @ (y[test] - chosen.predict(rows[test])) ** 2
        total += weights[test].sum()
    return squares / total


def assert_same(a, b):
    assert (a.indices, a.curve.k) == (b.indices, b.curve.k)
    np.testing.assert_allclose(a.curve.scores, b.curve.scores, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("limits", [{}, {"include": [4], "exclude": [0]}])
def test_curves_are_the_literal_ones(method, limits):
    (X, y), first, algorithm = data(), len(limits) // 2, METHODS[method]
    p, ks, splits = ss.Problem.from_data(X, y), range(first, 5), list(ms.KFold(3).split(X))
    chosen = [algorithm(p, k, **limits) for k in ks]
    bic = np.array([60 * log(1 - s.r2) + len(s.indices) * log(60) for s in chosen])
    wanted = {
        "bic": bic,
        "ebic": bic + [2 * log(comb(7 - 2 * first, len(s.indices) - first)) for s in chosen],
        "cv": [literal_cv(X, y, splits, k, algorithm, **limits) for k in ks],
    }
    for rule, scores in wanted.items():
        cv = 3 if rule == "cv" else None
        answer = ss.select(X, y, rule, method=method, max_k=4, cv=cv, **limits)
        np.testing.assert_allclose(answer.curve.scores, scores, atol=1e-9)
        assert list(answer.curve.sizes) == list(ks) and answer.curve.k == ks[np.argmin(scores)]
        plain = ss.select(X, y, answer.curve.k, method=method, **limits)
        assert answer.indices == plain.indices
        if rule == "cv":
            assert answer.optimal == plain.optimal
            assert answer.upper_bound == pytest.approx(plain.upper_bound, abs=1e-9)
        else:
            best = ss.select(X, y, rule, max_k=4, **limits)
            assert answer.optimal == ({*answer.indices} == {*best.indices})
            assert answer.upper_bound >= plain.upper_bound - 1e-9
            assert answer.curve.bound <= best.curve.scores.min() + 1e-6
        assert answer.curve.optimal.all() == (method == "exact")
        assert f"Chose k = {answer.curve.k} by" in str(answer)


@pytest.mark.parametrize(
    "splitter",
    [
        ms.KFold(4, shuffle=True, random_state=0),
        ms.ShuffleSplit(1, test_size=0.3, random_state=0),
        ms.TimeSeriesSplit(3),
        ms.LeaveOneOut(),
        ms.PredefinedSplit(np.arange(24) % 3 - 1),
        ms.GroupKFold(3),
        ms.LeaveOneGroupOut(),
    ],
    ids=lambda splitter: type(splitter).__name__,
)
def test_splitters_generators_and_masks(splitter):
    X, y = data(rows=24, columns=4)
    labels = np.arange(24) % 4 if "Group" in type(splitter).__name__ else None
    splits = list(splitter.split(X, y, labels))
    options = {"method": "forward", "max_k": 2}
    answer = ss.select(X, y, "cv", cv=splitter, cv_groups=labels, **options)
    wanted = [literal_cv(X, y, splits, k, ss.forward_regression) for k in range(3)]
    np.testing.assert_allclose(answer.curve.scores, wanted)
    masks = ([np.isin(range(24), rows) for rows in split] for split in splits)
    for cv in (iter(splits), masks):
        assert_same(answer, ss.select(X, y, "cv", cv=cv, **options))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", RULES)
def test_the_empty_model_and_an_exact_fit(rule, method):
    rng = np.random.default_rng(3)
    X, noise = rng.normal(size=(60, 4)), rng.normal(size=60)
    noise -= X @ np.linalg.lstsq(X - X.mean(axis=0), noise)[0]  # no luck to be had
    empty = ss.select(X, noise, rule, method=method)
    assert empty.indices == () and np.allclose(empty.predict(X), noise.mean())
    exact = ss.select(X, X[:, 1] - 2 * X[:, 3] + 5, rule, method=method)
    assert set(exact.indices) == {1, 3} and exact.optimal and exact.curve.k == 2
    json.dumps(exact.to_dict(), allow_nan=False)


def test_a_saturated_fit_is_no_evidence():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(8, 12)), rng.normal(size=8)
    assert ss.select(X, y, "bic", max_k=12).curve.sizes[-1] == 6
    assert ss.select(X, y, "bic").curve.sizes[-1] < 4
    assert ss.select(X, y, "cv", max_k=12).curve.k < 6


def test_groups_pay_for_their_independent_columns():
    X, y = data()
    frame = pd.DataFrame(X).add_prefix("x").assign(twin=X[:, 0], kind=list("abcd") * 15)
    answer = ss.select(
        frame, y, "bic", groups=[["x0", "x5", "twin"]], include=["x0+x5+twin", "kind"]
    )
    r2 = ss.select(frame, y, 4, include=["x0", "x5", "twin", "kind"]).r2
    assert answer.curve.scores[0] == pytest.approx(60 * log(1 - r2) + (2 + 3) * log(60))


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_cv_with_groups_text_and_fractional_weights(fit_intercept):
    X, y = data()
    frame = pd.DataFrame(X).add_prefix("x").assign(kind=list("abc") * 20)
    y, weights = y + 3 * (np.arange(60) % 3), np.random.default_rng(0).uniform(0.2, 2, 60)
    reading = {"groups": [["x0", "x5"]], "fit_intercept": fit_intercept}
    answer = ss.select(frame, y, "cv", cv=3, max_k=3, sample_weight=weights, **reading)
    splits = list(ms.KFold(3).split(X))

    def lowest_aicc(p, k):
        N = max(p.total_weight, p.n_rows)

        def aicc(S):
            K = len(p.columns_of(S)) + fit_intercept + 1
            return N * log(1 - p.r2(S)) + 2 * K + 2 * K * (K + 1) / (N - K - 1)

        return ss.best_subset(p, k, include=min(combinations(range(p.n), k), key=aicc))

    wanted = [literal_cv(frame, y, splits, k, lowest_aicc, weights, reading) for k in range(4)]
    np.testing.assert_allclose(answer.curve.scores, wanted)


@pytest.mark.parametrize("rule", RULES)
def test_whole_weights_are_repeated_rows(rule):
    X, y = data()
    weights = np.random.default_rng(0).integers(0, 4, 60)
    repeated = ss.select(np.repeat(X, weights, axis=0), np.repeat(y, weights), rule)
    assert_same(ss.select(X, y, rule, sample_weight=weights), repeated)
    assert_same(ss.select(X, y, rule, sample_weight=np.full(60, 1 / 60)), ss.select(X, y, rule))


def test_splits_number_the_users_rows_when_some_are_dropped():
    X, y = data()
    X[[0, 7, 8], 2], y[30] = np.nan, np.nan
    complete, fold = np.isfinite(X).all(axis=1) & np.isfinite(y), np.arange(60) % 3
    fold[[7, 8]] = 3  # a fold with nothing left to test
    dropped = ss.select(X, y, "cv", cv=ms.PredefinedSplit(fold), missing="drop")
    assert_same(
        dropped, ss.select(X[complete], y[complete], "cv", cv=ms.PredefinedSplit(fold[complete]))
    )
    assert dropped.curve.n_folds == 3 and "Dropped 4 of 60" in str(dropped)
    stratified = ss.select(X, np.sign(y), "cv", cv=ms.StratifiedKFold(3), missing="drop")
    assert stratified.curve.n_folds == 3


@pytest.mark.parametrize("rare", ["a", "z"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_level_unseen_in_training_gets_the_average_effect(rare, fit_intercept):
    kind, y = np.array([rare, rare, *"mnmnmnmnnn"]), np.random.default_rng(0).normal(size=12)
    split = [(np.arange(3, 12), np.arange(3))]
    options = {"cv": split, "fit_intercept": fit_intercept}
    curve = ss.select(pd.DataFrame({"kind": kind}), y, "cv", **options).curve
    predicted = [y[3:].mean(), y[3:].mean(), y[3:][kind[3:] == "m"].mean()]
    assert curve.scores[1] == pytest.approx(np.mean((y[:3] - predicted) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_a_fold_with_a_constant_target_or_column(method):
    X, y = data(rows=20, columns=3)
    y[4:], X[:16, 1] = 1.0, 0.0
    curve = ss.select(X, y, "cv", method=method, include=[1]).curve
    assert np.isfinite(curve.scores).all() and list(curve.sizes) == [1, 2, 3]


@pytest.mark.parametrize("rule", RULES)
def test_other_containers_give_the_same_curve(rule):
    X, y = data()
    X = np.maximum(X, 0).astype(np.float32).astype(float)
    X[:, 3] += 128  # far from zero, so the sparse path shifts it
    dense = ss.select(X, y, rule)
    assert_same(dense, ss.select(sparse.csr_array(X), y, rule))
    assert_same(dense, ss.select(pd.DataFrame(X), pd.DataFrame({"y": y}), rule))
    assert_same(dense, ss.select(ss.Problem.from_data(X, y), k=rule))
    assert ss.select(X * 1e12, y * 1e-12 + 1e-6, rule).indices == dense.indices
    if rule != "cv":
        chunks = ((X[i : i + 7], y[i : i + 7]) for i in range(0, 60, 7))
        assert_same(dense, ss.select(ss.Problem.from_chunks(chunks), k=rule))


def test_sparse_rows_are_never_made_dense():
    rng = np.random.default_rng(0)
    X = sparse.random_array((10_000, 5_000), density=0.002, random_state=rng, format="csc")
    y = X[:, [5, 70]] @ [3.0, -3.0] + 0.01 * rng.normal(size=10_000)
    options = {"method": "forward", "cv": 2, "max_k": 3, "time_limit": 0}
    ss.select(*data(), 1)  # compiling is not to be counted
    tracemalloc.start()
    answer = ss.select(X, y, "cv", **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert {5, 70} <= set(answer.indices) and peak < 8 * 10_000 * 5_000 / 10


def test_the_default_range_grows_with_the_signal_and_an_edge_is_reported():
    X, y = make_correlated(400, 60, kind="independent", signals=30, snr=100, seed=0)
    answer = ss.select(X, y, "ebic", method="forward", time_limit=0)
    assert 30 <= answer.curve.k < 35 and "largest size" not in str(answer)
    assert "largest size" in str(ss.select(X, y, "ebic", max_k=2))
    assert ss.select(X, y, "cv", max_k=0).indices == ()


@pytest.mark.parametrize("rule", RULES)
def test_no_time_gives_greedy_and_says_so(rule):
    X, y = ss.datasets.make_synthetic()
    answer = ss.select(X, y, rule, time_limit=0, max_k=9)
    greedy = ss.select(X, y, rule, time_limit=0, max_k=9, method="forward")
    np.testing.assert_allclose(answer.curve.scores, greedy.curve.scores)
    assert list(answer.curve.optimal) == [True] + 9 * [False] and "Not proved" in str(answer)


@pytest.fixture
def searches(monkeypatch):
    """The deadline of each search behind the curve. `searches.hook` may change its result."""

    class Deadlines(list):
        hook = staticmethod(lambda result: result)

    def run(p, limits, sizes, goal, clock, *rest, real=by_folds.run, **options):
        seen.append(clock.deadline)
        return seen.hook(real(p, limits, sizes, goal, clock, *rest, **options))

    seen = Deadlines()
    for module in (by_folds, by_criterion):
        monkeypatch.setattr(module, "run", run)
    return seen


def test_all_searches_share_one_deadline(searches):
    ss.select(*data(), 1)
    ss.select(*data(), "cv", time_limit=3000, full_curve=True)
    assert len(searches) == 5 and max(searches) < perf_counter() + 3000
    assert searches == sorted(searches) and searches[0] < perf_counter() + 3000 / 5


def test_a_fold_that_is_still_open_gets_the_time_that_is_left(searches):
    def reopen(result):
        result.search.proof.is_closed = lambda k: False
        result.search.was_cut_short = True
        return result

    searches.hook = lambda result: reopen(result) if len(searches) == 1 else result
    answer = ss.select(*data(), "cv", time_limit=3000, full_curve=True)
    assert len(searches) == 6 and searches[-1] > searches[0] + 2000 and answer.curve.optimal.all()


@pytest.mark.parametrize("rule", RULES)
def test_one_ctrl_c_ends_every_search_and_keeps_an_answer(rule, searches):
    searches.hook = lambda result: result._replace(outcome="interrupted")
    answer = ss.select(*data(), rule)
    assert len(searches) == 1 and answer.stop_reason == "interrupted"
    assert len(answer.indices) == answer.curve.k > 0


def test_the_result_pickles_and_plots():
    from matplotlib.figure import Figure

    answer = pickle.loads(pickle.dumps(ss.select(*data(), "cv")))
    ax = Figure().subplots()
    assert isinstance(answer, ss.Selection) and answer.curve.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), answer.curve.scores)
    assert json.loads(json.dumps(answer.to_dict()))["curve"]["n_folds"] == 5


@pytest.mark.parametrize(
    "options, error, words",
    [
        ({"k": "hqc"}, ValueError, "'bic', 'ebic'"),
        ({"k": 2, "target_r2": 0.5}, ValueError, "leave k out"),
        ({"k": None, "target_r2": 1.5}, ValueError, "between 0 and 1"),
        ({"k": None, "target_r2": "most"}, TypeError, "target_r2"),
        ({"k": "cv1se", "cv": [([0, 1, 2], [3])]}, ValueError, "two folds"),
        ({"k": 2, "cv": 3}, ValueError, "apply only"),
        ({"k": "bic", "cv_groups": [1]}, ValueError, "apply only"),
        ({"k": 2, "max_k": 3}, ValueError, "applies only"),
        ({"k": "bic", "max_k": -1}, ValueError, "max_k"),
        ({"k": "bic", "max_k": 1, "include": [0, 1]}, ValueError, "max_k = 1"),
        ({"cv": 1}, ValueError, "at least 2"),
        ({"cv": 61}, ValueError, "only 60 rows"),
        ({"cv": "five"}, TypeError, "number of folds"),
        ({"cv": ms.KFold}, TypeError, "splitter"),
        ({"cv": iter([])}, ValueError, "generator"),
        ({"cv": [1, 2]}, TypeError, "not a pair"),
        ({"cv": [([0, 1], [60])]}, ValueError, "outside 0 to 59"),
        ({"cv": [([0.5], [1])]}, TypeError, "row positions"),
        ({"cv": [([], [1])]}, ValueError, "no complete row"),
        ({"cv": ms.GroupKFold(2)}, ValueError, "cv_groups"),
        ({"cv": ms.GroupKFold(2), "cv_groups": [1, 2]}, ValueError, "cv_groups has 2"),
        ({"cv": 3, "cv_groups": range(60)}, ValueError, "GroupKFold"),
    ],
)
def test_bad_options(options, error, words):
    with pytest.raises(error, match=words):
        ss.select(*data(), **{"k": "cv", **options})


def test_problems_without_rows_say_what_they_can_do():
    with pytest.raises(ValueError, match='k="bic"'):
        ss.select(ss.Problem.from_chunks([data()]), k="cv")
    with pytest.raises(ValueError, match="number of rows"):
        ss.select(ss.Problem.from_covariance(np.eye(2), [0.1, 0.2]), k="bic")


def test_no_rule_needs_a_heavy_import():
    script = (
        "import sys, submodspec as ss\n"
        "for k in (3, 'bic', 'cv'): ss.select(*ss.datasets.load_boston(), k)\n"
        "print([m for m in ('sklearn', 'matplotlib', 'cvxpy') if m in sys.modules])"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout.strip() == "[]"

"""`Selection.summary`, against statsmodels on the raw columns."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import submodspec as ss

sm = pytest.importorskip("statsmodels.api")


def table(seed, rows=60):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(3, 2, size=(rows, 4)), columns=list("abcd"))
    X["town"] = rng.choice(["Bath", "Deal", "Ely"], rows)
    return X, 2 * X.a - X.b + 4 * (X.town == "Ely") + rng.normal(size=rows)


def design(X, terms):
    dummies = pd.get_dummies(X, prefix_sep="=", dtype=float)
    return dummies.assign(**{"(intercept)": 1.0})[list(terms)]


def assert_same(summary, theirs):
    interval = np.asarray(theirs.conf_int(1 - summary.confidence))
    expected = np.c_[theirs.params, theirs.bse, interval, theirs.pvalues]
    np.testing.assert_allclose(summary.table.dropna(), expected, rtol=1e-7)
    np.testing.assert_allclose([summary.r2, summary.f_p_value], [theirs.rsquared, theirs.f_pvalue])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("weights", ["none", "counts", "shares"])
def test_it_is_least_squares_on_the_new_rows(intercept, weights):
    options = {"groups": [["b", "d"]], "exclude": "c", "fit_intercept": intercept}
    answer, (X, y) = ss.select(*table(0), 3, **options), table(1)
    counts = np.arange(60) % 4
    w = {"none": None, "counts": counts, "shares": counts / counts.sum()}[weights]
    summary = answer.summary(X[["town", "d", "b", "a"]], y, sample_weight=w, confidence=0.9)
    levels = ["town=Deal", "town=Ely"]
    ending = [*levels, "(intercept)"] if intercept else ["town=Bath", *levels]
    assert list(summary.table.index) == ["a", "b", "d", *ending]
    assert list(summary.table) == ["coef", "std_error", "low", "high", "p_value"]
    rows = np.arange(60).repeat({"none": 1, "counts": counts, "shares": counts > 0}[weights])
    A, given = design(X, summary.table.index).iloc[rows], w[rows] if weights == "shares" else 1.0
    assert_same(summary, sm.WLS(y.iloc[rows], A, given, hasconst=intercept).fit())
    assert ("count as 90 rows" in str(summary)) == (weights == "counts")


def test_it_always_warns_and_knows_the_rows_that_chose():
    answer = ss.select(*table(0), 2)
    same, other = answer.summary(*table(0)), pickle.loads(pickle.dumps(answer.summary(*table(1))))
    assert all("no part in the choice" in s for s in (str(same), str(other), other._repr_html_()))
    assert "rows that made it" in str(same) and "rows that made it" not in str(other)
    assert same.table.coef["(intercept)"] == pytest.approx(answer.intercept)


def test_levels_on_one_side_of_the_split_and_columns_that_cannot_be_estimated():
    answer, (X, y) = ss.select(*table(0), 4, include="c"), table(1)
    X = X.assign(town=X.town.replace("Bath", "Acle"), c=1.0)
    summary = answer.summary(X, y)
    assert list(summary.table.index) == ["a", "b", "c", "town=Ely", "town=Acle", "(intercept)"]
    assert "reference is 'Deal'" in str(summary) and "No estimate for 'c'" in str(summary)
    assert_same(summary, sm.OLS(y, design(X, summary.table.index.drop("c"))).fit())


def test_blanks_are_treated_as_in_the_choice():
    X, y = table(1)
    X.loc[:5, "a"] = X.loc[4:9, "town"] = X.loc[20:, "c"] = np.nan
    with pytest.raises(ValueError, match="missing values"):
        ss.select(*table(0), 3).summary(X, y)
    dropped = ss.select(*table(0), 3, missing="drop").summary(X, y)
    assert_same(dropped, sm.OLS(y[10:], design(X[10:], dropped.table.index)).fit())
    kept = ss.select(*table(0), 3, missing="indicate").summary(X, y)
    filled = X.fillna({"a": X.a.mean()}).assign(gap=X.a.isna() * 1.0, none=X.town.isna() * 1.0)
    terms = ["a", "gap", "b", "town=Deal", "town=Ely", "none", "(intercept)"]
    assert_same(kept, sm.OLS(y, design(filled, terms)).fit())


def test_far_and_tiny_units_arrays_and_sparse_matrices():
    X, y = table(0)
    X = X[["a", "b"]].to_numpy()
    answer = ss.select(X, y, 2)
    plain = answer.summary(X, y).table
    np.testing.assert_allclose(answer.summary(sparse.csr_array(X), y).table, plain, rtol=1e-8)
    moved = answer.summary(X * [1e-20, 1] + [0, 1e8], y).table
    np.testing.assert_allclose(moved.std_error[:2] * [1e-20, 1], plain.std_error[:2], rtol=1e-6)


def test_the_empty_model_and_an_exact_fit():
    X, y = table(0)
    mean = ss.select(X, y, 0).summary(X, y).table.loc["(intercept)"]
    np.testing.assert_allclose([mean.coef, mean.std_error], [y.mean(), y.sem()])
    assert ss.select(X, y, 0, fit_intercept=False).summary(X, y).table.empty
    exact = ss.select(X, 2 * X.a, 1).summary(X, 2 * X.a).table.loc["a"]
    np.testing.assert_allclose([exact.low, exact.high], 2)


def test_bad_input(monkeypatch):
    X, y = table(0)
    answer = ss.select(X, y, 2, include=["a", "b"])
    for arguments, options, message in [
        ((X[:3], y[:3]), {}, "more rows than coefficients"),
        ((X.drop(columns="a"), y), {}, "missing the chosen column"),
        ((X.assign(a="text"), y), {}, "held numbers"),
        ((X, np.c_[y, y]), {}, "one column"),
        ((X, y[:9]), {}, "lengths must match"),
        ((X, y), {"confidence": 95}, "between 0 and 1"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            answer.summary(*arguments, **options)
    monkeypatch.setitem(sys.modules, "statsmodels.api", None)
    with pytest.raises(ImportError, match=r"submodspec\[stats\]"):
        answer.summary(X, y)


def test_fractions_are_precisions_and_whole_numbers_counts_unless_told():
    answer, (X, y) = ss.select(*table(0), 3), table(1)
    fractions, whole = np.random.default_rng(0).uniform(25, 400, 60), 1 + np.arange(60) % 4
    for w, told in [(fractions, None), (whole, "precisions")]:
        summary = answer.summary(X, y, sample_weight=w, weights_are=told)
        assert_same(summary, sm.WLS(y, design(X, summary.table.index), w).fit())
        assert ("taken as precisions" in str(summary)) == (told is None)
    counted = answer.summary(X, y, sample_weight=fractions, weights_are="counts").table
    theirs = sm.GLM(y, design(X, counted.index), freq_weights=fractions).fit()
    np.testing.assert_allclose(counted.std_error, theirs.bse)
    with pytest.raises(ValueError, match="weights_are must be"):
        answer.summary(X, y, weights_are="shares")


@pytest.mark.parametrize("intercept", [True, False])
def test_it_scores_the_answers_own_predictions(intercept):
    answer = ss.select(*table(0), 3, missing="drop", fit_intercept=intercept)
    (X, y), w = table(1), np.arange(60) % 3
    X.loc[:2, "a"], X.loc[4, "town"], y = np.nan, "Hove", y + 12
    summary = answer.summary(X, y, sample_weight=w)
    X, y, w = X[3:], y[3:], w[3:]
    total = w @ (y - intercept * np.average(y, weights=w)) ** 2
    own = 1 - w @ (y - answer.predict(X, unseen="average")) ** 2 / total
    assert summary.prediction_r2 == pytest.approx(own) and own < summary.r2 - 0.4
    assert f"own predictions: {own:.6f}" in str(summary)


def test_own_predictions_of_classes_that_are_declared_in_another_order():
    X, y = table(0)
    words = np.where(y > 4, "high", "low")
    answer = ss.select(X, words, 2)
    for target in (words, pd.Categorical(words, ["low", "high"])):
        assert answer.summary(X, target).prediction_r2 == pytest.approx(answer.r2)


def test_it_says_when_it_drops_a_ridge_or_the_weights():
    (X, y), w = table(0), np.resize([0.5, 1.5], 60)
    ridged = str(ss.select(X, y, 2, ridge=0.5).summary(X, y))
    assert "ridge = 0.5" in ridged and "rows that made it" in ridged
    chunks = ss.Problem.from_chunks([(X[:30], y[:30]), (X[30:], y[30:], w[30:])])
    for answer in (ss.select(X, y, 2, sample_weight=w), ss.select(chunks, k=2)):
        assert "fitted with weights" in str(answer.summary(X, y))
        assert "fitted with weights" not in str(answer.summary(X, y, sample_weight=w))
    assert len(ss.select(*table(1), 2).summary(X, y).notes) == 1

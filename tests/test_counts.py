"""The negative binomial, successes out of trials, and `design`, against statsmodels."""

import json
import os
import pickle
from itertools import combinations
from math import log
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from test_formula import homes
from test_saved_models import RICH, with_blanks

import submodspec as ss
from submodspec.interfaces.cli import main

NB = "negative_binomial"


def table(seed=0, m=150):
    """A messy table, and a linear predictor."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(m, 3)), columns=["a", "b", "c"])
    X["town"] = rng.choice(["Ayr", "Ely", "Rye"], m)
    X["sum"] = X.a + X.c
    return X, (0.6 * X.a - 0.3 * X.b + 0.5 * (X.town == "Ely")).to_numpy(), rng


def counts(dispersion, seed=0, level=1.5):
    X, eta, rng = table(seed)
    offset = rng.normal(0, 0.3, len(X))
    frailty = rng.gamma(1 / dispersion, dispersion, len(X)) if dispersion else 1.0
    return X, rng.poisson(np.exp(level + eta + offset) * frailty), offset


def every_fit(X, y, family, **options):
    fits = {}
    for size in range(X.shape[1] + 1):
        for names in combinations(X.columns, size):
            blocks = [pd.get_dummies(X[[name]], drop_first=True, dtype=float) for name in names]
            A = np.column_stack([np.ones(len(X)), *blocks])
            if np.linalg.matrix_rank(A) == A.shape[1]:
                fits[names] = sm.GLM(y, A, family, **options).fit(tol=1e-11)
    return fits


def assert_best_of_brute_force(X, y, fits, n_observations, **options):
    for k in (1, 3):
        deviance = min(fit.deviance for names, fit in fits.items() if len(names) <= k)
        answer = ss.select(X, y, k, **options)
        assert answer.optimal and answer.deviance == pytest.approx(deviance)
        cut_short = ss.select(X, y, k, time_limit=0, **options)
        assert cut_short.upper_bound >= 1 - deviance / fits[()].deviance - 1e-9
    bic = min(fit.deviance + fit.df_model * log(n_observations) for fit in fits.values())
    answer = ss.select(X, y, "bic", **options)
    assert answer.optimal and answer.curve.scores.min() == pytest.approx(bic - fits[()].deviance)
    return answer


@pytest.mark.parametrize("dispersion, level", [(0.7, 1.5), (8.0, -1.0), (0.3, 12.0), (1e-5, 1.5)])
def test_the_negative_binomial_is_the_best_of_brute_force(dispersion, level):
    X, y, offset = counts(dispersion, level=level)
    weights = 1 + np.arange(len(X)) % 2
    family = sm.families.NegativeBinomial(alpha=dispersion)
    fits = every_fit(X, y, family, offset=offset, freq_weights=weights)
    options = {"offset": offset, "sample_weight": weights}
    answer = assert_best_of_brute_force(
        X, y, fits, weights.sum(), family=NB, dispersion=dispersion, **options
    )
    assert answer.dispersion == dispersion and "for that dispersion, held fixed" in str(answer)

    theirs = fits[answer.names]
    np.testing.assert_allclose(answer.predict(X, offset=offset), theirs.fittedvalues, rtol=1e-5)
    errors = answer.summary(X, y, **options).table.std_error
    np.testing.assert_allclose(errors, np.roll(theirs.bse, -1), rtol=1e-5)


def test_the_dispersion_is_estimated_from_the_full_model(tmp_path):
    X, y, offset = counts(0.7)
    A = sm.add_constant(pd.get_dummies(X.drop(columns="sum"), drop_first=True, dtype=float))
    theirs = sm.NegativeBinomial(y, A, offset=offset).fit(disp=False, gtol=1e-7, maxiter=200)
    answer = ss.select(X, y, 2, family=NB, offset=offset)
    assert answer.dispersion == pytest.approx(theirs.params["alpha"], rel=1e-4)

    options = {"family": NB, "offset": offset}
    assert ss.select(X, y, 2, dispersion=answer.dispersion, **options).r2 == answer.r2
    assert ss.select(X, y, "cv", max_k=2, **options).dispersion == answer.dispersion
    assert ss.select(X, y, 2, ridge=0.1, **options).dispersion == answer.dispersion
    assert ss.best_subsets(X, y, 2, **options)[-1].r2 == pytest.approx(answer.r2)
    assert ss.margins(X, y, answer, offset=offset).proved.all()
    model = ss.SubsetRegressor(2, family=NB).fit(X, y, offset=offset)
    assert model.selection_.dispersion == answer.dispersion

    answer.save(tmp_path / "model.json")
    loaded = ss.load(tmp_path / "model.json")
    assert loaded.dispersion == answer.dispersion
    assert (loaded.predict(X, offset=offset) == answer.predict(X, offset=offset)).all()


def test_noise_in_a_wide_table_does_not_lower_the_dispersion():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 150))
    y = rng.poisson(np.exp(2 + X[:, 0]) * rng.gamma(2, 0.5, 120))
    of_true_model = ss.select(X[:, :1], y, 1, family=NB).dispersion
    assert ss.select(X, y, 1, family=NB).dispersion == pytest.approx(of_true_model, rel=0.15)


@pytest.mark.parametrize("weight", [1 / 60, 5.0])
def test_the_scale_of_the_weights_does_not_hide_a_dispersion(weight):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 50))
    y = rng.poisson(np.exp(2 + X[:, 0]) * rng.gamma(2, 0.5, 60))
    assert ss.select(X, y, 1, family=NB, sample_weight=np.full(60, weight)).family == NB


def test_counts_without_overdispersion_get_poissons_fit():
    X, y, offset = counts(0.0)
    answer = ss.select(X, y, "bic", family=NB, offset=offset)
    assert (answer.family, answer.dispersion) == ("poisson", 0) and "no overdisp" in str(answer)
    assert answer.r2 == pytest.approx(ss.select(X, y, "bic", family="poisson", offset=offset).r2)
    X, y, _ = counts(0.7)
    assert f'family="{NB}" allows for that' in str(ss.select(X, y, 2, family="poisson"))


def test_days_absent_from_school():
    if "SUBMODSPEC_DATA" not in os.environ:
        pytest.skip("SUBMODSPEC_DATA is not set")
    pupils = pd.read_csv(Path(os.environ["SUBMODSPEC_DATA"], "slow", "absences.csv.gz"))
    answer = ss.select(pupils, k="bic", formula="y ~ .", family=NB)
    assert answer.optimal and answer.names == ("Eth",) and round(1 / answer.dispersion, 4) == 1.2749
    given = ss.select(pupils, k="bic", formula="y ~ .", family=NB, dispersion=1 / 1.2749)
    assert round(given.deviance, 3) == 182.059


def successes(seed=0):
    X, eta, rng = table(seed, m=40)
    trials = rng.integers(0, 12, len(X))
    return X, rng.binomial(trials, expit(eta)), trials


def one_row_for_each_trial(X, s, trials):
    outcomes = [
        outcome for wins, n in zip(s, trials, strict=True) for outcome in np.arange(n) < wins
    ]
    return X.loc[X.index.repeat(trials)], np.array(outcomes)


@pytest.mark.parametrize("seed", range(2))
def test_trials_are_the_best_of_brute_force(seed):
    X, s, trials = successes(seed)
    used = trials > 0
    fits = every_fit(X[used], np.c_[s, trials - s][used], sm.families.Binomial())
    answer = assert_best_of_brute_force(X, s, fits, trials.sum(), family="binomial", trials=trials)
    errors = answer.summary(X, s, trials=trials).table.std_error
    np.testing.assert_allclose(errors, np.roll(fits[answer.names].bse, -1), rtol=1e-6)


@pytest.mark.parametrize(
    "k, options",
    [
        (2, {"ridge": 0.2}),
        ("bic", {"formula": "(a + b + town)**2"}),
        ("ebic", {"missing": "indicate"}),
        ("aicc", {"missing": "drop", "requires": {"b": "c"}}),
        (2, {"method": "forward"}),
        (3, {"signs": 1}),
    ],
)
def test_trials_give_what_one_row_for_each_gives(k, options):
    X, s, trials = successes()
    if "missing" in options:
        X.loc[3:8, "a"] = np.nan
    X = X.drop(columns="sum")
    grouped = ss.select(X, s, k, family="binomial", trials=trials, **options)
    single = ss.select(*one_row_for_each_trial(X, s, trials), k, family="binomial", **options)
    assert grouped.names == single.names and grouped.optimal == single.optimal
    np.testing.assert_allclose(grouped.predict(X), single.predict(X), rtol=1e-6)


@pytest.mark.parametrize("formula", [None, "."])
def test_a_level_in_one_row_of_many_trials_is_no_identifier(formula):
    X = pd.DataFrame({"site": list("abcde"), "dose": [1, 2, 3, 4, 5]})
    s = np.array([10, 80, 30, 60, 45])
    answer = ss.select(X, s, "bic", family="binomial", trials=100, formula=formula)
    assert answer.names == ("site",)
    np.testing.assert_allclose(answer.predict(X), s / 100, rtol=1e-6)


def test_weights_beside_trials_are_no_overdispersion():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 2))
    s = rng.binomial(20, 1 / (1 + np.exp(X[:, 0])))
    answer = ss.select(X, s, 1, family="binomial", trials=20, sample_weight=np.full(100, 50))
    assert "Overdispersed" not in str(answer)
    assert "Pass trials" in str(answer.summary(X, s > 10))


def test_the_failures_are_no_predictor():
    X, s, trials = successes()
    with pytest.raises(ValueError, match="'f' is the target"):
        ss.select(X.assign(s=s, f=trials - s), k=1, formula="cbind(s, f) ~ f", family="binomial")


def test_cbind_and_what_follows_a_choice(tmp_path):
    X, s, trials = successes()
    answer = ss.select(X, s, 2, family="binomial", trials=trials)
    rows = X.assign(s=s, f=trials - s)
    by_formula = ss.select(rows, k=2, formula="cbind(s, f) ~ .", family="binomial")
    assert by_formula.names == answer.names and by_formula.r2 == pytest.approx(answer.r2)
    by_formula.save(tmp_path / "model.json")
    pd.testing.assert_frame_equal(
        ss.load(tmp_path / "model.json").summary(rows).table,
        answer.summary(X, s, trials=trials).table,
    )
    assert ss.margins(rows, s, by_formula).margin.tolist() == pytest.approx(
        ss.margins(X, s, answer, trials=trials).margin.tolist()
    )
    assert ss.stability(X, s, 1, resamples=2, family="binomial", trials=trials).frequency.sum() == 1

    model = ss.SubsetRegressor(2, family="binomial").fit(X, s, trials=trials)
    assert model.selection_.r2 == answer.r2 and 0 < model.score(X, s, trials=trials) < 1
    with pytest.raises(ValueError, match="pass trials"):
        model.score(X, s)
    with pytest.raises(ValueError, match="use SubsetRegressor"):
        ss.SubsetClassifier().fit(X, s, trials=trials)


def test_cross_validation_holds_out_whole_rows():
    X, s, trials = successes()
    trials = trials + 1
    options = {"family": "binomial", "trials": trials, "max_k": 2}
    halves = (np.arange(20), np.arange(20, 40))
    listed = ss.select(X, s, "cv", cv=[halves, halves[::-1]], **options)
    np.testing.assert_allclose(
        ss.select(X, s, "cv", cv=2, **options).curve.scores, listed.curve.scores
    )


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda s, n: {"y": n + 1}, "not between 0 and the trials"),
        (lambda s, n: {"y": s / np.maximum(n, 1)}, "multiply it by the trials"),
        (lambda s, n: {"trials": -n}, "negative or infinite"),
        (lambda s, n: {"trials": n[1:]}, "of one length"),
        (lambda s, n: {"trials": np.where(n == 3, np.nan, n)}, 'missing="drop"'),
        (lambda s, n: {"trials": None}, "pass trials="),
        (lambda s, n: {"family": "poisson"}, 'only with family="binomial"'),
        (lambda s, n: {"family": "gaussian"}, 'only with family="binomial"'),
        (lambda s, n: {"dispersion": 0.5}, f'only with family="{NB}"'),
        (lambda s, n: {"family": NB, "trials": None, "dispersion": -1}, "at least 0"),
        (lambda s, n: {"family": NB, "trials": None, "dispersion": np.inf}, "lie between"),
        (lambda s, n: {"family": NB, "trials": None, "y": s - 1}, f'"{NB}" needs counts'),
    ],
)
def test_what_is_refused(change, message):
    X, s, trials = successes()
    with pytest.raises(ValueError, match=message):
        ss.select(X, k=1, **({"y": s, "trials": trials, "family": "binomial"} | change(s, trials)))


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def record_of(rows, *words):
        rows.to_csv("t.csv", index=False)
        assert main(["select", "t.csv", "-k", "2", "--json", "--margins", *words]) == 0
        return json.loads(capsys.readouterr().out)

    X, s, trials = successes()
    r2 = pytest.approx(ss.select(X, s, 2, family="binomial", trials=trials).r2)
    rows = X.assign(s=s, n=trials)
    for model in ("--target=s --trials=n", "--formula=s~. --trials=n", "--formula=cbind(s,n-s)~."):
        assert record_of(rows, "--family", "binomial", *model.split())["r2"] == r2

    X, y, _ = counts(0.7)
    words = ["--target", "y", "--family", NB]
    estimated = ss.select(X, y, 2, family=NB).dispersion
    assert record_of(X.assign(y=y), *words)["dispersion"] == pytest.approx(estimated, rel=1e-5)
    assert record_of(X.assign(y=y), *words, "--dispersion", "2", "--de", ".")["dispersion"] == 2


@pytest.mark.parametrize("formula", [None, RICH])
@pytest.mark.parametrize("missing", ["drop", "indicate"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_a_refit_of_the_design_gives_the_answers_predictions(
    formula, missing, fit_intercept, tmp_path
):
    rows = with_blanks(homes()).sample(frac=1, random_state=0)
    options = {"formula": formula, "missing": missing, "fit_intercept": fit_intercept}
    answer = ss.select(rows.drop(columns="y"), rows.y, 4, **options)
    answer.save(tmp_path / "model.json")
    new = with_blanks(homes(1))
    new.loc[0, "town"] = "Wye"
    new.loc[1, ["a", "kind"]] = np.nan  # in columns that had no blank

    for model in (answer, ss.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(answer))):
        design = model.design(rows)
        assert design.index.equals(rows.index)
        A = design.assign(one=1.0) if fit_intercept else design
        refit = sm.OLS(rows.y, A, missing="drop").fit()
        np.testing.assert_allclose(refit.predict(A), answer.predict(rows))

        coef = pd.Series(model.coef, model.column_names)[design.columns]
        from_design = model.design(new, unseen="average") @ coef + model.intercept
        np.testing.assert_allclose(from_design, answer.predict(new, unseen="average"))
        with pytest.raises(ValueError, match="unseen level"):
            model.design(new)


def test_the_design_of_an_array_of_no_variables_and_of_an_older_model():
    X = np.random.default_rng(0).normal(size=(20, 3))
    assert ss.select(X, X[:, 2], 1).design(X).equals(pd.DataFrame({"x2": X[:, 2]}))
    assert ss.select(X, X[:, 2], 0).design(X).shape == (20, 0)

    stored = Path(__file__).with_name("stored")
    rows = pd.read_csv(stored / "model_1_rows.csv")
    model = ss.load(stored / "model_1_plain.json")
    with pytest.raises(ValueError, match="fit it again"):
        model.design(rows, unseen="average")
    rows = rows[rows.town.isin(homes().town)]
    design = model.design(rows)
    coef = pd.Series(model.coef, model.column_names)[design.columns]
    np.testing.assert_allclose(design @ coef + model.intercept, rows.plain)

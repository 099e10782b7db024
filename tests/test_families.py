"""Logistic and Poisson regression, against brute force with statsmodels."""

import json
import pickle
import warnings
from functools import cache
from itertools import combinations
from math import comb, log

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from messy import broad_frame, design, drawn_rules, least_squares, messy_frame, obeys
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

import submodspec as ss
from submodspec.definitions.families import with_family
from submodspec.interfaces.cli import main
from submodspec.search.incumbents import PLAIN_FIT
from submodspec.search.likelihood.likelihood_moves import LikelihoodLocalSearch
from submodspec.search.setting import Setting

FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}


def glm(A, y, family, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of separation
        fitted = sm.GLM(y, A, FAMILIES[family], **options).fit(tol=1e-10, maxiter=60)
        assert not fitted.deviance < -1e-9  # which also computes it while warnings are off
    return fitted


def deviance_of(A, y, family, **options):
    """What statsmodels reaches. Under separation it may stop short, but some model attains it."""
    A = A - A.mean(axis=0)
    U, lengths, _ = np.linalg.svd(A / np.maximum(np.linalg.norm(A, axis=0), 1e-3), False)
    try:
        return np.nan_to_num(
            glm(np.c_[np.ones(len(y)), U[:, lengths > 1e-9]], y, family, **options).deviance,
            nan=np.inf,
        )
    except ValueError:
        return np.inf


def outcome(y, family, rng):
    """Classes or counts that follow the ranks of y."""
    signal = rng.choice([1, 3]) * (2 * y.rank(pct=True) - 1)
    drawn = (
        rng.poisson(np.exp(signal.fillna(0)))
        if family == "poisson"
        else rng.logistic(size=len(y)) < signal
    )
    return pd.Series(drawn * 1.0).mask(y.isna())


def drawn_case(seed, frame):
    (X, y), rng, family = frame(seed), np.random.default_rng([seed, 3]), [*FAMILIES][seed % 2]
    y, m = outcome(y, family, rng), len(y)
    options = {"family": family, "missing": "indicate", "n_jobs": 1, "time_limit": None}
    options |= {"offset": rng.normal(size=m)} if seed % 3 == 0 else {}
    options |= {"sample_weight": rng.integers(1, 4, m) * 1.0} if seed % 5 == 0 else {}
    return X, y, options


@cache
def by_statsmodels(seed):
    X, y, options = drawn_case(seed, messy_frame)
    blocks, target, rows = design(X := X.iloc[:, :5], y, "indicate")
    names = {"offset": "offset", "sample_weight": "freq_weights"}
    extra, fits = {names[key]: options[key][rows] for key in names.keys() & options.keys()}, {}
    for S in (S for k in range(len(blocks) + 1) for S in combinations(range(len(blocks)), k)):
        A = np.hstack([np.zeros((len(target), 1)), *(blocks[v] for v in S)])
        fits[S] = deviance_of(A, target, options["family"], **extra), least_squares(A, target).rank
    return X, y, options, fits


def by_single_fits(seed):
    """Too many subsets for statsmodels, so each is fitted by the package, without a tree."""
    X, y, options = drawn_case(seed, broad_frame)
    X, weights = X.iloc[:, :8], options.get("sample_weight")
    p = with_family(
        ss.Problem.from_data(X, y, sample_weight=weights), options["family"], options.get("offset")
    )
    setting, null = Setting(p, (), np.arange(p.n)), ss.select(X, y, 0, **options).deviance
    subsets = (S for k in range(p.n + 1) for S in combinations(range(p.n), k))
    return (
        X,
        y,
        options,
        {S: (null * (v := setting.evaluation(S)).unexplained, v.rank) for S in subsets},
    )


def check(X, y, options, fits, k, rules=None):
    null, known, rules = fits[()][0], y.notna().to_numpy(), rules or {}
    weights = options.get("sample_weight", np.ones(len(y)))[known]
    N, n = weights.sum(), sum(len(S) == 1 and rank > 0 for S, (_, rank) in fits.items())
    fits = {S: fit for S, fit in fits.items() if not rules or obeys(S, **rules)}
    answer = ss.select(X, y, k, **options, **rules, **({} if isinstance(k, int) else {"max_k": 9}))
    means = answer.predict(X, offset=options.get("offset"))[known]
    own = FAMILIES[options["family"]].deviance(y[known].to_numpy(), means, freq_weights=weights)
    assert answer.indices in fits and answer.deviance == pytest.approx(own, abs=1e-6 * null)
    size = k if isinstance(k, int) else len(answer.indices)
    least = min(deviance for S, (deviance, _) in fits.items() if len(S) <= size)
    assert answer.upper_bound >= 1 - least / null - 1e-9
    if isinstance(k, int):
        assert not answer.optimal or answer.deviance <= least + 1e-8 * null
        return answer

    def score(S, deviance, d):
        price = {"aic": 2 * d, "aicc": 2 * d + 2 * (d + 1) * (d + 2) / max(N - d - 2, 1e-9)}
        return deviance - null + price.get(k, d * log(N) + (k == "ebic") * 2 * log(comb(n, len(S))))

    scores = {
        S: score(S, *fit) for S, fit in fits.items() if len(S) <= min(n, fit[1]) and fit[1] < N - 1
    }
    idle = {
        S
        for S in scores
        for v in S
        if fits.get(tuple(u for u in S if u != v), (0, -1))[1] == fits[S][1]
    }
    best = min(value for S, value in scores.items() if S not in idle)
    assert answer.curve.bound <= best + 1e-8 * null
    assert (
        not answer.optimal
        or score(answer.indices, own, fits[answer.indices][1]) <= best + 1e-6 * null
    )
    return answer


def each_k(seed):
    return 1 + seed % 4, ("bic", "aic", "ebic", "aicc")[seed // 2 % 4]


@pytest.mark.parametrize("seed", range(16))
def test_messy_frames(seed):
    assert all(check(*by_statsmodels(seed), k).optimal for k in each_k(seed))


@pytest.mark.parametrize("seed", range(16))
def test_messy_frames_cut_short(seed, cut_after):
    for k in each_k(seed):
        cut_after(2 + seed)
        check(*by_statsmodels(seed), k)


@pytest.mark.parametrize("seed", [0, 3, 4, 5, 9, 10])
def test_broad_frames_with_and_without_rules(seed):
    case = by_single_fits(seed)
    for rules in (None, drawn_rules(seed, case[0].shape[1])):
        assert all(check(*case, k, rules).optimal for k in each_k(seed))


def table(family, rows=300, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        rng.standard_t(4, (rows, 6)) + rng.normal(size=(rows, 1)), columns=list("abcdef")
    )
    signal = np.tanh((X.a - X.b + 0.5 * X.d) / 3) * 2
    drawn = (
        rng.poisson(np.exp(signal / 2)) if family == "poisson" else rng.logistic(size=rows) < signal
    )
    return X, pd.Series(drawn * 1)


def deviances(X, y, family, subsets):
    return {S: deviance_of(X[list(S)].to_numpy(), y.to_numpy(), family) for S in subsets}


@pytest.mark.parametrize("family", FAMILIES)
def test_greedy_methods_are_what_they_say(family):
    X, y = table(family)
    forward, omp = (), ()
    for _ in range(4):
        options = deviances(X, y, family, [(*forward, v) for v in X if v not in forward])
        forward = min(options, key=options.get)
        residual = y - glm(np.c_[np.ones(len(y)), X[list(omp)]], y, family).fittedvalues
        omp = (*omp, X.drop(columns=list(omp)).corrwith(residual).abs().idxmax())
    alone = deviances(X, y, family, [(v,) for v in X])
    expected = {
        "forward": forward,
        "omp": omp,
        "oblivious": sum(sorted(alone, key=alone.get)[:4], ()),
    }
    for method, names in expected.items():
        assert ss.select(X, y, 4, family=family, method=method).names == names


@pytest.mark.parametrize("family", FAMILIES)
def test_no_single_move_improves_a_descent(family):
    X, y = table(family, 80, seed=1)
    p = with_family(ss.Problem.from_data(X, y), family)
    S = LikelihoodLocalSearch(Setting(p, (), np.arange(6)), PLAIN_FIT).descend(
        (2, 4, 5), range(3, 4)
    )
    near = [T for T in combinations(range(6), 3) if len({*T} - {*S}) == 1]
    assert S != (2, 4, 5) and p.r2(S) > max(map(p.r2, near))


@pytest.mark.parametrize("family", FAMILIES)
def test_subsets_margins_targets_and_stability(family):
    X, y = table(family)
    fits = deviances(X, y, family, [S for k in (1, 2, 3) for S in combinations(X, k)])
    best = [min((S for S in fits if len(S) == k), key=fits.get) for k in (1, 2, 3)]
    assert [s.names for s in ss.best_subsets(X, y, 3, family=family)] == best
    answer = pickle.loads(pickle.dumps(ss.select(X, y, 2, family=family)))
    null = answer.deviance / (1 - answer.r2)
    without = [min(d for S, d in fits.items() if len(S) == 2 and v not in S) for v in answer.names]
    assert ss.margins(X, y, answer)["margin"].tolist() == pytest.approx(
        (np.array(without) - answer.deviance) / null
    )
    assert ss.select(X, y, family=family, target_r2=answer.r2 - 1e-4).names == answer.names
    assert ss.stability(X, y, 3, family=family, resamples=4).loc["a", "frequency"] == 1
    assert "deviance" in answer.plot().get_xlabel()


@pytest.mark.parametrize("family", FAMILIES)
def test_the_summary_agrees_with_statsmodels(family):
    (X, y), rng = table(family), np.random.default_rng(0)
    X["town"], offset, weights = (
        rng.choice(["n", "s", "w"], len(y)),
        rng.normal(size=len(y)) / 3,
        rng.integers(1, 4, len(y)),
    )
    answer = ss.select(
        X, y, 3, family=family, include=["town"], offset=offset, sample_weight=weights
    )
    summary = answer.summary(X, y, offset=offset, sample_weight=weights, confidence=0.9)
    A = (
        pd.get_dummies(X, prefix_sep="=")
        .assign(**{"(intercept)": 1})[summary.table.index]
        .astype(float)
    )
    theirs = glm(A, y, family, offset=offset, freq_weights=weights)
    limits = theirs.conf_int(0.1)
    expected = np.c_[
        theirs.params, theirs.bse, limits, theirs.pvalues, np.exp(theirs.params), np.exp(limits)
    ]
    assert summary.table.to_numpy() == pytest.approx(expected, rel=1e-4)
    assert summary.deviance == pytest.approx(theirs.deviance) == answer.deviance
    assert summary.prediction_r2 == pytest.approx(answer.r2) and "that made it" in str(summary)
    assert answer.predict(X, offset=offset) == pytest.approx(theirs.fittedvalues.to_numpy())
    with pytest.raises(ValueError, match="had an offset"):
        answer.predict(X)
    assert answer.predict(X, offset=0) == pytest.approx(answer.predict(X, offset=0 * offset))


def test_cross_validation_is_by_deviance_on_stratified_folds():
    X, y = table("binomial", 103)
    X, y = X.iloc[order := np.argsort(y.to_numpy(), kind="stable")], y.iloc[order]
    curve, losses = ss.select(X, y, "cv", family="binomial", max_k=3).curve, np.zeros(4)
    for train, test in StratifiedKFold(5).split(X, y):
        for k in range(4):
            model = ss.select(X.iloc[train], y.iloc[train], k, family="binomial")
            losses[k] += 2 * log_loss(y.iloc[test], model.predict(X.iloc[test]), normalize=False)
    assert curve.scores == pytest.approx(losses / len(y)) and curve.optimal.all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("level", ["alpha", "omega"])
def test_a_rare_level_separates_and_ridge_cures_it(family, level):
    X, y = table(family)
    X["site"] = np.where((y == 0) & (np.arange(len(y)) % 3 == 0), level, "main")
    answer = ss.select(X, y, 3, family=family)
    assert answer.optimal and "Separation: 'site' predicts" in str(answer)
    rest = X.site == "main"
    limit = glm(sm.add_constant(X.loc[rest, list(answer.names[:2])]), y[rest], family)
    assert answer.deviance == pytest.approx(limit.deviance, abs=1e-8)
    errors = answer.summary(X, y).table["std_error"]
    assert errors.iloc[:2].tolist() == pytest.approx(
        limit.bse.iloc[1:].tolist(), rel=1e-4
    ) and np.isnan(errors.iloc[2])
    cured = ss.select(X, y, 3, family=family, ridge=0.01)
    assert cured.optimal and "Separation" not in str(cured) and np.abs(cured.coef).max() < 10


def test_complete_separation_is_an_exact_fit():
    X, _ = table("binomial")
    for k in (4, "bic"):
        answer = ss.select(X, X.a > X.c, k, family="binomial")
        assert answer.names == ("a", "c") and answer.optimal and answer.r2 == 1
        assert "Separation: 'a', 'c' predict" in str(answer)


def test_ridge_is_the_stated_penalty():
    from sklearn.linear_model import LogisticRegression

    X, y = table("binomial")
    answer, Z = ss.select(X, y, 6, family="binomial", ridge=0.5), X / X.std(ddof=0)
    theirs = LogisticRegression(C=1 / (0.5 * len(y) * y.var(ddof=0)), tol=1e-10).fit(Z, y)
    assert answer.coef * X.std(ddof=0).to_numpy() == pytest.approx(theirs.coef_[0], abs=1e-6)
    assert answer.deviance == pytest.approx(2 * log_loss(y, answer.predict(X), normalize=False))


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([0, 1, 2] * 4, {}, "two classes, but y holds 0, 1, 2"),
        (["a", "b", "c"] * 4, {}, "two classes"),
        ([0, 0.5, 1] * 4, {}, "For shares"),
        ([1] * 12, {}, "constant"),
        ([1] * 12, {"fit_intercept": False}, "needs two classes"),
        ([0, 1, -2] * 4, {"family": "poisson"}, "negative in 4 of 12 rows"),
        (["a", "b"] * 6, {"family": "poisson"}, "needs counts"),
        ([0, 1] * 6, {"family": "gamma"}, "family must be"),
        ([0, 1] * 6, {"family": "gaussian", "offset": np.ones(12)}, "subtract it from y"),
        ([0, 1] * 6, {"offset": np.ones(5)}, "offset has the shape"),
        ([0, 1] * 6, {"offset": [-np.inf, 0] * 6}, "missing or infinite in 6"),
        ([0, 1] * 6, {"offset": [3000, 1] * 6}, "give its logarithm"),
        ([0, 1] * 6, {"k": "cp"}, "is for least squares"),
        ([0, 1] * 6, {"method": "lasso"}, "is for least squares"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ss.select(table("binomial", 12)[0], y, **{"k": 2, "family": "binomial"} | options)


def test_a_problem_needs_its_rows():
    X, y = table("binomial")
    for p in (ss.Problem.from_chunks([(X, y)]), ss.Problem.from_covariance(np.eye(2), [0.1, 0.2])):
        with pytest.raises(ValueError, match="needs the rows in memory"):
            ss.select(p, k=1, family="binomial")
    assert ss.select(ss.Problem.from_data(X, y), k=2, family="binomial").family == "binomial"


def test_notes():
    X, y = table("poisson")
    assert "Overdispersed" not in str(ss.select(X, y, 3, family="poisson"))
    assert "Overdispersed" in str(ss.select(X, 3 * y, 3, family="poisson"))
    assert 'family="binomial"' in str(ss.select(X, y > 0, 2))
    answer = ss.select(X, np.where(y > 0, "yes", "no"), 2, family="binomial")
    assert "probability that y is 'yes'" in str(answer) and "not probabilities" not in str(answer)


def test_the_estimators_and_the_command_line(tmp_path, capsys):
    X, y = table("poisson")
    offset = np.log(np.linspace(1, 2, len(y)))
    answer = ss.select(X, y, 2, family="poisson", offset=offset)
    model = ss.SubsetRegressor(2, family="poisson").fit(X, y, offset=offset)
    assert model.predict(X, offset=offset) == pytest.approx(answer.predict(X, offset=offset))
    X.assign(y=y, log_years=offset).to_csv(path := tmp_path / "table.csv", index=False)
    flags = "--target y -k 2 --family poisson --offset log_years --json --margins --all-sizes"
    assert main(["select", str(path), *flags.split()]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (
        record["deviance"] == pytest.approx(answer.deviance) == record["all_sizes"][1]["deviance"]
    )
    classifier = ss.SubsetClassifier(2).fit(X, np.where(y > 0, "some", "none"))
    assert classifier.predict_proba(X)[:, 1] == pytest.approx(
        ss.select(X, y > 0, 2, family="binomial").predict(X)
    )


@pytest.mark.parametrize(
    ("k", "price", "value"),
    [("bic", log(4039), 3503.1056), ("aic", 2, 3401.7785), (8, 0, 3448.9782)],
)
def test_credit(data_dir, k, price, value):
    credit = pd.read_csv(data_dir / "glm" / "credit.csv.gz")
    answer = ss.select(credit.drop(columns="y"), credit.y, k, family="binomial", time_limit=None)
    assert answer.optimal
    assert answer.deviance + price * (len(answer.indices) + 1) == pytest.approx(value, abs=1e-4)

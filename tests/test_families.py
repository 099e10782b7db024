"""Logistic and Poisson regression, against brute force with statsmodels."""

import json
import pickle
import tracemalloc
import warnings
from dataclasses import replace
from functools import cache
from itertools import combinations
from math import comb, log
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from messy import broad_frame, design, drawn_rules, least_squares, messy_frame, obeys
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

import submodspec as ss
from submodspec.core.glm import family as family_module
from submodspec.core.glm.family import Poisson, logistic_sample
from submodspec.core.glm.likelihood import Likelihood, likelihood_fit
from submodspec.definitions.constraints import problem_from
from submodspec.definitions.families import with_family
from submodspec.definitions.problem import likelihood_of
from submodspec.interfaces.cli import main
from submodspec.model_selection.criteria import criterion_for
from submodspec.search import scheduling
from submodspec.search.evaluation import precision_of
from submodspec.search.incumbents import PLAIN_FIT, Goal, Incumbents
from submodspec.search.likelihood.likelihood_moves import LikelihoodLocalSearch, local_search_for
from submodspec.search.proof import Proof, Tree
from submodspec.search.setting import Setting
from submodspec.support.arguments import FamilyName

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


@pytest.mark.parametrize(("family", "code", "outcome"), [("binomial", 60, 0), ("poisson", -999, 3)])
def test_a_miscoded_value_with_its_flag_is_a_row_left_out(family, code, outcome):
    rng = np.random.default_rng(0)
    x, z = rng.standard_normal((2, 1000))
    y = 1.0 * (rng.random(1000) < expit(3 * x) if family == "binomial" else rng.poisson(np.exp(x)))
    x[0] = code
    y[0] = outcome
    answer = ss.select(np.c_[x, z, np.arange(1000) == 0], y, 2, family=family)
    assert answer.indices == (0, 2) and answer.optimal
    assert answer.deviance == pytest.approx(deviance_of(x[1:, None], y[1:], family))
    assert ("Separation" in str(answer)) == (family == "binomial")  # a count of 3 can be fitted


@pytest.mark.parametrize("family", FAMILIES)
def test_a_dummy_undoes_a_large_offset_on_its_group(family):
    X, y = table(family)
    X["group"] = (np.arange(len(y)) % 5 == 0) * 1.0
    plain = ss.select(X, y, 3, family=family, include=["group"])
    answer = ss.select(X, y, 3, family=family, offset=-80 * X.group)
    assert answer.optimal and set(answer.names) == set(plain.names) and not answer.notes[1:]
    assert answer.deviance == pytest.approx(plain.deviance) and "Separation" not in str(answer)


@pytest.mark.parametrize("options", [{}, {"max_k": 3}])
def test_a_saturated_model_is_scored(options):
    cells = pd.DataFrame({"a": list("xxyy"), "b": list("uvuv"), "n": [90, 10, 15, 85]})
    answer = ss.select(cells, formula="n ~ a * b", k="aic", family="poisson", **options)
    assert answer.names == ("a", "b", "a:b") and answer.optimal
    assert answer.curve.scores.min() == pytest.approx(29.3 - 151.0, abs=0.05)  # as R has them
    errors = answer.summary(cells).table["std_error"]
    assert errors["(intercept)"] == pytest.approx(90**-0.5)


def literal_stepwise(score, start, variables, links):
    """The best legal add or drop, again and again."""
    while True:
        moves = [tuple(sorted({*start} ^ {v})) for v in variables]
        best = min((S for S in moves if links.allows(S)), key=score)
        if score(best) >= score(start):
            return start
        start = best


@pytest.mark.parametrize("family", ["gaussian", *FAMILIES])
@pytest.mark.parametrize("seed", range(3))
def test_a_descent_is_no_worse_than_stepwise_from_any_start(family, seed):
    X, y = table("poisson" if family == "gaussian" else family, 60, seed)
    X = X.assign(ab=X.a * X.b, ac=X.a * X.c, bd=X.b * X.d, ef=X.e * X.f)
    p = problem_from(X, y, requires={name: list(name) for name in X.columns[6:]}, family=family)
    criterion = criterion_for(p, "aic")
    local_search = local_search_for(Setting(p, (), np.arange(10)), criterion)

    def score(S):
        return criterion.score(1 - p.r2(S), len(S), len(S))

    assert local_search.starts() == [(), tuple(range(6)), tuple(range(10))]
    for start in local_search.starts():
        stepwise = literal_stepwise(score, start, range(10), local_search.setting.links)
        assert score(local_search.descend(start, range(11))) <= score(stepwise) + 1e-9


@pytest.mark.parametrize("family", ["gaussian", *FAMILIES])
def test_the_best_bundle_is_the_best_by_fits(family):
    X, y = table("poisson" if family == "gaussian" else family, 200)
    X["g"] = np.random.default_rng(0).choice(list("nsw"), 200)
    X = X.assign(ab=X.a * X.b, abc=X.a * X.b * X.c, gd=X.d * (X.g == "n"), ef=X.e * X.f)
    rules = {"ab": ["a", "b"], "abc": ["ab", "c"], "gd": ["g", "d"], "ef": ["e", "f"]}
    p = problem_from(X, y, requires=rules, at_most_one=[["e", "d"]], family=family)
    criterion = criterion_for(p, "aic")
    local_search = local_search_for(Setting(p, (), np.arange(p.n)), criterion)
    links = local_search.setting.links

    def score(S):
        return criterion.score(1 - p.r2(S), len(p.columns_of(S)), len(S))

    for names in ([], ["a"], ["e", "f", "ef"], ["a", "b", "ab", "c", "abc", "g", "d", "gd"]):
        S = tuple(sorted(p.positions(names)))
        after = [links.with_requirements([*S, v]) for v in range(p.n)]
        after += [tuple(sorted({*S} - links.with_dependents([v]))) for v in S]
        after = [T for T in after if abs(len(T) - len(S)) > 1 and links.allows(T)]
        found = local_search.best_bundle(S, range(p.n + 1))
        assert found.score == pytest.approx(score(found.variables))
        assert min(found.score, score(S)) == pytest.approx(min(map(score, [S, *after])))


def without_a_tree(monkeypatch):
    """A search that has only its first guesses and its descents."""
    monkeypatch.setattr(scheduling, "tree_for", Tree)


def test_local_search_reaches_stepwise_on_birthweight(data_dir, monkeypatch):
    without_a_tree(monkeypatch)
    births = pd.read_csv(data_dir / "slow" / "birthweight.csv.gz")
    answer = ss.select(births, formula="y ~ .^2", k="aic", family="binomial", time_limit=None)
    assert answer.deviance + 2 * (1 + np.count_nonzero(answer.coef)) <= 207.074


def test_local_search_finds_products_whose_margins_do_nothing(monkeypatch):
    without_a_tree(monkeypatch)
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((800, 12))).add_prefix("x")
    y = rng.random(800) < expit(X.x0 + X.x1 * X.x2 + X.x3 * X.x4)
    answer = ss.select(X, y, "bic", formula=".^2", family="binomial", time_limit=None)
    assert {"x0", "x1:x2", "x3:x4"} <= set(answer.names)


@pytest.mark.parametrize("options", [{"k": "cv"}, {"k": "bic"}, {"k": "cv", "method": "forward"}])
def test_with_no_time_a_wide_factor_is_never_fitted(options, monkeypatch):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=8000), "g": rng.integers(400, size=8000).astype(str)})
    y = rng.logistic(size=8000) < X.x + rng.normal(size=400)[X.g.astype(int)]
    widths = []
    minimum = Likelihood.minimum

    def watched(moments, cols, *arguments, spare_room=0, **keywords):
        widths.append(len(cols) + spare_room)
        return minimum(moments, cols, *arguments, spare_room=spare_room, **keywords)

    monkeypatch.setattr(Likelihood, "minimum", watched)
    answer = ss.select(X.astype({"g": "category"}), y, family="binomial", time_limit=0, **options)
    assert max(widths) <= 1 and "g" not in answer.names


def test_a_large_table_is_proved_with_less_than_a_copy(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((110_000, 40))
    y = rng.logistic(size=len(X)) < X[:, [3, 17, 30]] @ [1.0, -0.5, 0.1]
    monkeypatch.setattr(scheduling, "tree_for", None)  # the shortlist must settle it
    ss.select(X, y, "bic", family="binomial", time_limit=None)  # which compiles
    tracemalloc.start()
    answer = ss.select(X, y, "bic", family="binomial", time_limit=None)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert answer.optimal and answer.indices == (3, 17, 30) and peak < X.nbytes


@pytest.mark.parametrize("family", FAMILIES)
def test_ridge_proves_the_best_among_more_columns_than_rows(family, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 90)) + rng.normal(size=(60, 1))
    eta = (X[:, 5] - X[:, 50] + X[:, 70]) / 2
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.logistic(size=60) < 3 * eta
    options = {"family": family, "ridge": 0.3, "time_limit": None}
    relaxed = ss.best_subsets(X, y, 3, n_best=2, **options)
    monkeypatch.setattr(scheduling, "suits_relaxation", lambda setting, k: False)
    walked = ss.best_subsets(X, y, 3, n_best=2, **options)
    assert [(s.indices, s.optimal) for s in relaxed] == [(s.indices, s.optimal) for s in walked]
    assert relaxed[4].optimal and len(relaxed[4].indices) == 3


def test_threads_do_not_change_the_answer_or_its_bound():
    X, y = load_breast_cancer(return_X_y=True)
    one, two = (ss.select(X, y, 5, family="binomial", n_jobs=n, time_limit=None) for n in (1, 2))
    assert one.optimal and one.deviance == pytest.approx(72.1168, abs=1e-4)
    assert (one.indices, one.upper_bound) == (two.indices, two.upper_bound)


def test_a_new_family_needs_one_class(monkeypatch):
    class Geometric(Poisson):
        """A count of y is y successes in y + 1 trials."""

        name = "geometric"
        title = "Geometric regression"

        def sample(self, y, weights, offset):
            return logistic_sample(y / (y + 1), weights * (y + 1), offset)

        def notes_on_fit(self, y, pearson, residual_df):
            return []

    monkeypatch.setitem(family_module.FAMILIES, "geometric", Geometric())
    X, y = table("poisson")
    answer = ss.select(X, y, "bic", family="geometric")
    A = sm.add_constant(X[list(answer.names)])
    theirs = sm.GLM(y, A, sm.families.NegativeBinomial(alpha=1.0)).fit(tol=1e-12)
    assert answer.optimal and answer.names and answer.deviance == pytest.approx(theirs.deviance)
    assert answer.predict(X) == pytest.approx(theirs.fittedvalues.to_numpy(), rel=1e-5)
    assert "Geometric regression" in str(answer) and "rate_ratio" in answer.summary(X, y).table
    assert ss.select(X, y, "cv", family="geometric", max_k=3).curve.optimal.all()


def test_an_unknown_family_has_no_mean():
    X, y = table("poisson")
    assert get_args(FamilyName) == tuple(family_module.FAMILIES)
    with pytest.raises(ValueError, match="family must be"):
        replace(ss.select(X, y, 1, family="poisson"), family="gamma").predict(X)


def coded_table(family, rows=300, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, 3))
    eta = 0.3 * X[:, 0] - X[:, 1]
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.logistic(size=rows) < 2 * eta
    return X, y * 1.0


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("fill", [1e16, 1e20, 9.97e36])
@pytest.mark.parametrize("n_filled", [1, 5, 200])
def test_a_fill_value_does_not_hide_its_column(family, fill, n_filled):
    X, y = coded_table(family)
    X[:n_filled, 1] = fill
    y[:n_filled] = 0
    for method in ("exact", "forward"):
        answer = ss.select(X, y, 1, family=family, method=method)
        assert answer.indices == (1,) and answer.optimal
        assert answer.deviance == pytest.approx(
            deviance_of(X[n_filled:, [1]], y[n_filled:], family)
        )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("code", [9999, 99_999_999, 999_999_999, 1e14, 1e20])
@pytest.mark.parametrize("partner", ["flag", "another code"])
def test_codes_that_cancel_give_no_false_proof(family, code, partner):
    X, y = coded_table(family)
    y[:2] = 0, 1
    X[:, 2] = np.arange(len(y)) < 2 if partner == "flag" else X[:, 2]
    X[:2, 1:] = 0, partner == "flag"
    if partner == "flag":
        attainable = deviance_of(X[:, 1:], y, family)
    else:
        attainable = deviance_of(X[:, [1]] - X[:, [2]], y, family)
        X[:2, 2] = code
    X[:2, 1] = code

    answer = ss.select(X, y, 2, family=family)
    assert answer.upper_bound >= 1 - attainable / ss.select(X, y, 0, family=family).deviance - 1e-9
    assert answer.optimal or "make them blank" in str(answer)
    if answer.optimal or code < 1e10:
        assert answer.deviance <= attainable + 1e-4


def test_a_miscoded_row_is_mended_by_a_difference_of_columns():
    X, y = coded_table("binomial", 1000)
    X[0, 1] = -200
    y[0] = 0
    X[:, 2] = X[:, 0] + (np.arange(len(y)) == 0)
    p = problem_from(X, y, family="binomial")
    start = likelihood_fit(likelihood_of(p), np.array([0, 1])).beta
    start[2] *= 3  # which puts the row far on the wrong side
    fitted = likelihood_fit(likelihood_of(p), np.arange(3), start)
    assert fitted.deviance == pytest.approx(deviance_of(X[1:, :2], y[1:], "binomial"))


def test_a_first_guess_with_idle_terms_is_not_lost():
    X, y = table("poisson")
    X = X.assign(copy=X.a, product=X.b)
    p = problem_from(X, y, requires={"product": ["copy"]}, family="poisson")
    setting = Setting(p, (), np.arange(p.n))
    goal = Goal(objective=criterion_for(p, "aic"), sizes_compete=True)
    incumbents = Incumbents(range(p.n + 1), goal, precision_of(p, np.zeros(p.n)))
    Tree(setting, Proof(incumbents)).consider_until_usable((6, 7, 0, 1), [4])
    assert incumbents.best.variables == (0, 1)


def test_ridge_on_constant_columns_is_proved():
    y = np.random.default_rng(0).poisson(2, 200)
    assert ss.select(np.zeros((200, 300)), y, 2, family="poisson", ridge=1, time_limit=None).optimal


def test_an_exact_fit_keeps_its_variables_beside_a_wild_one():
    X, _ = coded_table("binomial", 30)
    y = X[:, 0] > X[:, 1]
    X[y.argmax(), 0] = 1e20
    answer = ss.select(X, y, 3, family="binomial")
    assert answer.indices == (0, 1) and answer.optimal and answer.r2 == 1

"""`signs=`, against the fits of every subset by SciPy and statsmodels."""

import json
import pickle
from functools import cache
from itertools import combinations
from math import log

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from audit import (
    Case,
    Truth,
    audit_cutoffs,
    audit_refusals,
    audit_stops,
    best_of_any_size,
    best_of_each_size,
    best_of_size,
    subsets_of,
)
from messy import obeys
from scipy.optimize import nnls
from scipy.special import expit

import submodspec as ss
from submodspec.book.real_data import load_shared
from submodspec.definitions.constraints import problem_from
from submodspec.interfaces.cli import main
from submodspec.search.least_squares.pricing_tree import PricingTree
from submodspec.search.likelihood.likelihood_tree import LikelihoodTree
from submodspec.search.signs.signed_tree import SignedTree

THEIR_FAMILY = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
KINDS = ["plain", "negated copy", "sum", "factor", "few rows", "exact", "constant"]


def draw(seed, kind="plain", family="gaussian"):
    """Six correlated variables with slopes of both signs, and signs for most of them."""
    rng = np.random.default_rng(seed)
    m = 5 if kind == "few rows" else 80
    Z = rng.normal(size=(m, 6)) @ (np.eye(6) + 0.5 * rng.normal(size=(6, 6)))
    if kind == "negated copy":
        Z[:, 4] = -Z[:, 1]
    if kind == "sum":
        Z[:, 4] = Z[:, 0] - Z[:, 1]
    if kind == "constant":
        Z[:, 4] = 3.0
    eta = 0.4 * Z @ rng.normal(size=6)
    y = {
        "gaussian": eta + (kind != "exact") * rng.normal(size=m),
        "binomial": 1.0 * (rng.random(m) < expit(eta - eta.mean())),
        "poisson": rng.poisson(np.exp(0.5 * (eta - eta.mean()))),
    }[family]
    X = pd.DataFrame(Z).add_prefix("x")
    signs = dict(enumerate(rng.choice([1, -1, 0], size=6, p=[0.6, 0.25, 0.15]).tolist()))
    if kind == "factor":
        X["x2"] = np.array(list("abc"))[np.digitize(Z[:, 2], np.quantile(Z[:, 2], [0.3, 0.6]))]
        signs[2] = 0
    return X, y, signs


def columns_of(X, S):
    blocks = [pd.get_dummies(X.iloc[:, [v]], drop_first=True, dtype=float) for v in S]
    return np.column_stack([np.ones(len(X)), *blocks])


def signed_least_squares(X, y, S, signs, ridge=0.0):
    """The unexplained share by `nnls`, in which a free column is there with both signs."""
    y = (y - y.mean()) / np.linalg.norm(y - y.mean())
    columns = [np.zeros(len(y))]
    for v in S:
        for column in columns_of(X, [v])[:, 1:].T:
            if np.ptp(column):
                unit = (column - column.mean()) / np.linalg.norm(column - column.mean())
                columns += [signs[v] * unit] if signs[v] else [unit, -unit]
    A = np.column_stack(columns)
    penalty_rows = ridge**0.5 * np.eye(A.shape[1])
    return nnls(np.vstack([A, penalty_rows]), np.append(y, np.zeros(A.shape[1])))[1] ** 2


def signed_deviances(X, y, signs, family):
    """For each set, the least deviance among those of its subsets whose ordinary fit obeys."""
    obeying = {}
    for S in subsets_of(X.shape[1]):
        A = columns_of(X, S)
        if np.linalg.matrix_rank(A) == A.shape[1]:
            fitted = sm.GLM(y, A, THEIR_FAMILY[family]).fit(tol=1e-12)
            last_columns = np.cumsum([columns_of(X, [v]).shape[1] - 1 for v in S], dtype=int)
            if all(signs[v] * fitted.params[j] >= 0 for v, j in zip(S, last_columns, strict=True)):
                obeying[frozenset(S)] = fitted.deviance
    return {S: min(d for T, d in obeying.items() if T <= {*S}) for S in subsets_of(X.shape[1])}


@cache
def case_of(seed, kind="plain", family="gaussian"):
    X, y, signs = draw(seed, kind, family)
    null = None
    if family == "gaussian":
        shares = {S: signed_least_squares(X, y, S, signs) for S in subsets_of(6)}
    else:
        deviances = signed_deviances(X, y, signs, family)
        null = deviances[()]
        shares = {S: deviance / null for S, deviance in deviances.items()}
    # A column that is held at 0 pays for a rank even if it depends on others.
    truths = {
        S: Truth(share + 1e-13, rank=np.count_nonzero(np.ptp(columns_of(X, S), axis=0)))
        for S, share in shares.items()
    }
    p = problem_from(X, y, signs=signs, family=family)
    return Case(p=p, truths=truths, n_rows=len(y), null_deviance=null, has_signs=True)


def assert_obeys(answer, signs):
    for v, sign in signs.items():
        if sign:
            assert sign * answer.coef[answer.column_names.index(f"x{v}")] >= 0


CASES = [(seed, kind, "gaussian") for kind in KINDS for seed in (0, 1)]
CASES += [(0, "plain", "binomial"), (1, "factor", "poisson"), (2, "negated copy", "binomial")]
RULES = [{}, {"include": [1]}, {"requires": {3: [0], 5: [1]}, "at_most_one": [[2, 3]]}]
QUESTIONS = [
    best_of_size(2),
    best_of_each_size(4),
    best_of_each_size(3, n_best=3),
    best_of_any_size("bic"),
]


@pytest.mark.parametrize("drawn", CASES, ids=str)
@pytest.mark.parametrize("rules", RULES, ids=list(map(str, range(3))))
def test_the_answer_is_the_best_that_obeys(drawn, rules):
    X, y, signs = draw(*drawn)
    case = case_of(*drawn)
    allowed = [
        S
        for S in case.truths
        if {*rules.get("include", ())} <= {*S}
        and obeys(S, rules.get("requires", {}), rules.get("at_most_one", []))
    ]
    options = {"signs": signs, "family": drawn[2], **rules}
    for k in (1, 3, 6):
        answer = ss.select(X, y, k, **options)
        best = 1 - min(case.truths[S].unexplained for S in allowed if len(S) <= k)
        assert answer.optimal and answer.indices in allowed
        assert answer.r2 == pytest.approx(best, abs=1e-8)
        assert_obeys(answer, signs)
        cut_short = ss.select(X, y, k, time_limit=0, **options)
        assert cut_short.r2 - 1e-8 <= best <= cut_short.upper_bound + 1e-8
        assert_obeys(cut_short, signs)

    if drawn[1] not in ("few rows", "exact"):
        answer = ss.select(X, y, "aic", **options)
        scores = {S: case.score("aic", S, floor=0) for S in case.under(**rules).allowed_sets}
        assert answer.optimal and answer.curve.bound <= min(scores.values()) + 1e-6
        assert answer.curve.scores.min() == pytest.approx(min(scores.values()), abs=1e-6)
        assert_obeys(answer, signs)


@pytest.mark.parametrize("drawn", CASES[::2], ids=str)
def test_the_bounds_of_the_signed_tree(drawn):
    case = case_of(*drawn)
    questions = QUESTIONS[:2] if drawn[1] in ("few rows", "exact") else QUESTIONS
    audit_cutoffs(SignedTree, case, questions, positions=(0, 4))
    audit_cutoffs(SignedTree, case.under(**RULES[2]), questions[-1:], positions=(0,))
    audit_stops(SignedTree, case, best_of_size(3), position=2, count=3)
    audit_refusals(SignedTree, case, best_of_size(3), position=2, count=3)


@pytest.mark.parametrize(
    "tree, drawn",
    [
        (PricingTree, (0, "plain")),
        (PricingTree, (1, "factor")),
        (LikelihoodTree, (0, "plain", "binomial")),
    ],
)
def test_the_bounds_of_the_trees_that_ignore_signs(tree, drawn):
    audit_cutoffs(tree, case_of(*drawn), QUESTIONS, positions=(0, 4))


@pytest.mark.parametrize("source", ["ridge", "chunks", "weights"])
def test_other_kinds_of_problem(source):
    X, y, signs = draw(3)
    ridge = 0.3 * (source == "ridge")
    if source == "weights":
        copies = 1 + np.arange(80) % 3
        answer = ss.select(X, y, 3, signs=signs, sample_weight=copies)
        X = X.loc[X.index.repeat(copies)]
        y = y.repeat(copies)
    else:
        p = ss.Problem.from_chunks([(X[:30], y[:30]), (X[30:], y[30:])])
        answer = ss.select(p, k=3, signs=signs, ridge=ridge)
    best = min(signed_least_squares(X, y, S, signs, ridge) for S in combinations(range(6), 3))
    assert answer.optimal and answer.r2 == pytest.approx(1 - best)


def test_the_other_ways_to_choose_and_to_examine():
    X, y, signs = draw(2)
    case = case_of(2)
    best = [1 - min(t.unexplained for S, t in case.truths.items() if len(S) <= k) for k in range(7)]
    assert ss.select(X, y, 2).r2 > best[2] + 0.01  # so the signs matter

    listed = ss.best_subsets(X, y, 6, signs=signs)
    assert [s.r2 for s in listed] == pytest.approx(best[1 : len(listed) + 1])
    assert listed[-1].r2 == pytest.approx(best[6]) and all(s.optimal for s in listed)
    fewest = ss.select(X, y, target_r2=best[2] - 1e-6, signs=signs)
    assert fewest.optimal and fewest.r2 == pytest.approx(best[2])
    with pytest.raises(ValueError, match="out of reach"):
        ss.select(X, y, target_r2=best[6] + 1e-3, signs=signs)

    for v, margin in zip(fewest.indices, ss.margins(X, y, fewest).margin, strict=True):
        rivals = [t.unexplained for S, t in case.truths.items() if len(S) <= 2 and v not in S]
        assert margin == pytest.approx(fewest.r2 - 1 + min(rivals))
    assert ss.stability(X, y, 1, resamples=2, signs=signs).frequency.sum() == 1


def test_cross_validation_obeys_in_every_fold():
    X, y, signs = draw(2)
    answer = ss.select(X, y, "cv", cv=2, signs=signs, max_k=3)
    halves = (np.arange(40), np.arange(40, 80))
    for k, score in zip(answer.curve.sizes, answer.curve.scores, strict=True):
        errors = [
            y[test] - ss.select(X.iloc[train], y[train], k, signs=signs).predict(X.iloc[test])
            for train, test in (halves, halves[::-1])
        ]
        assert score == pytest.approx(np.mean(np.square(errors)))
    assert_obeys(answer, signs)


def homes():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"a": rng.normal(size=90), "b": rng.normal(size=90)})
    table["town"] = rng.choice(["Ayr", "Ely", "Rye"], 90)
    table["y"] = -table.a + table.b + 2 * table.a * table.b + rng.normal(size=90)
    return table


def test_a_required_variable_is_held_at_zero(tmp_path):
    table = homes()
    answer = ss.select(table, k=3, formula="y ~ a * b + town", signs=1)
    assert answer.names == ("a", "b", "a:b") and "'a': no value of the given sign" in str(answer)
    answer.save(tmp_path / "model.json")
    for model in (answer, ss.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(answer))):
        design = model.design(table)
        assert list(design) == ["b", "a:b"]
        refit = sm.OLS(table.y, sm.add_constant(design)).fit()
        np.testing.assert_allclose(refit.fittedvalues, model.predict(table))
    assert answer.r2_path[0] == 0 and answer.r2_path[-1] == answer.r2
    bic = ss.select(table, k="bic", formula="y ~ a * b + town", signs=1).curve.scores.min()
    assert bic == pytest.approx(90 * log(1 - answer.r2) + 3 * log(90))


def test_a_sign_leaves_the_indicator_of_blanks_free():
    table = homes()
    is_blank = table.index < 20
    X = pd.DataFrame({"a": table.a.mask(is_blank)})
    answer = ss.select(X, -table.a - 5 * is_blank, 1, missing="indicate", signs=1)
    assert answer.optimal and answer.coef[0] == 0 and answer.coef[1] < -4


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"signs": {"town": 1}}, ValueError, "no one slope"),
        ({"signs": {"bs(a, df=4)": 1}, "formula": "bs(a, df=4)"}, ValueError, "no one slope"),
        ({"signs": {"a:town": -1}, "formula": "a * town"}, ValueError, "no one slope"),
        ({"signs": {"c": 1}}, ValueError, "nothing is named 'c'"),
        ({"signs": {"a": 2}}, ValueError, "must be 1 or -1"),
        ({"signs": True}, TypeError, "must be 1 or -1"),
        ({"signs": ["a"]}, TypeError, "must be 1 or -1"),
        ({"signs": 1, "method": "forward"}, ValueError, "cannot obey signs"),
    ],
)
def test_what_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        ss.select(homes().drop(columns="y"), homes().y, 2, **options)


def test_the_estimators_and_the_command_line(tmp_path, capsys):
    X = homes().drop(columns="y")
    y = homes().y
    assert ss.SubsetRegressor(1, signs={"b": -1}).fit(X, y).selection_.names == ("a",)
    assert ss.SubsetClassifier(2, signs=1).fit(X, y > 0).coef_[0, 0] == 0

    homes().to_csv(tmp_path / "t.csv", index=False)
    select = ["select", str(tmp_path / "t.csv"), "--target", "y", "-k", "3", "--json"]
    for flags, signs in {
        "--positive": 1,
        "--negative b": {"b": -1},
        "--positive --negative a": {"a": -1, "b": 1},
        "--positive a,b --all-sizes --margins": 1,
    }.items():
        assert main([*select, *flags.split()]) == 0
        record = json.loads(capsys.readouterr().out)
        assert record["r2"] == pytest.approx(ss.select(X, y, 3, signs=signs).r2)
    for flags in ("--positive a --negative a", "--positive --negative", "--positive town"):
        assert main([*select, *flags.split()]) == 2


@pytest.mark.parametrize(
    "name, k, r2",
    [("diabetes64", 5, 0.506595), ("diabetes64", 10, 0.524987), ("ozone44", 10, 0.754869)],
)
def test_real_tables(name, k, r2):
    table = load_shared(name)
    if table is None:
        pytest.skip("SUBMODSPEC_DATA is not set")
    answer = ss.select(*table, k, signs=1, time_limit=None)
    assert answer.optimal and round(answer.r2, 6) == r2 and (answer.coef >= 0).all()


@pytest.mark.parametrize("k", [2, "bic"])
def test_a_variable_may_stand_in_for_a_held_column_of_a_group(k, tmp_path):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 100))
    X = pd.DataFrame({"tv": a, "radio": b, "gap": a - b})
    y = 2 * a - b + 0.1 * noise
    answer = ss.select(X, y, k, groups={"media": ["tv", "radio"]}, signs=1)
    _, residual_length = nnls(X - X.mean(), y - y.mean())
    assert answer.optimal and answer.deviance == pytest.approx(residual_length**2)

    answer.save(tmp_path / "model.json")
    assert "obey the signs" in str(ss.load(tmp_path / "model.json"))


@pytest.mark.parametrize("seed", range(12))
def test_dependent_groups_against_every_subset(seed):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(40, 4))
    X = np.c_[Z, Z @ rng.integers(-1, 2, size=(4, 3))]
    y = Z @ rng.normal(size=4) + 0.1 * rng.normal(size=40)
    groups = np.split(rng.permutation(7), [1, 3, 5])
    signs = rng.choice([1, -1, 0], size=4).tolist()
    by_column = {j: sign for group, sign in zip(groups, signs, strict=True) for j in group}
    table = pd.DataFrame(X).add_prefix("x")
    named = {f"g{v}": table.columns[group].tolist() for v, group in enumerate(groups)}
    for k in (2, 3):
        subsets = [np.concatenate(S).tolist() for S in combinations(groups, k)]
        best = min(signed_least_squares(table, y, S, by_column) for S in subsets)
        answer = ss.select(table, y, k, groups=named, signs=dict(zip(named, signs, strict=True)))
        assert answer.optimal and 1 - answer.r2 == pytest.approx(best, abs=1e-9)

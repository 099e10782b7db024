"""`requires` and `at_most_one`, against brute force over the sets that obey them."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from messy import broad_frame, brute_force, drawn_rules, obeys
from test_criteria import CRITERIA, literal_scores

import submodspec as ss
from submodspec.interfaces.cli import main
from submodspec.model_selection import by_criterion


def products(seed, rows=80):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, 4)), columns=list("abcd"))
    X = X.assign(ab=X.a * X.b, cd=X.c * X.d, aa=X.a**2, exp_a=np.exp(X.a / 3))
    return X, 2 * X.ab + X.exp_a + 0.5 * X.c + rng.normal(size=rows)


HIERARCHY = {"ab": ["a", "b"], "cd": ["c", "d"], "aa": "a"}


def case(seed):
    X, y = broad_frame(seed) if seed % 2 else products(seed)
    rules, (fits, rows) = drawn_rules(seed, X.shape[1]), brute_force(X, y, "drop")
    allowed = {S: fit for S, fit in fits.items() if obeys(S, **rules)}
    return ss.Problem.from_data(X, y, missing="drop", include=list(X)), rules, allowed, fits, rows


def check_a_number(seed, cut_after=None):
    (p, rules, allowed, _, _), k = case(seed), 1 + seed // 2 % 5
    optimum = 1 - min(fit.rss for S, fit in allowed.items() if len(S) <= k) / allowed[()].rss
    if cut_after:
        cut_after(2 + seed % 9)
    answer = ss.select(p, k=k, n_jobs=1, time_limit=None, **rules)
    assert answer.indices in allowed and len(answer.indices) <= k
    assert answer.upper_bound >= optimum - 1e-9
    assert answer.optimal or cut_after or "nearly dep" in str(answer)
    assert not answer.optimal or answer.r2 >= optimum - 1e-8


def check_a_criterion(seed):
    (p, rules, allowed, fits, rows), rule = case(seed), CRITERIA[seed // 2 % 4]
    scores = {S: score for S, score in literal_scores(fits, rows, rule, []).items() if S in allowed}
    answer, best = ss.select(p, k=rule, max_k=p.n, time_limit=None, **rules), min(scores.values())
    slack = 1e-6 * max(1, abs(best)) + 1e-12 * fits[()].rss / min(f.rss for f in allowed.values())
    assert answer.indices in allowed and answer.curve.bound <= best + slack
    assert answer.optimal or "nearly dep" in str(answer)
    assert not answer.optimal or answer.curve.scores.min() <= best + slack


@pytest.mark.parametrize("seed", range(20))
def test_a_number_for_k(seed):
    check_a_number(seed)


@pytest.mark.parametrize("seed", range(20, 30))
def test_cut_short(seed, cut_after):
    check_a_number(seed, cut_after)


@pytest.mark.parametrize("seed", range(30, 46))
def test_criteria(seed):
    check_a_criterion(seed)


@pytest.mark.parametrize("seed", range(50, 62, 2))
def test_every_size_and_every_margin(seed):
    p, rules, allowed, _, _ = case(seed)
    r2 = {S: 1 - fit.rss / allowed[()].rss for S, fit in allowed.items()}
    listed = ss.best_subsets(p, 5, n_best=2, **rules)
    for k in range(1, 6):
        best = sorted((value for S, value in r2.items() if len(S) == k), reverse=True)[:2]
        assert [s.r2 for s in listed if len(s.indices) == k] == pytest.approx(best)
    answer = pickle.loads(pickle.dumps(ss.select(p, k=4, **rules)))
    size = len(answer.indices)
    rivals = [max(r2[S] for S in r2 if len(S) <= size and v not in S) for v in answer.indices]
    assert ss.margins(p, answer)["margin"].tolist() == pytest.approx(answer.r2 - np.array(rivals))


@pytest.mark.parametrize("k", [1, 3, 8, "bic", "cv", "cv1se"])
@pytest.mark.parametrize("method", ["exact", "forward", "omp", "oblivious"])
def test_each_method_obeys_under_each_rule_for_k(method, k):
    X, y = products(0)
    rules = {"requires": HIERARCHY, "at_most_one": [["a", "exp_a"]]}
    assert "ab" in ss.select(X, y, 1).names
    assert obeys(ss.select(X, y, k, method=method, **rules).names, **rules)


def test_a_target_that_greedy_bars_itself_from():
    X, y = products(0)
    rules = {"requires": HIERARCHY, "at_most_one": [["a", "exp_a"]]}
    assert "ab" not in ss.select(X, y, 8, method="forward", include=["exp_a"], **rules).names
    answer = ss.select(X, y + 3 * X.exp_a, target_r2=0.7, **rules)
    assert answer.names == ("a", "b", "ab") and answer.optimal
    with pytest.raises(ValueError, match="out of reach: within the rules"):
        ss.select(X, y, target_r2=0.99, **rules)


def test_include_brings_its_needs_and_exclude_takes_its_dependants():
    X, y = products(1)
    assert ss.select(X, y, 3, include=["cd"], requires=HIERARCHY).names == ("c", "d", "cd")
    assert "ab" not in ss.select(X, y, 8, exclude=["b"], requires=HIERARCHY).names
    built = ss.Problem.from_data(X, y, exclude=["b"])
    assert "ab" not in ss.select(built, k=8, requires=HIERARCHY).names


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at_most_one": [["a", "b"]], "include": ["ab"]}, "'ab', which requires 'a', 'b'; but"),
        ({"include": ["ab"], "k": 2}, "requires adds 'a', 'b'. That makes 3 variables but k is 2"),
        ({"include": ["ab"], "exclude": ["b"]}, "'ab', which requires 'b'; but exclude bars"),
        ({"include": ["aa", "c"], "at_most_one": [["a", "c"]]}, "'aa' and 'c', but by at_most_one"),
        ({"requires": {"ab": "e"}}, "requires: nothing is named 'e'"),
        ({"requires": [["ab", "a"]]}, "requires must be a dict"),
        ({"at_most_one": ["a", "b"]}, "list of lists"),
        ({"method": "lasso"}, "cannot obey"),
        ({"method": "backward"}, "cannot obey"),
        ({"method": "omp", "requires": {"a": "b", "b": "a"}}, "'a', 'b' require each other"),
    ],
)
def test_contradictions_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ss.select(*products(0), **{"k": 4, "requires": HIERARCHY} | options)


def test_the_estimators_and_the_command_line(tmp_path, capsys):
    X, y = products(0)
    expected = ss.select(X, y, 3, requires=HIERARCHY, at_most_one=[["c", "exp_a"]]).names
    model = ss.SubsetRegressor(3, requires=HIERARCHY, at_most_one=[["c", "exp_a"]]).fit(X, y)
    X.assign(y=y).to_csv(path := tmp_path / "table.csv", index=False)
    flags = "--requires ab=a,b cd=c,d aa=a --at-most-one c,exp_a --json --all-sizes --margins"
    assert main(["select", str(path), "--target", "y", "-k", "3", *flags.split()]) == 0
    record = json.loads(capsys.readouterr().out)
    assert model.selection_.names == expected == tuple(record["names"]) == ("a", "b", "ab")
    assert all(obeys(s["names"], HIERARCHY, []) for s in record["all_sizes"])


def test_a_proved_criterion_does_not_go_on_to_solve_every_size(monkeypatch):
    X, y = products(0)
    X = X.assign(**{f"{u}{v}": X[u] * X[v] for u in "abcd" for v in "abcd" if u <= v})
    requires = {name: list(name) for name in X if len(name) == 2}
    runs, run = [], by_criterion.run
    monkeypatch.setattr(by_criterion, "run", lambda *a, **k: runs.append(a) or run(*a, **k))
    assert ss.select(X, y, "bic", requires=requires, time_limit=None).optimal and len(runs) == 1

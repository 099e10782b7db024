"""Frames that defeat a naive search: wide and rare factors, near-exact fits, exact dependencies."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from messy import brute_force, least_squares

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.search import scheduling, setting
from submodspec.search.least_squares import counting_tree


def rss(X, y, answer):
    return least_squares(np.asarray(X)[:, list(answer.indices)], np.asarray(y)).rss


@pytest.mark.parametrize("rule", ["bic", "ebic", "aic", "cv", "cv1se"])
@pytest.mark.parametrize("levels", [60, 100])
def test_a_wide_factor_of_noise_hides_nothing(rule, levels):
    r = np.random.default_rng(0)
    X = pd.DataFrame(r.normal(size=(300, 3)), columns=list("abc"))
    X["zip"] = [f"z{i}" for i in r.integers(0, levels, 300)]
    answer = ss.select(X, 0.4 * (X.a + X.b + X.c) + r.normal(size=300), rule)
    assert answer.optimal and {*answer.names} <= {*"abc"}
    assert len(answer.names) == 3 or (rule == "cv1se" and len(answer.names) == 2)
    if (rule, levels) == ("bic", 60):
        assert answer.curve.scores.min() == pytest.approx(-108.1, abs=0.05)


def test_rare_levels_that_coincide(data_dir):
    table = pd.read_csv(data_dir / "as-saved" / "rare_levels.csv")
    answer = ss.select(table.drop(columns="y"), table.y, 4)
    assert {*answer.names} == {*"uvpq"} and answer.r2 == pytest.approx(0.539292, abs=1e-6)


@pytest.mark.parametrize("k", [3, "bic", "cv1se"])
def test_a_target_that_is_a_unix_time_and_a_little_more(k):
    r = np.random.default_rng(0)
    X = pd.DataFrame(r.normal(size=(1000, 6)), columns=["n1", "n2", "n3", "n4", "size", "load"])
    X["start"] = 1.7e9 + r.uniform(0, 3e7, 1000)
    y = X.start + 5 + 2 * X["size"] + X.load + 0.1 * r.normal(size=1000)
    answer = ss.select(X, y, k)
    assert answer.names == ("size", "load", "start") and answer.optimal
    assert np.std(y - answer.predict(X)) == pytest.approx(0.103, abs=1e-3)
    assert not ss.certify(ss.Problem.from_data(X, y), ["n1", "n2", "start"]).optimal


@pytest.mark.parametrize("seed", range(40))
def test_near_an_exact_fit_the_residual_is_the_least(seed):
    r = np.random.default_rng(seed)
    X, y = make_correlated(30, 9, rho=0.7, snr=3, seed=seed)
    for j in r.choice(9, 1 + seed % 2, replace=False):  # one or two dominant columns
        y = y + 10 ** r.uniform(3, 9) * X[:, j]
    p, k = ss.Problem.from_data(X, y), 3 + seed % 3
    least = min(least_squares(X[:, S], y).rss for S in combinations(range(9), k))
    answer = ss.best_subset(p, k, n_jobs=1)
    assert answer.optimal and rss(X, y, answer) <= least * (1 + 1e-4)
    assert rss(X, y, answer) <= rss(X, y, ss.forward_regression(p, k)) * (1 + 1e-6)


def test_a_dominant_column_does_not_make_every_set_a_hit(monkeypatch):
    X, y = make_correlated(200, 40, kind="ar1", signals=6, snr=5)
    evaluated, evaluate_set = [], setting.evaluate_set
    monkeypatch.setattr(
        setting, "evaluate_set", lambda *given: evaluated.append(1) or evaluate_set(*given)
    )
    answer = ss.select(X, y + 1e9 * X[:, 20], 6)
    assert answer.optimal and len(evaluated) < 200
    assert answer.indices == ss.select(X, y, 6, include=[20]).indices


@pytest.mark.parametrize("route", ["chunks", "covariances"])
@pytest.mark.parametrize("given", [[], [0], [0, 1], [0, 1, 2]])
def test_a_direction_that_moments_cannot_resolve_stays_in_the_bound(route, given):
    r = np.random.default_rng(0)
    t = r.integers(2000, 2025, 500) * 1.0
    y = np.polynomial.legendre.Legendre.basis(4)((t - 2012) / 12.04) + 0.1 * r.normal(size=500)
    X = t[:, None] ** np.arange(1, 5)
    p = ss.Problem.from_chunks([(X, y)])
    p = p if route == "chunks" else ss.Problem.from_covariance(p.C, p.b)
    assert ss.select(p.given(given), k=4).upper_bound > 0.936
    assert ss.select(ss.Problem.from_data(X, y).given(given), k=4).upper_bound > 0.936


@pytest.mark.parametrize("seed", range(6))
def test_wide_factors_against_brute_force(seed):
    r, m = np.random.default_rng(seed), 400
    X = pd.DataFrame(r.normal(size=(m, 3))).add_prefix("x")
    codes = {"zip": r.integers(0, 90, m), "shop": r.integers(0, 70, m), "kind": r.integers(0, 4, m)}
    codes["region"] = codes["zip"] // 15 if seed % 2 else r.integers(0, 6, m)
    X = X.assign(**{name: [f"l{c}" for c in values] for name, values in codes.items()})
    y = X.x0 + 0.3 * X.x1 + r.normal(size=m)
    y += sum(r.choice([0, 0.5, 2]) * r.normal(size=90)[values] for values in codes.values())
    fits, include = brute_force(X, y, "drop")[0], [[], [3], [1]][seed % 3]
    allowed, total = {S: fit for S, fit in fits.items() if {*include} <= {*S}}, fits[()].rss
    for p in (ss.Problem.from_data(X, y), ss.Problem.from_chunks([(X, y)])):
        for answer in ss.best_subsets(p, 5, include=include):
            least = min(fit.rss for S, fit in allowed.items() if len(S) == len(answer.indices))
            assert answer.optimal and answer.r2 == pytest.approx(1 - least / total, abs=1e-9)
        bic = min(m * np.log(fit.rss / total) + fit.rank * np.log(m) for fit in allowed.values())
        answer = ss.select(p, k="bic", include=include)
        assert answer.optimal and answer.curve.scores.min() == pytest.approx(bic, abs=1e-6)


@pytest.mark.parametrize("route", ["rows", "chunks", "covariances"])
def test_exact_dependencies_cost_no_more_than_jitter(route, monkeypatch):
    r = np.random.default_rng(0)
    dummies = np.hstack([np.eye(3)[c] for c in r.integers(0, 3, (1000, 12)).T])
    twice, searches = np.tile(r.normal(size=(1000, 20)), 2), []
    run = scheduling.Search.seed
    monkeypatch.setattr(scheduling.Search, "seed", lambda s, x: searches.append(s) or run(s, x))
    for exact, k in ((dummies, 18), (twice, 12)):
        y = exact @ r.normal(size=exact.shape[1]) + 2 * r.normal(size=1000)
        for X in (exact, exact + 0.01 * r.normal(size=exact.shape)):
            p = ss.Problem.from_data(X, y) if route == "rows" else ss.Problem.from_chunks([(X, y)])
            p = ss.Problem.from_covariance(p.C, p.b) if route == "covariances" else p
            assert ss.best_subset(p, k).optimal
        assert (
            searches[-2].work <= 3 * searches[-1].work
            and len(searches[-2].setting.evaluations) < 100
        )


def test_a_proof_that_cannot_come_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(counting_tree, "explore", lambda *given: pytest.fail("the tree was walked"))
    X, y = make_correlated(50, 500, kind="ar1", signals=5)
    for options in ({"k": 10}, {"k": "ebic", "max_k": 10}):
        answer = ss.select(X, y, method="forward", **options)
        assert not answer.optimal and "ridge" in str(answer)

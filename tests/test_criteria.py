"""Every rule for k against brute force: on messy frames by every route, and on larger problems."""

from itertools import combinations
from math import comb, inf, log

import numpy as np
import pandas as pd
import pytest
from awkward import every_r2
from messy import brute_force, least_squares, messy_frame
from routes import ROUTES

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.model_selection import by_criterion
from submodspec.search.least_squares import pricing_tree

CRITERIA = ["bic", "ebic", "aic", "aicc", "cp", "adjr2"]


def literal_scores(fits, N, rule, included=()):
    """The score of each subset in which every variable adds rank. Lower is better."""
    total, full = fits[()].rss, fits[max(fits, key=len)]
    n = sum(len(S) == 1 and fit.rank > 0 and S[0] not in included for S, fit in fits.items())
    scores = {}
    for S, (rss, d) in fits.items():
        rests = (tuple(w for w in S if w != v) for v in S if v not in included)
        idle = any(fits[rest].rank == d for rest in rests)
        if idle or not {*included} <= {*S} or d + 1 >= N - 2 * (rule == "aicc"):
            continue
        misfit, K = N * log(max(rss / total, 1e-300)), d + 2
        if rule == "cp":
            scores[S] = rss / (full.rss / (N - 1 - full.rank)) - N + 2 * (d + 1)
        elif rule == "adjr2":
            scores[S] = rss / total * (N - 1) / (N - 1 - d) - 1
        elif rule.startswith("aic"):
            scores[S] = misfit + 2 * d + (2 * K * (K + 1) / (N - K - 1) if rule == "aicc" else 0)
        else:
            luck = 2 * log(comb(n, len(S) - len(included))) if rule == "ebic" else 0
            scores[S] = misfit + d * log(N) + luck
    return scores


def check_a_criterion(seed, route):
    X, y = messy_frame(seed)
    rng = np.random.default_rng([seed, 2])
    missing, rule = str(rng.choice(["drop", "indicate"])), str(rng.choice(CRITERIA))
    fits, rows = brute_force(X, y, missing)
    p, total = ROUTES[route](X, y, missing=missing), fits[()].rss
    include = [v for v in range(X.shape[1]) if 0 < fits[(v,)].rank < rows - 3][: seed % 4 == 0]
    options = {"n_jobs": 1, "max_k": X.shape[1], "include": include}
    if rule == "cp" and fits[max(fits, key=len)].rank >= rows - 1:
        with pytest.raises(ValueError, match="aicc"):
            ss.select(p, k=rule, **options)
        return
    scores = literal_scores(fits, rows, rule, include)
    least_share = min(fits[S].rss for S in scores) / total
    if least_share < (1e-20 if route not in ("chunks", "dask") else 1e-8):
        return  # exact to the precision of the route, so that the scores are rounding error
    answer, best = ss.select(p, k=rule.upper(), **options), min(scores.values())
    sign, slack = -1 if rule == "adjr2" else 1, 1e-6 * max(1, abs(best)) + 1e-12 / least_share
    assert answer.optimal and scores[answer.indices] <= best + min(slack, 1e-3)
    assert sign * answer.curve.bound <= best + slack
    assert min(sign * answer.curve.scores) == pytest.approx(best, abs=slack)


def check_a_target(seed, route):
    X, y = messy_frame(seed)
    fits, _ = brute_force(X, y, "indicate")
    r2 = {S: 1 - fit.rss / fits[()].rss for S, fit in fits.items()}
    p, most = ROUTES[route](X, y, missing="indicate"), max(r2.values())
    target = np.random.default_rng([seed, 3]).uniform(0, min(1, 1.2 * most + 0.01))
    if target > most:
        with pytest.raises(ValueError, match="out of reach") as caught:
            ss.select(p, target_r2=target)
        target = float(str(caught.value).split("target_r2=")[-1].split()[0])
        assert ss.select(p, target_r2=target).r2 == pytest.approx(most, abs=2e-6)
        return
    fewest = min(len(S) for S in r2 if r2[S] >= target)
    answer = ss.select(p, target_r2=target, n_jobs=1)
    assert answer.optimal and len(answer.indices) == fewest
    assert answer.r2 == pytest.approx(max(r2[S] for S in r2 if len(S) == fewest), abs=1e-9)


def check_cross_validation(seed, route):
    """The answer is the best of its size: by fit, or with groups by AICc."""
    X, y = messy_frame(seed)
    fits, rows = brute_force(X, y, "drop")
    p = ROUTES[route](X, y, missing="drop")
    answer = ss.select(p, k=("cv", "cv1se")[seed % 2], cv=3, n_jobs=1)
    k, total = len(answer.indices), fits[()].rss
    assert answer.optimal and k <= answer.curve.k and np.isfinite(answer.curve.scores).all()
    if p.grouped:
        scores = {S: v for S, v in literal_scores(fits, rows, "aicc").items() if len(S) == k}
        assert scores[answer.indices] <= min(scores.values()) + 1e-3
    else:
        least = min(fit.rss for S, fit in fits.items() if len(S) == k)
        assert fits[answer.indices].rss <= least * 1.001 + 1e-20 * total


@pytest.mark.parametrize("block", range(6))
def test_messy_frames(block):
    for seed in range(24 * block, 24 * block + 24):
        check_a_criterion(seed, list(ROUTES)[block])
        if seed % 3 == 0:
            check_a_target(seed, list(ROUTES)[block])
        if seed % 4 == 0:
            check_cross_validation(seed + block % 2, list(ROUTES)[block % 4])


def grouped_problem(seed):
    X, y = make_correlated(60, 14, kind=("equi", "ar1")[seed % 2], rho=0.6, signals=5, seed=seed)
    groups = [[0, 1, 2], [3, 4], [5, 6], *([j] for j in range(7, 14))]
    subsets = (S for k in range(11) for S in combinations(range(10), k))
    fits = {S: least_squares(X[:, sum((groups[v] for v in S), [])], y) for S in subsets}
    return ss.Problem.from_data(X, y, groups=groups), fits


@pytest.mark.parametrize("seed", range(4))
def test_competing_sizes_with_the_relaxation_and_cut_short(seed, monkeypatch, cut_after):
    monkeypatch.setattr(by_criterion, "_MAX_COLUMNS_FOR_FULL_CURVE", 0)
    monkeypatch.setattr(pricing_tree, "_MIN_VARIABLES_TO_RELAX", 0)
    monkeypatch.setattr(pricing_tree, "_MAX_RELAXED_GAP", inf if seed < 2 else 0)
    (p, fits), unfinished = grouped_problem(seed), 0
    for rule in CRITERIA:
        scores, sign = literal_scores(fits, 60, rule), -1 if rule == "adjr2" else 1
        best = min(scores.values())
        for looks in (0, 8 + 3 * seed, 10**6):
            cut_after(looks)
            answer = ss.select(p, k=rule, n_jobs=1)
            curve = answer.curve
            assert sign * curve.bound <= best + 1e-7
            assert not answer.optimal or scores[answer.indices] <= best + 1e-7
            assert answer.optimal or (looks < 10**6 and " is at most " in str(answer))
            for k, score, own, out in zip(
                curve.sizes, curve.scores, curve.optimal, curve.ruled_out, strict=True
            ):
                least = min(v for S, v in scores.items() if len(S) == k)
                assert not own or sign * score == pytest.approx(least, abs=1e-7)
                assert not out or least >= scores[answer.indices] - 1e-7
            unfinished += not answer.optimal
    assert unfinished


def test_hitters(data_dir):
    table = pd.read_csv(data_dir / "regression" / "hitters.csv")
    X, y = table.drop(columns="Salary"), table.Salary
    sizes = [len(ss.select(X, y, rule, missing="drop").indices) for rule in ("bic", "cp", "adjr2")]
    assert sizes == [6, 10, 11]


def test_cv1se_takes_the_smallest_size_within_a_standard_error():
    X, y = ss.datasets.load_boston()
    curve, answer = ss.select(X, y, "cv").curve, ss.select(X, y, "cv1se")
    cutoff = curve.scores[curve.k] + curve.errors[curve.k]
    assert answer.curve.k == np.argmax(curve.scores <= cutoff) < curve.k
    assert "not a proof" in str(answer).splitlines()[0]


def test_sizes_left_out_for_want_of_rows_are_not_called_optimal():
    X, y = make_correlated(10, 12, signals=2, snr=50)
    answer = ss.select(X, y, "bic")
    assert not answer.optimal and "of the sizes tried" in str(answer) and "max_k" in str(answer)
    assert ss.select(X, y, "bic", max_k=int(answer.curve.sizes[-1])).optimal


def test_a_target_that_greedy_reaches_late():
    X, y = map(np.asarray, ss.datasets.make_synthetic())
    values = [max(every_r2(X[:, :12], y, k).values()) for k in (3, 4)]
    answer = ss.select(X[:, :12], y, target_r2=values[0] + 1e-9)
    assert answer.r2 == pytest.approx(values[1]) and "No smaller subset" in str(answer)
    assert len(ss.select(X[:, :12], y, target_r2=values[0]).indices) == 3
    assert ss.select(X, y, target_r2=0).indices == ()
    hurried = ss.select(X, y, target_r2=0.98, time_limit=0)
    assert hurried.r2 >= 0.98 and not hurried.optimal and "Not proved" in str(hurried)


def test_the_list_of_best_subsets_has_the_criteria():
    p, fits = grouped_problem(0)
    listed = ss.best_subsets(p, 4, n_best=2)
    for rule in ("bic", "aic", "cp", "adjr2"):
        scores, sign = literal_scores(fits, 60, rule), -1 if rule == "adjr2" else 1
        wanted = [sign * scores[s.indices] for s in listed]
        assert listed.table()[rule].tolist() == pytest.approx(wanted)
    assert "cp" not in ss.best_subsets(ss.Problem.from_data(*make_correlated(6, 9)), 2).table()
    assert "bic" not in ss.best_subsets(p.with_ridge(1), 2).table()

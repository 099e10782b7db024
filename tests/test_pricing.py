"""The tree that spends coefficients, against brute force on factors that span each other."""

from math import log

import numpy as np
import pandas as pd
import pytest
from messy import broad_frame, brute_force, design, least_squares
from routes import ROUTES
from test_criteria import CRITERIA, literal_scores

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.model_selection.criteria import criterion_for
from submodspec.search import scheduling
from submodspec.search.least_squares import pricing_tree
from submodspec.search.local_search import LocalSearch
from submodspec.search.setting import Setting


def check_a_broad_frame(seed, cut_after=None):
    """What the answer and its curve claim. The tree's own bounds are audited in test_bounds.py."""
    X, y = broad_frame(seed)
    fits, rows = brute_force(X, y, "drop")
    route, total = "chunks" if seed % 5 == 4 else "pandas", fits[()].rss
    p, include = ROUTES[route](X, y), [seed % 7] if seed % 4 == 0 and fits[(seed % 7,)].rank else []
    for rule in (CRITERIA[seed % 6], CRITERIA[seed // 6 % 4]):
        if rule == "cp" and fits[max(fits, key=len)].rank >= rows - 1:
            continue
        scores, sign = literal_scores(fits, rows, rule, include), -1 if rule == "adjr2" else 1
        best, share = min(scores.values()), min(fits[S].rss for S in scores) / total
        slack = 1e-6 * max(1, abs(best)) + (1e-9 if route == "chunks" else 1e-12) / share
        if cut_after:
            cut_after(3 + seed % 17)
        answer = ss.select(p, k=rule, include=include, max_k=p.n, n_jobs=1, time_limit=None)
        curve, k = answer.curve, len(answer.indices)
        assert sign * curve.bound <= best + slack
        assert not answer.optimal or scores[answer.indices] <= best + slack
        assert answer.optimal or cut_after or route == "chunks" or "nearly dep" in str(answer)
        rivals = (fit.rss for S, fit in fits.items() if len(S) <= k and {*include} <= {*S})
        assert answer.upper_bound >= 1 - min(rivals) / total - 1e-9
        for size, score, own, out in zip(
            curve.sizes, curve.scores, curve.optimal, curve.ruled_out, strict=True
        ):
            least = min((v for S, v in scores.items() if len(S) == size), default=np.inf)
            assert not own or sign * score <= least + slack
            assert not out or least >= scores[answer.indices] - slack


@pytest.mark.parametrize("seed", [0, 3, 4, 7, 14, 23])
def test_broad_frames(seed):
    check_a_broad_frame(seed)


@pytest.mark.parametrize("seed", range(100, 106))
def test_broad_frames_cut_short(seed, cut_after):
    check_a_broad_frame(seed, cut_after)


@pytest.mark.parametrize("relaxed", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_on_30_columns_one_tree_agrees_with_a_tree_for_each_size(seed, relaxed, monkeypatch):
    X, y = make_correlated(
        90, 31, kind=("ar1", "equi")[seed % 2], rho=0.2 + 0.1 * seed, snr=2, seed=seed
    )
    p, rule = ss.Problem.from_data(X, y), ("bic", "aic", "ebic")[seed % 3]
    criterion = criterion_for(p, rule)
    best = min(
        criterion.score(1 - s.r2, len(s.indices), len(s.indices)) for s in ss.best_subsets(p, 31)
    )
    monkeypatch.setattr(scheduling, "tree_for", pricing_tree.PricingTree)
    monkeypatch.setattr(pricing_tree, "_MAX_RELAXED_GAP", np.inf if relaxed else 0)
    monkeypatch.setattr(LocalSearch, "descend", lambda search, start, *rest: start)
    answer = ss.select(p, k=rule, time_limit=None)
    assert answer.optimal and answer.curve.scores.min() == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("seed", [0, 2, 4, 5, 8])
def test_no_single_move_improves_what_the_moves_find(seed):
    X, y = broad_frame(seed)
    fits, rows = brute_force(X, y, "drop")
    p = ss.Problem.from_data(X, y)
    bic = {S: rows * log(fit.rss) + fit.rank * log(rows) for S, fit in fits.items()}
    S = LocalSearch(Setting(p, (), np.arange(p.n)), criterion_for(p, "bic")).descend(
        (), range(p.n + 1)
    )
    near = [T for T in bic if len({*T} - {*S}) <= 1 and len({*S} - {*T}) <= 1]
    stepwise = ()
    while True:
        step = min((T for T in bic if len({*T} ^ {*stepwise}) == 1), key=bic.get)
        if bic[step] >= bic[stepwise] - 1e-9:
            break
        stepwise = step
    assert bic[S] <= min(bic[T] for T in [*near, stepwise]) + 1e-6


@pytest.mark.parametrize(
    "name, bic", [("resume", -3644.68), ("labor", -1906.28), ("ames", -6157.90)]
)
def test_real_tables_are_proved(name, bic, data_dir):
    table = pd.read_csv(data_dir / "factors" / f"{name}.csv.gz", keep_default_na=False)
    answer = ss.select(table.drop(columns="y"), table.y, "bic", time_limit=None)
    assert answer.optimal and answer.curve.bound == pytest.approx(bic, abs=0.005)


def test_the_first_answer_on_ames_beats_stepwise(data_dir, monkeypatch):
    table = pd.read_csv(data_dir / "factors" / "ames.csv.gz", keep_default_na=False)
    monkeypatch.setattr(pricing_tree.PricingTree, "open", lambda tree, wanted: None)
    X, y = table.drop(columns="y"), table.y
    answer = ss.select(X, y, "bic", time_limit=None)
    fit = least_squares(np.hstack(design(X[list(answer.names)], y, "drop")[0]), y.to_numpy())
    bic = len(y) * log(fit.rss / y.var(ddof=0) / len(y)) + fit.rank * log(len(y))
    assert bic == pytest.approx(answer.curve.scores.min()) and bic <= -6105.65

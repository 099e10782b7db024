"""No bound is below the optimum, and nothing is called optimal that is not."""

from itertools import combinations

import numpy as np
import pytest
from awkward import KINDS, every_r2, instance
from messy import least_squares

import submodspec as ss
from submodspec.core.tolerances import gram_margin
from submodspec.datasets.synthetic import make_correlated
from submodspec.search.least_squares import counting_tree, relaxation
from submodspec.search.least_squares.upper_bound import upper_bound

# On these kinds some sets are too nearly dependent to fit, and a proof may honestly stay open.
DOUBTFUL = ("nearly singular", "polynomial")


def check(answer, optimum):
    assert answer.upper_bound >= optimum - 1e-13
    assert answer.r2 >= answer.greedy_r2 - 1e-12
    assert not answer.optimal or answer.r2 >= optimum - 1e-9


@pytest.mark.parametrize("kind", KINDS)
def test_a_finished_search_against_brute_force(kind):
    for seed in range(50):
        X, y = instance(kind, seed)
        p, k = ss.Problem.from_data(X, y), 1 + seed % 5
        optimum = max(every_r2(X, y, k).values())
        answer = ss.best_subset(p, k)
        check(answer, optimum)
        if not answer.optimal:
            assert kind in DOUBTFUL, seed
            assert answer.r2 >= max(map(p.r2, every_r2(X, y, k))) - 1e-7
        assert not p.coefficients(answer.indices).dependent
        if seed < 20:
            assert upper_bound(p, k) >= optimum - 1e-13


@pytest.mark.parametrize("kind", KINDS)
def test_a_search_cut_short_anywhere(kind, cut_after):
    unfinished = 0
    for seed in range(1000, 1046):
        X, y = instance(kind, seed)
        k = 2 + seed % 4
        cut_after(seed * 7 % 23)
        answer = ss.best_subset(ss.Problem.from_data(X, y), k, n_jobs=1)
        check(answer, max(every_r2(X, y, k).values()))
        unfinished += not answer.optimal
    assert unfinished


@pytest.mark.parametrize("kind", KINDS)
def test_deep_trees_finished_and_cut_short(kind, cut_after):
    for seed in range(4):
        X, y = instance(kind, seed, more_columns=3)
        p, k = ss.Problem.from_data(X, y), 5 + seed % 3
        optimum = max(every_r2(X, y, k).values())
        for looks in (5 + 9 * seed, 10**6):
            cut_after(looks)
            check(answer := ss.best_subset(p, k, n_jobs=1), optimum)
        assert answer.optimal or kind in DOUBTFUL, seed


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-7, 1e-9, 1e-11])
def test_deep_trees_rank_nearly_exact_fits_by_their_residuals(noise):
    for seed in range(4):
        X = make_correlated(40, 11, rho=0.9, seed=seed)[0]
        rng = np.random.default_rng(seed)
        y = X[:, :3] @ rng.uniform(1, 2, 3) + noise * rng.normal(size=40)
        left = {S: least_squares(X[:, S], y).rss for S in combinations(range(11), 6)}
        answer = ss.select(X, y, 6)
        assert answer.optimal and left[answer.indices] <= 1.001 * min(left.values())


@pytest.mark.parametrize("relaxed", [True, False])
@pytest.mark.parametrize("seed", range(8))
def test_deep_trees_with_groups_include_and_runners_up(seed, relaxed, cut_after, monkeypatch):
    monkeypatch.setattr(counting_tree, "_MIN_SETS_TO_RELAX_ROOT", 0 if relaxed else np.inf)
    monkeypatch.setattr(relaxation, "_MAX_EXCESS_RATIO", 1e300)
    monkeypatch.setattr(relaxation, "_MIN_TUNED_EXCESS", 0.5)
    monkeypatch.setattr(relaxation, "_MIN_TUNED_PLACES", 0)
    X, y = make_correlated(50, 15, kind=("equi", "ar1")[seed % 2], snr=1 + seed, seed=seed)
    groups = [[0, 7], [1, 2, 14], *([j] for j in (3, 4, 5, 6, *range(8, 14)))] if seed % 2 else None
    p, include = (
        ss.Problem.from_data(X[:, : 13 + 2 * (seed % 2)], y, groups=groups),
        [2] * (seed % 3 == 0),
    )
    values = every_r2(X[:, : p.n_columns], y, 7, groups)
    ranked = sorted((v for S, v in values.items() if {*include} <= {*S}), reverse=True)
    for looks in (3, 10 + seed, 40 + 7 * seed, 10**6):
        cut_after(looks)
        check(answer := ss.best_subset(p, 7, include=include, n_jobs=1), ranked[0])
    assert answer.optimal
    listed = ss.best_subsets(p, 7, n_best=4, include=include, n_jobs=1)
    assert [s.r2 for s in listed[-4:]] == pytest.approx(ranked[:4], abs=1e-10)


def test_every_size_has_a_bound_when_cut_short(cut_after):
    X, y = make_correlated(40, 11, snr=5)
    p, optima = ss.Problem.from_data(X, y), [max(every_r2(X, y, k).values()) for k in range(1, 9)]
    for looks in (0, 20, 40):
        cut_after(looks)
        listed = ss.best_subsets(p, 8, n_jobs=1, time_limit=1e6)
        assert [len(s.indices) for s in listed] == list(range(1, 9))
        assert "time limit" in {s.stop_reason for s in listed}
        for answer, optimum in zip(listed, optima, strict=True):
            check(answer, optimum)


def test_the_bound_without_a_search_is_at_most_the_fit_of_all_variables():
    X, y = make_correlated(60, 8, rho=0.999999)
    p = ss.Problem.from_data(np.c_[X, X[:, 0]], y)
    assert upper_bound(p, 4) <= p.r2(range(9)) + 1e-9 < 0.9


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in DOUBTFUL])
def test_without_the_rows(kind):
    for seed in range(30):
        X, y = instance(kind, seed)
        k = 1 + seed % 5
        answer = ss.best_subset(ss.Problem.from_chunks([(X[:2], y[:2]), (X[2:], y[2:])]), k)
        optimum = max(every_r2(X, y, k).values())
        assert answer.upper_bound >= optimum - 1e-10
        assert answer.r2 == pytest.approx(optimum, abs=1e-7)
        assert answer.optimal or kind == "suppressors"


@pytest.mark.parametrize("kind", KINDS)
def test_groups_and_constraints(kind, cut_after):
    for seed in range(50):
        X, y = instance(kind, seed)
        rng, n = np.random.default_rng(seed), X.shape[1]
        labels = rng.permutation(np.arange(n) % (n - seed % 3))
        groups = sorted(np.flatnonzero(labels == g).tolist() for g in set(labels))
        inside, outside = rng.permutation(len(groups))[:2].tolist()
        include, exclude = [inside] * (seed % 2), [outside] * (seed % 5 == 0)
        k = min(1 + seed % 4, len(groups) - 1)
        values = every_r2(X, y, k, groups)
        optimum = max(v for S, v in values.items() if {*include} <= {*S} and not {*exclude} & {*S})
        cut_after(10**6 if seed < 35 else seed - 33)
        p = ss.Problem.from_data(X, y, groups=groups)
        answer = ss.best_subset(p, k, include=include, exclude=exclude, n_jobs=1)
        check(answer, optimum)
        assert {*include} <= {*answer.indices} and not {*exclude} & {*answer.indices}
        assert answer.optimal or kind in DOUBTFUL or seed >= 35, seed


def test_certificates_of_arbitrary_subsets():
    for seed in range(110):
        X, y = instance(KINDS[seed % len(KINDS)], seed)
        values = every_r2(X, y, 1 + seed % 3)
        S = list(values)[seed % len(values)]
        proof = ss.certify(ss.Problem.from_data(X, y), S)
        assert proof.upper_bound >= max(values.values()) - 1e-13
        assert not proof.optimal or values[S] >= max(values.values()) - 1e-9


def test_a_fit_through_a_difference_too_small_to_use_counts_in_the_bound():
    x, z, noise, other = np.random.default_rng(0).normal(size=(4, 50))
    answer = ss.select(np.c_[x, x + 1e-9 * z, z + noise, other], z, 2)
    assert answer.upper_bound == 1 and not answer.optimal
    assert "too nearly dependent" in str(answer)


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="no extended precision here")
@pytest.mark.parametrize("rows", [10, 1000, 200_000])
@pytest.mark.parametrize("offset", [0, 1.9, 1e8])
def test_the_margin_covers_the_rounding_of_the_entries(rows, offset):
    X, y = make_correlated(rows, 4, rho=0.9, seed=rows)
    p = ss.Problem.from_data(X + offset, y)
    Z = np.c_[X + offset, y].astype(np.longdouble)
    Z -= Z.mean(axis=0)
    Z /= np.sqrt((Z * Z).sum(axis=0))
    assert np.abs(np.c_[p.C, p.b] - (Z.T @ Z)[:4]).max() < gram_margin(0, rows) / 2


@pytest.mark.parametrize("noise", [2e-8, 5e-9, 1e-9, 1e-10])
@pytest.mark.parametrize("rows", [20, 50, 333])
def test_residuals_are_told_apart_where_r2_cannot(rows, noise):
    y, u, v, w = np.random.default_rng(0).normal(size=(4, rows))
    p = ss.Problem.from_data(np.column_stack([y + noise * u, y + 1e-11 * v, w]), y)
    assert ss.select(p, k=1).indices == ss.best_subset(p, 1).indices == (1,)
    assert not ss.certify(p, [0]).optimal and ss.certify(p, [1]).optimal
    greedy = ss.select(p, k=1, method="oblivious")
    assert greedy.optimal == (greedy.indices == (1,))


def with_common_factors(rows, columns, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, columns))
    X += 0.2 * rng.normal(size=(rows, columns))
    return X, X @ rng.normal(size=columns) + columns**0.5 * rng.normal(size=rows)


def test_common_factors_do_not_spoil_the_bound_of_a_search_cut_short(cut_after):
    p = ss.Problem.from_data(*with_common_factors(300, 120, 0))
    cut_after(10)
    answer, relaxed, everything = ss.best_subset(p, 8), upper_bound(p, 8), p.r2(range(p.n))
    assert relaxed - answer.r2 < (everything - answer.r2) / 2
    assert answer.upper_bound - answer.r2 < 1.2 * (relaxed - answer.r2)

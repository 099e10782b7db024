"""The exact search's answers, options and edge cases."""

import signal

import numpy as np
import pytest
from awkward import every_r2, instance

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.definitions.problem import moments_of
from submodspec.search.scheduling import Search
from submodspec.search.setting import MAX_TREE_COLUMNS

SETS = ["boston", "world_bank", "diabetes64", "ozone44", "communities_crime", "hitters"]


@pytest.mark.parametrize("name", SETS)
def test_reference_optima(name, load, reference):
    expected = reference[name]["r2"]["optimum"]
    found = ss.best_subsets(ss.Problem.from_data(*load(name)), len(expected))
    assert [s.r2 for s in found] == pytest.approx(expected, abs=1e-8)
    assert all(s.optimal and s.upper_bound < s.r2 + 1e-10 for s in found)


def test_collinear_spectra_against_every_pair_and_triple(load):
    X, y = load("gasoline_nir")
    p, best = ss.Problem.from_data(X, y), {1: 0.0, 2: 0.0, 3: 0.0}
    Z, z = p.standardised()
    for first in range(p.n - 2):
        rest = Z[:, first + 1 :] - np.outer(Z[:, first], Z[:, first] @ Z[:, first + 1 :])
        rest /= np.linalg.norm(rest, axis=0)
        alone, c, rho = (Z[:, first] @ z) ** 2, z @ rest, rest.T @ rest
        np.fill_diagonal(rho, np.nan)
        pairs = c[:, None] ** 2 + (c - rho * c[:, None]) ** 2 / (1 - rho**2)
        for k, gain in ((1, 0), (2, np.max(c**2)), (3, np.nanmax(pairs))):
            best[k] = max(best[k], alone + gain)
    found = ss.best_subsets(p, 3)
    assert [s.r2 for s in found] == pytest.approx(list(best.values()), abs=1e-9)
    assert all(s.optimal for s in found)


@pytest.mark.parametrize("seed", range(4))
def test_deep_trees_against_brute_force(seed):
    X, y = make_correlated(40, 15, kind=("equi", "ar1")[seed % 2], rho=0.8, snr=5, seed=seed)
    values = every_r2(X, y, 6 + seed)
    assert ss.best_subset(ss.Problem.from_data(X, y), 6 + seed).indices == max(
        values, key=values.get
    )


@pytest.mark.parametrize("kind", ["plain", "suppressors", "ties", "duplicates", "sum of two"])
def test_the_n_best_of_each_size(kind):
    for seed in range(12):
        X, y = instance(kind, seed)
        p = ss.Problem.from_data(X, y)
        expected = []
        for k in (1, 2, 3):
            values = every_r2(X, y, k)
            usable = [S for S in values if not p.coefficients(S).dependent]
            expected += sorted(usable, key=lambda S: (-round(values[S], 11), S))[:7]
            if max(values.values()) > 1 - 1e-14:
                break
        assert [s.indices for s in ss.best_subsets(p, 3, n_best=7)] == expected


@pytest.mark.parametrize("kind", ["ties", "duplicates", "sum of two"])
def test_ties_go_to_the_lowest_indices(kind):
    for seed in range(30):
        X, y = instance(kind, seed)
        values = every_r2(X, y, 3)
        expected = min(S for S in values if values[S] > max(values.values()) - 1e-13)
        assert ss.best_subset(ss.Problem.from_data(X, y), 3).indices == expected


def test_countless_ties_do_not_stall_the_proof():
    C = 0.5 * np.eye(60) + 0.5
    answer = ss.best_subset(ss.Problem.from_covariance(C, np.full(60, 0.4)), 5)
    assert answer.optimal and answer.indices == (0, 1, 2, 3, 4)


def test_low_rank_ends_at_once():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 4)) @ rng.normal(size=(4, 80)), rng.normal(size=200)
    answer = ss.best_subset(ss.Problem.from_data(X, y), 9)
    assert answer.optimal and len(answer.indices) == 4 and "rank" in answer.stop_reason


def test_invariances():
    X, y = make_correlated(60, 14, snr=5, seed=3)
    X = X.astype(np.float32).astype(float)
    plain, order = ss.select(X, y, 5), np.random.default_rng(0).permutation(14)
    assert sorted(order[list(ss.select(X[:, order], y, 5).indices)]) == list(plain.indices)
    joint = np.cov(np.c_[X, y].T)
    covariances = ss.Problem.from_covariance(
        joint[:-1, :-1], joint[:-1, -1], target_variance=joint[-1, -1]
    )
    for same in (
        ss.select(X * 10.0 ** (12 * (-1) ** np.arange(14)), y * 1e-12, 5),
        ss.select(X + 1e8, y, 5),
        ss.select(X.astype(np.float32), y, 5),
        ss.select(covariances, k=5),
    ):
        assert same.indices == plain.indices and same.optimal
        assert same.r2 == pytest.approx(plain.r2, abs=1e-8)


def test_the_one_rule_for_k():
    X, y = make_correlated(30, 4, seed=0)
    p = ss.Problem.from_data(np.c_[np.ones(30), X], y)
    empty, everything = ss.best_subset(p, 0), ss.best_subset(p, 99)
    assert (empty.indices, empty.r2, empty.optimal) == ((), 0, True)
    assert everything.indices == (1, 2, 3, 4) and everything.optimal
    assert everything.stop_reason == "no variables left"
    assert ss.best_subsets(p, 0) == []
    assert [len(s.indices) for s in ss.best_subsets(p, 99)] == [1, 2, 3, 4]
    assert ss.best_subsets(p, 99)[-1].stop_reason == "no variables left"
    assert ss.select(X[:, :1], y, 3).indices == (0,)
    assert ss.select(np.ones((30, 2)), y, 1).indices == ()
    exact = ss.select(X, X[:, 2], 3)
    assert (exact.indices, exact.stop_reason, exact.optimal) == ((2,), "exact fit", True)


def test_an_exact_fit_that_greedy_misses_has_no_idle_variables():
    common, z, *noise = np.random.default_rng(0).normal(size=(8, 100))
    X = np.column_stack([*(z + 2 * e for e in noise), common, common + 0.01 * z])
    answer = ss.select(X, z, 3)
    assert (answer.indices, answer.stop_reason) == ((6, 7), "exact fit")
    listed = ss.best_subsets(ss.Problem.from_data(X, z), 4)
    assert [len(s.indices) for s in listed] == [1, 2] and listed[-1].stop_reason == "exact fit"


@pytest.mark.parametrize("gap", [0, 0.003])
def test_the_answer_does_not_depend_on_the_threads(gap):
    X, y = make_correlated(150, 45, snr=20, seed=1)
    p = ss.Problem.from_data(np.c_[X, X[:, ::9]], y)
    answers = [ss.best_subset(p, 7, gap=gap, n_jobs=n).to_dict() for n in (1, 2, 5)]
    assert answers[0] == answers[1] == answers[2]


def test_a_gap_is_kept():
    p = ss.Problem.from_data(*make_correlated(500, 100, snr=50, seed=0))
    answer = ss.best_subset(p, 15, gap=0.03)
    assert answer.stop_reason == "gap reached" and not answer.optimal
    assert answer.upper_bound <= 1.03 * answer.r2 + 1e-10


@pytest.mark.parametrize("limit", [0, 0.2])
def test_a_hopeless_search_ends_with_a_bound(limit):
    answer = ss.select(*make_correlated(500, 100, snr=50, seed=0), 20, time_limit=limit)
    assert answer.stop_reason == "time limit" and not answer.optimal
    assert answer.greedy_r2 <= answer.r2 < answer.upper_bound < 1
    assert "% of the best possible R²" in str(answer)


def test_too_many_columns_for_the_tree():
    X, y = make_correlated(60, MAX_TREE_COLUMNS + 1, kind="ar1", signals=3, seed=0)
    p = ss.Problem.from_data(X, y)
    answer = ss.select(p, k=3)
    assert answer.upper_bound == 1 and not answer.optimal and "No useful bound" in str(answer)
    assert not moments_of(p).has_C
    assert ss.best_subset(p, 1).optimal
    with pytest.raises(ValueError, match="time_limit"):
        ss.best_subset(p, 3)


def test_ctrl_c_returns_what_is_proved(monkeypatch):
    def run_round(search, real=Search.run_round):
        if search.rounds == 2:
            signal.raise_signal(signal.SIGINT)
        return real(search)

    monkeypatch.setattr(Search, "run_round", run_round)
    answer = ss.select(*make_correlated(500, 100, snr=50), 20, time_limit=None)
    assert answer.stop_reason == "interrupted" and answer.r2 < answer.upper_bound < 1


@pytest.mark.parametrize("method", ["forward", "omp", "oblivious", "lasso"])
def test_other_methods_get_the_proof_too(method):
    X, y = ss.datasets.load_boston()
    answer, best = ss.select(X, y, 6, method=method), ss.select(X, y, 6)
    assert answer.method == method and answer.upper_bound == pytest.approx(best.r2)
    assert answer.optimal == (method == "forward")


def test_weights_repeat_rows():
    X, y = make_correlated(40, 10, seed=0)
    weights = np.random.default_rng(0).integers(0, 4, size=40)
    weighted = ss.select(X, y, 4, sample_weight=weights)
    repeated = ss.select(X.repeat(weights, axis=0), y.repeat(weights), 4)
    assert weighted.indices == repeated.indices and weighted.optimal
    assert weighted.coef == pytest.approx(repeated.coef)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"k": -1}, "k must be"),
        ({"k": 2.5}, "k must be"),
        ({"k": None}, "k must be"),
        ({"time_limit": -1}, "time_limit"),
        ({"gap": float("nan")}, "gap"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"method": "best"}, "method"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ss.select(*make_correlated(20, 3), **{"k": 2, **options})


def test_options_that_cannot_apply_are_refused():
    p = ss.Problem.from_data(*make_correlated(20, 3))
    with pytest.raises(ValueError, match="sample_weight cannot apply"):
        ss.select(p, k=1, sample_weight=np.ones(20))
    with pytest.raises(ValueError, match="none of exclude"):
        ss.certify(p, [0], exclude=[0])


def test_a_copy_of_every_column_changes_nothing():
    X, y = make_correlated(200, 40, snr=30)
    answer = ss.best_subset(ss.Problem.from_data(np.c_[X, -2 * X], y), 6)
    assert answer.optimal and answer.indices == ss.select(X, y, 6).indices


def test_only_constant_columns_print_nothing(capfd):
    X, y = make_correlated(20, 3)
    p = ss.Problem.from_chunks([(np.c_[np.ones((20, 2)), X], y)])
    assert ss.best_subsets(p, 1, include=[0], exclude=[2, 3, 4], n_best=5)[0].r2 == 0
    assert "illegal" not in "".join(capfd.readouterr())

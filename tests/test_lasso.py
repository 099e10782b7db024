"""The L1 baseline, against scikit-learn's LARS path, plain cvxpy and the reference answers."""

import cvxpy as cp
import literal
import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import lars_path

from submodspec import Problem, lasso
from submodspec.algorithms.lasso_path import lasso_segments, lasso_up_to
from submodspec.datasets.synthetic import make_correlated


def assert_follows_lars(X, y, k):
    """Compare every k with the best refit among LARS's first supports of at most that size."""
    p = Problem.from_data(X, y)
    Z, z = p.standardised()
    # LARS's thresholds are absolute, so the data are scaled up. It must then be told where to
    # stop: past an exact fit it follows rounding error, which differs from one BLAS to the next.
    scale, least_penalty = 1e4, 1e-12
    limits = {"alpha_min": least_penalty * scale**2 / len(z), "max_iter": 3 * k + 20}
    coefs = lars_path(Z * scale, z * scale, method="lasso", **limits)[2].T
    first = {0: (0.0, [], 0.0)}
    for before, after in zip(coefs[:-1], coefs[1:], strict=True):
        S = np.flatnonzero(abs(before + after) > 1e-12).tolist()
        if len(S) not in first:
            first[len(S)] = (literal.r2(X, y, S), S, 1 - np.sum((z - Z @ after) ** 2))
    selections = lasso_up_to(p, k)
    for size, s in enumerate(selections):
        r2, S, shrunk = max(first[j] for j in first if j <= size)
        assert sorted(s.indices) == S
        assert (s.r2, s.unrefitted_r2) == pytest.approx((r2, shrunk), abs=1e-8)
    return selections


@pytest.mark.parametrize("name", ["boston", "world_bank"])
def test_reference(name, load, reference):
    p, expected = Problem.from_data(*load(name)), reference[name]["r2"]["lasso_refit"]
    assert [s.r2 for s in lasso_up_to(p, 8)[1:]] == pytest.approx(expected, abs=1e-8)
    assert lasso(p, 5).r2 == pytest.approx(expected[4], abs=1e-8)


@pytest.mark.parametrize("name", ["gasoline_nir", "eyedata", "hitters"])
def test_real_paths(name, load):
    assert_follows_lars(*load(name), 19)


@pytest.mark.parametrize("seed", range(24))
def test_random_paths(seed):
    rows, n = [(40, 10), (10, 25), (30, 90)][seed % 3]
    kind, rho = ["equi", "ar1"][seed % 2], [0.3, 0.9, 0.99, 0.999][seed // 6]
    X, y = make_correlated(rows, n, kind=kind, rho=rho, signals=4, snr=5, seed=seed)
    assert_follows_lars(X, y, 9)


def test_r2_never_falls_although_the_path_can():
    reasons = set()
    for seed in range(12):
        X, y = make_correlated(12, 30, kind="ar1", rho=0.95, signals=3, seed=seed)
        selections = assert_follows_lars(X, y, 11)
        assert np.diff([s.r2 for s in selections]).min() >= 0
        reasons |= {s.stop_reason for s in selections}
    assert "a smaller support fits better" in reasons


@pytest.fixture
def data():
    return make_correlated(60, 7, kind="ar1", rho=0.7, signals=3, seed=1)


def test_invariances(data):
    X, y = (a.astype(np.float32).astype(float) for a in data)
    X.flags.writeable = y.flags.writeable = False
    expected, joint = lasso(Problem.from_data(X, y), 4), np.cov(X.T, y)
    problems = [
        Problem.from_data(X * [1e12, 1e-12, 1, -1, 1, 1, 1e-12], y * 1e12),
        Problem.from_data(X + 1e8 * np.eye(7)[0], y * 1e-12),
        Problem.from_data(X.astype(np.float32), y.astype(np.float32)),
        Problem.from_covariance(joint[:7, :7], joint[7, :7], target_variance=joint[7, 7]),
    ]
    for s in (lasso(p, 4) for p in problems):
        assert s.indices == expected.indices and s.r2 == pytest.approx(expected.r2, abs=1e-8)
    assert [6 - i for i in lasso(Problem.from_data(X[:, ::-1], y), 4).indices] == [
        *expected.indices
    ]


def test_the_one_rule_for_k(data):
    X, y = data
    p = Problem.from_data(np.column_stack([np.ones(60), X]), y)
    assert lasso(p, 0).indices == () and lasso(p, 0).r2 == 0
    everything = lasso(p, 50)
    assert sorted(everything.indices) == [*range(1, 8)]
    assert everything.stop_reason == "no variables left"
    assert lasso(Problem.from_data(X[:, :1], y), 3).indices == (0,)
    assert lasso(Problem.from_data(np.ones((60, 2)), y), 1).indices == ()
    exact = lasso(Problem.from_data(X, X[:, 3]), 5)
    assert (exact.indices, exact.stop_reason) == ((3,), "exact fit")
    assert lasso(Problem.from_data(X[:5], y[:5]), 7).stop_reason == "exact fit"
    idle = lasso(Problem.from_covariance(np.eye(2), [0.5, 0]), 2)
    assert idle.indices == (0,) and idle.stop_reason.startswith("end of the path")
    for bad in (-1, 2.5):
        with pytest.raises(ValueError, match="k must be"):
            lasso(p, bad)


def test_copies_and_sums(data):
    X, y = data
    plain = lasso(Problem.from_data(X, y), 7)
    doubled = lasso(Problem.from_data(np.hstack([X, -2 * X]), y), 14)
    assert doubled.indices == plain.indices and doubled.stop_reason.startswith("rank reached")
    summed = lasso(Problem.from_data(np.column_stack([X, X[:, 0] + X[:, 3]]), y), 8)
    assert len(summed.indices) == 7 and summed.r2 == pytest.approx(plain.r2)


@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-6, 1e-7, 1e-9])
def test_near_copies_skip_no_size(data, noise):
    X, y = data
    near = X + noise * np.random.default_rng(0).standard_normal(X.shape)
    selections = lasso_up_to(Problem.from_data(np.hstack([X, near]), y), 4)
    assert [len(s.indices) for s in selections] == [0, 1, 2, 3, 4]


def test_include_and_exclude(data):
    X, y = data
    s = lasso(Problem.from_data(X, y), 4, include=["x5", 1], exclude=[0])
    basis = np.linalg.qr(np.column_stack([np.ones(60), X[:, [5, 1]]]))[0]
    free, left = [2, 3, 4, 6], np.eye(60) - basis @ basis.T
    rest = assert_follows_lars(left @ X[:, free], left @ y, 2)[2]
    assert s.indices == (5, 1, *(free[i] for i in rest.indices))
    sizes = lasso_up_to(Problem.from_data(X, y), 4, include=["x5", 1], exclude=[0])
    assert [each.indices for each in sizes] == [s.indices[:k] for k in (2, 3, 4)]
    assert literal.r2(X, y, [5, 1]) < s.unrefitted_r2 < s.r2
    assert lasso(Problem.from_data(X, y), 3, exclude=range(7)).stop_reason == "no variables left"


@pytest.mark.parametrize("seed", range(3))
def test_groups_follow_the_literal_group_lasso(seed):
    X, y = make_correlated(50, 8, rho=0.5, signals=4, seed=seed)
    p = Problem.from_data(X, y, groups=[[0, 4, 5], [1, 7]])
    Z, z = p.standardised()
    beta, penalty = cp.Variable(8), cp.Parameter(nonneg=True)
    price = sum(np.sqrt(len(g)) * cp.norm(Z[:, g] @ beta[g]) for g in p.groups)
    program = cp.Problem(cp.Minimize(cp.sum_squares(z - Z @ beta) / 2 + penalty * price))
    stretches = list(lasso_segments(p, np.arange(p.n)))
    assert len(stretches[-1].support) == p.n == 5
    for before, stretch in zip(stretches, stretches[1:], strict=False):
        penalty.value = (before.penalty + stretch.penalty) / 2
        program.solve(solver=cp.CLARABEL)
        support = [i for i, g in enumerate(p.groups) if np.linalg.norm(beta.value[g]) > 1e-5]
        assert support == sorted(stretch.support)


def test_text_columns_count_as_one_whatever_their_coding(data):
    X, y = data
    frame = pd.DataFrame(X[:, :3], columns=list("abc")).assign(id=[f"r{i}" for i in range(60)])
    results = []
    for labels in (["p", "q", "r"], ["z", "b", "a"]):
        level = np.array(labels)[np.digitize(y, np.quantile(y, [0.3, 0.7]))]
        p = Problem.from_data(frame.assign(level=level, again=level), y)
        results.append(lasso(p, 6))
        assert lasso(p, 2, include=["again"], exclude=["a"]).names[0] == "again"
    assert results[0].names == results[1].names
    assert set(results[0].names) == {"level", "a", "b", "c"}


def test_a_wide_problem_never_forms_its_matrix(monkeypatch):
    X, y = make_correlated(50, 3000, kind="ar1", signals=3, snr=10)
    monkeypatch.setattr(Problem, "C", property(lambda p: pytest.fail("C was formed")))
    assert_follows_lars(X, y, 10)


def test_an_unsolved_problem_is_refused(data, monkeypatch):
    solve = cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", lambda p, **options: solve(p, max_iter=1, **options))
    with pytest.warns(RuntimeWarning, match="status 'user_limit'"):
        s = lasso(Problem.from_data(*data), 2, include=[3])
    assert s.indices == (3,) and "user_limit" in s.stop_reason

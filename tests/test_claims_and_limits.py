"""An answer claims no more than is true, keeps its limit, and does not wait for the compiler."""

import os
import subprocess
import sys
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import submodspec as ss
from submodspec.algorithms import greedy, lasso_path
from submodspec.datasets.synthetic import make_correlated
from submodspec.model_selection.select import RULES
from submodspec.search import setting
from submodspec.search.least_squares.neighbours import Covariances


def in_chunks(X, y):
    return ss.Problem.from_chunks([(X[:200], y[:200]), (X[200:], y[200:])])


@pytest.mark.parametrize("k", [2, 3, "bic"])
@pytest.mark.parametrize("spread", [3e-6, 1e-7, 1e-9])
def test_what_a_wide_factor_leaves_of_a_column_is_unknown_and_not_zero(spread, k):
    normal = np.random.default_rng(0).standard_normal
    site, e = np.arange(1000) % 200, normal(1000)
    X = pd.DataFrame({"site": pd.Categorical(site), "x": normal(200)[site] + spread * e})
    X["z"], X["w"] = normal(1000), normal(1000)
    y = 2 * normal(200)[site] + e + 0.05 * X.z + 0.5 * normal(1000)
    truth = ss.Problem.from_data(X.assign(x=e), y).r2(["site", "x"])
    for p in (in_chunks(X, y), ss.Problem.from_data(X, y)):
        answer = ss.select(p, k=k, time_limit=None)
        assert answer.upper_bound >= truth - 1e-6 or len(answer.names) < 2
        assert not answer.optimal or {"site", "x"} <= {*answer.names}


def test_a_column_that_a_wide_factor_spans_exactly_costs_no_proof():
    normal = np.random.default_rng(0).standard_normal
    site = np.arange(1000) % 200
    X = pd.DataFrame({"site": pd.Categorical(site), "town": pd.Categorical(site // 2)})
    X["x"], X["z"] = normal(200)[site], normal(1000)
    y = 2 * normal(200)[site] + X.z + normal(1000)
    for k in (2, 3, "bic"):
        answer = ss.select(in_chunks(X, y), k=k, time_limit=None)
        assert answer.optimal and answer.r2 == pytest.approx(ss.select(X, y, k).r2)


@pytest.mark.parametrize("method", ["exact", "forward"])
@pytest.mark.parametrize("rule", RULES)
def test_the_upper_bound_covers_every_set_of_the_size_under_every_rule(rule, method):
    normal = np.random.default_rng(0).standard_normal
    X = pd.DataFrame({"x": normal(100), "site": pd.Categorical(np.arange(100) % 25)})
    y = 0.45 * X.x + normal(100)
    answer = ss.select(X, y, rule, method=method)
    best = ss.select(X, y, len(answer.indices))
    assert answer.upper_bound == pytest.approx(best.r2, abs=1e-9)
    assert answer.ratio == pytest.approx(answer.r2 / best.r2 if best.r2 else 1)
    assert "optimal for its size" not in str(answer) or answer.r2 == pytest.approx(best.r2)
    assert not ("optimal" in str(answer).splitlines()[0] and "without a proof" in str(answer))
    assert ("relative to the empty model" in str(answer)) == rule.endswith(("ic", "icc"))


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
@pytest.mark.parametrize("k", [4, "bic"])
def test_a_dependence_within_the_inputs_precision_is_a_dependence(k, container):
    normal = np.random.default_rng(0).standard_normal
    X = normal((400, 24)).astype("f4")
    X[:, 0] = X[:, 1] + X[:, 2]
    y = X[:, 5] + X[:, 6] + normal(400)
    answer = ss.select(in_chunks(container(X), y), k=k, time_limit=None)
    assert answer.optimal and answer.indices == ss.select(X, y, k).indices
    doubted = ss.select(in_chunks(X.astype(float), y), k=4, gap=0.01)
    assert doubted.upper_bound == 1 and doubted.stop_reason != "gap reached"


@pytest.mark.parametrize("k", [2, 3])
def test_a_tiny_ridge_just_past_the_largest_matrix(k, monkeypatch):
    for module in ("setting", "least_squares.many_columns", "scheduling"):
        monkeypatch.setattr(f"submodspec.search.{module}.MAX_TREE_COLUMNS", 400)
    normal = np.random.default_rng(0).standard_normal
    X, z = normal((60, 420)), normal(60)
    X[:, 7] = X[:, 300] + 0.1 * z
    y, walks = z + 0.3 * normal(60), []
    real = setting.Setting.stopped
    monkeypatch.setattr(setting.Setting, "stopped", lambda s: walks.append(1) or real(s))
    answer = ss.select(X, y, k, ridge=1e-4, time_limit=None)
    assert answer.optimal and {7, 300} <= {*answer.indices} and len(walks) < 400


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("ridge", [1e-12, 1e-10])
def test_a_tiny_ridge_keeps_the_promise_about_the_residual(ridge, seed):
    normal = np.random.default_rng(seed).standard_normal
    X, y = normal((12, 15)), normal(12)
    Z, z = ss.Problem.from_data(X, y).standardised()
    sets = np.array(list(combinations(range(15), 12)))
    U, lengths, _ = np.linalg.svd(Z.T[sets].transpose(0, 2, 1))
    left = (ridge / (lengths**2 + ridge) * (z @ U) ** 2).sum(axis=1)
    answer = ss.select(X, y, 12, ridge=ridge, time_limit=None)
    assert answer.optimal and left[(sets == answer.indices).all(axis=1)] <= 1.001 * left.min()


@pytest.fixture
def steps_taken(monkeypatch):
    """Counts the costly steps of every kind, with no grace once the time is up."""
    monkeypatch.setattr(setting, "_GRACE", 0.0)
    taken = []
    for owner, name in (
        (greedy, "add_variable"),
        (lasso_path, "_support_at"),
        (Covariances, "neighbours"),
        (setting, "evaluate_set"),
    ):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real: taken.append(real) or real(*a))
    return taken


@pytest.mark.parametrize("method", ["exact", "forward", "omp", "oblivious", "lasso"])
@pytest.mark.parametrize("rule", ["bic", "adjr2", "cv"])
@pytest.mark.parametrize("grouped", [False, True])
def test_little_is_done_once_the_time_is_up(grouped, rule, method, steps_taken):
    X, y = make_correlated(300, 120, kind="independent", signals=60, snr=100)
    groups = np.arange(120) // 2 if grouped else None
    answer = ss.select(
        X, y, rule, method=method, groups=groups, time_limit=0, cv=2 if rule == "cv" else None
    )
    assert len(steps_taken) <= (50 if method == "lasso" else 24)
    assert 0 < answer.curve.sizes[-1] <= 4
    assert method == "exact" and rule != "cv" or "time ran out" in str(answer)


def test_the_grace_is_shared_and_ends():
    clock = setting.Clock(0.0)
    granted = [clock.share(3).affords(setting._GRACE / 10) for _ in range(15)]
    assert granted == [True] * 10 + [False] * 5 and clock.refusals == 5


def in_a_new_process(program, tmp_path, **env):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), **env}
    done = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_first_small_search_compiles_nothing(tmp_path):
    program = """
import submodspec as ss
from submodspec.support import kernels
kernels._MAX_UNCOMPILED_SECONDS = 60
X, y = ss.datasets.load_boston()
with_factor = X.astype({"rad": "category"}).iloc[:, 6:]
print(ss.select(X, y, 4).names, ss.select(with_factor, y, "bic").optimal)
"""
    done = in_a_new_process(program, tmp_path)
    assert done.stdout == "('rm', 'dis', 'ptratio', 'lstat') True\n"
    assert "compiling" not in done.stderr and not list(tmp_path.rglob("*.nbc"))


def test_everything_runs_with_the_compiler_turned_off(tmp_path):
    program = """
import numpy as np, submodspec as ss
X, y = ss.datasets.load_boston()
p = ss.Problem.from_data(X, y)
many = ss.Problem.from_data(np.eye(6), np.arange(18.0).reshape(6, 3) ** 2)
assert ss.select(p, k=4).optimal and ss.select(X, y, "bic", groups=[["rm", "age"]]).optimal
assert ss.submodularity_ratio(p, [], 2).exact and ss.sparse_eigenvalue(p.C, 3).exact
assert all(len(f(many, 2, 2).indices) == 2 for f in (ss.sds_ma, ss.sds_omp, ss.sds_replacement))
"""
    assert not in_a_new_process(program, tmp_path, NUMBA_DISABLE_JIT="1").stderr

"""The table of the paper's guarantees, and Ctrl-C in every search behind it."""

import pickle
import signal
import subprocess
import sys
import threading

import literal
import numpy as np
import pytest
from test_ratio import KINDS, data

import submodspec as ss
from submodspec.book.checks import decoyed_problem, near_copy_problem
from submodspec.book.examples import sum_of


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [1, 2, 3, 5])
def test_every_guarantee_holds(kind, k):
    X, y = data(kind, k)
    p = ss.Problem.from_data(X, y)
    table = ss.guarantees(p, k)
    assert len(table) == 9 and table.exact.all() and not table.attrs["interrupted"]
    assert (table.guaranteed >= 0).all() and (table.guaranteed <= table.achieved).all()
    fits = {"FR": ss.forward_regression(p, k), "OMP": ss.omp(p, k), "OBL": ss.oblivious(p, k)}
    best = literal.optimum(X, y, k)
    assert list(table.achieved) == pytest.approx([fits[a].r2 / best for a in table.algorithm])


@pytest.mark.parametrize("seed", range(4))
def test_every_guarantee_holds_where_greedy_does_badly(seed):
    for p in (decoyed_problem(seed), near_copy_problem(seed)):
        table = ss.guarantees(p, 3)
        assert table.achieved.min() < 1 - 1 / np.e
        assert (table.guaranteed <= table.achieved + 1e-12).all()


def test_results_are_pickled_under_their_public_modules():
    p = sum_of(3, -0.2)
    results = {
        "ratio": ss.submodularity_ratio(p, [], 2),
        "eigenvalues": ss.sparse_eigenvalue(p.C, 2),
    }
    for module, result in results.items():
        stored = pickle.dumps(result)
        assert f"submodspec.definitions.{module}".encode() in stored
        assert pickle.loads(stored) == result


def test_values_in_closed_form():
    smallest = {i: 1 - 0.05 * (i - 1) for i in range(1, 11)}
    product = np.prod([1 - 1 / (i * smallest[i]) for i in (3, 4, 5)])
    p = sum_of(12, -0.05)
    gamma = ss.submodularity_ratio(p, ss.forward_regression(p, 5).indices, 5).value
    low, twice = smallest[5], smallest[10]
    exponents = np.array([gamma, twice, low, gamma * twice, twice**2, low**2, twice])
    expected = (1 - np.exp(-exponents)) * [1, 1, product, 1, 1, product, 1]
    assert list(ss.guarantees(p, 5).guaranteed) == pytest.approx([*expected, *[low / 1.05] * 2])


def test_boston(load, reference):
    table = ss.guarantees(ss.Problem.from_data(*load("boston")), 4)
    rows, right = table.set_index(["algorithm", "inequality"]), reference["boston"]
    gamma, smallest = right["ratio_at_forward_set"]["as_defined"][3], right["sparse_lambda_min"]
    assert rows.guaranteed["FR", "first"] == pytest.approx(1 - np.exp(-gamma))
    assert rows.guaranteed["OMP", "sharper"] == pytest.approx(1 - np.exp(-smallest[7]))
    assert rows.guaranteed["OBL", "second"] == pytest.approx(
        smallest[3] / right["sparse_lambda_max"][3]
    )


def test_constant_columns_change_nothing():
    X, y = data("plain", 0, n=5)
    for k in (2, 6):
        plain = ss.guarantees(ss.Problem.from_data(X, y), k)
        padded = ss.guarantees(ss.Problem.from_data(np.c_[np.ones(len(X)), X], y), k)
        assert list(padded.guaranteed) == pytest.approx(list(plain.guaranteed))


def test_nothing_to_choose_or_to_explain():
    X, y = data("plain", 0, n=5)
    unrelated = ss.Problem.from_covariance(np.eye(3), np.zeros(3))
    flat = ss.Problem.from_data(np.ones_like(X), y)
    for p, k in ((ss.Problem.from_data(X, y), 0), (unrelated, 2), (flat, 2)):
        table = ss.guarantees(p, k)
        assert (table.achieved == 1).all() and table.guaranteed.between(0, 1).all()


def test_cut_short_gives_lower_bounds():
    p = ss.Problem.from_data(*ss.datasets.make_synthetic(seed=0))
    whole, cut = ss.guarantees(p, 8), ss.guarantees(p, 8, time_limit=0)
    assert not cut.exact.any() and cut.guaranteed[0] > 0
    assert (cut.guaranteed <= whole.guaranteed).all()
    assert (cut.achieved <= whole.achieved + 1e-12).all()


def test_refusals():
    X, y = data("plain", 0, n=5)
    with pytest.raises(ValueError, match="single columns"):
        ss.guarantees(ss.Problem.from_data(X, y, groups=[0, 0, 1, 2, 3]), 2)
    with pytest.raises(TypeError, match="must be a Problem"):
        ss.guarantees(X, 2)
    with pytest.raises(ValueError, match="cases.*time_limit"):
        ss.guarantees(ss.Problem.from_covariance(np.eye(100), np.full(100, 0.05)), 10)


ENDLESS = """
import math, signal, sys
import numpy as np
import submodspec as ss
from submodspec.support import progress as running
from submodspec.definitions.estimates import sparse_alignment

signal.signal(signal.SIGINT, signal.default_int_handler)
running._QUIET_SECONDS, sys.stderr.isatty = 0.1, lambda: True
X = np.random.default_rng(0).normal(size=(600, 201))
p, forever = ss.Problem.from_data(X[:, 1:], X[:, 0]), {"time_limit": math.inf}
for search in (
    lambda: ss.sparse_eigenvalue(p.C, 30, **forever),
    lambda: ss.sparse_condition_number(p.C, 30, **forever),
    lambda: ss.submodularity_ratio(p, range(30), 30, **forever),
    lambda: ss.submodularity_ratio(len, [], 30, ground_set=200, **forever),
    lambda: sparse_alignment(p.C, 30, 9, epsilon=0.01, **forever),
):
    result = search()
    print("RESULT", not result.exact and result.lower < result.upper, result.stop_reason)
table = ss.guarantees(p, 10, **forever)
print("RESULT", not table.exact.any() and table.attrs["interrupted"], "interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_progress_and_ctrl_c():
    """Each search gets one real signal, sent once its progress bar shows."""
    command = [sys.executable, "-u", "-c", ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
        watchdog = threading.Timer(240, child.kill)
        watchdog.start()

        def read_until(ending):
            seen = b""
            while not seen.endswith(ending):
                byte = child.stdout.read(1)
                assert byte, seen.decode(errors="replace")[-2000:]
                seen += byte

        try:
            for _ in range(6):
                read_until(b"%|")
                child.send_signal(signal.SIGINT)
                read_until(b"RESULT ")
                assert child.stdout.readline().strip() == b"True interrupted"
            assert child.wait() == 0
        finally:
            watchdog.cancel()
            child.kill()

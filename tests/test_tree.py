"""The counting kernel lists exactly the sets that reach their target, and bounds what it leaves."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

import submodspec as ss
from submodspec.core.tolerances import gram_margin
from submodspec.datasets.synthetic import make_correlated
from submodspec.search.least_squares.counting_kernel import (
    NO_SETS,
    SCREENED_LEVELS,
    Columns,
    CountingQuery,
    Node,
    explore,
)
from submodspec.search.least_squares.relaxation import cold_start, split

GO_ON = np.zeros(1, np.int64)


def columns_of(X, y, owner):
    joint = np.corrcoef(np.c_[X, y].T)
    return Columns(C=joint[:-1, :-1].copy(), b=joint[:-1, -1].copy(), owner=np.array(owner))


def query_for(k, target):
    return CountingQuery(k=k, target=target, banned=NO_SETS, circuits=NO_SETS)


def r2_of(columns, at):
    return columns.b[at] @ np.linalg.solve(columns.C[np.ix_(at, at)], columns.b[at])


def every_set(columns, k):
    """R² of every set of at most k variables."""
    found = {}
    for size in range(1, k + 1):
        for S in combinations(range(columns.owner[-1] + 1), size):
            found[S] = r2_of(columns, np.flatnonzero(np.isin(columns.owner, S)))
    return found


@pytest.mark.parametrize("kind", ["inverted", "relaxed"])
@pytest.mark.parametrize("seed", range(12))
def test_a_walk_lists_the_sets_that_reach_their_target(kind, seed):
    owner = [0, 1, 1, 2, 3, 4, 4, 4, 5, 6, 7, 8, 9, 10] if seed % 3 == 0 else range(12)
    shape = {"kind": ("ar1", "equi")[seed % 2], "rho": (0.1, 0.6, 0.95, 0.3)[seed % 4]}
    columns = columns_of(*make_correlated(30, len(owner), snr=1 + seed, seed=seed, **shape), owner)
    k = 4 + seed % 5
    sets = every_set(columns, k)
    ranked = sorted(sets.values())
    for count, budget in ((1, 10**9), (8, 0), (40, 3000), (100, 10**9)):
        target = (ranked[-count] + ranked[-count - 1]) / 2
        wanted = {S: r2 for S, r2 in sets.items() if r2 >= target}
        start = cold_start(columns.b, split(columns.C), k) if kind == "relaxed" else None
        nodes = [Node(chosen=(), candidates=columns.owner, bound=1.0, relaxation=start)]
        found = set()
        while nodes:
            node = nodes.pop()
            everything = {*node.chosen, *node.candidates}
            below = [r2 for S, r2 in wanted.items() if {*node.chosen} < {*S} <= everything]
            assert max(below, default=-np.inf) <= node.bound + 1e-12
            result = explore(columns, node, query_for(k, target), budget, GO_ON)
            found |= {tuple(sorted(hit.variables)) for hit in result.hits}
            nodes += result.open_nodes
        assert found == {*wanted}


@pytest.mark.parametrize("seed", range(6))
def test_a_larger_walk_misses_none_of_the_best_sets(seed):
    n = 18
    k = 6 + seed % 3
    X, y = make_correlated(24, n, kind=("ar1", "equi")[seed % 2], rho=0.7, snr=1, seed=seed)
    columns = columns_of(X, y, range(n))
    sets = np.array(list(combinations(range(n), k)))
    blocks = columns.C[sets[:, :, None], sets[:, None]]
    slopes = np.linalg.solve(blocks, columns.b[sets, None])[..., 0]
    r2 = np.vecdot(slopes, columns.b[sets])
    for count in (1, 5, 30, 300):
        target = np.sort(r2)[-count - 1 :][:2].mean()
        nodes = [Node(chosen=(), candidates=columns.owner, bound=1.0)]
        found = set()
        while nodes:
            result = explore(columns, nodes.pop(), query_for(k, target), 10**9, GO_ON)
            found |= {
                tuple(sorted(hit.variables)) for hit in result.hits if len(hit.variables) == k
            }
            nodes += result.open_nodes
        assert found == {*map(tuple, sets[r2 >= target].tolist())}


def exact_r2(columns, at):
    joint = np.block([[columns.C[np.ix_(at, at)], columns.b[at, None]], [columns.b[at], 0.0]])
    rows = np.vectorize(Fraction, otypes=[object])(joint)
    while len(rows) > 1:
        rows = rows[1:, 1:] - np.outer(rows[1:, 0], rows[0, 1:]) / rows[0, 0]
    return -rows[0, 0]


@pytest.mark.parametrize("spread", [1e-1, 1e-3, 1e-4, 1e-5])
def test_bounds_from_the_inverse_hold_in_exact_arithmetic(spread):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 4)) @ rng.normal(size=(4, 10)) + spread * rng.normal(size=(40, 10))
    columns = columns_of(X, X[:, 0] + rng.normal(size=40), range(10))
    margin = gram_margin(10, None)
    best = max(every_set(columns, 5).values())
    lowered = columns._replace(C=columns.C - margin * np.eye(10))
    query = query_for(5, best - 0.01)
    root = Node(chosen=(), candidates=columns.owner, bound=2.0)
    checked = 0
    for budget in range(0, 12_000, 400):
        for node in explore(lowered, root, query, budget, GO_ON).open_nodes:
            assert exact_r2(columns, [*node.chosen, *node.candidates]) <= node.bound + margin
            checked += node.bound < root.bound
    assert checked > 10


def test_an_inverted_node_is_bounded_by_the_fit_of_all_its_variables():
    columns = columns_of(*make_correlated(40, 28, snr=1), range(28))
    best = ss.best_subset(ss.Problem.from_covariance(columns.C, columns.b), 9).r2
    query = query_for(9, best)
    root = Node(chosen=(), candidates=columns.owner, bound=1.0)
    checked = set()
    for budget in range(0, 400_000, 4000):
        for node in explore(columns, root, query, budget, GO_ON).open_nodes:
            if query.k - len(node.chosen) > SCREENED_LEVELS:
                at = [*node.chosen, *node.candidates]
                assert node.bound == pytest.approx(r2_of(columns, at), abs=1e-9)
                checked.add(frozenset(at))
    assert len(checked) > 30

"""The appendix's bounds on the smallest sparse eigenvalue."""

from itertools import combinations

import numpy as np
import pytest
from test_eigenvalues import KINDS, extremes, matrix

from submodspec.definitions.estimates import (
    interlacing_bounds,
    sparse_alignment,
    sparse_eigenvalue_bounds,
)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_against_brute_force(kind, seed):
    C, k = matrix(kind, seed, n=8), 2 + seed
    truth = max(0, extremes(C, k)[0].min())
    lower, upper = interlacing_bounds(C, k)
    assert lower <= truth <= upper
    for j in (1, 2, 3):
        V = np.linalg.eigh(C)[1][:, :j]
        beta = min(1, max(np.linalg.norm(V[list(S)], 2) for S in combinations(range(8), k)))
        for epsilon in (None, 0.3, 0.99, 3, 1e9, np.inf):
            found = sparse_alignment(C, k, j, epsilon=epsilon)
            assert found.lower <= beta <= found.upper and found.exact == (epsilon is None)
            assert found.value >= (1 - (epsilon or 1e-10)) * beta
            assert np.linalg.norm(V[list(found.indices)], 2) >= found.value - 1e-12
            bounds = sparse_eigenvalue_bounds(C, k, j, epsilon=epsilon)
            assert lower - 1e-11 <= bounds.lower <= truth <= bounds.upper and not bounds.exact


def test_a_few_spread_out_weak_directions_beat_interlacing():
    C = (1 + 1 / 199) * np.eye(200) - 1 / 199
    truth = 1 - 19 / 199
    assert interlacing_bounds(C, 20)[0] == 0
    assert truth - 1e-3 < sparse_eigenvalue_bounds(C, 20, 1).lower <= truth


def test_a_grid_that_is_cut_short_or_hopeless():
    C = matrix("correlated", 0)
    with pytest.raises(ValueError, match="cases.*time_limit.*larger epsilon"):
        sparse_alignment(C, 3, 6, epsilon=1e-9)
    cut = sparse_alignment(C, 3, 6, epsilon=1e-9, time_limit=0)
    assert cut.stop_reason == "time limit"
    assert cut.lower <= sparse_alignment(C, 3, 6).value <= cut.upper
    bounds = sparse_eigenvalue_bounds(C, 3, 6, epsilon=1e-9, time_limit=0)
    assert bounds.stop_reason == "time limit"
    assert bounds.lower <= extremes(C, 3)[0].min() <= bounds.upper


def test_edges():
    C = matrix("plain", 0, n=4)
    smallest = np.linalg.eigvalsh(C)[0]
    assert interlacing_bounds(C, 0) == (1, 1) and sparse_eigenvalue_bounds(C, 0, 1).lower == 1
    assert interlacing_bounds(C, 9) == pytest.approx((smallest, smallest))
    assert sparse_eigenvalue_bounds(C, 9, 4, epsilon=None).lower == pytest.approx(smallest)
    for j, epsilon, message in [(0, 1, "j must be"), (5, 1, "only 4"), (1, 0, "above 0")]:
        with pytest.raises(ValueError, match=message):
            sparse_alignment(C, 2, j, epsilon=epsilon)

"""`select` against brute force, on small messy frames and by every route."""

import numpy as np
import pytest
from messy import brute_force, design, messy_frame
from routes import ROUTES

import submodspec as ss

SEEDS = range(150)
TURNS = [*ROUTES, *(route for route in ROUTES if route != "dask")]  # Dask is slow to start


def check_a_number_for_k(seed, route):
    X, y = messy_frame(seed)
    rng = np.random.default_rng([seed, 1])
    missing, k = str(rng.choice(["drop", "indicate"])), int(rng.integers(1, X.shape[1] + 1))
    fits, rows = brute_force(X, y, missing)
    total, least = fits[()].rss, min(fit.rss for S, fit in fits.items() if len(S) <= k)
    p = ROUTES[route](X, y, missing=missing)
    answer = ss.select(p, k=k, n_jobs=1)
    own = fits[tuple(sorted(answer.indices))].rss
    assert p.n_rows == rows and len(answer.indices) <= k
    assert answer.r2 == pytest.approx(1 - own / total, abs=1e-9)
    assert answer.optimal and own <= least + 1e-9 * total
    assert answer.upper_bound >= 1 - least / total - 1e-9
    used = design(X, y, missing)[2]
    errors = y[used].to_numpy() - answer.predict(X[used])
    assert errors @ errors == pytest.approx(own, abs=1e-9 * total)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_number_for_k(seed):
    check_a_number_for_k(seed, TURNS[seed % len(TURNS)])

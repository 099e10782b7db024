"""Forward Regression, OMP and Oblivious against their literal definitions and known answers."""

import json
import subprocess
import sys
import tracemalloc
from unittest.mock import patch

import literal
import numpy as np
import pytest

import submodspec as ss
from submodspec.algorithms.greedy import Forecast, GramColumns, with_shifted_columns

METHODS = {"forward": ss.forward_regression, "omp": ss.omp, "oblivious": ss.oblivious}
every_method = pytest.mark.parametrize("method", METHODS)


def instance(seed, rows=40, columns=9):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns)) + rng.normal(size=(rows, 1))
    return X, X @ rng.normal(size=columns) + rng.normal(size=rows)


def run(method, X, y, k, **options):
    return METHODS[method](ss.Problem.from_data(X, y), k, **options)


def literal_order(method, X, y, k, groups=None, include=(), exclude=()):
    groups = groups or [[j] for j in range(X.shape[1])]
    chosen = list(include)
    while len(chosen) < k:
        used = [j for i in chosen for j in groups[i]]
        A = np.column_stack([np.ones(len(y)), X[:, used]])
        residual = y - A @ np.linalg.lstsq(A, y, rcond=None)[0]
        rank, scores = np.linalg.matrix_rank(A), {}
        for i, cols in enumerate(groups):
            if i in exclude or np.linalg.matrix_rank(np.column_stack([A, X[:, cols]])) == rank:
                continue
            if method == "forward":
                scores[i] = literal.r2(X, y, used + cols)
            else:
                scores[i] = literal.r2(X, residual if method == "omp" else y, cols)
        if not scores or residual @ residual < 1e-20:
            break
        chosen.append(min(i for i in scores if scores[i] > max(scores.values()) - 1e-12))
    return tuple(chosen)


@pytest.mark.parametrize(
    "name", ["boston", "world_bank", "diabetes64", "ozone44", "communities_crime", "hitters"]
)
def test_reference_answers(name, load, reference):
    p, known = ss.Problem.from_data(*load(name)), reference[name]
    assert (p.n_rows, p.n) == (known["rows"], known["variables"])
    for method, function in METHODS.items():
        s = function(p, 8)
        assert s.r2_path == pytest.approx(known["r2"][method], abs=1e-8)
        assert [function(p, k).r2 for k in range(1, 9)] == pytest.approx(s.r2_path, abs=1e-12)
        if method != "oblivious":
            assert list(s.names) == known[f"{method}_order"]


@every_method
@pytest.mark.parametrize("kind", ["plain", "singular", "wide", "batched"])
def test_literal_definition(method, kind):
    shape = {"wide": (7, 12), "batched": (30, 150)}.get(kind, (40, 9))
    for seed in range(2 if kind == "batched" else 15):
        X, y = instance(seed, *shape)
        if kind == "singular":
            X[:, 1], X[:, 4], X[:, 6] = -3.7 * X[:, 7], X[:, 2] + X[:, 3], 0.1
        s = run(method, X, y, 9)
        assert s.indices == literal_order(method, X, y, 9)
        path = [literal.r2(X, y, s.indices[: i + 1]) for i in range(len(s.indices))]
        assert s.r2_path == pytest.approx(path, abs=1e-11)
        assert literal.r2(s.predict(X)[:, None], y, [0]) == pytest.approx(s.r2, abs=1e-11)


@every_method
@pytest.mark.parametrize("noise", [1.0, 1e-5])
def test_groups_and_constraints(method, noise):
    groups = [[0, 5], [1], [2, 3, 9], [4], [6, 7], [8], [10, 11]]
    for seed in range(8):
        X, y = instance(seed, 40, 12)
        X[:, 9] = X[:, 2] - X[:, 3]
        X[:, 8] = X[:, 1] + noise * X[:, 8]  # at 1e-5 the rows take over from C
        p = ss.Problem.from_data(X, y, groups=groups)
        for options in ({}, {"include": [5, 1], "exclude": [2]}):
            s = METHODS[method](p, 5, **options)
            assert s.indices == literal_order(method, X, y, 5, groups, **options)
            assert s.r2 == pytest.approx(literal.r2(X, y, p.columns_of(s.indices)), abs=1e-9)


@every_method
@pytest.mark.parametrize("shape", [(60, 10), (400, 300), (9000, 10)])
def test_invariances(method, shape):
    X, y = instance(1, *shape)
    X, y = np.round(X * 1024) / 1024, np.round(y * 1024) / 1024  # so that adding 1e8 is exact
    base = run(method, X, y, 6)
    scales = 10.0 ** np.resize([12, -12, 0], shape[1])
    variants = [
        (X * scales, y),
        (X, y * 1e12),
        (X * 1e-12, y * 1e-12),
        (X + 1e8 * (np.arange(shape[1]) % 2), y + 1e8),
        (X.astype(np.float32), y.astype(np.float32)),
        (np.asfortranarray(X), y),
        (np.repeat(X, 2, axis=1)[:, ::2], y),
        ((X * 1024).astype(int), y),
    ]
    for A, target in variants:
        before = A.copy(), target.copy()
        s = run(method, A, target, 6)
        assert s.indices == base.indices
        assert s.r2_path == pytest.approx(base.r2_path, abs=1e-13)
        assert np.array_equal(A, before[0]) and np.array_equal(target, before[1])
    order = np.random.default_rng(0).permutation(shape[1])
    assert tuple(order[list(run(method, X[:, order], y, 6).indices)]) == base.indices
    joint = np.cov(X * scales, y, rowvar=False)
    p = ss.Problem.from_covariance(joint[:-1, :-1], joint[:-1, -1], target_variance=joint[-1, -1])
    s = METHODS[method](p, 6)
    assert s.indices == base.indices and s.r2 == pytest.approx(base.r2, abs=1e-12)
    assert s.coef * scales == pytest.approx(base.coef, rel=1e-10)


@every_method
def test_ties_go_to_the_lowest_index(method):
    for seed in range(40):
        X, y = instance(seed, 30, 5)
        copies = np.hstack([X * 0.1, X, X * -7e11, X + 3.0])
        assert max(run(method, copies, y, 8).indices) == 4


@every_method
def test_the_rule_for_k(method):
    X, y = instance(2)
    X[:, 3] = 0.1
    empty = run(method, X, y, 0)
    assert (empty.indices, empty.r2, empty.stop_reason) == ((), 0.0, "k reached")
    assert empty.predict(X) == pytest.approx(np.full(40, y.mean()))
    everything = run(method, X, y, 10**12)
    assert sorted(everything.indices) == [0, 1, 2, 4, 5, 6, 7, 8]
    assert everything.stop_reason == "no variables left"
    assert np.all(np.diff(everything.r2_path) >= 0)
    assert run(method, X[:, :1], y, 3).indices == (0,)
    assert run(method, X[:, 3:4], y, 3).indices == ()
    assert run(method, X, y, np.int8(2)).indices == run(method, X, y, 2.0).indices
    copy = run(method, X, X[:, 5], 4)
    assert (copy.indices, copy.r2, copy.stop_reason) == ((5,), 1.0, "exact fit")
    assert METHODS[method](ss.Problem.from_chunks([(X, X[:, 5])]), 4).stop_reason == "exact fit"
    X[:, 3] = X[:, 0]
    assert run(method, X, y, 9).stop_reason.startswith("rank reached: 'x3' is")
    assert run(method, X[:2], y[:2], 5).r2 == 1.0


def test_a_column_constant_up_to_rounding_is_never_chosen():
    X, y = instance(3)
    X[:, 0] = np.where(y > 0, 0.1 + 0.2, 0.3)
    assert 0 not in run("forward", X, y, 9).indices


def test_an_exact_fit_is_seen_through_large_offsets():
    X, _ = instance(4)
    s = run("forward", X + 1e8, X[:, 2] - X[:, 6] + 1e6, 9)
    assert s.stop_reason == "exact fit" and {2, 6} <= set(s.indices)


def test_included_variables_stay_even_if_they_add_nothing():
    X, y = instance(5)
    X[:, 1], X[:, 2] = X[:, 0], 1.0
    s = run("forward", X, y, 4, include=[1, 2, 0])
    assert s.indices[:3] == (1, 2, 0) and len(s.indices) == 4
    assert s.r2_path == pytest.approx([literal.r2(X, y, s.indices[:i]) for i in (1, 2, 3, 4)])
    assert "'x1', 'x2'" in s.notes[0]


@every_method
@pytest.mark.parametrize("name", ["gasoline_nir", "eyedata"])
def test_wide_real_data_ends_at_its_rank(method, name, load):
    X, y = load(name)
    for p in (ss.Problem.from_data(X, y), ss.Problem.from_chunks([(X, y)])):
        s = METHODS[method](p, 500)
        assert len(s.indices) < len(y) and s.r2 == pytest.approx(1, abs=1e-6)
        assert s.r2_path[9] == pytest.approx(literal.r2(X, y, s.indices[:10]), abs=1e-9)


def nist(data_dir, name):
    certified = json.loads((data_dir / "nist" / "certified.json").read_text())[name]
    first, last = certified["data_lines"]
    lines = (data_dir / "nist" / f"{name}.dat").read_text().splitlines()[first - 1 : last]
    table, truth = np.loadtxt(lines), np.array([float(v) for v in certified["coef"].values()])
    X = table[:, 1:]
    if X.shape[1] == 1 and len(truth) > 1:
        X = X ** np.arange(1, len(truth))
    return X, table[:, 0], truth, certified["r_squared"]


DIGITS = {"Longley": 11, "Pontius": 11, "Norris": 11, "Wampler5": 5}


@every_method
@pytest.mark.parametrize("name", [*DIGITS, "Wampler1", "Wampler2", "Wampler3", "Wampler4"])
def test_nist_digits(method, name, data_dir):
    X, y, truth, r2 = nist(data_dir, name)
    s = run(method, X, y, X.shape[1])
    assert [s.intercept, *s.coef] == pytest.approx(truth, rel=10.0 ** -DIGITS.get(name, 7), abs=0)
    assert s.r2 == pytest.approx(float(r2), abs=1e-12)


@pytest.mark.parametrize("name", ["NoInt1", "NoInt2"])
def test_nist_without_intercept(name, data_dir):
    X, y, truth, r2 = nist(data_dir, name)
    s = ss.forward_regression(ss.Problem.from_data(X, y, fit_intercept=False), 1)
    assert [*s.coef, s.r2, s.intercept] == pytest.approx([*truth, float(r2), 0], rel=1e-13)


@every_method
def test_filip_stops_and_names_the_dependent_columns(method, data_dir):
    X, y, *_ = nist(data_dir, "Filip")
    s = run(method, X, y, 10)
    assert s.stop_reason.startswith("rank reached")
    assert all(f"'x{j}'" in s.stop_reason for j in set(range(10)) - set(s.indices))
    assert s.r2 == pytest.approx(literal.r2(X, y, s.indices), abs=1e-8)
    assert ss.Problem.from_data(X, y).coefficients(range(10)).dependent


@every_method
def test_bad_arguments(method):
    X, y = instance(0)
    for k, error in [(-1, ValueError), (2.5, ValueError), ("3", TypeError), (True, TypeError)]:
        with pytest.raises(error, match="k must be a whole number"):
            run(method, X, y, k)
    for options, message in [
        ({"include": [0, 1, 2]}, "count toward k"),
        ({"include": [0], "exclude": "x0"}, "both include and exclude"),
        ({"exclude": [9]}, "exclude: position 9 is outside 0 to 8"),
        ({"include": "X3"}, "Did you mean 'x3'"),
    ]:
        with pytest.raises(ValueError, match=message):
            run(method, X, y, 2, **options)
    with pytest.raises(TypeError, match="must be a Problem"):
        METHODS[method](X, 2)
    with pytest.raises(ValueError, match="1-D y"):
        run(method, X, X[:, :2], 2)


@pytest.mark.parametrize("shape", [(600, 4000), (30_000, 100)])
@pytest.mark.parametrize("offset", [0.0, 1e8])
def test_extra_memory_is_under_half_of_x(shape, offset):
    X, y = instance(0, *shape)
    X += offset
    tracemalloc.start()
    run("forward", X, y, 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


def test_no_heavy_package_is_imported():
    script = (
        "import sys, submodspec as ss;"
        "print(ss.omp(ss.Problem.from_data([[1, 2], [2, 1], [4, 4], [0, 1]], [1, 2, 3, 5]), 2));"
        "heavy = {'scipy', 'matplotlib', 'sklearn', 'polars', 'dask', 'numba'};"
        "sys.exit(str(heavy & set(sys.modules)) if heavy & set(sys.modules) else 0)"
    )
    subprocess.run([sys.executable, "-X", "utf8", "-c", script], check=True, capture_output=True)


@pytest.mark.parametrize("closeness", [1.0, 0.2, 1e-4])
def test_tall_fits_match_least_squares_on_the_rows(closeness):
    X, y = instance(0, 20_000, 30)
    X[:, 1] = X[:, 0] + closeness * X[:, 1]  # at 1e-4 a fit from C would have only 7 digits
    s = run("forward", X, y, 30)
    slopes = np.linalg.lstsq(X - X.mean(axis=0), y - y.mean(), rcond=None)[0]
    assert s.coef == pytest.approx(slopes, rel=1e-10)


@every_method
@pytest.mark.parametrize("kind", ["plain", "copies", "near tie", "near copy", "exact fit"])
def test_unshifted_columns_never_change_a_choice(method, kind, monkeypatch):
    X, y = instance(0, 120, 400)
    if kind == "copies":
        X[:, 200:] = 3 * X[:, :200]
    elif kind == "near tie":  # column 399 all but ties with the second choice, and is unlike it
        first, second = run(method, X, y, 2).indices
        Q = np.linalg.qr(np.column_stack([np.ones(120), X[:, first], y]))[0]
        X[:, 399] = 2 * Q @ (Q.T @ X[:, second]) - X[:, second] + 1e-12 * y
    elif kind == "near copy":
        X[:, 200:] = X[:, :200] + 1e-6 * X[:, 200:]
    elif kind == "exact fit":
        y = 9 * X[:, 7] + X[:, 300]
    weights = np.arange(120) % 3 + 1.0 if kind == "plain" else None
    p = ss.Problem.from_data(X + 1000, y, sample_weight=weights)
    unshifted = GramColumns(p, 12, unshifted=True)
    assert (
        0
        < np.abs(unshifted.get(5, Forecast(np.abs(p.b))) - p.gram([5])[0]).max()
        < unshifted.entry_error
    )
    with patch(
        "submodspec.algorithms.greedy.with_shifted_columns", wraps=with_shifted_columns
    ) as again:
        s = METHODS[method](p, 12)
    assert again.call_count == (kind != "plain") or (method, kind) == ("oblivious", "exact fit")
    monkeypatch.setattr(GramColumns, "MAX_ENTRY_ERROR", 0.0)
    careful = METHODS[method](p, 12)
    assert (s.indices, s.stop_reason, s.r2) == (careful.indices, careful.stop_reason, careful.r2)

"""Fits, residuals and the greedy methods with wide factors, against dense least squares."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.linalg import lstsq

import submodspec as ss
from submodspec.core.fit import FactorFit, fit
from submodspec.core.partial import partial_out
from submodspec.definitions.problem import moments_of
from submodspec.results.selection import make_selection

METHODS = {"forward": ss.forward_regression, "omp": ss.omp, "oblivious": ss.oblivious}
KINDS = [
    "crossed",
    "nested",
    "coinciding",
    "in a group",
    "empty levels",
    "dominant",
    "slopes",
    "faint",
]
ROUTES = ["sparse", "dense", "chunks"]


class Case:
    """Three numbers, two wide factors and a narrow one, with literal least squares on them."""

    def __init__(self, kind, route, seed=0, rows=420, levels=(90, 70), noise=1.0):
        rng = np.random.default_rng([KINDS.index(kind), ROUTES.index(route), seed])
        self.intercept, weighted = seed % 3 != 2, (seed + KINDS.index(kind)) % 2
        a, b, c = (rng.permutation(rows) % n for n in (*levels, 4))
        numbers = rng.normal(size=(rows, 3)) + [0, 50, 0]
        if kind == "nested":
            b, c, numbers[:, 2] = a % levels[1], a % levels[1] % 4, np.sin(a)
        elif kind == "coinciding":
            b = rng.permutation(levels[0])[a]
        elif kind == "empty levels":
            a, b = np.where(a % 9, a, 1), np.where(b == 40, 41, b)
        elif kind == "dominant":
            a = np.where(np.arange(rows) < 100, np.arange(rows) % levels[0], 45)
        elif kind == "faint":
            numbers[:, 2] = np.sin(a) + 1e-4 * numbers[:, 2]
        A, B, C = (np.eye(codes.max() + 1)[codes][:, seed % 2 :] for codes in (a, b, c))
        if kind == "slopes":
            A = A * rng.normal(1, 1, size=(rows, 1))
        parts = [numbers[:, :1], A, numbers[:, 1:2], C, B, numbers[:, 2:]]
        if kind in ("in a group", "faint") and seed % 3 != 1:
            parts = [parts[0], np.hstack([parts[5], A]), *parts[2:5], rng.normal(size=(rows, 1))]
        self.X = X = np.hstack(parts)
        self.groups = np.split(np.arange(X.shape[1]), np.cumsum([p.shape[1] for p in parts])[:-1])
        self.y = X @ rng.normal(size=X.shape[1]) + noise * rng.normal(size=rows)
        self.w = w = rng.uniform(0.1, 3, rows) if weighted else np.ones(rows)
        options = {"groups": [g.tolist() for g in self.groups], "fit_intercept": self.intercept}
        if route == "chunks":
            chunks = [(X[i::3], self.y[i::3], w[i::3]) for i in range(3)]
            self.p = ss.Problem.from_chunks(chunks, **options)
        else:
            table = sparse.csr_array(X) if route == "sparse" else X
            self.p = ss.Problem.from_data(
                table, self.y, sample_weight=w if weighted else None, **options
            )
        both = np.column_stack([X, self.y])
        both = (both - self.intercept * np.average(both, axis=0, weights=w)) * np.sqrt(w)[:, None]
        both /= np.maximum(np.linalg.norm(both, axis=0), 1e-300)
        self.Z, self.z = both[:, :-1], both[:, -1]
        self.tolerance = 1e-11 if route != "chunks" else 1e-6 if kind == "faint" else 1e-10

    def columns(self, S):
        return np.concatenate([np.arange(0), *(self.groups[i] for i in S)])

    def residual(self, S, V):
        """What the variables S leave of V, and their rank."""
        if not len(S):
            return V, 0
        Z = self.Z[:, self.columns(S)]
        slopes, _, rank, _ = lstsq(Z, V, cond=1e-10, lapack_driver="gelsy")
        return V - Z @ slopes, rank

    def r2(self, S, V=None):
        V = self.z if V is None else V
        return V @ V - np.sum(self.residual(S, V)[0] ** 2)

    def greedy(self, method, include):
        chosen = list(include)
        while True:
            (left, rank), scores = self.residual(chosen, self.z), {}
            for i in sorted(set(range(6)) - set(chosen)):
                after, new_rank = self.residual([*chosen, i], self.z)
                if new_rank > rank and method == "forward":
                    scores[i] = 1 - after @ after / (left @ left)
                elif new_rank > rank:
                    V = left if method == "omp" else self.z
                    scores[i] = self.r2([i], V) / (V @ V)
            if not scores:
                return tuple(chosen)
            chosen.append(min(i for i in scores if scores[i] > max(scores.values()) - 1e-9))


def cases(step):
    """Every kind by every route, with weights, intercepts and reference levels taking turns."""
    pairs = [(kind, route) for kind in KINDS for route in ROUTES]
    triples = [(*pair, (i // 3 + i + step) % 6) for i, pair in enumerate(pairs)]
    return pytest.mark.parametrize(("kind", "route", "seed"), triples)


def check_fit(case, order):
    p = case.p
    s = make_selection(p, order, method="given", stop_reason="k reached")
    path = [case.r2(order[: i + 1]) for i in range(len(order))]
    assert s.r2_path == pytest.approx(path, abs=case.tolerance)
    assert p.r2(order) == pytest.approx(path[-1], abs=case.tolerance)
    fitted, (left, rank) = fit(moments_of(p), case.columns(order)), case.residual(order, case.z)
    assert isinstance(fitted, FactorFit) and fitted.rank == rank
    assert fitted.rss()[0] == pytest.approx(left @ left, abs=case.tolerance)
    found = p.coefficients(order)
    assert len(found.dependent) == len(fitted.cols) - rank
    errors = (case.y - case.X @ found.coef - found.intercept) * np.sqrt(case.w)
    assert errors / moments_of(p).y.scale == pytest.approx(left, abs=10 * case.tolerance)


@cases(0)
def test_fits_in_any_order(kind, route, seed):
    check_fit(Case(kind, route, seed), np.random.default_rng(seed).permutation(6).tolist())


@pytest.mark.parametrize(("kind", "seed"), [("crossed", 0), ("nested", 1), ("coinciding", 2)])
def test_a_second_factor_through_its_sparse_cross_products(kind, seed):
    check_fit(Case(kind, "sparse", seed, rows=700, levels=(280, 260)), [4, 2, 1])


@cases(1)
def test_greedy_methods(kind, route, seed, monkeypatch):
    monkeypatch.setattr("submodspec.algorithms.greedy.WIDE_IF_DENSE", 64 if seed % 4 else 256)
    case, method = (
        Case(kind, route, seed),
        list(METHODS)[(KINDS.index(kind) + ROUTES.index(route)) % 3],
    )
    include = [[], [3], [4, 0]][seed % 3]
    assert METHODS[method](case.p, 6, include=include).indices == case.greedy(method, include)


@pytest.mark.parametrize("method", ["forward", "omp"])
def test_greedy_near_an_exact_fit(method):
    case = Case("crossed", "sparse")
    effects = np.cos(np.arange(case.X.shape[1]))
    parts = [case.X[:, cols] @ effects[cols] for cols in case.groups]
    y = parts[1] + 1e-5 * parts[5] + 1e-9 * parts[4]
    p = ss.Problem.from_data(sparse.csc_array(case.X), y, groups=[g.tolist() for g in case.groups])
    s = METHODS[method](p, 6)
    assert (s.indices, s.stop_reason, s.r2) == ((1, 5, 4), "exact fit", 1.0)


@cases(2)
def test_partial_out_keeps_within_its_bound(kind, route, seed):
    case = Case(kind, route, seed)
    for wide in ([], [1], [4, 1], [3, 2]):
        cols = case.columns([i for i in (5, 3, 0, 2) if i not in wide])
        given = partial_out(moments_of(case.p), [case.groups[i] for i in wide], cols, len(case.y))
        left, rank = case.residual(wide, np.column_stack([case.Z[:, cols], case.z]))
        both = np.hstack([given.R, given.u])
        covariances = both.T @ both + np.diag([0] * len(cols) + [given.rss])
        assert given.rank == rank and not np.tril(given.R, -1).any()
        assert np.linalg.norm(covariances - left.T @ left, 2) <= min(
            given.error, 10 * case.tolerance
        )
        assert abs(given.r2 - 1 + left[:, -1] @ left[:, -1]) <= given.error
        assert given.error < (1e-7 if route == "chunks" else 1e-8) or kind == "faint"
        assert route == "chunks" or not len(given.unresolved)


@pytest.mark.parametrize("route", ["sparse", "dense"])
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("size", [2.0**-10, 2.0**-30, 2.0**-44])
def test_rss_keeps_its_relative_accuracy(route, wide, size):
    rng = np.random.default_rng(0)
    X = np.hstack([rng.integers(-4, 5, (400, 3)), np.eye(80)[np.arange(400) % 80]])
    X = np.vstack([X, X])[
        :, : 83 if wide else 3
    ]  # so that +1 above and -1 below is orthogonal to X
    y = X @ rng.integers(1, 3, X.shape[1]) + size * np.repeat([1, -1], 400)
    moments = moments_of(ss.Problem.from_data(sparse.csc_array(X) if route == "sparse" else X, y))
    share = pytest.approx(size**2 / y.var(), rel=max(1e-10, 2e-15 / size), abs=0)
    assert fit(moments, range(X.shape[1])).rss()[0] == share
    assert partial_out(moments, [np.arange(3, X.shape[1])], np.arange(3)).rss == share


def test_given_many_targets_prefixes_and_pickles():
    case = Case("nested", "sparse")
    rest = case.p.given([1, 0])
    assert rest.r2([2]) == pytest.approx(1 - (1 - case.r2([0, 1, 2])) / (1 - case.r2([0, 1])))
    assert rest.constant_columns[case.columns([3, 4, 5])].all()
    fitted = fit(moments_of(case.p), case.columns([0, 4, 2]))
    assert fitted.prefix(len(fitted.cols) - 1).r2()[0] == pytest.approx(case.r2([0, 4]))
    Y = np.column_stack([case.y, np.ones(len(case.y)), case.X[:, 5]])
    many = ss.Problem.from_data(sparse.csc_array(case.X), Y, sample_weight=case.w)
    assert many.r2(case.columns([0, 1])) == pytest.approx([case.r2([0, 1]), 0, 1])
    copy = pickle.loads(pickle.dumps(case.p))
    assert "memo" not in vars(moments_of(copy)) and copy.r2([1, 4]) == case.p.r2([1, 4])


def test_rows_that_were_overwritten_are_noticed():
    case = Case("crossed", "dense", rows=800)
    case.p.r2([0, 1])
    case.X *= 2
    with pytest.raises(ValueError, match="X was changed"):
        case.p.r2([0, 1])


def test_nine_thousand_levels_take_little_memory():
    rng = np.random.default_rng(0)
    codes, x = rng.permutation(60_000) % 9000, rng.normal(size=(60_000, 2))
    X = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "zip": pd.Categorical(codes)})
    y = pd.Series(x[:, 0] + rng.normal(size=9000)[codes] + rng.normal(size=60_000))
    tracemalloc.start()
    s = ss.forward_regression(ss.Problem.from_data(X, y), 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    a, z = (v - v.groupby(codes).transform("mean") for v in (X.a, y))
    assert s.names == ("zip", "a") and peak < 1e8
    assert s.coef[0] == pytest.approx(a @ z / (a @ a), rel=1e-12)
    assert 1 - s.r2 == pytest.approx(np.var(z - s.coef[0] * a) / np.var(y), rel=1e-12)

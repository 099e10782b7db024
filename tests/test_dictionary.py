"""Dictionary selection against its literal definitions, which work on rows and not on C."""

import _thread
import json
import pickle
from functools import cache
from importlib import import_module
from itertools import combinations
from threading import Lock

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import orthogonal_mp

import submodspec as ss
from submodspec.book.signals import photographs, sample_patches
from submodspec.dictionary import atoms as families
from submodspec.dictionary.best import best_dictionary
from submodspec.dictionary.guarantees import dictionary_guarantees
from submodspec.dictionary.objectives import exact_objective, modular_objective, omp_objective
from submodspec.dictionary.result import fixed_dictionary

GREEDY = [ss.sds_ma, ss.sds_omp, ss.sds_replacement]
METHODS = [*GREEDY, best_dictionary]
RULES = ["omp", "forward", "exact"]
CLOSE = 1e-10


def first(scores):
    return int(np.argmax(np.asarray(scores) >= max(scores) - CLOSE))


class Literal:
    """The definitions, by least squares on the rows."""

    def __init__(self, X, Y, centre, k):
        def unit(A):
            live = np.ptp(A, axis=0) > 0 if centre else A.any(axis=0)
            A = (A - centre * A.mean(axis=0)) * live
            return A / np.where(live, np.linalg.norm(A, axis=0), 1), np.flatnonzero(live)

        (self.X, self.atoms), (Y, live), self.k = unit(X), unit(Y), k
        self.Y, self.targets = Y[:, live], range(len(live))
        self.residuals = cache(self.residuals)

    def residuals(self, S):
        A = self.X[:, sorted(S)]
        left = self.Y - A @ np.linalg.lstsq(A, self.Y, rcond=1e-9)[0]
        return np.abs(self.X.T @ left), 1 - (left**2).sum(axis=0)

    def r2(self, S):
        return self.residuals(frozenset(S))[1]

    def exact(self, D):
        return np.max([self.r2(S) for S in combinations(D, min(self.k, len(D)))], axis=0).sum()

    def modular(self, D):
        return np.sort([self.r2([i]) for i in D], axis=0)[-self.k :].sum()

    def omp(self, D):
        D, total = sorted(D), 0.0
        for j in self.targets:
            S = frozenset()
            for _ in range(self.k):
                S |= {D[first(self.residuals(S)[0][D, j])]}
            total += self.r2(S)[j]
        return total

    def rest(self, D):
        return [i for i in self.atoms if np.all(np.abs(self.X[:, i] @ self.X[:, D]) < 1 - CLOSE)]

    def greedy(self, objective, d, stop_at=np.inf):
        D, path = [], []
        while (rest := self.rest(D)) and len(D) < d and max(path, default=0) < stop_at - CLOSE:
            totals = [objective([*D, atom]) for atom in rest]
            D.append(rest[first(totals)])
            path.append(max(totals))
        return tuple(D), path

    def replacement(self, d):
        def offer(j, S, x):
            options = [S, S | {x}] if len(S) < self.k else [S, *(S - {i} | {x} for i in sorted(S))]
            return options[first([self.r2(option)[j] for option in options])]

        D, path, supports = [], [], [frozenset() for _ in self.targets]
        while (rest := self.rest(D)) and len(D) < d:
            offers = [[offer(j, S, x) for j, S in enumerate(supports)] for x in rest]
            totals = [sum(self.r2(S)[j] for j, S in enumerate(after)) for after in offers]
            if offers[first(totals)] == supports:
                break
            D, path = [*D, rest[first(totals)]], [*path, max(totals)]
            supports = offers[first(totals)]
        return tuple(D), path


def awkward(seed):
    """A problem, its literal twin and a d. Two in three are full of ties that rounding blurs."""
    rng = np.random.default_rng(seed)
    m, n, s = rng.integers(3, 8), rng.integers(4, 11), rng.integers(2, 7)
    if seed % 3:
        X, Y = rng.integers(-1, 2, (m, n)) * 1.0, rng.integers(-2, 3, (m, s)) * 1.0
    else:
        X, Y = rng.normal(size=(m, n)) + rng.normal(size=(m, 1)), rng.normal(size=(m, s))
    Y[:2, 0] = 1, 2
    X = rng.permutation(np.column_stack([X, -X[:, 0], X[:, 1] + X[:, 2], np.zeros(m)]), axis=1)
    X, Y = X * 10 ** rng.uniform(-3, 3, n + 3), np.column_stack([Y, np.zeros(m)]) * 0.1
    centre, k = bool(seed % 2), int(rng.integers(1, 5))
    p = ss.Problem.from_data(X, Y, fit_intercept=centre)
    return p, Literal(X, Y, centre, k), int(rng.integers(1, n + 6))


def gaussian(seed=0, m=12, n=20, s=30):
    rng = np.random.default_rng(seed)
    return rng.normal(1, 1, (m, n)) * rng.uniform(0.5, 5, n), rng.normal(3, 2, (m, s))


@pytest.mark.parametrize("method", GREEDY)
def test_same_atoms_as_the_definition(method):
    falls = 0
    for seed in range(150):
        p, literal, d = awkward(seed)
        if method is ss.sds_ma:
            D, path = literal.greedy(literal.modular, d)
        elif method is ss.sds_omp:
            D, path = literal.greedy(literal.omp, d, stop_at=len(literal.targets))
        else:
            D, path = literal.replacement(d)
        result = method(p, d, literal.k, evaluation="omp")
        assert result.indices == D, seed
        assert result.objective_path == pytest.approx(path, abs=1e-9), seed
        assert result.value == pytest.approx(literal.omp(D), abs=1e-9), seed
        falls += np.any(np.diff(path) < -1e-9)
    assert (falls > 0) == (method is ss.sds_omp)


def test_same_atoms_on_patches_of_photographs():
    X = families.patch_atoms(4, wavelets=["haar"]).to_numpy()[:, :44]
    Y = sample_patches([photographs()["camera"][:200]], 25, seed=0, size=4)
    p, literal = ss.Problem.from_data(X, Y), Literal(X, Y, True, 3)
    assert ss.sds_ma(p, 10, 3).indices == literal.greedy(literal.modular, 10)[0]
    assert ss.sds_omp(p, 10, 3).indices == literal.greedy(literal.omp, 10)[0]
    assert ss.sds_replacement(p, 10, 3).indices == literal.replacement(10)[0]


def test_objectives_and_the_best_dictionary():
    for seed in range(25):
        p, literal, d = awkward(seed)
        d, k = min(d, 4), literal.k
        D = np.random.default_rng(seed).permutation(p.n)[:d]
        assert exact_objective(p, D, k) == pytest.approx(literal.exact(D), abs=1e-9)
        assert modular_objective(p, D, k) == pytest.approx(literal.modular(D), abs=1e-9)
        assert omp_objective(p, D, k) == pytest.approx(literal.omp(D), abs=1e-9)
        best = best_dictionary(p, d, k)
        assert best.value == pytest.approx(max(map(literal.exact, combinations(range(p.n), d))))
        assert best.value == pytest.approx(literal.exact(best.indices))


def test_guarantees_hold_with_copies_zero_atoms_and_flat_targets():
    for seed in range(25):
        p, literal, d = awkward(seed)
        table = dictionary_guarantees(p, min(d, 4), literal.k)
        assert (table.guaranteed <= table.achieved).all() and table.achieved.max() <= 1 + 1e-9
    p = ss.Problem.from_data(np.eye(3)[:, [0, 1, 1, 2]], [[1], [2], [3]], fit_intercept=False)
    assert dictionary_guarantees(p, 2, 2).guaranteed["SDS_MA"].tolist() == pytest.approx(
        [1 - 1 / np.e] * 3
    )


@pytest.mark.parametrize("centre", [True, False])
def test_encode_agrees_with_scikit_learn(centre):
    X, Y = gaussian()
    result = ss.sds_omp(ss.Problem.from_data(X, Y, fit_intercept=centre), 9, 3)
    new, A = gaussian(1, s=1100)[1], X[:, result.indices]
    assert np.array_equal(result.atoms, A)
    A, Z = A - centre * A.mean(axis=0), new - centre * new.mean(axis=0)
    lengths = np.linalg.norm(A, axis=0)
    codes = orthogonal_mp(A / lengths, Z, n_nonzero_coefs=3) / lengths[:, None]
    assert np.allclose(result.encode(new), codes)
    assert np.allclose(result.reconstruct(new), new - Z + A @ codes)
    r2 = 1 - ((Z - A @ codes) ** 2).sum(axis=0) / (Z**2).sum(axis=0)
    assert result.score(new) == pytest.approx(r2.mean())


@pytest.mark.parametrize(
    ("rule", "single"), [("omp", "omp"), ("forward", "forward_regression"), ("exact", None)]
)
def test_each_rule_is_the_subset_method_of_that_name(rule, single):
    X, Y = gaussian(m=6, n=9)
    result = fixed_dictionary(ss.Problem.from_data(X, Y), range(9), 3, evaluation=rule)
    for y, codes in zip(Y.T, result.encode(Y, rule=rule).T, strict=True):
        p = ss.Problem.from_data(X, y)
        S = (
            getattr(ss, single)(p, 3).indices
            if single
            else max(combinations(range(9), 3), key=p.r2)
        )
        assert np.allclose(codes, p.coefficients(S).coef)
    assert result.evaluation == rule
    assert result.score(Y, rule=rule) == pytest.approx(result.mean_r2)


def test_encode_breaks_ties_by_index_and_not_by_order_chosen():
    p = ss.Problem.from_data(np.eye(3) * [0.3, 0.7, 1.1], [[1], [2], [3]], fit_intercept=False)
    result = fixed_dictionary(p, [2, 1, 0], 1)
    for rule in RULES:
        assert result.encode([0.1, 0.1, 0.1], rule=rule) == pytest.approx([0, 0, 1 / 3])


def test_encode_takes_any_array_and_leaves_it_alone():
    X, Y = gaussian()
    Y = np.round(10 * np.abs(Y))
    result, before = ss.sds_ma(ss.Problem.from_data(X, Y), 8, 3), Y.copy()
    codes = result.encode(Y)
    for same in (Y.astype(np.uint8), Y.astype("f4"), Y.tolist(), pd.DataFrame(Y), Y + 1e8):
        assert np.allclose(result.encode(same), codes)
    assert np.allclose(result.encode(Y * 1e-12) * 1e12, codes)
    assert np.allclose(result.encode(Y[:, 3]), codes[:, 3])
    assert result.reconstruct(Y[:, 3]).shape == (12,)
    assert result.encode(Y[:, :0]).shape == (8, 0)
    assert np.array_equal(Y, before)


@pytest.mark.parametrize("method", METHODS)
def test_flat_signals_are_counted_and_change_nothing(method):
    X, Y = gaussian(n=8)
    flat = np.tile([0.0, 0.1, 255.0, 1e8 / 3], (12, 1))
    plain, padded = (method(ss.Problem.from_data(X, y), 4, 2) for y in (Y, np.hstack([flat, Y])))
    assert (padded.indices, padded.n_targets, padded.n_flat) == (plain.indices, 30, 4)
    assert padded.value == pytest.approx(plain.value) and "4 of 34" in repr(padded)
    assert padded.score(np.hstack([Y, flat])) == pytest.approx(plain.score(Y))
    assert not padded.encode(flat).any() and np.array_equal(padded.reconstruct(flat), flat)
    nothing = method(ss.Problem.from_data(X, flat), 4, 2)
    assert (nothing.indices, nothing.mean_r2, nothing.score(flat)) == ((), 0, 0)
    assert method(ss.Problem.from_data(X, flat, fit_intercept=False), 4, 2).n_flat == 1


@pytest.mark.parametrize("method", METHODS)
def test_sizes_mean_at_most(method):
    X, Y = gaussian(n=5)
    p = ss.Problem.from_data(np.column_stack([np.ones(12), X, 1 - 2 * X[:, 0]]), Y)
    everything = method(p, 10**12, 10**12)
    assert sorted(everything.indices) == [1, 2, 3, 4, 5]
    assert everything.stop_reason == "no atoms left"
    assert everything.value == pytest.approx(p.r2(range(7)).sum())
    assert method(p, 2, 9).indices == method(p, 2, 2).indices
    no_atoms = ss.Problem.from_data(np.zeros((12, 2)), Y)
    for empty in (method(p, 0, 2), method(p, 2, 0), method(no_atoms, 2, 2)):
        assert (empty.indices, empty.value, empty.objective_path) == ((), 0, ())
        for rule in RULES:
            assert empty.encode(Y, rule=rule).shape == (0, 30)
        assert np.allclose(empty.reconstruct(Y), Y.mean(axis=0))


@pytest.mark.parametrize("method", [ss.sds_omp, ss.sds_replacement])
def test_an_exact_fit_ends_the_run(method):
    X, _ = gaussian()
    result = method(ss.Problem.from_data(X, X[:, [7, 7, 3]] * [1, -2, 5] + 1), 9, 1)
    assert (result.indices, result.stop_reason) == ((7, 3), "exact fit")


@pytest.mark.parametrize("method", GREEDY)
def test_every_route_to_a_problem_gives_the_same_atoms(method):
    X, Y = gaussian()
    p = ss.Problem.from_data(X, Y)
    expected, thin = method(p, 7, 3), ss.Problem.from_data(sparse.csr_array(X), Y)
    rescaled = ss.Problem.from_data(X * np.logspace(-12, 12, 20), Y * np.logspace(-9, 9, 30))
    chunks = ss.Problem.from_chunks([(X[:5], Y[:5]), (X[5:], Y[5:])])
    for other in (ss.Problem.from_covariance(p.C, p.b), chunks, thin, rescaled):
        result = method(other, 7, 3)
        assert result.indices == expected.indices and result.value == pytest.approx(expected.value)
    assert np.allclose(method(thin, 7, 3).encode(Y), expected.encode(Y))
    with pytest.raises(ValueError, match="selected from covariances"):
        method(chunks, 7, 3).encode(Y)


def test_one_target_gives_the_subset_methods():
    X, Y = gaussian()
    p = ss.Problem.from_data(X, Y[:, 0])
    assert ss.sds_ma(p, 4, 4).indices == ss.oblivious(p, 4).indices
    for method in (ss.sds_omp, ss.sds_replacement):
        assert method(p, 4, 4).indices == ss.forward_regression(p, 4).indices


def test_weights_repeat_rows_and_holes_are_filled():
    X, Y = gaussian()
    weights = np.arange(12) % 3
    rows = np.repeat(np.arange(12), weights)
    weighted = ss.sds_omp(ss.Problem.from_data(X, Y, sample_weight=weights), 6, 2)
    repeated = ss.sds_omp(ss.Problem.from_data(X[rows], Y[rows]), 6, 2)
    holed = np.where(weights[:, None] > 0, Y, np.nan)
    assert weighted.indices == repeated.indices
    assert np.allclose(weighted.encode(holed), repeated.encode(Y[rows]))
    assert np.isfinite(weighted.reconstruct(holed)).all()
    dropped = ss.sds_omp(ss.Problem.from_data(X, holed, missing="drop"), 6, 2)
    assert dropped.score(holed, rule="exact") == pytest.approx(dropped.mean_r2)


@pytest.mark.parametrize("method", GREEDY)
def test_threads_and_batches_do_not_change_the_result(method):
    X, Y = gaussian()
    many = np.tile(Y, 80)
    one, three = (method(ss.Problem.from_data(X, many), 7, 3, n_jobs=n) for n in (1, 3))
    assert one.to_dict() == three.to_dict()
    assert np.array_equal(one.encode(many, n_jobs=1), one.encode(many, n_jobs=3))
    small = method(ss.Problem.from_data(X, Y), 7, 3)
    assert one.indices == small.indices
    assert one.objective_path == pytest.approx(80 * np.array(small.objective_path))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("method", GREEDY)
def test_ctrl_c_returns_the_atoms_so_far(method, n_jobs, monkeypatch):
    X, Y = gaussian()
    home = {"sds_ma": "growth", "sds_omp": "omp_trials", "sds_replacement": "exchanges"}
    p = ss.Problem.from_data(X, np.tile(Y, 80))
    module = import_module(f"submodspec.dictionary.{home[method.__name__]}")
    whole, call, calls, lock = method(p, 15, 3), module.run_kernel, [], Lock()

    def press_at_the_tenth_batch(*arguments, **options):
        with lock:
            calls.append(1)
            if len(calls) == 10:
                _thread.interrupt_main()
        call(*arguments, **options)

    monkeypatch.setattr(module, "run_kernel", press_at_the_tenth_batch)
    result = method(p, 15, 3, n_jobs=n_jobs)
    assert result.stop_reason == "interrupted" and len(calls) <= 12
    assert len(result.indices) >= 3 and result.indices == whole.indices[: len(result.indices)]
    assert result.value == pytest.approx(exact_objective(p, result.indices, 3))


def test_the_result_says_how_it_was_evaluated_and_travels():
    X, Y = gaussian(n=60)
    p = ss.Problem.from_data(X, Y, names=[f"<a{i}>" for i in range(60)])
    small, large = ss.sds_ma(p, 5, 2), ss.sds_ma(p, 50, 8)
    assert (small.evaluation, large.evaluation) == ("exact", "omp")
    assert small.value == exact_objective(p, small.names, 2)
    assert large.value == omp_objective(p, large.indices, 8)
    assert json.loads(json.dumps(small.to_dict()))["names"] == list(small.names)
    assert "<a" not in small._repr_html_() and "&lt;a" in small._repr_html_()
    assert np.array_equal(pickle.loads(pickle.dumps(small)).encode(Y), small.encode(Y))
    with pytest.raises(AttributeError):
        small.value = 0


def test_bad_input_is_named():
    X, Y = gaussian(n=60)
    p = ss.Problem.from_data(X, Y)
    result, grouped = ss.sds_ma(p, 50, 10), ss.Problem.from_data(X, Y, groups={"pair": [0, 1]})
    faults = {
        "p must be a Problem": lambda: ss.sds_omp(X, 2, 1),
        "'pair' is not": lambda: ss.sds_ma(grouped, 2, 1),
        "d must be a whole number": lambda: ss.sds_replacement(p, -1, 1),
        "k must be a whole number": lambda: best_dictionary(p, 2, 1.5),
        "n_jobs": lambda: ss.sds_ma(p, 2, 1, n_jobs=0),
        "evaluation must be": lambda: ss.sds_omp(p, 2, 1, evaluation="fast"),
        "every 10 of 50 atoms": lambda: ss.sds_omp(p, 50, 10, evaluation="exact"),
        "every 20 of 60 atoms": lambda: best_dictionary(p, 20, 3),
        "rule must be": lambda: result.encode(Y, rule="OMP"),
        'Use rule="omp"': lambda: result.score(Y, rule="exact"),
        "12 rows.*pass Y.T": lambda: result.encode(Y.T),
        "Y holds NaN": lambda: result.encode(np.where(Y > 7, np.nan, Y)),
        "infinite": lambda: result.reconstruct(np.where(Y > 7, np.inf, Y)),
        "Y must hold numbers": lambda: result.encode(["dark"] * 12),
        "size must be even": lambda: families.wavelet_atoms("haar", 5),
        "square patch": lambda: families.plot_atoms(X),
    }
    for message, fault in faults.items():
        with pytest.raises((ValueError, TypeError), match=message):
            fault()


@pytest.mark.parametrize("size", [4, 6, 8])
def test_bases_are_orthonormal(size):
    for basis in (families.dct_atoms(size), families.wavelet_atoms("db2", size)):
        assert np.allclose(basis.T @ basis, np.eye(size**2))


def test_the_constant_atom_of_every_basis_is_never_a_candidate():
    X = families.patch_atoms()
    p = ss.Problem.from_data(X, np.arange(64.0))
    constant = [f"{family} 0,0" for family in ("dct", "haar", "db2", "sym4", "coif1")]
    assert list(X.columns[p.constant_columns]) == constant

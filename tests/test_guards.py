"""Each safeguard of the search, on input where a claim would be false without it.

The guards overlap, so that a whole search survives the loss of any one. Each is therefore held to
its own promise, in exact arithmetic. Where the direction of a rounding decides, many cases are run.
"""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import submodspec as ss
from submodspec.core.tolerances import ULP
from submodspec.datasets.synthetic import make_correlated
from submodspec.definitions.problem import moments_of
from submodspec.search.branching_tree import Branch
from submodspec.search.evaluation import Precision
from submodspec.search.incumbents import Goal, Incumbents
from submodspec.search.least_squares import (
    counting_kernel,
    pricing_kernel,
    pricing_tree,
    relaxation,
)
from submodspec.search.least_squares.counting_kernel import (
    NO_SETS,
    Columns,
    CountingQuery,
    Node,
    RelaxationPrices,
    explore,
)
from submodspec.search.least_squares.many_columns import ManyColumns
from submodspec.search.least_squares.pricing_kernel import (
    PricingNode,
    PricingProblem,
    PricingQuery,
    walk_below,
)
from submodspec.search.least_squares.pricing_tree import PricingTree, inverse_of, inverse_with_nulls
from submodspec.search.least_squares.remainder import remainder_given
from submodspec.search.least_squares.rounding import triangle_of
from submodspec.search.least_squares.subproblems import Subproblem, whole_problem
from submodspec.search.proof import Proof
from submodspec.search.setting import Setting
from submodspec.search.statuses import NO_IMPLICATIONS
from submodspec.support.kernels import uncompiled

GO_ON = np.zeros(1, np.int64)
exact = np.vectorize(Fraction, otypes=[object])


def plain(kernel):
    """An inner kernel, which Python can call only uncompiled."""
    return uncompiled(kernel) if hasattr(kernel, "py_func") else kernel


def pivots(matrix):
    """Those of elimination in exact arithmetic, as far as the first that is not positive."""
    rows = exact(matrix)
    found = []
    while len(rows):
        found.append(rows[0, 0])
        if found[-1] <= 0:
            break
        rows = rows[1:, 1:] - np.outer(rows[1:, 0], rows[0, 1:]) / rows[0, 0]
    return found


def exact_r2(C, b, at):
    at = list(at)
    found = pivots(np.block([[C[np.ix_(at, at)], b[at, None]], [b[at], 0]]))
    assert len(found) == len(at) + 1
    return -found[-1]


def root_of(columns):
    return Node(chosen=(), candidates=columns.owner, bound=1.0)


# The relaxation


def test_a_split_is_accepted_only_if_it_is_semidefinite_in_exact_arithmetic():
    for seed in range(20):
        C = np.corrcoef(np.random.default_rng(seed).normal(size=(5, 12)))
        edge = np.linalg.eigvalsh(C)[0]
        assert relaxation._is_valid(C, np.full(5, 0.999 * edge))
        assert not relaxation._is_valid(C, np.append(np.full(4, edge / 2), 0.0))
        for d in [1.001 * edge, *(edge + ULP * np.arange(-2, 2, 0.25))]:
            if relaxation._is_valid(C, np.full(5, d)):
                assert min(pivots(exact(C) - np.diag(exact([d] * 5)))) > 0


def test_a_tuning_that_overshoots_is_not_used(monkeypatch):
    p = ss.Problem.from_data(*make_correlated(100, 16, kind="ar1", rho=0.3, snr=1, seed=0))
    columns = Columns(C=p.C.copy(), b=p.b.copy(), owner=np.arange(16))
    d = relaxation.split(p.C)
    tunings = []

    def overshoot(C, d, weights):
        tunings.append(d)
        return 1.5 * d

    monkeypatch.setattr(relaxation, "_tuned", overshoot)
    assert relaxation.split(p.C) is None
    root = root_of(columns)._replace(relaxation=relaxation.cold_start(columns.b, d, 6))
    kept = relaxation.relax(columns, root, 6, 0.0, d).node.relaxation.d
    assert len(tunings) == 2 and np.linalg.eigvalsh(p.C - np.diag(kept))[0] > 0


@pytest.mark.parametrize(
    "length, d, price",
    [(1e6, 1e-14, 0.0), (1e6, 0.1, 1e3), (0.0, 0.1, 1e3)],
    ids=["g drifts in t", "g drifts in the quadratic", "the sum rounds"],
)
def test_the_relaxations_bound_is_above_its_formula(length, d, price):
    """Column 1 is column 0, so a long β on their difference cancels in g, and leaves rounding."""
    for seed in range(40):
        rng = np.random.default_rng(seed)
        diagonal = np.full(4, d)
        Q = np.corrcoef(rng.normal(size=(3, 9)))[np.ix_([0, 0, 1, 2], [0, 0, 1, 2])] * (1 - d)
        M = Q + np.diag(diagonal)
        c = rng.uniform(-0.5, 0.5, 4)
        mu = price * rng.uniform(1, 2)
        beta = length * rng.uniform(1, 2) * np.array([1, -1, 0, 0]) + (length > 0) * c
        c[1] = c[0]

        g = np.empty(4)
        t = np.empty(4)
        prices = RelaxationPrices(per_variable=mu, per_column=0.0)
        drift = plain(counting_kernel.fill_gradient)(M, c, diagonal, beta, g)
        bound_at_beta = plain(counting_kernel.bound_at_beta)
        bound = bound_at_beta(c, diagonal, beta, np.arange(4), g, t, prices, 3, drift).gain

        pull = (exact(M) - np.diag(exact(diagonal))) @ exact(beta)
        terms = (exact(c) - pull) ** 2 / Fraction(d) - Fraction(mu)
        assert float(bound) >= exact(beta) @ pull + sum(terms[terms > 0]) + 3 * Fraction(mu)


# The inverse


def short_columns(seed, last_pivot, q=5):
    """Columns as the rows of a triangle, and a target, with so few bits that Cholesky is exact.

    No margin is then needed, and none hides the rounding of the inverse.
    """
    rng = np.random.default_rng(seed)
    L = np.tril(rng.integers(-(2**18), 2**18, (q, q)), -1) / 2**20 + np.eye(q) / 2
    L[-1, -1] = last_pivot
    return L, rng.integers(-(2**28), 2**28, q) / 2**30


def counting_arrays(M, c):
    """The stack and the workspace of a counting walk on five single columns."""
    root = Node(chosen=(), candidates=np.arange(5), bound=1.0)
    stack = counting_kernel._allocate_stack(M, c, root, k=5)
    return stack, counting_kernel._allocate_workspace(M, c, root, n_variables=5)


@pytest.mark.parametrize("last_pivot", [2**-1, 2**-17])
def test_the_counting_walks_inverse_bounds_what_is_left_after_each_drop(last_pivot):
    for seed in range(30):
        L, z = short_columns(seed, last_pivot)
        M = (L @ L.T)[::-1, ::-1].copy()  # it eliminates from the end
        c = (L @ z)[::-1].copy()
        stack, workspace = counting_arrays(M, c)
        assert plain(counting_kernel._invert)(stack, 0, workspace, 5, 1.0)
        drop = plain(counting_kernel._drop)
        bound = stack.prefix_bounds[0, 4]
        for j in range(4, -1, -1):
            assert float(bound) >= exact_r2(M, c, range(j + 1))
            bound -= drop(stack.H[0], stack.H_diagonal[0], stack.slopes[0], j, 5, np.empty(5))


def bound_without(H, slopes, whole, dropped):
    return Fraction(whole) - (exact_r2(H, slopes, dropped) if dropped else 0)


@pytest.mark.parametrize("last_pivot", [2**-1, 2**-17])
def test_a_pricing_problems_inverse_bounds_what_is_left_after_each_drop(last_pivot):
    for seed in range(30):
        L, z = short_columns(seed, last_pivot)
        columns = Columns(C=L @ L.T, b=L @ z, owner=np.arange(5))
        inverse = inverse_of(columns, columns.owner, 0.0, 1e-4)
        for j in range(5):
            bound = bound_without(inverse.H, inverse.slopes, inverse.full_r2, range(j))
            assert bound >= exact_r2(columns.C, columns.b, range(j, 5))


def test_an_inverse_with_too_much_rounding_is_refused():
    L, z = short_columns(0, 2**-17)
    columns = Columns(C=L @ L.T, b=L @ z, owner=np.arange(5))
    assert inverse_of(columns, columns.owner, 0.0, 1e-13) is None
    stack, workspace = counting_arrays(columns.C[::-1, ::-1].copy(), columns.b[::-1].copy())
    assert not plain(counting_kernel._invert)(stack, 0, workspace, 5, z @ z - 1e-10)


# Null vectors


@pytest.mark.parametrize("difference", [0.0, 1e-10, 1e-6])
def test_only_an_exact_dependency_gives_a_null_vector(difference):
    """The target is the difference of the twins, so the R² of a basis would be no bound."""
    x, z, other = np.random.default_rng(0).normal(size=(3, 50))
    p = ss.Problem.from_data(np.c_[x, x + difference * z, other], z)
    remainder = remainder_given(triangle_of(p, np.arange(3)), np.arange(3), ())
    inverse = inverse_with_nulls(remainder, moments_of(p), 1e-4)
    if difference:
        assert inverse is None
    else:
        assert len(inverse.nulls) == 1


def pricing_scratch(columns):
    """The scratch arrays of a pricing walk on these single columns."""
    problem = PricingProblem(columns)
    everything = np.ones(len(columns.b), bool)
    root = PricingNode(chosen=~everything, candidates=everything)
    stack = pricing_kernel._allocate_stack(problem, root)
    return pricing_kernel._allocate_workspace(problem, stack).scratch


@pytest.mark.parametrize("last_pivot", [2**-1, 2**-10])
def test_a_column_dropped_through_an_inexact_null_vector_leaves_a_bound(last_pivot):
    """Column 5 is the direction that only column 4 has, and the null vector is off by `error`."""
    error = 1e-7
    for seed in range(30):
        L, z = short_columns(seed, last_pivot)
        rows = np.vstack([L, np.eye(5)[-1]])
        columns = Columns(C=rows @ rows.T, b=rows @ z, owner=np.arange(6))
        inverse = inverse_of(columns, np.arange(5), 0.0, 1e-4)
        nulls = np.append(np.linalg.solve(L.T, rows[-1]), -1.0)[None]
        nulls += 0.99 * error * np.random.default_rng(seed).choice([-1, 1], 6)

        scratch = pricing_scratch(columns)
        release = plain(pricing_kernel._release)(
            inverse.H, inverse.slopes, nulls, np.array([error]), 1, 4, 5, 6, scratch
        )
        assert release.n_nulls == 0 and release.error_bound < 100 * error

        H = np.tril(inverse.H) + np.tril(inverse.H, -1).T
        rest = {0, 1, 2, 3, 5}
        for dropped in [*combinations(rest, 1), (0, 5)]:
            bound = bound_without(H, inverse.slopes, inverse.full_r2 + release.error_bound, dropped)
            assert bound >= exact_r2(columns.C, columns.b, rest - {*dropped})


def test_dropping_through_an_exact_null_vector_allows_for_its_own_rounding():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        V, z = rng.normal(size=(2, 4, 4))
        H = V @ V.T + np.eye(4)
        slopes = V @ z[0]
        null = np.append(rng.normal(size=3), 1.0)
        P = exact(np.eye(4)) - np.outer(exact(null), exact(np.eye(4)[3]))
        H = np.tril(H) + np.tril(H, -1).T
        loss = exact_r2(P @ exact(H) @ P.T, P @ exact(slopes), [0, 1])

        scratch = pricing_scratch(Columns(C=np.eye(4), b=np.zeros(4), owner=np.arange(4)))
        release = plain(pricing_kernel._release)(
            H, slopes, null[None], np.zeros(1), 1, 3, 4, 4, scratch
        )
        H = np.tril(H) + np.tril(H, -1).T
        assert bound_without(H, slopes, release.error_bound, [0, 1]) >= -loss


def test_the_error_of_a_null_vector_covers_the_columns_that_take_no_part():
    for seed in range(10):
        X = np.random.default_rng(seed).integers(-99, 99, (30, 6)).astype(float)
        X[:, 2] = X[:, 0] + X[:, 1]
        p = ss.Problem.from_data(X, X[:, 3] ** 2)
        remainder = remainder_given(triangle_of(p, np.arange(6)), np.arange(6), ())
        inverse = inverse_with_nulls(remainder, moments_of(p), 1e-4)
        (null,) = inverse.nulls
        (error,) = inverse.null_errors
        assert (np.abs(null) > error).tolist() == [True] * 3 + [False] * 3


def test_using_a_null_vector_passes_its_error_on_to_the_others():
    true = np.array([[0.5, 1, 0.25], [1, 0.5, 1]])
    errors = np.array([1e-8, 1e-14])
    nulls = true + errors[:, None] * [-0.9, 0.9, 0.9]
    entry = pricing_kernel._NullEntry(vector=0, column=0)
    plain(pricing_kernel._use_null)(nulls, errors, 2, entry, 3, np.empty(3))
    assert 1e-8 < np.abs(nulls[0] - (true[1] - 2 * true[0])).max() <= errors[0] < 1e-6


def walked(problem, needed, chosen=(), out=(), min_added_rank=1):
    """The hits of a whole walk for the R² `needed` at each rank, and the nodes it is unsure of."""
    variables = np.arange(problem.columns.owner[-1] + 1)
    query = PricingQuery(
        kind=problem.kind,
        cutoffs=1 - np.array([needed], float),
        scale=1.0,
        margin=0.0,
        min_added_rank=min_added_rank,
        min_size=0,
        implied=NO_IMPLICATIONS,
    )
    root = PricingNode(
        chosen=np.isin(variables, chosen),
        candidates=~np.isin(variables, [*chosen, *out]),
        ceiling=1.0,
    )
    open_nodes = [root]
    found = set()
    unsure = []
    for _ in range(100):
        result = walk_below(problem, open_nodes.pop(), query, 10**9, GO_ON)
        found |= {tuple(variables[hit].tolist()) for hit in result.hits}
        open_nodes += [node for node in result.open_nodes if not node.is_unsure]
        unsure += [node for node in result.open_nodes if node.is_unsure]
        if not open_nodes:
            return found, unsure
    pytest.fail("the walk makes no progress")


def lies_below(S, nodes):
    for node in nodes:
        chosen = np.flatnonzero(node.chosen)
        everything = np.flatnonzero(node.chosen | node.candidates)
        if {*chosen} <= {*S} <= {*everything}:
            return True
    return False


def twin_pairs(difference, errors):
    """Columns 0 and 1 differ by a multiple of the target, and columns 2 and 3 not at all."""
    rows = np.array([[1, 0, 0], [1, difference, 0], [0, 0, 1], [0, 0, 1.0]])
    columns = Columns(C=rows @ rows.T, b=rows @ [0.25, 0.75, 0.25], owner=np.arange(4))
    inverse = inverse_of(columns, np.array([0, 1, 2] if difference else [0, 2]), 0.0, 1e-4)
    nulls = np.array([[1.0, -1, 0, 0], [0, 0, 1, -1]])[-len(errors) :]
    return PricingProblem(columns, inverse._replace(nulls=nulls, null_errors=np.array(errors)))


def test_a_tiny_pivot_is_a_dependency_only_if_a_null_vector_confirms_it():
    found, unsure = walked(twin_pairs(2**-16, [1e-14]), [0.6])
    assert (0, 1) in found or lies_below((0, 1), unsure)
    found, unsure = walked(twin_pairs(0, [1e-14, 1e-14]), [0.1], chosen=(0, 1), min_added_rank=0)
    assert (0, 1, 2) in found and not unsure


@pytest.mark.parametrize("start", [{"chosen": (0, 1)}, {"out": (2,)}])
def test_a_walk_goes_no_further_with_a_doubtful_null_vector(start):
    found, (node,) = walked(twin_pairs(0, [1e-14, 1e-4]), [0.1], min_added_rank=0, **start)
    assert not found and lies_below((0, 1, 3), [node])
    assert np.flatnonzero(node.chosen).tolist() == list(start.get("chosen", ()))


def test_the_sets_that_a_walk_is_unsure_of_come_back_as_branches(monkeypatch):
    def doubtful(*arguments):
        inverse = inverse_with_nulls(*arguments)
        return inverse._replace(null_errors=inverse.null_errors + 1e-4)

    monkeypatch.setattr(pricing_tree, "inverse_with_nulls", doubtful)
    rng = np.random.default_rng(0)
    town = rng.integers(6, size=100)
    X = pd.DataFrame({"town": town, "county": town // 2}).astype("category")
    X[["area", "age"]] = rng.normal(size=(100, 2))
    p = ss.Problem.from_data(X, X.area + town % 3 + rng.normal(size=100))
    incumbents = Incumbents(range(5), Goal(), Precision(1e-26, True))
    priced = PricingTree(Setting(p, (), np.arange(4)), Proof(incumbents))
    nodes = [priced.root()]
    hits = set()
    branches = []
    while nodes:
        visit = priced.walk(nodes.pop(), incumbents.sizes, np.ones((1, 1)), 10**9)
        hits |= {tuple(sorted(hit)) for hit in visit.hits}
        branches += [node for node in visit.open_nodes if isinstance(node, Branch)]
        nodes += [node for node in visit.open_nodes if not isinstance(node, Branch)]
        assert not any(node.pricing_node.is_unsure for node in nodes)
    assert branches
    for S in (S for k in (1, 2, 3) for S in combinations(range(4), k) if not {0, 1} <= {*S}):
        above = [b for b in branches if {*b.chosen} <= {*S} <= {*b.chosen, *b.candidates}]
        assert S in hits or above
        assert all(b.lower_bound <= 1 - p.r2(S) and b.rank <= len(p.columns_of(S)) for b in above)


# The screens


@pytest.mark.parametrize("widths", [(1,), (1, 1), (2,), (1, 1, 1), (2, 1), (3,), (1, 1, 1, 1)])
@pytest.mark.parametrize("excess", [1e-9, -1e-9])
def test_the_pricing_screen_passes_a_set_that_barely_pays_for_its_rank(widths, excess):
    """Orthogonal columns share the gain equally, which makes their pairs as light as can be."""
    needed = [0.05, 0.3, 0.5, 0.7, 0.9, 1.5]
    rank = sum(widths)
    b = np.append(np.full(rank, np.sqrt((needed[rank] + excess) / rank)), np.zeros(3))
    owner = np.repeat(np.arange(len(widths) + 3), [*widths, 1, 1, 1])
    problem = PricingProblem(Columns(C=np.eye(len(b)), b=b, owner=owner))
    found, unsure = walked(problem, needed[: max(4, rank + 1)] + [1.5])
    assert found == ({tuple(range(len(widths)))} if excess > 0 else set()) and not unsure


def test_the_pricing_screen_does_not_clear_a_column_that_the_margin_has_swallowed():
    """Column 1 is column 0 plus a billionth of what that leaves of the target."""
    C = np.ones((2, 2)) - 1e-14 * np.eye(2)
    b = np.array([0.6, 0.6 + 0.8e-9])
    problem = PricingProblem(Columns(C=C, b=b, owner=np.arange(2)))
    found, unsure = walked(problem, [0.05, 0.3, 0.5, 0.7, 1.5], chosen=(0,))
    assert (0, 1) in found or lies_below((0, 1), unsure)


@pytest.mark.parametrize("k", [1, 2, 3, 4, 5])
def test_the_counting_screen_passes_a_set_that_barely_reaches_its_target(k):
    b = np.append(np.full(k, np.sqrt((0.7 + 1e-9) / k)), np.zeros(6))
    columns = Columns(C=np.eye(len(b)), b=b, owner=np.arange(len(b)))
    query = CountingQuery(k=k, target=0.7, banned=NO_SETS, circuits=NO_SETS)
    result = explore(columns, root_of(columns), query, 10**9, GO_ON)
    assert [sorted(hit.variables) for hit in result.hits] == [list(range(k))]
    assert not result.open_nodes


# Many columns


def ridged_twins(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(12, 1)) + 1e-4 * rng.normal(size=(12, 6))
    p = ss.Problem.from_data(X, rng.normal(size=12)).with_ridge(1e-9)
    return ManyColumns(setting=Setting(p, (), np.arange(6))), p.gram(None, None), p.b


def test_the_terms_of_many_columns_are_above_their_formulas():
    for seed in range(20):
        part, C, b = ridged_twins(seed)
        beta = np.append(np.linalg.solve(C[:3, :3], b[:3]), np.zeros(3))  # long, and it cancels
        base, t = part.bound_terms(beta, ())
        pull = exact(C) @ exact(beta) - Fraction(part.d) * exact(beta)
        assert base >= exact(beta) @ pull
        assert all(exact(t) >= (exact(b) - pull) ** 2 / Fraction(part.d))


def test_the_last_place_of_many_columns_is_bounded():
    for seed in range(20):
        part, C, b = ridged_twins(seed)
        bounds = part.bounds_with_one_more((0, 1)).tolist()
        assert all(exact_r2(C, b, [0, 1, j]) <= bounds[j] < 1 for j in range(2, 6))


# Subproblems


def exact_unexplained(X, y):
    joint = exact(np.c_[X, y])
    joint -= joint.sum(axis=0) / len(y)
    return pivots(joint.T @ joint)[-1] / (joint[:, -1] @ joint[:, -1])


@pytest.mark.parametrize("from_rows, closeness", [(True, 1e-9), (False, 1e-4)])
@pytest.mark.parametrize("close", ["target", "column"])
def test_a_remainder_allows_for_the_rounding_that_its_scaling_magnifies(
    from_rows, closeness, close
):
    """Column 0 leaves so little of the target, or of column 1, that most digits cancel."""
    for seed in range(15):
        x, u, v, noise = np.random.default_rng(seed).normal(size=(4, 12))
        X = np.c_[x, u, v]
        y = u + v + noise
        if close == "target":
            y = x + closeness * y
        else:
            X[:, 1] = x + closeness * u
        p = ss.Problem.from_data(X, y) if from_rows else ss.Problem.from_chunks([(X, y)])
        given = remainder_given(triangle_of(p, np.arange(3)), np.arange(3), (0,))
        sub = Subproblem(columns=given.columns(), margin=given.margin, scale=given.scale)
        lower_bound = float(sub.lower_bound(sub.r2_bound(sub.positions_of((1, 2)))))
        truth = exact_unexplained(X, y)
        assert 0.9 * truth < lower_bound <= truth


def test_the_whole_problem_allows_for_the_rounding_of_its_covariances():
    for seed in range(15):
        x, u, noise = np.random.default_rng(seed).normal(size=(3, 12))
        X = np.c_[x, x + 1e-5 * u]
        y = u + noise
        sub = whole_problem(ss.Problem.from_data(X, y), np.arange(2), (), GO_ON)
        truth = exact_unexplained(X, y)
        assert 0.9 * truth < float(sub.lower_bound(sub.r2_bound(np.arange(2)))) <= truth

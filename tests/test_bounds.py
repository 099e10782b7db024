"""The bounds of all four trees, by the audit in audit.py."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from audit import (
    Audit,
    audit_cutoffs,
    audit_refusals,
    audit_stops,
    best_of_any_size,
    best_of_each_size,
    best_of_size,
    exact_case,
    least_squares_case,
    likelihood_case,
)
from awkward import KINDS, instance
from literal_glm import hostile_fits
from messy import broad_frame, drawn_rules

from submodspec.search import proof
from submodspec.search.least_squares import (
    counting_kernel,
    counting_tree,
    many_columns,
    pricing_kernel,
    pricing_tree,
    relaxation,
)
from submodspec.search.least_squares.counting_tree import CountingTree
from submodspec.search.least_squares.pricing_tree import PricingTree
from submodspec.search.likelihood import likelihood_kernel, likelihood_tree
from submodspec.search.likelihood.likelihood_tree import LikelihoodTree
from submodspec.search.likelihood.ridge_tree import RidgeTree
from submodspec.support.kernels import uncompiled

CRITERIA = ("bic", "aic", "ebic", "aicc", "adjr2")
CHAIN = {"requires": {0: [1], 1: [2], 2: [3]}, "at_most_one": [[3, 4]]}


def text(codes):
    return [f"l{code}" for code in codes]


def on_a_grid(values):
    """Multiples of 1/1024, so that a sum of columns is exact."""
    return np.round(1024 * values) / 1024


@cache
def awkward_case(kind, seed=0, from_chunks=False):
    X, y = instance(kind, seed)
    return least_squares_case(pd.DataFrame(X), pd.Series(y), from_chunks=from_chunks)


@cache
def broad_case(seed, ridge=0.0, from_chunks=False):
    return least_squares_case(*broad_frame(seed), ridge, from_chunks)


@cache
def heavy_tailed_case(seed, n_rows=40, n_factors=0, ridge=0.0):
    """Ten independent variables. The numbers share a common part, and many effects are weak."""
    rng = np.random.default_rng([seed, 21])
    common = rng.normal(size=(n_rows, 1)) * rng.uniform(-1, 1, 10)
    X = pd.DataFrame(rng.standard_t(3, (n_rows, 10)) + seed % 3 * common)
    y = X @ (rng.normal(size=10) * rng.choice([0, 0.2, 0.5], 10)) + rng.standard_t(3, n_rows)
    for j in range(1, 1 + 3 * n_factors, 3):
        X[j] = text(pd.qcut(X[j], 3 + j % 2, labels=False))
    return least_squares_case(X, y, ridge)


@cache
def wide_factor_case(from_chunks=False):
    """Three wide factors, one nested in another, and narrow variables that they span."""
    rng = np.random.default_rng(22)
    n_rows = 280
    shop = rng.permutation(n_rows) % 70
    town = np.minimum(shop, 64)
    day = rng.permutation(n_rows) % 66
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=["a", "b"])
    X["shop"] = text(shop)
    X["town"] = text(town)
    X["day"] = text(day)
    X["region"] = text(town % 3)
    X["area"] = rng.normal(size=70)[shop]
    y = 0.5 * X.a + 0.3 * X.area + 0.6 * rng.normal(size=70)[town] + rng.normal(size=n_rows)
    return least_squares_case(X, y, from_chunks=from_chunks)


@cache
def shared_level_case():
    """Two strong factors that have one level in common, so each adds rank to the other."""
    rng = np.random.default_rng(24)
    first = np.arange(40) % 4
    second = np.where(first == 3, 3, rng.integers(3, size=40))
    X = pd.DataFrame(rng.normal(size=(40, 4)))
    y = 2 * first + 2 * second + X.sum(axis=1) + rng.normal(size=40)
    X[4] = text(first)
    X[5] = text(second)
    return least_squares_case(X, y)


@cache
def hostile_case(seed, ridge=0.0):
    return likelihood_case(*hostile_fits(seed, ridge=ridge), ridge)


def with_drawn_rules(case, seed):
    return case.under(**drawn_rules(seed, case.p.n))


def plain_questions(seed):
    return [best_of_size(2 + seed % 2), best_of_size(5 + seed % 2), best_of_each_size(4, n_best=2)]


def criterion_questions(seed):
    return [
        best_of_any_size(CRITERIA[seed % 5]),
        best_of_any_size(CRITERIA[(seed + 2) % 5], max_k=4),
        best_of_each_size(5, CRITERIA[(seed + 3) % 5], min_k=1 + seed % 3),
    ]


@pytest.fixture(autouse=True)
def short_likelihood_walks(monkeypatch):
    """Let a job of the likelihood tree be as short as its budget says."""
    monkeypatch.setattr(likelihood_tree, "_MIN_WALK_PER_FIT", 0)


@pytest.fixture
def relaxed_counting(monkeypatch):
    """Make the counting tree relax every node, and tune its D, however small the problem."""
    for name in ("_MIN_SETS_TO_RELAX_ROOT", "_MIN_SETS_FOR_TRIAL", "SCREENED_LEVELS"):
        monkeypatch.setattr(counting_tree, name, 0)
    monkeypatch.setattr(counting_tree, "_WORK_PER_TRIAL", 1)
    monkeypatch.setattr(relaxation, "_MAX_EXCESS_RATIO", 1e300)
    monkeypatch.setattr(relaxation, "_MIN_TUNED_PLACES", 4)


@pytest.fixture
def without_the_matrix(monkeypatch):
    """Make the counting tree treat ten columns with ridge as it would treat thousands."""
    monkeypatch.setattr(many_columns, "MAX_TREE_COLUMNS", 8)
    monkeypatch.setattr(many_columns, "_MAX_SUBPROBLEM_COLUMNS", 2)
    monkeypatch.setattr(many_columns, "_MAX_JOINING", 3)


@pytest.fixture
def relaxed_pricing(monkeypatch):
    """Make the pricing tree take the relaxation wherever there is one."""
    monkeypatch.setattr(pricing_tree, "_MIN_VARIABLES_TO_RELAX", 0)
    monkeypatch.setattr(PricingTree, "gap_below", lambda tree, nodes: 0.0)


@pytest.fixture
def pricing_walks(monkeypatch):
    """The kinds of walk that the pricing tree has made."""
    kinds = set()

    def walk_below(problem, *arguments):
        kinds.add(problem.kind)
        return pricing_kernel.walk_below(problem, *arguments)

    monkeypatch.setattr(pricing_tree, "walk_below", walk_below)
    return kinds


# The counting tree.


@pytest.mark.parametrize("kind", KINDS)
def test_counting_on_awkward_columns(kind):
    audit_cutoffs(CountingTree, awkward_case(kind), plain_questions(0))
    audit_cutoffs(CountingTree, awkward_case(kind, 1).under(include=[2]), [best_of_size(3)])
    audit_cutoffs(CountingTree, awkward_case(kind, 3, from_chunks=True), [best_of_size(4)])


@pytest.mark.parametrize("seed", range(3))
def test_counting_on_heavy_tails(seed):
    case = heavy_tailed_case(seed, n_factors=seed)
    audit_cutoffs(CountingTree, case, [*plain_questions(seed), best_of_each_size(7)])


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_counting_on_factors_that_span_each_other(seed):
    audit_cutoffs(CountingTree, broad_case(seed), plain_questions(seed))


@pytest.mark.parametrize("seed", range(3))
def test_counting_with_the_relaxation(seed, relaxed_counting):
    case = heavy_tailed_case(seed, n_factors=seed)
    audit_cutoffs(CountingTree, case, plain_questions(seed))
    audit_cutoffs(CountingTree, case.under(include=[1]), [best_of_size(4)])


@pytest.mark.parametrize("kind", KINDS)
def test_counting_with_the_relaxation_on_awkward_columns(kind, relaxed_counting):
    audit_cutoffs(CountingTree, awkward_case(kind), [best_of_size(3)], positions=[0])


@pytest.mark.parametrize("seed", range(3))
def test_counting_with_sharpened_bounds(seed, relaxed_counting, monkeypatch):
    monkeypatch.setattr(relaxation, "_COLD_SWEEPS", (0,))  # so that no descent converges
    case = heavy_tailed_case(seed, n_factors=seed)
    audit_cutoffs(CountingTree, case.under(include=[1]), [best_of_size(4)])


@pytest.mark.parametrize("seed, ridge", [(0, 0.1), (1, 1.0), (2, 5.0)])
def test_counting_without_the_matrix(seed, ridge, without_the_matrix):
    case = heavy_tailed_case(seed, n_rows=9, n_factors=seed % 2, ridge=ridge)
    audit_cutoffs(CountingTree, case, [best_of_size(1), best_of_size(3)])
    audit_cutoffs(CountingTree, case.under(include=[2]), [best_of_size(4)])


# The pricing tree.


@pytest.mark.parametrize("kind", KINDS)
def test_pricing_on_awkward_columns(kind):
    seed = KINDS.index(kind)
    case = awkward_case(kind)
    audit_cutoffs(PricingTree, case, criterion_questions(seed))
    audit_cutoffs(PricingTree, with_drawn_rules(case, seed), [best_of_size(4)])
    audit_cutoffs(PricingTree, awkward_case(kind, 1).under(include=[2]), [best_of_any_size("aic")])
    audit_cutoffs(PricingTree, awkward_case(kind, 3, from_chunks=True), [best_of_any_size("bic")])


@pytest.mark.parametrize("seed", range(3))
def test_pricing_on_heavy_tails(seed, pricing_walks):
    case = heavy_tailed_case(seed, n_factors=seed)
    audit_cutoffs(PricingTree, case, criterion_questions(seed))
    audit_cutoffs(PricingTree, case.under(**CHAIN), [best_of_any_size("aic"), best_of_size(5)])
    audit_cutoffs(PricingTree, case.under(include=[0], **CHAIN), [best_of_size(2)], positions=[0])
    assert pricing_walks == {pricing_kernel.INVERTED}


@pytest.mark.parametrize("seed", range(6))
def test_pricing_on_factors_that_span_each_other(seed):
    case = broad_case(seed, from_chunks=seed == 5)
    audit_cutoffs(PricingTree, case, [*criterion_questions(seed), best_of_size(4)])
    questions = [
        best_of_any_size("aic"),
        best_of_each_size(4, "aicc"),
        plain_questions(seed)[seed % 3],
    ]
    audit_cutoffs(PricingTree, with_drawn_rules(case, seed + 1), questions)


@pytest.mark.parametrize("seed", range(6))
def test_pricing_with_the_relaxation(seed, relaxed_pricing, pricing_walks):
    case = heavy_tailed_case(seed, n_factors=seed % 3)
    audit_cutoffs(
        PricingTree, case, [best_of_any_size("aic"), best_of_any_size(CRITERIA[seed % 5])]
    )
    audit_cutoffs(PricingTree, case.under(include=[9], **CHAIN), [best_of_any_size("aic")])
    assert pricing_walks == {pricing_kernel.RELAXED}


@pytest.mark.parametrize("n_rows, n_factors", [(5, 0), (9, 0), (10, 2)])
def test_pricing_with_more_columns_than_rows(n_rows, n_factors, pricing_walks):
    case = heavy_tailed_case(0, n_rows, n_factors)
    questions = [best_of_any_size("ebic", max_k=3), best_of_any_size("aicc")]
    audit_cutoffs(PricingTree, case, questions)
    audit_cutoffs(PricingTree, case.under(include=[9], **CHAIN), [best_of_size(2)])
    assert pricing_kernel.BLIND in pricing_walks


@pytest.mark.parametrize("from_chunks", [False, True])
def test_pricing_on_wide_factors(from_chunks, monkeypatch):
    monkeypatch.setattr(pricing_tree, "_MIN_WIDE_TO_BOUND", 1)
    case = wide_factor_case(from_chunks)
    questions = [best_of_any_size("aic"), best_of_size(3)]
    audit_cutoffs(PricingTree, case, questions)
    with_rules = case.under(include=[1], requires={2: [5]}, at_most_one=[[0, 4]])
    audit_cutoffs(PricingTree, with_rules, [best_of_each_size(3, "aicc")], positions=[1])


def test_pricing_with_ridge():
    case = with_drawn_rules(broad_case(1, ridge=0.3), 2)
    audit_cutoffs(PricingTree, case, plain_questions(0))


@cache
def sum_case():
    """The columns a, b, s = a + b, t, and two more. Much of y lies in t."""
    rng = np.random.default_rng(23)
    X = pd.DataFrame(on_a_grid(rng.normal(size=(30, 6))))
    X[2] = X[0] + X[1]
    return least_squares_case(X, X[0] + 3 * X[3] + rng.normal(size=30))


def test_pricing_where_a_required_variable_adds_no_rank():
    case = sum_case().under(requires={3: [0, 1, 2]})
    questions = [best_of_size(4), best_of_any_size("bic"), best_of_each_size(5, "aic")]
    audit_cutoffs(PricingTree, case, questions)


def test_pricing_where_a_tiny_pivot_is_no_dependency():
    """s = a + ε(b + c) exactly. Beside a alone it has a tiny pivot, and yet it explains y."""
    rng = np.random.default_rng(27)
    X = pd.DataFrame(on_a_grid(rng.normal(size=(30, 5))), columns=list("abcds"))
    X["s"] = X.a + 2.0**-17 * (X.b + X.c)
    case = least_squares_case(X, X.b + X.c + 3 * X.d + 0.3 * rng.normal(size=30))
    audit_cutoffs(PricingTree, case, [best_of_size(3)])

    # With this rule the walk takes a and s while b and c are still candidates.
    with_rule = case.under(requires={3: [0, 4]})
    audit_cutoffs(PricingTree, with_rule, [best_of_size(3), best_of_any_size("bic")])


def test_pricing_where_variables_that_require_each_other_add_no_rank(monkeypatch):
    """The shop is included, and bars all but the town and the region, which it spans."""
    monkeypatch.setattr(pricing_tree, "_MIN_WIDE_TO_BOUND", 1)
    rivals = [[2, 0], [2, 1], [2, 4], [2, 6]]
    case = wide_factor_case().under(include=[2], requires={3: [5], 5: [3]}, at_most_one=rivals)
    audit_cutoffs(PricingTree, case, [best_of_each_size(2, "aic", min_k=2)], positions=[0])


def test_pricing_where_one_more_variable_lowers_the_penalty():
    """Past half of the variables, EBIC's term for the number of sets falls with the size."""
    rng = np.random.default_rng(25)
    X = pd.DataFrame(rng.normal(size=(14, 8)))
    case = least_squares_case(X, X @ 0.6 ** np.arange(8) + 0.02 * rng.normal(size=14))
    audit_cutoffs(PricingTree, case, [best_of_any_size("ebic"), best_of_each_size(8, "ebic")])


def test_a_near_copy_does_not_spoil_the_bounds_of_the_sets_without_it():
    """The fit of all four columns has slopes near 10⁶, but no single column's fit has."""
    for seed in range(12):
        x, z, w, other, noise = np.random.default_rng(seed).normal(size=(5, 12))
        X = pd.DataFrame(np.column_stack([x, x + 5e-7 * z, w, other]))
        case = least_squares_case(X, pd.Series(z + w + noise))
        audit_cutoffs(PricingTree, case, [best_of_each_size(2, "bic")], positions=[0, 1])


def test_without_the_rows_each_of_two_near_copies_keeps_its_own_fit():
    """The fits with one and with the other differ by about 10⁻⁸, which C and b can show."""
    x, z, w, noise = np.random.default_rng(0).normal(size=(4, 30))
    X = pd.DataFrame(np.column_stack([x, x + 2e-8 * z, w]))
    case = least_squares_case(X, pd.Series(x + z + w + 0.3 * noise), from_chunks=True)
    audit_cutoffs(PricingTree, case.under(at_most_one=[[0, 1]]), [best_of_size(2)], positions=[0])


@pytest.mark.parametrize("n_terms, spread", [(2, 4e-7), (7, 5.2e-7)])
def test_without_the_rows_a_direction_just_above_the_noise_is_no_dependency(n_terms, spread):
    """One column is the sum of some others, but for a trace of what explains y."""
    draws = np.random.default_rng(0).normal(size=(60, n_terms + 3))
    *terms, other, hidden, noise = np.linalg.qr(draws - draws.mean(axis=0))[0].T
    total = sum(terms) / np.sqrt(n_terms) + spread * hidden
    X = pd.DataFrame(np.column_stack([*terms, total, other]))
    case = least_squares_case(X, pd.Series(hidden + 0.5 * other + 0.3 * noise), from_chunks=True)
    audit_cutoffs(PricingTree, case, [best_of_any_size("bic")], positions=[0])


def test_a_required_variable_that_the_included_span_counts_toward_an_exact_size():
    """The sum has no column in the walk, but comes in with each variable that requires it."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(on_a_grid(rng.normal(size=(40, 6))))
    X[6] = X[0] + X[1]
    case = least_squares_case(X, X[2] + X[3] + rng.normal(size=40))
    case = case.under(include=[0, 1], requires={2: [6], 3: [6]})
    audit_cutoffs(PricingTree, case, [best_of_each_size(5, "bic")])


def test_an_exact_fit_that_is_too_small_for_a_queue_counts_for_its_supersets(monkeypatch):
    monkeypatch.setattr(PricingTree, "best_unexplained", lambda tree: 0.0)  # so that it must split
    X = pd.DataFrame(on_a_grid(np.random.default_rng(0).normal(size=(30, 6))))
    case = least_squares_case(X, X[0] + X[1])
    Audit(PricingTree, case, best_of_each_size(5, "bic", min_k=4)).run()


# Both trees for least squares.


@pytest.mark.parametrize("tree_class", [CountingTree, PricingTree])
def test_the_margins_cover_the_rounding_of_a_tiny_residual(tree_class):
    """One column explains all but 10⁻¹² of y, and the others add next to nothing.

    Their slopes are so small that the margin on the diagonal of C hardly overrates them.
    """
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(12, 4))
        directions = np.linalg.qr(np.column_stack([np.ones(12), X, rng.normal(size=12)]))[0]
        y = 1e6 * X[:, 0] + 3 * directions[:, -1] + 1e-3 * X @ rng.normal(size=4)
        case = exact_case(X, y).under(include=[0])
        audit_cutoffs(tree_class, case, [best_of_size(1), best_of_size(2)], positions=[0, 1])


@pytest.mark.parametrize(
    "tree_class, from_chunks",
    [
        (CountingTree, False),
        (CountingTree, True),
        (PricingTree, False),
        (PricingTree, True),
    ],
)
def test_a_direction_too_faint_to_fit_counts_for_every_set_that_has_it(tree_class, from_chunks):
    rng = np.random.default_rng(26)
    X = pd.DataFrame(rng.normal(size=(30, 6)))
    hidden = rng.normal(size=30)
    X[1] = X[0] + 1e-9 * hidden
    y = hidden + X[2] + 0.5 * X[3] + 0.3 * rng.normal(size=30)
    case = least_squares_case(X, y, from_chunks=from_chunks)
    audit_cutoffs(tree_class, case, [best_of_size(4), best_of_each_size(4, n_best=2)])


@pytest.mark.parametrize("tree_class", [CountingTree, PricingTree])
def test_the_nodes_that_overflow_the_heap_count_in_the_bound(tree_class, monkeypatch):
    monkeypatch.setattr(proof, "_TOTAL_HEAP_CAPACITY", 1)
    monkeypatch.setattr(proof, "_MIN_HEAP_CAPACITY", 1)
    audit_cutoffs(tree_class, heavy_tailed_case(0), [best_of_size(5)], positions=[10])


# The trees for a likelihood.


@pytest.mark.parametrize("seed", range(24))
def test_likelihood_on_hostile_frames(seed):
    case = hostile_case(seed)
    questions = [best_of_size(3 + seed % 3), best_of_any_size(CRITERIA[seed % 4])]
    audit_cutoffs(LikelihoodTree, case, questions, positions=[0, 10])
    questions = [best_of_any_size("aic"), best_of_each_size(4, (None, "aicc")[seed % 2])]
    audit_cutoffs(LikelihoodTree, with_drawn_rules(case, seed), questions)


@pytest.mark.parametrize("seed", [4, 10])
def test_likelihood_where_a_required_variable_adds_no_rank(seed):
    """In these frames the variable 5 is the sum of 0 and 2."""
    case = hostile_case(seed).under(requires={1: [0, 2, 5]})
    audit_cutoffs(LikelihoodTree, case, [best_of_any_size("bic"), best_of_each_size(5, "aic")])


@pytest.mark.parametrize("tree_class", [LikelihoodTree, RidgeTree])
@pytest.mark.parametrize("seed", [0, 4, 11])
def test_likelihood_with_ridge(seed, tree_class):
    case = hostile_case(seed, ridge=0.3)
    audit_cutoffs(tree_class, case, [best_of_size(2), best_of_size(4)])
    audit_cutoffs(tree_class, with_drawn_rules(case, seed), [best_of_each_size(4)], positions=[2])
    audit_cutoffs(tree_class, case.under(include=[6], **CHAIN), [best_of_size(4)], positions=[2])


# A tree that pruned nothing would pass all of the above.


WALKS = {
    "counting": (CountingTree, lambda: heavy_tailed_case(0), best_of_size(4)),
    "counting, ridge": (CountingTree, lambda: heavy_tailed_case(1, 9, ridge=1.0), best_of_size(3)),
    "pricing": (PricingTree, lambda: heavy_tailed_case(0), best_of_any_size("bic", max_k=4)),
    "pricing, blind": (PricingTree, lambda: heavy_tailed_case(0, 5), best_of_any_size("bic", 3)),
    "pricing, groups": (PricingTree, lambda: broad_case(0), best_of_any_size("bic", max_k=3)),
    "likelihood": (LikelihoodTree, lambda: hostile_case(4), best_of_any_size("bic")),
    "ridge": (RidgeTree, lambda: hostile_case(4, ridge=0.3), best_of_size(4)),
}


@pytest.mark.parametrize(
    "name, fixture",
    [
        *((name, None) for name in WALKS),
        ("counting", "relaxed_counting"),
        ("counting, ridge", "without_the_matrix"),
        ("pricing", "relaxed_pricing"),
    ],
)
def test_a_tight_cutoff_saves_most_of_the_work(name, fixture, request):
    """With the shortest jobs a round opens one node, so the rounds count the nodes."""
    tree_class, make_case, question = WALKS[name]
    if fixture:
        request.getfixturevalue(fixture)
    case = make_case()
    tight = Audit(tree_class, case, question, position=0).run()
    loose = Audit(tree_class, case, question, position=len(case.truths)).run()
    assert tight.n_rounds < loose.n_rounds / 3
    assert len(tight.evaluated_sets) < len(loose.evaluated_sets) / 10


# With too little time.

HINDERED_RUNS = {
    "counting": (CountingTree, lambda: heavy_tailed_case(1, n_factors=1), best_of_size(4)),
    "counting, shared level": (CountingTree, shared_level_case, best_of_size(4)),
    "counting, nearly singular": (
        CountingTree,
        lambda: awkward_case("nearly singular", 1),
        best_of_size(4),
    ),
    "pricing": (PricingTree, lambda: heavy_tailed_case(1, n_factors=1), best_of_any_size("aic")),
    "pricing, rules": (PricingTree, lambda: broad_case(4).under(**CHAIN), best_of_size(5)),
    "pricing, wide": (PricingTree, lambda: broad_case(2), best_of_any_size("aic")),
    "likelihood": (LikelihoodTree, lambda: hostile_case(4), best_of_any_size("aic")),
    "ridge": (RidgeTree, lambda: hostile_case(4, ridge=0.3), best_of_size(3)),
}


@pytest.mark.parametrize("name", HINDERED_RUNS)
def test_work_that_is_refused_keeps_its_bound(name):
    tree_class, make_case, question = HINDERED_RUNS[name]
    audit_refusals(tree_class, make_case(), question, position=3)


@pytest.mark.parametrize("name", HINDERED_RUNS)
def test_the_stop_flag_loses_no_set(name):
    tree_class, make_case, question = HINDERED_RUNS[name]
    audit_stops(tree_class, make_case(), question, position=10, count=15)


@pytest.mark.parametrize(
    "name, fixture",
    [
        ("counting", "relaxed_counting"),
        ("counting, ridge", "without_the_matrix"),
        ("pricing", "relaxed_pricing"),
    ],
)
def test_a_relaxation_with_too_little_time_loses_no_set(name, fixture, request):
    request.getfixturevalue(fixture)
    tree_class, make_case, question = WALKS[name]
    audit_stops(tree_class, make_case(), question, position=3, count=6)
    if fixture != "without_the_matrix":  # which makes no request for work
        audit_refusals(tree_class, make_case(), question, position=3, count=3)


@pytest.mark.parametrize(
    "name, module, walk, k",
    [
        ("counting", counting_kernel, "_walk", 4),
        ("pricing", pricing_kernel, "_walk", 3),
        ("likelihood", likelihood_kernel, "_search", 2),
    ],
    ids=["counting", "pricing", "likelihood"],
)
def test_a_walk_that_is_stopped_on_its_way_loses_no_set(name, module, walk, k, monkeypatch):
    """The walk runs as plain Python, so that its own looks at the flag count."""
    monkeypatch.setattr(module, walk, uncompiled(getattr(module, walk)))
    tree_class, make_case, _ = HINDERED_RUNS[name]
    with np.errstate(all="ignore"):
        audit_stops(tree_class, make_case(), best_of_size(k), position=20, count=6)

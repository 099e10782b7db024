"""One audit of the bounds of every tree, against brute force.

On a small problem the first guess is nearly always the optimum, so a right answer says little of a
tree. Here a tree runs with no first guess and no local search. After each round, the proof's bound
must hold for every set that has not been evaluated.

The audit never looks inside a node. A round has one task, the node with the lowest bound, so each
node's bound becomes the proof's bound before that node is opened. When no node is left, the proof's
bound is the cutoff, and a set that was wrongly discarded lies below it.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from math import comb, inf, log, sqrt
from typing import NamedTuple

import numpy as np
from messy import design, obeys

import submodspec as ss
from submodspec.definitions.constraints import constraints, problem_from
from submodspec.model_selection.criteria import criterion_for
from submodspec.search.evaluation import precision_of
from submodspec.search.incumbents import PLAIN_FIT, Goal, Incumbents
from submodspec.search.least_squares.pricing_tree import PricingTree
from submodspec.search.proof import Proof
from submodspec.search.setting import Setting

# Brute force. The package builds the problem, but computes none of what it is compared with.

NOISE = 1e-11  # a shorter direction, among columns of length 1, is an exact dependency
LENGTH_ERROR = 2e-15  # in the length of a literal residual, for coefficients of length 1
DEVIANCE_ERROR = 1e-9  # of the null deviance, in a literal fit of a family
SCORE_ERROR = 8e-16  # relative, in working out a criterion
EXACT = 1e-12  # a set that leaves less may count as an exact fit


MIN_SIGNED_GAIN = 1e-9  # a variable that gains less is taken to be held at 0 by its sign


class Truth(NamedTuple):
    """What brute force says of one set."""

    unexplained: float  # rounded up, so that no true bound exceeds it
    rank: int


def subsets_of(n):
    return [S for size in range(n + 1) for S in combinations(range(n), size)]


def least_squares_truths(X, y, ridge):
    """The `Truth` of each sorted tuple of positions. A factor has no dummy for its first level."""
    blocks, y, _ = design(X, y, "error")
    blocks = [block[:, 1:] if block.shape[1] > 1 else block for block in blocks]
    owner = np.repeat(range(len(blocks)), [block.shape[1] for block in blocks])
    table = np.column_stack([*blocks, y])
    varies = np.ptp(table, axis=0) > 0
    owner = owner[varies[:-1]]
    table = table[:, varies]
    for _ in range(2):  # the second pass removes the rounding of the first mean
        table = table - table.mean(axis=0)
    table = table / np.linalg.norm(table, axis=0)
    penalty_rows = sqrt(ridge) * np.eye(len(owner), len(owner) + 1)
    triangle = np.linalg.qr(np.vstack([table, penalty_rows]), mode="r")
    target = triangle[:, -1]

    truths = {}
    for S in subsets_of(len(blocks)):
        columns = [j for j, variable in enumerate(owner.tolist()) if variable in S]
        U, lengths, _ = np.linalg.svd(triangle[:, columns], full_matrices=False)
        basis = U[:, lengths > NOISE]
        coordinates = target @ basis
        residual = target - basis @ coordinates
        slopes = coordinates / lengths[lengths > NOISE]
        error = LENGTH_ERROR * (1 + np.linalg.norm(slopes)) * (1 + len(columns))
        truths[S] = Truth(float(np.linalg.norm(residual) + error) ** 2, basis.shape[1])
    return truths


def exact_truths(X, y):
    """The same for independent numeric columns, by elimination in rational arithmetic."""
    table = np.vectorize(Fraction, otypes=[object])(np.column_stack([X, y]))
    table = table - table.sum(axis=0) / len(table)
    products = table.T @ table

    truths = {}
    for S in subsets_of(X.shape[1]):
        block = products[np.ix_([*S, -1], [*S, -1])]
        while len(block) > 1:
            block = block[1:, 1:] - np.outer(block[1:, 0], block[0, 1:]) / block[0, 0]
        unexplained = float(block[0, 0] / products[-1, -1])
        truths[S] = Truth(float(np.nextafter(unexplained, inf)), len(S))
    return truths


@dataclass(eq=False)
class Case:
    """A problem, and the truth about all its sets."""

    p: ss.Problem
    truths: dict[tuple[int, ...], Truth]
    n_rows: float  # or the sum of their weights
    null_deviance: float | None = None  # only with a family
    include: tuple[int, ...] = ()
    requires: dict[int, list[int]] = field(default_factory=dict)
    at_most_one: list[list[int]] = field(default_factory=list)
    evaluations: dict = field(default_factory=dict)  # the package's, which audits share for speed
    has_signs: bool = False  # the truths are then those of the fits that obey

    def under(self, include=(), requires=None, at_most_one=None):
        """The same table, with these rules."""
        return Case(
            p=problem_from(self.p, requires=requires, at_most_one=at_most_one),
            truths=self.truths,
            n_rows=self.n_rows,
            null_deviance=self.null_deviance,
            include=tuple(include),
            requires=requires or {},
            at_most_one=at_most_one or [],
            has_signs=self.has_signs,
        )

    def is_usable(self, S):
        """Whether each variable of S adds rank, unless it is included or another requires it."""
        required = {u for v in S for u in self.requires.get(v, ()) if u != v}
        for v in {*S} - required - {*self.include}:
            rest = tuple(u for u in S if u != v)
            if self.truths[rest].rank >= self.truths[S].rank:
                return False
            gain = self.truths[rest].unexplained - self.truths[S].unexplained
            if self.has_signs and gain < MIN_SIGNED_GAIN:
                return False
        return True

    @cached_property
    def allowed_sets(self):
        """The sets that a search has to account for, the smallest first."""
        holding = [S for S in self.truths if {*self.include} <= {*S}]
        obeying = [S for S in holding if obeys(S, self.requires, self.at_most_one)]
        return [S for S in obeying if self.is_usable(S)]

    @cached_property
    def constraints(self):
        return constraints(self.p, self.p.n, self.include)

    def score(self, criterion, S, floor):
        """The score of S, rounded up: by a criterion, or by the plain fit if that is None."""
        unexplained = max(self.truths[S].unexplained, floor)
        if criterion is None:
            return unexplained
        score = self.criterion_value(criterion, S, unexplained)
        return score + SCORE_ERROR * (abs(score) + self.n_rows)

    def criterion_value(self, criterion, S, unexplained):
        rank = self.truths[S].rank
        N = self.n_rows

        if self.null_deviance is None:
            misfit = N * log(unexplained)
            n_parameters = rank + 2  # with the intercept and the variance
        else:
            misfit = self.null_deviance * (unexplained - 1)
            n_parameters = rank + 1
        if n_parameters > N - 2 * (criterion == "aicc"):
            return inf

        if criterion == "adjr2":
            return unexplained * (N - 1) / (N - 1 - rank) - 1
        if criterion == "aic":
            return misfit + 2 * rank
        if criterion == "aicc":
            correction = 2 * n_parameters * (n_parameters + 1) / (N - n_parameters - 1)
            return misfit + 2 * rank + correction
        if criterion == "bic":
            return misfit + rank * log(N)
        assert criterion == "ebic"
        n_free = sum(self.truths[v,].rank > 0 for v in self.constraints.free)
        n_added = min(n_free, len(S) - len(self.constraints.included))
        return misfit + rank * log(N) + 2 * log(comb(n_free, n_added))


def least_squares_case(X, y, ridge=0.0, from_chunks=False):
    if from_chunks:
        half = len(y) // 2
        p = ss.Problem.from_chunks([(X[:half], y[:half]), (X[half:], y[half:])])
    else:
        p = ss.Problem.from_data(X, y)
    truths = least_squares_truths(X, y, ridge)
    return Case(p=problem_from(p, ridge=ridge), truths=truths, n_rows=len(y))


def exact_case(X, y):
    """A case whose truths are so sharp that they show a missing margin for rounding."""
    return Case(p=ss.Problem.from_data(X, y), truths=exact_truths(X, y), n_rows=len(y))


def likelihood_case(X, y, options, fits, ridge=0.0):
    """`fits` is what `literal_glm.every_subset` gives for these arguments."""
    null_deviance = fits[()].deviance
    truths = {
        S: Truth(fit.deviance / null_deviance + DEVIANCE_ERROR, fit.rank) for S, fit in fits.items()
    }
    return Case(
        p=problem_from(X, y, **options, ridge=ridge),
        truths=truths,
        n_rows=options.get("sample_weight", np.ones(len(y))).sum(),
        null_deviance=null_deviance,
    )


# What a tree is asked, and what gets in its way.


class Question(NamedTuple):
    """What is sought. The sizes count from that of the included variables."""

    min_added: int
    max_added: int
    criterion: str | None = None
    sizes_compete: bool = False
    n_best: int = 1


def best_of_size(k):
    return Question(min_added=k, max_added=k)


def best_of_each_size(max_k, criterion=None, n_best=1, min_k=1):
    return Question(min_added=min_k, max_added=max_k, criterion=criterion, n_best=n_best)


def best_of_any_size(criterion, max_k=99):
    return Question(min_added=0, max_added=max_k, criterion=criterion, sizes_compete=True)


class FixedCutoffs(Incumbents):
    """Incumbents whose cutoffs stay where they are put, whatever is found."""

    cutoffs: dict[int, float]

    def cutoff(self, k):
        return self.cutoffs[k]

    def closing_bound(self, k):
        return self.cutoffs[k]


class StopFlag(np.ndarray):
    """A stop flag that rises at the look `rises_at`. The looks of compiled code do not count."""

    n_looks = 0
    rises_at = None

    def __getitem__(self, index):
        if self.n_looks == self.rises_at:
            self[0] = 1
        self.n_looks += 1
        return super().__getitem__(index)


@dataclass(eq=False)
class RefusingSetting(Setting):
    """A setting with no deadline, which refuses the requests for work with these numbers."""

    refused: range = range(0)
    n_requests: int = 0

    def affords(self, operations, max_seconds=inf):
        is_refused = self.n_requests in self.refused
        self.n_requests += 1
        return not is_refused and super().affords(operations, max_seconds)


# The audit.

SHORTEST_JOBS = 0.0  # as a growth: each job takes one step, so that every node passes the queue
USUAL_JOBS = 1.0
LOOSE_POSITION = 20  # so that a walk can have more hits than it has room for


def is_always_wanted(k):
    return True


class Audit:
    """One run of a tree, in which every claim of its proof is checked.

    Each cutoff is fixed just above the score of the set at `position`, where 0 is the best. With
    no position, the cutoffs follow the incumbents from none at all. `refused` and `stop_at` say
    which requests for work are refused, and at which look the stop flag rises.
    """

    def __init__(
        self,
        tree_class,
        case,
        question,
        position=None,
        growth=SHORTEST_JOBS,
        refused=range(0),
        stop_at=None,
    ):
        self.case = case
        self.question = question
        self.growth = growth
        is_hindered = bool(refused) or stop_at is not None
        # A size with no set of its own borrows the best's cutoff, which may be too low to close it.
        may_borrow = position is None and question.criterion and not question.sizes_compete
        self.must_complete = not is_hindered and not may_borrow
        self.label = f"{question}, {position=}, {growth=}, {refused=}, {stop_at=}"
        self.n_rounds = 0

        self.setting = RefusingSetting(
            p=case.p,
            included=case.constraints.included,
            free=case.constraints.free,
            stop=np.zeros(1, np.int64).view(StopFlag),
            refused=refused,
        )
        self.setting.stop.rises_at = stop_at
        if not refused:  # a set that has its evaluation needs no request
            self.setting.evaluations = case.evaluations

        self.incumbents = self.make_incumbents(Incumbents if position is None else FixedCutoffs)
        self.ranked = self.ranked_sets()
        if position is not None:
            self.incumbents.cutoffs = self.cutoffs_at(position)
        self.n_accounted_for = dict.fromkeys(self.incumbents.sizes, 0)  # from the start of `ranked`
        self.proof = Proof(self.incumbents)
        self.tree = tree_class(self.setting, self.proof)

    def make_incumbents(self, incumbents_class):
        question = self.question
        setting = self.setting
        p = setting.p
        objective = PLAIN_FIT
        if question.criterion:
            objective = criterion_for(p, question.criterion, setting.included, setting.free)
        goal = Goal(
            objective=objective, n_best=question.n_best, sizes_compete=question.sizes_compete
        )

        max_size = len(setting.included) + min(question.max_added, len(setting.free))
        min_size = min(max_size, len(setting.included) + question.min_added)
        precision = precision_of(p, np.zeros(p.n_columns))
        return incumbents_class(range(min_size, max_size + 1), goal, precision)

    def ranked_sets(self):
        """For each size, the score and the variables of each set that stands for it, best first."""
        case = self.case
        criterion = self.question.criterion
        floor = self.incumbents.precision.floor
        scored = sorted((case.score(criterion, S, floor), S) for S in case.allowed_sets)
        scored = [(score, S) for score, S in scored if score < inf]
        sizes = self.incumbents.sizes
        if criterion is None and self.question.n_best == 1:
            return {k: [(score, S) for score, S in scored if len(S) <= k] for k in sizes}
        return {k: [(score, S) for score, S in scored if len(S) == k] for k in sizes}

    def cutoffs_at(self, position):
        def cutoff_among(scored):
            score, _ = scored[min(position, len(scored) - 1)]
            return float(np.nextafter(score, inf))

        of_any_size = sorted(entry for scored in self.ranked.values() for entry in scored)
        cutoffs = dict.fromkeys(self.ranked, cutoff_among(of_any_size) if of_any_size else inf)
        if not self.question.sizes_compete:
            cutoffs |= {k: cutoff_among(scored) for k, scored in self.ranked.items() if scored}
        return cutoffs

    def run(self):
        """Run the tree until it has no node left. Returns this audit, for its counts."""
        # A tree takes for granted that the chosen variables of its root obey the rules.
        assert obeys(self.setting.included, self.case.requires, self.case.at_most_one)
        self.tree.consider(self.setting.included, self.incumbents.sizes)
        self.tree.add_lower_bounds(0.0)
        self.run_rounds()
        if self.tree.has_given_up:  # as in a search, the pricing tree takes over
            self.proof.start_again()
            self.tree = PricingTree(self.setting, self.proof)
            self.run_rounds()

        self.check_evaluated_sets()
        if self.must_complete:
            self.check_that_the_proof_is_complete()
        return self

    def run_rounds(self):
        tree = self.tree
        tree.open(is_always_wanted)
        self.end_round()
        has_more = True
        while has_more:
            tasks = self.proof.take(1, is_always_wanted, self.n_rounds)
            for task in tasks:
                job = tree.job(task, self.growth)
                tree.record(task, job(), is_always_wanted)
                self.n_rounds += 1
            self.end_round()
            has_more = bool(tasks)

    def end_round(self):
        self.proof.end_round()
        self.check_unevaluated_sets()
        # A search would end at the stop flag. The audit goes on, to see whether a node was lost.
        self.setting.stop[0] = 0

    @property
    def evaluated_sets(self):
        return {S for of_size in self.incumbents.by_size.values() for S in of_size.lower_bounds}

    def is_accounted_for(self, S, k):
        """Whether S has been evaluated, or is one of the few sets that a tree may pass over."""
        evaluated = self.incumbents.by_size[k].lower_bounds
        if S in evaluated:
            return True

        # An unresolved set's bound serves for its supersets. `check_evaluated_sets` tests it.
        if any({*T} <= {*S} for T in self.incumbents.unresolved):
            return True

        # Unless runners-up are wanted, any set that is no larger and has the same span will do.
        if self.question.n_best > 1 or self.case.has_signs:
            return False
        truths = self.case.truths
        rank = truths[S].rank
        rivals = (T for T in evaluated if truths[T].rank == rank and len(T) <= len(S))
        return any(truths[tuple(sorted({*S, *T}))].rank == rank for T in rivals)

    def best_set_left(self, k):
        """The score and the variables of the best set that is not yet accounted for."""
        for score, S in self.ranked[k][self.n_accounted_for[k] :]:
            if not self.is_accounted_for(S, k):
                return score, S
            self.n_accounted_for[k] += 1
        return inf, None

    def check_unevaluated_sets(self):
        for k in self.incumbents.sizes:
            bound = self.proof.unevaluated_bound(k)
            score, S = self.best_set_left(k)
            assert bound <= score, (
                f"after round {self.n_rounds} the bound for size {k} is {bound}, "
                f"but {S} scores {score} and has not been evaluated. {self.label}"
            )

    def check_evaluated_sets(self):
        for k, ranked in self.ranked.items():
            of_size = self.incumbents.by_size[k]
            bound_on_all = self.proof.lower_bound(k)
            for score, S in ranked:
                bound = of_size.lower_bounds.get(S, bound_on_all)
                assert bound_on_all <= bound <= score, (
                    f"{S} scores {score}, but has the bound {bound}. {self.label}"
                )
            for best in of_size.best_sets:
                assert obeys(best.variables, self.case.requires, self.case.at_most_one), self.label
                assert {*self.case.include} <= {*best.variables}, self.label

    def check_that_the_proof_is_complete(self):
        """With nothing in its way, a tree closes every size, unless it meets an exact fit."""
        evaluations = self.setting.evaluations
        exact_fits = [S for S in evaluations if self.case.truths[S].unexplained < EXACT]
        for k in self.incumbents.sizes:
            has_exact_subset = any(len(S) < k for S in exact_fits)
            assert self.proof.is_closed(k) or has_exact_subset, f"size {k} is open. {self.label}"


def audit_cutoffs(tree_class, case, questions, positions=(0, 6)):
    """Audit each question with short jobs at `positions`, and twice with jobs of usual length."""
    for question in questions:
        for position in positions:
            Audit(tree_class, case, question, position, SHORTEST_JOBS).run()
        Audit(tree_class, case, question, LOOSE_POSITION, USUAL_JOBS).run()
        Audit(tree_class, case, question, None, USUAL_JOBS).run()


def spread(n, count):
    """Up to `count` numbers below n: the first few, and others at equal steps."""
    n_first = min(n, count // 3)
    steps = np.linspace(0, n, count - n_first, endpoint=False).astype(int)
    return sorted({*range(n_first), *steps.tolist()})


def audit_refusals(tree_class, case, question, position, count=9):
    """Refuse one request for work, or all from one on, at `count` places of a run."""
    never = range(10**9, 10**9 + 1)
    n_requests = Audit(tree_class, case, question, position, refused=never).run().setting.n_requests
    assert n_requests
    for first in spread(n_requests, count):
        # One refusal is the sharper test, since the low bound that one leaves can hide the next.
        for end in (first + 1, 10**9):
            Audit(tree_class, case, question, position, refused=range(first, end)).run()


def audit_stops(tree_class, case, question, position, count=9, growth=USUAL_JOBS):
    """Raise the stop flag for one round, at `count` places of a run."""
    n_looks = Audit(tree_class, case, question, position, growth).run().setting.stop.n_looks
    assert n_looks
    for look in spread(n_looks, count):
        Audit(tree_class, case, question, position, growth, stop_at=look).run()

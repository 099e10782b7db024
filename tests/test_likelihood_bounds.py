"""The fits, moves and shortlists of logistic and Poisson regression, against literal fits."""

from math import log

import numpy as np
import pandas as pd
import pytest
from literal_glm import hostile_fits

import submodspec as ss
from submodspec.core.glm import newton
from submodspec.core.glm.family import FAMILIES
from submodspec.core.glm.likelihood import likelihood_fit
from submodspec.core.glm.loss import terms_at
from submodspec.core.glm.nearby import Move, Nearby
from submodspec.definitions.constraints import problem_from
from submodspec.definitions.problem import likelihood_of
from submodspec.search import scheduling
from submodspec.search.evaluation import evaluate_set
from submodspec.search.likelihood import likelihood_moves, shortlist
from submodspec.support.kernels import uncompiled

SEEDS = range(24)
MARGIN = 1e-9  # of the null deviance, for the rounding of the literal fits


def has_fill_value(X):
    """Whether a row may need a residual too tiny to compute, so that a proof may be missing."""
    return X.select_dtypes(float).abs().max(axis=None) > 1e30


@pytest.mark.parametrize("seed", SEEDS)
def test_each_fit_is_right_or_says_that_it_is_not(seed):
    X, y, options, fits = hostile_fits(seed, ridge=0.0)
    p = problem_from(X, y, **options)
    null = likelihood_of(p).null
    assert null == pytest.approx(fits[()].deviance)
    n_resolved = 0
    for S, best in fits.items():
        evaluation = evaluate_set(p, S, required=())
        assert evaluation.lower_bound <= best.deviance / null + MARGIN
        n_resolved += evaluation.unexplained - evaluation.lower_bound < 1e-10
    assert n_resolved == len(fits) or has_fill_value(X)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_answer_is_the_optimum_and_its_predictions_attain_it(seed):
    X, y, options, fits = hostile_fits(seed, ridge=0.0)
    weights = options.get("sample_weight", np.ones(len(y)))
    null = fits[()].deviance
    for k, price in {2: 0, 4: 0, "bic": log(weights.sum()), "aic": 2}.items():
        answer = ss.select(X, y, k, **options, time_limit=None, n_jobs=1)
        allowed = [fit for S, fit in fits.items() if price or len(S) <= k]
        best = min(fit.deviance + price * fit.rank for fit in allowed)
        assert answer.optimal or has_fill_value(X)
        if answer.optimal:
            assert answer.deviance + price * fits[answer.indices].rank <= best + 1e-8 * null

        family = FAMILIES[options["family"]]
        counterpart = family.in_statsmodels(pytest.importorskip("statsmodels.api").families)
        means = answer.predict(X, offset=options.get("offset"))
        with np.errstate(all="ignore"):
            attained = counterpart.deviance(y.to_numpy(), np.maximum(means, 1e-300), weights)
        assert attained <= answer.deviance + 1e-6 * null


@pytest.mark.parametrize("seed", SEEDS)
def test_the_bounds_on_moves_hold(seed):
    X, y, options, fits = hostile_fits(seed, ridge=0.0)
    p = problem_from(X, y, **options)
    moments = likelihood_of(p)
    n_tight = 0
    for S in list(fits)[seed % 5 :: 5]:
        fitted = likelihood_fit(moments, p.columns_of(S))
        moves = [Move(dropped=p.groups[v]) if v in S else Move(p.groups[v]) for v in range(p.n)]
        left = np.array([fits[tuple(sorted({*S} ^ {v}))].deviance for v in range(p.n)])
        left /= moments.null
        nearby = Nearby(fitted, moves)
        for cutoffs in (None, left, (left + fitted.unexplained) / 2):
            bounds = nearby.forecast(np.arange(p.n), cutoffs).lower_bound
            assert np.all(bounds <= left + MARGIN)
            n_tight += np.count_nonzero(bounds > left - 0.01)
    assert n_tight > 10


def tall_table(seed, family):
    """Rows enough for the Wald bound, with heavy tails, a rare dummy and a factor."""
    rng = np.random.default_rng(seed)
    m = 3000
    X = pd.DataFrame(rng.standard_t(4, (m, 4)) + rng.normal(size=(m, 1)), columns=list("abcd"))
    X["rare"] = (rng.random(m) < 0.03) * 1.0
    X["town"] = rng.choice(["n", "s", "w"], m)
    X["d"] = (rng.random(m) < 0.3) * 1.0
    eta = np.tanh(X.a / 3) - 0.08 * X.b + 0.4 * X.rare + 0.15 * (X.town == "s")
    eta += 2.5 * X.d - 4
    y = rng.poisson(np.exp(eta / 2)) if family == "poisson" else rng.logistic(size=m) < eta
    options = {"family": family}
    if seed % 2:
        options |= {"sample_weight": rng.integers(1, 4, m) * 1.0, "offset": rng.normal(size=m) / 5}
    return X, pd.Series(y * 1.0), options


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("max_decrement", [1e-3, 30.0])
def test_the_wald_bound_holds_for_every_set(family, seed, max_decrement, monkeypatch):
    monkeypatch.setattr(shortlist, "_MAX_DECREMENT", max_decrement)  # the second leaves a gradient
    X, y, options = tall_table(seed, family)
    p = problem_from(X, y, **options)
    moments = likelihood_of(p)
    cols = np.arange(p.n_columns)
    full = shortlist.full_fit(likelihood_fit(moments, cols[:2]), cols, lambda: True)
    bound, H = shortlist.wald_bound(moments, cols, full)
    least_squares, total = shortlist.wald_problem(p, cols, full.beta, H, noise=1.0)

    shortfalls = []
    for S in np.ndindex((2,) * p.n):
        S = np.flatnonzero(S)
        wald = (1 - least_squares.r2(S)) * total - 1.0
        deviance = (1 - p.r2(S)) * moments.null
        shortfalls.append(deviance - bound.lower_bound(wald))
        assert wald <= bound.max_wald(deviance)
    assert 0 <= min(shortfalls) < 1 + 10 * max_decrement

    # It holds for any coefficients, and some of those lie far below the quadratic model.
    Z = np.vstack([np.ones(len(y)), moments.design_of(cols).Z[1:]])
    Z[1:] -= np.average(Z[1:], axis=1, weights=moments.sample.weights)[:, None]
    n_below_model = 0
    for step in np.vstack([np.eye(len(Z)) * length for length in (-10, -2, -0.3, 0.3, 2)]):
        deviance = moments.deviance_at((full.beta + step) @ Z)
        assert bound.at_distance(np.sqrt(step @ H @ step)) <= deviance
        n_below_model += deviance < full.deviance + step @ H @ step / 2
    assert n_below_model


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("seed", [0, 1])
def test_the_shortlist_finds_the_optimum_from_a_poor_incumbent(family, seed, monkeypatch):
    X, y, options = tall_table(seed, family)
    rules = {"requires": {4: [2]}} if seed else {}
    expected = ss.select(X, y, "aic", **options, **rules, time_limit=None)

    monkeypatch.setattr(likelihood_moves, "_MIN_ENTRIES_OF_LARGE_TABLE", 0)
    monkeypatch.setattr(shortlist, "_MAX_LISTED_PER_VARIABLE", 100)
    monkeypatch.setattr(shortlist, "_MAX_LISTING_PASSES", np.inf)
    monkeypatch.setattr(scheduling, "tree_for", None)  # the list must settle it
    monkeypatch.setattr("submodspec.model_selection.by_criterion._MAX_COLUMNS_IF_SLOW", 0)
    monkeypatch.setattr("submodspec.model_selection.sizes._MAX_VARIABLES_FOR_TIGHT_BOUND", 0)
    proposed = ss.select(X, y, "aic", **options, **rules, time_limit=None)
    monkeypatch.setattr(scheduling.LocalSearch, "descend", lambda search, start, *rest: (0,))
    listed = ss.select(X, y, "aic", **options, **rules, time_limit=None)
    assert len(expected.indices) > 1
    for answer in (proposed, listed):
        assert answer.optimal and answer.indices == expected.indices


def test_a_fit_that_falls_short_is_not_called_optimal(monkeypatch):
    X, y, options, fits = hostile_fits(4, ridge=0.0)
    monkeypatch.setattr(newton, "_MAX_STEPS", 1)
    short = uncompiled.__wrapped__(newton.minimise)
    p = problem_from(X[["a"]], y, **options)
    monkeypatch.setattr(newton, "minimise", short)
    answer = ss.select(p, k=1, include=["a"])
    assert answer.deviance > fits[0,].deviance + 1e-6
    assert not answer.optimal and answer.upper_bound >= 1 - fits[0,].deviance / fits[()].deviance


@pytest.mark.parametrize("name", ["binomial", "poisson"])
def test_the_row_terms_keep_their_relative_accuracy(name):
    family = FAMILIES[name]
    for eta in [*np.linspace(-500, 500, 41), *np.linspace(-3, 3, 101)]:
        terms, deviance = terms_at(family.sample(np.zeros(1), np.ones(1), np.zeros(1)), [eta])
        expected = 2 * (np.logaddexp(0, eta) if name == "binomial" else np.exp(eta))
        tolerance = 4e-16 * (4 + abs(eta))
        assert deviance == pytest.approx(expected, rel=tolerance, abs=0)
        assert -terms.residual[0] == pytest.approx(family.mean(eta), rel=tolerance, abs=0)

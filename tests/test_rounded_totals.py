"""Columns that are dependent to within their digits, and columns that only look so."""

import io
from math import log

import numpy as np
import pandas as pd
import pytest
from audit import Audit, Case, best_of_any_size, least_squares_truths
from messy import least_squares

import submodspec as ss
from submodspec.core.fit import fit
from submodspec.definitions.problem import moments_of
from submodspec.search.least_squares.pricing_tree import PricingTree
from submodspec.search.least_squares.rounded_totals import rounded_columns, rounding_errors

NOTE = "to within the digits that the table holds"
SHARES = ["a", "b", "c"]


def through_text(values, form=None):
    text = pd.DataFrame(values).to_csv(index=False, float_format=form)
    return pd.read_csv(io.StringIO(text)).to_numpy()


STORED = {
    "float32": lambda shares: shares.astype(np.float32),
    "float32, written short": lambda shares: through_text(shares.astype(np.float32)),
    "float32, written long": lambda shares: through_text(shares.astype(np.float32), "%.9g"),
    "six decimals": lambda shares: shares.round(6),
    "eight digits": lambda shares: through_text(shares, "%.8g"),
    "ten digits": lambda shares: through_text(shares, "%.10g"),
}


def table_with_shares(stored, seed=0):
    """Three shares and four other columns. The target has a part in the shares' rounding error."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(STORED[stored](100 * rng.dirichlet([1, 1, 1], 200)), columns=SHARES)
    error = X.astype(float).sum(axis=1) - 100
    X[["d", "e", "f", "g"]] = rng.normal(size=(200, 4))
    return X, X.a / 20 - X.b / 20 + X.d + 0.2 * error / error.std() + rng.normal(size=200)


def fits_without_the_total(X, y):
    """The fit of each subset that lacks one of the shares."""
    values = X.to_numpy(float)
    subsets = (tuple(np.flatnonzero(mask)) for mask in np.ndindex((2,) * X.shape[1]))
    return {S: least_squares(values[:, S], y.to_numpy()) for S in subsets if S[:3] != (0, 1, 2)}


def rounding_notes(answer):
    return [note for note in answer.notes if NOTE in note]


@pytest.mark.parametrize("stored", STORED)
def test_the_answer_is_the_best_that_does_not_fit_the_rounding(stored):
    X, y = table_with_shares(stored)
    fits = fits_without_the_total(X, y)
    bic = {S: 200 * log(f.rss / fits[()].rss) + f.rank * log(200) for S, f in fits.items()}

    by_bic = ss.select(X, y, "bic", time_limit=None)
    assert by_bic.optimal and bic[by_bic.indices] == pytest.approx(min(bic.values()), abs=1e-7)
    five = ss.select(X, y, 5, time_limit=None)
    lowest = min(f.rss for S, f in fits.items() if len(S) == 5)
    assert five.optimal and fits[five.indices].rss == pytest.approx(lowest, rel=1e-9)
    for answer in (by_bic, five):
        (note,) = rounding_notes(answer)
        assert "among 'a', 'b', 'c', to" in note


@pytest.mark.parametrize(
    "options",
    [
        {"groups": {"shares": SHARES}},
        {"include": SHARES},
        {"requires": {"d": SHARES}},
        {"sample_weight": np.arange(200) % 3 + 1},
        {"family": "binomial"},
    ],
)
def test_it_is_as_if_the_total_were_exact(options):
    X, y = table_with_shares("float32")
    if "family" in options:
        y = y > 0
    exact = X.astype(float)
    exact["c"] = 100 - exact.a - exact.b
    answer = ss.select(X, y, "bic", time_limit=None, **options)
    expected = ss.select(exact, y, "bic", time_limit=None, **options)
    assert answer.optimal and rounding_notes(answer) and not rounding_notes(expected)
    assert answer.curve.bound == pytest.approx(expected.curve.bound, abs=1e-4)


def test_the_tree_charges_a_required_total_no_rank():
    """The truths are those of the exact total, with room for the rounding."""
    X, _ = table_with_shares("float32")
    y = X.a / 20 - X.b / 20 + X.d + np.random.default_rng(1).normal(size=200)
    exact = X.astype(float).assign(c=lambda table: 100 - table.a - table.b)
    truths = {
        S: truth._replace(unexplained=truth.unexplained + 1e-6)
        for S, truth in least_squares_truths(exact, y, ridge=0.0).items()
    }
    case = Case(p=ss.Problem.from_data(X, y), truths=truths, n_rows=200)
    case = case.under(requires={3: [0, 1, 2]})
    for position in (0, 1):
        Audit(PricingTree, case, best_of_any_size("bic"), position).run()


def test_beside_a_wide_factor():
    X, y = table_with_shares("float32")
    X["site"] = pd.Categorical(np.arange(200) % 70)
    y = y + 5 * np.sin(np.arange(200) % 70)
    answer = ss.select(X, y, "aic", time_limit=None)
    assert answer.optimal and "site" in answer.names and rounding_notes(answer)


def close_pairs():
    """Pairs whose difference is no rounding error, each with that difference in standard units."""
    rng = np.random.default_rng(0)
    signal = rng.normal(size=200)
    price = rng.normal(size=200).round(2)
    start = rng.integers(1_600_000_000, 1_900_000_000, 200).astype(float)
    seconds = rng.integers(6, size=200)
    return {
        "far finer than the digits": (price, price + 1e-9 * signal, signal),
        "coarser than the digits": (start, start + seconds, seconds / seconds.std()),
    }


@pytest.mark.parametrize("kind", close_pairs())
def test_a_real_difference_still_counts_in_the_bound(kind):
    first, second, difference = close_pairs()[kind]
    other, noise = np.random.default_rng(1).normal(size=(2, 200))
    y = 0.5 * difference + 0.1 * other + noise
    answer = ss.select(np.c_[first, second, other], y, 2)
    assert not answer.optimal and not rounding_notes(answer)
    assert answer.upper_bound > np.corrcoef(difference, y)[0, 1] ** 2

    # Nor does it pass for rounding where it explains nothing.
    moments = moments_of(ss.Problem.from_data(np.c_[first, second], noise))
    fitted = fit(moments, np.arange(2))
    assert fitted.rank == 1 and not len(rounded_columns(moments, fitted))


@pytest.mark.parametrize("k", [4, "bic"])
@pytest.mark.parametrize(
    ("effect", "noise"), [(1.0, 1.0), (0.1, 0.01)], ids=["faint", "seen only beside the others"]
)
def test_a_last_digit_that_explains_the_target_is_signal(effect, noise, k):
    rng = np.random.default_rng(0)
    start = rng.integers(10**8, 10**9, 400).astype(float)
    is_late = rng.integers(2, size=400)
    others = rng.normal(size=(400, 4))
    y = effect * is_late + 2 * others[:, 0] + 2 * others[:, 1] + noise * rng.normal(size=400)
    answer = ss.select(np.c_[start, start + is_late, others], y, k)
    attainable = ss.select(np.c_[is_late, others[:, :2]], y, 3).r2
    assert not answer.optimal and "rounded total of the others, exclude it" in str(answer)
    assert k == "bic" or answer.upper_bound >= attainable


def test_blanks_that_were_filled_do_not_hide_the_digits():
    X, y = table_with_shares("eight digits")
    X.loc[:9, SHARES] = np.nan
    answer = ss.select(X, y, "bic", missing="indicate", time_limit=None)
    assert answer.optimal and rounding_notes(answer)


@pytest.mark.parametrize("stored", STORED)
def test_the_rounding_that_is_read_from_a_column_covers_its_errors(stored):
    shares = 100 * np.random.default_rng(0).dirichlet([1, 1, 1], 200)
    values = STORED[stored](shares)[:, 0].astype(float)
    errors = np.abs(values - shares[:, 0])
    read = rounding_errors(values)
    assert np.all(errors <= 1.001 * read) and read.mean() < 20 * errors.mean()


@pytest.mark.parametrize(
    ("name", "rule", "score"),
    [("slow/baseball", "bic", -105.771), ("factors/loans", "aic", -4795.76)],
)
def test_real_tables(name, rule, score, data_dir):
    table = pd.read_csv(data_dir / f"{name}.csv.gz", keep_default_na=False)
    answer = ss.select(table.drop(columns="y"), table.y, rule, time_limit=None)
    assert answer.optimal and rounding_notes(answer)
    assert answer.curve.bound == pytest.approx(score, abs=0.005)

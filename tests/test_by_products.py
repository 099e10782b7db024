"""The work that goes to a curve, and the words that say how a search ended."""

import numpy as np
import pandas as pd
import pytest

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.interfaces.cli import main
from submodspec.model_selection import by_criterion, by_folds
from submodspec.search.scheduling import Search

TIME_WORDS = "the time limit may have changed the choice"


@pytest.fixture
def searches(monkeypatch):
    """Every search that is made."""
    made = []

    def recorded(search, *arguments, real=Search.__init__):
        real(search, *arguments)
        made.append(search)

    monkeypatch.setattr(Search, "__init__", recorded)
    return made


def with_a_factor_of_noise(n_numbers=12):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, n_numbers))).add_prefix("x")
    X["town"] = pd.Categorical(rng.integers(9, size=150))
    return X, X.x0 + X.x1 + rng.normal(size=150)


def three_signals():
    return make_correlated(120, 30, kind="ar1", rho=0.5, signals=3, seed=1)


def test_a_size_with_a_poor_best_set_makes_no_work_for_the_others(searches):
    curve = ss.select(*with_a_factor_of_noise(), "bic", time_limit=None).curve
    assert curve.optimal.all() and len(curve.sizes) == 14
    assert len(searches[1].setting.evaluations) < 100  # of 8,192 sets


def test_the_curve_gets_counted_work_unless_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(by_criterion, "_MIN_CURVE_WORK", 0)
    X, y = three_signals()
    brief, again = (ss.select(X, y, "bic", time_limit=None, n_jobs=n) for n in (1, 2))
    assert brief.optimal and not brief.curve.optimal.all()
    assert brief.curve.to_dict() == again.curve.to_dict()
    full = ss.select(X, y, "bic", time_limit=None, full_curve=True)
    assert full.indices == brief.indices and full.curve.optimal.all()


def test_a_full_curve_on_more_columns_has_the_best_subset_of_each_size():
    X, y = make_correlated(120, 33, kind="ar1", rho=0.5, signals=3)
    assert not ss.select(X, y, "aic", max_k=8).curve.optimal.all()
    curve = ss.select(X, y, "aic", max_k=8, time_limit=None, full_curve=True).curve
    best = [120 * np.log(1 - s.r2) + 2 * len(s.indices) for s in ss.best_subsets(X, y, 8)]
    assert curve.optimal.all() and np.allclose(curve.scores[1:], best)


def test_cross_validation_solves_the_sizes_that_decide(monkeypatch):
    X, y = three_signals()
    full = ss.select(X, y, "cv", time_limit=None, full_curve=True)
    monkeypatch.setattr(by_folds, "_BRIEF_WORK", 0)
    brief = ss.select(X, y, "cv", time_limit=None)
    deciding = brief.curve.sizes <= brief.curve.k + 3
    assert full.curve.optimal.all() and not brief.curve.optimal.all()
    assert brief.curve.optimal[deciding].all() and brief.indices == full.indices
    assert np.allclose(brief.curve.scores[deciding], full.curve.scores[deciding])
    assert brief.stop_reason == "search complete" and "full_curve=True" in str(brief)


def test_the_deciding_sizes_follow_a_winner_that_greedy_misses():
    """Each pair predicts only by its difference, and the decoys keep greedy from the pairs."""
    rng = np.random.default_rng(0)
    common, parts = rng.normal(size=(2, 300, 3))
    decoys = parts.sum(axis=1, keepdims=True) + 4 * rng.normal(size=(300, 2))
    X = np.c_[common, common + 0.03 * parts, decoys, rng.normal(size=(300, 8))]
    y = parts.sum(axis=1) + 0.1 * rng.normal(size=300)
    answer = ss.select(X, y, "cv1se", time_limit=None)
    assert answer.indices == tuple(range(6)) and answer.curve.optimal[:10].all()


def test_a_size_that_no_first_guess_reaches_still_gets_its_best_subset():
    """Single adds stop at one variable, since b and c require each other and the rest need b."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(100, 4)), columns=list("abcd"))
    X["f"] = rng.choice(list("xyz"), 100)
    y = 3 * X.a + rng.normal(size=100)
    requires = {"b": ["c"], "c": ["b"], "d": ["b"], "f": ["b"]}
    curve = ss.select(X, y, "cv", requires=requires, time_limit=None).curve
    of_all = ss.select(X, y, "cv", include=list(X), time_limit=None).curve
    assert curve.optimal.all() and curve.scores[5] == pytest.approx(of_all.scores[0])


def test_sizes_past_the_rank_are_closed_without_a_search(searches):
    rng = np.random.default_rng(0)
    X = rng.integers(-9, 10, (80, 3)) @ rng.integers(-9, 10, (3, 12))
    ss.select(X, X[:, 0] + 50 * rng.normal(size=80), "bic", time_limit=None)
    assert not searches[1].open_sizes() and max(map(max, searches[1].proof._queues)) == 3


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("n_searches_in_time", [0, 3, 7])
def test_a_choice_that_the_clock_could_have_changed_says_so(
    family, n_searches_in_time, searches, monkeypatch
):
    X, y = make_correlated(120, 10, kind="ar1", rho=0.5, signals=2, seed=1)
    target = y > 0 if family == "binomial" else y
    monkeypatch.setattr(
        by_folds._CrossValidation,
        "has_time_to_search",
        lambda validation: len(searches) < n_searches_in_time,
    )
    answer = ss.select(X, target, "cv", family=family, time_limit=None)
    assert answer.stop_reason == "time limit" and str(answer).splitlines()[0].endswith(TIME_WORDS)


def test_an_empty_model_claims_nothing_about_its_size():
    X, _ = with_a_factor_of_noise(3)
    answer = ss.select(X, np.random.default_rng(1).normal(size=150), "cv1se", time_limit=None)
    headline = str(answer).splitlines()[0]
    assert headline == "0 variables, R² = 0.000000: the size is an estimate, not a proof"


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_an_exact_fit_under_ebic_and_rules_is_proved(family):
    X = np.random.default_rng(0).standard_normal((40, 3))
    total = X[:, 0] + X[:, 1]
    y = total > 0 if family == "binomial" else total
    answer = ss.select(X, y, "ebic", family=family, requires={2: [0]}, time_limit=None)
    assert answer.optimal and answer.indices == (0, 1) and answer.stop_reason == "exact fit"


def test_greedy_is_printed_only_where_it_spends_as_much():
    X, y = with_a_factor_of_noise(3)
    numbers = X.drop(columns="town")
    for table, k, is_printed in [(X, 3, True), (numbers, "bic", True), (X, "bic", False)]:
        answer = ss.select(table, y, k)
        assert answer.greedy_r2 is not None and ("Plain greedy" in str(answer)) == is_printed


@pytest.mark.parametrize(
    "options", [{"k": 3}, {"k": "bic"}, {"k": "cv"}, {"k": 3, "method": "omp"}]
)
def test_a_term_that_the_rules_make_impossible_is_left_out(options):
    X, y = with_a_factor_of_noise(3)
    rules = {"formula": "x0 * x1 + x2", "at_most_one": [["x0", "x1"]]}
    answer = ss.select(X, y + 3 * X.x0 * X.x1, **rules, **options)
    assert "x0:x1" not in answer.names
    assert [note for note in answer.notes if "Left out: 'x0:x1'. Each comes with" in note]
    assert "at_most_one" not in str(ss.select(X, y, exclude=["x0:x1"], **rules, **options))
    with pytest.raises(ValueError, match="include has 'x0:x1', which requires 'x0', 'x1'"):
        ss.select(X, y, include=["x0:x1"], **rules, **options)


def test_a_missing_k_gets_advice():
    with pytest.raises(TypeError, match=r'such as k=5, .* such as k="bic"'):
        ss.select(*three_signals())


@pytest.mark.parametrize("options", [{"k": 3}, {"k": "bic", "method": "forward"}])
def test_full_curve_is_refused_where_it_would_do_nothing(options):
    X, y = three_signals()
    with pytest.raises(ValueError, match="full_curve applies only"):
        ss.select(X, y, full_curve=True, **options)
    assert ss.SubsetRegressor(full_curve=True, **options).fit(X, y).k_ == 3


def test_full_curve_reaches_the_estimators_and_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(by_folds, "_BRIEF_WORK", 0)
    X, y = three_signals()
    model = ss.SubsetRegressor("cv", time_limit=None, full_curve=True).fit(X, y)
    assert model.selection_.curve.optimal.all()

    path = tmp_path / "table.csv"
    pd.DataFrame(X).add_prefix("x").assign(y=y).to_csv(path, index=False)
    command = ["select", str(path), "--target", "y", "-k", "cv", "--time-limit", "none"]
    main(command)
    assert "With --full-curve and" in capsys.readouterr().err
    main([*command, "--full-curve"])
    assert "each size was proved optimal in every fold" in capsys.readouterr().err

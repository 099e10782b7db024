"""`stability`, against choosing from tables that really are cut in half."""

from dataclasses import replace
from itertools import combinations

import literal
import numpy as np
import pandas as pd
import pytest

import submodspec as ss
from submodspec.model_selection import stability as module
from submodspec.model_selection.stability import half_of, stability


def table(rows=40):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 6))
    return X, X @ [2, 0.4, 0.3, 0, 0, 0] + rng.normal(size=rows)


@pytest.fixture
def halves(monkeypatch):
    """The row weights of each half that `select` is given."""
    seen = []

    def select(X, y, k, **options):
        seen.extend([X.row_weights] if y is None else [])
        return ss.select(X, y, k, **options)

    monkeypatch.setattr(module, "select", select)
    return seen


@pytest.mark.parametrize("weights", [None, np.arange(40) % 4])
@pytest.mark.parametrize("groups", [[[j] for j in range(6)], [[0], [1, 4], [2], [3], [5]]])
def test_frequencies_are_those_of_brute_force_on_the_halves(halves, weights, groups):
    (X, y), votes = table(), np.zeros(len(groups))
    options = {"groups": groups, "sample_weight": weights, "include": [3], "exclude": [2]}
    found = stability(X, y, 3, resamples=8, **options)
    allowed = [S for S in combinations(range(len(groups)), 3) if 3 in S and 2 not in S]
    for half in halves:
        rows = np.arange(40).repeat(half.astype(int))
        assert len(rows) == (20 if weights is None else 30)
        fits = [literal.r2(X[rows], y[rows], sum((groups[v] for v in S), [])) for S in allowed]
        votes[list(allowed[np.argmax(fits)])] += 1
    assert np.array_equal(found.frequency, votes / 8) and (found.resamples == 8).all()
    assert tuple(found.index[found.chosen]) == ss.select(X, y, 3, **options).names
    assert found.attrs == {"stop_reason": "finished", "proved": 8}


@pytest.mark.parametrize("weights", [[1, 1, 0, 1, 1], [5, 0, 1, 2], [0.5, 0, 2.5], [4e9, 0, 2e9]])
def test_a_half_holds_each_observation_at_most_once_and_half_the_time(weights):
    rng, weights = np.random.default_rng(0), np.array(weights, dtype=float)
    halves = np.array([half_of(weights, rng) for _ in range(1000)])
    assert (halves <= weights).all() and np.allclose(halves.mean(axis=0), weights / 2, rtol=0.12)
    if (weights % 1).any():
        assert ((halves == 0) | (halves == weights)).all()


@pytest.mark.parametrize("k", ["bic", "cv"])
def test_a_rule_sees_each_half_as_a_table_without_copies(halves, k):
    X, y = table()
    found, votes = stability(X, y, k, resamples=4, method="forward"), np.zeros(6)
    for half in halves:
        rows = half == 1
        assert rows.sum() == half.sum() == 20
        votes[list(ss.select(X[rows], y[rows], k, method="forward").indices)] += 1
    assert np.array_equal(found.frequency, votes / 4)


def test_it_is_seeded_and_generators_serve_every_half():
    X, y = table()
    first, again, other = (stability(X, y, 3, resamples=6, seed=seed) for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    splits = iter([(np.arange(20), np.arange(20, 40))])
    found = stability(X, y, "cv", resamples=2, cv=splits, include=iter([5]), exclude=iter([0]))
    assert found.frequency.iloc[[0, 5]].tolist() == [0, 1]


def test_a_frame_with_a_rare_level_an_identifier_and_blanks(halves):
    X, y = table()
    frame = pd.DataFrame({"code": [f"r{i}" for i in range(40)], "a": X[:, 1], "b": X[:, 3]})
    frame["side"] = ["rare", *np.where(X[1:, 0] > 0, "up", "down")]
    frame.loc[5:8, "a"] = frame.loc[25:, "code"] = np.nan
    found = stability(frame, pd.DataFrame(y), 1, resamples=10, missing="drop")
    assert found.frequency.to_dict() == {"code": 0, "a": 0, "b": 0, "side": 1}
    assert all(half.sum() == 18 and not half[5:9].any() for half in halves)


def test_a_column_of_many_levels_is_a_candidate_in_every_half():
    shop = np.arange(40) % 20
    frame = pd.DataFrame({"noise": table()[0][:, 0], "shop": [f"s{i}" for i in shop]})
    assert stability(frame, np.sin(shop), 1, resamples=5).frequency["shop"] == 1


def test_a_frame_whose_labels_are_numbers():
    X, y = table()
    found = stability(pd.DataFrame(X, columns=range(5, -1, -1)), y, 1, resamples=2, exclude="0")
    assert found.frequency["5"] == 1


def test_splitters_that_need_y_or_groups():
    splitters = pytest.importorskip("sklearn.model_selection")
    X, y = table()
    classes, options = np.where(np.arange(40) == 3, np.nan, y > 0), {"resamples": 2, "max_k": 2}
    found = stability(X, classes, "cv", cv=splitters.StratifiedKFold(2), missing="drop", **options)
    assert found.resamples.iloc[0] == 2
    labels, by_group = np.arange(40) % 4, splitters.GroupKFold(4)
    listed = stability(X, y, "cv", cv=list(by_group.split(X, y, labels)), **options)
    assert stability(X, y, "cv", cv=by_group, cv_groups=labels, **options).equals(listed)


@pytest.mark.parametrize("raised", [False, True])
def test_ctrl_c_keeps_the_finished_halves(monkeypatch, raised):
    X, y = table()
    three, made = stability(X, y, 2, resamples=3), []

    def fifth_is_interrupted(*arguments, **options):
        made.append(found := ss.select(*arguments, **options))
        if len(made) == 5 and raised:
            raise KeyboardInterrupt
        return found if len(made) < 5 else replace(found, stop_reason="interrupted")

    monkeypatch.setattr(module, "select", fifth_is_interrupted)
    found = stability(X, y, 2)
    assert len(made) == 5 and found.equals(three) and found.attrs["stop_reason"] == "interrupted"


def test_bad_input():
    X, y = table()
    with pytest.raises(TypeError, match="not a Problem"):
        stability(ss.Problem.from_data(X, y), None, 2)
    with pytest.raises(ValueError, match="resamples"):
        stability(X, y, 2, resamples=0)
    with pytest.raises(TypeError, match="metod"):
        stability(X, y, 2, metod="omp")
    with pytest.raises(ValueError, match="not on a half: y is constant"):
        stability(X, np.arange(40) == 0, 2)

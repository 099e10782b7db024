"""`margins`, against trying every subset."""

import pickle
from dataclasses import replace
from itertools import combinations

import literal
import numpy as np
import pandas as pd
import pytest

import submodspec as ss
from submodspec.datasets.synthetic import make_correlated
from submodspec.model_selection import margins as module
from submodspec.model_selection.margins import margins

SINGLES, GROUPS = [[j] for j in range(8)], [[0, 4], [1], [2], [3, 6], [5], [7]]


def table(seed):
    return tuple(map(np.asarray, make_correlated(40, 8, rho=0.7, snr=3, seed=seed)))


def literal_margins(X, y, groups, S, include=(), exclude=()):
    def r2(T):
        return literal.r2(X, y, [j for v in T for j in groups[v]])

    allowed = list(combinations({*range(len(groups))} - {*exclude}, len(S)))
    return [r2(S) - max(r2(T) for T in allowed if v not in T and {*include} <= {*T, v}) for v in S]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("groups", [SINGLES, GROUPS])
@pytest.mark.parametrize("limits", [{}, {"include": [1, 2], "exclude": [0]}])
@pytest.mark.parametrize("method", [ss.best_subset, ss.oblivious])
def test_margins_are_those_of_brute_force(seed, groups, limits, method):
    X, y = table(seed)
    weights = np.random.default_rng(seed).integers(0, 4, len(y))
    p = ss.Problem.from_data(X, y, groups=groups, sample_weight=weights)
    answer = method(p, 3, **limits)
    rows = X.repeat(weights, axis=0), y.repeat(weights)
    truth = np.array(literal_margins(*rows, groups, answer.indices, **limits))
    found = margins(p, answer, time_limit=None, **limits)
    assert tuple(found.index) == answer.names and found.attrs["stop_reason"] == "finished"
    assert np.allclose(found.margin, truth, atol=1e-10) and found.proved.all()
    assert found.at_least.equals(found.margin)
    for name, row in found.iterrows():
        rival = {*answer.names, *row.replacement} - {name, *row.displaced}
        assert answer.r2 - p.r2(rival) == pytest.approx(row.margin, abs=1e-10)
    hurried = margins(p, answer, time_limit=0, **limits)
    assert (hurried.at_least <= truth + 1e-10).all() and (truth <= hurried.margin + 1e-10).all()


def test_a_copy_ties_and_a_poor_answer_has_negative_margins():
    X, y = table(0)
    best = ss.select(X, y, 2).indices[0]
    p = ss.Problem.from_data(np.c_[X, 3 * X[:, best]], y)
    row = margins(p, ss.best_subset(p, 2, exclude=[8]), exclude=()).iloc[0]
    assert (row.margin, row.replacement, row.displaced) == (0, ("x8",), ())
    worst = int(np.argmin(np.abs(p.b)))
    assert margins(p, ss.best_subset(p, 1, include=worst), include=worst).margin.iloc[0] < 0


def test_answers_from_a_rule_and_of_no_or_all_variables():
    X, y = table(1)
    p, answer = ss.Problem.from_data(X, y), ss.select(X, y, "bic")
    assert np.allclose(margins(p, answer).margin, literal_margins(X, y, SINGLES, answer.indices))
    assert margins(p, ss.select(X, y, 0)).shape == (0, 5)
    alone = ss.Problem.from_data(X[:, :1], y)
    row = margins(alone, ss.best_subset(alone, 1)).iloc[0]
    assert row.margin == pytest.approx(alone.r2([0])) and row.proved and row.replacement == ()


def test_the_searches_share_one_limit_and_a_hard_one_gets_what_is_left(monkeypatch):
    p, clock, limits = ss.Problem.from_data(*table(0)), [0.0], []
    answer = ss.best_subset(p, 4)

    def first_takes_five_seconds(p, k, time_limit, **options):
        found, needs = (
            ss.best_subset(p, k, **options),
            5 * (answer.indices[0] in options["exclude"]),
        )
        limits.append(time_limit)
        clock[0] += min(needs, time_limit)
        return (
            replace(found, optimal=False, stop_reason="time limit") if needs > time_limit else found
        )

    monkeypatch.setattr(module, "best_subset", first_takes_five_seconds)
    monkeypatch.setattr(module, "perf_counter", lambda: clock[0])
    assert margins(p, answer, time_limit=8).proved.all() and limits == [2, 2, 3, 6, 6]
    clock[0] = 0
    found = margins(p, answer, time_limit=4)
    assert found.proved.tolist() == [False, True, True, True] and clock[0] == 4
    assert found.attrs["stop_reason"] == "time limit"


@pytest.mark.parametrize("raised", [False, True])
def test_one_ctrl_c_ends_every_search_and_keeps_what_is_known(monkeypatch, raised):
    p, calls = ss.Problem.from_data(*table(0)), []
    answer = ss.best_subset(p, 4)
    truth = margins(p, answer).margin

    def second_is_interrupted(*arguments, **options):
        calls.append(found := ss.best_subset(*arguments, **options))
        if len(calls) == 2 and raised:
            raise KeyboardInterrupt
        return found if len(calls) < 2 else replace(found, optimal=False, stop_reason="interrupted")

    monkeypatch.setattr(module, "best_subset", second_is_interrupted)
    found = margins(p, answer)
    assert len(calls) == 2 and found.attrs["stop_reason"] == "interrupted"
    assert found.proved.tolist() == [True, False, False, False]
    assert (found.at_least <= truth).all() and not (found.margin < truth - 1e-12).any()


def test_an_answer_to_another_question_is_refused():
    X, y = table(0)
    p, answer = ss.Problem.from_data(X, y), ss.select(X, y, 7)
    for other in (ss.Problem.from_data(X[:30], y[:30]), ss.Problem.from_data(X[:, :3], y)):
        with pytest.raises(ValueError, match="not a fit to p"):
            margins(other, answer)
    with pytest.raises(ValueError, match="which the answer uses"):
        margins(p, answer, exclude=answer.names[0])
    with pytest.raises(ValueError, match="which the answer does not"):
        margins(p, answer, include={*range(8)} - {*answer.indices})
    with pytest.raises(TypeError, match="one Selection"):
        margins(p, [answer])
    with pytest.raises(TypeError, match="Problem"):
        margins(X, answer)


@pytest.mark.parametrize(
    "choose",
    [
        *(ss.forward_regression, ss.omp, ss.oblivious, ss.lasso, ss.backward_elimination),
        ss.best_subset,
        lambda p, k, **limits: ss.best_subsets(p, k, **limits)[-1],
        lambda p, k, **limits: ss.certify(p, ss.omp(p, k, **limits).names, **limits).best,
        *(
            lambda p, k, rule=rule, **limits: ss.select(p, k=rule, **limits)
            for rule in (3, "bic", "cv")
        ),
        lambda p, k, **limits: ss.select(p, target_r2=0.3, **limits),
    ],
)
def test_an_answer_remembers_its_constraints(choose):
    X, y = table(0)
    p = ss.Problem.from_data(X, y)
    order = np.argsort(np.abs(p.b)).tolist()
    limits = {"include": order[:1], "exclude": order[-1:]}
    answer = pickle.loads(pickle.dumps(choose(p, 3, **limits)))
    truth = literal_margins(X, y, SINGLES, answer.indices, **limits)
    assert not np.allclose(truth, literal_margins(X, y, SINGLES, answer.indices))
    assert np.allclose(margins(p, answer).margin, truth)


def test_a_table_in_place_of_a_problem():
    X, y = table(0)
    X = pd.DataFrame(X, columns=list("abcdefgh"))
    X.loc[:3, "a"] = X.loc[2:20, "h"] = np.nan
    weights = {"sample_weight": 1 + np.arange(40) % 3}
    reading = {"groups": {"g": ["g", "b"]}, "missing": "drop", "fit_intercept": False} | weights
    p = ss.Problem.from_data(X, y, exclude="h", **reading).with_ridge(0.1)
    answer = ss.select(X, y, 3, exclude="h", ridge=0.1, **reading)
    wanted = margins(p, answer)
    for found in (
        margins(p=p, answer=answer),
        margins(p, answer=answer),
        margins(X, y, answer, **weights),
        margins(X.to_numpy(), y, answer, **weights),
        margins(X=X, y=y, answer=answer, exclude="h", ridge=0.1, **reading),
    ):
        pd.testing.assert_frame_equal(found, wanted)
    with pytest.raises(ValueError, match="sample_weight"):
        margins(X, y, answer)
    listed = ss.best_subsets(X, y, 3, exclude=iter("h"), ridge=0.1, **reading).table()
    for found in (
        ss.best_subsets(p, 3),
        ss.best_subsets(p, max_k=3),
        ss.best_subsets(p=p, max_k=3),
    ):
        pd.testing.assert_frame_equal(found.table(), listed)
    for arguments, options in [
        ((X, y), {}),
        ((p, y, 3), {}),
        ((p, 3), weights),
        ((X, 3), {"p": p}),
    ]:
        with pytest.raises(TypeError, match="Problem"):
            ss.best_subsets(*arguments, **options)

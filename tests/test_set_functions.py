"""`maximize` and `cover`, against the literal greedy and against Forward Regression."""

import pickle
from collections import Counter
from itertools import combinations
from math import exp, inf, nan

import numpy as np
import pytest

import submodspec as ss
from submodspec.algorithms.set_functions import cover, maximize


def with_bonuses(seed, n=7):
    rng = np.random.default_rng(seed)
    table = np.diag(rng.random(n)) + rng.random((n, n)) * (rng.random((n, n)) < 0.2)
    return lambda S: table[np.ix_(sorted(S), sorted(S))].sum()


def literal(f, ground, start=()):
    order = list(start)
    while left := [x for x in ground if x not in order]:
        order.append(max(left, key=lambda x: f({*order, x})))
    return tuple(order)


@pytest.mark.parametrize("seed", range(10))
def test_both_follow_the_literal_greedy_and_keep_the_guarantee(seed):
    f = with_bonuses(seed)
    order, run = literal(f, range(7)), maximize(f, 7, 3)
    assert run.elements == order[:3] and run.stop_reason == "k reached"
    assert run.path.tolist() == [f(order[:t]) for t in (1, 2, 3)] and run.value == run.path[-1]
    gamma = ss.submodularity_ratio(f, run.elements, 3, ground_set=7, prefixes=True).value
    assert run.value >= (1 - exp(-gamma)) * max(map(f, combinations(range(7), 3)))
    for t in range(8):
        assert cover(f, 7, f(order[:t])).elements == order[:t]
    steered = literal(f, [0, 1, 3, 5, 6], start=[4, 1])
    assert maximize(f, 7, 4, include=[4, 1], exclude=2).elements[:2] == (4, 1)
    assert maximize(f, 7, 4, include=[4, 1], exclude=[2]).elements == steered[:4]
    assert cover(f, 7, f(steered[:4]), include=[4, 1], exclude=[2]).elements == steered[:4]


def test_on_r2_it_is_forward_regression():
    X, y = ss.datasets.load_boston()
    weights = np.random.default_rng(0).random(len(y))
    p = ss.Problem.from_data(X, y, groups=[["lon", "lat", "rm"]], sample_weight=weights)
    forward, run = ss.forward_regression(p, 5), maximize(p.r2, p.names, 5)
    assert run.elements == forward.names and np.allclose(run.path, forward.r2_path)


@pytest.mark.parametrize("options", [{}, {"sample": 2}, {"include": [1]}, {"include": range(5)}])
@pytest.mark.parametrize("method", [maximize, cover])
def test_no_set_is_evaluated_twice(method, options):
    calls = Counter()
    run = method(lambda S: calls.update([S]) or len(S), 5, 5, **options)
    assert run.value == 5 and set(calls.values()) == {1} and run.evaluations == len(calls)


def test_samples_are_seeded_uniform_and_of_the_size_asked_for():
    runs = [maximize(sum, range(1, 5), 1, sample=2, seed=seed) for seed in range(600)]
    assert {run.evaluations for run in runs} == {3}
    shares = np.bincount([run.elements[0] for run in runs], minlength=5)[1:] / 600
    assert np.allclose(shares, [0, 1 / 6, 2 / 6, 3 / 6], atol=0.06)
    f = with_bonuses(0, 30)
    first, again, other = (maximize(f, 30, 5, sample=3, seed=s).elements for s in (1, 1, 2))
    assert first == again != other
    assert maximize(f, 30, 5, sample=99).elements == maximize(f, 30, 5).elements


def test_a_plateau_is_crossed_and_an_idle_tail_is_dropped():
    def pair(S):
        return {"a", "b"} <= S

    run = maximize(pair, "abcd", 4)
    assert (run.elements, run.value, run.stop_reason) == (("a", "b"), 1, "no further gain")
    assert cover(pair, "abcd", 1).elements == ("a", "b")
    assert maximize(pair, "abcd", 1, include="d").elements == ("d",)


def test_edges():
    assert maximize(len, 3, 0).elements == maximize(len, [], 2).elements == ()
    assert maximize(len, 2, 5).stop_reason == "no elements left"
    assert maximize(len, {"b", "c", "a"}, 2).elements == ("a", "b")
    assert maximize(len, iter([(0, 1), (0, 1), None]), 3).elements == ((0, 1), None)
    assert cover(lambda S: len(S) - 10, 5, -8).path.tolist() == [-9, -8]
    assert len(cover(lambda S: sum([0.1, 0.7, 0.0][i] for i in S), 3, 0.8).elements) == 2
    assert str(pickle.loads(pickle.dumps(cover(len, 3, 1)))).startswith("1 element, value = 1")


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_have_no_say(scale):
    f = with_bonuses(3)
    assert maximize(lambda S: scale * f(S), 7, 4).elements == maximize(f, 7, 4).elements
    with pytest.raises(ValueError, match="monotone"):
        maximize(lambda S: scale * (len(S) - 2 * (3 in S)), 7, 2)


def test_the_advice_on_a_small_fall_works():
    def noisy(S):
        return len(S - {0}) - 1e-5 * (0 in S)

    with pytest.raises(ValueError, match=r"falls by 1e-05.*\{0\} is added to \{\}.*tolerance"):
        maximize(noisy, 4, 2)
    assert maximize(noisy, 4, 2, tolerance=1e-4).elements == (1, 2)


def test_the_value_named_for_a_target_out_of_reach_can_be_reached():
    f = with_bonuses(1)
    with pytest.raises(ValueError, match="out of reach") as caught:
        cover(f, 7, 100, exclude=[0])
    assert len(cover(f, 7, float(str(caught.value).split()[-1]), exclude=[0]).elements) == 6


@pytest.mark.parametrize("method", [maximize, cover])
def test_ctrl_c_keeps_the_finished_steps(method):
    def f(S):
        if len(S) == 3:
            raise KeyboardInterrupt
        return len(S)

    run = method(f, 9, 5)
    assert (run.elements, run.value, run.stop_reason) == ((0, 1), 2, "interrupted")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        *[(lambda v=v: maximize(lambda S: v if S else 0, 3, 1), "finite") for v in (nan, inf, "1")],
        (lambda: cover(lambda S: -len(S), 3, 1), "negate"),
        (lambda: cover(len, 3, nan), "target must be"),
        (lambda: maximize("len", 3, 1), "f must be a function"),
        (lambda: maximize(len, 2.5, 1), "ground_set"),
        (lambda: maximize(len, [[0], [1]], 1), "hashable"),
        (lambda: maximize(len, 3, -1), "k must be"),
        (lambda: maximize(len, 3, 1, sample=0), "sample"),
        (lambda: maximize(len, 3, 1, include=[0, 1]), "count toward k"),
        (lambda: maximize(len, 3, 1, exclude=[3]), "exclude holds 3"),
        (lambda: maximize(len, 3, 1, include=[0], exclude=[0]), "both"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()

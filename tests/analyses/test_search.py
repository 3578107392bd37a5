import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.linear_model import LinearRegression

import catebounds as cb
from catebounds._runtime.execution import Progress
from samples import sharp


def brute_force(x, rewards, depth, min_leaf):
    """Give the best total reward, and minus the fewest leaves that earn it."""
    best = (rewards.sum(axis=0).max(), -1)
    for column in x.T if depth else ():
        for value in np.unique(column)[:-1]:
            left = column <= value
            if min(left.sum(), (~left).sum()) >= min_leaf:
                a, b = (brute_force(x[s], rewards[s], depth - 1, min_leaf) for s in (left, ~left))
                best = max(best, (a[0] + b[0], a[1] + b[1]))
    return best


@st.composite
def problems(draw):
    n, depth = draw(st.integers(1, 18)), draw(st.integers(1, 3))
    values = st.integers(0, draw(st.integers(1, 4 if depth == 3 else 12)))
    x = draw(arrays(np.int64, (n, draw(st.integers(1, 3))), elements=values, fill=st.nothing()))
    shape = (n, draw(st.integers(2, 3)))
    rewards = draw(arrays(np.int64, shape, elements=st.integers(-5, 5), fill=st.nothing()))
    return x, rewards, depth, draw(st.integers(1, min(n, 4)))


@given(problems(), st.sampled_from([1, 0.1, 1e-30]))
def test_the_tree_is_the_best_and_then_the_smallest(problem, unit):
    x, rewards, depth, min_leaf = problem
    tree = cb.search_tree(x, rewards * unit, depth=depth, min_leaf=min_leaf)
    earned = rewards[np.arange(len(x)), tree.predict(x)].sum()
    assert (earned, -tree.n_leaves) == brute_force(x, rewards, depth, min_leaf)
    assert tree.exact
    assert min(node.rows for node in tree._nodes) >= min_leaf


def reference_problem(n):
    random = np.random.default_rng(0)
    x = random.normal(size=(n, 10))
    gain = np.where(x[:, 0] > 0.3, x[:, 1], -x[:, 2] - 0.4) + 2 * random.normal(size=n)
    return x, np.column_stack([np.zeros(n), gain])


def test_the_reference_problem_on_any_number_of_threads():
    trees = [cb.search_tree(*reference_problem(10_000), n_threads=threads) for threads in (1, 7)]
    assert trees[0].reward == pytest.approx(2860.798, abs=5e-4)
    assert trees[0] == trees[1] == pickle.loads(pickle.dumps(trees[0]))


def test_a_large_search_of_depth_three_says_how_it_was_restricted():
    x, rewards = reference_problem(700)
    tree = cb.search_tree(x, rewards, depth=3)
    assert not tree.exact
    assert "6,990 possible cuts" in repr(tree)
    assert tree.reward > cb.search_tree(x, rewards).reward


def test_neighbouring_floats_are_told_apart_and_frames_are_matched_by_name():
    frame = pd.DataFrame({"a": [1.0, np.nextafter(1, 2)], "b": 0})
    tree = cb.search_tree(frame, [[1, 0], [0, 1]], depth=1)
    assert tree.predict(frame[["b", "a"]]).tolist() == [0, 1]


def test_a_tree_stored_in_the_first_format_decides_by_the_exact_middle_and_prints_it():
    tree = cb.search_tree([0.1234561, 0.2], [[1, 0], [0, 1]], depth=1)
    state = tree.__getstate__() | {"format_version": 1}
    del state["_cuts"]
    stored = object.__new__(pickle.loads(b"ccatebounds._decisions.search\nRewardTree\n."))
    stored.__setstate__(state)
    assert ("<= 0.161728:" in repr(tree), "<= 0.16172805:" in repr(stored)) == (True, True)
    assert (tree.predict([0.16172803]), stored.predict([0.16172803])) == (1, 0)


def test_a_search_that_would_take_hours_is_refused_before_it_starts(monkeypatch):
    random = np.random.default_rng(0)
    x, rewards = random.normal(size=(2000, 60)), random.normal(size=(2000, 20))
    monkeypatch.setattr("catebounds._runtime.native.search_tree", None)
    with pytest.raises(ValueError, match=r"about \d+ hours, and the limit is 1. Lower depth"):
        cb.search_tree(x, rewards, depth=3, n_threads=1)
    model = sharp(outcome_model=LinearRegression(), propensity_model=None)
    monkeypatch.setenv("CATEBOUNDS_MAX_SEARCH_HOURS", "1e-9")
    with pytest.raises(ValueError, match="name fewer features"):
        cb.policy_tree(model, gamma=1, higher_is_better=True)
    monkeypatch.setenv("CATEBOUNDS_MAX_SEARCH_HOURS", "long")
    with pytest.raises(ValueError, match="positive number"):
        cb.search_tree(x, rewards)


def test_progress_moves_long_before_a_column_is_finished(monkeypatch):
    class EnoughError(Exception):
        pass

    def listen(bar, fraction):
        if fraction:
            raise EnoughError(fraction)

    monkeypatch.setattr(Progress, "__call__", listen)
    random = np.random.default_rng(0)
    x, rewards = random.normal(size=(20_000, 5)), random.normal(size=(20_000, 20))
    with pytest.raises(EnoughError) as heard:
        cb.search_tree(x, rewards, n_threads=1)
    assert heard.value.args[0] < 1 / 10  # the share of one end of one column


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rewards": [1, 2, 3]}, "a column for each action"),
        ({"rewards": [[0, 1]] * 2}, "has 2 rows"),
        ({"X": [1, np.nan, 3]}, "Missing"),
        ({"depth": 4}, "1, 2 or 3"),
        ({"min_leaf": 4}, "only 3 rows"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        cb.search_tree(**{"X": [1, 2, 3], "rewards": [[0, 1]] * 3} | changes)

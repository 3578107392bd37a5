import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import catebounds as cb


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

"""Whoever applies a rule's text, frame or picture by hand gets what `predict` gives."""

import ast
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.text import Text
from trials import BETTER, draw, quick

import catebounds as cb

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
START = pd.Timestamp("2023-03-20")
NAMES = [f"Sector number {k}" for k in range(400)]
ODD = ["a, b", "c", "{d}", "e and f", "it's", "$5 or $6"]

# Each turns whole numbers from 0 into a column that rises with them.
ORDERED = {
    "float32": lambda k: (5 + k / 10).astype("float32"),
    "nullable float32": lambda k: (5 + k / 10).astype("Float32"),
    "float16": lambda k: (1 + k / 10).astype("float16"),
    "widened float32": lambda k: (5 + k / 10).astype("float32").astype(float),
    "neighbouring float32": lambda k: (2**24 + 2 * k).astype("float32"),
    "neighbouring floats": lambda k: 1 + k * 2.0**-52,
    "sums": lambda k: k * 0.1 - 0.7,
    "tiny": lambda k: k * 3e-30,
    "dates as integers": lambda k: 20230101 + k,
    "huge integers": lambda k: 10**15 + k,
    "dates": lambda k: START + pd.to_timedelta(k, "D"),
    "hours": lambda k: START + pd.to_timedelta(7 * k, "h"),
    "microseconds": lambda k: START + pd.to_timedelta(3 * k, "us"),
    "zoned": lambda k: (START + pd.to_timedelta(k, "D")).dt.tz_localize("Europe/Paris"),
    "periods": lambda k: (START + pd.to_timedelta(31 * k, "D")).dt.to_period("M"),
    "days": lambda k: pd.to_timedelta(k, "D"),
    "seconds": lambda k: pd.to_timedelta(17 * k, "s"),
}
OTHERS = {
    "flags": lambda k: k > k.median(),
    "text": lambda k: (k * 12 // (k.max() + 1)).map(NAMES.__getitem__),
    "odd text": lambda k: (k * 6 // (k.max() + 1)).map(ODD.__getitem__),
    "bands": lambda k: pd.cut(k, 4),
}


def holds(condition, frame):
    """Apply one printed condition, with pandas' own comparisons."""
    condition = condition[1:-1] if condition.startswith("(") else condition
    name, verb, rest = condition.split(" ", 2)
    column = frame[name]
    if verb == "is" and rest in ("missing", "recorded"):
        return column.isna() == (rest == "missing")
    if verb in ("is", "in"):
        levels = rest[1:-1] if verb == "in" else rest
        levels = ast.literal_eval(f"[{levels}]") if levels[0] in "'\"" else levels.split(", ")
        return column.astype(object).map(str).mask(column.isna(), "(missing)").isin(levels)
    text = rest.removesuffix(" or missing")
    if isinstance(column.dtype, pd.PeriodDtype):
        cut = pd.Period(text)
    else:
        cut = {"M": pd.Timestamp, "m": pd.Timedelta}.get(column.dtype.kind, float)(text)
    found = (column <= cut if verb == "<=" else column > cut).fillna(False).astype(bool)
    return found | (column.isna() & (text != rest))


def by_text(tree, frame):
    decisions, above = np.full(len(frame), -1), []
    for indent, condition, action in re.findall(
        r"^( *)if (.*):(?: (treat|do not treat) \(.*)?$", repr(tree), re.MULTILINE
    ):
        above[len(indent) // 2 :] = [holds(condition, frame)]
        if action:
            decisions[np.all(above, axis=0)] += 1 + (action == "treat")
    return decisions


def by_frame(tree, frame):
    decisions = np.full(len(frame), -1)
    for leaf in tree.to_frame().itertuples():
        conditions = re.split(r" and (?=\(?[xz] )", leaf.rule)
        decisions[np.all([holds(each, frame) for each in conditions], axis=0)] += 1 + leaf.decision
    return decisions


def by_picture(tree, frame):
    """Follow each drawn line from its question, past its answer, to the next box."""
    ax = tree.plot()
    pyplot.close(ax.figure)
    boxes = {text.get_position(): text.get_text() for text in ax.texts if text.get_bbox_patch()}
    answers = [text for text in ax.texts if not text.get_bbox_patch()]
    decisions = np.full(len(frame), -1)

    def follow(place, rows):
        paths = [line.get_xydata() for line in ax.lines if tuple(line.get_xydata()[0]) == place]
        text = boxes[place].replace(r"\$", "$")
        if not paths:
            decisions[rows] += 1 + text.startswith("treat")
        for path in paths:
            answer = min(answers, key=lambda each: np.abs(each.get_position() - path[2]).sum())
            is_true = holds(text.replace("\n", " "), frame).to_numpy()
            follow(tuple(path[-1]), rows & (is_true == (answer.get_text() == "yes")))

    follow(min(boxes), np.ones(len(frame), bool))
    return decisions


def columns(kind, seed, values, n=500):
    """Give training rows that skip some values, new rows that have each, and who is helped."""
    random = np.random.default_rng(seed)
    every = pd.DataFrame({"k": np.arange(2 * values).repeat(2), "z": [0.0, 1.0] * 2 * values})
    every["x"] = (ORDERED | OTHERS)[kind](every.k)
    taken = np.flatnonzero((every.k % 2 == 0) | (seed % 2 == 0))
    rows = every.iloc[random.choice(taken, n)].reset_index(drop=True)
    return rows[["x", "z"]], every[["x", "z"]], rows.k > values * random.uniform(0.7, 1.3)


@pytest.mark.parametrize("kind", ORDERED | OTHERS)
@settings(max_examples=2)
@given(st.integers(0, 999), st.sampled_from([6, 150]), st.sampled_from([0, 1, 60]))
def test_a_policy_tree_does_what_it_shows(kind, seed, values, gaps):
    X, people, helped = columns(kind, seed, values, 1500)  # enough to vouch for both splits
    if gaps and kind not in ("flags", "huge integers"):
        X, people = X.assign(x=X.x.mask(X.index < gaps)), people.assign(x=people.x.shift())
    _, t, noise = draw(seed, 1500)
    # Up to 30% of a flag's level are unlike the rest, and must not outweigh them.
    y = t * np.where(helped & (X.z > 0), 9, -9) + 0.1 * noise
    tree = cb.policy_tree(quick(X, t, y, missing="model", propensity=0.5), **BETTER)
    assert tree.assured
    assert "x " in " ".join(tree.to_frame().rule)
    people = pd.concat(
        [X, people[people.x.isin(X.x)] if kind in OTHERS else people], ignore_index=True
    )
    for by_hand in (by_text, by_frame, by_picture):
        assert by_hand(tree, people).tolist() == tree.predict(people).tolist()


@pytest.mark.parametrize("kind", ORDERED)
@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from([6, 150]))
def test_a_reward_tree_does_what_it_shows(kind, seed, values):
    X, people, helped = columns(kind, seed, values)
    tree = cb.search_tree(X[["x"]], np.column_stack([~helped, helped]), depth=1)
    assert (tree.predict(X) == helped).all()
    condition = re.search(r"if (.*):\n", repr(tree))[1]
    assert holds(condition, people).tolist() == (tree.predict(people) == 0).tolist()


@pytest.mark.parametrize("values", [20, 300])
@pytest.mark.parametrize("boundary", [5.9, 6.1, 6.3])
def test_training_rows_get_one_decision_whatever_their_precision(boundary, values):
    _, t, noise = draw(0, 1200)
    x = (5 + 2 * (np.arange(1200) % values) / values).round(2)
    model = quick({"x": x.astype("float32")}, t, t * np.where(x > boundary, 2, -2) + noise / 9)
    tree = cb.policy_tree(model, **BETTER, depth=1)
    forms = (x, x.astype("float32"), x.astype("float32").astype(float))
    assert len({tuple(tree.predict({"x": form})) for form in forms}) == 1


def test_a_date_among_times_of_day_shows_its_time():
    times = pd.to_datetime(["2023-01-01 06:00", "2023-01-02 18:00"])
    tree = cb.search_tree({"x": times}, np.eye(2), depth=1)
    assert "x <= 2023-01-02T00:00:" in repr(tree)
    assert "x <= 2023-01-01:" in repr(cb.search_tree({"x": times.normalize()}, np.eye(2), depth=1))


def test_a_rule_that_is_not_assured_shows_the_default_that_predict_gives():
    X, t, noise = draw(0)
    model = quick(X, t, t * np.where(X.a > 0, 1, -1) + noise)
    tree = cb.policy_tree(model, **BETTER, level=1 - 1e-13)
    assert "proposed: treat" in repr(tree)
    for by_hand in (by_text, by_frame, by_picture):
        assert by_hand(tree, X).tolist() == tree.predict(X).tolist() == [0] * 600


def test_a_value_that_is_missing_in_either_half_gets_a_decision():
    X, t, noise = draw(0)
    y, halves = t * np.where(X.a > -0.5, 2, -2) + noise, set()
    for row in range(4):
        gappy = X.assign(a=X.a.mask(X.index == row))
        model = quick(gappy, t, y, missing="model")
        tree = cb.policy_tree(model, **BETTER)
        assert by_text(tree, gappy).tolist() == tree.predict(gappy).tolist()
        assert tree.predict({"a": [None]}) == tree.predict(gappy)[row]
        halves.add(row in model._fit().sampling.halves()[0])
    assert halves == {True, False}
    with pytest.raises(ValueError, match="Missing values"):
        cb.policy_tree(quick(X, t, y), **BETTER).predict(gappy)


@pytest.mark.parametrize("given_axes", [False, True])
def test_long_lists_of_levels_fit_in_the_picture(given_axes):
    X, t, noise = draw(0, 2000)
    X["x"] = [NAMES[k % 40] for k in range(2000)]
    y = t * np.where((X.index % 2 == 0) == (X.a > -0.7), 2, -2) + noise / 9
    ax = cb.policy_tree(quick(X, t, y), **BETTER).plot(pyplot.subplots()[1] if given_axes else None)
    ax.figure.canvas.draw()
    texts = [text for text in ax.get_children() if isinstance(text, Text) and text.get_text()]
    boxes, page = [text.get_window_extent() for text in texts], ax.figure.bbox.padded(1)
    pyplot.close(ax.figure)
    assert " ".join(text.get_text() for text in ax.texts).count("Sector number") >= 20
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(page.contains(box.x0, box.y0) and page.contains(box.x1, box.y1) for box in boxes)


@pytest.mark.parametrize("top", [1, 4])
def test_the_picture_asks_about_the_shorter_list_of_levels(top):
    _, t, noise = draw(0)
    X = pd.DataFrame({"x": pd.Categorical(list("abcde") * 120, ordered=True)})
    model = quick(X, t, t * np.where(X.x.cat.codes < top, -2, 2) + noise)
    tree = cb.policy_tree(model, **BETTER)
    assert by_picture(tree, X).tolist() == (X.x.cat.codes >= top).tolist()
    ax = tree.plot()
    pyplot.close(ax.figure)
    assert f"x is {'a' if top == 1 else 'e'}" in [text.get_text() for text in ax.texts]

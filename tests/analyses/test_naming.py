"""Policies, defaults and costs name arms as `fit` did."""

import enum
import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from trials import BETTER, draw, quick

import catebounds as cb
from catebounds._data.decisions import UNSET

Drug = enum.Enum("Drug", "NONE OLD NEW")
UNDECIDED = {"gamma": 1e4, "higher_is_better": True}
LABELS = [
    ["none", "old", "new"],
    [2, 0, 1],
    [5, 10, 20],
    [2.5, 7.5, 3.5],
    list(pd.interval_range(0, 3)),
    list(pd.date_range("2020-01-01", periods=3)),
    list(pd.to_timedelta([1, 2, 3], "D")),
    list(Drug),
    [("a", 1), ("a", 2), ("b", 1)],
]


def fitted(labels):
    """The k-th label's arm has the effect k, and the first is the control."""
    X, t, noise = draw(0, 300, len(labels))
    arms = pd.Series(pd.Categorical.from_codes(t, pd.Index(labels, tupleize_cols=False)))
    return quick(X, arms, t + 0.1 * noise, ["a"], control=labels[0])


def gain(model, policy, **more):
    return cb.policy_gain(model, policy, **BETTER, **more).estimate[0]


@pytest.mark.parametrize("labels", [*LABELS, *(each[:2] for each in LABELS[2:])], ids=str)
def test_any_label_is_a_policy_a_default_or_a_key_of_cost(labels):
    model, first, last, top = fitted(labels), labels[0], labels[-1], len(labels) - 1
    each = pd.Series([first, last] * 150)
    found = [gain(model, last), gain(model, first, default=last), gain(model, each)]
    assert found == pytest.approx([top, -top, top / 2], abs=0.05)
    assert gain(model, last, cost={last: 3}) == pytest.approx(found[0] - 3)
    expected = model.arms_.index(model.arms_[0] if top == 1 else model.policy([0], **BETTER)[0])
    kept = model.policy([0], **UNDECIDED, default=last, cost={last: top, labels[1]: 1})
    assert kept[0] == (1 if top == 1 else model.arms_[expected])
    assert not cb.policy_tree(model, **BETTER, default=last).assured


def test_an_unset_default_is_the_control_and_a_zero_is_a_label():
    model, even = fitted([2, 0, 1]), {"cost": {0: 1, 1: 2}, **UNDECIDED}
    assert [gain(model, 1), gain(model, 1, default=0)] == pytest.approx([2, 1], abs=0.05)
    assert cb.policy_tree(model, **even).predict({"a": [0]}) == 2
    assert (model.policy([0], **even), model.policy([0], **even, default=0)) == (2, 0)
    lazy = model.policy(da.zeros(4, chunks=2), **even)
    assert lazy.compute(scheduler="sync").tolist() == [2] * 4
    assert pickle.loads(pickle.dumps(UNSET)) is UNSET


@pytest.mark.parametrize("labels", [[1, 2], [1, 0]])
def test_a_number_that_reads_two_ways_keeps_its_meaning_with_a_warning(labels):
    model = fitted(labels)
    with pytest.warns(cb.DataWarning, match="policy holds 1, which was taken as the probability"):
        treating = gain(model, 1)
    assert treating == gain(model, True) == gain(model, "treated") == pytest.approx(1, abs=0.05)
    with pytest.warns(cb.DataWarning, match="default holds 1"):
        assert gain(model, True, default=1) == 0
    with pytest.warns(cb.DataWarning, match="label of the control arm"):
        assert gain(model, True, cost={1: 3}) == pytest.approx(treating + 3)
    assert gain(model, True, cost={"treated": 3}) == pytest.approx(treating - 3)


def test_numbers_that_read_one_way_get_no_warning():
    model = fitted([1, 2])
    assert gain(model, [0, 1] * 150) == gain(model, [1, 2] * 150) == gain(model, ["1", "2"] * 150)
    with pytest.raises(ValueError, match="probabilities of treatment"):
        gain(model, [0, 2] * 150)


def test_a_default_is_read_whole_before_it_is_cut_into_partitions():
    model, asked = fitted([1, 2]), {"default": [1, 1, 2, 2], "cost": 1, **UNDECIDED}
    lazy = model.policy(da.zeros(4, chunks=2), **asked)
    assert lazy.compute(scheduler="sync").tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("labels", [["old", "new"], [1, 0]])
def test_the_papers_estimator_takes_labels_too(labels):
    X, t, noise = draw(0, 300)
    model = cb.IntervalCATE(["a"], bandwidth=1)
    model.fit(X, treatment=np.array(labels)[t], outcome=noise, treated=labels[1])
    assert model.policy([0], **UNDECIDED) == 0
    assert model.policy([0, 0], **UNDECIDED, default=list(map(str, labels))).tolist() == [0, 1]


def test_a_value_for_each_training_row_is_checked_against_their_index():
    model, rule = fitted([0, 1]), draw(0, 300)[0].a > 0
    asks = [
        lambda given: gain(model, given),
        lambda given: gain(model, 1, default=given),
        lambda given: model.with_modifiers(["a"]).policy(**BETTER, default=given),
    ]
    for ask in asks:
        with pytest.raises(ValueError, match="index"):
            ask(rule.sort_values())
    with pytest.warns(cb.DataWarning, match="matched by position"):
        assert gain(model, rule.set_axis(rule.index + 7)) == gain(model, rule)

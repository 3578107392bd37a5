import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

import catebounds as cb
from reference import assert_agree, ends
from samples import normal_reach, sharp, three_arms

USUAL = {"control": "usual"}


@pytest.fixture(scope="module")
def model():
    return sharp(three_arms()[0], ["x"], USUAL)


@pytest.mark.parametrize("propensity_model", ["auto", None, LogisticRegression()])
def test_three_arms_reach_their_closed_form(propensity_model):
    frame, chances = three_arms(20_000)
    model = sharp(frame, (), USUAL, propensity_model=propensity_model)
    assert model.arms_ == ("usual", "drug", "surgery")
    assert np.abs(model.propensity_ - chances.to_numpy()).mean() < 0.01
    for arm, effect in (("drug", 0), ("surgery", 1)):
        reach = normal_reach(2) * (2 - chances[arm] - chances.usual).mean()
        found = ends(model.average_bounds(gamma=2, arm=arm))[:, 0]
        assert found == pytest.approx([effect - reach, effect + reach], abs=0.06)


def test_relabelling_or_reordering_the_arms_changes_nothing(model):
    frame = three_arms()[0]
    names = {"usual": 7, "drug": 9, "surgery": 2}
    other = sharp(frame.assign(t=frame.t.map(names)).iloc[::-1], ["x"], {"control": 7})
    for arm in ("drug", "surgery"):
        asked = {"at": [-1, 1], "gamma": 2}
        assert_agree(
            other.confidence_bounds(**asked, arm=names[arm]),
            model.confidence_bounds(**asked, arm=arm),
        )
    swapped = sharp(frame, ["x"], {"control": "drug"}).average_bounds(gamma=2, arm="usual")
    np.testing.assert_allclose(
        -ends(swapped)[::-1], ends(model.average_bounds(gamma=2, arm="drug")), atol=1e-9
    )


def test_swapping_two_arms_negates_the_bounds():
    frame = three_arms()[0].query("t != 'surgery'")
    first, second = (
        sharp(frame, (), {role: "drug"}).average_bounds(gamma=2) for role in ("treated", "control")
    )
    np.testing.assert_allclose(ends(first), -ends(second)[::-1], atol=1e-9)


def test_a_given_propensity_is_matched_by_name_or_by_sorted_label():
    frame, chances = three_arms(900)
    for given in (chances, chances.iloc[:, ::-1], chances[sorted(chances)].to_numpy()):
        np.testing.assert_allclose(
            sharp(frame, (), USUAL | {"propensity": given}).propensity_, chances
        )
    with pytest.warns(cb.DataWarning, match="order of its columns"):
        sharp(frame, (), USUAL | {"propensity": chances[["surgery", "drug", "usual"]].to_numpy()})


def test_the_policy_chooses_among_the_arms(model):
    rule = {"at": [-1.5, 0, 1.8], "gamma": 1.1, "higher_is_better": True}
    assert model.policy(**rule).tolist() == ["surgery", "surgery", "drug"]
    assert model.policy(**rule, cost={"surgery": 5}).tolist() == ["usual", "usual", "drug"]
    assert model.policy(**rule | {"gamma": 1e3}, default=["drug", "usual", "surgery"]).tolist() == [
        "drug",
        "usual",
        "surgery",
    ]
    assert model.policy(**rule | {"higher_is_better": False}, default="surgery").tolist()[::2] == [
        "drug",
        "usual",
    ]


def test_diagnostics_cover_every_arm(model):
    assert model.summary().arms["arm"] == model.arms_
    balance = model.summary().balance
    chance = np.sqrt(2 / min(model.summary().arms["rows"]))  # a standardised difference's error
    assert np.abs(balance["after"]).max() < 2 * chance < np.abs(balance["before"]).min()
    assert (model.calibrate_gamma().quantile(0.95) > 1.8).all()
    assert model.breakdown_gamma([0], arm="surgery", level=0.95)[0] > 2
    assert model.scores(gamma=2).upper.shape == (3000, 3)


FRAME, CHANCES = three_arms(300)


@pytest.mark.parametrize(
    ("changes", "roles", "message"),
    [
        ({"t": [f"arm {k % 21}" for k in range(300)]}, {"control": "arm 0"}, "limit is 20 arms"),
        ({"t": np.arange(300) % 4 / 2}, {"control": 0}, "looks like a dose"),
        ({"t": np.arange(300) % 15 * 10}, {"control": 0}, "looks like a dose"),
        ({"t": FRAME.t.mask(FRAME.index < 4, "rare")}, USUAL, "'rare' has only 4 rows"),
        ({"t": FRAME.t.mask(FRAME.index < 40, "Drug ")}, USUAL, "several ways"),
        ({}, {}, "Name the reference"),
        ({}, {"control": "usaul"}, "'usaul', but.*'drug', 'surgery', 'usual'"),
        ({}, USUAL | {"propensity": 0.3}, "one for each of the arms"),
        ({}, USUAL | {"propensity": CHANCES.iloc[:, :2].to_numpy()}, "has 2 columns"),
        ({}, USUAL | {"propensity": CHANCES.rename(columns={"drug": "pill"})}, "'pill'"),
        ({}, USUAL | {"propensity": CHANCES / 2}, "sum to 1"),
    ],
)
def test_arms_that_cannot_work_are_refused(changes, roles, message):
    with pytest.raises(ValueError, match=message):
        sharp(FRAME.assign(**changes), (), roles)


def test_questions_must_name_an_arm_and_ask_about_everyone(model):
    with pytest.raises(ValueError, match="Name one with arm="):
        model.average_bounds(gamma=2)
    with pytest.raises(ValueError, match="target='all'"):
        model.average_bounds(gamma=2, arm="drug", target="treated")
    with pytest.raises(ValueError, match="SharpCATE, which takes several arms"):
        cb.IntervalCATE().fit(FRAME, treatment="t", outcome="y")

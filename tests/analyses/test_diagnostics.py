import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import catebounds as cb
from samples import cohort, fit_cohort, two_arms


def test_calibration_is_the_folded_odds_ratio_without_each_covariate():
    frame = cohort()[["region", "t", "y"]]
    shift = logit(frame.groupby("region").t.transform("mean")) - logit(frame.t.mean())
    expected = np.exp(np.abs(shift.to_numpy()))
    table = fit_cohort(frame, None).calibrate_gamma()
    np.testing.assert_allclose(table.values[:, 0], expected, rtol=1e-8)
    row = table.to_frame().iloc[0]
    assert row.covariate == "region"
    assert (row["median"], row["max"]) == pytest.approx((np.median(expected), expected.max()))


@pytest.mark.filterwarnings("ignore:Together, 0, 1 all but determine")
def test_calibration_recovers_a_known_strength():
    random = np.random.default_rng(0)
    x = random.choice([-1.0, 1.0], (40_000, 2))
    rows = {"treatment": random.random(40_000) < expit(x[:, 0]), "outcome": x.sum(axis=1)}
    table = cb.IntervalCATE([1], bandwidth=1).fit(x, **rows).calibrate_gamma()
    np.testing.assert_allclose(table.quantile(0.5), [np.e, 1], rtol=0.03)


def test_covariates_that_stand_in_for_each_other_can_be_dropped_together():
    model = fit_cohort(cohort().assign(months=lambda frame: 12 * frame.age))
    table = model.calibrate_gamma({"one": "age", "both": ["age", "months"]})
    assert table.names == ("one", "both")
    np.testing.assert_allclose(table.values[:, 0], 1, rtol=1e-8)
    np.testing.assert_allclose(table.values[:, 1:], fit_cohort().calibrate_gamma(["age"]).values)
    with pytest.raises(ValueError, match="Did you mean 'region'"):
        model.calibrate_gamma(["regoin"])


def test_the_summary_matches_the_textbook_formulas():
    frame, model = cohort(), fit_cohort()
    summary = model.summary()
    frame["w"] = 1 / np.where(frame.t, model.propensity_, 1 - model.propensity_)
    control, treated = arms = [frame[frame.t == arm] for arm in (0, 1)]
    assert summary.arms["rows"].tolist() == [len(arm) for arm in arms]
    kish = [arm.w.sum() ** 2 / (arm.w**2).sum() for arm in arms]
    np.testing.assert_allclose(summary.arms["effective size"], kish)
    assert summary.arms["max propensity"][0] == model.propensity_[frame.t == 0].max()

    spread = np.sqrt((control.age.var(ddof=0) + treated.age.var(ddof=0)) / 2)
    after = np.diff([np.average(arm.age, weights=arm.w) for arm in arms])[0]
    balance = summary.to_frame().set_index("covariate")
    expected = np.array([treated.age.mean() - control.age.mean(), after]) / spread
    np.testing.assert_allclose(balance.loc["age"], expected)
    assert "region = north" in repr(summary)
    assert summary._repr_html_().count("<table") == 4


def test_poor_overlap_warns_for_the_targets_that_it_harms():
    rows = two_arms(3000)
    rows["propensity"] = expit(3 * rows["X"][:, 0] - 4)
    rows["treatment"] = np.random.default_rng(1).random(3000) < rows["propensity"]
    with pytest.warns(cb.OverlapWarning, match="target='treated'"):
        assert "Poor overlap" in cb.IntervalCATE().fit(**rows).summary().notes[0]
    model = cb.IntervalCATE(target="treated").fit(**rows)
    with pytest.warns(cb.OverlapWarning):
        model.average_bounds(gamma=1, target="all")


def test_users_text_stays_text_in_html():
    frame = cohort().rename(columns={"age": "<b>$x$"}).replace({"east": "<script>"})
    model = fit_cohort(frame, ["<b>$x$"])
    at = pd.DataFrame({"<b>$x$": [40]})
    for result in (model.summary(), model.calibrate_gamma(), model.bounds(at, gamma=2)):
        page = result._repr_html_()
        assert "&lt;b&gt;" in page
        assert not any(markup in page for markup in ("<b>", "<script>", "$x$"))


def test_the_summary_names_a_modifier_that_is_smoothed_away():
    summary = (
        cb.IntervalCATE(bandwidth={0: [0.05123, 500], 1: [0.5, 1]}).fit(**two_arms(d=2)).summary()
    )
    assert "vary with it: 1 (control)." in summary.notes[0]
    assert "0.05123" in repr(summary)

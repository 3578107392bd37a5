"""Standard errors, subgroups by labels, known chances, and the spellings that both share."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import catebounds as cb
from reference import assert_agree
from samples import AGES, cohort, fit_cohort, sharp, three_arms

FRAME = cohort(1500).set_axis(np.arange(1500)[::-1] * 3)


@pytest.fixture(scope="module")
def model():
    return sharp(FRAME, ["age"])


def test_standard_errors_are_those_of_the_scores(model):
    found = model.average_bounds(gamma=[1.5, 2], level=0.95)
    lower, upper = model.scores(gamma=[1, 1.5, 2])
    plain = [
        (a[:, 1] - b[:, 0]).std(axis=0) / 1500**0.5 for a, b in ((lower, upper), (upper, lower))
    ]
    errors = found.standard_errors
    np.testing.assert_allclose([errors.lower[0], errors.upper[0]], np.array(plain)[:, 1:], 0.01)
    assert errors.estimate == pytest.approx([plain[0][0]], rel=0.01)
    assert model.average_bounds(gamma=2).standard_errors is None


def test_a_ratios_standard_error_is_that_of_its_log():
    found = sharp(FRAME.assign(y=FRAME.y > 1.5)).average_bounds(gamma=1, level=0.95, scale="ratio")
    half = np.log(found.upper / found.lower) / 2
    assert half == pytest.approx(1.96 * found.standard_errors.estimate, rel=0.01)


def test_the_bootstraps_standard_error_is_that_of_a_difference_in_means():
    frame = FRAME.assign(t=np.arange(1500) % 2)
    found = fit_cohort(frame, fit={"propensity": 0.5}).average_bounds(gamma=2, level=0.95)
    expected = np.sqrt((frame.groupby("t").y.var() / 750).sum())
    assert found.standard_errors.estimate == pytest.approx([expected], rel=0.05)


@pytest.mark.parametrize("kind", ["sharp", "paper"])
def test_the_frame_has_the_errors_and_the_bounds_before_them(model, kind):
    model = model if kind == "sharp" else fit_cohort(FRAME)
    wide = pickle.loads(pickle.dumps(model.confidence_bounds(AGES, gamma=[1.2, 2])))
    frame, plain = wide.to_frame(errors=True), model.bounds(AGES, gamma=[1.2, 2])
    np.testing.assert_allclose(
        frame[["point_lower", "point_upper"]], plain.to_frame()[["lower", "upper"]]
    )
    assert frame.se_upper.tolist() == wide.standard_errors.upper.ravel().tolist()
    assert frame.se_estimate.tolist() == wide.standard_errors.estimate.repeat(2).tolist()
    assert list(wide.to_frame()) == list(plain.to_frame())
    with pytest.raises(ValueError, match="with a level"):
        plain.to_frame(errors=True)


def test_dask_results_keep_their_errors(model):
    at = cohort(40)
    lazy = model.confidence_bounds(dd.from_pandas(at, 2), gamma=[1, 2]).compute()
    expected = model.confidence_bounds(at, gamma=[1, 2]).to_frame(errors=True)
    pd.testing.assert_frame_equal(lazy.to_frame(errors=True), expected)


@pytest.mark.parametrize("form", [pd.Series, np.array, list, pd.Categorical, pl.Series])
def test_labels_divide_the_rows_as_a_covariate_does(model, form):
    labels = FRAME.region if form is pd.Series else form(FRAME.region.tolist())
    asked = {"gamma": 2, "level": 0.9}
    assert_agree(
        model.average_bounds(by=labels, **asked), model.average_bounds(by="region", **asked)
    )


def test_quartiles_keep_their_order_and_mix_with_names(model):
    quartile = pd.qcut(FRAME.income - 25_000, 4)
    lower, upper = model.scores(gamma=2)
    scores = pd.Series(upper[:, 1] - lower[:, 0], FRAME.index)
    expected = scores.groupby([quartile, FRAME.region], observed=True).mean()
    found = model.average_bounds(gamma=2, by=[quartile, "region"])
    np.testing.assert_allclose(found.upper, expected)
    assert found.at["income"].tolist() == [str(cut) for cut, _ in expected.index]


def test_labels_for_other_rows_are_refused(model):
    for stored in (model, pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match="index of by differs"):
            stored.average_bounds(gamma=2, by=FRAME.region.sort_index())
    with pytest.raises(ValueError, match="1,500 training rows"):
        model.average_bounds(gamma=2, by=FRAME.region.to_numpy()[1:])


def test_each_subgroups_interval_touches_zero_at_its_breakdown_gamma(model):
    gammas = model.average_breakdown_gamma(by=FRAME.age > 45, level=0.9)
    assert list(gammas) == [False, True]
    for k, gamma in enumerate(gammas.values()):
        found = model.average_bounds(gamma=gamma, level=0.9, by=FRAME.age > 45)
        assert min(abs(found.lower[k]), abs(found.upper[k])) == pytest.approx(0, abs=1e-6)
    assert next(iter(model.average_breakdown_gamma(by=["region", FRAME.age > 45]))) == ("east", 0)


@pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
def test_known_chances_are_a_dict_or_a_list():
    frame, chances = three_arms(300)[0], {"usual": 0.5, "drug": 0.3, "surgery": 0.2}
    for given in (chances, [0.3, 0.2, 0.5], pd.Series(chances)):
        model = sharp(frame, fit={"control": "usual", "propensity": given})
        assert (model.propensity_ == [0.5, 0.3, 0.2]).all()
    assert (fit_cohort(fit={"propensity": {1: 0.25, 0: 0.75}}).propensity_ == 0.25).all()
    for given, message in [([0.3, 0.3, 0.3], "sum to 1"), ({"usual": 0.5, "x": 0.5}, "'drug'")]:
        with pytest.raises(ValueError, match=message):
            sharp(frame, fit={"control": "usual", "propensity": given})


def test_each_estimator_takes_the_others_spelling(model):
    words = FRAME.assign(t=np.where(FRAME.t, "drug", "none"))
    paper = fit_cohort(words, bandwidth="auto", fit={"control": "none"})
    assert_agree(
        paper.bounds(AGES, gamma=2), fit_cohort(FRAME, bandwidth="loo").bounds(AGES, gamma=2)
    )
    assert sharp(FRAME, ["age"], bandwidth="loo").bandwidth_ == model.bandwidth_
    assert fit_cohort(modifiers="all").effect_modifiers_ == ("age", "income", "region")


def test_all_covariates_are_learnt_where_their_categories_would_leave_thin_cells():
    labels = np.random.default_rng(0).choice(list("abcde"), (3, 1500))
    model = sharp(FRAME.assign(first=labels[0], second=labels[1], third=labels[2]), "all")
    found = model.bounds(gamma=1).estimate
    assert np.sqrt(np.mean((found - (FRAME.age - 40) / 10) ** 2)) < 0.2
    assert len(sharp(FRAME, "all").bandwidth_) == 2


def test_labels_made_from_the_treatment_or_the_outcome_are_objected_to(model):
    with pytest.raises(ValueError, match="none compares two arms"):
        model.average_bounds(gamma=1, by=FRAME.t == 1)
    with pytest.warns(cb.DataWarning, match="follows from the outcome"):
        found = model.average_bounds(gamma=1, by=FRAME.y > 2)
    assert list(map(str, found.at["y"])) == ["False", "True"]

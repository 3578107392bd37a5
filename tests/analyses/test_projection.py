import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import catebounds as cb
from people import effect_scores, ends, fitted, jackknife, people
from samples import normal_reach, three_arms

FRAME = people()
project = cb.best_linear_projection


@pytest.fixture(scope="module")
def model():
    return fitted(FRAME)


def design(frame):
    levels = [frame.region == "north", frame.region == "west"]
    return np.column_stack([np.ones(len(frame)), frame.a, *levels]).astype(float)


@pytest.mark.parametrize("clustered", [False, True])
def test_at_gamma_one_it_is_least_squares_with_the_sandwich(clustered):
    weight = np.random.default_rng(0).uniform(0.5, 2, len(FRAME))
    groups = np.arange(len(FRAME)) // (5 if clustered else 1)
    model = fitted(FRAME, fit={"sample_weight": weight, "groups": groups if clustered else None})
    found, x, y = (
        project(model, ["a", "region"], gamma=1),
        design(FRAME),
        effect_scores(model, 1)[0],
    )
    hat = np.linalg.solve((x.T * weight) @ x, x.T * weight)
    np.testing.assert_allclose(found.estimate, hat @ y, rtol=1e-10)
    sums = np.array([np.bincount(groups, row) for row in hat * (y - x @ hat @ y)])
    np.testing.assert_allclose(found.standard_errors.estimate, np.linalg.norm(sums, axis=1), 0.04)
    names = ["intercept", "a", "region: north vs east", "region: west vs east"]
    assert found.at["term"].tolist() == names


def test_the_bounds_are_those_of_a_linear_programme_on_the_true_ones():
    frame = people(20_000, 1)
    found = project(fitted(frame), ["a", "region"], gamma=2, level=None)
    truth = 0.5 + frame.a + 0.5 * frame.b + (frame.region == "west")
    box = truth.to_numpy()[:2000, None] + normal_reach(2) * np.array([-1, 1])
    rows = np.linalg.pinv(design(frame[:2000]))
    expected = [[s * linprog(s * row, bounds=box).fun for row in rows] for s in (1, -1)]
    np.testing.assert_allclose(ends(found), expected, atol=0.11)


def test_each_bound_has_the_error_of_its_influence_function(model):
    x, (lower, upper) = design(FRAME)[:, :2], effect_scores(model, 3)

    def least(weight):
        hat = np.linalg.solve((x.T * weight) @ x, x.T * weight)
        return (hat * np.where(hat > 0, lower, upper)).sum(axis=1)

    found = project(model, "a", gamma=3)
    np.testing.assert_allclose(found.to_frame(errors=True).point_lower, least(np.ones(len(x))))
    np.testing.assert_allclose(found.standard_errors.lower, jackknife(least, len(x)), rtol=0.04)


@pytest.mark.parametrize("target", ["all", "treated"])
def test_a_category_gives_the_difference_between_its_subgroups(target):
    model = fitted(FRAME, target=target)
    found = project(model, "region", gamma=[1, 2], level=None)
    each = model.average_bounds(gamma=[1, 2], by="region")
    np.testing.assert_allclose(found.lower, [each.lower[0], *(each.lower[1:] - each.upper[0])])
    np.testing.assert_allclose(found.upper, [each.upper[0], *(each.upper[1:] - each.lower[0])])
    np.testing.assert_allclose(found.local_n[1:], np.minimum(each.local_n[1:], each.local_n[0]))
    errors = model.average_bounds(gamma=1, by="region", level=0.95).standard_errors.estimate
    found = project(model, "region", gamma=1).standard_errors.estimate
    np.testing.assert_allclose(found[1:], np.hypot(errors[1:], errors[0]), rtol=0.03)


def test_no_terms_give_the_average(model):
    expected = model.average_bounds(gamma=2, level=0.95)
    np.testing.assert_allclose(ends(project(model, [], gamma=2)), ends(expected))


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_slope_is_in_its_terms_own_units(model, unit):
    found = project(model, (FRAME.a + 1000) * unit, gamma=2)
    np.testing.assert_allclose(ends(found)[:, 1] * unit, ends(project(model, "a", gamma=2))[:, 1])


def test_the_first_declared_level_is_the_reference(model):
    terms = FRAME[["region"]].astype(pd.CategoricalDtype(["west", "south", "east", "north"]))
    found = project(model, terms, gamma=1)
    assert found.at["term"].tolist()[1:] == ["region: east vs west", "region: north vs west"]
    assert found.estimate[1] == pytest.approx(-project(model, "region", gamma=1).estimate[2])
    assert found.plot().get_yticklabels()[0].get_text() == "intercept"


def test_missing_values_get_a_row_and_leave_the_slope_to_the_others():
    frame = FRAME.assign(a=FRAME.a.mask(FRAME.c > 0.6))
    frame["y"] = FRAME.y.mask(np.arange(len(FRAME)) % 9 == 0)
    model = fitted(frame, missing="model")
    found, scores, known = project(model, "a", gamma=1), effect_scores(model, 1)[0], frame.a.notna()
    assert found.at["term"].tolist() == ["intercept", "a", "a: missing"]
    np.testing.assert_allclose(found.estimate[1::-1], np.polyfit(frame.a[known], scores[known], 1))
    assert found.estimate[2] == pytest.approx(scores[~known].mean() - scores[known].mean())


def test_several_arms():
    frame = three_arms(900)[0]
    model = fitted(frame, fit={"control": "usual"})
    scores = effect_scores(model, 1, model.arms_.index("surgery"))[0]
    found = project(model, "x", gamma=1, arm="surgery")
    np.testing.assert_allclose(found.estimate[::-1], np.polyfit(frame.x, scores, 1))
    with pytest.raises(ValueError, match="Name one with arm="):
        project(model, "x", gamma=1)


def test_a_subgroup_with_few_rows_of_one_arm_is_thin(model):
    with pytest.warns(cb.ThinDataWarning, match="Merge small"):
        project(model, FRAME.c > 0.992, gamma=1)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (FRAME[["a", "c", "b"]].assign(s=FRAME.a - 3 * FRAME.b), "'s' follows from 'a', 'b', so"),
        (FRAME[["region"]].assign(w=FRAME.region != "west"), "follows from 'region: west vs east'"),
        (FRAME[["a"]].assign(one=1), "'one', which is constant"),
        (FRAME[["a", "t"]], "is the treatment itself"),
        (2 * FRAME.y, "is the outcome itself"),
        (FRAME.a[:100], "needs one for each"),
        (FRAME.a[::-1], "index of terms differs"),
        (FRAME.a / (FRAME.index > 0), "Infinite values"),
        (FRAME.a.rename("intercept"), "same name"),
        (["a", "a"], "each only once"),
        ("regoin", "Did you mean 'region'"),
        ("y", "already has a role"),
    ],
)
def test_bad_terms_are_refused(model, terms, message):
    with pytest.raises(ValueError, match=message):
        project(model, terms, gamma=2)


def test_a_level_whose_follow_up_ended_early_is_flagged():
    random, n = np.random.default_rng(0), 3000
    site, time = random.choice(["a", "b", "late"], n, p=[0.48, 0.48, 0.04]), random.gamma(1, 6, n)
    ends = np.where(site == "late", 1.5, 9)
    roles = {"treatment": np.arange(n) % 2, "time": np.minimum(time, ends), "event": time < ends}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.CateboundsWarning)
        model = cb.SurvivalCATE(horizon=5).fit({"site": site}, **roles).survival(5)
    with pytest.warns(cb.CateboundsWarning, match="follow-up in an arm ended"):
        found = cb.best_linear_projection(model, ["site"], gamma=1)
    assert found.flags["past_follow_up"].tolist() == [False, False, True]

"""Where risks or subgroups are small, answers stay coherent, or are NaN with a reason."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import catebounds as cb


@pytest.fixture(scope="module")
def model():
    random = np.random.default_rng(0)
    x, t = random.normal(size=(1500, 5)), random.random(1500) < 0.3
    y = random.random(1500) < expit(2 * x[:, 0] + x[:, 1] - 2 + 0.3 * t)
    return cb.SharpCATE("all").fit(x, treatment=t, outcome=y)


def test_nobodys_bounds_have_no_width(model):
    found, average = model.bounds(gamma=2), model.average_bounds(gamma=2)
    assert (found.upper - found.lower).min() > 0.09 * (average.upper - average.lower)[0]


@pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")
@pytest.mark.parametrize("gamma", [1, 1.25])
def test_a_ratio_has_the_sign_of_the_difference(model, gamma):
    difference, ratio = (model.bounds(gamma=gamma, scale=s) for s in ("difference", "ratio"))
    assert (ratio.lower > 1).any()
    assert (difference.lower[ratio.lower > 1] > 0).all()
    assert (difference.upper[ratio.upper < 1] < 0).all()


def test_a_level_without_an_arm_or_in_one_cluster_has_no_interval():
    random, row = np.random.default_rng(0), np.arange(1200)
    frame = pd.DataFrame(
        {"x": random.normal(size=1200), "t": row % 2, "y": random.normal(size=1200)}
    )
    model = cb.SharpCATE().fit(frame, treatment="t", outcome="y", groups=row // 40, propensity=0.5)
    kind = np.select([row < 40, row % 100 == 51, row > 700], ["one site", "treated", "wide"], "all")
    with pytest.warns(cb.ThinDataWarning) as caught:
        found = cb.best_linear_projection(model, pd.Series(kind, name="kind"), gamma=1.2)
    assert np.isnan(found.upper).tolist() == [False, True, True, False]
    assert np.isnan(found.estimate).tolist() == [False, False, True, False]
    said = " ".join(str(each.message) for each in caught)
    assert "one cluster" in said
    assert "no rows of one arm" in said

import numpy as np
import pandas as pd
import pytest
from causaldata import nhefs_complete
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import catebounds as cb
from samples import cohort, fit_cohort, two_arms


def test_the_default_solves_the_likelihood_equations_on_real_data():
    names = ["age", "sex", "race", "education", "smokeintensity", "smokeyrs", "exercise", "wt71"]
    data = nhefs_complete.load_pandas().data
    model = cb.IntervalCATE(["age"]).fit(data[names], treatment=data.qsmk, outcome=data.wt82_71)
    design = pd.get_dummies(data[names]).to_numpy(float)
    assert np.abs((data.qsmk.to_numpy() - model.propensity_) @ design).max() < 1e-6


def test_one_category_gives_each_levels_share():
    frame = cohort()[["region", "t", "y"]]
    shares = frame.groupby("region").t.transform("mean")
    np.testing.assert_allclose(fit_cohort(frame, None).propensity_, shares, rtol=1e-9)


@pytest.mark.filterwarnings("ignore:Poor overlap")  # it predicts 0 or 1
def test_a_classifier_never_scores_its_own_training_rows():
    rows = two_arms() | {"propensity": None, "treatment": np.arange(400) % 2}
    memoriser = KNeighborsClassifier(1)
    model = cb.IntervalCATE(propensity_model=memoriser, clip_propensity=0.2).fit(**rows)
    assert 0.4 < np.mean(model.propensity_.round() == rows["treatment"]) < 0.6
    assert not hasattr(memoriser, "classes_")


@pytest.mark.filterwarnings("ignore:propensity_model disagrees")
@pytest.mark.filterwarnings("ignore:.*identical to another row")
@pytest.mark.filterwarnings("ignore:Poor overlap")  # it predicts 0 or 1
def test_clusters_stay_whole_in_the_folds():
    rows = {name: np.repeat(values, 5, axis=0) for name, values in two_arms(200).items()}
    groups = np.arange(1000) // 5
    rows |= {"propensity": None, "treatment": groups % 2}
    model = cb.IntervalCATE(propensity_model=KNeighborsClassifier(1), clip_propensity=0.2)
    assert np.mean(model.fit(**rows).propensity_.round() == rows["treatment"]) > 0.95
    assert np.mean(model.fit(**rows, groups=groups).propensity_.round() == groups % 2) < 0.65


def test_a_cross_fitted_pipeline_recovers_the_propensity():
    rows = two_arms(5000, 2)
    model = cb.IntervalCATE(
        [0], propensity_model=make_pipeline(StandardScaler(), LogisticRegression())
    )
    model.fit(**rows | {"propensity": None}, sample_weight=np.full(5000, 1.5))
    assert np.abs(model.propensity_ - rows["propensity"]).mean() < 0.02


def test_cross_fitting_is_seeded_and_ignores_row_order():
    def fitted(frame, seed):
        forest = RandomForestClassifier(5, min_samples_leaf=30)
        return fit_cohort(frame, propensity_model=forest, random_state=seed).propensity_

    np.testing.assert_allclose(fitted(cohort()[::-1], 0)[::-1], fitted(cohort(), 0), rtol=1e-9)
    assert (fitted(cohort(), 1) != fitted(cohort(), 0)).any()


def test_a_classifier_that_rules_out_a_rows_treatment_is_refused():
    with pytest.raises(ValueError, match=r"no probability of their own.*clip_propensity"):
        fit_cohort(propensity_model=DummyClassifier(strategy="most_frequent"))


def test_clipping_happens_on_request_and_is_counted():
    rows = two_arms()
    assert cb.IntervalCATE().fit(**rows).n_clipped_ == 0
    model = cb.IntervalCATE(clip_propensity=0.2).fit(**rows)
    np.testing.assert_array_equal(model.propensity_, rows["propensity"].clip(0.2, 0.8))
    assert model.n_clipped_ == (rows["propensity"] > 0.8).sum() > 0
    assert f"clipped propensities  {model.n_clipped_:>20}" in repr(model.summary())

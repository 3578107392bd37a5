"""Users' models must give what they would give on the user's own data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    AdaBoostClassifier,
    HistGradientBoostingClassifier,
    RandomForestClassifier,
    StackingClassifier,
    StackingRegressor,
    VotingClassifier,
    VotingRegressor,
)
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, ShuffleSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

import catebounds as cb
from samples import AGES, cohort, fit_cohort, sharp

COLUMNS = ["age", "income", "region"]
SEEN = []


class Spy(LogisticRegression):
    def fit(self, X, y, sample_weight=None):
        SEEN.append((X, sample_weight, self.get_params()))
        return super().fit(np.ones((len(y), 1)), y)

    def predict_proba(self, X):
        return np.full((len(X), 2), 0.5)


@pytest.fixture
def seen():
    SEEN.clear()
    return SEEN


def encoder(numbers=("age", "income"), labels=("region",)):
    return make_column_transformer(
        (StandardScaler(), list(numbers)), (OneHotEncoder(), list(labels))
    )


def test_inner_folds_are_not_strata_of_the_outcome():
    frame = cohort(1500)
    calibrated = fit_cohort(
        frame, propensity_model=CalibratedClassifierCV(LogisticRegression(), cv=3)
    )
    assert np.abs(calibrated.propensity_ - fit_cohort(frame).propensity_).mean() < 0.025


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("steps", [encoder(), encoder([0, 1], [2])], ids=["names", "positions"])
def test_a_pipeline_that_selects_columns_gets_them(library, steps):
    # scikit-learn 1.10 renames the penalty.
    slight = {"alpha": 1e-6} if "alpha" in LogisticRegression().get_params() else {"C": 1e6}
    models = {
        "propensity_model": make_pipeline(steps, LogisticRegression(**slight, tol=1e-8)),
        "outcome_model": make_pipeline(steps, LinearRegression()),
    }
    model = fit_cohort(library(cohort()), None, [20, 1e4], **models)
    plain = {name: pipeline[-1] for name, pipeline in models.items()}
    expected = fit_cohort(cohort(), None, [20, 1e4], **plain)
    np.testing.assert_allclose(model.propensity_, expected.propensity_, atol=1e-4)
    at = cohort(5, seed=4)[COLUMNS]
    np.testing.assert_allclose(
        model.bounds(at, gamma=2).upper, expected.bounds(at, gamma=2).upper, atol=1e-3
    )
    assert model.calibrate_gamma().quantile(0.5)[0] > 1.3


@pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
def test_raw_input_has_the_names_and_types_that_it_came_with(seen):
    frame = cohort().assign(
        old=lambda f: f.age > 60,
        region=lambda f: pd.Categorical(f.region, ["west", "x", "north", "east"], True),
    )
    frame["seen"] = pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(frame.age, "D")
    frame["note"] = np.where(frame.income > 3e4, "high", "low")
    fit_cohort(frame, propensity_model=Spy(), model_input="raw")
    given = seen[0][0]
    assert given.region.dtype == frame.region.dtype
    assert (given.age.dtype, given.old.dtype, str(given.seen.dt.tz)) == (
        frame.age.dtype,
        bool,
        "Asia/Tokyo",
    )
    rows = set(frame.drop(columns=["t", "y"]).itertuples(index=False, name=None))
    assert set(given.itertuples(index=False, name=None)) <= rows
    fit_cohort(frame, propensity_model=Spy(), model_input="encoded")
    assert np.abs(seen[-1][0].mean(axis=0)).max() < 0.2


@pytest.mark.parametrize("as_array", [False, True])
def test_a_frozen_model_gives_its_own_predictions(as_array):
    frame = cohort().drop(columns="region")
    x = frame[["age", "income"]].to_numpy() if as_array else frame[["income", "age"]]
    fitted = make_pipeline(StandardScaler(), LogisticRegression()).fit(x, frame.t)
    model = fit_cohort(frame, propensity_model=FrozenEstimator(fitted))
    np.testing.assert_allclose(model.propensity_, fitted.predict_proba(x)[:, 1])
    assert model.calibrate_gamma().quantile(0.5)[0] > 1.3


def test_steps_that_may_read_columns_get_them_if_they_can(seen):
    logged = make_pipeline(FunctionTransformer(lambda x: np.log(x[["income"]])), Spy())
    with pytest.warns(cb.DataWarning, match="still differ in 'region', 'age'"):
        fit_cohort(
            cohort(3000).assign(income=lambda f: f.income.abs() + 1), propensity_model=logged
        )
    assert seen[-1][0].income.mean() == pytest.approx(10.27, abs=0.1)
    fitted = LogisticRegression().fit([[0], [1]], [0, 1])
    expected = fit_cohort(propensity_model=LogisticRegression()).propensity_
    np.testing.assert_allclose(fit_cohort(propensity_model=fitted).propensity_, expected)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def wrappers(model, stack, vote):
    grid = {"tol": [1e-4, 2e-4]}
    return {
        "search": GridSearchCV(model, grid, cv=2),
        "scored search": GridSearchCV(
            scaled(model), {}, cv=GroupKFold(2), scoring="neg_mean_squared_error"
        ),
        "stack": stack([("a", model), ("b", scaled(model))], cv=2),
        "vote": vote([("a", model), ("b", scaled(model))]),
        "nested": scaled(vote([("a", GridSearchCV(model, grid, cv=GroupKFold(2)))])),
    }


CLASSIFIERS = wrappers(
    LogisticRegression(), StackingClassifier, lambda m: VotingClassifier(m, voting="soft")
)
CLASSIFIERS["other"] = CalibratedClassifierCV(scaled(LogisticRegression()), cv=GroupKFold(2))
REGRESSORS = wrappers(Ridge(), StackingRegressor, VotingRegressor)
REGRESSORS["other"] = scaled(Ridge())


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", CLASSIFIERS)
def test_weights_and_clusters_reach_the_models_inside(kind, routing):
    frame = cohort(800).assign(y=lambda f: f.y + 3 * (f.index % 2))
    weight = np.where(frame.t, 1.5, 0.5) * np.where(frame.index % 2, 1.8, 0.2)
    roles = {"sample_weight": weight, "groups": np.arange(800) // 4}
    with sklearn.config_context(enable_metadata_routing=routing):
        model = sharp(
            frame, (), roles, propensity_model=CLASSIFIERS[kind], outcome_model=REGRESSORS[kind]
        )
    assert np.average(model.propensity_ - frame.t, weights=weight) == pytest.approx(0, abs=0.03)
    control = frame.t == 0
    errors = (frame.y - model._fit().models[0].mean)[control]
    assert np.average(errors, weights=weight[control]) == pytest.approx(0, abs=0.15)


@pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
@pytest.mark.parametrize(
    "model",
    [
        CLASSIFIERS["scored search"],
        AdaBoostClassifier(n_estimators=2),
        scaled(KNeighborsClassifier(50)),
    ],
)
def test_wrapped_models_are_refitted_in_the_bootstrap(model):
    fitted = fit_cohort(cohort(300), propensity_model=model, fit={"groups": np.arange(300) // 3})
    point, wide = (
        fitted.average_bounds(gamma=1, level=level, n_bootstrap=4) for level in (None, 0.5)
    )
    assert np.isfinite(wide.upper[0])
    assert wide.upper[0] - wide.lower[0] > point.upper[0] - point.lower[0]


def test_the_automatic_outcome_model_works_under_routing():
    roles = {"sample_weight": np.linspace(0.5, 2, 100)}
    expected = fit_cohort(cohort(100), fit=roles, outcome_model="auto").bounds(AGES, gamma=2).upper
    with sklearn.config_context(enable_metadata_routing=True):
        model = fit_cohort(cohort(100), fit=roles, outcome_model="auto")
    np.testing.assert_array_equal(model.bounds(AGES, gamma=2).upper, expected)


@pytest.mark.parametrize("splitter", [KFold(2, shuffle=True), ShuffleSplit(2, test_size=0.5)])
def test_unseeded_splitters_take_the_seed(splitter):
    model = CalibratedClassifierCV(LogisticRegression(), cv=splitter)
    first, second = (fit_cohort(propensity_model=model).propensity_ for _ in range(2))
    np.testing.assert_array_equal(first, second)
    assert splitter.random_state is None


@pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
def test_n_threads_limits_a_models_own_jobs(monkeypatch):
    jobs, fit = [], RandomForestClassifier.fit
    monkeypatch.setattr(
        RandomForestClassifier,
        "fit",
        lambda self, X, y: jobs.append(self.n_jobs) or fit(self, X, y),
    )
    fit_cohort(
        propensity_model=RandomForestClassifier(2, min_samples_leaf=90, n_jobs=-1), n_threads=1
    )
    assert set(jobs) == {1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"propensity_model": LogisticRegression(), "model_input": "raw"},
            "propensity_model .*as they came, 480 rows by 3",
        ),
        (
            {"outcome_model": make_pipeline(encoder(), Ridge()), "model_input": "encoded"},
            "outcome_model .*one-hot",
        ),
        (
            {"outcome_model": TransformedTargetRegressor(Ridge(alpha=-1))},
            "outcome_model .*failed to fit",
        ),
        ({"propensity_model": CLASSIFIERS["scored search"]}, "propensity_model .*Pass groups="),
    ],
)
def test_an_error_names_the_argument_and_what_it_was_given(options, message):
    with pytest.raises(ValueError, match=f"(?s){message}"):
        fit_cohort(**options)


def propensity_error(log_odds, rival=None, n=3000, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, 5))
    truth = expit(log_odds(x))
    rows = {"treatment": random.random(n) < truth, "outcome": random.normal(size=n)}
    models = (cb.IntervalCATE([0], 1, propensity_model=m) for m in ("auto", rival))
    return [np.abs(model.fit(x, **rows).propensity_ - truth).mean() for model in models]


@pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
def test_auto_keeps_close_to_a_right_logistic_and_mends_a_wrong_one():
    auto, plain = propensity_error(lambda x: x[:, 0] - 0.5 * x[:, 1])
    assert auto < plain + 0.005
    for log_odds in (
        lambda x: np.sin(2 * x[:, 0]) + 0.6 * x[:, 1] * x[:, 2],
        lambda x: 1.5 * (x[:, 0] > 0.5) - np.abs(x[:, 3]),
    ):
        auto, plain = propensity_error(log_odds)
        assert auto < 0.6 * plain


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
@pytest.mark.parametrize("rival", [None, HistGradientBoostingClassifier()])
def test_auto_beats_either_of_its_parts_on_a_three_way_interaction(rival):
    def box(x):
        return 2.5 * ((x[:, 0] > 0) & (x[:, 1] > -0.5) & (x[:, 2] < 0.5)) - 1

    auto, other = propensity_error(box, rival)
    assert auto < other

"""Studies on which a confident answer would be a wrong one."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression

import catebounds as cb
from reference import assert_agree, ends
from samples import AGES, cohort, fit_cohort, two_arms


def noise(n=2000, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": random.normal(size=n), "z": random.normal(size=n)})
    return frame.assign(t=random.random(n) < expit(0.5 * frame.z), y=random.normal(size=n))


def test_a_named_modifier_that_is_smoothed_away_warns_and_keeps_its_uncertainty():
    with pytest.warns(cb.DataWarning, match="smoothed away 'age'"):
        model = fit_cohort(noise(), bandwidth="loo")
    assert np.ptp(model.bounds([0, 2], gamma=1).estimate) < 0.02
    bounds = model.confidence_bounds([0, 2], gamma=1, n_bootstrap=200)
    middle, edge = bounds.upper - bounds.lower
    assert edge > 1.8 * middle
    assert bounds.local_n[1] < 150


@pytest.mark.parametrize("values", [(False, True), (1, 2), (-0.5, 7.25)])
@pytest.mark.parametrize("rule", ["loo", "rule_of_thumb"])
def test_a_named_two_valued_modifier_keeps_its_subgroups_apart(values, rule):
    frame = cohort().assign(frail=np.where(np.arange(600) % 5, *values))
    options = {"modifiers": ["frail", "age"], "bandwidth": rule, "support": "data"}
    number, category = (
        fit_cohort(f, **options) for f in (frame, frame.astype({"frail": "category"}))
    )
    at = {"frail": list(values), "age": [50, 50]}
    assert_agree(number.bounds(at, gamma=2), category.bounds(at, gamma=2))
    np.testing.assert_allclose(
        number.bounds(at, gamma=2).local_n, category.bounds(at, gamma=2).local_n
    )
    same = fit_cohort(frame, **options | {"bandwidth": number.bandwidth_})
    assert_agree(same.bounds(at, gamma=2), number.bounds(at, gamma=2))
    with pytest.warns(cb.ThinDataWarning):
        assert number.bounds({"frail": [np.mean(values)], "age": [50]}, gamma=2).local_n[0] == 0


@pytest.mark.parametrize("amount", [1, 500])
@pytest.mark.filterwarnings("ignore:.*all but determines")
def test_a_window_without_events_is_as_wide_as_the_rule_of_three(amount):
    frame = noise(1000).assign(y=lambda f: amount * (f.age > 1.2) * (1 + (amount > 1) * f.z**2))
    model = fit_cohort(frame, bandwidth=1, kernel="uniform")
    bounds = model.confidence_bounds([-1], gamma=1, n_bootstrap=100)
    assert min(bounds.upper[0], -bounds.lower[0]) > 3 * amount / bounds.local_n[0]


def test_an_average_allows_for_unseen_events_only_where_they_are_rare():
    frame, asked = noise(1000), {"gamma": 10, "level": 0.9, "n_bootstrap": 100}
    floored = frame.assign(y=np.maximum(frame.y, -0.7))  # a quarter lie at a detection limit
    untied = floored.assign(y=floored.y + 1e-9 * frame.age)
    tied, plain = (np.ptp(ends(fit_cohort(f).average_bounds(**asked))) for f in (floored, untied))
    assert tied == pytest.approx(plain, rel=0.01)
    unseen = fit_cohort(frame.assign(y=frame.t & (frame.age > 2.5)))
    assert unseen.average_bounds(**asked | {"gamma": 1}).lower[0] < 0


def test_a_level_makes_claims_allow_for_chance():
    model, rule = fit_cohort(noise(), bandwidth=0.3), {"gamma": 1, "higher_is_better": True}
    at = np.linspace(-1.5, 1.5, 20)
    assert model.policy(at, **rule).mean() > 0.2
    assert model.policy(at, **rule, level=0.99).sum() == 0
    assert model.average_breakdown_gamma(level=0.95) == 1 < model.average_breakdown_gamma()


def test_confidence_bounds_touch_the_value_at_their_breakdown_gamma():
    model = fit_cohort(cohort(300))
    (gamma,) = model.breakdown_gamma([60], level=0.9)
    assert 1 < gamma < model.breakdown_gamma([60])[0]
    assert model.confidence_bounds([60], gamma=gamma, level=0.9).lower[0] == pytest.approx(
        0, abs=5e-3
    )


def skewed(seed=0):
    random = np.random.default_rng(seed)
    z = random.normal(size=5000)
    frame = pd.DataFrame({"age": 30 * np.exp(0.6 * z)})
    frame["t"] = random.random(5000) < expit(-0.6 + 1.2 * np.minimum(z, 0.7))
    return frame.assign(y=5 * frame.t + frame.age**2 / 100 + 10 * random.normal(size=5000))


def test_a_skewed_confounder_is_named_and_the_remedy_works():
    with pytest.warns(cb.CateboundsWarning) as caught:
        model = fit_cohort(skewed(1))
    assert any("differ in 'age'" in str(w.message) and '"auto"' in str(w.message) for w in caught)
    assert any("differ in 'age'" in note for note in model.summary().notes)
    mended = fit_cohort(skewed(1), propensity_model="auto")
    assert mended.average_bounds(gamma=1).estimate[0] == pytest.approx(5, abs=1.2)


def test_a_balanced_mean_does_not_hide_an_unbalanced_shape():
    frame = noise().assign(t=lambda f: np.random.default_rng(1).random(2000) < expit(f.z**2 - 1))
    with pytest.warns(cb.DataWarning, match="differ in 'z'"):
        fit_cohort(frame)


@pytest.mark.filterwarnings("ignore::catebounds.OverlapWarning")
@pytest.mark.parametrize("shift", [0, -2])
def test_the_wrong_column_of_a_propensity_is_noticed(shift):
    frame = noise()
    chance = expit(frame.z + shift)
    frame["t"] = np.random.default_rng(1).random(2000) < chance
    fit_cohort(frame, fit={"propensity": chance})
    with pytest.warns(cb.DataWarning, match=r"disagrees with the treatments.*\[:, 1\]"):
        fit_cohort(frame, fit={"propensity": 1 - chance})


def test_a_row_that_decides_the_answer_is_named():
    frame = noise()
    frame.loc[17, "y"] = 900
    with pytest.warns(cb.DataWarning, match=r"positions 17\)"):
        fit_cohort(frame)


def test_well_specified_studies_seldom_warn():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(60):
            frame = cohort(100 + 30 * seed, seed)
            fit_cohort(frame.assign(y=np.exp(frame.y / 2)) if seed % 2 else frame)
    assert len(caught) <= 2


@pytest.mark.parametrize("kind", ["numbers", "categories"])
def test_too_many_modifiers_warn_before_the_search(monkeypatch, kind):
    x = np.random.default_rng(0).normal(size=(400, 7))
    x = x if kind == "numbers" else pd.DataFrame(np.where(x > 0, "a", "b"))
    monkeypatch.setattr("catebounds._kernel.training.cross_validate", None)
    with pytest.raises(cb.ThinDataWarning, match=r"effect_modifiers.*SharpCATE"):
        cb.IntervalCATE().fit(x, treatment=np.arange(400) % 2, outcome=np.arange(400))


@pytest.mark.parametrize("columns", [8, 60])
def test_the_modifiers_that_matter_are_found_among_many(columns):
    random = np.random.default_rng(0)
    x = random.uniform(-2, 2, (1800, columns))
    y = np.sin(2 * x[:, 5]) + 0.3 * x[:, -1] ** 2 + random.normal(size=1800)
    assert np.flatnonzero(cb.select_bandwidth(x, outcome=y) < 4).tolist() == [5, columns - 1]


def test_advice_leaves_out_what_was_done():
    frame = cohort()
    frame.loc[frame.index[frame.t == 1][:3], "region"] = "rare"
    with pytest.warns(cb.EmptyWindowWarning, match="merge rare levels") as caught:
        fit_cohort(frame, ["region", "age"]).bounds(gamma=2)
    assert "Gaussian" not in str(caught[0].message)


def test_calibration_tells_noise_from_covariates():
    frame = noise()
    auto = fit_cohort(frame, propensity_model="auto").calibrate_gamma()
    assert auto.gamma("age") < 1.15 < 2 < auto.gamma("z")
    assert auto.gamma("z", times=2, quantile=0.5) == pytest.approx(
        np.median(auto.values[:, 1]) ** 2
    )
    forest = fit_cohort(frame, propensity_model=RandomForestClassifier(5, min_samples_leaf=60))
    with pytest.warns(cb.DataWarning, match="Refitting noise"):
        table = forest.calibrate_gamma().to_frame()
    assert np.log(table.noise_q95[0]) == pytest.approx(np.log(table.q95[0]), rel=0.35)
    assert (
        fit_cohort(frame, propensity_model=LogisticRegression())
        .calibrate_gamma()
        .to_frame()
        .noise_q95[0]
        < 1.25
    )
    with pytest.raises(ValueError, match="Did you mean 'age'"):
        auto.gamma("Age")


@pytest.mark.parametrize("names", [["income"], ["region", "income", "age"]])
def test_other_modifiers_reuse_the_models(monkeypatch, names):
    options = {
        "propensity_model": LogisticRegression(),
        "outcome_model": LinearRegression(),
        "bandwidth": 9e3,
    }
    model, expected = fit_cohort(**options), fit_cohort(modifiers=names, **options)
    monkeypatch.setattr(LogisticRegression, "fit", None)
    at = cohort().head(4)
    assert_agree(model.with_modifiers(names).bounds(at, gamma=2), expected.bounds(at, gamma=2))
    assert model.effect_modifiers_ == ("age",)


@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "sequential"])
def test_every_joblib_backend_gives_the_same_bits(backend):
    model, asked = fit_cohort(cohort(200)), {"at": AGES, "gamma": 2, "n_bootstrap": 40}
    with warnings.catch_warnings(), joblib.parallel_config(backend):
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads
        found = model.confidence_bounds(**asked, n_jobs=2)
    np.testing.assert_array_equal(ends(found), ends(model.confidence_bounds(**asked)))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"balanced": True, "kernel": "epanechnikov", "bandwidth": 1.2},
        {"target": "treated", "clip_propensity": 0.2},
        {"outcome_model": LinearRegression(), "support": "data"},
    ],
)
def test_the_linearised_bootstrap_agrees_with_whole_refits(monkeypatch, options):
    n = 24_000  # they differ in the second order, which shrinks with the rows
    rows = two_arms(n, 2) | {"propensity": None, "groups": np.arange(n) // 16}
    rows["outcome"] += 2 * rows["X"][:, 1]
    rows["sample_weight"] = 0.5 + np.arange(n) % 2
    model = cb.IntervalCATE([0], **{"bandwidth": 0.5} | options).fit(**rows)
    asked = {"gamma": [1, 2.5], "level": 0.8, "n_bootstrap": 60}

    def reaches():
        curve = ends(model.confidence_bounds([-1, 0.5], **asked)) - ends(
            model.bounds([-1, 0.5], gamma=[1, 2.5])
        )
        return np.hstack(
            [
                curve,
                ends(model.average_bounds(**asked)) - ends(model.average_bounds(gamma=[1, 2.5])),
            ]
        )

    with monkeypatch.context() as patch:
        patch.setattr("catebounds._kernel.bootstrap.Resampler._whole", None)
        linear = reaches()
    monkeypatch.setattr("catebounds._kernel.bootstrap._MANY_ROWS", 10**9)
    monkeypatch.setattr("catebounds._learners.propensity._ROWS_PER_COLUMN", 10**9)
    whole = reaches()
    assert (np.abs(linear - whole) < 0.06 * np.diff(whole, axis=0)).all()

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, LogisticRegression

import catebounds as cb
from reference import assert_agree, ends
from samples import AGES, cohort, sharp, two_arms


@pytest.fixture(scope="module")
def model():
    return sharp(cohort(1500), ["age"])


def test_no_question_refits_anything(monkeypatch):
    model = sharp(modifiers=["age"], outcome_model=LinearRegression())
    for name in (
        "catebounds._learners.automatic.Learner.fit",
        "sklearn.linear_model.LinearRegression.fit",
    ):
        monkeypatch.setattr(name, None)
    other = model.with_modifiers(["income", "region"])
    assert len(other.confidence_bounds({"income": [3e4], "region": ["east"]}, gamma=3)) == 1
    assert len(model.average_bounds(gamma=[1, 9], level=0.9, target="treated", by="region")) == 3
    assert model.effect_modifiers_ == ("age",)


def test_other_modifiers_give_what_a_new_fit_gives(model):
    at = [25_000, 35_000]
    fresh = sharp(cohort(1500), ["income"])
    assert_agree(model.with_modifiers("income").bounds(at, gamma=2), fresh.bounds(at, gamma=2))


def test_subgroups_are_means_of_their_own_scores(model):
    lower, upper = model.scores(gamma=2)
    expected = pd.Series(upper[:, 1] - lower[:, 0]).groupby(cohort(1500).region).mean()
    found = model.average_bounds(gamma=2, by=["region"])
    assert found.at["region"].tolist() == expected.index.tolist()
    np.testing.assert_allclose(found.upper, expected, atol=1e-10)
    assert_agree(model.with_modifiers(["region"]).bounds(list(expected.index), gamma=2), found)


def test_a_small_subgroup_is_wide_and_one_without_an_arm_is_nan():
    frame = cohort(1200).assign(y=lambda f: (f.y > 3.5) * 1)
    frame.loc[frame.index[frame.y == 0][:24], "region"] = "few"
    frame.loc[frame.index[(frame.t == 0) & (frame.region != "few")][:6], "region"] = "only"
    with pytest.warns(cb.EmptyWindowWarning):
        found = (
            sharp(frame)
            .average_bounds(gamma=1, level=0.95, by="region")
            .to_frame()
            .set_index("region")
        )
    assert found.upper["few"] - found.lower["few"] > 0.5
    assert np.isnan(found.upper["only"])


@pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")
@pytest.mark.parametrize("scale", ["difference", "mean", "ratio", "odds_ratio"])
def test_bounds_nest_hold_the_estimate_and_stay_possible(scale):
    frame = cohort(250, seed=3)
    model = sharp(frame.assign(y=frame.y > 2), ["age"], bandwidth=3)
    gammas = [30, 1, 1.1, 2, 1e6, 5]
    low, high = {"difference": (-1, 1), "mean": (0, 1)}.get(scale, (0, np.inf))
    asked = {"gamma": gammas, "scale": scale}
    inner = ends(model.bounds(**asked))[..., np.argsort(gammas)]
    outer = ends(model.confidence_bounds(**asked))[..., np.argsort(gammas)]
    ladder = [outer[0], inner[0], inner[1], outer[1]]
    assert all((a <= b).all() for a, b in zip([low, *ladder], [*ladder, high], strict=True))
    for lower, upper in (inner, outer):
        assert (lower[:, 1:] <= lower[:, :-1]).all()
        assert (upper[:, 1:] >= upper[:, :-1]).all()


def test_a_band_lies_between_pointwise_and_bonferroni(model):
    at = np.linspace(22, 68, 30)
    asked = [{}, {"simultaneous": True}, {"level": 1 - 0.05 / 30}]
    widths = [np.diff(ends(model.confidence_bounds(at, gamma=1.5, **a)), axis=0) for a in asked]
    assert (widths[0] * 1.05 < widths[1]).all()
    assert (widths[1] < widths[2]).all()


def test_the_bandwidth_follows_a_wave_and_keeps_a_trend():
    narrowing = []
    for seed in (2, 1, 0):  # the choice is noisy, and moves in steps of 41%
        rows = two_arms(4000, seed=seed)
        x, t = rows["X"][:, 0], rows["treatment"]
        straight = cb.SharpCATE([0]).fit(**rows)
        wavy = cb.SharpCATE([0]).fit(**rows | {"outcome": rows["outcome"] + t * np.sin(4 * x)})
        narrowing.append(wavy.bandwidth_[0] / straight.bandwidth_[0])
    assert np.mean(narrowing) < 1 / 2
    # A local constant would flatten at the edges. Little noise lets that show.
    quiet = rows | {"outcome": t * (1 + x) + 0.01 * rows["outcome"]}
    edges = cb.SharpCATE([0], bandwidth=1).fit(**quiet).bounds([-2, 2], gamma=1)
    assert edges.estimate == pytest.approx([-1.01, 3.03], abs=0.01)


def test_with_clusters_many_points_agree_with_a_few():
    model = sharp(cohort(1500), ["income"], {"groups": np.arange(1500) // 10})
    at = np.linspace(15_000, 45_000, 600)
    many, few = (ends(model.confidence_bounds(points, gamma=2)) for points in (at, at[::50]))
    np.testing.assert_allclose(many[:, ::50], few, atol=2e-3)


@pytest.mark.parametrize("level", [None, 0.9])
def test_the_interval_touches_the_value_at_the_breakdown_gamma(model, level):
    gammas = model.breakdown_gamma([30, 55, 65], value=0.25, level=level)
    assert (gammas > 1).all()
    for age, gamma in zip([30, 55, 65], gammas, strict=True):
        wide = {} if level is None else {"level": level}
        found = (model.confidence_bounds if wide else model.bounds)([age], gamma=gamma, **wide)
        assert np.abs(ends(found) - 0.25).min() < 1e-5
    gamma = model.average_breakdown_gamma(level=level)
    assert model.average_bounds(gamma=gamma, level=level).lower[0] == pytest.approx(0, abs=1e-6)
    assert model.breakdown_gamma([50], value=1e9)[0] == np.inf


def test_many_breakdown_gammas_agree_with_a_few(model):
    at = np.linspace(50, 65, 300)
    np.testing.assert_allclose(
        model.breakdown_gamma(at)[::100], model.breakdown_gamma(at[::100]), rtol=1e-9
    )


def test_the_policy_needs_an_assured_gain_net_of_cost(model):
    rule = {"at": [25, 40, 52, 68], "gamma": 1.2, "higher_is_better": True}
    assert model.policy(**rule, default=0.5).tolist() == [0, 0.5, 1, 1]
    assert model.policy(**rule, cost=1.5).tolist() == [0, 0, 0, 1]
    assert model.policy(**rule | {"higher_is_better": False}, default=1).tolist() == [1, 1, 0, 0]
    assert model.policy(**rule | {"gamma": [1, 1e4]}).tolist() == [[0, 0], [0, 0], [1, 0], [1, 0]]


def test_row_order_units_and_threads_change_nothing(model):
    frame = cohort(1500).sample(frac=1, random_state=1)
    frame = frame.assign(income=frame.income / 1000 + 7, y=10 * frame.y + 3)
    other = sharp(frame, ["age"], n_threads=1)
    asked = {"at": AGES, "gamma": 2, "simultaneous": True}
    expected = 10 * ends(model.confidence_bounds(**asked))
    np.testing.assert_allclose(ends(other.confidence_bounds(**asked)), expected, rtol=1e-7)


def test_rows_of_no_weight_and_the_weights_scale_play_no_part(model):
    frame = pd.concat([cohort(1500), cohort(50, seed=9).assign(y=99)], ignore_index=True)
    other = sharp(frame, ["age"], {"sample_weight": np.r_[np.full(1500, 3.0), np.zeros(50)]})
    assert_agree(
        other.confidence_bounds(AGES, gamma=2), model.confidence_bounds(AGES, gamma=2), (0, 100)
    )


def test_it_pickles_as_plain_values_and_clones(model):
    stored = pickle.dumps(model)
    assert stored.count(b"catebounds.") == 1
    assert b"numpy" not in stored
    assert_agree(pickle.loads(stored).bounds(AGES, gamma=2), model.bounds(AGES, gamma=2))
    assert clone(model).get_params() == model.get_params()


def test_dask_queries_give_the_local_answer(model):
    frame = cohort(90, seed=2)
    lazy, rule = dd.from_pandas(frame, 3), {"gamma": 1.2, "higher_is_better": True}
    found = model.confidence_bounds(lazy, gamma=2).compute()
    assert_agree(found, model.confidence_bounds(frame, gamma=2))
    assert found.level == 0.95
    assert (model.policy(lazy, **rule).compute() == model.policy(frame, **rule)).all()
    np.testing.assert_allclose(
        model.breakdown_gamma(lazy).compute(), model.breakdown_gamma(frame), rtol=1e-9
    )
    with pytest.raises(TypeError, match="must be in memory"):
        model.confidence_bounds(lazy, gamma=2, simultaneous=True)


def test_two_valued_modifiers_are_matched_exactly():
    frame = cohort(900).assign(east=lambda f: f.region == "east")
    model = sharp(frame.drop(columns="region"), ["east"])
    assert_agree(model.bounds([False, True], gamma=2), model.average_bounds(gamma=2, by="east"))
    with pytest.raises(ValueError, match="values other than 0 and 1"):
        model.bounds([0.5], gamma=2)


def test_scores_that_blow_up_are_named():
    rows = two_arms(1000)
    row = int(np.flatnonzero(rows["treatment"])[0])
    rows["propensity"][row] = 1e-4
    with pytest.warns(cb.CateboundsWarning) as caught:
        cb.SharpCATE().fit(**rows)
    assert any(
        f"positions {row})" in str(w.message) and "clip_propensity" in str(w.message)
        for w in caught
    )
    rows = two_arms(1000)
    rows["outcome"][7] = 1e4
    with pytest.warns(cb.DataWarning, match=r"positions 7\).*Check its outcome"):
        cb.SharpCATE().fit(**rows)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda m: cb.SharpCATE([0, 1, 2, 3], effect_model="kernel").fit(**two_arms(99, 4)),
            'set effect_model="auto"',
        ),
        (lambda m: m.with_modifiers([]).bounds(gamma=2), "no effect_modifiers"),
        (lambda m: m.average_bounds(gamma=2, by="income"), "need few"),
        (lambda m: m.average_bounds(gamma=2, by="regoin"), "Did you mean 'region'"),
        (lambda m: m.bounds(gamma=2, scale="ratio"), "zero or negative"),
        (lambda m: m.bounds(gamma=2, scale="odds_ratio"), "between 0 and 1"),
        (lambda m: m.bounds(gamma=2, arm=0), "the control"),
        (lambda m: m.average_breakdown_gamma(scale="mean"), "Pass value="),
        (lambda m: sharp(outcome_model=LogisticRegression()), "outcome with two values"),
        (lambda m: sharp(outcome_model=None), "regressor or 'auto'"),
        (lambda m: sharp(bandwidth="cv"), "one of 'auto'"),
        (lambda m: cb.SharpCATE().summary(), "not fitted"),
    ],
)
def test_a_bad_request_says_what_to_do(model, call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(model)


def test_decisions_do_not_take_a_ratio_for_a_difference():
    values = {"lower": [0.4, 0.8, 1.2], "upper": [0.7, 1.5, 2], "estimate": [0.5, 1, 1.5]}
    ratio = cb.Bounds(**values, gamma=2, local_n=[50] * 3, scale="ratio")
    ratio = pickle.loads(pickle.dumps(ratio))
    assert cb.minimax_policy(ratio, higher_is_better=True, default=0.5).tolist() == [0, 0.5, 1]
    with pytest.raises(ValueError, match="outcome's own units"):
        cb.worst_case_regret(ratio, 1, higher_is_better=True)
    with pytest.raises(ValueError, match="one arm's mean"):
        cb.minimax_policy(
            cb.Bounds(**values, gamma=2, local_n=[50] * 3, scale="mean"), higher_is_better=True
        )


def test_a_ratio_over_no_events_is_unbounded_and_says_why():
    frame = cohort().assign(y=lambda f: (f.y > 3) & (f.t == 1))
    with pytest.warns(cb.ThinDataWarning, match="could be zero"):
        bounds = sharp(frame).average_bounds(gamma=2, level=0.95, scale="ratio")
    assert bounds.upper[0] == np.inf


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
@pytest.mark.parametrize("target", ["treated", "control"])
def test_a_target_does_not_collapse_the_bandwidth_of_a_flat_effect(target):
    shares = []
    for seed in range(5):
        random = np.random.default_rng(seed)
        x = np.column_stack([random.normal(size=1000), random.lognormal(size=1000)])
        rows = {"treatment": random.random(1000) < 0.5, "outcome": random.normal(size=1000)}
        own, whole = (cb.SharpCATE([0, 1], target=t).fit(x, **rows) for t in (target, "all"))
        shares.append(own.bandwidth_[0] / whole.bandwidth_[0])
    # In a trial the targets are one population, so their curves need about the same smoothing.
    assert min(shares) > 0.4

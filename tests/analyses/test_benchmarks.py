"""Covariates as yardsticks: `benchmark`, its plot, and noise in `calibrate_gamma`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.special import expit, logit

import catebounds as cb
from catebounds._learners.refits import Refits
from reference import pair
from samples import sharp, three_arms


def study(n, seed=0):
    """Only `both` confounds. It doubles or halves the odds, and adds a quarter to the variance."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(n, 3)), columns=["instrument", "prognostic", "noise"])
    frame["both"] = random.choice([-1.0, 1.0], n)
    frame["t"] = random.random(n) < expit(np.log(2) * frame.both + 0.3 * frame.instrument)
    frame["y"] = frame.t + 0.5 * frame.both + 0.4 * frame.prognostic + random.normal(size=n)
    return frame


@pytest.fixture(scope="module")
def model():
    return sharp(study(12_000))


@pytest.fixture(scope="module")
def marks(model):
    return cb.benchmark(model, times=[1, 2], level=None)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_both_links_match_their_closed_forms(marks):
    found = marks.to_frame().query("times == 1").set_index("covariate")
    log_odds = 0.3 * np.random.default_rng(0).normal(size=(10_000, 1)) + np.log([0.5, 2])
    moved = log_odds - logit(expit(log_odds).mean(axis=1, keepdims=True))
    assert found.gamma["both"] == pytest.approx(np.exp(np.quantile(abs(moved), 0.95)), rel=0.05)
    assert found.gamma["instrument"] == pytest.approx(np.exp(0.3 * 1.96), rel=0.08)
    # Within an arm its variance is 8 / 9. Shares are upper limits, so they lie a little above.
    assert 0 < found.outcome_share["both"] - 0.25 * 8 / 9 < 0.04
    assert 0 < found.outcome_share["prognostic"] - 0.16 < 0.03
    assert found.outcome_share[["instrument", "noise"]].max() < 0.002
    assert found.gamma[["prognostic", "noise"]].max() < 1.12


def test_the_estimate_without_a_covariate_is_that_of_a_refit(marks):
    frame = study(12_000)
    for name, found in zip(marks.covariate[::2], marks.estimate_without[::2], strict=True):
        refitted = sharp(frame.drop(columns=name)).average_bounds(gamma=1).estimate[0]
        assert found == pytest.approx(refitted, abs=0.01)
    assert marks.estimate_without[-1] - marks.estimate == pytest.approx(1 / 3, abs=0.03)


def test_each_row_has_the_bounds_of_its_own_assumption(model, marks):
    np.testing.assert_allclose(marks.gamma[1::2], marks.gamma[::2] ** 2)
    np.testing.assert_allclose(marks.outcome_share[1::2], 2 * marks.outcome_share[::2])
    for row in marks.to_frame().itertuples():
        found = model.assuming(outcome_share=row.outcome_share).average_bounds(gamma=row.gamma)
        np.testing.assert_allclose(pair(found)[:, 0], [row.lower, row.upper])
    again = cb.benchmark(model.assuming(outcome_share=0.01), times=[1, 2], level=None)
    pd.testing.assert_frame_equal(again.to_frame(), marks.to_frame())


def test_a_weak_covariate_is_taken_at_the_level_of_noise():
    model = sharp(study(800))
    table = model.calibrate_gamma().to_frame()
    assert (table.q95 < table.noise_q95).any()
    np.testing.assert_allclose(cb.benchmark(model).gamma, np.maximum(table.q95, table.noise_q95))


def test_a_small_study_seldom_understates_a_share():
    shares = [cb.benchmark(sharp(study(400, s)), ["prognostic"]).outcome_share for s in range(20)]
    assert np.mean(np.array(shares) > 0.16) >= 0.85


def test_a_rare_covariate_has_the_gamma_of_those_who_have_it():
    random, n = np.random.default_rng(0), 10_000
    frame = pd.DataFrame({"x": random.normal(size=n), "rare": random.random(n) < 0.04})
    frame["t"] = random.random(n) < expit(2 * frame.rare - 1)
    model = sharp(frame.assign(y=0.3 * frame.t + 2 * frame.rare + random.normal(size=n)))
    found = cb.benchmark(model, ["rare"], level=None)
    assert found.gamma[0] == pytest.approx(np.exp(2 - 0.09), rel=0.25)
    assert found.lower < found.estimate_without < found.upper
    assert "1 would be that strong" in cb.report(model, gamma=1.1).conclusions[0]


@pytest.mark.parametrize(("target", "share"), [("all", 0.25), ("treated", 0.25 / 16)])
def test_the_share_is_the_largest_among_the_arms_that_need_it(target, share):
    random, n = np.random.default_rng(0), 20_000
    frame = pd.DataFrame({"z": random.normal(size=n), "t": random.random(n) < 0.12})
    frame["y"] = 0.25 * frame.z + np.where(frame.t, 0.5, 2) * random.normal(size=n)
    assert 0.9 < cb.benchmark(sharp(frame, target=target)).outcome_share[0] / share < 1.4


@pytest.mark.filterwarnings("ignore::catebounds.OverlapWarning")
def test_clipping_does_not_weaken_a_covariate():
    plain, clipped = (cb.benchmark(sharp(study(1000), clip_propensity=c)) for c in (None, 0.4))
    np.testing.assert_allclose(clipped.gamma, plain.gamma)


def test_a_report_under_a_share_compares_both_links():
    limited = sharp(study(3000)).assuming(outcome_share=0.02)
    said = cb.report(limited, gamma=1.5).conclusions[0]
    alone = limited.assuming(outcome_share=1).average_breakdown_gamma(level=0.95)
    assert f"With no limit on the share, it reaches zero at Gamma = {alone:.2f}" in said
    assert "both has the largest share" in said
    assert "which is more than is assumed" in said
    legend = cb.plots.plot_sensitivity(limited, calibration=limited.calibrate_gamma()).get_legend()
    assert not any("As strong as" in text.get_text() for text in legend.get_texts())


def test_a_list_of_lists_is_pointed_to_a_dict(model):
    with pytest.raises(TypeError, match="pass a dict"):
        cb.benchmark(model, [["both", "noise"]])


def test_twins_are_weak_alone_and_strong_as_a_set():
    frame = study(3000)
    frame["twin"] = frame.both + 0.05 * np.random.default_rng(1).normal(size=3000)
    found = cb.benchmark(sharp(frame), {"one": ["both"], "pair": ["both", "twin"]})
    assert found.outcome_share[0] < 0.01 < 0.18 < found.outcome_share[1]


def test_censoring_does_not_dilute_a_share():
    random, n = np.random.default_rng(0), 16_000
    x = random.choice([0.0, 1.0], (n, 1))
    time, leaves = random.exponential(1 + 3 * x[:, 0]), random.exponential(1.5, n)
    roles = {"time": np.minimum(time, leaves), "event": time < leaves}
    model = cb.SurvivalCATE(horizon=1.5).fit(x, treatment=np.arange(n) % 2, **roles)
    alive = np.exp(-1.5 / np.array([1, 4]))
    expected = alive.var() / np.mean(alive * (1 - alive))
    assert 0.9 < cb.benchmark(model.survival(1.5)).outcome_share[0] / expected < 1.3


def test_missing_outcomes_are_weighted_for():
    frame = study(6000)
    is_seen = np.random.default_rng(1).random(6000) < expit(1 + frame.both * frame.t)
    frame["y"] = frame.y.where(is_seen)
    found = cb.benchmark(sharp(frame, missing="model"), ["both"])
    assert found.outcome_share[0] == pytest.approx(0.22, abs=0.05)
    # Only its confounding counts, and not its part in who is seen.
    assert found.estimate_without[0] - found.estimate == pytest.approx(1 / 3, abs=0.03)


def test_several_arms_need_an_arm():
    model = sharp(three_arms(1500)[0], fit={"control": "usual"})
    with pytest.raises(ValueError, match="arm"):
        cb.benchmark(model)
    assert cb.benchmark(model, arm="surgery").estimate == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("times", [0, -1, np.nan, np.inf, [], True, [[1, 2]]])
def test_a_bad_multiple_is_refused(model, times):
    with pytest.raises(ValueError, match="times"):
        cb.benchmark(model, times=times)


def test_benchmarks_are_stored_small_and_still_plot(marks):
    stored = pickle.dumps(marks)
    assert len(stored) < 20_000
    loaded = pickle.loads(stored)
    assert str(loaded) == str(marks)
    assert any("both" in text.get_text() for text in loaded.plot().texts)


def test_the_heavy_contour_is_the_breakdown_gamma():
    model = sharp(study(2000))
    surface = cb.benchmark(model)._surface
    for k in (10, 15, 20):
        gamma = model.assuming(outcome_share=surface.shares[k]).average_breakdown_gamma(level=0.95)
        np.testing.assert_array_equal(surface.lower[k] > 0, surface.gammas < gamma)
    assert (surface.lower < 0).any()


def test_a_contour_refuses_another_models_benchmarks(model, marks):
    assert "Γ" in cb.plots.plot_contour(model, benchmarks=marks, level=None).get_xlabel()
    with pytest.raises(ValueError, match="benchmarks"):
        cb.plots.plot_contour(sharp(study(500)), benchmarks=marks, level=None)
    with pytest.raises(TypeError, match="benchmarks"):
        cb.plots.plot_contour(model, benchmarks=model.calibrate_gamma())


def test_shared_refits_solve_their_own_score_equations():
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(500), random.normal(size=(500, 4))])
    y, weight = random.random(500) < expit(x @ [0.2, 3, 0.3, 0, -1]), random.uniform(0.5, 2, 500)
    uses = np.eye(5, dtype=bool)[:, 1:]
    refits = Refits(x, 1.0 * y, weight, binary=True, penalties=np.zeros(5), uses=uses)
    for dropped, found in refits.without([[0], [1], [2], [1, 3]]):
        gradient = np.delete(x, dropped, axis=1).T @ (weight * (y - expit(x @ found)))
        np.testing.assert_allclose(gradient, 0, atol=1e-5)
        assert not found[dropped].any()


@pytest.mark.filterwarnings("ignore::catebounds.OverlapWarning")
def test_noise_seldom_passes_its_own_level():
    above, strengths = [], []
    for seed in range(12):
        random = np.random.default_rng(seed)
        frame = pd.DataFrame(random.normal(size=(2000, 4)), columns=list("abcd"))
        frame["level"] = random.choice(list("abcdefghijkl"), 2000)
        frame["t"] = random.random(2000) < expit(2.5 * frame.a + 2 * frame.b)
        table = sharp(frame.assign(y=random.normal(size=2000))).calibrate_gamma().to_frame()
        assert table.q95[:2].min() > 20
        above += list((table.q95 > table.noise_q95)[2:])
        strengths += list(table.q95[2:])
    assert np.mean(above) <= 0.06
    assert np.median(strengths) < 1.05


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
def test_a_breakdown_gamma_is_the_first_crossing():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"x": random.normal(size=2000)})
    frame["t"] = random.random(2000) < expit(frame.x - 1)
    model = sharp(frame.assign(y=random.random(2000) < expit(frame.x + 1.3 * frame.t - 1)))
    sites = [f"s{k:02}" for k in random.integers(0, 50, 2000)]
    grid = np.exp(np.arange(0, 2.5, 0.01))
    each = [model.average_bounds(gamma=gamma, by=sites) for gamma in grid]
    holds = np.array([(found.lower <= 0) & (found.upper >= 0) for found in each])
    returns = (holds[:-1] & ~holds[1:]).any(axis=0)
    assert returns.any()
    found = np.array(list(model.average_breakdown_gamma(by=sites).values()))
    crosses = holds.any(axis=0)
    np.testing.assert_allclose(found[crosses], grid[holds.argmax(axis=0)][crosses], rtol=0.011)


@pytest.mark.filterwarnings("ignore::catebounds.OverlapWarning")
def test_a_step_that_barely_passes_its_test_is_discounted():
    random = np.random.default_rng(3)  # where chance gives the noise a step with chi-squared 26
    frame = pd.DataFrame(random.normal(size=(2000, 3)), columns=list("abc"))
    frame["noise"] = random.normal(size=2000)
    frame["t"] = random.random(2000) < expit(2.5 * frame.a + 2 * frame.b)
    found = sharp(frame.assign(y=random.normal(size=2000))).calibrate_gamma(["noise"]).to_frame()
    assert found.q95[0] < found.noise_q95[0]


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_site_is_as_strong_when_it_is_also_the_cluster(seed):
    random, n = np.random.default_rng(seed), 5000
    site = random.choice(300, n)
    effect = random.normal(size=300)[site]
    frame = pd.DataFrame({"x": random.normal(size=n), "site": [f"s{k}" for k in site]})
    frame["t"] = random.random(n) < expit(effect)
    frame["y"] = effect + random.normal(size=n)
    plain, clustered = (sharp(frame, fit={"groups": g}).calibrate_gamma() for g in (None, site))
    assert clustered.gamma("site") == pytest.approx(plain.gamma("site"), rel=0.25)

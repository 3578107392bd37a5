"""compare_with_trial, against closed forms and a plain computation, and its guards."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit
from sklearn.exceptions import NotFittedError

import catebounds as cb

BIAS = 0.5454  # of Gamma = 2, for unit normal noise
Z = stats.norm.ppf(0.975)


def draw(n, seed, *, bias=0.0, shift=0.0, slope=0.0, confounds=0.0):
    random = np.random.default_rng(seed)
    x = random.normal(size=n) + shift
    t = random.random(n) < expit(confounds * x)
    y = x + t * (0.5 + bias + slope * x) + random.normal(size=n)
    return pd.DataFrame({"x": x, "kind": random.choice(["a", "b", "c"], n), "t": t, "y": y})


def fit(rows, *, target="all", **given):
    given = {"treatment": "t", "outcome": "y"} | given
    return cb.SharpCATE(target=target, n_threads=1).fit(rows, **given)


def fit_trial(rows, **given):
    return fit(rows, propensity=0.5, **given)


def gammas(found):
    return [found.least_gamma, found.matching_gamma, found.sufficient_gamma]


STUDY, TRIAL = draw(2000, 0, bias=BIAS, confounds=0.5), draw(800, 1)


@cache
def usual():
    return fit(STUDY), fit_trial(TRIAL)


@cache
def large(bias):
    return fit(draw(30_000, 2, bias=bias, confounds=0.5)), fit_trial(draw(30_000, 3))


@pytest.mark.parametrize("bias", [BIAS, -BIAS])
def test_a_bias_of_gamma_two_matches_at_two(bias):
    model, trial = large(bias)
    for other in trial, (0.5, 0.01):
        least, matching, sufficient = gammas(cb.compare_with_trial(model, other))
        assert 1.8 < least < 2 < sufficient < 2.25
        assert matching == pytest.approx(2, abs=0.08)


def test_the_outcome_share_has_its_closed_form():
    model, trial = large(BIAS)
    for other in trial, (0.5, 0.01):
        found = cb.compare_with_trial(model.assuming(outcome_share=0.1), other)
        gamma = found.matching_gamma
        assert 0.1**0.5 * (gamma - 1) / gamma**0.5 == pytest.approx(abs(found.difference), rel=0.02)
        assert "outcome share of at most 10%" in " ".join(repr(found).split())


def test_a_share_never_lowers_a_gamma():
    # With heavy tails the predicted spread is poor, and would widen the bounds.
    noise = np.random.default_rng(0).standard_t(2, len(STUDY))
    model, trial = fit(STUDY.assign(y=STUDY.y + STUDY.t + noise)), usual()[1]
    plain = gammas(cb.compare_with_trial(model, trial))
    for share in 0.5, 0.3, 0.2, 0.1:
        limited = gammas(cb.compare_with_trial(model.assuming(outcome_share=share), trial))
        assert (np.array(limited) >= np.array(plain) - 1e-4).all()


def test_an_exact_published_estimate_gives_the_breakdown_gammas():
    model = usual()[0]
    found = cb.compare_with_trial(model, (0.5, 0), level=0.9)
    expected = [model.average_breakdown_gamma(value=0.5, level=level) for level in (0.9, None)]
    assert gammas(found)[:2] == pytest.approx(expected, rel=1e-4)


def test_a_published_error_adds_in_squares():
    model = usual()[0]
    least, _, sufficient = gammas(cb.compare_with_trial(model, (0.5, 0.1)))
    for gamma, z in (least, Z), (sufficient, -Z):
        error = model.average_bounds(gamma=gamma, level=0.95).standard_errors.lower[0]
        gap = model.average_bounds(gamma=gamma).lower[0] - 0.5
        assert gap / np.hypot(error, 0.1) == pytest.approx(z, rel=0.005)


def test_it_agrees_with_a_regression_within_cells():
    """With one categorical covariate, it is least squares on S and the cells, with a sandwich."""
    frames = []
    for seed, shares in enumerate([[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]]):
        random, rows = np.random.default_rng(seed), draw(4000, seed + 5, bias=BIAS * (1 - seed))
        cell = random.choice(3, len(rows), p=shares)
        y = rows.y - rows.x + rows.t * cell
        w = random.uniform(0.5, 2, len(rows))
        frames.append(pd.DataFrame({"cell": pd.Categorical(cell), "t": rows.t, "y": y, "w": w}))
    model, trial = (fit_trial(frame, sample_weight="w") for frame in frames)
    pooled = pd.concat(frames)
    x = np.column_stack([np.repeat([0, 1], 4000), pd.get_dummies(pooled.cell)]).astype(float)
    w = pooled.w.to_numpy()
    shares = np.linalg.solve((x.T * w) @ x, x.T * w)

    def gap(gamma, z):
        ours, theirs = model.scores(gamma=gamma), trial.scores(gamma=1)
        psi = np.concatenate([s.lower[:, 1] - s.upper[:, 0] for s in (ours, theirs)])
        return -shares[0] @ psi - z * np.linalg.norm(shares[0] * (psi - x @ (shares @ psi)))

    expected = [optimize.brentq(gap, 1, 5, args=(z,)) for z in (Z, 0, -Z)]
    assert gammas(cb.compare_with_trial(model, trial)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("target", ["all", "treated", "control"])
def test_another_population_is_not_taken_for_confounding(target):
    model = fit(draw(6000, 4, slope=0.5, confounds=0.5), target=target)
    trial = fit_trial(draw(3000, 5, slope=0.5, shift=1))
    assert cb.compare_with_trial(model, trial).least_gamma == 1
    average = trial.average_bounds(gamma=1).estimate[0]
    assert cb.compare_with_trial(model, (average, 0.04)).least_gamma > 1.2


def test_the_effect_on_the_treated_matches_at_two():
    model = fit(draw(30_000, 2, bias=BIAS, confounds=0.5), target="treated")
    assert cb.compare_with_trial(model, large(BIAS)[1]).matching_gamma == pytest.approx(2, abs=0.1)


def test_both_bounds_must_clear_the_trial_to_suffice():
    model = usual()[0]
    estimate = model.average_bounds(gamma=1).estimate[0]
    found = cb.compare_with_trial(model, (estimate, 0.1))
    bounds = model.average_bounds(gamma=found.sufficient_gamma)
    assert gammas(found)[:2] == pytest.approx([1, 1])
    assert bounds.lower[0] + Z * 0.1 < estimate < bounds.upper[0] - Z * 0.1
    assert "does not show that nothing is hidden" in " ".join(repr(found).split())


def test_no_gamma_may_suffice():
    model, trial = usual()
    for other in trial, (0.5, 0.05):
        found = cb.compare_with_trial(model.assuming(outcome_share=0), other)
        assert gammas(found) == [np.inf] * 3
        assert repr(found).count("= inf. No Gamma up to 1,000,000") == 3


def test_order_labels_and_the_units_of_weights_play_no_part():
    model, w = usual()[0], np.random.default_rng(0).integers(1, 4, len(TRIAL))
    rows = draw(len(TRIAL), 1, shift=1)
    expected = cb.compare_with_trial(model, fit_trial(rows.assign(w=w), sample_weight="w"))
    kind = pd.Categorical(rows.kind.str.upper(), ["C", "A", "B"])
    other = rows.assign(w=1000 * w, kind=kind, t=np.where(rows.t, "yes", "no")).iloc[::-1, ::-1]
    found = cb.compare_with_trial(model, fit_trial(other, sample_weight="w"))
    assert gammas(found) == pytest.approx(gammas(expected), rel=1e-6)
    assert found.covariates == ("x", "kind")


def test_levels_are_matched_by_label_when_one_study_lacks_some():
    rows = TRIAL[TRIAL.kind != "a"]
    found = cb.compare_with_trial(usual()[0], fit_trial(rows))
    assert 0.8 < found.overlap < 0.95
    flags = STUDY.assign(kind=np.where(STUDY.kind == "c", "yes", "no"))
    found = cb.compare_with_trial(fit(flags), fit_trial(TRIAL.assign(kind=1 * (TRIAL.kind == "c"))))
    assert found.overlap > 0.99


def test_only_shared_covariates_are_used_and_they_may_have_gaps():
    rows = TRIAL.rename(columns={"kind": "site"}).assign(x=TRIAL.x.mask(TRIAL.index < 40))
    trial = cb.SharpCATE(missing="model").fit(rows, treatment="t", outcome="y", propensity=0.5)
    found = cb.compare_with_trial(usual()[0], trial)
    assert found.covariates == ("x",)
    assert found.least_gamma < 2 < found.sufficient_gamma


def test_rows_of_no_weight_are_left_out():
    extra = pd.concat([TRIAL, draw(300, 9, bias=5, shift=2)], ignore_index=True)
    trial = fit_trial(extra, sample_weight=1.0 * (extra.index < len(TRIAL)))
    expected = gammas(cb.compare_with_trial(*usual()))
    assert gammas(cb.compare_with_trial(usual()[0], trial)) == pytest.approx(expected, rel=0.01)


def test_copies_within_clusters_add_no_precision():
    expected = cb.compare_with_trial(*usual()).standard_error
    copies = TRIAL.assign(person=TRIAL.index).loc[TRIAL.index.repeat(4)]
    found = cb.compare_with_trial(usual()[0], fit_trial(copies, groups="person"))
    assert found.standard_error == pytest.approx(expected, rel=0.1)


def test_few_clusters_widen_the_margin():
    site = np.arange(len(TRIAL)) % 6
    y = TRIAL.y + TRIAL.t * np.array([-0.3, 0.3, -0.2, 0.2, -0.1, 0.1])[site]
    trial = fit_trial(TRIAL.assign(y=y), groups=site)
    with pytest.warns(cb.DataWarning, match="only 6 clusters"):
        found = cb.compare_with_trial(usual()[0], trial)
    ends = usual()[0].average_bounds(gamma=gammas(found)[:2]).lower[0]
    assert (ends[0] - ends[1]) / found.standard_error > 2.3


def test_a_trial_with_no_events_is_not_taken_as_exact():
    random = np.random.default_rng(0)
    model = fit(STUDY.assign(y=random.random(len(STUDY)) < 0.01 + 0.03 * STUDY.t))
    with pytest.warns(cb.DataWarning, match="in every row"):
        trial = fit_trial(TRIAL[:60].assign(y=False))
    assert cb.compare_with_trial(model, trial).least_gamma == 1


def test_shared_rows_cancel():
    rows = pd.concat([TRIAL[TRIAL.t], STUDY[~STUDY.t]], ignore_index=True)
    found = cb.compare_with_trial(fit(rows, target="treated"), usual()[1])
    # Only the two sets of controls differ, and each has unit noise.
    assert found.n_shared == TRIAL.t.sum()
    expected = np.sqrt(1 / (~TRIAL.t).sum() + 1 / (~STUDY.t).sum())
    assert found.standard_error == pytest.approx(expected, rel=0.15)
    assert f"{found.n_shared} rows that are in both" in " ".join(repr(found).split())


def test_rows_that_are_alike_by_chance_are_not_shared():
    study, trial = (d.assign(x=d.x.round(1), y=d.y > 0) for d in (STUDY, TRIAL))
    assert cb.compare_with_trial(fit(study), fit_trial(trial)).n_shared == 0


def three_arms(n, seed, bias, arms=("none", "a", "b")):
    rows = draw(n, seed)
    t = np.random.default_rng(seed).choice(arms, n)
    y = rows.y - 0.5 * rows.t + (t == "a") + (2 + bias) * (t == "b")
    return fit(rows.assign(t=t, y=y), control="none")


def test_several_arms_are_matched_by_label():
    model, trial = three_arms(3000, 0, 1), three_arms(1500, 1, 0)
    assert cb.compare_with_trial(model, trial, arm="a").least_gamma == 1
    pair = three_arms(1000, 1, 0, ("none", "b"))
    for other in trial, pair:
        found = cb.compare_with_trial(model, other, arm="b")
        assert found.difference == pytest.approx(-1, abs=0.2)
    with pytest.raises(ValueError, match="Name one with arm="):
        cb.compare_with_trial(model, trial)
    with pytest.raises(ValueError, match="does not compare 'a' with 'none'"):
        cb.compare_with_trial(model, pair, arm="a")
    with pytest.raises(ValueError, match="say so with arm='b'"):
        cb.compare_with_trial(pair, model)
    assert cb.compare_with_trial(pair, model, arm="b").difference == pytest.approx(1, abs=0.2)


def censored(n, seed, rate, horizon=2, name="time"):
    rows, random = draw(n, seed), np.random.default_rng(seed)
    death, loss = random.exponential(np.where(rows.t, 1 / rate, 2)), random.exponential(8, n)
    rows = rows.drop(columns="y").assign(**{name: np.minimum(death, loss)}, event=death <= loss)
    model = cb.SurvivalCATE(horizon=horizon, n_threads=1)
    return model.fit(rows, treatment="t", time=name, event="event", propensity=0.5)


def test_censored_times():
    model, trial = censored(2000, 0, 0.2), censored(1000, 1, 0.5)
    found = cb.compare_with_trial(model, trial)
    assert found.difference == pytest.approx(np.exp(-1) - np.exp(-0.4), abs=0.08)
    assert found.least_gamma > 1.3
    risks = cb.compare_with_trial(model.risk(2), trial.risk(2))
    assert gammas(risks) == pytest.approx(gammas(found), rel=0.02)
    assert cb.compare_with_trial(model.restricted_mean(2), trial.restricted_mean(2)).least_gamma > 1
    for other in trial.survival(1), trial.risk(2), censored(300, 1, 0.5, horizon=1):
        with pytest.raises(ValueError, match=r"is survival at 2, but .* same estimand and time"):
            cb.compare_with_trial(model, other)
    with pytest.raises(ValueError, match="'time', but the trial's is 'relapse'"):
        cb.compare_with_trial(model, censored(300, 1, 0.5, name="relapse"))
    with pytest.raises(TypeError, match=r"model\.survival\(time\)"):
        cb.compare_with_trial(model, (0.1, 0.02))
    with pytest.raises(ValueError, match="same rows"):
        cb.compare_with_trial(model, censored(2000, 0, 0.2, horizon=3).survival(2))


@pytest.mark.parametrize(
    ("changes", "given", "message"),
    [
        ({"t": np.where(TRIAL.t, "drug", "placebo")}, {"treated": "drug"}, "does not compare"),
        ({}, {"treated": False}, "control is 0, but the trial's is 1"),
        ({"y": TRIAL.y > 0}, {}, "numeric, .* binary, with the values 0 and 1"),
        ({"kind": TRIAL.kind + "2"}, {}, "'kind' has the levels 'a', 'b', 'c' in the model"),
        ({"x": TRIAL.x + 12}, {}, "nobody to compare. They differ most in 'x'"),
    ],
)
def test_another_question_is_refused(changes, given, message):
    trial = fit_trial(TRIAL.assign(**changes), **given)
    with pytest.raises(ValueError, match=message):
        cb.compare_with_trial(usual()[0], trial)


def test_other_names_and_codings_are_refused():
    model = usual()[0]
    with pytest.raises(ValueError, match="outcome is 'y', but the trial's is 'cost'"):
        cb.compare_with_trial(model, fit_trial(TRIAL.rename(columns={"y": "cost"}), outcome="cost"))
    with pytest.raises(ValueError, match="share none"):
        cb.compare_with_trial(model, fit_trial(TRIAL.rename(columns={"x": "u", "kind": "v"})))
    dates = pd.Timestamp("2020") + pd.to_timedelta(TRIAL.x, "D")
    with pytest.raises(TypeError, match="numbers in the model, but dates"):
        cb.compare_with_trial(model, fit_trial(TRIAL.assign(x=dates)))
    binary = fit(STUDY.assign(y=STUDY.y > 0))
    with pytest.raises(ValueError, match=r"values 0 and 1, but .* values 0 and 100"):
        cb.compare_with_trial(binary, fit_trial(TRIAL.assign(y=100 * (TRIAL.y > 0))))
    with pytest.raises(ValueError, match="between -1 and 1"):
        cb.compare_with_trial(binary, (12, 3))


def test_arrays_are_matched_by_position_only_if_alike():
    def from_array(rows, width):
        x = np.column_stack([rows.x, rows.kind == "a"])[:, :width]
        return fit(x, treatment=rows.t.to_numpy(), outcome=rows.y.to_numpy())

    model = from_array(STUDY, 2)
    assert cb.compare_with_trial(model, from_array(TRIAL, 2)).covariates == ("x0", "x1")
    for other in from_array(TRIAL, 1), usual()[1]:
        with pytest.raises(ValueError, match="some have no names"):
            cb.compare_with_trial(model, other)


@pytest.mark.parametrize(
    ("trial", "error", "message"),
    [
        ((0.5, -0.1), ValueError, "cannot be negative"),
        ((0.5, np.nan), ValueError, "two finite numbers"),
        ((np.inf, 0.1), ValueError, "two finite numbers"),
        ((0.5, 0.3, 0.7), ValueError, r"\(upper - lower\) / 3.92"),
        (0.5, ValueError, "two finite numbers"),
        ((0.5, (0.3, 0.7)), TypeError, "or a pair"),
        (TRIAL, TypeError, "or a pair"),
        (cb.SharpCATE(), NotFittedError, "not fitted"),
    ],
)
def test_a_bad_trial_is_refused(trial, error, message):
    with pytest.raises(error, match=message):
        cb.compare_with_trial(usual()[0], trial)


def test_a_bad_model_or_level_is_refused():
    model, trial = usual()
    kernel = cb.IntervalCATE(["x"], bandwidth=1).fit(TRIAL, treatment="t", outcome="y")
    for arguments, name in ((kernel, trial), "model"), ((model, kernel), "trial"):
        with pytest.raises(TypeError, match=f"{name} must be a fitted SharpCATE .* IntervalCATE"):
            cb.compare_with_trial(*arguments)
    with pytest.raises(NotFittedError):
        cb.compare_with_trial(cb.SharpCATE(), trial)
    with pytest.raises(TypeError, match="study comes first"):
        cb.compare_with_trial((0.5, 0.1), model)
    with pytest.raises(ValueError, match="same rows"):
        cb.compare_with_trial(trial, trial)
    with pytest.raises(ValueError, match="write 95% as"):
        cb.compare_with_trial(model, trial, level=95)


def test_a_trial_that_does_not_look_randomised_draws_a_warning():
    model, trial = usual()
    with pytest.warns(cb.DataWarning, match="does not look randomised"):
        cb.compare_with_trial(trial, model)
    bent = draw(2000, 7)
    bent["t"] = np.random.default_rng(0).random(2000) < np.where(bent.x.abs() > 0.7, 0.7, 0.3)
    with pytest.warns(cb.DataWarning, match="does not look randomised"):
        cb.compare_with_trial(model, fit(bent))
    cb.compare_with_trial(model, fit(TRIAL))
    cb.compare_with_trial(trial, fit(STUDY, propensity=expit(0.5 * STUDY.x)))


def test_likely_slips_draw_warnings():
    model = usual()[0]
    with pytest.warns(cb.DataWarning, match="same units"):
        cb.compare_with_trial(model, fit_trial(TRIAL.assign(y=TRIAL.y / 1000)))
    with pytest.warns(cb.OverlapWarning, match="few kinds of people"):
        cb.compare_with_trial(model, fit_trial(draw(800, 1, shift=3.5)))
    died, lived = fit(STUDY.assign(y=STUDY.y > 2)), fit_trial(TRIAL.assign(y=TRIAL.y < 2))
    with pytest.warns(cb.DataWarning, match="same event"):
        cb.compare_with_trial(died, lived)


def test_a_study_of_too_few_clusters_gives_no_least_gamma():
    site = np.maximum(np.arange(len(STUDY)) - 1900, 0)
    with pytest.warns(cb.ThinDataWarning, match="one cluster"):
        found = cb.compare_with_trial(fit(STUDY, groups=site), (0.5, 0.1))
    assert np.isnan(found.least_gamma)
    assert "too few clusters" in repr(found)


@pytest.mark.parametrize("is_published", [False, True])
def test_the_result_prints_converts_and_pickles(is_published):
    model, trial = pickle.loads(pickle.dumps(usual()))
    found = cb.compare_with_trial(model, (0.5, 0.1) if is_published else trial, level=0.9)
    text = " ".join(repr(found).split())
    assert "With 90% confidence, hidden confounding is at least this strong" in text
    assert "below the study's estimate" in text
    assert ("standard error of 0.1, is" if is_published else "given 'x', 'kind'") in text
    assert "least_gamma" in found._repr_html_()
    assert found.to_frame("pandas").iloc[0, :3].tolist() == gammas(found)
    assert vars(pickle.loads(pickle.dumps(found))) == vars(found)

import pickle
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import catebounds as cb
from catebounds._data.sampling import Sampling
from people import COVARIATES, effect, effect_scores, ends, fitted, jackknife, people
from samples import normal_reach, three_arms

FRAME, NEW = people(), people(1000, 5)[COVARIATES]
FIFTHS = np.floor(2.5 * (FRAME.a + 1))


def rank(model, gamma=1.5, **options):
    return cb.targeting(model, gamma=gamma, **{"higher_is_better": True} | options)


@pytest.fixture(scope="module")
def model():
    return fitted(FRAME)


@pytest.fixture(scope="module")
def learnt(model):
    return rank(model, 1.2)


@pytest.mark.parametrize("target", ["all", "treated"])
def test_a_gain_is_that_of_the_policy_that_predict_gives(target):
    model = fitted(FRAME, target=target)
    asked = {"gamma": 1.5, "higher_is_better": False, "cost": "c", "level": None}
    ranking = cb.targeting(model, priority="a", **asked)
    members = (FRAME.t == 1) | (target == "all")
    budget = 200 / members.sum()
    policy = ranking.predict(FRAME, budget=budget)
    assert policy[members].sum() == 200
    expected = cb.policy_gain(model, policy, **asked)
    np.testing.assert_allclose(ends(ranking.gain(budget)), ends(expected))


def test_the_autoc_at_gamma_one_is_the_mean_height_of_the_curve(model):
    scores = effect_scores(model, 1)[0][np.argsort(-FRAME.a)]
    fine = np.repeat(scores, 400)
    heights = np.cumsum(fine) / np.arange(1, len(fine) + 1) - scores.mean()
    found = rank(model, 1, priority="a").heterogeneity
    assert found.estimate[0] == pytest.approx(heights.mean(), abs=1e-4)


def test_a_constant_effects_autoc_reaches_two_over_e_times_the_reach():
    model = fitted(people(20_000, 2, varies=False))
    found = rank(model, 2, priority="a", level=None)
    expected = np.array([[-1], [1]]) * 2 / np.e * normal_reach(2)
    np.testing.assert_allclose(ends(found.heterogeneity), expected, atol=0.04)
    assert repr(found).startswith("No differences shown")


@pytest.mark.parametrize("is_tied", [False, True])
def test_errors_allow_for_the_estimated_ranks(is_tied):
    # A large effect makes the cut-off's own influence large.
    frame = FRAME[:700].assign(y=lambda f: f.y + f.t * (8 + 8 * f.a))
    model, priority = fitted(frame), FIFTHS[:700] if is_tied else frame.a
    block, (lower, upper) = np.unique(-priority, return_inverse=True)[1], effect_scores(model, 1.5)

    def least(weight):
        edges = np.r_[1e-300, np.cumsum(np.bincount(block, weight))] / weight.sum()
        above, below = edges[block], edges[block + 1]
        area = (above * np.log(above) - below * np.log(below)) / (below - above)
        weights = np.array([area, np.clip((0.3003 - above) / (below - above), 0, 1)])
        return (weights * np.where(weights > 0, lower, upper)) @ weight / weight.sum()

    ranking = rank(model, priority=priority)
    found = pd.concat(
        b.to_frame(errors=True) for b in (ranking.heterogeneity, ranking.gain(0.3003))
    )
    np.testing.assert_allclose(found.point_lower, least(np.ones(700)), rtol=1e-6)
    expected = jackknife(least, 700)
    if not is_tied:  # numerically, the effect at the cut-off would be a single row's score
        at_cut = 0.5 + 1 / 3 + 8 + 9 * priority.quantile(0.7) - normal_reach(1.5)
        expected[1] = np.std((block < 210) * (lower - at_cut)) / np.sqrt(700)
    np.testing.assert_allclose(found.se_lower, expected, rtol=0.04)


def test_ties_share_a_budget_in_proportion(model):
    ranking, each = rank(model, priority=FIFTHS), model.average_bounds(gamma=1.5, by=FIFTHS)
    sizes = FIFTHS.value_counts(normalize=True)
    expected = sizes[4] * each.estimate[4] + (0.3 - sizes[4]) * each.estimate[3]
    assert ranking.gain(0.3).estimate[0] == pytest.approx(expected)
    treated = ranking.predict({"a": FIFTHS, "customer": np.arange(1500)}, budget=0.3)
    # A third of the 300 who tie win their lot: within three binomial standard errors.
    assert treated.sum() == pytest.approx(450, abs=25)
    assert treated[FIFTHS == 4].all()
    assert not treated[FIFTHS < 3].any()
    expected = model.average_bounds(gamma=1.5, by=FIFTHS, level=0.95)
    np.testing.assert_allclose(ends(ranking.confidence_bounds(np.arange(5))), ends(expected))


def test_a_large_tie_among_other_values_is_its_own_subgroup(model):
    ranking = rank(model, priority=FRAME.a.clip(lower=0), level=None)
    expected = model.average_bounds(gamma=1.5, by=FRAME.a > 0)
    found = ranking.confidence_bounds([0, 0.5])
    np.testing.assert_allclose(ends(found)[:, 0], ends(expected)[:, 0])
    assert found.estimate[1] == pytest.approx(0.5 + 0.5 + 1 / 3, abs=0.25)


def test_only_the_order_of_a_priority_matters(model):
    labels = pd.cut(FIFTHS, 5, labels=["z", "y", "x", "w", "v"])
    assert_same(rank(model, priority=labels), rank(model, priority=np.exp(FIFTHS)))
    assert rank(model, priority=labels).predict(["v", "z"], budget=0.5).tolist() == [1, 0]


def assert_same(first, second):
    for ask in (lambda r: r.heterogeneity, lambda r: r.gain(), lambda r: r.groups(3)):
        np.testing.assert_allclose(ends(ask(first)), ends(ask(second)), rtol=1e-7, atol=1e-9)


def test_groups_add_up_to_the_gains(learnt):
    gains = learnt.gain([0, 0.25, 0.5, 0.75, 1])
    np.testing.assert_allclose(learnt.groups(4).estimate, 4 * np.diff(gains.estimate))
    assert gains.lower[0] == gains.upper[0] == 0
    assert learnt.groups().at["rank"][0] == "0-20%"


def test_the_band_is_wider_than_each_interval(learnt):
    band, alone = learnt.gain(), learnt.gain(0.5)
    assert band.lower[9] < alone.lower[0] < alone.upper[0] < band.upper[9]
    assert learnt.to_frame().lower.tolist() == band.lower.tolist()


def test_a_learnt_ranking_finds_who_benefits(learnt):
    assert repr(learnt).startswith("Real differences")
    treated, truth = learnt.predict(NEW, budget=0.2), effect(NEW)
    assert treated.mean() == pytest.approx(0.2, abs=0.04)
    assert truth[treated == 1].mean() > 0.9 * np.sort(truth)[-200:].mean()
    found = learnt.confidence_bounds(NEW)
    assert np.corrcoef(found.estimate, truth)[0, 1] > 0.9
    assert learnt.predict(NEW, budget=1).all()
    assert not learnt.predict(NEW, budget=0).any()


@pytest.mark.parametrize(
    ("gamma", "priority", "words"),
    [
        (1.2, "a", "Real differences"),
        (8, "a", "confounding this strong could explain"),
        (1.2, "c", "Chance alone|do not seem"),
        (8, -FRAME.a, "do not seem to benefit more"),
    ],
)
def test_the_verdict_names_its_cause(model, gamma, priority, words):
    assert re.search(words, " ".join(repr(rank(model, gamma, priority=priority)).split()))


def test_the_rows_that_learn_a_ranking_do_not_judge_it(monkeypatch):
    model = fitted(people(600, 3, varies=False), effect_model=KNeighborsRegressor(1))
    assert rank(model, 1).heterogeneity.lower[0] < 0
    monkeypatch.setattr(Sampling, "halves", lambda self: (np.arange(600), np.arange(600)))
    assert rank(model, 1).heterogeneity.lower[0] > 1


@pytest.mark.parametrize("modifiers", ["a", "all"])
def test_a_models_own_bounds_are_no_priority(model, modifiers):
    model = model.with_modifiers(modifiers)
    found = model.bounds(gamma=1.5)
    for priority in (found.lower, -found.estimate):
        with pytest.raises(ValueError, match="own estimate or bound"):
            rank(model, priority=priority)
    assert rank(model, priority=FRAME.a).heterogeneity.estimate[0] > 0


@pytest.mark.filterwarnings("ignore:.*almost nobody is still at risk")
def test_censored_times_need_nothing_of_their_own():
    random = np.random.default_rng(0)
    times, ends_at = random.exponential([np.exp(1.5 * FRAME.t * FRAME.a), np.full(1500, 4)])
    roles = {"treatment": "t", "time": np.minimum(times, ends_at), "event": times < ends_at}
    study = cb.SurvivalCATE(horizon=1, n_repeats=1).fit(FRAME.drop(columns="y"), **roles)
    model, truth = study.survival(1), np.exp(-np.exp(-1.5 * NEW.a)) - np.exp(-1)
    assert pickle.loads(pickle.dumps(rank(model, 1.1))).heterogeneity.lower[0] > 0
    uncensored = fitted(FRAME.assign(y=times > 1))
    slope, expected = (cb.best_linear_projection(m, "a", gamma=1) for m in (model, uncensored))
    assert abs(slope.estimate[1] - expected.estimate[1]) < slope.standard_errors.estimate[1]
    found = model.with_modifiers("all").bounds(NEW, gamma=1.5)
    assert np.abs(found.estimate - truth).mean() < 0.08


def test_clusters_stay_whole_and_count_once():
    # Each person is there three times. A memorising learner would meet the copies of its own rows.
    frame = people(300, 4, varies=False).loc[np.arange(900) // 3].reset_index(names="person")
    frame["c"] += np.random.default_rng(0).normal(0, 1e-3, 900)
    model = fitted(frame, fit={"groups": "person"}, effect_model=KNeighborsRegressor(1))
    found = rank(model, 1).heterogeneity
    assert found.lower[0] < 0
    assert found.standard_errors.estimate[0] > 0.8 * 2 / np.sqrt(150)


def test_lower_may_be_better(model, learnt):
    mirrored = fitted(FRAME.assign(y=-FRAME.y), outcome_model=LinearRegression())
    found = rank(mirrored, higher_is_better=False, priority="a")
    assert "fall in y" in repr(found)
    np.testing.assert_allclose(
        ends(found.gain()), ends(rank(model, priority="a").gain()), atol=0.04
    )
    assert repr(rank(model, 1, higher_is_better=False, priority="a")).startswith("The wrong way")


def test_a_cost_lowers_every_gain_and_reorders_people(model):
    free, dear = (rank(model, priority="a", cost=cost) for cost in (0, 0.4))
    np.testing.assert_allclose(ends(dear.gain(0.5)), ends(free.gain(0.5)) - 0.2)
    np.testing.assert_allclose(ends(dear.heterogeneity), ends(free.heterogeneity), atol=0.2)
    pricey = fitted(FRAME.assign(c=50 * (FRAME.c + 1)))
    treated = rank(pricey, cost="c").predict(NEW.assign(c=50 * (NEW.c + 1)), budget=0.3)
    assert NEW.c[treated == 1].max() < -0.3


def test_a_gain_stays_within_what_the_outcome_and_the_cost_allow():
    frame = FRAME[:300].assign(y=lambda f: (f.t == 1) ^ (np.arange(300) % 7 == 0))
    found = rank(fitted(frame), 3, priority="a", cost=0.4)
    # Each person who is treated gains at most 1, and costs 0.4.
    assert found.gain(0.1).upper[0] == pytest.approx(0.06)
    np.testing.assert_allclose(found.groups().upper, 0.6)


def test_features_limit_what_a_ranking_needs(model):
    ranking = rank(model, features=["region"])
    found = ranking.confidence_bounds({"region": ["west", "east"]})
    assert found.estimate[0] - found.estimate[1] == pytest.approx(1, abs=0.4)


def test_a_ranking_with_nothing_to_go_on_says_so():
    ranking = rank(fitted(FRAME.assign(c=1.0)), features="c")
    assert ends(ranking.heterogeneity).tolist() == [[0], [0]]
    assert "everyone ties" in repr(ranking)
    with pytest.warns(cb.DataWarning, match="identical rows"):
        assert ranking.predict({"c": np.ones(10)}, budget=0.3).sum() in (0, 10)


def test_weights_count_as_rows_do():
    weight = np.arange(len(FRAME)) % 3
    model = fitted(FRAME, fit={"sample_weight": weight})
    order = np.argsort(-FRAME.a.to_numpy())
    copies = np.repeat(effect_scores(model, 1.5)[0][order], weight[order])
    found = rank(model, priority="a", level=None).gain(0.2)
    assert found.lower[0] == pytest.approx(copies[:300].sum() / 1500)


def test_missing_values_and_several_arms():
    frame = three_arms(1500)[0]
    frame.loc[::7, "z"] = frame.loc[::11, "y"] = np.nan
    model = fitted(frame, fit={"control": "usual"}, missing="model")
    ranking = rank(model, arm="drug")
    assert ranking.heterogeneity.lower[0] > 0
    new = {"x": [-1.8, 1.8], "z": [np.nan, 0]}
    assert ranking.predict(new, budget=0.4).tolist() == ["usual", "drug"]
    with pytest.raises(ValueError, match="missing in 215 rows"):
        rank(model, arm="drug", priority="z")


def test_the_order_of_the_rows_plays_no_part(learnt):
    assert_same(rank(fitted(FRAME.sample(frac=1, random_state=0)), 1.2), learnt)


@pytest.mark.parametrize("priority", [None, "a", FRAME.a])
def test_a_pickle_keeps_every_answer(model, priority):
    ranking = rank(model, priority=priority)
    stored = pickle.dumps(ranking)
    assert b"numpy" not in stored
    opened = pickle.loads(stored)
    assert repr(opened) == repr(ranking)
    assert_same(opened, ranking)
    for ask in (lambda r: ends(r.confidence_bounds(NEW)), lambda r: r.predict(NEW, budget=0.3)):
        np.testing.assert_allclose(ask(opened), ask(ranking), rtol=0, atol=1e-12)


def test_a_pickle_opens_where_nothing_else_was_loaded(learnt):
    code = "import pickle, sys; print(repr(pickle.load(sys.stdin.buffer)), end='')"
    run = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(learnt), capture_output=True
    )
    assert run.stdout.decode().splitlines() == repr(learnt).splitlines(), run.stderr.decode()


@pytest.mark.parametrize("options", [{}, {"level": None}, {"gamma": 1}, {"gamma": 50}])
def test_the_plot_shows_the_curve(model, options):
    ranking = rank(model, priority="a", **options)
    ax, curve = ranking.plot(), ranking.gain()
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == curve.upper.max()
    labels = [text.get_text().strip() for text in ax.get_legend().get_texts()]
    assert ("Largest assured gain" in labels) == (curve.lower.max() > 0)
    assert "<table" in ranking._repr_html_()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, r: rank(m, priority=np.ones(1500)), "priority is constant"),
        (lambda m, r: rank(m, priority="region"), "labels that have no order"),
        (lambda m, r: rank(m, priority=FRAME.y), "is the outcome itself"),
        (lambda m, r: rank(m, priority=FRAME.a[:50]), "needs one for each"),
        (lambda m, r: rank(m, priority=FRAME.a[::-1]), "index of priority differs"),
        (lambda m, r: rank(m, priority=FRAME[["a", "b"]]), "must be one column"),
        (lambda m, r: rank(m, priority=LinearRegression()), "Pass its predictions"),
        (lambda m, r: rank(m, priority="a", features=["b"]), "Remove one"),
        (lambda m, r: rank(m, features=[]), "at least one"),
        (lambda m, r: rank(m, [1, 2]), "several values"),
        (lambda m, r: rank(m, higher_is_better="yes"), "True or False"),
        (lambda m, r: rank(cb.IntervalCATE()), "fitted SharpCATE"),
        (lambda m, r: rank(m, priority=FIFTHS.values).predict(NEW, budget=1), "given as values"),
        (lambda m, r: r.gain(20), "write 20% as 0.2"),
        (lambda m, r: r.gain([0.1, -0.1]), "budget is -0.1"),
        (lambda m, r: r.gain(np.nan), "between 0 and 1"),
        (lambda m, r: r.gain([]), "Pass a share"),
        (lambda m, r: r.predict(NEW, budget=1.5), "between 0 and 1"),
        (lambda m, r: r.predict(NEW, budget=[0.5]), "one number"),
        (lambda m, r: r.predict(NEW[["a"]], budget=0.5), "X lacks the columns"),
        (lambda m, r: r.groups(0), "at least 1"),
        (lambda m, r: r.groups(10_000), "only 750 rows"),
    ],
)
def test_bad_input_is_refused(model, learnt, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(model, learnt)

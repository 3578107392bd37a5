"""The limit on a confounder's link with the outcome."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import catebounds as cb
from reference import pair
from samples import cohort, sharp, three_arms, two_arms

GAMMAS = [1.25, 1.5, 2, 3]


def most_shift(values, chances, gamma, share, levels=3):
    """Search over confounders with a few levels: their joint law with Y, and their odds."""
    size, centred = levels * len(values), values - chances @ values

    def parts(z):
        return z[:size].reshape(levels, -1), z[size:]

    def explained(z):
        joint = parts(z)[0]
        return ((joint @ centred) ** 2 / joint.sum(axis=1)).sum() / (chances @ centred**2)

    rules = [
        {"type": "eq", "fun": lambda z: parts(z)[0].sum(axis=0) - chances},
        {"type": "eq", "fun": lambda z: parts(z)[0].sum(axis=1) @ parts(z)[1] - 1},
        {"type": "ineq", "fun": lambda z: share - explained(z)},
    ]
    random, best = np.random.default_rng(0), 0
    for _ in range(4):
        joint = random.dirichlet(np.ones(levels), len(values)).T * chances
        found = minimize(
            lambda z: -parts(z)[1] @ parts(z)[0] @ centred,
            np.r_[joint.ravel(), np.geomspace(1 / gamma, gamma, levels)],
            method="SLSQP",
            bounds=[(1e-9, 1)] * size + [(1 / gamma, gamma)] * levels,
            constraints=rules,
            options={"ftol": 1e-8, "maxiter": 200},
        )
        slack = [np.min(rule["fun"](found.x)) for rule in rules]
        best = max(best, -found.fun) if min(slack) > -1e-5 else best
    return best


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # older SciPy, of its search
@pytest.mark.parametrize(
    ("values", "chances"),
    [([0, 1], [0.7, 0.3]), ([0, 1], [0.97, 0.03]), ([0, 1, 2, 6], [0.4, 0.3, 0.2, 0.1])],
)
def test_bounds_are_the_optimum_over_discrete_confounders(values, chances):
    values, chances = np.array(values, float), np.array(chances)
    y = np.tile(np.repeat(values, np.round(chances * 100).astype(int)), 200)
    x, t = np.arange(len(y)) // 200 % 2, np.arange(len(y)) // 100 % 2  # each cell has that law
    model = cb.SharpCATE().fit(x[:, None], treatment=t, outcome=y, propensity=0.5)
    for gamma, share in [(1.5, 0.02), (2, 0.1), (2, 0.9), (5, 0.3)]:
        found = model.assuming(outcome_share=share).average_bounds(gamma=gamma, scale="mean", arm=1)
        shifts = 2 * (pair(found)[:, 0] - found.estimate)  # half of the rows are unseen
        expected = [side * most_shift(side * values, chances, gamma, share) for side in (-1, 1)]
        np.testing.assert_allclose(shifts, expected, rtol=0.01)


@pytest.fixture(scope="module")
def normal():
    return cb.SharpCATE([0]).fit(**two_arms(40_000))


@pytest.mark.parametrize(
    ("share", "shifts"),
    [(0.1, [0.070711, 0.129099, 0.223607, 0.365148]), (0.9, [0.17778, 0.321952, 0.5454, 0.847404])],
)
def test_normal_outcomes_reach_the_closed_form(normal, share, shifts):
    limited = normal.assuming(outcome_share=share)
    for found in (limited.average_bounds(gamma=GAMMAS), limited.bounds([-1, 0, 1], gamma=GAMMAS)):
        np.testing.assert_allclose((found.upper - found.lower) / 2 / shifts, 1, atol=0.04)


def test_the_breakdown_gamma_solves_the_closed_form(normal):
    limited = normal.assuming(outcome_share=0.1)
    gamma, effect = limited.average_breakdown_gamma(), limited.average_bounds(gamma=1).estimate[0]
    assert np.sqrt(0.1 / gamma) * (gamma - 1) == pytest.approx(effect, rel=0.03)


def test_a_wrong_model_of_the_spread_only_widens():
    rows = two_arms(20_000)
    x, t = rows["X"][:, 0], rows["treatment"]
    rows["outcome"] = t + np.exp(x / 2) * np.random.default_rng(1).normal(size=len(x))
    rows["outcome"] += 2 * np.cos(3 * x)  # which a line misses
    model = cb.SharpCATE(outcome_model=LinearRegression(), outcome_share=0.1).fit(**rows)
    found = model.average_bounds(gamma=2)
    assert (found.upper - found.lower)[0] / 2 > 0.223607 * np.exp(x / 2).mean()


def censored(n=1500, **options):
    random = np.random.default_rng(0)
    x = random.normal(size=(n, 2))
    t = random.random(n) < expit(0.5 * x[:, 0])
    time, leaves = random.exponential(np.exp(0.5 * x[:, 0] + 0.4 * t)), random.exponential(3, n)
    roles = {"time": np.minimum(time, leaves), "event": time < leaves}
    return cb.SurvivalCATE(horizon=1.5, **options), x, {"treatment": t} | roles


@pytest.mark.parametrize("target", ["all", "treated"])
@pytest.mark.parametrize("groups", [None, np.arange(1500) // 10])
def test_curves_over_time_agree_with_each_time_alone(target, groups):
    model, x, roles = censored(target=target)
    whole = model.fit(x, groups=groups, **roles)
    limited, times = whole.assuming(outcome_share=0.05), [0.1, 0.7, 1.4]
    plain, band = (limited.curves(times, gamma=[1.5, 4], level=level) for level in (None, 0.9))
    for k, time in enumerate(times):
        alone = limited.survival(time).average_bounds(gamma=[1.5, 4])
        np.testing.assert_allclose(pair(plain)[:, k], pair(alone)[:, 0], atol=1e-8)
        alone = limited.survival(time).average_bounds(gamma=[1.5, 4], level=0.9)
        errors = [pair(each.standard_errors) for each in (band, alone)]
        np.testing.assert_allclose(errors[0][:, k], errors[1][:, 0], rtol=1e-6)
        wide = whole.survival(time).average_bounds(gamma=[1.5, 4], level=0.9)
        assert (alone.upper - alone.lower < wide.upper - wide.lower).all()


def test_censoring_does_not_count_as_the_outcomes_variance():
    random, n = np.random.default_rng(0), 20_000
    time, leaves = random.exponential(size=(2, n))
    roles = {"time": np.minimum(time, leaves), "event": time < leaves, "propensity": 0.5}
    model = cb.SurvivalCATE(horizon=1.5, outcome_share=0.1)
    model.fit(random.normal(size=(n, 1)), treatment=np.arange(n) % 2, **roles)
    for question, y in [(model.survival, time > 1.5), (model.restricted_mean, time.clip(0, 1.5))]:
        found = question(1.5).average_bounds(gamma=2)
        assert (found.upper - found.lower)[0] / 2 == pytest.approx(0.223607 * y.std(), rel=0.03)


def questions(model):
    """Ask everything, and give the results that are bounds."""
    rule, at = {"gamma": 2, "higher_is_better": True}, pd.DataFrame({"x": [-1.0, 0, 1]})
    frame = three_arms(1200)[0]
    ranking = cb.targeting(model, priority="x", arm="drug", **rule)
    return [
        model.average_bounds(gamma=2, arm="drug", level=0.9),
        model.average_bounds(gamma=2, arm="surgery", by=frame.z > 0),
        model.average_bounds(gamma=2, arm="surgery", scale="ratio"),
        model.bounds(at, gamma=2, arm="drug"),
        cb.best_linear_projection(model, ["x"], gamma=2, arm="drug"),
        cb.policy_gain(model, np.where(frame.x > 0, "drug", "usual"), **rule),
        ranking.gain([0.3, 0.6]),
    ]


@pytest.fixture(scope="module", params=["smoothed", "learnt"])
def arms(request):
    frame = three_arms(1200)[0]
    options = {"effect_model": LinearRegression()} if request.param == "learnt" else {}
    return sharp(frame.assign(y=frame.y + 10), ["x"], {"control": "usual"}, **options)


def test_every_question_narrows_and_says_what_it_assumed(arms):
    limited = pickle.loads(pickle.dumps(arms.assuming(outcome_share=0.1)))
    for narrow, wide in zip(questions(limited), questions(arms), strict=True):
        assert ((wide.lower < narrow.lower) & (narrow.upper < wide.upper)).all()
        assert narrow.outcome_share == 0.1
        assert "outcome_share" in str(narrow)
        assert "outcome_share" not in str(wide)
        assert (narrow.to_frame().outcome_share == 0.1).all()


def test_a_share_of_one_is_gamma_alone(arms):
    again = arms.assuming(outcome_share=0.1).assuming(outcome_share=1)
    for found, expected in zip(questions(again), questions(arms), strict=True):
        np.testing.assert_array_equal(pair(found), pair(expected))


def test_a_share_of_zero_is_no_confounding():
    model = sharp()
    found = model.assuming(outcome_share=0).average_bounds(gamma=5, level=0.9)
    np.testing.assert_allclose(pair(found), pair(model.average_bounds(gamma=1, level=0.9)))


@pytest.mark.parametrize("outcome", [np.asarray, np.exp, lambda y: y > 2])
@pytest.mark.parametrize("level", [None, 0.95])
def test_bounds_nest_in_gamma_and_in_the_share(outcome, level):
    frame = cohort(1000)
    model = sharp(frame.assign(y=outcome(frame.y)))
    each = [model.assuming(outcome_share=share) for share in (0, 0.01, 0.1, 0.3, 0.9, 1)]
    ends = np.array([pair(m.average_bounds(gamma=[1, *GAMMAS], level=level))[:, 0] for m in each])
    outward = ends * np.array([[-1], [1]])
    assert (np.diff(outward, axis=2) >= -1e-12).all()
    assert (np.diff(outward, axis=0) >= -1e-12).all()


def test_assuming_shares_the_fit_and_leaves_its_source_alone():
    model = sharp(modifiers=["age"])
    before = pair(model.bounds([40], gamma=2))
    limited = model.assuming(outcome_share=0.2)
    assert limited._fit().models is model._fit().models
    assert (model.outcome_share, limited.get_params()["outcome_share"]) == (1, 0.2)
    np.testing.assert_array_equal(pair(model.bounds([40], gamma=2)), before)
    direct = sharp(modifiers=["age"], outcome_share=0.2).bounds([40], gamma=2)
    for same in (limited, limited.with_modifiers([]).with_modifiers(["age"])):
        np.testing.assert_allclose(pair(same.bounds([40], gamma=2)), pair(direct))


def test_plots_trees_and_the_report_state_the_share(tmp_path):
    model = sharp(modifiers=["age"], outcome_share=0.15)
    rule = {"gamma": 1.5, "higher_is_better": True}
    tree, ranking = cb.policy_tree(model, depth=1, **rule), cb.targeting(model, **rule)
    cb.report(model, gamma=1.5).save(tmp_path / "report.md")
    for result in (tree, ranking, model.summary(), (tmp_path / "report.md").read_text("utf-8")):
        assert "15%" in str(result)
    drawn = [model.bounds(range(30, 60), gamma=2).plot(), tree.plot(), ranking.plot()]
    drawn += [cb.plots.plot_sensitivity(model), cb.plots.plot_breakdown(model, range(30, 60))]
    for ax in drawn:
        texts = ax.figure.findobj(lambda artist: hasattr(artist, "get_text"))
        assert any("15%" in text.get_text() for text in texts)
        pyplot.close(ax.figure)


@pytest.mark.parametrize("share", [-0.1, 1.5, 10, np.nan, "0.1", True, [0.1, 0.2], None])
def test_a_bad_share_is_refused(share):
    with pytest.raises((ValueError, TypeError), match="outcome_share"):
        sharp().assuming(outcome_share=share)
    with pytest.raises((ValueError, TypeError), match="outcome_share"):
        sharp(outcome_share=share)

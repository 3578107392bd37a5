import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.dataframe as dd
import numpy as np
import pytest
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

import catebounds as cb
from catebounds._inference import learnt
from catebounds._inference.regression import Regression
from people import COVARIATES, effect, effect_scores, ends, fitted, people
from samples import normal_reach, three_arms

FRAME, NEW = people(), people(200, 5)[COVARIATES]


@pytest.fixture(scope="module")
def model():
    return fitted(FRAME, "all")


@pytest.fixture
def lessons(monkeypatch):
    """A list that grows by one whenever a regression is learnt."""
    calls, learn = [], Regression.learn
    monkeypatch.setattr(Regression, "learn", lambda *given: calls.append(1) or learn(*given))
    return calls


@pytest.mark.parametrize("target", ["all", "treated"])
def test_each_persons_bounds_reach_their_closed_form(target):
    gammas = np.array([1.1, 2, np.e])
    found = fitted(people(15_000, 1), "all", target=target).bounds(NEW, gamma=gammas)
    assert np.abs(found.estimate - effect(NEW)).mean() < 0.06
    for gaps in (found.upper.T - found.estimate, found.estimate - found.lower.T):
        np.testing.assert_allclose(gaps.mean(axis=1), normal_reach(gammas), rtol=0.05)
        assert (gaps.std(axis=1) < 0.1 * normal_reach(gammas)).all()


def test_a_binary_outcomes_ratio_reaches_its_closed_form():
    frame = people(20_000, 2)
    risks = [lambda f, t=t: (0.4 + 0.15 * f.a + t * 0.1 * f.b).to_numpy() for t in (0, 1)]
    chance = np.where(frame.t, risks[1](frame), risks[0](frame))
    frame["y"] = np.random.default_rng(0).random(len(frame)) < chance
    found, e = fitted(frame, "all").bounds(NEW, gamma=1.8, scale="ratio"), 0.8 * NEW.a - 0.5 * NEW.b

    def most(m, own):
        return own * m + (1 - own) * np.minimum(1.8 * m, 1 - (1 - m) / 1.8)

    expected = most(risks[1](NEW), expit(e)) / (1 - most(1 - risks[0](NEW), expit(-e)))
    assert np.abs(np.log(found.upper / expected)).mean() < 0.06


def test_a_linear_model_gives_least_squares_on_the_scores():
    model = fitted(FRAME, ["a", "b"], effect_model=LinearRegression())
    found, x = model.bounds(NEW, gamma=2), FRAME[["a", "b"]]
    expected = [
        LinearRegression().fit(x, s).predict(NEW[["a", "b"]]) for s in effect_scores(model, 2)
    ]
    np.testing.assert_allclose(ends(found), expected)


@pytest.mark.parametrize("scale", ["difference", "ratio", "odds_ratio", "mean"])
@pytest.mark.filterwarnings("ignore:.*ratio is unbounded")
def test_bounds_nest_between_calls_even_under_a_wild_model(scale):
    frame = FRAME[:300].assign(y=FRAME.y > 0.5)
    model = fitted(frame, "all", effect_model=DecisionTreeRegressor(min_samples_leaf=10))
    gammas = [1, 1.01, 1.25, 1.3, 2, 2.001, 7, 1e4, 1e6]
    each = np.stack([ends(model.bounds(NEW, gamma=g, scale=scale)) for g in gammas], axis=-1)
    found = model.bounds(NEW, gamma=gammas[::-1], scale=scale)
    np.testing.assert_array_equal(ends(found)[..., ::-1], each)
    assert (each[0, :, 1:] <= each[0, :, :-1]).all()
    assert (each[1, :, 1:] >= each[1, :, :-1]).all()
    known = ~np.isnan(found.estimate)
    np.testing.assert_array_equal(each[:, known, 0], [found.estimate[known]] * 2)
    assert each.min() >= (-1 if scale == "difference" else 0)


def test_threads_and_second_queries_learn_nothing_again(lessons):
    model = fitted(FRAME, "all")
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: ends(model.bounds(NEW, gamma=1.4)), range(4)))
    assert len(lessons) == 5  # the estimate, and two gaps at each of 1.25 and 1.5
    np.testing.assert_array_equal(found, [ends(model.bounds(NEW, gamma=1.4))] * 4)
    model.policy(gamma=1.4, higher_is_better=True, level=None)
    assert len(lessons) == 5


def test_what_is_kept_is_bounded_and_changes_no_answer(model, monkeypatch):
    expected = ends(model.bounds(NEW, gamma=3))
    monkeypatch.setattr(learnt, "MAX_CACHED", 2)
    forgetful = model.with_modifiers("all")
    np.testing.assert_array_equal(ends(forgetful.bounds(NEW, gamma=3)), expected)
    assert len(forgetful._fit().learnt._cache) == 2


@pytest.mark.parametrize("effect_model", ["auto", DecisionTreeRegressor(max_features=1)])
def test_a_pickle_leaves_out_what_was_learnt_and_keeps_the_answers(effect_model):
    model = fitted(FRAME[:400], "all", effect_model=effect_model)
    size, expected = len(pickle.dumps(model)), ends(model.bounds(NEW, gamma=1.7))
    stored = pickle.dumps(model)
    assert len(stored) == size
    found = ends(pickle.loads(stored).bounds(NEW, gamma=1.7))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


def test_dask_queries_are_lazy_and_agree(model, lessons):
    fresh, lazy = model.with_modifiers("all"), dd.from_pandas(NEW, npartitions=3)
    found = fresh.bounds(lazy, gamma=[1.2, 2])
    assert not lessons
    np.testing.assert_array_equal(ends(found.compute()), ends(model.bounds(NEW, gamma=[1.2, 2])))
    np.testing.assert_array_equal(fresh.breakdown_gamma(lazy).compute(), model.breakdown_gamma(NEW))


@pytest.mark.parametrize(("scale", "value"), [("difference", 0), ("ratio", 1.05)])
def test_a_bound_reaches_the_value_at_the_breakdown_gamma(scale, value):
    model = fitted(FRAME.assign(y=FRAME.y + 10), "all")
    gammas = model.breakdown_gamma(NEW[:30], value=value, scale=scale)
    found = ends(model.bounds(NEW[:30], gamma=gammas, scale=scale))
    np.testing.assert_allclose(np.abs(found.diagonal(0, 1, 2) - value).min(axis=0), 0, atol=1e-8)
    assert np.isinf(model.breakdown_gamma(NEW[:3], value=1e3)).all()


def test_a_policy_treats_where_the_lower_bound_beats_the_cost(model):
    policy = model.policy(NEW, gamma=1.5, higher_is_better=True, level=None, cost="c")
    np.testing.assert_array_equal(policy, model.bounds(NEW, gamma=1.5).lower > NEW.c)


def test_several_arms():
    model = fitted(three_arms()[0], "all", {"control": "usual"}, effect_model=LinearRegression())
    at = {"x": [-1.5, 1.9], "z": [0, 0]}
    found = model.bounds(at, gamma=1.2, arm="drug")
    np.testing.assert_allclose(found.estimate, at["x"], atol=0.25)
    asked = {"gamma": 1.2, "higher_is_better": True, "level": None}
    assert model.policy(at, **asked).tolist() == ["surgery", "drug"]
    assert model.policy(at, **asked, default="drug", cost={"surgery": 9}).tolist() == [
        "usual",
        "drug",
    ]


def test_modifiers_may_have_missing_values():
    frame = FRAME.assign(a=FRAME.a.mask(FRAME.a > 0.6))
    model = pickle.loads(pickle.dumps(fitted(frame, "all", missing="model")))
    found = model.bounds(NEW.assign(a=NEW.a.mask(NEW.a > 0.6)), gamma=1)
    assert np.abs(found.estimate - effect(NEW))[NEW.a > 0.6].mean() < 0.3
    with pytest.raises(ValueError, match="Missing values"):
        model.bounds(NEW.assign(b=np.nan), gamma=1)
    with pytest.raises(ValueError, match="numeric effect modifier 'a'"):
        model.with_modifiers("a")
    few = fitted(frame[["a", "t", "y"]], "all", missing="model")
    assert few.bounds([np.nan], gamma=1).estimate[0] == pytest.approx(0.5 + 0.8 + 1 / 3, abs=0.4)


def test_a_pipeline_gets_the_modifiers_by_name():
    pipeline = make_pipeline(make_column_transformer(("passthrough", ["a"])), LinearRegression())
    found = fitted(FRAME, ["region", "a"], effect_model=pipeline).bounds(NEW, gamma=2)
    expected = fitted(FRAME, ["a"], effect_model=LinearRegression()).bounds(NEW, gamma=2)
    np.testing.assert_allclose(ends(found), ends(expected))


def test_all_is_every_covariate_unless_a_column_has_that_name(model):
    assert model.effect_modifiers_ == tuple(COVARIATES)
    assert "the automatic learner" in repr(model.summary())
    assert fitted(FRAME.rename(columns={"a": "all"}), "all").effect_modifiers_ == ("all",)


def test_extrapolation_is_thin_data(model):
    with pytest.warns(cb.ThinDataWarning, match="1 of 2 points.*extrapolates"):
        model.bounds(NEW[:2].assign(a=[1.1, 40]), gamma=2)


class Broken(LinearRegression):
    def predict(self, X):
        return np.full(len(X), np.nan)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.confidence_bounds(NEW, gamma=2), r"targeting\(model"),
        (lambda m: m.breakdown_gamma(NEW, level=0.9), r"targeting\(model"),
        (lambda m: m.policy(NEW, gamma=2, higher_is_better=True), "pass level=None"),
        (lambda m: fitted(FRAME, "all", effect_model="kernel"), "4 numeric columns"),
        (lambda m: fitted(FRAME, "all", bandwidth=0.5), "no kernel to use it"),
        (lambda m: fitted(FRAME, "all", effect_model="kernal"), "Did you mean 'kernel'"),
        (lambda m: fitted(FRAME, "all", effect_model=LogisticRegression()), "regressor, not"),
        (lambda m: fitted(FRAME, "all", effect_model=LinearRegression), "regressor, not"),
        (lambda m: fitted(FRAME, "a", effect_model=FrozenEstimator(Broken())), "frozen"),
        (lambda m: fitted(FRAME, "a", effect_model=Broken()), "one finite number"),
    ],
)
def test_bad_input_is_refused(model, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(model)


def test_terms_and_trees_that_pass_one_test_by_luck_invent_no_effects():
    spreads = []
    for seed in range(60):
        random = np.random.default_rng(seed)
        x = random.normal(size=(1000, 5))
        y = random.random(1000) < expit(2 * x[:, 0] - 2)
        model = cb.SharpCATE("all", n_repeats=1)
        model.fit(x, treatment=random.random(1000) < 0.3, outcome=y, propensity=0.3)
        spreads.append(model.bounds(gamma=1).estimate.std())
    assert np.sort(spreads)[-2] < 0.03  # about the standard error of the average


@pytest.mark.parametrize("target", ["treated", "control"])
def test_people_in_a_target_average_to_its_effect(target):
    # A fifth of the rows are nearly sure to be in the target, and have a large effect. Their scores
    # are the least precise, and must still count in full.
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (3000, 4))
    chance = np.where(is_sure := x.sum(axis=1) > 1, 0.97, 0.3)
    member = random.random(3000) < chance
    t, e = (member, chance) if target == "treated" else (~member, 1 - chance)
    y = 3 * t * is_sure + 8 * random.normal(size=3000)
    model = cb.SharpCATE("all", target=target, n_repeats=1)
    with pytest.warns(cb.OverlapWarning):
        model.fit(x, treatment=t, outcome=y, propensity=e)
    mean = np.average(model.bounds(gamma=1).estimate, weights=chance)
    assert mean == pytest.approx(model.average_bounds(gamma=1).estimate[0], abs=0.02)

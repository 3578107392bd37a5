"""Many queries are approximated and repeated ones are kept, and neither may change an answer."""

import pickle
import threading
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import catebounds as cb
from catebounds import _core
from catebounds._inference import means, smoother, view
from catebounds._inference.estimands import Contrast
from catebounds._inference.panels import interpolated
from catebounds._inference.smoother import Smoothed
from catebounds._runtime import native
from sharp_reference import local_fit

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")


def modifiers(layout, n, d, random):
    if layout == "clumped":
        return random.uniform(-2, 2, (6, d))[np.arange(n) % 6] + 0.1 * random.normal(size=(n, d))
    x = random.lognormal(0, 0.7, (n, d)) if layout == "skewed" else random.uniform(-1, 1, (n, d))
    return x.round(1) if layout == "ties" else x


def fitted(n, d, layout="even", bandwidth=0.4, threads=None, target="all", **given):
    random = np.random.default_rng(0)
    x, t = modifiers(layout, n, d, random), random.random(n) < 0.5
    y = t * (2 + np.sin(x[:, 0])) + random.standard_t(5, n)
    model = cb.SharpCATE(list(range(d)), outcome_model=LinearRegression(), bandwidth=bandwidth)
    model.set_params(n_threads=threads, target=target, n_repeats=1)
    return model.fit(x, treatment=t, outcome=y, propensity=0.5, **given), x, np.ptp(y)


def ends(bounds):
    return np.column_stack([bounds.lower, bounds.upper, bounds.estimate])


@pytest.mark.parametrize("d", [2, 3])
def test_a_lattice_matches_weighted_least_squares_or_declines(monkeypatch, simd, d):
    monkeypatch.setenv("CATEBOUNDS_PATH", "grid")
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, (300, d))
    x = x[np.argsort(x[:, 0])]
    weight, member = random.uniform(0.2, 3, 300), 1.0 * (random.random(300) < 0.6)
    values = member * (x.sum(axis=1) ** 2 + random.standard_t(3, (1, 300)))
    at = np.linspace(0.4, 3, 14)[:, None] * np.ones(d)  # from the middle to far outside
    rows = (x.T, weight, member, values, member[None], 1, [0.4] * d, True, 1e-6)
    arrays, is_done = _core.smoother.approximate(*rows, at, 1, None)
    assert is_done[:3].all()
    assert not is_done[-3:].any()
    found = Smoothed(*arrays)
    for q in np.flatnonzero(is_done):
        line = local_fit(x, values[0], at[q], 0.4, 1, weight, member)[0]
        centre, variance, leverage, shares = local_fit(x, values[0], at[q], 0.4, 2, weight, member)
        got = [found.linear[q, 0], found.quadratic[q, 0], found.variance[q, 0] ** 0.5]
        np.testing.assert_allclose(got, [line, centre, variance**0.5], rtol=0, atol=1e-7)
        got = [found.leverage[q], found.squared_mass[q, 0]]
        np.testing.assert_allclose(got, [leverage, shares**2 @ member], rtol=1e-6)


@pytest.mark.parametrize("width", [0, 0.002, 0.03])
def test_queries_in_one_layer_share_sums_and_keep_their_answers(monkeypatch, simd, width):
    monkeypatch.setenv("CATEBOUNDS_PATH", "grid")
    random = np.random.default_rng(0)
    x = random.uniform(0, 1, (300, 3))
    x = x[np.argsort(x[:, 0])]
    values, ones = x.sum(axis=1) ** 2 + random.standard_t(3, (1, 300)), np.ones(300)
    at = random.uniform([0.2, 0.9, 0.2], [0.9, 0.9 + width, 0.9], (70, 3))
    rows = (x.T, ones, ones, values, ones[None], 1, [0.4] * 3, True, 1e-6)
    arrays, is_done = _core.smoother.approximate(*rows, at, 1, None)
    assert is_done.sum() > 60  # the error check declines a few near the corners
    found, at = Smoothed(*arrays), at[is_done]
    expected = [local_fit(x, values[0], q, 0.4, 2, ones, ones)[:3] for q in at]
    got = np.column_stack([found.quadratic, found.variance, found.leverage])
    np.testing.assert_allclose(got[is_done], expected, rtol=1e-7)
    kernel = np.exp(-(((x - at[:, None]) / 0.4) ** 2).sum(axis=2) / 2)
    np.testing.assert_allclose(found.mass[is_done, 0], kernel.sum(axis=1), rtol=1e-12)


@pytest.mark.parametrize(
    ("d", "layout", "kind"),
    [
        *((d, layout, "plain") for d in (1, 2) for layout in ("skewed", "clumped")),
        (2, "ties", "plain"),
        (1, "skewed", "weights"),
        (2, "skewed", "weights"),
        (1, "skewed", "groups"),
        (2, "even", "groups"),
    ],
)
def test_many_queries_stay_within_a_millionth_of_the_range(monkeypatch, d, layout, kind):
    n, random = 4200, np.random.default_rng(1)
    given = {
        "plain": {},
        "weights": {"sample_weight": random.lognormal(size=n), "target": "treated"},
        "groups": {"groups": np.arange(n) % 60},
    }[kind]
    model, x, span = fitted(n, d, layout, 0.6 if kind == "groups" else 0.3, **given)
    at = x + 0.03 * random.normal(size=x.shape)
    # The outermost points are where an approximation would fail.
    some = np.r_[:60, np.argsort(-np.abs(at).max(axis=1))[:60]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.EmptyWindowWarning)
        fast = model.confidence_bounds(at, gamma=2)
        monkeypatch.setenv("CATEBOUNDS_PATH", "direct")
        exact = pickle.loads(pickle.dumps(model)).confidence_bounds(at[some], gamma=2)
    # Far outside the data an interval is billions of ranges wide, and has its own rounding.
    scale = np.fmax(np.abs(ends(exact)), span)
    np.testing.assert_allclose(ends(fast)[some] / scale, ends(exact) / scale, rtol=0, atol=1e-6)
    np.testing.assert_allclose(fast.local_n[some], exact.local_n, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("d", [1, 2])
def test_most_of_many_queries_are_spared_a_pass_over_the_rows(monkeypatch, d):
    model, _, _ = fitted(4200, d)
    passes, exactly = [], smoother._Job._exactly
    monkeypatch.setattr(
        smoother._Job, "_exactly", lambda job, at, e: passes.append(len(at)) or exactly(job, at, e)
    )
    model.confidence_bounds(gamma=2)
    assert sum(passes) < 200


def test_panels_notice_a_kink_and_go_around_it():
    at, asked = np.linspace(0, 3, 5000)[:, None], []

    def evaluate(x):
        asked.append(len(x))
        return np.hstack([np.abs(x - 1.234), np.sin(3 * x)])

    found = interpolated(evaluate, lambda values: np.full(2, 1e-9), at, np.ones(1))
    assert sum(asked) < 500
    np.testing.assert_allclose(found, evaluate(at), rtol=0, atol=1e-9)


@pytest.mark.parametrize("d", [1, 2])
def test_many_queries_have_the_same_bits_on_any_number_of_threads(d):
    alone, shared = (fitted(4200, d, "skewed", threads=t)[0].bounds(gamma=2) for t in (1, 5))
    np.testing.assert_array_equal(ends(alone), ends(shared))


@pytest.mark.parametrize("d", [1, 2])
def test_what_is_kept_changes_no_answer_and_stays_out_of_the_pickle(d):
    model, x, _ = fitted(4200, d)
    model = pickle.loads(stored := pickle.dumps(model))
    size = len(pickle.dumps(model))
    questions = [
        (name, {"gamma": gamma, "scale": scale})
        for name in ("bounds", "confidence_bounds")
        for gamma, scale in [(2, "difference"), (3, "difference"), (2, "mean")]
    ]

    def ask(question, model=model):
        return ends(getattr(model, question[0])(x[:1], **question[1]))

    first = [ask(question, pickle.loads(stored)) for question in questions]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(ask, questions * 5)), first * 5)
    assert len(pickle.dumps(model)) == size


def test_asking_again_scores_no_row_and_little_is_kept(monkeypatch):
    monkeypatch.setattr(view, "_MAX_BYTES", 200_000)
    model, calls, score = fitted(4200, 1)[0], [], means.score_columns
    monkeypatch.setattr(means, "score_columns", lambda *a: calls.append(1) or score(*a))
    for at in (0.1, 0.2):
        model.bounds([at], gamma=2)
    assert len(calls) == 1
    for gamma in np.linspace(1, 3, 40):
        model.bounds([0.1], gamma=gamma)
    assert 0 < model._fit().view.cache.nbytes <= 200_000


def test_clustered_queries_along_two_modifiers_are_interpolated(monkeypatch):
    model, _, span = fitted(2000, 2, "even", 0.6, groups=np.arange(2000) % 40)
    at, asked, smooth = np.random.default_rng(1).uniform(0, 1, (12_000, 2)), [], native.smooth

    def counted(*arguments):
        found = smooth(*arguments)
        asked.append(len(found[0]))
        return found

    monkeypatch.setattr(native, "smooth", counted)
    fast = ends(model.confidence_bounds(at, gamma=2))
    assert 0 < sum(asked) < len(at) / 2
    exact = ends(model.confidence_bounds(at[:30], gamma=2))
    np.testing.assert_allclose(fast[:30], exact, rtol=0, atol=1e-6 * span)


@pytest.mark.parametrize("value", [0, 5])  # below most bounds, and above them
def test_many_breakdown_gammas_are_where_each_point_alone_has_its_own(value):
    model, x, _ = fitted(4200, 1, "skewed")
    some = np.r_[:6, np.argsort(-x[:, 0])[:2]]
    many, few = (model.breakdown_gamma(at, level=0.95, value=value) for at in (None, x[some]))
    assert (few > 2).any()
    np.testing.assert_allclose(many[some], few, rtol=5e-5)


def test_a_band_keeps_to_the_memory_limit(monkeypatch):
    model, _, _ = fitted(400, 2, bandwidth=0.3)
    at = np.random.default_rng(1).uniform(-1, 1, (800, 2))
    monkeypatch.setenv("CATEBOUNDS_MAX_MEMORY_GB", "0.15")
    tracemalloc.start()
    try:
        model.confidence_bounds(at, gamma=np.linspace(1, 3, 4), simultaneous=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150e6
    monkeypatch.setenv("CATEBOUNDS_MAX_MEMORY_GB", "0.02")
    with pytest.raises(cb.MemoryLimitError, match="simultaneous band"):
        model.confidence_bounds(at, gamma=2, simultaneous=True)


def test_scoring_many_gammas_on_threads_changes_no_bit(monkeypatch):
    monkeypatch.setattr(means, "_ROWS_FOR_THREADS", 0)
    monkeypatch.setattr(native, "usable_threads", lambda asked: asked)
    gammas, found, workers = np.linspace(1.1, 3, 20), [], set()
    score = Contrast.scores
    monkeypatch.setattr(
        Contrast, "scores", lambda *a: workers.add(threading.get_ident()) or score(*a)
    )
    for threads in (1, 3):
        model, x, _ = fitted(600, 1, threads=threads)
        found.append(ends(model.confidence_bounds(x[:5], gamma=gammas)))
        assert (workers == {threading.get_ident()}) == (threads == 1)
    np.testing.assert_array_equal(*found)


def test_a_breakdown_gamma_ignores_the_other_points_where_bounds_jump():
    # A binary outcome's scores jump wherever Gamma passes a row's odds.
    random = np.random.default_rng(0)
    x, t = random.uniform(-1, 1, (500, 1)), random.random(500) < 0.5
    y = random.random(500) < 0.3 + t * (0.3 + 0.2 * x[:, 0])
    model = cb.SharpCATE([0], bandwidth=0.08, n_repeats=1).fit(x, treatment=t, outcome=y)
    at = np.linspace(-0.9, 0.9, 60)
    alone = [model.breakdown_gamma([point])[0] for point in at]
    np.testing.assert_allclose(model.breakdown_gamma(at), alone, rtol=1e-9)

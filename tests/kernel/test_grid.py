import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import catebounds as cb
from catebounds import _core
from paths import check_against_direct, solved_on
from reference import assert_agree, ends
from samples import one_arm, points, two_arms

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")

N = 1500
LAYOUTS = {
    "skewed": lambda random, d: random.lognormal(0, 0.7, (N, d)) - 2,
    "clustered": lambda random, d: (
        random.choice([-2, 0, 0.3], (N, d)) + random.normal(0, 0.003, (N, d))
    ),
    "gaps": lambda random, d: random.uniform(0, 0.5, (N, d)) + random.choice([-2, 1.5], (N, 1)),
}


@pytest.mark.parametrize("variant", ["plain", "huge odds", "balanced"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("d", [1, 2, 3])
def test_the_grid_matches_the_direct_path(monkeypatch, simd, d, layout, variant):
    random = np.random.default_rng(d)
    rows = one_arm(N) | {"X": LAYOUTS[layout](random, d) + 1e6 * (variant == "balanced")}
    at = rows["X"][:60] + random.normal(size=(60, d)) * np.geomspace(0.01, 3, 60)[:, None]
    options = {"at": at, "bandwidth": [0.04, 0.15, 0.8][d - 1]}
    if variant == "huge odds":
        rows["propensity"][:5] = 1e-15
    if variant == "balanced":
        rows["outcome"] = rows["outcome"].round()
        options |= {"balanced": True, "support": "data", "sample_weight": np.arange(N) % 4}
    check_against_direct(monkeypatch, "grid", rows, **options)
    monkeypatch.setenv("CATEBOUNDS_PATH", "grid")
    if variant == "plain":  # queries within a bandwidth of a row must not fall back
        near = at[np.abs(at - rows["X"][:60]).max(axis=1) < options["bandwidth"]]
        counts = solved_on(rows, near, options["bandwidth"])
        assert counts.get("grid", 0) + counts.get("patch", 0) == len(near)


def test_large_calls_take_the_grid_with_the_same_bits_on_any_threads(monkeypatch):
    rows, at = one_arm(60_000, 2), 1.3 * points(9000, 2)
    at[:3] = [[50, 0], [0, -2.9], [1e9, 1e9]]
    assert solved_on(rows, at, 0.12)["grid"] > 8900
    asked = {"at": at, "gamma": 3, "bandwidth": 0.12}
    alone, shared = (cb.outcome_bounds(**rows, **asked, n_threads=t) for t in (1, 64))
    np.testing.assert_array_equal(ends(alone), ends(shared))
    monkeypatch.setenv("CATEBOUNDS_PATH", "direct")
    np.testing.assert_allclose(
        cb.outcome_bounds(**rows, **asked | {"at": at[:99]}).upper, alone.upper[:99], atol=1e-9
    )


def test_patches_serve_two_skewed_arms_with_the_same_bits_on_any_threads(monkeypatch):
    random = np.random.default_rng(0)
    rows = two_arms(8000, 3) | {"X": random.lognormal(0, 0.6, (8000, 3))}
    at = random.lognormal(0, 0.3, (3000, 3))
    at[:40] *= random.choice([1, 30], (40, 3))  # these are left off the lattice
    monkeypatch.setenv("CATEBOUNDS_PATH", "grid")
    assert solved_on(rows, at, 0.8)["patch"] > 2500
    asked = {"at": at, "gamma": [1.5, 6], "bandwidth": {0: [0.8, 1, 1.2], 1: [1.1, 0.9, 1]}}
    asked |= {"support": "data", "sample_weight": np.arange(8000) % 3}
    alone, shared = (cb.cate_bounds(**rows, **asked, n_threads=t) for t in (1, 7))
    np.testing.assert_array_equal(ends(alone), ends(shared))
    monkeypatch.setenv("CATEBOUNDS_PATH", "direct")
    direct = cb.cate_bounds(**rows, **asked)
    assert_agree(alone, direct, rows["outcome"])
    np.testing.assert_allclose(alone.local_n, direct.local_n, rtol=1e-8, atol=1e-8)


def test_breakdown_gammas_and_bandwidths_agree_on_the_grid(monkeypatch):
    results = []
    for path in ("grid", "direct"):
        monkeypatch.setenv("CATEBOUNDS_PATH", path)
        rows = two_arms(600, 2)
        rows["outcome"] += 2 * np.sin(rows["X"][:, 1])
        model = cb.IntervalCATE().fit(**rows)
        results.append(
            np.hstack([model.breakdown_gamma(points(40, 2)), *model.bandwidth_.values()])
        )
    np.testing.assert_allclose(*results, rtol=1e-7)


def test_a_large_model_serves_small_calls_from_what_it_keeps(monkeypatch):
    rows, at = two_arms(60_000), np.r_[points(30)[:, 0], 2.3, 9]
    model = cb.IntervalCATE(bandwidth=0.05).fit(**rows)
    arms = model._fit().effect(model._execution()).arms[()]
    counts = _core.bounds(arms, at[:1, None], [2.0], False, None, (-np.inf, np.inf), 1, None)[-1]
    assert counts[_core.PATHS.index("grid")] == 2
    stored = pickle.dumps(model)
    assert len(stored) < 70 * 60_000
    with ThreadPoolExecutor(4) as pool:
        singly = list(pool.map(lambda point: model.bounds([point], gamma=2).upper[0], at))
    assert (
        singly
        == [pickle.loads(stored).bounds([point], gamma=2).upper[0] for point in at[:3]] + singly[3:]
    )
    batch = model.bounds(at, gamma=2)
    monkeypatch.setenv("CATEBOUNDS_PATH", "direct")
    assert_agree(batch, model.bounds(at, gamma=2), rows["outcome"])
    np.testing.assert_allclose(singly, batch.upper, atol=1e-9)

"""Steers queries onto the core's paths."""

import numpy as np

import catebounds as cb
from catebounds import _core
from reference import assert_agree
from samples import GAMMAS


def solved_on(rows, at, bandwidth, kernel="gaussian", threads=0):
    """Count the queries that each path answered."""
    x, odds = rows["X"], 1 / rows["propensity"] - 1
    widths = [bandwidth] * x.shape[1]
    arm = _core.Arm(x, rows["outcome"], odds, None, None, 1, kernel, widths, [], threads)
    counts = _core.bounds((arm,), at, [2.0], False, None, (-np.inf, np.inf), threads, None)[-1]
    return {name: count for name, count in zip(_core.PATHS, counts, strict=True) if count}


def check_against_direct(monkeypatch, path, rows, **options):
    results = []
    for name in (path, "", "direct"):
        monkeypatch.setenv("CATEBOUNDS_PATH", name)
        results.append(cb.outcome_bounds(**rows, gamma=GAMMAS, **options))
    for bounds in results[:2]:
        assert_agree(bounds, results[2], rows["outcome"])
        np.testing.assert_allclose(bounds.local_n, results[2].local_n, rtol=1e-8, atol=1e-8)

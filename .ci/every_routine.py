"""Runs every SIMD routine of an installed build, quickly enough for an emulator."""

import os

import numpy as np
from sklearn.linear_model import LinearRegression

import catebounds as cb

random = np.random.default_rng(0)
x, y = random.uniform(-2, 2, (2000, 2)), random.normal(size=2000)
for kernel in ("gaussian", "uniform", "epanechnikov"):
    for columns in (1, 2):
        width = cb.select_bandwidth(x[:200, :columns], outcome=x[:200, 0], kernel=kernel)
        rows = {"outcome": y, "propensity": 0.5, "at": x[:100, :columns], "kernel": kernel}
        for balanced in (False, True):
            results = []
            for path in ("grid", "series", "nearby", "direct"):
                os.environ["CATEBOUNDS_PATH"] = path
                options = {"gamma": 2, "bandwidth": width, "balanced": balanced}
                results.append(cb.outcome_bounds(x[:, :columns], **rows, **options).upper)
            if not np.ptp(results, axis=0).max() <= 1e-9:
                raise SystemExit(f"The paths disagree for {kernel} in {columns} columns.")
curves = []
for path in ("series", "direct"):
    os.environ["CATEBOUNDS_PATH"] = path
    model = cb.SharpCATE([0], outcome_model=LinearRegression(), bandwidth=0.5)
    model.fit(x, treatment=np.arange(len(y)) % 2, outcome=y, propensity=0.5)
    curves.append(model.confidence_bounds(x[:20, 0], gamma=2).upper)
if not np.ptp(curves, axis=0).max() <= 1e-9:
    raise SystemExit("The smoother's paths disagree.")
print("All paths agree.")

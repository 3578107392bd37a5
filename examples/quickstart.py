"""Bounds the weight that people gain by quitting smoking, at each age, under hidden confounding.

Usage: python examples/quickstart.py [FIGURE]
"""

import sys

import numpy as np
from causaldata import nhefs_complete

import catebounds as cb

COVARIATES = ["age", "sex", "race", "education", "smokeintensity", "smokeyrs"]
COVARIATES += ["exercise", "active", "wt71"]
GAMMAS = [1, 1.25, 1.5]

data = nhefs_complete.load_pandas().data
model = cb.SharpCATE(effect_modifiers=["age"])
model.fit(data[COVARIATES], treatment=data["qsmk"], outcome=data["wt82_71"])

print(model.confidence_bounds([30, 40, 50, 60, 70], gamma=GAMMAS))

ax = model.confidence_bounds(np.linspace(25, 70, 100), gamma=GAMMAS).plot()
ax.set(ylabel="Effect on weight (kg)", title="Quitting smoking and weight gain, NHEFS 1971-82")
figure = sys.argv[1] if len(sys.argv) > 1 else "quickstart.png"
ax.figure.savefig(figure, dpi=120)
print(f"\nSaved {figure}")

"""Compares a trial's effect by age with bounds from its treated men and survey controls.

This is the design of the paper's hormone therapy study, on data that are public.

Usage: python examples/lalonde.py [FIGURE]
"""

import sys

import numpy as np
import pandas as pd
from causaldata import cps_mixtape, nsw_mixtape

import catebounds as cb

trial = nsw_mixtape.load_pandas().data.drop(columns="data_id")
survey = cps_mixtape.load_pandas().data.drop(columns="data_id")
observed = pd.concat([trial[trial["treat"] == 1], survey])
roles = {"treatment": "treat", "outcome": "re78"}

# Most survey men are unlike anyone in the trial, so only the effect on the treated is comparable.
# Both studies share one bandwidth, so that they average over the same ages.
options = {"effect_modifiers": ["age"], "bandwidth": 4, "target": "treated"}
# A logistic regression leaves age and earnings unbalanced in these data, and fit would say so.
model = cb.IntervalCATE(**options, propensity_model="auto").fit(observed, **roles)
experiment = cb.IntervalCATE(**options).fit(trial, **roles, propensity=trial["treat"].mean())

# Past earnings stand in for each other, so they are dropped together.
sets = {name: [name] for name in ["age", "educ", "nodegree", "marr"]}
sets |= {"ethnicity": ["black", "hisp"], "past earnings": ["re74", "re75"]}
calibration = model.calibrate_gamma(sets)
print(calibration, end="\n\n")

# Suppose a hidden confounder as strong as marriage is: for half the men, for 95%, and for all.
gammas = calibration.quantile([0.5, 0.95, 1])[:, calibration.names.index("marr")].round(2)

ages = np.arange(18, 41)
bounds, truth = model.bounds(ages, gamma=gammas), experiment.bounds(ages, gamma=1).estimate
print(model.average_bounds(gamma=gammas))
print(f"In the trial: {experiment.average_bounds(gamma=1).estimate[0]:.0f}\n")
for gamma, lower, upper in zip(gammas, bounds.lower.T, bounds.upper.T, strict=True):
    inside = np.count_nonzero((lower <= truth) & (truth <= upper))
    print(f"Gamma = {gamma:.2f}: the trial's estimate is inside at {inside} of {len(ages)} ages")

ax = bounds.plot()
ax.figure.set_figwidth(8.5)
(line,) = ax.plot(ages, truth, "--", color="#D55E00", linewidth=2)
legend = ax.get_legend()
labels = [" Randomised trial", *(text.get_text() for text in legend.get_texts())]
ax.legend(
    [line, *legend.legend_handles],
    labels,
    fontsize="small",
    loc="upper left",
    bbox_to_anchor=(1, 1),
)
ax.set(
    ylabel="Effect on the treated, 1978 earnings ($)", title="Job training, with survey controls"
)
ax.set_xticks(range(20, 41, 5))
figure = sys.argv[1] if len(sys.argv) > 1 else "lalonde.png"
ax.figure.savefig(figure, dpi=120)
print(f"\nSaved {figure}")

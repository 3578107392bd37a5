"""Asks how much hidden confounding a trial proves in a study of its treated and survey controls.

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

# Both studies share one bandwidth, so that their curves average over the same ages.
options = {"effect_modifiers": ["age"], "bandwidth": 4}
experiment = cb.SharpCATE(**options).fit(trial, **roles, propensity=trial["treat"].mean())

for title, hidden in {
    "With every covariate": [],
    "Without past earnings": ["re74", "re75"],
}.items():
    # Most survey men are unlike anyone in the trial, so only the effect on the treated is known.
    model = cb.SharpCATE(**options, target="treated").fit(observed.drop(columns=hidden), **roles)
    comparison = cb.compare_with_trial(model, experiment)
    print(f"{title}\n\n{comparison}\n")

gammas = np.round([comparison.least_gamma, comparison.sufficient_gamma], 2)
ages = np.arange(18, 41)
bounds, truth = model.bounds(ages, gamma=gammas), experiment.bounds(ages, gamma=1).estimate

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
    ylabel="Effect on the treated, 1978 earnings ($)",
    title="Job training, with past earnings hidden",
)
ax.set_xticks(range(20, 41, 5))
figure = sys.argv[1] if len(sys.argv) > 1 else "lalonde.png"
ax.figure.savefig(figure, dpi=120)
print(f"\nSaved {figure}")

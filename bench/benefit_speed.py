"""Times a ranking, and each person's bounds, against the fit that they follow.

Usage: python bench/benefit_speed.py
"""

from functools import partial

import numpy as np

import catebounds as cb
from designs import DENSE
from workloads import row, start_table, timed

GAMMAS = np.linspace(1.2, 3, 10)

if __name__ == "__main__":
    start_table()
    random = np.random.default_rng(0)
    rows, new = DENSE.draw(100_000, random), DENSE.points(1_000_000, random)
    fit, model = timed(lambda: cb.SharpCATE("all").fit(**rows), 2)

    seconds = timed(partial(cb.targeting, model, gamma=2, higher_is_better=True), 2)[0]
    row("targeting, 100,000 rows by 20 columns", seconds, "fit", fit)
    seconds = timed(partial(cb.best_linear_projection, model, "all", gamma=2), 2)[0]
    row("best_linear_projection on the 20 columns", seconds, "fit", fit)
    # The first query learns, and the second finds that kept.
    for work in ("Bounds for 1,000,000 new people at ten Gammas, 1.2 to 3", "The same again"):
        row(work, timed(partial(model.bounds, new, gamma=GAMMAS), 1)[0], "two fits", 2 * fit)
    seconds = timed(partial(model.with_modifiers("all").bounds, new, gamma=range(1, 11)), 1)[0]
    row("The same at Gammas from 1 to 10, learnt afresh", seconds, "two fits", 2 * fit)

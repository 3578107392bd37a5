"""What a fixed policy gains over a default, as in Kallus and Zhou's confounding-robust policies."""

import numpy as np

from catebounds._decisions.arms import Choice
from catebounds._inference.estimand import Combination
from catebounds._scores.fit import ScoredFit
from catebounds._types import Floats, Ints


def gain(fit: ScoredFit, choice: Choice, change: Floats, rows: Ints) -> Combination:
    """Give the mean gain, net of cost, from a change in these rows' probability of each arm."""
    costs = choice.row_costs(fit.study, rows)
    most = np.ptp(fit.outcome.possible) + np.ptp(costs, axis=1).max()
    return Combination(choice.sign * change, fit.target, -(change * costs).sum(axis=1), most)

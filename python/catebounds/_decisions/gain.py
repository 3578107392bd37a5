"""What a fixed policy gains over a default, as in Kallus and Zhou's confounding-robust policies."""

import numpy as np

from catebounds._decisions.arms import Choice
from catebounds._inference.estimand import Combination
from catebounds._scores.fit import ScoredFit
from catebounds._types import Floats


def gain(fit: ScoredFit, choice: Choice, change: Floats) -> Combination:
    """Give the mean gain, net of cost, from a change in each row's probability of each arm."""
    most = np.ptp(fit.outcome.possible) + np.ptp(choice.costs)
    return Combination(choice.sign * change, fit.target, -(change @ choice.costs), most)

"""What a fixed policy gains, as in Kallus and Zhou's confounding-robust policies."""

import numpy as np

from catebounds._decisions.arms import Choice
from catebounds._inference.estimand import Combination
from catebounds._scores.fit import ScoredFit
from catebounds._types import Floats, Ints


def gain(fit: ScoredFit, choice: Choice, change: Floats, rows: Ints) -> Combination:
    """Give the mean gain, net of cost, from a change in these rows' probability of each arm.

    A row that is left as is has no arm. So where a row's changes sum to 1, it gives up the outcome
    Y and the cost of the arm T that it had, neither of which confounding can touch:

        gain = sum_a change_a (score_a - cost_a) - (sum_a change_a) (Y - cost_T)
    """
    costs = choice.row_costs(fit.study, rows)
    offset = -(change * costs).sum(axis=1)
    if (moved := np.rint(change.sum(axis=1))).any():
        for a, cost in enumerate(costs.T):
            arm = fit.arm_scores(a, rows)
            offset -= moved * (choice.sign * arm.direct - arm.member * cost)
    most = np.ptp(fit.outcome.possible) + np.ptp(costs, axis=1).max()
    return Combination(choice.sign * change, fit.target, offset, (-most, most))

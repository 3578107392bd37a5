"""Chooses between the kernel and the automatic learner, by their held-out errors."""

import numpy as np

from catebounds._inference.estimands import Contrast
from catebounds._inference.means import Points
from catebounds._inference.mixture import Scored
from catebounds._inference.regression import EffectLearner, Regression
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.sensitivity import UNCONFOUNDED, UPPER
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Floats, Ints

_TEST_ROWS = 10_000  # each is a query of the kernel
# In standard errors. The kernel never falls back to the average, so a tie goes to the learner.
_LEAST_LEAD = 2


def kernel_wins(fit: ScoredFit, points: Points, execution: Execution) -> bool:
    """Tell whether the kernel predicts the effects' scores better. `points` has every row's."""
    order = fit.sampling.order
    view = View.of(fit, rows=order[fit.sampling.weight[order] > 0])
    regression = Regression(fit, EffectLearner(), fit.study.schema.modifiers, view)
    if regression.inputs.width == 0:
        return True
    leads = []
    for arm in range(1, len(fit.study.arms)):
        contrast = Contrast(arm, target=fit.target)
        scores = contrast.scores(view, UNCONFOUNDED, UPPER)[0]
        learnt = regression.learn_automatically(scores, contrast.arms, execution, (1, -1))
        test = Scored._make(values[:_TEST_ROWS] for values in learnt.scored)
        ours = learnt.held_out[:_TEST_ROWS]
        theirs = _held_out(fit, contrast, points, learnt.rows[:_TEST_ROWS], execution)
        theirs = np.where(np.isnan(theirs), ours, theirs)
        leads.append((test.y - ours) ** 2 - (test.y - theirs) ** 2)
    return test.z_score(np.sum(leads, axis=0)) > _LEAST_LEAD


def _held_out(
    fit: ScoredFit, contrast: Contrast, points: Points, rows: Ints, execution: Execution
) -> Floats:
    """Smooth the other folds' scores at each of these rows."""
    fold, found = fit.sampling.folds().fold, np.full(len(rows), np.nan)
    for k in np.unique(fold[rows]):
        train = np.flatnonzero((fold != k) & (fit.sampling.weight > 0))
        test = rows[is_test := fold[rows] == k]
        view = View.of(fit, (points.x, points.codes), train)
        at = Points(points.x[test], points.codes[test], points.bandwidth)
        found[is_test] = solve(view, [contrast], [1.0], None, execution, points=at).estimate
    return found

"""Measures observed covariates on the scale of Gamma."""

from collections.abc import Hashable, Sequence

import numpy as np
from scipy.special import logit

from catebounds._input.memory import check_memory
from catebounds._learners.fit import Fit
from catebounds._learners.propensity import PropensityModel, check_no_perfect_predictor
from catebounds._results.calibration import Calibration
from catebounds._runtime.execution import Execution
from catebounds._types import Floats


def calibrate(fit: Fit, sets: dict[Hashable, list[int]], execution: Execution) -> Calibration:
    """Compare each row's odds of treatment with and without each set of covariates.

    Both come from the same kind of model, even where the propensity was given. Otherwise the
    ratio would measure the difference between two models and not the covariates.
    """
    study, learners = fit.study, fit.learners
    rows, weight = len(study.outcome), study.weight_or_ones
    check_memory(
        rows * len(sets), f"Calibrating {len(sets):,} covariates", "Name fewer in covariates="
    )
    check_no_perfect_predictor(study)

    def logits(dropped: Sequence[int]) -> Floats:
        model = PropensityModel(study, learners, execution, dropped)
        values = model.logits(weight)
        return values if learners.clip is None else np.clip(values, *logit(learners.clip))

    values = np.empty((rows, len(sets)), order="F")
    with execution.stage("Calibrating") as stage:
        full = logits(())
        for k, dropped in enumerate(sets.values()):
            stage.report((k + 1) / (len(sets) + 1))
            reduced = logits(dropped)
            # A classifier may be certain in both fits, and then nothing has moved.
            moved = np.subtract(full, reduced, out=np.zeros(rows), where=full != reduced)
            values[:, k] = np.exp(np.abs(moved))
    weight = weight.copy()
    for array in (values, weight):
        array.setflags(write=False)
    return Calibration(tuple(sets), values, weight)

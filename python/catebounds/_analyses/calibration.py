"""Measures observed covariates on the scale of Gamma."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import logit

from catebounds._data.folds import canonical_order
from catebounds._data.study import Study
from catebounds._learners.fit import Fit
from catebounds._learners.propensity import PropensityLearner, check_no_perfect_predictor
from catebounds._results.calibration import Calibration
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_memory
from catebounds._runtime.messages import DataWarning, warn
from catebounds._runtime.types import Floats

_NOISY = 1.25  # where pure noise amounts to a larger Gamma, it can pass for a real covariate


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
    if learners.has_frozen_propensity:
        learners = replace(learners, propensity_model=None)

    def refit(dropped: Sequence[int], study: Study = study) -> Floats:
        learner = PropensityLearner(learners.sampling(study), learners, execution, dropped)
        return learner.log_odds(weight)

    def factors(first: Floats, second: Floats) -> Floats:
        if learners.clip is not None:
            first, second = np.clip([first, second], *logit(learners.clip))
        # A classifier may be certain in both fits, and then nothing has moved.
        moved = np.subtract(first, second, out=np.zeros_like(first), where=first != second)
        return np.asarray(np.exp(np.abs(moved).max(axis=1)))

    is_auto = isinstance(learners.propensity_model, str)
    without: Callable[[Sequence[int]], Floats] = refit
    if is_auto:
        without = PropensityLearner(fit.sampling, learners, execution).smooth_refits(weight)
    values, noise = np.empty((rows, len(sets)), order="F"), None
    with execution.stage("Calibrating") as stage:
        full = without(())
        for k, dropped in enumerate(sets.values()):
            stage.report((k + 1) / (len(sets) + 1))
            values[:, k] = factors(full, without(dropped))
        if learners.propensity_model is not None and not is_auto:
            # Shuffled, a covariate is pure noise. Dropping it then shows what refitting alone does.
            firsts = [columns[0] for columns in sets.values()]
            placebo = max(firsts, key=lambda j: len(np.unique(study.covariates[:, j])))
            shuffled = _shuffle(study, placebo, learners.seed)
            noise = factors(refit((), shuffled), refit([placebo], shuffled))
    weight = weight.copy()
    for array in (values, weight):
        array.setflags(write=False)
    calibration = Calibration(tuple(sets), values, weight, noise)
    if (level := calibration._noise_level()) and level > _NOISY:
        warn(
            f"Refitting noise: under this propensity_model, pure noise scores {level:.3g}"
            " at the 95th percentile, so values near that say nothing of a covariate. "
            'Calibrate with propensity_model="auto", or with a smoother model.',
            DataWarning,
        )
    return calibration


def _shuffle(study: Study, column: int, seed: int) -> Study:
    order, covariates = canonical_order(study.outcome, study.covariates), study.covariates.copy()
    covariates[order, column] = np.random.default_rng(seed).permutation(covariates[order, column])
    return replace(study, covariates=covariates)

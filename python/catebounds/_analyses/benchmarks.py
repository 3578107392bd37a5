"""Measures each observed covariate on both of a confounder's links. See docs/gamma-method.md."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from catebounds._analyses.calibration import PropensityRefits, Sets, calibrate
from catebounds._analyses.surface import bound_each, sensitivity_surface
from catebounds._data import options
from catebounds._data.study import read_covariate_sets
from catebounds._inference.effects import SharpFit, fit_of
from catebounds._inference.estimands import Contrast
from catebounds._learners.refits import Smooth
from catebounds._results.benchmarks import Benchmarks
from catebounds._results.flags import warn_of_flags
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats

# A share is taken at its upper limit, so that a small study does not understate it.
_SHARE_LEVEL = 0.95
# At least this much of a residual counts as the outcome's, however noisy censoring makes it.
_LEAST_OWN = 0.1
_LEAST_PROPENSITY = 0.01  # in a refit, unless the fit's own go lower


def benchmark(
    model: Any,
    covariates: Any = None,
    *,
    times: ArrayLike = 1,
    level: float | None = 0.95,
    arm: Any = None,
) -> Benchmarks:
    """Bound the average effect under a hidden confounder as strong as each measured covariate.

    Each covariate is left out in turn. Its Gamma says how far it moves the odds of treatment, and
    its outcome share how much of the outcome's remaining variance it explains. These are
    comparisons, and no estimate of what is hidden.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator. Its own `outcome_share` plays no part.
    covariates : list of names, or dict from a label to a list of names, optional
        What to leave out. A dict leaves out each of its lists together, which matters where
        covariates stand in for each other. By default, each covariate.
    times : float or sequence of float
        How many times as strong the confounder is. Gamma is raised to this power, and the share is
        multiplied by it.
    level : float or None
        The confidence level of the bounds. None allows for confounding only.
    arm : optional
        The label of the arm that is compared with the control. Three or more arms need it.

    Returns
    -------
    Benchmarks
    """
    fit, level = fit_of(model), options.read_optional_level(level)
    contrast, execution = Contrast.of(fit, arm, "difference", fit.target), model._execution()
    sets, multiples = read_covariate_sets(covariates, fit.study.schema), _read_times(times)
    with execution.stage("Benchmarks") as stage, single_threaded_blas():
        treatment = PropensityRefits(fit, sets, stage.part(0, 0.3))
        calibration = calibrate(fit, sets, execution, treatment)
        noise = calibration._noise_levels()  # the study cannot show a covariate to be weaker
        strengths = np.maximum(calibration._strengths(), 1 if noise is None else noise)
        shares, moves = _leave_out(fit, contrast, sets, treatment, stage.part(0.3, 0.3))
        with np.errstate(over="ignore"):
            gammas = np.minimum(np.power.outer(strengths, multiples), MAX_GAMMA).ravel()
        shares = np.minimum(np.outer(shares, multiples), 1).ravel()
        found = bound_each(fit, contrast, gammas, shares, level, execution=stage.part(0.6, 0.4))
    surface = sensitivity_surface(fit, contrast, level, (gammas, shares), execution)
    names = tuple(name for name in sets for _ in multiples)
    columns = {"times": np.tile(multiples, len(sets)), "gamma": gammas, "outcome_share": shares}
    columns |= {"lower": found.lower[:, 0], "upper": found.upper[:, 0]}
    columns["estimate_without"] = found.estimate + np.repeat(moves, len(multiples))
    warn_of_flags(found.flags)
    return Benchmarks(names, **columns, _surface=surface)


def _read_times(times: Any) -> Floats:
    multiples = options.read_numbers(times, "times")
    is_flag = np.asarray(times).dtype == bool
    if (
        is_flag
        or multiples.ndim > 1
        or not multiples.size
        or not (np.isfinite(multiples) & (multiples > 0)).all()
    ):
        raise ValueError(
            f"times is {times!r}. Pass a positive number or a list of them: 2 means a confounder "
            "twice as strong as the covariate."
        )
    return multiples.reshape(-1)


def _leave_out(
    fit: SharpFit, contrast: Contrast, sets: Sets, treatment: PropensityRefits, execution: Execution
) -> tuple[Floats, Floats]:
    """Give each set's outcome share, and how far leaving it out moves the estimate."""
    if np.ptp(fit.study.outcome_range) == 0:
        return np.zeros(len(sets)), np.zeros(len(sets))
    outcome = _OutcomeRefits(fit, contrast, execution)
    refits, propensities = outcome.smooth.refits, treatment.held_out(outcome.rows)
    whole = refits.held_out(refits.coefficients, np.empty(0, np.int64))
    start = outcome.estimate(refits.coefficients, whole, next(propensities))
    shares, moves = np.empty((2, len(sets)))
    for k, (dropped, coefficients) in enumerate(refits.without(list(sets.values()))):
        execution.report(k / len(sets))
        held_out = refits.held_out(coefficients, dropped)
        shares[k] = outcome.share(coefficients, held_out, whole)
        moves[k] = outcome.estimate(coefficients, held_out, next(propensities)) - start
    return shares, moves


class _OutcomeRefits:
    """The outcome's smooth model, and what follows from any refit of it.

    A refit is its coefficients, and its held-out linear predictor at the rows that it learnt from.
    """

    def __init__(self, fit: SharpFit, contrast: Contrast, execution: Execution) -> None:
        self._fit, self._arms = fit, contrast.arms
        study, values, order = fit.study, fit.study.binary_values, fit.sampling.order
        y = study.outcome if values is None else (study.outcome == values[1]).astype(float)
        usable, is_weighted = study.counted, fit.sampling.weight > 0
        smooth = self.smooth = Smooth(
            fit.sampling, y, usable, execution, binary=values is not None, with_arms=True
        )
        self._scale = smooth.response.scale if values is None else values[1] - values[0]
        # If it learnt from a sample, the rows that lack an outcome are sampled at the same rate.
        unseen = np.random.default_rng(0).permutation(order[(is_weighted & ~usable)[order]])
        taken = round(len(unseen) * len(smooth.rows) / np.count_nonzero(usable))
        self.rows = np.sort(np.r_[smooth.rows, unseen[:taken]])
        self._places = smooth.places(self.rows)
        self._features = [smooth.features(self.rows, arm) for arm in self._arms]
        excess = np.zeros(len(y))
        excess[is_weighted] = sum(fit.arms[arm].excess_variance() for arm in self._arms)
        self._excess = excess[smooth.rows] / self._scale**2
        # The share must hold in each arm whose mean has to be carried to other people.
        received = study.treatment[smooth.rows]
        weights = [
            smooth.refits.weight * (received == arm)
            for arm in self._arms
            if not fit.target.is_arm(arm)
        ]
        self._weights = [weight / weight.sum() for weight in weights if weight.any()]
        self._least = np.minimum(fit.propensity[self.rows].min(axis=0), _LEAST_PROPENSITY)

    def estimate(self, coefficients: Floats, held_out: Floats, propensity: Floats) -> float:
        """Give the doubly robust estimate of the average effect."""
        fit, rows, refits, every = self._fit, self.rows, self.smooth.refits, slice(None)
        received, propensity = fit.study.treatment[rows], np.maximum(propensity, self._least)
        residuals = np.where(self._places < 0, 0, (refits.y - refits.mean(held_out))[self._places])
        residuals *= fit.target.weight(propensity, every)
        member = fit.target.score(received, propensity, every)
        member, weight = np.ones(len(rows)) if member is None else member, fit.sampling.weight[rows]
        means = []
        for arm, features in zip(self._arms, self._features, strict=True):
            observed = fit.models[arm].observed
            seen = propensity[:, arm] * (1 if observed is None else observed[rows])
            corrections = np.where(received == arm, residuals / seen, 0)
            means.append(weight @ (member * refits.mean(features @ coefficients) + corrections))
        return float(self._scale * (means[0] - means[1]) / (weight @ member))

    def share(self, coefficients: Floats, held_out: Floats, whole: Floats) -> float:
        """Give the largest of the arms' shares."""
        refits = self.smooth.refits
        u, v = ((refits.y - refits.mean(each)) ** 2 for each in (whole, held_out))
        lost = refits.y - refits.mean(refits.features @ coefficients) - refits.residuals
        return max((self._share(weight, u, v, lost) for weight in self._weights), default=1.0)

    def _share(self, weight: Floats, u: Floats, v: Floats, lost: Floats) -> float:
        """Give the upper limit of what a refit adds to the mean squared residual, as a share.

        Residuals in the sample overstate that by as much as held-out ones understate it. The limit
        is taken on the scale of its root, whose standard error does not vanish with the share.
        `u` and `v` are the squared held-out residuals before and after, and `lost` is the change in
        the sample's own residuals.
        """
        remaining = max(weight @ (u - self._excess), _LEAST_OWN * (weight @ u))
        added = lost * (2 * self.smooth.refits.residuals + lost)
        if not (size := weight @ lost**2) > 0 or not remaining > 0:
            return float(size > 0)
        share = weight @ (added + v - u) / 2 / remaining
        influence = weight * (added - weight @ added / remaining * (u - self._excess))
        units = self._fit.sampling.units(self.smooth.rows)
        error = np.linalg.norm(np.bincount(units, influence)) / (2 * np.sqrt(size * remaining))
        return float(min((np.sqrt(np.maximum(share, 0)) + ndtri(_SHARE_LEVEL) * error) ** 2, 1))

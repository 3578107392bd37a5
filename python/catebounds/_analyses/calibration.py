"""Measures observed covariates on the scale of Gamma."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, logit, ndtri

from catebounds._data.folds import canonical_order
from catebounds._data.study import Study
from catebounds._learners.fit import Fit
from catebounds._learners.logistic import SeparationError
from catebounds._learners.propensity import (
    SEPARATION_REMEDY,
    PropensityLearner,
    check_no_perfect_predictor,
    from_log_odds,
)
from catebounds._learners.recalibration import design_effect
from catebounds._learners.refits import Smooth
from catebounds._results.calibration import STRENGTH, Calibration
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.limits import check_memory
from catebounds._runtime.messages import DataWarning, warn
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats, Ints

_NOISY = 1.25  # where pure noise amounts to a larger Gamma, it can pass for a real covariate
_BY_CHANCE = 0.05  # how often noise is stronger than the level that is shown for it
_WEAK = 9  # a covariate is weak if its chi-squared statistic is under this many a degree of freedom
_TESTED = 8  # of a set's features, which say how much clusters add to its sampling error
_CELLS_AT_ONCE = 4_000_000

Sets = dict[Hashable, list[int]]


def calibrate(
    fit: Fit, sets: Sets, execution: Execution, refits: "PropensityRefits | None" = None
) -> Calibration:
    """Compare each row's odds of treatment with and without each set of covariates.

    Both come from the same kind of model, even where the propensity was given. Otherwise the
    ratio would measure the difference between two models and not the covariates.
    """
    if _is_users(fit):
        return _by_cross_fitting(fit, sets, execution)
    with execution.stage("Calibrating") as stage, single_threaded_blas():
        return (refits or PropensityRefits(fit, sets, stage)).calibration()


def _is_users(fit: Fit) -> bool:
    model = fit.learners.propensity_model
    return not (model is None or isinstance(model, str) or fit.learners.has_frozen_propensity)


def _check(fit: Fit, sets: Sets) -> None:
    size = len(fit.study.outcome) * len(sets)
    check_memory(size, f"Calibrating {len(sets):,} covariates", "Name fewer in covariates=")
    check_no_perfect_predictor(fit.study)


class PropensityRefits:
    """The package's own model of treatment, whole and without each set of covariates."""

    def __init__(self, fit: Fit, sets: Sets, execution: Execution) -> None:
        _check(fit, sets)
        self._fit, self._sets, sampling = fit, sets, fit.sampling
        self._searches = searches = isinstance(fit.learners.propensity_model, str) or _is_users(fit)
        pairs = PropensityLearner(sampling, replace(fit.learners, propensity_model=None), execution)
        self.models = {
            arm: Smooth(
                sampling,
                flags.astype(float),
                w > 0,
                execution,
                binary=True,
                searches=searches,
                counts_weights=fit.counts_weights,
            )
            for arm, flags, w in pairs.pairs(sampling.weight)
        }
        self._refitted = {}
        for k, (arm, model) in enumerate(self.models.items()):
            execution.report(k / len(self.models))
            refits = model.refits
            if not searches and ((refits.features @ refits.coefficients > 0) == refits.y).all():
                raise SeparationError(
                    f"Together the covariates predict treatment perfectly, so {SEPARATION_REMEDY}"
                )
            whole = (np.empty(0, np.int64), refits.coefficients)
            self._refitted[arm] = [whole, *refits.without(list(sets.values()))]

    def held_out(self, rows: Ints) -> Iterator[Floats]:
        """Give these rows' propensities from the whole model, and then without each set."""
        features = {arm: model.features(rows) for arm, model in self.models.items()}
        places = {arm: model.places(rows) for arm, model in self.models.items()}
        for k in range(len(self._sets) + 1):
            log_odds = {}
            for arm, model in self.models.items():
                (dropped, coefficients), place = self._refitted[arm][k], places[arm]
                log_odds[arm] = model.refits.held_out(coefficients, dropped)[place]
                if (place < 0).any():  # those that it never saw
                    np.copyto(log_odds[arm], features[arm] @ coefficients, where=place < 0)
            yield from_log_odds(log_odds)

    def calibration(self) -> Calibration:
        """Give every row's factors, and what noise would reach."""
        count, size = len(self._fit.study.outcome), len(self._sets)
        values = np.empty((count, size), order="F")
        matrices = {a: np.array([each[1] for each in found]) for a, found in self._refitted.items()}
        shrinkage = {arm: self._shrinkage(arm) for arm in self.models}
        step = max(1, _CELLS_AT_ONCE // max(size, *(m.shape[1] for m in matrices.values())))
        for first in range(0, count, step):
            rows = slice(first, first + step)
            pairs = {a: m @ self.models[a].features(rows).T for a, m in matrices.items()}
            for arm, each in pairs.items():
                each[1:] = each[0] + shrinkage[arm][:, None] * (each[1:] - each[0])
            whole = _against_rest({arm: each[0] for arm, each in pairs.items()})
            for k in range(size):
                other = _against_rest({arm: each[k + 1] for arm, each in pairs.items()})
                values[rows, k] = _factors(whole, other)
        # A standard normal column, whose coefficient chance makes this many standard errors.
        error = min(model.refits.information for model in self.models.values()) ** -0.5
        column = -ndtri((np.arange(count) + 0.5) / (2 * count))
        noise = np.exp(-ndtri(_BY_CHANCE / 2) * error * column)
        levels = np.max([self._noise_levels(arm) for arm in self.models], axis=0)
        return _frozen(self._fit, self._sets, values, noise, np.exp(levels))

    def _evidence(self, arm: int, features: Ints) -> tuple[float, float, float]:
        """Give some features' chi-squared, its degrees of freedom and the design effect."""
        refits, inflation = self.models[arm].refits, 1.0
        if (sampling := self._fit.sampling).clusters is not None and len(features):
            clusters = sampling.units(self.models[arm].rows)
            scores = refits.residuals * refits.features.T[features[:_TESTED]]
            inflation = float(np.mean([design_effect(s, refits.weight, clusters) for s in scores]))
        return refits.wald(features) / inflation, refits.freedom(features), inflation

    def _shrinkage(self, arm: int) -> Floats:
        """Give what each set's change in the log-odds is multiplied by, to take out chance.

        Noise adds its degrees of freedom to a chi-squared statistic. The rest is real: as the set
        itself shows, or as the weak covariates show together if that is more.
        """
        if not self._searches:  # a plain logistic regression is given as it is
            return np.ones(len(self._sets))
        refits, count = self.models[arm].refits, len(self._fit.study.schema.fields)
        every = np.array([self._evidence(arm, refits.features_of([j])) for j in range(count)]).T
        statistic, freedom, _ = every[:, every[0] < _WEAK * every[1]].sum(axis=1)
        sets = [dropped for dropped, _ in self._refitted[arm][1:]]
        own, own_freedom, _ = np.array([self._evidence(arm, each) for each in sets]).T + 1e-300
        by_chance = np.minimum(own_freedom / own, freedom / statistic if statistic else 1)
        by_chance += [self.models[arm].owed_to_search(each) for each in sets] / own
        return np.asarray(np.maximum(1 - by_chance, 0))

    def _noise_levels(self, arm: int) -> Floats:
        """Give the log of the strength that each set could reach if it had no effect."""
        refits, levels = self.models[arm].refits, []
        for dropped, _ in self._refitted[arm][1:]:
            _, freedom, inflation = self._evidence(arm, dropped)
            spread = np.sqrt(inflation * np.maximum(refits.variance_of_change(dropped), 0))
            reach = np.sqrt(chdtri(max(freedom, 1), _BY_CHANCE) / max(freedom, 1))
            levels.append(reach * _tail(spread, refits.weight, freedom))
        return np.asarray(np.minimum(levels, np.log(MAX_GAMMA)))


def _tail(spread: Floats, weight: Floats, freedom: float) -> float:
    """Give the quantile over the rows of a change that has this spread at each.

    With one feature, all rows' changes rise and fall together. With many, each has its own sign and
    size, and is about normal.
    """
    together = float(Calibration(("",), spread[:, None], weight).quantile(STRENGTH)[0])
    apart = float(-ndtri((1 - STRENGTH) / 2) * np.sqrt(np.average(spread**2, weights=weight)))
    return together if freedom < 1.5 else max(together, apart)


def _against_rest(log_odds: dict[int, Floats]) -> Floats:
    """Give each arm's log-odds against all the others, or of two arms the treated's alone."""
    if len(log_odds) == 1:
        return log_odds[1][:, None]
    return np.asarray(logit(from_log_odds(log_odds)))


def _factors(first: Floats, second: Floats, clip: tuple[float, float] | None = None) -> Floats:
    if clip is not None:  # only for a user's model, which may give 0 or 1
        first, second = np.clip([first, second], *logit(clip))
    # A model may be certain in both fits, and then nothing has moved.
    moved = np.subtract(first, second, out=np.zeros_like(first), where=first != second)
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(np.abs(moved).max(axis=1)))


def _frozen(
    fit: Fit, sets: Sets, values: Floats, noise: Floats, levels: Floats | None = None
) -> Calibration:
    weight = fit.sampling.weight.copy()
    for array in (values, weight):
        array.setflags(write=False)
    return Calibration(tuple(sets), values, weight, noise, levels)


def _by_cross_fitting(fit: Fit, sets: Sets, execution: Execution) -> Calibration:
    """Refit a user's classifier for each set."""
    _check(fit, sets)
    study, learners = fit.study, fit.learners

    def refit(dropped: Sequence[int], study: Study = study) -> Floats:
        learner = PropensityLearner(learners.sampling(study), learners, execution, dropped)
        found = learner.fit(fit.sampling.weight)[0]
        return np.asarray(logit(found[:, 1:] if len(study.arms) == 2 else found))

    values = np.empty((len(study.outcome), len(sets)), order="F")
    with execution.stage("Calibrating") as stage:
        whole = refit(())
        for k, dropped in enumerate(sets.values()):
            stage.report((k + 1) / (len(sets) + 1))
            values[:, k] = _factors(whole, refit(dropped), learners.clip)
        # Shuffled, a covariate is pure noise. Dropping it then shows what refitting alone does.
        firsts = [columns[0] for columns in sets.values()]
        placebo = max(firsts, key=lambda j: len(np.unique(study.covariates[:, j])))
        shuffled = _shuffle(study, placebo, learners.seed)
        noise = _factors(refit((), shuffled), refit([placebo], shuffled), learners.clip)
    calibration = _frozen(fit, sets, values, noise)
    if (level := calibration._only(noise).quantile(STRENGTH)[0]) > _NOISY:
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

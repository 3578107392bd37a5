"""Estimates each row's probability of each arm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit, softmax

from catebounds._data.columns import label_order
from catebounds._data.folds import arm_ranks
from catebounds._data.sampling import Sampling
from catebounds._data.study import Study
from catebounds._data.target import Target
from catebounds._data.treatment import for_both_arms
from catebounds._learners.automatic import as_counts
from catebounds._learners.crossfit import CrossFitter, FoldModels, HeldOut, average_held_out
from catebounds._learners.design import Design
from catebounds._learners.logistic import SeparationError, fit_logistic, logits
from catebounds._learners.recalibration import (
    Recalibration,
    design_effect,
    fit_recalibrations,
    recalibrate,
)
from catebounds._learners.settings import Learners
from catebounds._learners.users import UserModel
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.types import Bools, Floats, Ints

# With fewer rows of the smaller arm per column, one Newton step is too rough a refit.
_ROWS_PER_COLUMN = 20

# From this design effect on, treatment is clustered, and a user's classifier may memorise it.
_CLUSTERED = 2

SEPARATION_REMEDY = (
    "no row has a counterpart in the other arm and no propensity exists. Remove covariates that "
    "copy the treatment or follow from it, or use fewer covariates."
)


@dataclass(frozen=True)
class LinearRefit:
    """One Newton step from a fit: new weights move the log-odds by basis @ gains.T @ change."""

    logits: Floats
    basis: Floats
    gains: Floats

    def shifted(self, change: Floats) -> Floats:
        """Give the log-odds after this change in the weights."""
        return np.asarray(self.logits + self.basis @ (change @ self.gains))


@dataclass(frozen=True, eq=False)
class _Logistic:
    """A regression on all rows, which serves every fold."""

    design: Design
    coefficients: Floats

    def predict(self, rows: HeldOut) -> Floats:
        return np.concatenate([logits(x, self.coefficients) for _, x in rows.parts(self.design)])


@dataclass(frozen=True, eq=False)
class PropensityModels:
    """Predicts any rows' probability of each arm, before `clip_propensity`."""

    log_odds: dict[int, FoldModels | _Logistic]  # of each arm but one, against that one
    recalibrations: dict[int, Recalibration] | None = None

    def predict(self, rows: HeldOut) -> Floats:
        """Give a column per arm."""
        found = from_log_odds({arm: model.predict(rows) for arm, model in self.log_odds.items()})
        return found if self.recalibrations is None else recalibrate(found, self.recalibrations)


def from_log_odds(log_odds: dict[int, Floats]) -> Floats:
    """Give a column of probabilities per arm, from each arm's log-odds against the one left out."""
    if len(log_odds) == 1:
        return for_both_arms(expit(log_odds[1]))
    scores = np.zeros((len(next(iter(log_odds.values()))), len(log_odds) + 1), order="F")
    for arm, values in log_odds.items():
        scores[:, arm] = values
    return np.asarray(softmax(scores, axis=1))


class PropensityLearner:
    """A logistic regression, "auto" or a user's classifier, ready to be fitted with any weights.

    `dropped` lists covariates to leave out. "auto" is only ever fitted with the study's weights.
    """

    def __init__(
        self,
        sampling: Sampling,
        learners: Learners,
        execution: Execution,
        dropped: Sequence[int] = (),
    ) -> None:
        study, self._sampling = sampling.study, sampling
        self._study, self._learners, self._dropped = study, learners, dropped
        self._execution = execution
        self._is_auto = isinstance(learners.propensity_model, str)
        self._user = None
        if learners.propensity_model is not None and not self._is_auto:
            user = UserModel(
                learners.propensity_model,
                "propensity_model",
                sampling,
                execution,
                raw=learners.raw_propensity,
                dropped=dropped,
                relative=learners.symmetric,
            )
            self._user = None if user.sees_nothing else user
        self._start: Floats | None = None

    @cached_property
    def design(self) -> Design:
        """The columns that the package's own models see."""
        encode = Design.compact if self._is_auto else Design.of
        return encode(self._study).without(self._dropped)

    @cached_property
    def _matrix(self) -> Floats:
        return self.design.matrix(self._study.covariates)

    @cached_property
    def _automatic(self) -> CrossFitter:
        return CrossFitter(self._sampling, self._learners, self.design)

    @cached_property
    def is_calibrated(self) -> bool:
        """Whether `probabilities` recalibrates what the model predicts."""
        study, learners, weight = self._study, self._learners, self._sampling.weight
        if learners.has_frozen_propensity:
            return False
        if self._user is None or (clusters := self._sampling.clusters) is None:
            return self._is_auto
        indicators = (study.treatment == arm for arm in range(len(study.arms)))
        errors = (flags - np.average(flags, weights=weight) for flags in indicators)
        return any(design_effect(each, weight, clusters) > _CLUSTERED for each in errors)

    def fit(self, weight: Floats) -> tuple[Floats, PropensityModels | None]:
        """Give each row's uncalibrated probability of each arm, and any models of our own."""
        if self._user is not None:
            return self._classify(self._user, weight), None
        if self._is_auto:
            fit = partial(self._automatic.fit, execution=self._execution, binary=True)
            pairs = self.pairs(weight)
            models = PropensityModels({a: fit(flags, w > 0) for a, flags, w in pairs})
            return models.predict(self._automatic.held_out(self._execution)), models
        fits = {arm: self._logistic(flags, w) for arm, flags, w in self.pairs(weight)}
        models = PropensityModels({a: _Logistic(self.design, fit[1]) for a, fit in fits.items()})
        return from_log_odds({arm: fit[0] for arm, fit in fits.items()}), models

    def probabilities(self, weight: Floats, target: Target) -> Floats:
        """Fit, and give the probabilities to weight by."""
        predicted = self.fit(weight)[0]
        if not self.is_calibrated:
            return predicted
        treatment, clusters = self._study.treatment, self._sampling.clusters
        maps = fit_recalibrations(predicted, treatment, weight, clusters, target)
        return recalibrate(predicted, maps)

    def linearise(self, weight: Floats, fitted: Floats) -> LinearRefit | None:
        """Prepare quick refits from these P(treated), or give None if refits must be whole."""
        flags = self._study.treatment == 1
        if self._user is not None:
            return None
        with single_threaded_blas():
            if self._is_auto:
                model = self._automatic.smooth(flags, weight > 0, self._execution)
                basis, coefficients, penalties = model.basis(self._matrix, self._execution)
                start, mean = logit(fitted), expit(basis @ coefficients)
            else:
                start = self._logistic(flags, weight, remember=True)[0]
                smaller = min(np.count_nonzero(weight[arm]) for arm in (flags, ~flags))
                if smaller < _ROWS_PER_COLUMN * (self._matrix.shape[1] + 1) or self._start is None:
                    return None
                basis = np.column_stack([np.ones(len(flags)), self._matrix])
                mean, penalties = expit(start), np.zeros(basis.shape[1])
            counts = as_counts(weight)
            hessian = basis.T @ (basis * (counts * mean * (1 - mean))[:, None]) + np.diag(penalties)
            gains = basis @ np.linalg.pinv(hessian, 1e-12, hermitian=True)
        gains *= ((flags - mean) * counts.max() / weight.max())[:, None]
        return LinearRefit(start, basis, gains)

    def pairs(self, weight: Floats) -> Iterator[tuple[int, Bools, Floats]]:
        """Split a multinomial model into binary ones, each against the largest arm (Begg and Gray).

        Each has its arm, that arm's rows, and the weights.
        """
        treatment, count = self._study.treatment, len(self._study.arms)
        if count == 2:
            yield 1, treatment == 1, weight
            return
        largest = int(arm_ranks(self._study).argmin())
        for arm in sorted(set(range(count)) - {largest}):
            yield arm, treatment == arm, weight * np.isin(treatment, [arm, largest])

    def _logistic(
        self, flags: Bools, weight: Floats, remember: bool = False
    ) -> tuple[Floats, Floats]:
        """Give the log-odds and the coefficients."""
        try:
            with single_threaded_blas():
                coefficients = fit_logistic(self._matrix, flags, weight, self._start)
                result = logits(self._matrix, coefficients)
        except SeparationError:
            raise SeparationError(
                f"Together the covariates predict treatment perfectly, so {SEPARATION_REMEDY}"
            ) from None
        # A start far out along a separating direction would strand the next fit there.
        if remember and np.abs(result).max() < 15:
            self._start = coefficients
        return result, coefficients

    def _classify(self, user: UserModel, weight: Floats) -> Floats:
        arms = self._study.arms
        # Classes come in the labels' sorted order, as they would on the user's own data.
        classes = np.argsort(sorted(range(len(arms)), key=lambda arm: label_order(arms[arm])))
        if len(arms) == 2 and not self._learners.has_frozen_propensity:
            classes = np.arange(2)
        job = partial(_classify_fold, user, classes[self._study.treatment], weight)
        result = average_held_out(job, self._sampling, weight > 0, self._learners, self._execution)[
            :, classes
        ]
        return for_both_arms(result[:, 1]) if len(arms) == 2 else result


def _classify_fold(
    user: UserModel, labels: Ints, weight: Floats, train: Ints, test: Ints
) -> Floats:
    count = int(labels.max()) + 1
    if len(np.unique(labels[train])) < count:
        raise SeparationError("A fold of propensity_model lacks an arm. Use more rows.")
    return user.probabilities(user.fit(train, labels, weight), test, count)


def check_no_perfect_predictor(study: Study) -> None:
    """Refuse a covariate whose values never occur in both arms."""
    counted = study.weight_or_ones > 0
    own = [study.treatment[counted] == arm for arm in range(len(study.arms))]
    for field, values in zip(study.schema.fields, study.covariates.T, strict=True):
        values = values[counted]
        for rows in own[len(own) == 2 :]:
            inside, outside = values[rows], values[~rows]
            if field.levels:
                apart = not np.isin(np.unique(outside), inside).any()
            else:
                apart = outside.max() < inside.min() or inside.max() < outside.min()
            if apart:
                raise ValueError(
                    f"Column {field.name!r} of X predicts treatment perfectly, so "
                    f"{SEPARATION_REMEDY}"
                )


def clip(propensity: Floats, limits: tuple[float, float] | None) -> Floats:
    """Apply `clip_propensity`. Each of several arms' probabilities is clipped on its own."""
    if limits is None:
        return propensity
    if propensity.shape[1] > 2:
        return np.asarray(np.clip(propensity, *limits))
    return for_both_arms(np.clip(propensity[:, 1], *limits))

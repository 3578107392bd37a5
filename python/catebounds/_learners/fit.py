"""The part of a fit that every estimator has: a study with its propensities."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from catebounds._data.sampling import Sampling
from catebounds._data.slips import find_slips
from catebounds._data.study import Study
from catebounds._data.target import Target
from catebounds._data.treatment import check_own_probability, own_probability
from catebounds._learners.overlap import lacking_counterparts
from catebounds._learners.propensity import (
    PropensityLearner,
    PropensityModels,
    check_no_perfect_predictor,
    clip,
)
from catebounds._learners.recalibration import fit_recalibrations, recalibrate
from catebounds._learners.settings import Learners
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import NOT_STORED, stored_fields
from catebounds._runtime.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Fit:
    """A study with its propensities. Each estimator adds what its own method learns."""

    study: Study
    learners: Learners
    target: Target
    propensity: Floats  # a column per arm, after any clipping
    n_clipped: int
    warnings: tuple[str, ...]  # those that `fit` gave
    # The model's own propensities, unclipped, where those above are calibrated.
    uncalibrated: Floats | None = field(default=None, kw_only=True)
    # The same, where they are not calibrated but clipping changed some.
    unclipped: Floats | None = field(default=None, kw_only=True)
    # Whether intervals allow for skewness, for the weights of events and for a projection's
    # leverage. Fits that were stored before those corrections keep the answers that they gave.
    full_corrections: bool = field(default=False, kw_only=True)
    # What predicts the propensities of other rows, if the package's own models made them.
    propensity_models: PropensityModels | None = field(
        default=None, kw_only=True, metadata=NOT_STORED
    )

    @cached_property
    def sampling(self) -> Sampling:
        """The study's weights, clusters and folds."""
        return self.learners.sampling(self.study)

    @cached_property
    def lacking(self) -> Bools:
        """For each row and arm, whether the row has no counterparts in that arm."""
        # Calibration and clipping hold propensities away from 0, which would hide such rows.
        sources = (self.uncalibrated, self.unclipped, self.study.propensity, self.propensity)
        return lacking_counterparts(self.sampling, next(p for p in sources if p is not None))

    def to(self, kind: "type[FitType]", **changes: Any) -> "FitType":
        """Give a fit of another kind, with the fields that the two share and these."""
        shared = {each.name for each in fields(kind)} & {each.name for each in fields(self)}
        return kind(**{name: getattr(self, name) for name in shared} | changes)

    def slips(self) -> list[str | None]:
        """Describe any slips in preparing the data."""
        return find_slips(self.study)

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Give the method's own settings, and its table of bandwidths, for `summary`."""
        return {}, {"modifier": []}

    def remarks(self) -> list[str]:
        """Give the method's own notes for `summary`."""
        return []

    def doubts(self) -> list[str]:
        """Give the method's own warnings for `fit`."""
        return []

    @property
    def outcome_share(self) -> float:
        """The most of the outcome's variance that hidden factors are assumed to explain."""
        return 1.0

    @property
    def counts_weights(self) -> bool:
        """Whether a row of weight w counts as w rows, and not as one observation."""
        return False

    def influences(self) -> Floats:
        """Give how far each row moves the average effect at Gamma = 1."""
        raise NotImplementedError

    def thin_remedy(self) -> str:
        """Say what to do about thin data, leaving out what has been done."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        # What was laid out for queries is rebuilt where it is needed.
        return stored_fields(self)


FitType = TypeVar("FitType", bound=Fit)


def fit_propensity(
    sampling: Sampling, learners: Learners, target: Target, execution: Execution
) -> Fit:
    """Take the first step of every estimator's fit."""
    study, raw = sampling.study, sampling.study.propensity
    uncalibrated, models = None, None
    if raw is None:
        check_no_perfect_predictor(study)
        with execution.stage("Propensity model") as stage:
            learner = PropensityLearner(sampling, learners, stage)
            raw, models = learner.fit(sampling.weight)
        if learner.is_calibrated:
            uncalibrated = raw
            raw, models = _recalibrated(raw, models, sampling, target)
    propensity = clip(raw, learners.clip)
    check_own_probability(
        own_probability(propensity, study.treatment),
        study.weight,
        "Use a smoother propensity, drop those rows, or set clip_propensity=0.01.",
    )
    clipped = int(((propensity != raw).any(axis=1) & (sampling.weight > 0)).sum())
    fit = Fit(study, learners, target, propensity, n_clipped=clipped, warnings=())
    if clipped and uncalibrated is None and study.propensity is None:
        fit = replace(fit, unclipped=raw)
    return replace(fit, uncalibrated=uncalibrated, propensity_models=models, full_corrections=True)


def retarget(fit: FitType, target: Target) -> FitType:
    """Give the fit with its propensities calibrated as they would be for this target."""
    if fit.uncalibrated is None or target == fit.target:
        return fit
    raw, models = _recalibrated(fit.uncalibrated, fit.propensity_models, fit.sampling, target)
    propensity = clip(raw, fit.learners.clip)
    return replace(fit, target=target, propensity=propensity, propensity_models=models)


def _recalibrated(
    predicted: Floats, models: PropensityModels | None, sampling: Sampling, target: Target
) -> tuple[Floats, PropensityModels | None]:
    treatment, clusters = sampling.study.treatment, sampling.cluster_labels
    maps = fit_recalibrations(predicted, treatment, sampling.weight, clusters, target)
    return recalibrate(predicted, maps), models and replace(models, recalibrations=maps)


def arm_rows(fit: Fit) -> list[Ints]:
    """Give each arm's rows of positive weight."""
    counted = fit.study.weight_or_ones > 0
    return [
        np.flatnonzero((fit.study.treatment == k) & counted) for k in range(len(fit.study.arms))
    ]


def balancing_weights(fit: Fit, arm: int, rows: Ints, target: Target) -> Floats:
    """Give the factors that make an arm's rows resemble the target, with the largest 1."""
    factors = target.weight(fit.propensity, rows) / fit.propensity[:, arm][rows]
    return np.asarray(factors / (factors.max(initial=0) or 1))

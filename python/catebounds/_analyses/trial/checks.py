"""Makes sure that a study and a trial ask the same question."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from catebounds._data import options
from catebounds._data.columns import meaning
from catebounds._data.study import Study
from catebounds._learners.design import Design
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.survival.fitted import SurvivalFit
from catebounds._outcomes.survival.scores import RestrictedMeanModel, RiskModel
from catebounds._runtime.messages import DataWarning, listing, warn
from catebounds._runtime.native import MAX_MAGNITUDE

# Populations seldom differ this much in an outcome's spread, and units usually do.
_OTHER_UNITS = 5
# Two risks that are so far apart, and add up to 1 this nearly, look like an event and its absence.
_FAR_APART, _NEARLY = 0.4, 0.1
_FALSE_ALARMS = 0.001  # the share of randomised trials that are said not to look it


def read_model(model: Any, argument: str, with_trial_rows: bool = True) -> ScoredFit:
    """Give the scores of a SharpCATE, or those of a SurvivalCATE at its horizon."""
    fit = model._fit() if hasattr(model, "_fit") and not isinstance(model, type) else None
    if isinstance(fit, ScoredFit):
        return fit
    if isinstance(fit, SurvivalFit):
        if not with_trial_rows:
            raise TypeError(
                "model is a SurvivalCATE, which does not say what the published estimate is of. "
                "Pass model.survival(time), model.risk(time) or model.restricted_mean(time). A "
                "hazard ratio cannot be compared."
            )
        return fit.at_horizon
    hint = ""
    if argument == "model" and isinstance(model, tuple | list | np.ndarray):
        hint = " The observational study comes first, and the trial second."
    raise TypeError(
        f"{argument} must be a fitted SharpCATE or SurvivalCATE, whose scores are compared, not "
        f"{type(model).__name__}.{hint}"
    )


def read_published(trial: Any, possible: tuple[float, float]) -> tuple[float, float]:
    """Check an estimate and its standard error."""
    try:
        pair = options.read_numbers(trial, "trial")
    except TypeError:
        raise TypeError(
            "trial must be a fitted SharpCATE, or a pair (estimate, standard_error), not "
            f"{type(trial).__name__}."
        ) from None
    if pair.size != 2 or not (np.abs(pair) <= MAX_MAGNITUDE).all():
        found = listing(pair.ravel().tolist(), 4) or "empty"
        raise ValueError(
            f"trial is {found}, but must be two finite numbers: (estimate, standard_error). A 95% "
            "confidence interval gives the standard error as (upper - lower) / 3.92."
        )
    estimate, error = pair.ravel().tolist()
    if error < 0:
        raise ValueError(
            f"trial has the standard error {error:g}, which cannot be negative. The order is "
            "(estimate, standard_error)."
        )
    if not possible[0] <= estimate <= possible[1]:
        raise ValueError(
            f"trial has the estimate {estimate:g}, but an effect on this outcome lies between "
            f"{possible[0]:g} and {possible[1]:g}. Pass a difference in the outcome's own units, "
            "and not a ratio or percentage points."
        )
    return estimate, error


def match_arms(study: Study, trial: Study, position: int, asked: Any) -> int:
    """Give the trial's position of one of the study's arms. `asked` is the argument `arm`."""
    ours, theirs = ([meaning(arm) for arm in each.arms] for each in (study, trial))
    both = (
        f"The model has the arms {listing(study.arms, 20)} and the trial {listing(trial.arms, 20)}"
    )
    if ours[0] not in theirs or ours[position] not in theirs:
        raise ValueError(
            f"{both}, so it does not compare {study.arms[position]!r} with {study.arms[0]!r}. If "
            "the arms are the same, give them the same labels."
        )
    if ours[0] != theirs[0]:
        raise ValueError(
            f"The model's control is {study.arms[0]!r}, but the trial's is {trial.arms[0]!r}. Fit "
            f"both with control={study.arms[0]!r}."
        )
    if asked is None and len(theirs) > len(ours):
        raise ValueError(
            f"{both}. If {study.arms[position]!r} is the same treatment in both, say so with "
            f"arm={study.arms[position]!r}."
        )
    return theirs.index(ours[position])


def is_censored(fit: ScoredFit) -> bool:
    """Tell whether the outcome is a stand-in that was made from censored times."""
    return isinstance(fit.models[0], RiskModel | RestrictedMeanModel)


def check_same_times(model: Any, trial: Any) -> None:
    """Compare the columns of times, whose names the model of one time no longer has."""
    fits = model._fit(), trial._fit()
    if all(isinstance(fit, SurvivalFit) for fit in fits):
        _check_names(*(fit.follow_up.name for fit in fits))


def _check_names(ours: str, theirs: str) -> None:
    if ours and theirs and meaning(ours) != meaning(theirs):
        raise ValueError(
            f"The model's outcome is {ours!r}, but the trial's is {theirs!r}. If they are the same "
            "measure in the same units, give the columns the same name."
        )


def check_same_outcome(fit: ScoredFit, trial: ScoredFit) -> None:
    """Refuse another estimand, name, kind or coding, and warn of what looks like one."""
    ours, theirs = _describe(fit), _describe(trial)
    if not (is_censored(fit) or is_censored(trial)):
        _check_names(fit.study.outcome_name, trial.study.outcome_name)
    if ours != theirs:
        remedy = "Use the same outcome in both, coded in the same way."
        if is_censored(fit) and is_censored(trial):
            remedy = "Ask both for the same estimand and time, as in model.survival(time)."
        raise ValueError(f"The model's outcome is {ours}, but the trial's is {theirs}. {remedy}")
    if not is_censored(fit):
        _warn_of_other_coding(fit.study, trial.study)


def _describe(fit: ScoredFit) -> str:
    if is_censored(fit):
        return fit.study.outcome_name
    if (values := fit.study.binary_values) is None:
        return "numeric, with more than two values"
    return f"binary, with the values {values[0]:g} and {values[1]:g}"


def _warn_of_other_coding(study: Study, trial: Study) -> None:
    outcomes = [each.outcome[each.counted] for each in (study, trial)]
    if (values := study.binary_values) is None:
        ours, theirs = (float(y.std()) for y in outcomes)
        if max(ours, theirs) > _OTHER_UNITS * min(ours, theirs):
            warn(
                f"The outcome's standard deviation is {ours:.3g} in the study and {theirs:.3g} in "
                "the trial. Check that both use the same units and scale.",
                DataWarning,
            )
        return
    ours, theirs = (float(np.mean(y == values[1])) for y in outcomes)
    if abs(ours - theirs) > _FAR_APART and abs(ours + theirs - 1) < _NEARLY:
        warn(
            f"The outcome is {values[1]:g} for {ours:.0%} of the study and {theirs:.0%} of the "
            "trial. Check that this value means the same event in both.",
            DataWarning,
        )


def warn_unless_randomised(trial: ScoredFit) -> None:
    """Test each arm against each covariate, unless the trial's propensity was given."""
    study, sampling = trial.study, trial.sampling
    if study.propensity is not None:
        return
    design, weight = Design.of(study), sampling.relative_weight
    units = sampling.units(np.arange(len(weight)))
    # A held-out propensity also shows a dependence that is not along a line.
    is_held_out = trial.learners.propensity_model is not None
    largest, tests = 0.0, 0
    for arm in range(len(study.arms) == 2, len(study.arms)):
        centred = (study.treatment == arm) - np.average(study.treatment == arm, weights=weight)
        predicted = trial.propensity[:, arm] - np.average(trial.propensity[:, arm], weights=weight)
        for k in range(len(design.sources) + is_held_out):
            is_covariate = k < len(design.sources)
            column = design.column(study.covariates, k) if is_covariate else predicted
            terms = np.bincount(units, weight * centred * column)
            # Under randomisation the variance also has this form, which a rare level needs.
            usual = np.average(centred**2, weights=weight) * np.sum((weight * column) ** 2)
            z = terms.sum() / (np.sqrt(max(terms @ terms, usual)) or 1)
            largest, tests = max(largest, abs(z) if is_covariate else z), tests + 1
    if tests and largest > -ndtri(_FALSE_ALARMS / (2 * tests)):
        warn(
            "In the trial, treatment depends on the covariates by more than chance explains, so it "
            "does not look randomised. The observational study comes first, and the trial second. "
            "If the trial's chances of treatment did vary by design, fit it with propensity=.",
            DataWarning,
        )

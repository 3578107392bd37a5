"""Checks the parameters that choose the propensity and outcome models."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import clone, is_classifier

from catebounds._input import options
from catebounds._input.study import Study


@dataclass(frozen=True)
class Learners:
    """The models as they were asked for at `fit`."""

    propensity_model: Any  # an unfitted classifier, or None
    outcome_model: Any  # an unfitted regressor, "auto" or None
    clip: tuple[float, float] | None
    seed: int


def read_learners(parameters: dict[str, Any], study: Study) -> Learners:
    """Validate the result of `get_params`."""
    return Learners(
        _read_classifier(parameters["propensity_model"], study),
        _read_regressor(parameters["outcome_model"]),
        options.read_clip(parameters["clip_propensity"]),
        options.read_seed(parameters["random_state"]),
    )


def _is_estimator(model: Any, method: str) -> bool:
    return not isinstance(model, type) and all(hasattr(model, m) for m in ("get_params", method))


def _read_classifier(model: Any, study: Study) -> Any:
    if model is None:
        return None
    if not _is_estimator(model, "predict_proba"):
        raise TypeError(
            f"propensity_model must be a scikit-learn classifier with predict_proba, not {model!r}."
            " Leave it unset for a logistic regression."
        )
    if study.propensity is not None:
        raise ValueError("Both propensity and propensity_model were given. Remove one of them.")
    return clone(model)


def _read_regressor(model: Any) -> Any:
    if model is None:
        return None
    if isinstance(model, str):
        return options.read_choice(model, "outcome_model", ["auto"])
    is_native = hasattr(model, "__sklearn_tags__")
    if not _is_estimator(model, "predict") or (is_native and is_classifier(model)):
        raise TypeError(
            f"outcome_model must be a scikit-learn regressor or 'auto', not {model!r}. A binary "
            "outcome takes a regressor too."
        )
    return clone(model)

"""Checks the estimator's parameters against the data."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import clone, is_classifier

from catebounds._input import options
from catebounds._input.study import Study
from catebounds._types import PerArm, Support


@dataclass(frozen=True)
class Settings:
    """The parameters as they were at `fit`."""

    bandwidth: str | PerArm
    kernel: str
    support: Support
    balanced: bool
    target: str
    clip: tuple[float, float] | None
    propensity_model: Any  # an unfitted classifier, or None
    outcome_model: Any  # an unfitted regressor, "auto" or None
    seed: int


def read_settings(parameters: dict[str, Any], study: Study) -> Settings:
    """Validate the result of `get_params`."""
    schema = study.schema
    smooth = [j for j in schema.modifiers if not schema.fields[j].levels]
    names = [schema.fields[j].name for j in smooth]
    bandwidth, support = parameters["bandwidth"], parameters["support"]
    if isinstance(bandwidth, str):
        bandwidth = options.read_choice(bandwidth, "bandwidth", options.BANDWIDTH_RULES)
    else:
        bandwidth = options.read_bandwidth(bandwidth, len(smooth))
    if support is not None:
        support = options.read_support(support, study.covariates[:, smooth], study.weight, names)
    return Settings(
        bandwidth,
        options.read_kernel(parameters["kernel"]),
        support or (),
        options.read_flag(parameters["balanced"], "balanced"),
        options.read_choice(parameters["target"], "target", options.TARGETS),
        options.read_clip(parameters["clip_propensity"]),
        _read_classifier(parameters["propensity_model"], study),
        _read_regressor(parameters["outcome_model"]),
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

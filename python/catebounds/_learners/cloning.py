"""Fits a copy of any scikit-learn model, with the seed, the weights and the clusters."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import sklearn
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import get_scorer
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from catebounds._data.clusters import by_first_row
from catebounds._data.folds import FOLDS, assign_folds
from catebounds._runtime.execution import Execution, is_forked
from catebounds._runtime.types import Floats, Ints


def fit_clone(
    model: Any,
    x: Any,
    y: Any,
    weight: Floats,
    *,
    seed: int,
    groups: Ints | None = None,
    relative: bool = False,
) -> Any:
    """Fit a copy of the model. Any `random_state` left at None takes the seed.

    If `relative`, the weights' scale must not reach the model, where it would weaken any penalty.
    """
    if isinstance(model, FrozenEstimator):
        return model
    model = clone(model)
    _seed(model, seed % 2**32)
    prefix, final = "", model
    while isinstance(final, Pipeline):
        prefix, final = f"{prefix}{final.steps[-1][0]}__", final.steps[-1][1]

    if relative and (_takes_weights(final) or np.ptp(weight) == 0):
        weight = weight / weight.mean()
    is_weighted = not (weight == 1).all()
    if is_weighted and not _takes_weights(final):
        if (weight % 1 == 0).all() and weight.mean() <= 100:
            # Copies stay side by side, so that few of them straddle an inner fold.
            rows = np.repeat(np.arange(len(y)), weight.astype(np.intp))
            x, y, groups = (
                _safe_indexing(x, rows),
                y[rows],
                None if groups is None else groups[rows],
            )
            is_weighted = False
        elif not has_fit_parameter(final, "sample_weight"):
            unable = next(part for part in [*parts(final)][::-1] if not _takes_weights(part))
            raise TypeError(
                f"{type(unable).__name__}.fit takes no sample_weight, so it cannot use these "
                "weights. Choose a model that does."
            )

    metadata: dict[str, Any] = {"sample_weight": weight} if is_weighted else {}
    if groups is not None:
        _keep_clusters_whole(model, y, groups, seed)
    if _split_by_groups(model, x, y, groups):
        metadata["groups"] = groups
    if "groups" in metadata or (is_weighted and children(final) and _takes_weights(final)):
        try:
            with sklearn.config_context(enable_metadata_routing=True):
                _request_weights(model, is_weighted)
                return model.fit(x, y, **metadata)
        except NotImplementedError:  # a few wrappers, such as AdaBoost, only take weights directly
            if "groups" in metadata:
                raise
    with sklearn.config_context(enable_metadata_routing=False):
        return model.fit(x, y, **{prefix + name: value for name, value in metadata.items()})


def with_threads(model: Any, execution: Execution) -> Any:
    """Give a copy whose own `n_jobs` respect `n_threads`. Limits on thread pools miss those."""
    most = 1 if is_forked() else execution.threads
    if most == 0 or isinstance(model, FrozenEstimator):
        return model
    model = clone(model)
    for part in parts(model):
        jobs = part.get_params(deep=False).get("n_jobs", 1)
        # To scikit-learn None means one job, and to LightGBM all the cores.
        is_all = jobs is None and not type(part).__module__.startswith("sklearn.")
        if is_all or (jobs is not None and not 0 < jobs <= most):
            part.set_params(n_jobs=most)
    return model


def _seed(model: Any, seed: int) -> None:
    for part in parts(model):
        settings = part.get_params(deep=False)
        if settings.get("random_state", 0) is None:
            part.set_params(random_state=seed)
        splitter: Any = settings.get("cv")
        if getattr(splitter, "random_state", 0) is None and getattr(splitter, "shuffle", True):
            splitter.random_state = seed  # clone has copied it


def _takes_weights(model: Any) -> bool:
    """Tell whether weights reach every predictor inside a model. Transformers do without."""
    if isinstance(model, FrozenEstimator) or _is_transformer(model):
        return True
    if inner := children(model):
        return all(map(_takes_weights, inner))
    return bool(has_fit_parameter(model, "sample_weight"))


def _is_transformer(model: Any) -> bool:
    return hasattr(model, "transform") and not (hasattr(model, "predict") or _ends_in_model(model))


def _ends_in_model(model: Any) -> bool:
    """Tell a stack, which has a transform and gains its predict only when fitted."""
    return hasattr(type(model), "predict") and not isinstance(model, Pipeline)


def _keep_clusters_whole(model: Any, y: Any, groups: Ints, seed: int) -> None:
    """Give a search or a calibration that only names a number of folds ones of whole clusters.

    Otherwise it would tune the model to remember each cluster. Only the outermost one can be given
    fixed splits, since it passes other rows to those inside it.
    """
    if isinstance(model, Pipeline):
        for step in children(model):
            _keep_clusters_whole(step, y, groups, seed)
        return
    folds = model.get_params(deep=False).get("cv", "none")
    if not (folds is None or type(folds) is int) or not type(model).__module__.startswith(
        "sklearn."
    ):
        return
    units, count = by_first_row(groups), folds or FOLDS
    if units.max() + 1 < count or getattr(model, "store_cv_results", False):
        return
    labels = np.unique(y, return_inverse=True)[1] if is_classifier(model) else 0 * units
    fold = assign_folds(units, labels, None, seed, count)
    splits = [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]
    # Some scores need every class on both sides of a split.
    if all(len(np.unique(labels[test])) == labels.max() + 1 for _, test in splits):
        model.set_params(cv=splits)


def _wants_groups(model: Any) -> bool:
    splitter = model.get_params(deep=False).get("cv")
    return hasattr(splitter, "split") and bool(
        get_routing_for_object(splitter).consumes("split", ["groups"])
    )


def _split_by_groups(model: Any, x: Any, y: Any, groups: Ints | None) -> bool:
    """Replace the outermost group splitters with their splits. Say whether inner ones remain."""
    if not any(map(_wants_groups, parts(model))):
        return False
    if groups is None:
        raise ValueError("Its cv splits by groups, and fit was given none. Pass groups= to fit.")
    if isinstance(model, Pipeline):
        return any([_split_by_groups(step, x, y, groups) for step in children(model)])  # noqa: C419
    if _wants_groups(model):
        model.set_params(cv=list(model.cv.split(np.zeros((len(y), 1)), y, groups)))
    return any(map(_wants_groups, parts(model)))


def _request_weights(model: Any, wanted: bool) -> None:
    """Ask for the weights in every predictor and scorer, whatever the user's own routing."""
    for part in parts(model):
        if isinstance(part, Pipeline | FrozenEstimator) or not wanted:
            continue
        if has_fit_parameter(part, "sample_weight") and hasattr(part, "set_fit_request"):
            part.set_fit_request(sample_weight=not _is_transformer(part))
        if hasattr(part, "set_score_request"):
            part.set_score_request(sample_weight=True)
        scoring = part.get_params(deep=False).get("scoring")
        if scoring and (children(part) or hasattr(part, "cv")):
            part.set_params(scoring=_weighted(scoring))


def _weighted(scoring: Any) -> Any:
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _weighted(each) for name, each in scoring.items()}
    scorer = get_scorer(scoring)
    return (
        scorer.set_score_request(sample_weight=True)
        if hasattr(scorer, "set_score_request")
        else scorer
    )


def parts(model: Any) -> Iterator[Any]:
    """Give a model and every estimator inside it, but none inside a frozen one."""
    yield model
    if not isinstance(model, FrozenEstimator):
        for child in children(model):
            yield from parts(child)


def children(model: Any) -> list[Any]:
    """Give the estimators directly inside a model, including those that a search will try."""

    def within(value: Any) -> Iterator[Any]:
        if hasattr(value, "get_params") and hasattr(value, "fit") and not isinstance(value, type):
            yield value
        elif isinstance(value, list | tuple | dict):
            for item in value.values() if isinstance(value, dict) else value:
                yield from within(item)

    return list(within(model.get_params(deep=False)))

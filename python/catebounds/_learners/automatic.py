"""The ensemble behind "auto": a smooth regression, and boosted trees on what it leaves."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingRegressor

from catebounds._learners.logistic import SeparationError, fit_logistic, logits
from catebounds._learners.smooth import fit_smooth
from catebounds._runtime.execution import Execution
from catebounds._sampling.folds import Splits
from catebounds._types import Floats

# A nuisance model's error is of second order, so more rows than this would only cost time.
MAX_ROWS = 200_000
_MIN_TREE_ROWS = 200
_BINS = 64


def cross_fit(
    x: Floats,
    y: Floats,
    weight: Floats,
    splits: Splits,
    binary: bool,
    seed: int,
    execution: Execution,
    trees: bool = True,
    leads: Callable[[int], Floats] | None = None,
) -> Floats:
    """Give each row's mean, or its log-odds if `binary`, from folds that never saw it.

    `leads` gives, for each fold, a centred prediction for every row to start from.
    """
    usable = np.zeros(len(y), bool)
    for train, _ in splits:
        usable[train] = True
    centre, scale = (0.0, 1.0) if binary else (y[usable].mean(), y[usable].std() or 1.0)
    y = (y - centre) / scale
    # No more certainty than this many rows could support.
    reach = np.log(usable.sum()) + 2
    limits = (-reach, reach) if binary else (y[usable].min(), y[usable].max())

    if leads is not None:
        x = np.column_stack([np.empty(len(y)), x])
    smooth, rough = np.empty(len(y)), np.zeros(len(y))
    for k, (train, test) in enumerate(splits):
        execution.report(k / len(splits))
        train = train[:MAX_ROWS]
        if leads is not None:
            x[:, 0] = leads(k)
        model = fit_smooth(x[train], y[train], weight[train], binary, leads is not None)
        smooth[test] = np.clip(model.predict(x[test]), *limits)
        trees = trees and len(train) >= _MIN_TREE_ROWS and x.shape[1] > 0
        if not trees:
            continue
        # One Newton step from the smooth model. The floor keeps sure rows from being outliers.
        curvature = np.maximum(model.ridge.curvature, 0.01 * model.ridge.curvature.mean())
        boosted = _trees(len(train), seed)
        share = None if np.ptp(curvature) == 0 else curvature / curvature.mean()
        edges = np.quantile(x[train[:20_000]], np.arange(1, _BINS) / _BINS, axis=0)
        boosted.fit(
            _binned(x[train], edges), model.ridge.residuals / curvature, sample_weight=share
        )
        rough[test] = boosted.predict(_binned(x[test], edges))
        if k == 0:  # trees are slow, so the other folds get them only if they help in the first
            held = test[usable[test]]
            errors = y[held] - (expit(smooth[held]) if binary else smooth[held])
            gains = weight[held] * errors * (rough[held] - rough[test].mean())
            trees = bool(gains.sum() > 2 * np.linalg.norm(gains))
    if trees:
        both = np.column_stack([smooth, rough])
        smooth = np.clip(_stack(both, y, weight * usable, binary), *limits)
    return np.asarray(centre + scale * smooth)


def _binned(x: Floats, edges: Floats) -> Floats:
    """Bin the columns here, because scikit-learn's weighted quantiles cost more than its trees."""
    codes = [np.searchsorted(cuts, column) for cuts, column in zip(edges.T, x.T, strict=True)]
    return np.column_stack(codes).astype(float)


def _trees(rows: int, seed: int) -> Any:
    return HistGradientBoostingRegressor(
        learning_rate=0.15,
        max_iter=200,
        max_leaf_nodes=8 if rows < 10_000 else 31,
        early_stopping=True,
        validation_fraction=0.2,
        n_iter_no_change=6,
        random_state=seed % 2**32,
    )


def _stack(both: Floats, y: Floats, weight: Floats, binary: bool) -> Floats:
    """Weigh the two parts on their held-out predictions, which also calibrates their sum."""
    rows = weight > 0
    if binary:
        try:
            return logits(both, fit_logistic(both[rows], y[rows] == 1, weight[rows]))
        except SeparationError:
            return np.asarray(both.sum(axis=1))
    basis, root = np.column_stack([np.ones(len(y)), both]), np.sqrt(weight[rows] / weight.max())
    shares = np.linalg.lstsq(basis[rows] * root[:, None], y[rows] * root, rcond=None)[0]
    return np.asarray(basis @ shares)

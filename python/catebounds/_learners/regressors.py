"""The regressors behind IntervalCATE's outcome_model="auto", which predicts at new points.

Boosted trees find thresholds and deep interactions, but learn smooth and additive effects slowly.
A lasso on splines and pairwise products is the reverse. So the candidates are the lasso, trees,
and the lasso with trees on its residuals, and cross-validation weighs them. All are plain
scikit-learn objects, so a stored model holds no class of ours.
"""

import warnings
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer, StandardScaler

from catebounds._learners.fitting import fit_clone
from catebounds._types import Floats

_MIN_ROWS = 30
_MAX_LASSO_ROWS = 20_000
_MAX_PAIRED_COLUMNS = 30


def fit_candidates(x: Floats, y: Floats, weight: Floats, seed: int) -> list[list[Any]]:
    """Fit each candidate to a standardised outcome. A candidate is the sum of its models."""
    weight = weight / weight.mean()
    if len(y) < _MIN_ROWS or x.shape[1] == 0 or np.ptp(y) == 0:
        return [[DummyRegressor().fit(x, y, weight)]] * 3
    some = slice(_MAX_LASSO_ROWS)
    with warnings.catch_warnings():
        # Only the smallest penalties converge slowly, and cross-validation judges them as they are.
        warnings.simplefilter("ignore", ConvergenceWarning)
        lasso = fit_clone(_lasso(x[some], y[some]), x[some], y[some], weight[some], seed)
    trees = _trees(len(y))
    return [
        [lasso],
        [fit_clone(trees, x, y, weight, seed)],
        [lasso, fit_clone(trees, x, y - lasso.predict(x), weight, seed)],
    ]


def _lasso(x: Floats, y: Floats) -> Any:
    columns = np.arange(x.shape[1])
    smooth = [j for j in columns if len(np.unique(x[:, j])) > 5]
    strongest = np.argsort(-np.abs((y - y.mean()) @ x), kind="stable")[:_MAX_PAIRED_COLUMNS]
    splines = SplineTransformer(n_knots=6, knots="quantile", extrapolation="constant")
    pairs = PolynomialFeatures(2, interaction_only=True, include_bias=False)
    features = ColumnTransformer(
        [
            ("splines", splines, smooth),
            ("pairs", pairs, np.sort(strongest)),
            ("rest", "passthrough", np.setdiff1d(columns, strongest)),
        ]
    )
    penalties = y.std() * np.geomspace(1, 0.1 / np.sqrt(len(y)), 25)
    search = LassoCV(alphas=penalties, cv=KFold(3), tol=1e-3, max_iter=300)
    return make_pipeline(features, StandardScaler(), search)


def _trees(rows: int) -> Any:
    return HistGradientBoostingRegressor(
        learning_rate=0.1,
        max_iter=300,
        max_leaf_nodes=8 if rows < 10_000 else 31,
        min_samples_leaf=min(20, rows // 6),
        early_stopping=True,
        validation_fraction=0.2,
    )

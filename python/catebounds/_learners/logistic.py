"""Unpenalised logistic regression by Newton's method.

scikit-learn's solvers copy the data, stumble on collinear columns, and spell "unpenalised"
differently from version to version. This one reads the matrix in place, a chunk at a time.
"""

import numpy as np

from catebounds._runtime.types import Bools, Floats

_CHUNK = 8192
_MAX_STEPS = 100
# Keeps every odds, and its reciprocal, within the core's range.
_MAX_LOGIT = 200


class SeparationError(ValueError):
    """The covariates tell the arms apart without error, so no propensity exists."""


def fit_logistic(
    matrix: Floats, treatment: Bools, weight: Floats, start: Floats | None = None
) -> Floats:
    """Give the intercept and coefficients of the weighted maximum likelihood.

    Collinear columns share their coefficient. Rows that a rare level sets apart converge to a
    probability next to 0 or 1.
    """
    weight = weight / weight.sum()
    coefficients: Floats = np.zeros(matrix.shape[1] + 1)
    loss, gradient, hessian = _derivatives(matrix, treatment, weight, coefficients)
    # At zero the Hessian is the columns' Gram matrix. Steps are taken in a basis that whitens it.
    spreads, axes = np.linalg.eigh(hessian)
    independent = spreads > 1e-12 * spreads[-1]
    basis = axes[:, independent] / np.sqrt(spreads[independent])
    if start is not None:
        coefficients = start
        loss, gradient, hessian = _derivatives(matrix, treatment, weight, coefficients)

    for _ in range(_MAX_STEPS):
        curvature = basis.T @ hessian @ basis + 1e-14 * np.eye(basis.shape[1])
        step = basis @ np.linalg.solve(curvature, basis.T @ gradient)
        if gradient @ step < 1e-13:
            coefficients = coefficients - step
            break
        for _ in range(40):
            trial = _derivatives(matrix, treatment, weight, coefficients - step)
            if trial[0] <= loss + 1e-15:
                break
            step = step / 2
        coefficients = coefficients - step
        loss, gradient, hessian = trial
    else:
        raise ValueError(
            "The logistic regression for the propensity did not converge. Look for covariates with "
            "extreme outliers, or pass a propensity_model."
        )
    if ((logits(matrix, coefficients) > 0) == treatment)[weight > 0].all():
        raise SeparationError
    return np.asarray(coefficients)


def logits(matrix: Floats, coefficients: Floats) -> Floats:
    """Give each row's log-odds of treatment."""
    return np.asarray(np.clip(matrix @ coefficients[1:] + coefficients[0], -_MAX_LOGIT, _MAX_LOGIT))


def _derivatives(
    matrix: Floats, treatment: Bools, weight: Floats, coefficients: Floats
) -> tuple[float, Floats, Floats]:
    """Give the negative log-likelihood, its gradient and its Hessian."""
    size = len(coefficients)
    loss, gradient, hessian = 0.0, np.zeros(size), np.zeros((size, size))
    for first in range(0, len(matrix), _CHUNK):
        rows = slice(first, first + _CHUNK)
        x, w, sign = matrix[rows], weight[rows], 2.0 * treatment[rows] - 1
        # The log-odds of each row's own treatment, and the probability of the other.
        margin = sign * (x @ coefficients[1:] + coefficients[0])
        tail = np.exp(-np.minimum(np.abs(margin), _MAX_LOGIT))
        other = np.where(margin > 0, tail, 1.0) / (1 + tail)
        loss += w @ (np.log1p(tail) - np.minimum(margin, 0))
        residual = w * sign * other
        gradient[0] -= residual.sum()
        gradient[1:] -= residual @ x
        root = np.sqrt(w * tail) / (1 + tail)
        scaled = np.empty((size, len(w)))
        scaled[0] = root
        np.multiply(x.T, root, out=scaled[1:])
        hessian += scaled @ scaled.T
    return loss, gradient, hessian

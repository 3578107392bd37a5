"""Linear and logistic regression with a ridge per group of columns, learnt from the data."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from catebounds._types import Floats, Ints

# The least penalty is a prior spread of 4.5 on a log-odds, which keeps separated data finite.
_LEAST_PENALTY = {True: 0.05, False: 1e-4}
_MAX_STEPS = 25


@dataclass(frozen=True)
class Ridge:
    """A fit. The first column of its basis is the intercept, in group 0, and has no penalty."""

    coefficients: Floats
    penalties: Floats  # per column
    inverse: Floats  # of the penalised Hessian
    residuals: Floats  # weight times (y - mean)
    curvature: Floats  # weight times the variance function
    dispersion: float

    def z_scores(self) -> Floats:
        """Give each coefficient's size over its sampling error."""
        variance = np.diag(self.inverse) - self.inverse**2 @ self.penalties
        return np.abs(self.coefficients) / np.sqrt(np.maximum(self.dispersion * variance, 1e-300))


def fit_ridge(
    basis: Floats, groups: Ints, y: Floats, weight: Floats, binary: bool, start: Ridge | None = None
) -> Ridge:
    """Alternate Newton steps with the penalty updates of Wood and Fasiolo (2017).

    `start` is a fit of the first columns, or of all.
    """
    size, total = basis.shape[1], weight.sum()
    coefficients, penalties = np.zeros(size), np.full(size, 4.0)
    if start is not None:
        known = len(start.coefficients)
        coefficients[:known], penalties[:known] = start.coefficients, start.penalties
    elif binary:
        coefficients[0] = np.log((weight @ y + 0.5) / (weight @ (1 - y) + 0.5))
    penalties[0] = 1e-9
    rounds = (8 if binary else 24) if size < 300 else 3

    def state(values: Floats) -> tuple[Floats, Floats]:
        mean = expit(basis @ values) if binary else basis @ values
        return weight * (y - mean), weight * (mean * (1 - mean) + 1e-9) if binary else weight

    dispersion = 1.0
    for _ in range(_MAX_STEPS if binary else 1):
        residuals, curvature = state(coefficients)
        scaled = basis * np.sqrt(curvature)[:, None]
        gram = scaled.T @ scaled
        target = gram @ coefficients + residuals @ basis
        for update in range(rounds + 1):
            inverse = np.linalg.inv(gram + np.diag(penalties))
            solution = inverse @ target
            freedom = np.maximum(1 - penalties * np.diag(inverse), 1e-12)
            if not binary:
                unexplained = weight @ y**2 - solution @ (2 * target - gram @ solution)
                dispersion = max(float(unexplained / max(total - freedom.sum(), 1)), 1e-10)
            # A group's penalty is its degrees of freedom over its coefficients' squared length.
            wanted = dispersion * np.bincount(groups, freedom)[groups]
            wanted /= np.bincount(groups, solution**2)[groups] + 1e-300
            wanted = np.clip(wanted, _LEAST_PENALTY[binary], 100 * total)
            wanted[0] = penalties[0]
            if update == rounds or np.abs(np.log(wanted / penalties)).max() < 0.05:
                break
            penalties = wanted
        step = solution - coefficients
        if binary:  # far from the optimum, a whole Newton step can overshoot
            step /= max(1.0, np.abs(basis @ step).max() / 4)
        coefficients = coefficients + step
        if step @ gram @ step < 0.05:
            break
    return Ridge(
        coefficients, penalties, np.asarray(inverse, float), *state(coefficients), dispersion
    )

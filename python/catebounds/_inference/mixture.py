"""An average, plus as much of some cross-fitted models as their held-out predictions bear out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit

from catebounds._learners.automatic import Model, mean_of, predict_by
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

# A mix counts for nothing until its held-out covariance with the scores reaches the first of these,
# in standard errors, and counts in full from the second.
_EVIDENCE = (1.0, 2.0)
# Members predict much alike, so noise would set their shares without this prior spread.
_SHARE_SPREAD = 0.5


@record("mixture")
@dataclass(frozen=True)
class Mixture:
    """A constant, plus a weighted sum of models."""

    constant: float
    parts: tuple[tuple[float, Model, bool], ...] = ()  # a weight, and whether it gives log-odds

    def predict(self, x: Floats, execution: Execution) -> Floats:
        """Give each row's value."""
        total = np.full(len(x), self.constant)
        for weight, model, binary in self.parts:
            values = model.predict(x, execution)
            total += weight * (expit(values) if binary else values)
        return total


class Member(NamedTuple):
    """One way to predict the scores: a sum of cross-fitted models, each with a coefficient."""

    coefficients: Sequence[float]
    models: Sequence[Sequence[Model]]  # for each coefficient, a model for each fold
    usual_share: float = 1.0  # the prior's centre
    binary: bool = False

    def held_out(self, x: Floats, fold: Ints, execution: Execution) -> Floats:
        """Predict each row by the models that never saw it."""
        values = np.array([predict_by(folds, x, fold, execution) for folds in self.models])
        return np.asarray(self.coefficients @ (expit(values) if self.binary else values))

    def parts(self, share: float) -> list[tuple[float, Model, bool]]:
        """Give this share of the mean over its folds."""
        return [
            (float(share * coefficient), mean_of(folds), self.binary)
            for coefficient, folds in zip(self.coefficients, self.models, strict=True)
        ]


class Scored(NamedTuple):
    """Values whose mean given the covariates is wanted, with their rows' design."""

    y: Floats
    weight: Floats
    fold: Ints
    unit: Ints  # the row's cluster, or else its own number

    def centred(self, values: Floats) -> Floats:
        """Take out each fold's mean, which in held-out predictions mirrors its own noise."""
        values = values - values[0]
        totals = np.bincount(self.fold, self.weight)[self.fold]
        return np.asarray(values - np.bincount(self.fold, self.weight * values)[self.fold] / totals)

    def z_score(self, values: Floats) -> float:
        """Give the weighted sum of these values over its standard error, if their mean is zero."""
        parts = self.weight * values
        parts /= np.abs(parts).max() or 1
        variance = max(np.sum(np.bincount(self.unit, parts) ** 2), np.sum(parts**2))
        return float(parts.sum() / np.sqrt(variance or 1))


def mixing_shares(scored: Scored, predictions: Floats, usual: Floats) -> Floats:
    """Give each member's share, from its centred held-out predictions, which are a row each.

    The shares are non-negative, sum to 1 at most, and give the least penalised squared error.
    """
    y, count = scored.centred(scored.y), len(predictions)
    root = np.sqrt(scored.weight / scored.weight.max())
    size = np.abs(y).max()
    if np.abs(predictions).max() <= 1e-9 * size or size == 0:
        return np.zeros(count)
    y, predictions = y / size, predictions / size
    a, b = predictions * root, y * root
    # The noise where the members have something to say, over the prior's spread.
    prior = np.sqrt(np.sum((a * b) ** 2) / np.sum(a**2)) / _SHARE_SPREAD
    shares = nnls(np.r_[a.T, prior * np.eye(count)], np.r_[b, prior * usual])[0]
    trust = np.interp(scored.z_score(y * (shares @ predictions)), _EVIDENCE, [0, 1])
    return np.asarray(trust * shares / max(shares.sum(), 1))


def mix(
    members: Sequence[Member], x: Floats, scored: Scored, execution: Execution
) -> tuple[Mixture, Floats]:
    """Give the members' mix, whose constant is still to be set, and its centred held-out values."""
    predictions = np.array([scored.centred(m.held_out(x, scored.fold, execution)) for m in members])
    shares = mixing_shares(scored, predictions, np.array([m.usual_share for m in members]))
    parts = (p for m, share in zip(members, shares, strict=True) if share for p in m.parts(share))
    return Mixture(0.0, tuple(parts)), shares @ predictions

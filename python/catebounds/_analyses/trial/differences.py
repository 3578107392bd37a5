"""A study's bounds less a trial's effect, at any Gamma, with the error of both."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from catebounds._analyses.trial.pooling import Pooled
from catebounds._inference import intervals
from catebounds._inference.estimands import Contrast
from catebounds._inference.solve import solve
from catebounds._inference.sums import Cells, concentration
from catebounds._inference.view import View
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.sensitivity import SIDES, UNCONFOUNDED, UPPER, Sensitivity
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Floats

_OUTWARDS = np.array(SIDES)[:, None]
# How a bound's move varies with x is learnt at this Gamma, and scaled to the others.
_LEARNT_AT = 2.0


class Gaps(NamedTuple):
    """Each has a row for the lower bound and one for the upper, and a column per Gamma."""

    values: Floats  # the bound less the trial's effect
    errors: Floats
    outer: Floats  # confidence limits of the values, away from the estimate
    inner: Floats  # and towards it


class Differences(ABC):
    """Remembers each Gamma's gaps, which three searches share."""

    local_n: float  # the rows in the study's smaller arm

    def __init__(self) -> None:
        self._known: dict[float, Gaps] = {}

    def at(self, gammas: list[float]) -> Gaps:
        """Give the gaps that each Gamma has on its own."""
        for gamma in gammas:
            if gamma not in self._known:
                self._known[gamma] = self._measure(gamma)
        return Gaps(*np.concatenate([self._known[gamma] for gamma in gammas], axis=-1))

    @abstractmethod
    def _measure(self, gamma: float) -> Gaps: ...


class FromSummary(Differences):
    """Against a published estimate, which is for the same people and independent of the study."""

    def __init__(
        self,
        fit: ScoredFit,
        contrast: Contrast,
        published: tuple[float, float],
        level: float,
        execution: Execution,
    ) -> None:
        super().__init__()
        self._view, self._contrast, self._published = View.of(fit), contrast, published
        self._level, self._execution = level, execution
        self.local_n = min(self._view.arms[arm].seen.sum() for arm in contrast.arms)

    def _measure(self, gamma: float) -> Gaps:
        found = solve(self._view, [self._contrast], [gamma], self._level, self._execution)
        errors = found.errors
        assert errors is not None
        (estimate, error), z = self._published, ndtri((1 + self._level) / 2)
        bounds = np.vstack([errors.point_lower, errors.point_upper])
        own = np.vstack([errors.of_lower, errors.of_upper])
        # Independent margins add in squares. Only the outer one is cut off by the outcome's range.
        margins = np.abs(np.vstack([found.lower, found.upper]) - bounds)
        outer, inner = (np.hypot(m, z * error) for m in (margins, np.maximum(margins, z * own)))
        values = bounds - estimate
        ends = values + _OUTWARDS * outer, values - _OUTWARDS * inner
        return Gaps(values, np.hypot(own, error), *ends)


class FromRows(Differences):
    """Against a trial's own rows, among people who could have been in either.

    S marks the trial, p = P(S = 1 | x), psi is the trial's AIPW score or the study's score of a
    bound, D is the target's own score, and mu = E[psi | x] / E[D | x]. Then

        gap = sum w (p - S) (psi - D mu) / sum w D (S - p)^2

    It is the slope on S of a partially linear model, negated. Errors in p and mu enter it only as
    products.
    """

    def __init__(self, pooled: Pooled, level: float, execution: Execution) -> None:
        super().__init__()
        self._pooled, self._tail = pooled, np.array([(1 - level) / 2])
        (self._view, trial), (self._contrast, in_trial) = pooled.views, pooled.contrasts
        self._in_study = ~pooled.is_trial
        self._signed = pooled.probability - pooled.is_trial
        self._sizes = pooled.member * self._signed**2
        self._cells = Cells([len(self._signed)], pooled.weight, pooled.clusters)
        self.local_n = min(self._view.arms[arm].seen.sum() for arm in self._contrast.arms)
        for view in pooled.views:
            view.sampling.warn_of_few_clusters()

        self._start = self._contrast.scores(self._view, UNCONFOUNDED, UPPER)[0]
        scores = np.r_[self._start, in_trial.scores(trial, UNCONFOUNDED, UPPER)[0]]
        mean = pooled.regress(scores, np.ones(len(scores), bool), execution.part(0, 0.4))
        self._residuals = scores - pooled.member * mean
        self._shapes = {
            side: self._learn_shape(side, execution.part(0.4 + 0.3 * k, 0.3))
            for k, side in enumerate(SIDES)
        }
        self._size_arms()

    def _moves(self, sensitivity: Sensitivity, side: int) -> Floats:
        """Give what Gamma adds to each row's score, which in the trial is nothing."""
        moves = np.zeros(len(self._signed))
        moves[self._in_study] = (
            self._contrast.scores(self._view, sensitivity, side)[0] - self._start
        )
        return moves

    def _learn_shape(self, side: int, execution: Execution) -> Floats:
        """Give what D mu gains in each row, for each unit of the moves' total."""
        pooled = self._pooled
        moves = self._moves(self._view.sensitivity(_LEARNT_AT), side)
        shape = np.maximum(side * pooled.regress(moves, self._in_study, execution), 0)
        shape = pooled.member * (shape if shape[self._in_study].any() else 1)
        total = np.sum(pooled.weight * pooled.probability * shape, where=self._in_study)
        return np.asarray((1 - pooled.probability) * shape / (total or 1))

    def _size_arms(self) -> None:
        """Prepare the small-sample corrections of any average, for the two arms of both studies."""
        pooled, shares, sizes, powers = self._pooled, [], [], []
        parts = pooled.weight * np.abs(self._signed) / (pooled.weight @ self._sizes)
        studies = zip(
            pooled.views, pooled.contrasts, (self._in_study, pooled.is_trial), strict=True
        )
        for view, contrast, rows in studies:
            for arm in (view.arms[k] for k in contrast.arms):
                shares.append(parts[rows] ** 2 @ arm.squared_weight(contrast.target))
                sizes.append(arm.pseudo_size)
                seen = np.zeros(len(rows))
                seen[rows] = arm.seen * np.abs(self._signed[rows])
                if view.sampling.treats_clusters:
                    seen[rows] *= arm.weight(contrast.target)
                powers.append(self._cells.powers(seen))
        self._shares, self._pseudo_sizes = np.array(shares), np.array(sizes)
        self._leverage = concentration(self._cells.powers(self._sizes))
        by_cluster = None if pooled.clusters is None else concentration(np.stack(powers, axis=1))
        freedom = intervals.degrees_of_freedom(self._shares[None], self._leverage, by_cluster)
        self._critical = float(intervals.critical_values(self._tail, freedom)[0, 0])

    def _measure(self, gamma: float) -> Gaps:
        sensitivity = self._view.sensitivity(gamma)
        found = self._under(sensitivity)
        if sensitivity.weaker is None or not sensitivity.is_confounded:
            return found
        # Bounds under Gamma alone hold too, so each end takes the narrower, as any bounds do.
        weaker = self._under(sensitivity.weaker)
        values, _, outer, inner = _OUTWARDS * np.minimum(
            _OUTWARDS * np.array(found), _OUTWARDS * np.array(weaker)
        )
        return Gaps(values, found.errors, outer, inner)

    def _under(self, sensitivity: Sensitivity) -> Gaps:
        pooled, terms = self._pooled, np.empty((2, len(self._signed)))
        for k, side in enumerate(SIDES):
            moves = self._moves(sensitivity, side)
            moves -= self._shapes[side] * ((pooled.weight * pooled.probability) @ moves)
            terms[k] = self._signed * (self._residuals + moves)
        sums = self._cells.sum_scores(terms, self._sizes, {}, with_errors=True)
        # Gamma weighs up the pseudo-observations of the study's arms, and not the trial's.
        factors = np.ones(len(self._shares))
        for k, arm in enumerate(self._contrast.arms):
            if self._contrast.is_confounded(arm):
                factors[k] = sensitivity.largest_factor(self._shares[k])
        unseen = intervals.pseudo_variance(self._pseudo_sizes * self._shares, factors[:, None])
        variances = intervals.corrected_variance(sums.variances, self._leverage) + unseen.sum()
        values, errors = sums.means.T, np.sqrt(variances).T
        margins = _OUTWARDS * self._critical * errors
        return Gaps(values, errors, values + margins, values - margins)

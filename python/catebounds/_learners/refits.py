"""Refits a regression without each of many sets of covariates, for about the cost of one fit.

With the Hessian H of the whole fit, holding the features S at zero turns a Newton step d into

    d - H^-1[:, S] (H^-1[S, S])^-1 d[S]

So one factorisation serves every set, and one matrix product steps them all. Only a set that
changes the fit enough to change H gets Newton steps of its own.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import chdtri, expit

from catebounds._data.folds import arm_ranks
from catebounds._data.sampling import Sampling
from catebounds._learners.automatic import Learner, Model, Response, as_counts, max_rows
from catebounds._learners.design import Design
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Bools, Floats, Ints

# The learner's search lets a false term in now and then, which here would look like strength.
# So a term must pass a test at this level, shared among about 25 tries a column.
_FALSE_TERM = 1e-3 / 25
_CONVERGED = 1e-16  # what a further step would gain, in log-likelihood
_SHARED_STEPS, _OWN_STEPS, _HALVINGS = 12, 100, 30
_LEAST_PENALTY = 1e-6  # which lets collinear features share their coefficient
_MOST_LEVERAGE = 0.9  # a level's only row has 1, and then no residual to correct
_CELLS_AT_ONCE = 4_000_000


class Refits:
    """A least-squares or logistic regression with a ridge penalty on fixed features.

    `uses` marks, for each feature, the covariates that it is made of. Weights count rows.
    """

    def __init__(
        self,
        features: Floats,
        y: Floats,
        weight: Floats,
        *,
        binary: bool,
        penalties: Floats,
        uses: Bools,
    ) -> None:
        self.features, self.y, self.weight, self.binary = features, y, weight, binary
        self._penalties, self._uses = np.maximum(penalties, _LEAST_PENALTY), uses
        self.coefficients = self._newton(np.zeros(len(penalties)), np.ones(len(penalties), bool))
        self._curvature = weight * self._variance(features @ self.coefficients)
        self._inverse = np.linalg.inv(self._hessian(self._curvature, slice(None)))

    def without(self, sets: Sequence[Sequence[int]]) -> Iterator[tuple[Ints, Floats]]:
        """Give, for each set of covariates, the features that go and the coefficients then."""
        step = max(1, _CELLS_AT_ONCE // len(self.y))
        for first in range(0, len(sets), step):
            dropped = [self.features_of(each) for each in sets[first : first + step]]
            yield from zip(dropped, self._refit(dropped).T, strict=True)

    def features_of(self, covariates: Sequence[int]) -> Ints:
        """Give the features that use any of these covariates."""
        return np.flatnonzero(self._uses[:, covariates].any(axis=1))

    def held_out(self, coefficients: Floats, dropped: Ints) -> Floats:
        """Give each row's linear predictor as if that row had been left out, by one Newton step."""
        fitted = self.features @ coefficients
        reach = self._reach - self.variance_of_change(dropped)
        leverage = np.minimum(self._curvature * reach, _MOST_LEVERAGE)
        return np.asarray(
            fitted - reach * self.weight * (self.y - self.mean(fitted)) / (1 - leverage)
        )

    def variance_of_change(self, dropped: Ints) -> Floats:
        """Give that of each row's change from dropping features that have no true effect."""
        part = self._solved[:, dropped]
        inner = np.linalg.pinv(self._inverse[np.ix_(dropped, dropped)], 1e-12, hermitian=True)
        return np.asarray(((part @ inner) * part).sum(axis=1))

    def freedom(self, dropped: Ints) -> float:
        """Give the degrees of freedom that some features add."""
        return float(self._curvature @ self.variance_of_change(dropped))

    @property
    def information(self) -> float:
        """The precision that a standardised column of noise would give its coefficient."""
        return float(self._curvature.sum())

    def wald(self, features: Ints) -> float:
        """Give the chi-squared statistic of some features, if the dispersion is 1."""
        values, block = self.coefficients[features], self._inverse[np.ix_(features, features)]
        return float(values @ np.linalg.lstsq(block, values, rcond=None)[0])

    def mean(self, linear: Floats) -> Floats:
        """Undo the link."""
        return np.asarray(expit(linear)) if self.binary else linear

    @cached_property
    def residuals(self) -> Floats:
        """Those of the whole fit."""
        return self.y - self.mean(self.features @ self.coefficients)

    @cached_property
    def _solved(self) -> Floats:
        return np.asfortranarray(self.features @ self._inverse)

    @cached_property
    def _reach(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self._solved, self.features))

    def _refit(self, dropped: list[Ints]) -> Floats:
        """Give a column of coefficients for each set of features."""
        found = np.repeat(self.coefficients[:, None], len(dropped), axis=1)
        steps, gains = np.zeros_like(found), np.full(len(dropped), np.inf)
        pending = np.arange(len(dropped))
        for _ in range(_SHARED_STEPS if self.binary else 2):
            for k in pending.tolist():
                moved, rows = found[:, k] + steps[:, k], dropped[k]
                pull = np.linalg.lstsq(self._inverse[np.ix_(rows, rows)], moved[rows], rcond=None)
                moved -= self._inverse[:, rows] @ pull[0]
                moved[rows] = 0
                gains[k] = self._length(moved - found[:, k])
                found[:, k] = moved
            if len(pending := pending[~(gains[pending] < _CONVERGED)]) == 0:
                break
            steps[:, pending] = self._inverse @ self._gradient(found[:, pending])
        for k in pending.tolist():
            is_kept = ~np.isin(np.arange(len(found)), dropped[k])
            starts = (np.nan_to_num(found[:, k]), np.zeros(len(found)))
            found[:, k] = self._newton(min(starts, key=self._loss), is_kept)
        return found

    def _length(self, step: Floats) -> float:
        return float(step @ (self._whole_hessian @ step))

    @cached_property
    def _whole_hessian(self) -> Floats:
        return self._hessian(self._curvature, slice(None))

    def _newton(self, start: Floats, is_kept: Bools) -> Floats:
        found, loss = start, self._loss(start)
        for _ in range(_OWN_STEPS):
            gradient, step = self._gradient(found[:, None])[:, 0], np.zeros(len(found))
            hessian = self._hessian(self.weight * self._variance(self.features @ found), is_kept)
            step[is_kept] = np.linalg.solve(hessian, gradient[is_kept])
            if not self.binary or gradient @ step < _CONVERGED**0.5:  # the next gains its square
                return np.asarray(found + step)
            for _ in range(_HALVINGS):
                if (trial := self._loss(found + step)) <= loss:
                    break
                step /= 2
            found, loss = found + step, trial
        return found

    def _loss(self, coefficients: Floats) -> float:
        fitted = self.features @ coefficients
        each = (
            np.logaddexp(0, fitted) - self.y * fitted if self.binary else (self.y - fitted) ** 2 / 2
        )
        return float(self.weight @ each + self._penalties @ coefficients**2 / 2)

    def _gradient(self, coefficients: Floats) -> Floats:
        residuals = self.y[:, None] - self.mean(self.features @ coefficients)
        residuals *= self.weight[:, None]
        return np.asarray(self.features.T @ residuals - self._penalties[:, None] * coefficients)

    def _variance(self, linear: Floats) -> Floats:
        return np.asarray(expit(linear) * expit(-linear)) if self.binary else np.ones(len(linear))

    def _hessian(self, curvature: Floats, kept: Any) -> Floats:
        scaled = self.features[:, kept] * np.sqrt(curvature)[:, None]
        return np.asarray(scaled.T @ scaled + np.diag(self._penalties[kept]))


class Smooth:
    """The automatic learner's smooth part, fitted to a sample of rows with no folds.

    Its refits keep its terms, so nothing but the covariates moves them. If `with_arms`, it is also
    given each row's arm. If not `searches`, it is a plain regression on the encoded columns,
    in which a row may count as often as its weight says.
    """

    def __init__(
        self,
        sampling: Sampling,
        y: Floats,
        usable: Bools,
        execution: Execution,
        *,
        binary: bool,
        with_arms: bool = False,
        searches: bool = True,
        counts_weights: bool = False,
    ) -> None:
        study, self._execution = sampling.study, execution.quiet()
        self._study, self._design = study, Design.of(study)
        self._model: Model | None = None
        marked = np.arange(1, len(study.arms) if with_arms else 1)
        self._indicators = 1.0 * (arm_ranks(study)[:, None] == marked)
        rows = np.random.default_rng(sampling.seed).permutation(
            sampling.order[usable[sampling.order]]
        )
        self.rows: Ints = rows[: max_rows(len(self._design.sources)) if searches else None]
        weight, x = sampling.weight[self.rows], self._encoded(self.rows, None)
        weight = weight if counts_weights and not searches else as_counts(weight)
        self.response = Response.of(y[self.rows], weight, binary)
        owners = self._design.sources[:, None] == np.arange(len(study.schema.fields))
        fit = partial(Refits, y=self.response.y, weight=weight, binary=binary)
        self._kept: Any = slice(None)
        self._searched: Floats | None = None
        if not searches:
            uses = np.vstack([np.zeros(owners.shape[1], bool), owners])
            self.refits = fit(self._features(x), penalties=np.zeros(len(uses)), uses=uses)
            return
        clusters = None if sampling.clusters is None else sampling.units(self.rows)
        learner, every = Learner(x, clusters, len(marked)), np.arange(len(x))
        (self._model,) = learner.fit(self.response, [every], self._execution, trees=False)
        features, _, penalties = self._model.basis(x, self._execution)
        terms, columns = self._model.feature_terms(x.shape[1])
        uses, is_searched = columns[:, : len(owners)] @ owners, terms > x.shape[1]
        # A column that the learner shrank away must be free to stand in for one that is dropped.
        # This penalty gives all of them together a prior variance of 1.
        penalties = np.where(is_searched, penalties, np.minimum(penalties, x.shape[1]))
        self.refits = fit(features, penalties=penalties, uses=uses)
        is_kept, searched = self._judge(terms, is_searched)
        self._searched = searched[is_kept]
        if not is_kept.all():
            self._kept = is_kept
            self.refits = fit(
                features[:, is_kept], penalties=penalties[is_kept], uses=uses[is_kept]
            )

    def features(self, rows: Any, arm: int | None = None) -> Floats:
        """Give the features of some of the study's rows, in their own arms or in one."""
        return self._features(self._encoded(rows, arm))

    def places(self, rows: Ints) -> Ints:
        """Give each row's place among those that were fitted, or -1."""
        places = np.full(len(self._study.outcome), -1)
        places[self.rows] = np.arange(len(self.rows))
        return places[rows]

    def owed_to_search(self, features: Ints) -> float:
        """Give the part of some features' chi-squared that the search for them may have made."""
        return 0.0 if self._searched is None else float(self._searched[features].sum())

    def _judge(self, terms: Ints, is_searched: Bools) -> tuple[Bools, Floats]:
        """Give the features whose terms pass their test, and what each owes to the search.

        A term that barely passes owes all, and one at twice the critical value nothing (firm
        thresholding). So no strength jumps as a term comes in.
        """
        refits, is_kept, owed = self.refits, np.ones(len(terms), bool), np.zeros(len(terms))
        squares = np.average(refits.residuals**2, weights=refits.weight)
        dispersion = 1.0 if refits.binary else squares or 1.0
        for term in np.unique(terms[is_searched]):
            own = np.flatnonzero(terms == term)
            critical = chdtri(max(refits.freedom(own), 1), _FALSE_TERM / len(self._design.sources))
            statistic = refits.wald(own) / dispersion
            is_kept[own] = statistic > critical
            owed[own] = max(2 * critical - statistic, 0) / len(own)
        return is_kept, owed

    def _encoded(self, rows: Any, arm: int | None) -> Floats:
        x = self._design.matrix(self._study.covariates[rows], spare=self._indicators.shape[1])
        arms = self._study.treatment[rows] if arm is None else arm
        x[:, len(self._design.sources) :] = self._indicators[arms]
        return x

    def _features(self, x: Floats) -> Floats:
        if self._model is None:
            return np.column_stack([np.ones(len(x)), x])
        return np.asarray(self._model.basis(x, self._execution)[0][:, self._kept])

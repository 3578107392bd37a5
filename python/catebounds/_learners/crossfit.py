"""Cross-fits the automatic learner on a study, in each of its repeated sets of folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from catebounds._learners.automatic import Learner, Model, Target, max_rows, predict_by, take_rows
from catebounds._learners.design import Design
from catebounds._learners.settings import Learners
from catebounds._runtime.execution import Execution
from catebounds._sampling.design import Sampling
from catebounds._sampling.folds import FOLDS
from catebounds._sampling.order import arm_ranks
from catebounds._types import Flags, Floats, Ints

# A larger matrix than this is encoded a part at a time, whenever it is needed.
_KEPT_CELLS = 25_000_000
_CELLS_AT_ONCE = 1_000_000
_ROUGH_ROWS = 16_000
# What shrinkage leaves of a site's effect on the outcome would confound, so there is little.
_LOCAL_SHARE = 0.1

# A model for each fold of each repeat.
Folded = list[list[Model]]


class CrossFitter:
    """Learns any values of a study's rows. If `with_arms`, its models see the arm as well."""

    def __init__(
        self, sampling: Sampling, learners: Learners, design: Design, with_arms: bool = False
    ) -> None:
        study, self._sampling, self._design = sampling.study, sampling, design
        self._study, self._n_jobs = study, learners.n_jobs
        self._folds = [sampling.folds(r).fold for r in range(learners.count_repeats(study))]
        marked = np.arange(1, len(study.arms) if with_arms else 1)
        self._marks = 1.0 * (arm_ranks(study)[:, None] == marked)

        # The first rows are a random sample. An arm that has few of those gets more of its own.
        order = sampling.folds().order
        order = np.random.default_rng(learners.seed).permutation(order[sampling.weight[order] > 0])
        self._sampled = max_rows(len(design.sources)) * FOLDS // (FOLDS - 1)
        is_kept = np.arange(len(order)) < self._sampled
        for arm in range(len(study.arms) if with_arms and not is_kept.all() else 0):
            is_kept[np.flatnonzero(study.treatment[order] == arm)[: self._sampled // 4]] = True
        self._rows = order[is_kept]

    def held_out(
        self,
        y: Floats,
        usable: Flags,
        binary: bool,
        execution: Execution,
        arm: int = 0,
        rough: bool = False,
    ) -> Floats:
        """Learn from the usable rows. Give every row's mean in an arm, or log-odds if `binary`.

        A `rough` fit has no trees, and few rows. It suits what only the bounds' width rests on.
        """
        samples = [rows[: _ROUGH_ROWS if rough else None] for rows in self._samples(usable)]
        models = self._learner.fit(
            self._target(y, usable, binary), samples, execution, trees=not rough
        )
        return self.predict(self._folded(models, arm), binary, execution)

    def fit_arms(
        self, y: Floats, usable: Flags, binary: bool, execution: Execution
    ) -> list[Folded]:
        """Fit all arms together, and then what each adds. A small arm borrows from the others."""
        target, fit = self._target(y, usable, binary), self._learner.fit
        arms, treatment = range(len(self._marks)), self._study.treatment
        together = self._samples(usable)
        pooled = fit(
            target, together, execution.part(0, 0.5), trees=False, local_share=_LOCAL_SHARE
        )
        own = [rows for arm in arms for rows in self._samples(usable & (treatment == arm))]
        models = fit(target, own, execution.part(0.5, 0.5), bases=pooled * len(arms))
        return [self._folded(models[arm * len(pooled) :][: len(pooled)], arm) for arm in arms]

    def predict(self, models: Folded, binary: bool, execution: Execution) -> Floats:
        """Average each row's held-out predictions over the repeats, as chances if `binary`."""
        covariates = self._study.covariates
        result = np.empty(len(covariates))
        step = (
            len(result) if self._is_kept else max(_CELLS_AT_ONCE // len(self._design.sources), 8192)
        )
        for first in range(0, len(result), step):
            rows = slice(first, first + step)
            x = self._matrix if self._is_kept else self._design.matrix(covariates[rows])
            found = [
                predict_by(folds, x, fold[rows], execution)
                for folds, fold in zip(models, self._folds, strict=True)
            ]
            if len(found) == 1:
                result[rows] = found[0]
            else:
                result[rows] = logit(np.mean(expit(found), 0)) if binary else np.mean(found, 0)
        return result

    def smooth(self, flags: Flags, usable: Flags, execution: Execution) -> Model:
        """Fit the smooth part alone to all the usable rows, with no folds."""
        target, rows = self._target(flags, usable, True), self._usable(usable)
        return self._learner.fit(target, [rows], execution, trees=False)[0]

    def refit_without(
        self, model: Model, columns: Sequence[int], flags: Flags, usable: Flags
    ) -> Model:
        """Refit a result of `smooth`, less all its terms that use these columns."""
        target = self._target(flags, usable, True)
        return self._learner.refit_without(model, columns, target, self._usable(usable))

    @property
    def _is_kept(self) -> bool:
        return len(self._study.outcome) * len(self._design.sources) <= _KEPT_CELLS

    @cached_property
    def _matrix(self) -> Floats:
        return self._design.matrix(self._study.covariates)

    @cached_property
    def _learner(self) -> Learner:
        study, rows, clusters = self._study, self._rows, self._sampling.clusters
        x = self._design.matrix(take_rows(study.covariates, rows), spare=self._marks.shape[1])
        x[:, len(self._design.sources) :] = self._marks[study.treatment[rows]]
        return Learner(
            x, None if clusters is None else clusters[rows], self._marks.shape[1], self._n_jobs
        )

    def _target(self, y: Floats | Flags, usable: Flags, binary: bool) -> Target:
        weight = self._sampling.weight[self._rows] * usable[self._rows]
        return Target.of(y[self._rows].astype(np.float64), weight, binary)

    def _usable(self, usable: Flags) -> Ints:
        rows = np.flatnonzero(usable[self._rows])
        arms = self._study.treatment[self._rows[rows]]
        return rows if len(rows) == 0 or arms.min() == arms.max() else rows[rows < self._sampled]

    def _samples(self, usable: Flags) -> list[Ints]:
        """Give the training rows of every fold. A fold that holds them all gets them all."""
        rows = self._usable(usable)
        folds = [fold[self._rows[rows]] for fold in self._folds]
        samples = (rows[fold != k] for fold in folds for k in range(FOLDS))
        return [sample if len(sample) else rows for sample in samples]

    def _folded(self, models: list[Model], arm: int) -> Folded:
        models = [replace(model, marks=tuple(self._marks[arm].tolist())) for model in models]
        return [models[first : first + FOLDS] for first in range(0, len(models), FOLDS)]

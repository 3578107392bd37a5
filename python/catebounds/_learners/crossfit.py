"""Cross-fits the automatic learner, whose fold models are kept, or any model of the user's."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from scipy.special import expit, logit

from catebounds._data.folds import FOLDS, Splits, arm_ranks
from catebounds._data.sampling import Sampling
from catebounds._learners.automatic import Learner, Model, Response, max_rows, predict_by, take_rows
from catebounds._learners.design import Design
from catebounds._learners.settings import Learners
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Bools, Floats, Ints

# A larger matrix than this is encoded a part at a time, whenever it is needed.
_KEPT_CELLS = 25_000_000
_CELLS_AT_ONCE = 1_000_000
_ROUGH_ROWS = 16_000
# What shrinkage leaves of a site's or a level's effect on the outcome would confound.
_LOCAL_SHARE = 0.1


class HeldOut:
    """Rows to predict, each with the fold that holds it out in each repeated cross-fit."""

    def __init__(self, covariates: Floats, folds: Sequence[Ints], execution: Execution) -> None:
        self.covariates, self.folds, self.execution = covariates, folds, execution.quiet()
        self._encoded: tuple[Design, Floats] | None = None
        self._predicted: dict[FoldModels, Floats] = {}

    def __len__(self) -> int:
        return len(self.covariates)

    def predicted(self, models: "FoldModels") -> Floats:
        """Give `models.predict`, and remember it until `forget`."""
        if models not in self._predicted:
            self._predicted[models] = models.predict(self)
        return self._predicted[models]

    def forget(self) -> None:
        """Free the predictions, each of which has a number for every row."""
        self._predicted.clear()

    def parts(self, design: Design) -> Iterator[tuple[slice, Floats]]:
        """Give the encoded matrix, a part at a time if it is large."""
        if len(self) * len(design.sources) > _KEPT_CELLS:
            step = max(_CELLS_AT_ONCE // len(design.sources), 8192)
            for first in range(0, len(self), step):
                rows = slice(first, first + step)
                yield rows, design.matrix(self.covariates[rows])
            return
        if self._encoded is None or self._encoded[0] is not design:
            self._encoded = design, design.matrix(self.covariates)
        yield slice(None), self._encoded[1]


@dataclass(frozen=True, eq=False)
class FoldModels:
    """A fitted model for each fold of each repeat. It holds no training row."""

    design: Design
    models: tuple[tuple[Model, ...], ...]
    binary: bool

    def predict(self, rows: HeldOut) -> Floats:
        """Give each row's mean, or its log-odds if binary, from the models that hold it out."""
        result = np.empty(len(rows))
        for part, x in rows.parts(self.design):
            found = [
                predict_by(models, x, fold[part], rows.execution)
                for models, fold in zip(self.models, rows.folds, strict=True)
            ]
            if len(found) == 1:
                result[part] = found[0]
            elif self.binary:
                result[part] = logit(np.mean(expit(found), axis=0))
            else:
                result[part] = np.mean(found, axis=0)
        return result


def fold_samples(rows: Ints, folds: Iterable[Ints]) -> list[Ints]:
    """Give the training rows of every fold, from these rows' folds in each repeat.

    A fold that holds them all gets them all.
    """
    samples = (rows[fold != k] for fold in folds for k in range(FOLDS))
    return [sample if len(sample) else rows for sample in samples]


def arm_marks(ranks: Ints) -> Floats:
    """Give each arm's row of indicators, one for every arm but the first in rank."""
    return np.asarray(1.0 * (ranks[:, None] == np.arange(1, len(ranks))))


def fit_pooled_then_apart(
    learner: Learner,
    response: Response,
    together: list[Ints],
    apart: list[list[Ints]],
    execution: Execution,
) -> list[list[Model]]:
    """Fit all arms together, and then what each adds, so that a small arm borrows from the others.

    `together` has each fold's training rows, and `apart` has them for each arm.
    """
    fit = partial(learner.fit, response, curves=True)
    pooled = fit(together, execution.part(0, 0.5), trees=False, local_share=_LOCAL_SHARE)
    own = [rows for arm in apart for rows in arm]
    models = fit(own, execution.part(0.5, 0.5), bases=pooled * len(apart))
    return [models[k : k + len(pooled)] for k in range(0, len(models), len(pooled))]


class CrossFitter:
    """Learns any values of a study's rows. If `with_arms`, its models see the arm as well."""

    def __init__(
        self, sampling: Sampling, learners: Learners, design: Design, with_arms: bool = False
    ) -> None:
        study, self._sampling, self._design = sampling.study, sampling, design
        self._study, self._n_jobs = study, learners.n_jobs
        self._folds = [sampling.folds(r).fold for r in range(learners.count_repeats(study))]
        self._marks = arm_marks(arm_ranks(study))[:, : None if with_arms else 0]

        # The first rows are a random sample. An arm that has few of those gets more of its own.
        order = sampling.folds().order
        order = np.random.default_rng(learners.seed).permutation(order[sampling.weight[order] > 0])
        self._sampled = max_rows(len(design.sources)) * FOLDS // (FOLDS - 1)
        is_kept = np.arange(len(order)) < self._sampled
        for arm in range(len(study.arms) if with_arms and not is_kept.all() else 0):
            is_kept[np.flatnonzero(study.treatment[order] == arm)[: self._sampled // 4]] = True
        self._rows = order[is_kept]

    def held_out(self, execution: Execution) -> HeldOut:
        """Give the study's own rows, to be predicted."""
        return HeldOut(self._study.covariates, self._folds, execution)

    def fit(
        self,
        y: Floats | Bools,
        usable: Bools,
        execution: Execution,
        *,
        binary: bool,
        arm: int = 0,
        rough: bool = False,
    ) -> FoldModels:
        """Learn from the usable rows, to predict in an arm.

        A `rough` fit has no trees, and few rows. It suits what only the bounds' width rests on.
        """
        samples = [rows[: _ROUGH_ROWS if rough else None] for rows in self._samples(usable)]
        response = self._response(y, usable, binary)
        models = self._learner.fit(response, samples, execution, trees=not rough)
        return self._by_fold(models, arm, binary)

    def fit_arms(
        self, y: Floats, usable: Bools, execution: Execution, *, binary: bool
    ) -> list[FoldModels]:
        """Learn each arm's mean."""
        treatment, response = self._study.treatment, self._response(y, usable, binary)
        apart = [self._samples(usable & (treatment == arm)) for arm in range(len(self._marks))]
        together = self._samples(usable)
        arms = fit_pooled_then_apart(self._learner, response, together, apart, execution)
        return [self._by_fold(models, arm, binary) for arm, models in enumerate(arms)]

    def smooth(self, flags: Bools, usable: Bools, execution: Execution) -> Model:
        """Fit the smooth part alone to all the usable rows, with no folds."""
        response, rows = self._response(flags, usable, True), self._usable(usable)
        return self._learner.fit(response, [rows], execution, trees=False)[0]

    @cached_property
    def _learner(self) -> Learner:
        study, rows, clusters = self._study, self._rows, self._sampling.clusters
        x = self._design.matrix(take_rows(study.covariates, rows), spare=self._marks.shape[1])
        x[:, len(self._design.sources) :] = self._marks[study.treatment[rows]]
        return Learner(
            x,
            None if clusters is None else clusters[rows],
            self._marks.shape[1],
            self._n_jobs,
            self._design.roles,
        )

    def _response(self, y: Floats | Bools, usable: Bools, binary: bool) -> Response:
        weight = self._sampling.weight[self._rows] * usable[self._rows]
        return Response.of(y[self._rows].astype(np.float64), weight, binary)

    def _usable(self, usable: Bools) -> Ints:
        rows = np.flatnonzero(usable[self._rows])
        arms = self._study.treatment[self._rows[rows]]
        return rows if len(rows) == 0 or arms.min() == arms.max() else rows[rows < self._sampled]

    def _samples(self, usable: Bools) -> list[Ints]:
        rows = self._usable(usable)
        return fold_samples(rows, (fold[self._rows[rows]] for fold in self._folds))

    def _by_fold(self, models: list[Model], arm: int, binary: bool) -> FoldModels:
        models = [replace(model, marks=tuple(self._marks[arm].tolist())) for model in models]
        repeats = (tuple(models[k : k + FOLDS]) for k in range(0, len(models), FOLDS))
        return FoldModels(self._design, tuple(repeats), binary)


def run_splits(
    job: Callable[[Ints, Ints], Any], splits: Splits, n_jobs: int | None, execution: Execution
) -> list[Any]:
    """Give job(train, test) for each split. With `n_jobs` they go through joblib."""
    workers = 1 if n_jobs is None else effective_n_jobs(n_jobs)
    each = partial(_with_limits, job, execution.quiet() if workers == 1 else Execution(1))
    results: list[Any] = []
    # In rounds, because not every backend can hand results back as they come.
    with Parallel(1 if n_jobs is None else n_jobs) as parallel:
        step = 1 if workers == 1 else max(2 * workers, FOLDS)
        for first in range(0, len(splits), step):
            execution.report(first / len(splits))
            results += parallel(delayed(each)(*split) for split in splits[first : first + step])
    return results


def _with_limits(
    job: Callable[[Ints, Ints], Any], execution: Execution, train: Ints, test: Ints
) -> Any:
    with execution.limit_libraries(len(train) + len(test)):
        return job(train, test)


def average_held_out(
    job: Callable[[Ints, Ints], Floats],
    sampling: Sampling,
    usable: Bools,
    learners: Learners,
    execution: Execution,
) -> Floats:
    """Average over repeated cross-fits what job(train, test) predicts for the test rows."""
    repeats = learners.count_repeats(sampling.study, is_users=True)
    splits = [split for r in range(repeats) for split in sampling.folds(r).splits(usable)]
    found = run_splits(job, splits, learners.n_jobs, execution)
    total = np.zeros((len(usable), *found[0].shape[1:]), order="F")
    for (_, test), values in zip(splits, found, strict=True):
        total[test] += values
    return total / repeats

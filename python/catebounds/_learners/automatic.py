"""The learner behind "auto": a smooth regression, and boosted trees on what it leaves.

The core does the arithmetic, in cpp/core/learner, and docs/learner.md has the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Floats, Ints

# A nuisance model's error is of second order, so more rows than this would only cost time.
MAX_ROWS = 200_000
_MAX_CELLS = 50_000_000
_LEAST_MAX_ROWS = 50_000
_SPLINE = 4  # among the kinds of term in cpp/core/learner/model.hpp

_Settings = tuple[Floats, Floats, bool, Floats | None, bool, bool, float, bool]  # of Table.fit


@record("automatic model")
@dataclass(frozen=True)
class Model:
    """A fitted function of the encoded matrix."""

    arrays: tuple[Any, ...]  # its terms and trees, as _core.pyi describes them
    centre: float
    scale: float
    limits: tuple[float, float]  # on the standardised prediction
    marks: tuple[float, ...] = ()  # the arm that it predicts for, if it has seen several

    @property
    def has_trees(self) -> bool:
        """Whether any boosted trees were kept."""
        return len(self.arrays[3]) > 0

    def predict(self, x: Floats, execution: Execution) -> Floats:
        """Give each row's mean, or its log-odds if the outcome was binary, less any offset."""
        values = native.predict([self.arrays], x, self.marks, None, execution.threads)
        # np.clip would take longer than all the rest for one person.
        np.minimum(np.maximum(values, self.limits[0], out=values), self.limits[1], out=values)
        return self.centre + self.scale * values

    def basis(self, x: Floats, execution: Execution) -> tuple[Floats, Floats, Floats]:
        """Give the smooth part's features, with their coefficients and their penalties."""
        features = self.arrays[2]
        return native.basis(self.arrays, x, execution.threads), features[:, 4], features[:, 5]

    def feature_terms(self, width: int) -> tuple[Ints, Bools]:
        """Give each feature's term, and mark which of the `width` columns it is made of.

        The constant and the columns themselves come first, and then the terms that were searched.
        The model must have been fitted without `curves`.
        """
        packed, columns = self.arrays[0].tolist(), []
        terms: list[int] = []
        while packed:
            kind, factors, knots, *packed = packed
            uses, packed = np.isin(np.arange(width), packed[:factors]), packed[factors:]
            count = knots - 1 if kind == _SPLINE else 1
            terms += [terms[-1] + 1 if terms else 0] * count
            columns += [uses] * count
        return np.array(terms), np.array(columns)


def predict_by(
    models: Sequence[Model], x: Floats, which: Ints | None, execution: Execution
) -> Floats:
    """Predict each row by the model that `which` names. The models are folds of one response."""
    first, arrays = models[0], [model.arrays for model in models]
    values = native.predict(arrays, x, first.marks, which, execution.threads)
    low, high = np.array([model.limits for model in models]).T[:, 0 if which is None else which]
    return np.asarray(first.centre + first.scale * np.clip(values, low, high, out=values))


def mean_of(models: Sequence[Model]) -> Model:
    """Give the mean of one response's folds as one model, which predicts nearly as fast as each."""
    low, high = zip(*(model.limits for model in models), strict=True)
    arrays = native.mean_model([model.arrays for model in models])
    return replace(models[0], arrays=arrays, limits=(min(low), max(high)))


class Response(NamedTuple):
    """What to learn, with a value for each of a learner's rows."""

    y: Floats  # 0 or 1 if binary, or else standardised
    weight: Floats
    binary: bool
    offset: Floats | None
    centre: float
    scale: float

    @classmethod
    def of(
        cls, y: Floats, weight: Floats, binary: bool, offset: Floats | None = None
    ) -> "Response":
        """Standardise on the rows of positive weight. The others may hold anything."""
        y, usable = np.asarray(y, np.float64), weight > 0
        if binary:
            return cls(y, weight, True, offset, 0.0, 1.0)
        y = y if offset is None else y - offset
        centre, scale = float(y[usable].mean()), float(y[usable].std())
        # A spread as small as rounding is a constant that went through arithmetic.
        if scale <= 4 * np.spacing(abs(centre)):
            return cls(np.zeros(len(y)), weight, False, None, centre, 1.0)
        return cls((y - centre) / scale, weight, False, None, centre, scale)

    def limits(self, rows: Ints) -> tuple[float, float]:
        """Give the range seen in these rows, or as much certainty as so many could support."""
        if not self.binary:
            seen = self.y[rows]
            return float(seen.min()), float(seen.max())
        reach = float(np.log(len(rows)) + 2) * (1 if self.offset is None else 2)
        return -reach, reach


class Learner:
    """Rows in random order, binned once for all the models that are fitted to parts of them.

    The last `marks` columns of `x` mark arms, and `roles` are those of `Design`. With `n_jobs`,
    fits go through joblib.
    """

    def __init__(
        self,
        x: Floats,
        clusters: Ints | None,
        marks: int = 0,
        n_jobs: int | None = None,
        roles: Sequence[int] = (),
    ) -> None:
        self._roles = roles
        self._x, self._marks, self._n_jobs = np.asfortranarray(x), marks, n_jobs
        self._clusters = None if clusters is None else np.unique(clusters, return_inverse=True)[1]
        self._threads = 0

    def fit(
        self,
        response: Response,
        samples: Sequence[Ints],
        execution: Execution,
        *,
        bases: Sequence[Model] | None = None,
        smooth: bool = True,
        trees: bool = True,
        local_share: float = 1.0,
        curves: bool = False,
    ) -> list[Model]:
        """Fit a model to each sample of rows: a smooth part, trees, or both, added to its base.

        `local_share` scales the penalty on categories, and on columns that lie within one cluster.
        With `curves`, the smooth part may bend along an arm's log-odds and its own predictor.
        """
        samples = [rows[: max_rows(self._x.shape[1])] for rows in samples]
        starts = [None] * len(samples) if bases is None else [base.arrays for base in bases]
        tasks = list(zip(samples, starts, strict=True))
        settings = (*response[:4], smooth, trees, local_share, curves)
        workers = 1 if self._n_jobs is None else min(effective_n_jobs(self._n_jobs), len(tasks))
        if workers == 1:
            fitted = self._run(tasks, settings, execution)
        else:
            # Each worker bins the rows again, so it gets all its tasks at once.
            edges = np.linspace(0, len(tasks), workers + 1).astype(int)
            parts = Parallel(self._n_jobs)(
                delayed(self._run)(tasks[edges[k] : edges[k + 1]], settings, Execution(1))
                for k in range(workers)
            )
            fitted = [arrays for part in parts for arrays in part]
        execution.report(1.0)
        # A base has seen more rows, so it vouches for a wider range.
        limits = map(response.limits, samples) if bases is None else (base.limits for base in bases)
        return [
            Model(a, response.centre, response.scale, own)
            for a, own in zip(fitted, limits, strict=True)
        ]

    @cached_property
    def _table(self) -> native.Table:
        return native.Table(self._x, self._marks, self._clusters, self._roles, self._threads)

    def _run(self, tasks: list[Any], settings: _Settings, execution: Execution) -> list[Any]:
        self._threads = execution.threads
        return self._table.fit(tasks, *settings, execution.threads, execution.listener)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table"}


def as_counts(weight: Floats) -> Floats:
    """Scale weights to sum to Kish's effective size, so that their units play no part."""
    weight = weight / weight.max()
    return np.asarray(weight * weight.sum() / (weight @ weight))


def max_rows(columns: int) -> int:
    """Give the most rows that train one model. Fewer do where each has hundreds of columns."""
    return min(MAX_ROWS, max(_MAX_CELLS // max(columns, 1), _LEAST_MAX_ROWS))


def take_rows(x: Floats, rows: Ints) -> Floats:
    """Give x[rows], with contiguous columns."""
    return np.asarray(x.T.take(rows, axis=1).T if x.flags.f_contiguous else x[rows], order="F")

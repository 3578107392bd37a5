"""What is deployed: a ranking's decisions or a learnt effect's bounds, without the study."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._data.batches import Batch
from catebounds._data.schema import Schema
from catebounds._inference.effects import EXTRAPOLATES, SharpFit
from catebounds._inference.estimands import Contrast
from catebounds._inference.stored import StoredBounds, StoredRegressions
from catebounds._results import digits, table
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import BOUNDS_ARE_NAN, checked, without_unseen
from catebounds._results.lazy import LazyBounds, pack
from catebounds._results.solution import Solution
from catebounds._runtime import storage
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.partitions import frame_tasks, is_dask, map_partitions
from catebounds._runtime.types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Scorer(ABC):
    """Answers for new people as its source does. It pickles, and holds no training row.

    `Targeting.scorer` and `SharpCATE.scorer` make one. An `effect_model` of your own is stored
    whole, so one that keeps its rows, as nearest neighbours do, brings them along.

    Attributes
    ----------
    gamma : float or list of float
        The strength of hidden confounding that it assumes.
    outcome_share : float
        The most of the outcome's remaining variance that it lets hidden factors explain.
    """

    gamma: Any
    outcome_share: float
    _threads: int

    @abstractmethod
    def predict(self, X: Any) -> Any:
        """Score each row.

        A row with a level that `fit` never saw gets the control, or bounds of NaN, and one warning
        names such levels. Another counts the rows that lie far outside the study.

        Parameters
        ----------
        X : data frame, array, dict of columns, dict of one person's values, or Dask collection
            As for the source. Further columns, such as an identifier, help a ranking to break ties.

        Returns
        -------
        ndarray of shape (m,), or Bounds
            What `Targeting.predict` or `SharpCATE.bounds` gives. Lazy, for a Dask collection.
        """

    @abstractmethod
    def _subject(self) -> str:
        """Say what it gives."""

    def __repr__(self) -> str:
        gammas = ", ".join(f"{gamma:g}" for gamma in np.ravel(self.gamma))
        text = f"Scorer: {self._subject()}, at {digits.assumed(gammas, self.outcome_share)}."
        return textwrap.fill(text, table.WIDTH)

    def __getstate__(self) -> dict[str, Any]:
        return storage.save({field.name: getattr(self, field.name) for field in fields(self)}, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(storage.load(state)[0])


@dataclass(frozen=True, eq=False, repr=False)
class EffectScorer(Scorer):
    """Gives a learnt effect's bounds."""

    _schema: Schema
    _gaps: tuple[Hashable, ...]  # the modifiers that may be missing
    _regressions: StoredRegressions
    _label: str

    @classmethod
    def of(
        cls, fit: SharpFit, contrast: Contrast, gamma: Any, execution: Execution
    ) -> "EffectScorer":
        """Learn all that these Gammas need, and keep only that."""
        if not (fit.predicts_at_queries or fit.prefers_learnt):
            raise ValueError(
                "A scorer holds no training row, but this model's effect is smoothed by a kernel, "
                "which needs them. Fit with effect_model= a regressor, or with over three numeric "
                "effect_modifiers. For decisions, use targeting(model, ...).scorer(budget=...)."
            )
        study = fit.study
        gaps = tuple(name for name, _, values in study.columns() if np.isnan(values).any())
        anyone = study.covariates[:1, study.schema.modifiers]
        stored = StoredRegressions.of(fit.learnt, anyone, float(np.max(gamma)), contrast, execution)
        parts = (study.schema, gaps, stored, contrast.label(fit))
        return cls(gamma, fit.outcome_share, execution.threads, *parts)

    def predict(self, X: Any) -> Bounds | LazyBounds:
        """Bound each row's effect."""
        schema, single = self._schema, not isinstance(self.gamma, list)
        about: dict[str, Any] = {"orders": schema.orders, "outcome_share": self.outcome_share}
        about["scale"] = self._regressions.contrast.scale
        if is_dask(X):
            task = (EffectScorer._partition, self, X)
            parts = (map_partitions(*task), self._gammas, single, schema, self._label)
            return LazyBounds(*parts, about, frame_tasks(*task))
        batch = Batch.read(schema, X, self._gaps)
        batch.warn(BOUNDS_ARE_NAN)
        found = checked(self._solve(batch, self._threads), EXTRAPOLATES)
        at = schema.describe(batch.queries)
        return labelled(found, self._gammas, single, at, self._label, **about)

    def _partition(self, X: Any) -> Floats:
        batch = Batch.read(self._schema, X, self._gaps)
        batch.warn(BOUNDS_ARE_NAN)
        return pack(self._solve(batch, self._threads or 1), batch.queries)

    def _solve(self, batch: Batch, threads: int) -> Solution:
        check_result_size(len(batch.queries), len(self._gammas))
        contrast = self._regressions.contrast
        found = self._bounds.bounds(batch.usable, self._gammas, contrast, Execution(threads))
        return without_unseen(found, batch)

    @cached_property
    def _gammas(self) -> list[float]:
        return list(np.ravel(self.gamma).tolist())

    @cached_property
    def _bounds(self) -> StoredBounds:
        return StoredBounds(self._regressions)

    def _subject(self) -> str:
        return f"each person's bounds ({self._label})"

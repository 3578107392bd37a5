"""A fit's scores, laid out for one way of dividing its rows, with a cache for queries."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from catebounds._data.per_row import Subgroups
from catebounds._data.sampling import Sampling
from catebounds._data.target import Target
from catebounds._inference.smoother import Smoother
from catebounds._outcomes.scores import ArmScores, Outcome, ScoredFit
from catebounds._outcomes.sensitivity import Sensitivity
from catebounds._runtime.types import Bools, Floats, Ints

_MAX_BYTES, _MAX_ENTRIES = 32_000_000, 64


Value = TypeVar("Value")


class Cache:
    """The values that were used last. Each follows from its key, and never changes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self.nbytes = 0

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Give the key's value, making it if need be."""
        # Nobody waits for the lock: a forked child may have inherited it held.
        if self._lock.acquire(blocking=False):
            try:
                if key in self._values:
                    self._values.move_to_end(key)
                    found: Value = self._values[key][0]
                    return found
            finally:
                self._lock.release()
        value = make()
        if (size := _bytes(value)) <= _MAX_BYTES and self._lock.acquire(blocking=False):
            try:
                self._values[key] = value, size
                self._trim()
            finally:
                self._lock.release()
        return value

    def _trim(self) -> None:
        self.nbytes = sum(size for _, size in self._values.values())
        while self.nbytes > _MAX_BYTES or len(self._values) > _MAX_ENTRIES:
            self.nbytes -= self._values.popitem(last=False)[1][1]

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, ()


def _bytes(value: Any) -> int:
    if isinstance(value, tuple | dict):
        return sum(map(_bytes, value.values() if isinstance(value, dict) else value))
    return int(getattr(value, "nbytes", 0))


@dataclass(frozen=True)
class View:
    """A smoother, and each arm's scores in its order."""

    smoother: Smoother
    arms: tuple[ArmScores, ...]
    outcome: Outcome
    sampling: Sampling
    propensity: Floats  # of every row of the study
    assumption: Sensitivity
    full_corrections: bool  # as in `Fit`
    lacking: Bools  # likewise, for every row of the study
    cache: Cache = field(default_factory=Cache, init=False, repr=False, compare=False)

    @classmethod
    def of(
        cls, fit: ScoredFit, columns: tuple[Floats, Floats] | None = None, rows: Ints | None = None
    ) -> "View":
        """Lay rows out, by default all that count, by smoothed columns and exact codes if given."""
        sampling, nothing = fit.sampling, fit.study.covariates[:, :0]
        x, codes = columns or (nothing, nothing)
        taken = np.flatnonzero(sampling.weight > 0) if rows is None else rows
        smoother = Smoother(sampling, x, codes, taken)
        if rows is None and x.shape[1] == codes.shape[1] == 0:
            arms = fit.arms
        else:
            arms = tuple(fit.arm_scores(arm, smoother.order) for arm in range(len(fit.models)))
        return cls(
            smoother,
            arms,
            fit.outcome,
            sampling,
            fit.propensity,
            assumption=fit.assumption,
            full_corrections=fit.full_corrections,
            lacking=fit.lacking,
        )

    @classmethod
    def divided(cls, fit: ScoredFit, subgroups: Subgroups) -> "View":
        """Lay the rows out by subgroup."""
        return cls.of(fit, (subgroups.codes[:, :0], subgroups.codes))

    @property
    def rows(self) -> Ints:
        """The study's rows, in the order of the scores."""
        return self.smoother.order

    def sensitivity(self, gamma: float) -> Sensitivity:
        """Give what the fit assumes, at this Gamma."""
        return self.assumption.at(gamma)

    def assuming(self, assumption: Sensitivity) -> "View":
        """Give the same layout under another assumption."""
        return replace(self, assumption=assumption)

    @cached_property
    def weaker(self) -> "View | None":
        """The same layout under Gamma alone, if more than that is assumed."""
        return None if (weaker := self.assumption.weaker) is None else self.assuming(weaker)

    def member(self, target: Target) -> Floats | None:
        """Give each row's score for being in the target, or None if all are 1."""
        return target.score(self.sampling.study.treatment, self.propensity, self.rows)

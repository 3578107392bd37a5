"""Stands in for a kernel's mass where the effect is learnt: how many rows speak for a query."""

from collections.abc import Sequence

import numpy as np

from catebounds._sampling.design import Sampling
from catebounds._types import Floats

# A number that lies beyond those seen by this share of their range is extrapolated.
_MARGIN = 0.25
_ROWS_AT_ONCE = 4096  # so that the comparisons stay in the cache


class Support:
    """Counts the thinner arm's rows in a query's rarest category, and none far beyond the data."""

    def __init__(self, sampling: Sampling) -> None:
        study = sampling.study
        weight, arms = sampling.relative_weight * study.observed, len(study.arms)
        self._totals = np.bincount(study.treatment, weight, arms)
        self._by_level: dict[int, Floats] = {}
        self._low, self._high = np.full((2, len(study.schema.modifiers)), [[-np.inf], [np.inf]])
        for k, j in enumerate(study.schema.modifiers):
            values = study.covariates[:, j]
            if count := len(study.schema.fields[j].levels):
                cells = values.astype(np.intp) * arms + study.treatment
                self._by_level[k] = np.bincount(cells, weight, count * arms).reshape(count, arms)
            elif len(seen := values[(weight > 0) & ~np.isnan(values)]):
                margin = _MARGIN * np.ptp(seen)
                self._low[k], self._high[k] = seen.min() - margin, seen.max() + margin

    def __call__(self, queries: Floats, arms: Sequence[int]) -> Floats:
        """Give each query's local_n."""
        local_n = np.full(len(queries), self._totals[list(arms)].min())
        for k, counts in self._by_level.items():
            least = counts[:, list(arms)].min(axis=1)
            np.minimum(local_n, least[queries[:, k].astype(np.intp)], out=local_n)
        for first in range(0, len(queries), _ROWS_AT_ONCE):
            part = queries[rows := slice(first, first + _ROWS_AT_ONCE)]
            if (is_beyond := (part < self._low) | (part > self._high)).any():
                local_n[rows][is_beyond.any(axis=1)] = 0
        return local_n

"""How much of the study stands behind a learnt answer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from catebounds._data.sampling import Sampling
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats

# A number that lies beyond those seen by this share of their range is extrapolated.
_MARGIN = 0.25
_ROWS_AT_ONCE = 4096  # so that the comparisons stay in the cache


@record("support")
@dataclass(frozen=True)
class Support:
    """Counts the thinner arm's rows in a query's rarest category, and none far beyond the data."""

    totals: Floats  # of each arm
    by_level: dict[int, Floats]  # for each categorical column, a row per level
    low: Floats
    high: Floats

    @classmethod
    def of(cls, sampling: Sampling, columns: Sequence[int]) -> "Support":
        """Summarise these covariates, which are a query's columns."""
        study, by_level = sampling.study, {}
        weight, arms = sampling.relative_weight * study.observed, len(study.arms)
        low, high = np.full((2, len(columns)), [[-np.inf], [np.inf]])
        for k, j in enumerate(columns):
            values = study.covariates[:, j]
            if count := len(study.schema.fields[j].levels):
                cells = values.astype(np.intp) * arms + study.treatment
                by_level[k] = np.bincount(cells, weight, count * arms).reshape(count, arms)
            elif len(seen := values[(weight > 0) & ~np.isnan(values)]):
                margin = _MARGIN * np.ptp(seen)
                low[k], high[k] = seen.min() - margin, seen.max() + margin
        return cls(np.bincount(study.treatment, weight, arms), by_level, low, high)

    def __call__(self, queries: Floats, arms: Sequence[int]) -> Floats:
        """Give each query's local_n."""
        local_n = np.full(len(queries), min(self.totals[arm] for arm in arms))
        for k, counts in self.by_level.items():
            least = counts[:, list(arms)].min(axis=1)
            np.minimum(local_n, least[queries[:, k].astype(np.intp)], out=local_n)
        for first in range(0, len(queries), _ROWS_AT_ONCE):
            part = queries[rows := slice(first, first + _ROWS_AT_ONCE)]
            if np.count_nonzero(is_beyond := (part < self.low) | (part > self.high)):
                local_n[rows][is_beyond.any(axis=1)] = 0
        return local_n

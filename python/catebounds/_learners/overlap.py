"""Finds the rows that have no counterparts in an arm."""

import numpy as np

from catebounds._data.sampling import Sampling
from catebounds._runtime.types import Bools, Floats

# With two arms, a propensity this close to 0 leaves a row almost without counterparts.
_EXTREME = 0.01
FALSE_ALARMS = 0.002  # per check
# By the rule of three, no case among 3 / p rows shows a probability to be under p.
_RULE_OF_THREE = 3
_LEAST_GROUP = 30  # so a smaller group could well have a propensity of 10%


def extreme_propensity(arms: int) -> float:
    """Give the probability of an arm below which a row has no counterparts in it."""
    return 2 * _EXTREME / arms


def lacking_counterparts(sampling: Sampling, predicted: Floats) -> Bools:
    """Mark, for each row and arm, where the propensity or the treatments themselves show none.

    A model shrinks its predictions, and can give a few percent to a group with nobody treated.
    """
    study, limit = sampling.study, extreme_propensity(predicted.shape[1])
    lacking = np.asfortranarray(predicted < limit)
    if sampling.treats_clusters:  # rows are then no independent evidence
        return lacking
    counted = sampling.weight > 0
    columns = [(j, levels, v) for j, (_, levels, v) in enumerate(study.columns())]
    level = FALSE_ALARMS / (len(study.arms) * (sum(len(c[1]) or 2 for c in columns) or 1))
    for arm in range(len(study.arms)):
        is_own = counted & (study.treatment == arm)
        own = np.flatnonzero(is_own)
        # So many rows would all miss the arm by chance less often than `level`.
        least = max(np.log(level) / np.log1p(-len(own) / np.count_nonzero(counted)), _LEAST_GROUP)
        for j, levels, values in columns:
            if j in sampling.nested:  # clusters with one arm have a warning of their own
                continue
            if levels:
                codes = values.astype(np.intp)
                sizes, found = (np.bincount(codes, w, len(levels)) for w in (counted, is_own))
                lacking[:, arm] |= ((sizes >= least) & (found < limit * sizes))[codes]
                continue
            seen = values[own]
            low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
            gaps = np.isnan(values) & ~np.isnan(seen).any()
            for beyond in (values < low, values > high, gaps):
                if (size := np.count_nonzero(beyond & counted)) < least:
                    continue
                # One value is a group, as a level is. A thinning tail needs more evidence.
                if size >= _RULE_OF_THREE / limit or not np.ptp(values[beyond & counted]) > 0:
                    lacking[:, arm] |= beyond
    return lacking

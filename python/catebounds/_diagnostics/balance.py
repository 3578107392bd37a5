"""How far the arms differ in each covariate, before and after weighting."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from catebounds._diagnostics.weights import arm_rows, tilts
from catebounds._input.study import Study
from catebounds._learners.fit import Fit
from catebounds._types import Floats, Ints


def balance_table(fit: Fit) -> tuple[dict[Hashable, Any], Ints]:
    """Give differences in means from the control arm, over the pooled spread before weighting.

    With several arms, each entry is the largest in size. A covariate may have several rows, so
    each row's covariate is given too, by its position.
    """
    study, arms = fit.study, arm_rows(fit)
    before = [study.weight_or_ones[rows] for rows in arms]
    after = [before[a] * tilts(fit, a, rows, fit.target) for a, rows in enumerate(arms)]
    names: list[str] = []
    differences, owners = [], []
    for j, name, levels, values in _filled(study):
        # Indexed by weighting, arm, mean or variance, and level.
        moments = np.array(
            [
                [
                    _moments(values[rows], w / (w.sum() or 1), len(levels))
                    for rows, w in zip(arms, weights, strict=True)
                ]
                for weights in (before, after)
            ]
        )
        spread = np.sqrt(moments[0, :, 1].mean(axis=0))
        gaps = moments[:, 1:, 0] - moments[:, :1, 0]
        gaps = np.take_along_axis(gaps, np.abs(gaps).argmax(axis=1)[:, None], axis=1)[:, 0]
        is_constant = np.ptp(values[study.weight_or_ones > 0]) == 0
        with np.errstate(divide="ignore", invalid="ignore"):
            differences.append(np.where(is_constant | (gaps == 0), 0.0, gaps / spread))
        names += [f"{name} = {level}" for level in levels] or [str(name)]
        owners += [j] * (len(levels) or 1)
    table = np.hstack(differences)
    return {"covariate": names, "before": table[0], "after": table[1]}, np.array(owners)


def _filled(study: Study) -> Iterator[tuple[int, Hashable, tuple[Hashable, ...], Floats]]:
    """Give each covariate, and a number with gaps as its filled values and their indicator."""
    for j, (name, levels, values) in enumerate(study.columns()):
        absent = np.isnan(values)
        filled = np.where(absent, np.nanmean(values), values) if absent.any() else values
        yield j, name, levels, filled
        if absent.any():
            yield j, f"{name} is missing", (), absent.astype(float)


def _moments(values: Floats, shares: Floats, levels: int) -> tuple[Floats, Floats]:
    """Give the mean and variance of a number, or of each level's indicator."""
    if levels:
        means = np.bincount(values.astype(np.intp), shares, levels).astype(float)
        return means, np.maximum(means * (1 - means), 0)
    mean = (shares * values).sum()
    return np.array([mean]), np.array([(shares * (values - mean) ** 2).sum()])

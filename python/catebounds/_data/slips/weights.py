"""Finds weights for the treatment that were passed as sampling weights."""

import numpy as np

from catebounds._data.slips.dependence import standardised
from catebounds._data.slips.samples import draw
from catebounds._data.study import Study
from catebounds._runtime.types import Bools, Floats, Ints

_MAX_ROWS = 5000  # of each arm, since heavy weights make a weighted mean noisy
_MOST_LEVELS = 50  # with more, a level's share of the treated is mostly noise
_CLOSED = 0.65  # the share of the gap between the arms that the weights must close
_AWAY = 0.1  # the share of it by which noise may move an arm the other way
_CLEAR = 4  # standard errors


def balancing_sample_weight(study: Study) -> str | None:
    """Describe sample weights that move two arms' covariates towards each other, until they meet.

    A survey's weights depend on the covariates alike in every arm, and so move them the same way.
    """
    if study.weight is None:
        return None
    control, *others = (
        draw((study.weight > 0) & (study.treatment == arm), _MAX_ROWS)
        for arm in range(len(study.arms))
    )
    for own in others:
        rows = np.r_[control, own]
        is_treated = study.treatment[rows] > 0
        if len(control) and len(own):
            score = _discriminant(study, rows, is_treated)
            if _closes_gap(score, study.weight[rows], is_treated):
                return (
                    "sample_weight removes the arms' differences in the covariates, as inverse "
                    "propensities or matching weights do. It is for sampling weights, and the "
                    "model weights by the propensity itself. With these the bounds and "
                    "calibrate_gamma describe a population in which treatment was random. Leave "
                    "them out, and pass any propensities of your own as propensity=."
                )
    return None


def _discriminant(study: Study, rows: Ints, is_treated: Bools) -> Floats:
    """Sum the covariates, each by how far it sets the treated apart."""
    score = np.zeros(len(rows))
    for _, levels, values in study.columns():
        values = values[rows]
        if len(levels) > _MOST_LEVELS or (absent := np.isnan(values)).all():
            continue
        if levels:
            codes = values.astype(np.intp)
            values = np.bincount(codes, is_treated)[codes] / np.bincount(codes)[codes]
        values = standardised(np.where(absent, np.nanmean(values), values))
        score += values * (values[is_treated].mean() - values[~is_treated].mean())
    return score


def _closes_gap(score: Floats, weight: Floats, is_treated: Bools) -> bool:
    gap, moves, variance = score[is_treated].mean() - score[~is_treated].mean(), [], 0.0
    for own, towards in ((is_treated, -1), (~is_treated, 1)):
        change = weight[own] / weight[own].sum() - 1 / np.count_nonzero(own)
        moves.append(towards * float(change @ score[own]))
        variance += float(change @ change) * float(score[own].var())
    closed = sum(moves)
    is_clear = closed > _CLEAR * np.sqrt(variance) and min(moves) > -_AWAY * gap
    return bool(is_clear and abs(closed - gap) < (1 - _CLOSED) * gap)

"""Objects to subgroups, terms, priorities and policies that were made with hindsight.

Scores bound nothing among people who were chosen by their outcomes.
"""

from collections.abc import Callable

import numpy as np

from catebounds._data.columns import Column
from catebounds._data.slips.dependence import Ranked, determining_columns
from catebounds._data.slips.samples import draw, draw_distinct
from catebounds._data.study import Study
from catebounds._runtime.messages import DataWarning, warn
from catebounds._runtime.types import Floats, Ints

# Gives a model's own estimates and bounds, for some of its training rows.
Answers = Callable[[Ints], list[Floats]]

_FIRST_ROWS = 100  # these rule out nearly all values, and spare the model a larger query
_FEW_ANSWERS = 20  # so few fall into the order of some subgroups by chance
_NEARLY = 0.02  # if covariates alone leave so little variance, the outcome helped by chance
_TARGETING = (
    "To find who gains most, call targeting with no priority: it learns a ranking on half of the "
    "rows, and judges it on the others."
)


def check_hindsight(
    study: Study, column: Column, answers: Answers | None = None, *, is_priority: bool = False
) -> None:
    """Warn of a value for each row that follows from the outcome, or from the model's answers."""
    marked = study.counted & ~np.isnan(column.values)
    rows = draw_distinct(study.covariates, column.values, marked)
    if len(rows) == 0 or np.ptp(column.values[rows]) == 0:
        return
    # What is made from the outcome and the arm, as "responders" are, shows within an arm.
    largest = rows[study.treatment[rows] == np.bincount(study.treatment[rows]).argmax()]
    what = _outcome_behind(study, column, rows) or _outcome_behind(study, column, largest)
    if what and not _is_covariate(study, column, rows):
        warn(
            f"{column.label} follows from the {what}, so among the people whom it picks out, the "
            "arms' difference in outcome is no effect of treatment. Use what was known before "
            f"treatment. {_TARGETING}",
            DataWarning,
        )
    elif answers is not None:
        _check_answers(study, column, answers, draw(marked), is_priority)


def _outcome_behind(study: Study, column: Column, rows: Ints) -> str | None:
    """Name the outcome that determines the values: alone, or with covariates as in a change."""
    values, outcomes = column.values[rows], study.outcomes()
    if study.follow_up is not None:  # such as who had died by some time
        time, cause = study.follow_up
        outcomes["time and the event"] = np.where(cause > 0, time, -time)
    x, ranked = study.covariates[rows], Ranked.of(values)
    for what, known in outcomes.items():
        if ranked.follows(Ranked.of(known[rows])):
            return what
    if len(column.levels) > 2:
        return None
    x = x[:, [not field.levels for field in study.schema.fields]]
    table = np.column_stack([*(known[rows] for known in outcomes.values()), x])
    first = min(determining_columns(table, values), default=len(outcomes))
    if first >= len(outcomes) or determining_columns(x, values, _NEARLY):
        return None
    return list(outcomes)[first]


def _check_answers(
    study: Study, column: Column, answers: Answers, rows: Ints, is_priority: bool
) -> None:
    def matching(some: Ints) -> list[Floats]:
        values = column.values[some]
        found = (each for each in answers(some) if len(np.unique(each)) > 1)
        return [each for each in found if _keeps_order(values, each, column.is_labelled)]

    if not matching(rows[:_FIRST_ROWS]):
        return
    values, found = column.values[rows], matching(rows)
    if is_priority and any(np.allclose(abs(each), abs(values), 1e-9, 0) for each in found):
        raise ValueError(
            "priority is this model's own estimate or bound, which was learnt from the rows that "
            f"would judge it, and so would look better than it is. {_TARGETING}"
        )
    is_rich = any(len(np.unique(each)) > _FEW_ANSWERS for each in found)
    if is_rich and not _is_covariate(study, column, rows):
        warn(
            f"{column.label} follows from this model's own estimates or bounds, which were learnt "
            "from the same rows' outcomes. Noise then passes for a difference or a gain, and "
            f"confidence bounds do not hold. {_TARGETING}",
            DataWarning,
        )


def _is_covariate(study: Study, column: Column, rows: Ints) -> bool:
    """Tell bands or ranks of one covariate, which are also those of all that rises with it."""
    values = column.values[rows]
    return any(
        _keeps_order(values, x, column.is_labelled) or _is_band(values, x)
        for x in study.covariates[rows].T
    )


def _is_band(values: Floats, source: Floats) -> bool:
    """Tell whether two values mark the rows inside and outside one range of a source."""
    inside = values != values[np.argmin(source)]
    if not inside.any() or np.ptp(values[inside]) > 0:
        return False
    low, high = source[inside].min(), source[inside].max()
    return np.array_equal(inside, (low <= source) & (source <= high))


def _keeps_order(values: Floats, source: Floats, are_labels: bool) -> bool:
    """Tell whether values only rise or only fall with a source, or are labels for its stretches."""
    is_known = ~np.isnan(source)
    values, source = values[is_known], source[is_known]
    if is_known.mean() < 0.5 or source.min() == source.max():
        return False
    if are_labels:
        codes = np.unique(values, return_inverse=True)[1]
        middles = np.bincount(codes, Ranked.of(source).ranks) / np.bincount(codes)
        values = np.argsort(np.argsort(middles))[codes].astype(float)
    return any(
        (np.diff(signed[np.lexsort((signed, source))]) >= 0).all() for signed in (values, -values)
    )

"""Reads the arms that a policy, a default or a cost names."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._exceptions import DataWarning, warn
from catebounds._inference.contrast import arm_position
from catebounds._input.checks import check_complete
from catebounds._input.columns import Column, meaning
from catebounds._input.decisions import read_probabilities
from catebounds._input.messages import listing
from catebounds._input.study import Study
from catebounds._input.tables import read_vector
from catebounds._types import ARM_NAMES, Floats

AS_IS = -1  # the action that leaves a person with the arm that they had
AS_IS_NAME = "leave as is"


class _Unset(int):
    """The 0 in a signature. It means the control, even where another arm has the label 0."""

    def __reduce__(self) -> str:
        return "UNSET"


UNSET: Any = _Unset(0)


def read_decisions(
    study: Study, value: Any, argument: str, size: int, may_leave: bool = False, quiet: bool = False
) -> Floats:
    """Give each of `size` people's probability of each arm, from one decision or one each.

    Someone who is left as is has none. If `quiet`, numbers that read in two ways get no warning.
    """
    count = len(study.arms)
    if value is UNSET:
        return np.tile(np.eye(count)[0], (size, 1))
    is_single = _is_single(study, value)
    column = _read_column(value, argument, is_single)
    if not is_single and len(column.values) != size:
        raise ValueError(
            f"{argument} has shape {column.values.shape}, but needs one decision, or one for each "
            f"of {size:,} rows."
        )
    column, is_left = _set_aside(study, column, argument, may_leave)
    shares = np.zeros((len(is_left), count))
    if count == 2 and not column.as_numbers().is_labelled:
        is_flags = np.asarray(value).dtype.kind == "b"
        treated = _read_numbers(study, column.as_numbers(), argument, quiet or is_flags)
        shares[~is_left] = np.column_stack([1 - treated, treated])
    else:
        column, known = column.as_labels(), [meaning(arm) for arm in study.arms]
        is_control = is_single and column.levels == (0,) and meaning(0) not in known
        arms = [0] if is_control else [arm_position(study, v, argument) for v in column.levels]
        shares[~is_left] = np.eye(count)[column.recoded(arms).astype(np.intp)]
    return np.broadcast_to(shares, (size, count))


def settled(study: Study, default: Any) -> NDArray[Any]:
    """Give defaults in a form that has one reading: probabilities for two arms, or else labels."""
    is_single = _is_single(study, default)
    if not is_single and np.ndim(default) > 1 and np.shape(default)[1] > 1:
        return np.asarray(default)  # one for each point and Gamma, which can only be probabilities
    size = 1 if is_single else read_vector(default, "default").rows
    shares = read_decisions(study, default, "default", size)
    found = shares[:, 1] if len(study.arms) == 2 else np.array(study.arms, object)[shares.argmax(1)]
    return found.reshape(() if is_single else size)


def read_one_arm(study: Study, default: Any) -> int:
    """Check a tree's default."""
    if (
        _is_single(study, default)
        and (arm := read_decisions(study, default, "default", 1)).max() == 1
    ):
        return int(arm.argmax())
    raise ValueError(
        "default must be one arm here, as the tree falls back on it for new people. To compare "
        'with the treatment that people had, pass baseline="observed". To compare with another '
        "policy, pass the tree's predictions for new rows to policy_gain."
    )


def find_cost_arm(study: Study, key: Any) -> int:
    """Give the arm that a key of `cost` names. A label comes before 0 and 1 as the two arms."""
    arm, said = arm_position(study, key, "A key of cost"), meaning(key)
    if len(study.arms) == 2 and not isinstance(key, str) and said is (not arm):
        warn(
            f"The key {key!r} of cost was taken as the label of the {ARM_NAMES[arm]} arm, though "
            f'it could also mean the {ARM_NAMES[1 - arm]} arm. Write "control" or "treated".',
            DataWarning,
        )
    return arm


def check_training_index(study: Study, value: Any, argument: str) -> None:
    """Check a pandas argument that has a value for each training row."""
    if hasattr(type(value), "iloc"):
        study.check_rows(read_vector(value, argument), strict=False)


def _is_single(study: Study, value: Any) -> bool:
    if isinstance(value, tuple) and meaning(value) in map(meaning, study.arms):
        return True
    if isinstance(value, str | bytes) or getattr(value, "ndim", None) == 0:
        return True
    return not hasattr(value, "__len__")


def _read_column(value: Any, argument: str, is_single: bool) -> Column:
    """Read numbers or labels. A date or a duration can only be a label here."""
    if is_single:
        value = np.fromiter([value.item() if isinstance(value, np.ndarray) else value], object)
    column = read_vector(value, argument).read_only()
    if column.kind == "number" or column.is_labelled:
        return column
    return read_vector(np.fromiter(value, object), argument).read_only(exact=True)


def _set_aside(
    study: Study, column: Column, argument: str, may_leave: bool
) -> tuple[Column, NDArray[np.bool_]]:
    """Give the decisions that name an arm, and mark those that leave as is."""
    is_left = np.isnan(column.values)
    said = [meaning(level) for level in column.levels]
    if AS_IS_NAME in said and AS_IS_NAME not in map(meaning, study.arms):
        is_left |= column.recoded([each == AS_IS_NAME for each in said]) == 1
    if is_left.any() and not may_leave:
        raise ValueError(
            f"Missing values: {argument} names no arm for {is_left.sum():,} rows. Give each a "
            'decision. Only a policy under baseline="observed" may leave a row as is.'
        )
    values, levels = column.values[~is_left], column.levels
    if levels:
        used, codes = np.unique(values, return_inverse=True)
        values = codes.astype(float)
        levels = tuple(levels[int(code)] for code in used)
    column = Column(column.label, values, column.kind, levels)
    check_complete([column])
    return column, is_left


def _read_numbers(study: Study, column: Column, argument: str, quiet: bool) -> Floats:
    """Give probabilities of treatment. Numbers are labels only if they cannot be those."""
    values, known = column.values, [meaning(arm) for arm in study.arms]
    distinct = np.unique(values).tolist()
    if len(distinct) > 2 or not all(meaning(value) in known for value in distinct):
        return read_probabilities(values, argument, values.shape)
    arms = [known.index(meaning(value)) for value in distinct]
    if not all(0 <= value <= 1 for value in distinct):
        return np.array(arms, float)[np.searchsorted(distinct, values)]
    if arms != distinct and not quiet:
        warn(
            f"{argument} holds {' and '.join(f'{value:g}' for value in distinct)}, which was taken "
            "as the probability of treatment (0 is the control, and 1 is the treated arm), and not "
            f"as a label: the control's and the treated arm's are {listing(study.arms)}. To leave "
            'no doubt, write False and True, or "control" and "treated".',
            DataWarning,
        )
    return values

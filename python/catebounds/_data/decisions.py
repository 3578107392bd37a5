"""Reads policies, default policies and costs, and the arms that they name."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._data.checks import check_complete
from catebounds._data.columns import Column, meaning
from catebounds._data.options import read_flag, read_number, read_numbers, read_optional_level
from catebounds._data.per_row import find_cost
from catebounds._data.schema import Schema
from catebounds._data.slips.questions import Answers, check_hindsight
from catebounds._data.study import Study
from catebounds._data.tables import read_vector
from catebounds._data.treatment import arm_position
from catebounds._runtime.messages import DataWarning, listing, warn
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.types import ARM_NAMES, Floats, Ints

AS_IS = -1  # the action that leaves a person with the arm that they had
AS_IS_NAME = "leave as is"


class _Unset(int):
    """The 0 in a signature. It means the control, even where another arm has the label 0."""

    def __reduce__(self) -> str:
        return "UNSET"


UNSET: Any = _Unset(0)


def read_decisions(
    study: Study,
    value: Any,
    argument: str,
    size: int,
    *,
    may_leave: bool = False,
    quiet: bool = False,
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
    if _is_single(study, default):
        shares = read_decisions(study, default, "default", size=1)
        if shares.max() == 1:
            return int(shares.argmax())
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


def check_policy_hindsight(study: Study, shares: Floats, argument: str, answers: Answers) -> None:
    """Warn of decisions for the training rows that were made from their outcomes."""
    # Rows that are left as is come before the control, so that every decision has its own number.
    decisions = shares @ np.arange(1.0, shares.shape[1] + 1)
    if np.ptp(decisions) > 0:
        check_hindsight(study, Column(argument, decisions), answers)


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


def read_probabilities(value: Any, argument: str, shape: tuple[int, ...]) -> Floats:
    """Spread one probability, one per point, or one per bound over the bounds' shape."""
    values = read_numbers(value, argument)
    if values.shape not in {(), shape[:1], shape}:
        raise ValueError(
            f"{argument} has shape {values.shape}, but the bounds have shape {shape}. Pass one "
            "number, or one for each point."
        )
    if not ((values >= 0) & (values <= 1)).all():
        raise ValueError(
            f"{argument} must hold 0 (do not treat), 1 (treat) or probabilities of treatment, but "
            f"runs from {values.min():g} to {values.max():g}."
        )
    return np.broadcast_to(values.reshape(values.shape + (1,) * (len(shape) - values.ndim)), shape)


def read_cost(amount: Any) -> float:
    """Check a cost that is the same for everyone."""
    if np.ndim(amount):
        raise TypeError(
            "cost must be a number, a covariate's name, or a dict from arm to either, not "
            f"{type(amount).__name__}. For a cost that differs between people, fit with it as a "
            "column of X, and pass its name."
        )
    return read_number(amount, "cost", -MAX_MAGNITUDE, MAX_MAGNITUDE)


@dataclass(frozen=True)
class Choice:
    """What makes one arm better than another."""

    sign: int  # 1 if higher outcomes are better, and -1 if lower
    costs: Floats  # each arm's fixed cost. `row_costs` and `query_costs` give the whole.
    level: float | None
    cost_covariates: tuple[tuple[int, int], ...] = ()  # an arm, and the covariate that is its cost

    @classmethod
    def of(cls, study: Study, higher_is_better: Any, cost: Any, level: Any) -> "Choice":
        """Check the user's arguments."""
        if isinstance(cost, Mapping):
            by_arm = {find_cost_arm(study, key): cost[key] for key in cost}
        else:
            by_arm = dict.fromkeys(range(1, len(study.arms)), cost)
        costs, covariates = np.zeros(len(study.arms)), []
        for arm, amount in by_arm.items():
            if isinstance(amount, str):
                covariates.append((arm, find_cost(study, amount)))
            else:
                costs[arm] = read_cost(amount)
        sign = 1 if read_flag(higher_is_better, "higher_is_better") else -1
        return cls(sign, costs, read_optional_level(level), tuple(covariates))

    def row_costs(self, study: Study, rows: Any = slice(None)) -> Floats:
        """Give these training rows' costs, with a column per arm."""
        costs = np.tile(self.costs, (len(study.treatment[rows]), 1))
        for arm, j in self.cost_covariates:
            costs[:, arm] = study.covariates[rows, j]
        return costs

    def query_costs(self, schema: Schema, queries: Floats) -> Floats:
        """Give the costs of queries that `schema` has read, with a column per arm."""
        costs = np.tile(self.costs, (len(queries), 1))
        for arm, j in self.cost_covariates:
            if j not in schema.modifiers:
                raise ValueError(
                    f"cost names {schema.label(schema.fields[j])!r}, which is not an effect "
                    "modifier, so the points have no value of it. Add it with with_modifiers, or "
                    "use policy_tree."
                )
            costs[:, arm] = queries[:, schema.modifiers.index(j)]
        return costs


def as_shares(actions: Ints | int, count: int) -> Floats:
    """Give each action's probability of each arm. To leave as is gives none of them."""
    return np.asarray(np.asarray(actions)[..., None] == np.arange(count), float)


def as_labels(arms: tuple[Any, ...], actions: Ints, may_leave: bool = False) -> NDArray[Any]:
    """Give decisions as users read them: 0, 1 and NaN for two arms, or else labels and None."""
    if len(arms) == 2:
        return np.where(actions == AS_IS, np.nan, actions) if may_leave else actions
    if may_leave:
        return np.asarray(np.array([*arms, None], object)[actions])
    are_numbers = all(type(arm) in (int, float) for arm in arms)
    return np.asarray(np.array(arms, None if are_numbers else object)[actions])

"""What each offer takes from a budget. A head count is a price of 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._data.options import read_number
from catebounds._data.per_row import find_amounts
from catebounds._data.study import Study
from catebounds._data.treatment import arm_position
from catebounds._runtime.messages import listing
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats


@record("prices")
@dataclass(frozen=True)
class Prices:
    """A price for each offer: a fixed amount, or a covariate."""

    fixed: tuple[float, ...] = (1.0,)
    covariates: tuple[tuple[int, int], ...] = ()  # an offer, and the covariate that is its price
    is_money: bool = False

    @classmethod
    def of(cls, study: Study, price: Any, offers: Sequence[int]) -> "Prices":
        """Check the user's argument, for the arms that are on offer."""
        if price is None:
            return cls((1.0,) * len(offers))
        by_arm = dict.fromkeys(offers, price)
        if isinstance(price, Mapping):
            by_arm = {arm_position(study, key, "A key of price"): price[key] for key in price}
        if isinstance(of_control := by_arm.get(0, 0), str) or _read_amount(of_control):
            raise ValueError(
                "price gives the control a price, but a budget pays only for departures from it. "
                "Give each offer's price over the control's."
            )
        if absent := [study.arms[arm] for arm in offers if by_arm.get(arm) is None]:
            raise ValueError(f"price is missing for {listing(absent)}. Give every offer a price.")
        given = [by_arm[arm] for arm in offers]
        return cls(
            tuple(0.0 if isinstance(each, str) else _read_amount(each) for each in given),
            tuple((k, _find(study, each)) for k, each in enumerate(given) if isinstance(each, str)),
            is_money=True,
        )

    def each(self, values: Floats, columns: Sequence[int] | None = None) -> Floats:
        """Give a column per offer, for rows that hold these covariates, or by default all."""
        prices = np.empty((len(values), len(self.fixed)))
        prices[:] = self.fixed
        for k, j in self.covariates:
            prices[:, k] = values[:, j if columns is None else columns.index(j)]
        if self.covariates and (count := np.count_nonzero((prices < 0).any(axis=1))):
            raise ValueError(
                f"The price is negative in {count:,} rows, down to {prices.min():g}. A price is "
                "what an offer takes from the budget, and must be zero or more."
            )
        return prices


def _read_amount(amount: Any) -> float:
    if np.ndim(amount):
        raise TypeError(
            "price must be a number, a covariate's name, or a dict from arm to either, not "
            f"{type(amount).__name__}. For a price that differs between people, fit with it as a "
            "column of X, and pass its name."
        )
    if amount != amount:
        raise ValueError("price is missing (NaN). Give every offer a price.")
    if (number := read_number(amount, "price", -MAX_MAGNITUDE, MAX_MAGNITUDE)) < 0:
        raise ValueError(
            f"price is {number:g}, but is what an offer takes from the budget, and cannot be "
            "negative. A saving in the outcome's units belongs in cost."
        )
    return number


def _find(study: Study, name: str) -> int:
    field, values, position = find_amounts(study, name, "price")
    if field.kind != "number":
        raise TypeError(f"price names {name!r}, which does not hold numbers. Name an amount.")
    for fault, is_faulty in (("missing", np.isnan(values)), ("negative", values < 0)):
        if count := np.count_nonzero(is_faulty):
            raise ValueError(
                f"price names {name!r}, which is {fault} in {count:,} rows. Give each a price of "
                "zero or more, and fit again."
            )
    return position

"""What can be bounded: a mean of the arms' scores, each with a coefficient for each row.

The bounds are attained at every x at once. So the upper bound takes an arm's upper score where its
coefficient is positive and its lower score elsewhere, and the lower bound does the reverse.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._data import options
from catebounds._data.target import EVERYONE, Target
from catebounds._data.treatment import arm_position
from catebounds._inference.view import View
from catebounds._outcomes.scores import Outcome, ScoredFit
from catebounds._outcomes.sensitivity import Sensitivity
from catebounds._runtime.messages import listing
from catebounds._runtime.types import Floats


class Estimand(ABC):
    """A quantity whose bounds are means of scores."""

    target: Target

    @property
    def is_effect(self) -> bool:
        """Whether it compares two arms in everyone at a point, so that Gamma must widen it."""
        return False

    @property
    def link(self) -> str | None:
        """For a ratio of two arms' means, "ratio" or "odds_ratio"."""
        return None

    @property
    @abstractmethod
    def arms(self) -> tuple[int, ...]:
        """The arms that take part."""

    @property
    def magnitudes(self) -> Floats | None:
        """Each row's absolute coefficient on each of `arms`, unless all are 1."""
        return None

    @property
    @abstractmethod
    def signs(self) -> Floats:
        """The sign of each of `arms`' coefficient: a row per row, or one for all."""

    @abstractmethod
    def scores(self, view: View, sensitivity: Sensitivity, side: int) -> list[Floats]:
        """Score the bound on one side.

        A ratio gives three columns: the arms' difference, the numerator and the denominator.
        """

    @abstractmethod
    def limits(self, outcome: Outcome, confident: bool) -> tuple[float, float]:
        """Give the range of the bounds, or of the confidence bounds, as logs for a ratio."""

    def is_confounded(self, arm: int) -> bool:
        """Tell whether Gamma should weigh up this arm's pseudo-observation."""
        return True


@dataclass(frozen=True, eq=False)
class Combination(Estimand):
    """A gain, a slope or a ranking. Its arrays follow the rows of the view that it is asked of."""

    coefficients: Floats  # a row per row, and a column per arm
    target: Target = EVERYONE
    offset: Floats | float = 0.0  # added for each row of the target, as a cost is
    possible: tuple[float, float] = (-np.inf, np.inf)  # the least and the most that it could be
    # Coefficients that were estimated from the same rows have an influence of their own. Given the
    # scores, this gives that term. Its weighted mean must be zero, so it moves only the errors.
    correction: Callable[[Floats], Floats] | None = None
    forgone: Floats | float = 0.0  # the scores of observed practice, already those of the target

    @property
    def arms(self) -> tuple[int, ...]:
        """Every arm."""
        return tuple(range(self.coefficients.shape[1]))

    @cached_property
    def magnitudes(self) -> Floats:
        """Each row's absolute coefficient on each arm."""
        return np.abs(self.coefficients)

    @property
    def signs(self) -> Floats:
        """The sign of each row's coefficient on each arm."""
        return np.asarray(np.sign(self.coefficients))

    def scores(self, view: View, sensitivity: Sensitivity, side: int) -> list[Floats]:
        """Score the bound on one side."""
        member = view.member(self.target)
        total = self.offset * (np.ones(len(view.rows)) if member is None else member)
        total -= self.forgone
        for arm, coefficient in zip(view.arms, self.coefficients.T, strict=True):
            for rows, own in ((coefficient > 0, side), (coefficient < 0, -side)):
                if rows.any():
                    total += coefficient * rows * arm(sensitivity, own, self.target)
        return [total if self.correction is None else total + self.correction(total)]

    def limits(self, outcome: Outcome, confident: bool) -> tuple[float, float]:
        """Give the range of the bounds, which is also that of the confidence bounds."""
        return self.possible


@dataclass(frozen=True)
class Contrast(Estimand):
    """An arm against a reference arm, or on the scale "mean" the arm alone."""

    arm: int
    reference: int = 0
    scale: str = "difference"
    target: Target = EVERYONE

    @classmethod
    def of(cls, fit: ScoredFit, arm: Any, scale: Any, target: Target) -> "Contrast":
        """Check the user's arguments."""
        scale = options.read_choice(scale, "scale", options.SCALES)
        study, (low, high) = fit.study, fit.outcome.seen
        if scale == "ratio" and low < 0:
            raise ValueError(
                f"scale='ratio' needs outcomes of zero or more, but they go down to {low:g}, so "
                "the denominator could be zero or negative. Use scale='difference'."
            )
        if scale == "odds_ratio" and (low < 0 or high > 1):
            raise ValueError(
                f"scale='odds_ratio' needs outcomes between 0 and 1, but they run from {low:g} to "
                f"{high:g}. Code events 1 and others 0, or use another scale."
            )
        if arm is None and len(study.arms) > 2:
            raise ValueError(
                f"There are several arms. Name one with arm=: {listing(study.arms[1:], 20)}."
            )
        position = 1 if arm is None else arm_position(study, arm, "arm")
        if position == 0 and scale != "mean":
            raise ValueError(
                f"arm is {arm!r}, the control, which cannot be compared with itself. Name another "
                "arm, or ask for scale='mean'."
            )
        target.check(study)
        return cls(position, 0, scale, target)

    @property
    def arms(self) -> tuple[int, ...]:
        """The arms that take part."""
        return (self.arm,) if self.scale == "mean" else (self.arm, self.reference)

    @property
    def signs(self) -> Floats:
        """The arm counts positively, and any reference negatively."""
        return np.array([[1.0, -1.0]])[:, : len(self.arms)]

    @property
    def is_effect(self) -> bool:
        """Whether two arms are compared, so that Gamma must widen the bounds."""
        return self.scale != "mean"

    @property
    def is_ratio(self) -> bool:
        """Whether the arms are compared by division."""
        return self.scale in ("ratio", "odds_ratio")

    @property
    def link(self) -> str | None:
        """The scale, if it is a ratio."""
        return self.scale if self.is_ratio else None

    def scores(self, view: View, sensitivity: Sensitivity, side: int) -> list[Floats]:
        """Score the bound on one side."""
        first = view.arms[self.arm](sensitivity, side, self.target)
        if self.scale == "mean":
            return [first]
        second = view.arms[self.reference](sensitivity, -side, self.target)
        return [first - second, first, second] if self.is_ratio else [first - second]

    def limits(self, outcome: Outcome, confident: bool) -> tuple[float, float]:
        """Give the range that the outcomes seen allow, or if `confident` that their kind does."""
        low, high = outcome.possible if confident else outcome.seen
        if self.is_ratio:
            return -np.inf, np.inf
        return (low, high) if self.scale == "mean" else (low - high, high - low)

    def is_confounded(self, arm: int) -> bool:
        """Tell whether Gamma should weigh up this arm's pseudo-observation."""
        return not self.target.is_arm(arm)

    def label(self, fit: ScoredFit, is_average: bool = False) -> str:
        """Say what is bounded."""
        study, name = fit.study, fit.study.arm_names[self.arm]
        if self.scale == "difference":
            label = self.target.effect
            label = f"Average {label.lower()}" if is_average else label
        else:
            label = {
                "ratio": fit.outcome.ratio_name,
                "odds_ratio": "Odds ratio",
                "mean": f"{fit.outcome.mean_name} if {name}",
            }[self.scale]
            label += self.target.for_whom
        if len(study.arms) > 2 and self.scale != "mean":
            label += f", {name} against {study.arm_names[self.reference]}"
        return label

    def read_value(self, value: Any) -> float:
        """Check the value that a breakdown Gamma is measured against. None is no effect."""
        if value is None and (value := options.SCALES[self.scale]) is None:
            raise ValueError("scale='mean' has no value that means no effect. Pass value=.")
        if self.is_ratio and options.read_value(value) <= 0:
            raise ValueError(f"value is {value}, but a ratio is positive, and 1 means no effect.")
        return options.read_value(value)

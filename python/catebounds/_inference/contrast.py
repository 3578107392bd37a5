"""What is compared, on which scale, and for whom."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._inference.estimand import Estimand
from catebounds._inference.view import View
from catebounds._input import options
from catebounds._input.arms import find_arm
from catebounds._input.columns import meaning
from catebounds._input.messages import listing
from catebounds._input.study import Study
from catebounds._results.bounds import EFFECT_LABELS
from catebounds._scores.arm import ArmScores, Outcome
from catebounds._scores.fit import ScoredFit
from catebounds._types import ARM_NAMES, Floats


@dataclass(frozen=True)
class Contrast(Estimand):
    """An arm against a reference arm, or on the scale "mean" the arm alone."""

    arm: int
    reference: int = 0
    scale: str = "difference"
    target: str = "all"

    @classmethod
    def of(cls, fit: ScoredFit, arm: Any, scale: Any, target: str) -> "Contrast":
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
        check_target(study, target)
        return cls(position, 0, scale, target)

    @property
    def arms(self) -> tuple[int, ...]:
        """The arms that take part."""
        return (self.arm,) if self.scale == "mean" else (self.arm, self.reference)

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

    def scores(self, view: View, tilt: float) -> list[Floats]:
        """Score the upper bound at `tilt` = Gamma, or the lower at 1 / Gamma."""
        first = view.arms[self.arm](tilt, self.target)
        if self.scale == "mean":
            return [first]
        second = view.arms[self.reference](1 / tilt, self.target)
        return [first - second, first, second] if self.is_ratio else [first - second]

    def limits(self, outcome: Outcome, confident: bool) -> tuple[float, float]:
        """Give the range that the outcomes seen allow, or if `confident` that their kind does."""
        low, high = outcome.possible if confident else outcome.seen
        if self.is_ratio:
            return -np.inf, np.inf
        return (low, high) if self.scale == "mean" else (low - high, high - low)

    def is_confounded(self, arm: ArmScores) -> bool:
        """Tell whether Gamma should weigh up this arm's pseudo-observation."""
        return not arm.is_target(self.target)

    def label(self, fit: ScoredFit, is_average: bool = False) -> str:
        """Say what is bounded."""
        study, name = fit.study, fit.study.arm_names[self.arm]
        if self.scale == "difference":
            label = EFFECT_LABELS[self.target]
            label = f"Average {label.lower()}" if is_average else label
        else:
            label = {
                "ratio": fit.outcome.ratio_name,
                "odds_ratio": "Odds ratio",
                "mean": f"{fit.outcome.mean_name} if {name}",
            }[self.scale]
            label += {"all": "", "treated": ", for the treated", "control": ", for the controls"}[
                self.target
            ]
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


def arm_position(study: Study, label: Any, argument: str) -> int:
    """Find an arm by its label. Two arms also answer to 0 and 1, or "control" and "treated"."""
    if len(study.arms) == 2 and meaning(label) not in map(meaning, study.arms):
        aliases = [False, True, *ARM_NAMES]
        if meaning(label) in aliases:
            return aliases.index(meaning(label)) % 2
    return find_arm(label, study.arms, argument)


def check_target(study: Study, target: str) -> None:
    """Refuse a target that several arms cannot have."""
    if target != "all" and len(study.arms) > 2:
        raise ValueError(
            f"target is {target!r}, but with {len(study.arms)} arms Gamma bounds each against all "
            "the others together, and so only effects on everyone. Keep the rows of two arms, or "
            "use target='all'."
        )

"""Whose effect it is.

A target weights each kind of person x by w(x), and its effect is E[w effect] / E[w]. Both means are
estimated by scores: the denominator's is `Target.score`, and the numerator's `Target.restrict`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from catebounds._data import options
from catebounds._data.study import Study
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Codes, Floats


class _ArmScores(Protocol):
    @property
    def direct(self) -> Floats: ...


class Target(ABC):
    """A population. Its words finish the sentences of results and reports."""

    name: ClassVar[str]  # as the argument `target` gives it
    effect: ClassVar[str]  # the label of its effect
    people: ClassVar[str]  # "The average effect among ..."
    short: ClassVar[str]  # the same in a label. Labels of everyone's effect say nothing.
    overlap: ClassVar[str]  # what must hold for the effect to be known

    @abstractmethod
    def weight(self, propensity: Floats, rows: Any) -> Floats | float:
        """Give w(x) at some rows. `propensity` has a column per arm."""

    @abstractmethod
    def score(self, treatment: Codes, propensity: Floats, rows: Any) -> Floats | None:
        """Give values whose mean given x is w(x), even if the propensity is wrong. None means 1."""

    @abstractmethod
    def restrict(self, scores: Floats, arm: _ArmScores) -> Floats:
        """Turn an arm's scores for everyone into the numerator's."""

    def members(self, treatment: Codes) -> Bools:
        """Mark the rows that belong to it."""
        return np.ones(len(treatment), bool)

    def is_arm(self, arm: int) -> bool:
        """Tell whether it is this very arm, whose mean needs no weights and is not confounded."""
        return False

    @property
    def is_everyone(self) -> bool:
        """Whether all weights are 1."""
        return self == EVERYONE

    @property
    def among(self) -> str:
        """Such as " among the treated", or nothing."""
        return f" among {self.short}" if self.short else ""

    @property
    def for_whom(self) -> str:
        """Such as ", for the treated", or nothing."""
        return f", for {self.short}" if self.short else ""

    def check(self, study: Study) -> None:
        """Refuse a target that several arms cannot have."""
        if not self.is_everyone and len(study.arms) > 2:
            raise ValueError(
                f"target is {self.name!r}, but with {len(study.arms)} arms Gamma bounds each "
                "against all the others together, and so only effects on everyone. Keep the rows "
                "of two arms, or use target='all'."
            )


@record("everyone")
@dataclass(frozen=True)
class _Everyone(Target):
    name, effect, people, short = "all", "Treatment effect", "everyone", ""
    overlap = "every kind of person could have been in each arm"

    def weight(self, propensity: Floats, rows: Any) -> float:
        return 1.0

    def score(self, treatment: Codes, propensity: Floats, rows: Any) -> None:
        return None

    def restrict(self, scores: Floats, arm: _ArmScores) -> Floats:
        return scores


class _OneArm(Target):
    """The people in one of two arms."""

    arm: ClassVar[int]

    def weight(self, propensity: Floats, rows: Any) -> Floats:
        return np.asarray(propensity[:, self.arm][rows])

    def score(self, treatment: Codes, propensity: Floats, rows: Any) -> Floats:
        return np.asarray(treatment[rows] == self.arm, float)

    def restrict(self, scores: Floats, arm: _ArmScores) -> Floats:
        # Everyone's mean under the other arm, less the part of that arm's own rows.
        return scores - arm.direct

    def members(self, treatment: Codes) -> Bools:
        return np.asarray(treatment == self.arm)

    def is_arm(self, arm: int) -> bool:
        return arm == self.arm


@record("the treated")
@dataclass(frozen=True)
class _Treated(_OneArm):
    arm, name, effect = 1, "treated", "Effect on the treated"
    people, short = "those who were treated", "the treated"
    overlap = "every kind of person who was treated could have gone untreated"


@record("the controls")
@dataclass(frozen=True)
class _Controls(_OneArm):
    arm, name, effect = 0, "control", "Effect on the controls"
    people = short = "the controls"
    overlap = "every kind of person among the controls could have been treated"


EVERYONE: Target = _Everyone()
TARGETS = {target.name: target for target in (EVERYONE, _Treated(), _Controls())}


def read_target(name: Any) -> Target:
    """Check the argument `target`."""
    return TARGETS[options.read_choice(name, "target", TARGETS)]

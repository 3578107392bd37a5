"""Whose effect it is.

A target weights each kind of person x by w(x), and its effect is E[w effect] / E[w]. Both means are
estimated by scores: the denominator's is `Target.score`, and the numerator's `Target.restrict`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from catebounds._data import options
from catebounds._data.study import Study
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Codes, Floats

# The smoother divides by a row's score for the overlap target, so that is never quite zero.
_LEAST_SCORE = 1e-12


class _ArmScores(Protocol):
    @property
    def direct(self) -> Floats: ...

    @property
    def member(self) -> Floats: ...

    @property
    def propensity(self) -> Floats: ...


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
        """Give values whose mean given x is w(x), despite a small error in the propensity.

        None means 1.
        """

    @abstractmethod
    def restrict(self, scores: Floats, arm: _ArmScores, predict: Callable[[], Floats]) -> Floats:
        """Turn an arm's scores for everyone into the numerator's. `predict` gives E[score | x]."""

    def members(self, treatment: Codes) -> Bools:
        """Mark the rows that belong to it."""
        return np.ones(len(treatment), bool)

    def grades(self, propensity: Floats) -> Floats | None:
        """Give each row's degree of membership, up to 1, unless rows are simply in or out."""
        return None

    def needs(self, arm: int) -> bool:
        """Tell whether some of its people could lack counterparts in this arm."""
        return not self.is_arm(arm)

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

    def restrict(self, scores: Floats, arm: _ArmScores, predict: Callable[[], Floats]) -> Floats:
        return scores


class _OneArm(Target):
    """The people in one of two arms."""

    arm: ClassVar[int]

    def weight(self, propensity: Floats, rows: Any) -> Floats:
        return np.asarray(propensity[:, self.arm][rows])

    def score(self, treatment: Codes, propensity: Floats, rows: Any) -> Floats:
        return np.asarray(treatment[rows] == self.arm, float)

    def restrict(self, scores: Floats, arm: _ArmScores, predict: Callable[[], Floats]) -> Floats:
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


@record("the overlap population")
@dataclass(frozen=True)
class _Overlap(Target):
    """Everyone, weighted by w = e (1 - e), as in Li, Morgan and Zaslavsky.

    The weight's own score is w + (1 - 2 e) (A - e), which is (A - e)^2.
    """

    name, effect = "overlap", "Effect in the overlap population"
    people, short = "people who could have had either treatment", "the overlap population"
    overlap = "each person counts by the propensity times one less the propensity"

    def weight(self, propensity: Floats, rows: Any) -> Floats:
        return np.asarray(propensity[:, 0][rows] * propensity[:, 1][rows])

    def score(self, treatment: Codes, propensity: Floats, rows: Any) -> Floats:
        return _squared_error(treatment[rows] == 1, propensity[:, 1][rows])

    def restrict(self, scores: Floats, arm: _ArmScores, predict: Callable[[], Floats]) -> Floats:
        # w score + (1 - 2 e) (A - e) b, which is the same whichever arm A and e refer to.
        e = arm.propensity
        weight = e * (1 - e)
        return np.asarray(weight * scores + (_squared_error(arm.member, e) - weight) * predict())

    def grades(self, propensity: Floats) -> Floats:
        return 4 * self.weight(propensity, slice(None))

    def needs(self, arm: int) -> bool:
        return False


def _squared_error(member: Floats | Bools, propensity: Floats) -> Floats:
    return np.asarray(np.maximum((member - propensity) ** 2, _LEAST_SCORE))


EVERYONE: Target = _Everyone()
TARGETS = {target.name: target for target in (EVERYONE, _Treated(), _Controls(), _Overlap())}


def read_target(name: Any) -> Target:
    """Check the argument `target`."""
    return TARGETS[options.read_choice(name, "target", TARGETS)]

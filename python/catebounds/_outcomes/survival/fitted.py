"""All that a fit of SurvivalCATE has learned, and what it has to say of itself."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._learners.fit import Fit
from catebounds._outcomes.scores import RARELY_OBSERVED, TWO_EVENTS, ScoredFit
from catebounds._outcomes.sensitivity import UNCONFOUNDED, Sensitivity
from catebounds._outcomes.survival.follow_up import FollowUp, has_died_out
from catebounds._outcomes.survival.grid import Grid
from catebounds._outcomes.survival.hazards import ArmHazards
from catebounds._outcomes.survival.scores import (
    RestrictedMeanModel,
    RiskModel,
    follow_up_codes,
    risk_arrays,
)
from catebounds._results.flags import is_past_follow_up
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Floats, Ints

# So few at risk are a concern if censoring has taken most of the arm.
_FEW_AT_RISK, _MOSTLY_CENSORED = 10, 0.5
# It is a concern if this share of the rows will rarely stay uncensored.
_MANY = 0.05


@record("survival fit")
@dataclass(frozen=True)
class SurvivalFit(Fit):
    """Hazards that answer for any time, cause and Gamma. The study's outcome is the time."""

    follow_up: FollowUp
    grid: Grid
    hazards: tuple[ArmHazards, ...]
    censoring_model: str  # its name
    threads: int
    assumption: Sensitivity = field(default=UNCONFOUNDED, kw_only=True)

    @property
    def outcome_share(self) -> float:
        """That of the assumption."""
        return self.assumption.outcome_share

    def risk_arrays(self, arm: int, cause: int) -> tuple[Any, ...]:
        """Give an arm's risk of a cause, or with 0 of any, as the core takes it."""
        return risk_arrays(
            self.study, self.follow_up, self.grid, self.hazards[arm], arm=arm, cause=cause
        )

    def pseudo_sizes(self, steps: Ints) -> Floats:
        """Give, for each step and arm, the size of two more events among the uncensored."""
        return np.column_stack([TWO_EVENTS / arm.uncensored[steps] for arm in self.hazards])

    def uncensored(self, arm: int, execution: Execution) -> Floats:
        """Give each row's probability, in an arm, of not being censored before the horizon."""
        own = self.hazards[arm]
        alone = replace(own, causes=(own.censoring,))  # as if nothing else could happen
        risk = risk_arrays(self.study, self.follow_up, self.grid, alone, arm=arm, cause=0)
        rows, end = np.arange(len(self.grid.last)), self.grid.moments(self.grid.times[-1:])
        return np.asarray(1 - native.survival.risks_at(risk, rows, end, execution.threads)[0])

    def at_time(self, time: float, cause: int | None, execution: Execution) -> ScoredFit:
        """Score the risk of a cause by a time, or with None survival."""
        moment, follow_up = self.grid.moments(np.array([time])), self.follow_up
        name = f"{self.name(cause)} {'at' if cause is None else 'by'} {follow_up.show(time)}"
        rows, models, outcome = np.arange(len(follow_up.time)), [], np.empty(len(follow_up.time))
        for arm, size in enumerate(self.pseudo_sizes(moment.steps)[0].tolist()):
            risk = self.risk_arrays(arm, cause or 0)
            m, z = native.survival.risks_at(risk, rows, moment, execution.threads)
            np.copyto(outcome, 1 - z if cause is None else z, where=self.study.treatment == arm)
            followed = follow_up_codes(self.study, follow_up, arm, time)
            models.append(RiskModel(np.minimum(m, 1), cause is None, size, name, followed))
        return self._scored(outcome, name, models)

    def up_to(self, time: float, execution: Execution) -> ScoredFit:
        """Score the time that is lived free of any event, up to a time."""
        follow_up, pieces = self.follow_up, self.grid.pieces(time)
        rows, models, outcome = np.arange(len(follow_up.time)), [], np.empty(len(follow_up.time))
        for arm, hazards in enumerate(self.hazards):
            risk = self.risk_arrays(arm, 0)
            m, z, _, _ = native.survival.areas_under(risk, rows, pieces, 1.0, execution.threads)
            np.copyto(outcome, time - z, where=self.study.treatment == arm)
            models.append(
                RestrictedMeanModel(
                    time - m,
                    time,
                    follow_up=follow_up,
                    grid=self.grid,
                    hazards=hazards,
                    threads=execution.threads,
                )
            )
        return self._scored(outcome, models[0].name, models)

    def name(self, cause: int | None) -> str:
        """Say what the curve of a cause, or with None of survival, shows."""
        causes = self.follow_up.causes
        if cause is None:
            return "Survival" if len(causes) == 1 else "Event-free survival"
        if len(causes) == 1:
            return "Risk"
        if cause == 0:
            return "Risk of any event"
        label = causes[cause - 1]
        return f"Risk of {label}" if isinstance(label, str) else f"Risk of cause {label}"

    def _scored(self, outcome: Floats, name: str, models: list[Any]) -> ScoredFit:
        study = replace(self.study, outcome=outcome, outcome_name=name[0].lower() + name[1:])
        return self.to(ScoredFit, study=study, models=tuple(models))

    @cached_property
    def at_horizon(self) -> ScoredFit:
        """The scores of survival at the horizon."""
        return self.at_time(self.follow_up.horizon, None, Execution(self.threads))

    def count_at_risk(self, times: Floats, rows: Bools) -> Ints:
        """Count those of the rows that were still followed, and free of events, up to each time."""
        followed = np.sort(self.follow_up.time[rows & (self.sampling.weight > 0)])
        return np.asarray(len(followed) - np.searchsorted(followed, times))

    def is_past_follow_up(self, times: Floats, rows: Bools, arm: int) -> Bools:
        """Mark the times, in order, at which almost none of these rows of an arm is followed."""
        follow_up, weight = self.follow_up, self.sampling.relative_weight
        own = (self.study.treatment == arm) & (weight > 0)
        passed = np.searchsorted(times, follow_up.time, "right")  # the first time that it misses
        left, lost = (
            np.cumsum(np.bincount(passed, weight * rows * some, len(times) + 1))
            for some in (own, own & (follow_up.cause == 0))
        )
        is_past = is_past_follow_up(left[-1] - left[:-1], lost[:-1], left[-1])
        return np.asarray(is_past & ~has_died_out(follow_up, own, times))

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Give the horizon, and how follow-up ended before it."""
        follow_up, (settings, bandwidths) = self.follow_up, self.at_horizon.describe()
        causes, horizon = follow_up.causes, follow_up.horizon
        has_ended = (follow_up.time < horizon) | (
            (follow_up.time == horizon) & (follow_up.cause > 0)
        )
        counts = np.bincount(
            follow_up.cause[has_ended & (self.sampling.weight > 0)], minlength=len(causes) + 1
        )
        settings["horizon"] = follow_up.show(horizon)
        for label, count in zip(causes, counts[1:], strict=True):
            settings["events" if len(causes) == 1 else f"events of cause {label}"] = f"{count:,}"
        settings["censored before the horizon"] = f"{counts[0]:,}"
        settings["at risk at the horizon"] = ", ".join(
            f"{count:,} {name}"
            for name, count in zip(self.study.arm_names, self._left, strict=True)
        )
        return settings | {"censoring model": self.censoring_model}, bandwidths

    def remarks(self) -> list[str]:
        """State what censoring and any missing values assume."""
        return self.at_horizon.remarks()

    def doubts(self) -> list[str]:
        """Warn where few people stay uncensored."""
        horizon = self.follow_up.show(self.follow_up.horizon)
        for arm, name in enumerate(self.study.arm_names):
            own = (self.study.treatment == arm) & (self.sampling.weight > 0)
            if has_died_out(self.follow_up, own, self.follow_up.horizon):
                continue
            stays = self.uncensored(arm, Execution(self.threads))[self.sampling.weight > 0]
            if (
                self._left[arm] < _FEW_AT_RISK
                and self.hazards[arm].uncensored[-1] < _MOSTLY_CENSORED
            ):
                problem = f"The number at risk in the arm {name!r} is only {self._left[arm]}"
            elif (share := np.mean(stays < RARELY_OBSERVED)) >= _MANY:
                problem = (
                    f"For {share:.0%} of the rows, the chance of staying uncensored in the arm "
                    f"{name!r} is under {RARELY_OBSERVED:.0%}"
                )
            else:
                continue
            return [
                f"{problem} at the horizon of {horizon}. Few people stay uncensored, so late "
                "results rest on the hazard models. Choose an earlier horizon, or leave out the "
                "people who could not have been followed so long.",
            ]
        return []

    def influences(self) -> Floats:
        """Give how far each row moves the difference in survival at the horizon."""
        return self.at_horizon.influences()

    @cached_property
    def _left(self) -> list[int]:
        end, arms = np.array([self.follow_up.horizon]), range(len(self.hazards))
        return [int(self.count_at_risk(end, self.study.treatment == arm)[0]) for arm in arms]

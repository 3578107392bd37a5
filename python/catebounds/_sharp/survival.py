"""All that a fit of SurvivalCATE has learned, and what it has to say of itself."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._diagnostics.outcome import disguised_outcome
from catebounds._inference.smoother import BLOCKS
from catebounds._runtime.execution import Execution
from catebounds._scores.censored import CensoredFit
from catebounds._sharp.fit import SharpFit
from catebounds._storage.records import record
from catebounds._types import Flags, Floats, Ints

_FEW_AT_RISK = 10
# It is a concern if this share of the rows have less than this chance of staying uncensored.
_MANY, _RARELY = 0.05, 0.05


@record("survival fit")
@dataclass(frozen=True)
class SurvivalFit(CensoredFit):
    """Hazards that answer for any time, cause and Gamma. The study's outcome is the time."""

    censoring_model: str  # its name
    threads: int

    @cached_property
    def at_horizon(self) -> SharpFit:
        """The scores of survival at the horizon, with no modifiers."""
        scored = self.at_time(self.follow_up.horizon, None, Execution(self.threads))
        scored, none = replace(scored, study=scored.study.with_modifiers((), 0)), np.empty(0)
        return SharpFit(**scored.shared(), models=scored.models, bandwidth=none, arm_bandwidth=none)

    @cached_property
    def blocks(self) -> tuple[Ints, Ints, Ints]:
        """The rows that count, with their blocks and independent units, in the order of those."""
        rows = np.flatnonzero(self.sampling.weight > 0)
        units = self.sampling.shuffled_units(rows)
        order = np.argsort(units % BLOCKS * len(units) + units, kind="stable")
        return rows[order], units[order] % BLOCKS, units[order]

    def count_at_risk(self, times: Floats, rows: Flags) -> Ints:
        """Count those of the rows that were still followed, and free of events, up to each time."""
        followed = np.sort(self.follow_up.time[rows & (self.sampling.weight > 0)])
        return np.asarray(len(followed) - np.searchsorted(followed, times))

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
        """Warn where few people stay uncensored, and of a covariate that gives the event away."""
        leak = disguised_outcome(
            replace(self.study, outcome=(self.follow_up.cause > 0).astype(float))
        )
        doubts, horizon = [leak] if leak else [], self.follow_up.show(self.follow_up.horizon)
        for arm, name in enumerate(self.study.arm_names):
            chance = self.uncensored(arm, Execution(self.threads))[self.sampling.weight > 0]
            if self._left[arm] < _FEW_AT_RISK and self.hazards[arm].uncensored[-1] < 0.5:
                problem = f"The number at risk in the arm {name!r} is only {self._left[arm]}"
            elif (share := np.mean(chance < _RARELY)) >= _MANY:
                problem = (
                    f"For {share:.0%} of the rows, the chance of staying uncensored in the arm "
                    f"{name!r} is under {_RARELY:.0%}"
                )
            else:
                continue
            return [
                *doubts,
                f"{problem} at the horizon of {horizon}. Few people stay uncensored, so late "
                "results rest on the hazard models. Choose an earlier horizon, or leave out the "
                "people who could not have been followed so long.",
            ]
        return doubts

    def influences(self) -> Floats:
        """Give how far each row moves the difference in survival at the horizon."""
        return self.at_horizon.influences()

    @cached_property
    def _left(self) -> list[int]:
        end, arms = np.array([self.follow_up.horizon]), range(len(self.hazards))
        return [int(self.count_at_risk(end, self.study.treatment == arm)[0]) for arm in arms]

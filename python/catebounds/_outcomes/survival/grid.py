"""The steps in which time passes, and the longer periods over which hazards are learnt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from catebounds._outcomes.survival.follow_up import FollowUp
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Floats, Ints

# A pass costs rows times steps, so small studies can afford a step for every event.
_STEPS, _CELLS = (100, 1000), 500_000
_LEAST_EVENTS = 10  # for each period


class Moments(NamedTuple):
    """Times in order, each with its step, and the share of that step's events that it has seen."""

    times: Floats
    steps: Ints
    shares: Floats


@record("time grid")
@dataclass(frozen=True)
class Grid:
    """Step k runs from after times[k - 1] up to times[k]. Step 0 is time zero itself.

    Events keep their own times. Censorings move to the end of a step, and follow its events.
    """

    times: Floats
    last: Ints  # the step in which each row leaves, or len(times) if it outlasts them
    events: Floats  # the times of those up to the horizon, in order

    @classmethod
    def of(cls, follow_up: FollowUp, counted: Bools) -> "Grid":
        """Take every event's time, or if they are many the quantiles of all the times."""
        time, horizon, is_event = follow_up.time, follow_up.horizon, follow_up.cause > 0
        events = np.sort(time[counted & is_event & (time <= horizon)])
        most = int(np.clip(_CELLS // np.count_nonzero(counted), *_STEPS))
        if len(times := np.unique(events)) > most:
            seen = np.sort(time[counted & (time < horizon)])
            times = seen[np.arange(1, most + 1) * len(seen) // (most + 1)]
        times = np.unique(np.r_[0, times, horizon])
        _, steps, shares = cls(times, np.empty(0, np.int64), events).moments(time)
        # A censoring goes to the nearer end, counted in events. Always rounding up would be biased.
        is_early = ~is_event & (shares < 0.5) & (time < times[steps])
        last = steps - is_early
        outlasts = np.where(is_event, time > horizon, last == len(times) - 1)
        return cls(times, np.where(outlasts, len(times), last), events)

    def moments(self, times: Floats) -> Moments:
        """Place times on the grid, without moving them."""
        steps = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        ends = np.r_[0, np.searchsorted(self.events, self.times, "right")]
        seen = np.searchsorted(self.events, times, "right") - ends[steps]
        counts = np.diff(ends)[steps]
        return Moments(times, steps, np.where(counts > 0, seen / np.maximum(counts, 1), 1.0))

    def pieces(self, time: float) -> Moments:
        """Cut the stretch up to a time at the steps' ends. The shares are means over each piece."""
        ends = np.r_[self.times[self.times < time], time]
        events = self.events[self.events <= time]
        steps = np.searchsorted(ends, events)
        counts = np.bincount(np.searchsorted(self.times, self.events), minlength=len(ends))
        after = np.bincount(steps, ends[steps] - events, len(ends))
        spans = np.diff(ends, prepend=0) * counts[: len(ends)]
        shares = np.divide(after, spans, out=np.zeros(len(ends)), where=spans > 0)
        return Moments(ends, np.arange(len(ends)), shares)


class Process(NamedTuple):
    """One cause's events, or the censorings, as a process that all the others interrupt."""

    last: Ints  # each row's last step
    happened: Bools  # whether the process is what ended it there
    passed: Ints  # how many steps it came through, while the process could have ended it
    steps: int

    @classmethod
    def of(cls, follow_up: FollowUp, grid: Grid, cause: int) -> "Process":
        """Single out a cause, or with 0 the censorings."""
        steps, is_inside = len(grid.times), grid.last < len(grid.times)
        # A censored row has come through the events of its last step.
        passed = grid.last + (is_inside & (follow_up.cause == 0) & (cause > 0))
        return cls(grid.last, is_inside & (follow_up.cause == cause), passed, steps)

    def counts(self, weight: Floats) -> Floats:
        """Give the weight of the rows that it ends in each step."""
        return np.asarray(np.bincount(self.last, weight * self.happened, self.steps + 1)[:-1])

    def survivors(self, weight: Floats) -> Floats:
        """Give the weight of the rows that come through each step."""
        return np.cumsum(np.bincount(self.passed, weight, self.steps + 1)[::-1])[-2::-1]


class Periods(NamedTuple):
    """Runs of steps with about equal numbers of a process's events. Each is a knot of a hazard."""

    edges: Ints  # period p has the steps from edges[p] to before edges[p + 1]
    place: Floats  # each step's position among the periods' centres
    clock: Floats  # the hazard of all arms together, summed before each step
    lengths: Floats  # each period's effective number of steps

    @classmethod
    def of(cls, process: Process, weight: Floats, most: int) -> "Periods":
        """Cut a process that has at least one event."""
        events = process.counts(np.sign(weight))
        total = np.cumsum(events)
        count = int(np.clip(total[-1] // _LEAST_EVENTS, 1, most))
        cuts = np.searchsorted(total, total[-1] * np.arange(1, count) / count)
        edges = np.unique(np.r_[0, cuts[total[cuts] < total[-1]] + 1, process.steps])
        before = np.r_[0, total][edges]
        centres = (before[:-1] + before[1:]) / 2
        place = np.interp(total - events / 2, centres, np.arange(len(centres)))

        counts = process.counts(weight)
        hazard = counts / np.maximum(counts + process.survivors(weight), 1e-300)
        sums, squares = (np.add.reduceat(h, edges[:-1]) for h in (hazard, hazard**2))
        return cls(edges, place, np.r_[0, np.cumsum(hazard)], sums**2 / squares)

    def exposure(self, process: Process, period: int) -> tuple[Bools, Floats]:
        """Mark the rows with an event in a period, and give the share of it that each row counts.

        As in a life table, a row that something else interrupts counts for the part that it passed.
        """
        first, end = self.edges[period : period + 2]
        happened = process.happened & (process.last >= first) & (process.last < end)
        passed = self.clock[np.clip(process.passed, first, end)] - self.clock[first]
        return happened, np.where(happened, 1.0, passed / (self.clock[end] - self.clock[first]))

    def step_odds(self, cumulative: Floats) -> Floats:
        """Turn each period's cumulative hazard into the odds of a usual step in it."""
        return np.asarray(np.expm1(np.minimum(cumulative / self.lengths, 20)))

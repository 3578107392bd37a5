"""Decides for new people: the steps above a cut-off are taken, and those at it go by lot."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._analyses.scorer import Scorer
from catebounds._analyses.targeting.lots import draw_lots, share_alike
from catebounds._analyses.targeting.ranking import Reader
from catebounds._data.decisions import as_labels
from catebounds._data.target import EVERYONE
from catebounds._results.flags import THIN
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import DataWarning, ThinDataWarning, warn
from catebounds._runtime.partitions import is_dask, map_partitions
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

# Identical rows share a lot. That draws a warning if it would move spending by this share of it.
_MATERIAL = 0.03


@record("cut-off")
@dataclass(frozen=True)
class CutOff:
    """Priorities from `low` to `high` tie, and this `part` of them is taken."""

    low: float
    high: float
    part: float = 0.0
    weight: float = 0.0  # the price of all that ties, over the budget


@dataclass(frozen=True, eq=False, repr=False)
class RankingScorer(Scorer):
    """Gives a ranking's decisions at one budget."""

    _reader: Reader
    _budget: float
    _cut: CutOff
    _alike: dict[Hashable, float]  # for each covariate, the share of tied pairs that agree in it
    _arms: tuple[Hashable, ...]
    _seed: int
    _people: str  # among whom the budget holds

    def predict(self, X: Any) -> Any:
        """Decide for each row."""
        if is_dask(X):
            return map_partitions(RankingScorer._decide, self, X, self._threads or 1)
        return self._decide(X, self._threads)

    def _decide(self, X: Any, threads: int) -> NDArray[Any]:
        people, cut = self._reader(X, Execution(threads)), self._cut
        steps, is_unseen = people.steps, people.is_unseen
        people.batch.warn("They get the control.")
        if count := np.count_nonzero(people.local_n < THIN):
            warn(
                f"{count:,} of {len(steps.start):,} rows lie far outside the study, or have a "
                f"level with fewer than {THIN} rows of one arm. The ranking extrapolates there, "
                "and its gain says little of them. Check their units and codes.",
                ThinDataWarning,
            )
        is_taken = steps.priority > cut.high if cut.part < 1 else steps.priority >= cut.low
        if 0 < cut.part < 1:
            (tied,) = ((steps.priority >= cut.low) & ~is_taken).nonzero()
            if len(tied):
                is_taken[tied] = self._lots(X, steps.person[tied]) < cut.part
        # Of a person's several steps, the last that is taken sets the arm.
        last = np.full(len(steps.start), -1)
        np.maximum.at(last, steps.person[is_taken], is_taken.nonzero()[0])
        chosen, has_moved = steps.start, last >= 0
        chosen[has_moved] = steps.arm[last[has_moved]]
        if is_unseen is not None:
            chosen[is_unseen] = 0
        return as_labels(self._arms, chosen)

    def _lots(self, X: Any, people: Ints) -> Floats:
        (rows, which), cut = np.unique(people, return_inverse=True), self._cut
        lots, columns = draw_lots(self._reader.schema, X, rows, self._seed)
        # One row shows no copies, so the study speaks for it, as if its columns were independent.
        alike = max(share_alike(lots), np.prod([self._alike.get(name, 0.0) for name in columns]))
        if cut.weight * np.sqrt(cut.part * (1 - cut.part) * alike) > _MATERIAL:
            warn(
                "Many people who tie at the cut-off have identical rows in X. They draw the same "
                "lot, so spending can be far from the budget. Add a column that tells people "
                "apart, such as a customer number, under a name that fit did not see.",
                DataWarning,
            )
        return lots[which]

    def _subject(self) -> str:
        budget = f"the top {100 * self._budget:g}%"
        if self._reader.prices.is_money:
            budget = f"a budget of {self._budget:g} per person"
        whose = "" if self._people == EVERYONE.people else f", among {self._people}"
        return f"a ranking's decisions for {budget}{whose}"

"""Chooses an arm at each point, from SharpCATE's bounds on each pair of arms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._analyses.rules.minimax import minimax_policy
from catebounds._data.decisions import Choice, as_labels, read_decisions
from catebounds._inference.effects import SharpFit
from catebounds._inference.estimands import Contrast
from catebounds._results.bounds import labelled
from catebounds._results.flags import THIN
from catebounds._results.solution import Solution, flags_of
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.types import Floats


@dataclass(frozen=True)
class BestArm:
    """The arm with the largest assured gain, or the default."""

    choice: Choice
    gammas: list[float]
    single: bool

    def __call__(
        self, fit: SharpFit, queries: Floats, default: Any, execution: Execution
    ) -> tuple[NDArray[Any], Solution]:
        """Give each point's decisions, and the bounds of its thinnest comparison."""
        choice, gammas, single = self.choice, self.gammas, self.single
        study, count = fit.study, len(fit.study.arms)
        check_result_size(len(queries), len(gammas))
        defaults = read_decisions(study, default, "default", len(queries), quiet=True)
        costs = choice.query_costs(study.schema, queries)
        # A point gets a chance to err with each arm other than its default.
        level = choice.level and 1 - (1 - choice.level) / (count - 1)

        def net_effect(arm: int, reference: int, points: Any) -> Solution:
            contrast = Contrast(arm, reference, target=fit.target)
            found = fit.bounds(queries[points], gammas, execution, contrast=contrast, level=level)
            cost = choice.sign * (costs[points, arm] - costs[points, reference])[:, None]
            return found._replace(lower=found.lower - cost, upper=found.upper - cost)

        if count == 2:
            solution = net_effect(1, 0, slice(None))
            bounds, is_higher = labelled(solution, gammas, single, {}, ""), choice.sign > 0
            return minimax_policy(
                bounds, higher_is_better=is_higher, default=defaults[:, 1]
            ), solution

        usual = defaults.argmax(axis=1)
        chosen = np.repeat(usual[:, None], len(gammas), axis=1)
        best, local_n = np.zeros(chosen.shape), np.full(len(queries), np.inf)
        flags = np.zeros(len(queries), np.uint8)
        for reference in np.unique(usual).tolist():
            points = np.flatnonzero(usual == reference)
            for arm in sorted(set(range(count)) - {reference}):
                found = net_effect(arm, reference, points)
                least = found.lower if choice.sign > 0 else -found.upper
                wins = (least > best[points]) & (found.local_n[:, None] >= THIN)
                chosen[points], best[points] = (
                    np.where(wins, arm, chosen[points]),
                    np.where(wins, least, best[points]),
                )
                local_n[points] = np.minimum(local_n[points], found.local_n)
                flags[points] |= flags_of(found)
        policy = as_labels(study.arms, chosen[:, 0] if single else chosen)
        return policy, Solution(best, best, best[:, 0], local_n, flags=flags)

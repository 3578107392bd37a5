"""Answers queries from a fit, in memory or as Dask tasks."""

from typing import Any

from catebounds._analysis.policy import minimax_policy
from catebounds._analysis.thin import warn_if_thin
from catebounds._engine.effect import Solution
from catebounds._engine.progress import Progress
from catebounds._fit.fitted import Fitted
from catebounds._input.memory import check_result_size
from catebounds._results.bounds import labelled
from catebounds._results.lazy import pack
from catebounds._types import Floats


class Scorer:
    """A fit with its arms laid out in the core. Immutable, so threads may share it."""

    def __init__(self, fitted: Fitted, threads: int = 0) -> None:
        self.fitted = fitted
        self.schema = fitted.study.schema
        self._effect = fitted.effect(threads)

    def __reduce__(self) -> tuple[Any, ...]:
        # For shipping to workers, which already run a task on each core.
        return Scorer, (self.fitted, 1)

    def queries(self, at: Any) -> Floats:
        """Read `at`, where None means the training rows."""
        return self.fitted.study.modifier_values() if at is None else self.schema.read_queries(at)

    def bounds(self, queries: Floats, gammas: list[float], threads: int) -> Solution:
        """Bound the effect, with progress and warnings."""
        check_result_size(len(queries), len(gammas))
        with Progress("Bounds") as report:
            solution = self._effect.bounds(self.fitted.points(queries), gammas, threads, report)
        warn_if_thin(solution.estimate, solution.local_n)
        return solution

    def breakdown(self, queries: Floats, value: float, threads: int) -> tuple[Floats, Floats]:
        """Find breakdown Gammas and local_n, with progress and warnings."""
        with Progress("Breakdown Gamma") as report:
            result = self._effect.breakdown(self.fitted.points(queries), value, threads, report)
        warn_if_thin(*result)
        return result

    # The rest run on Dask workers, where nobody would see a bar or a warning.

    def bounds_task(self, at: Any, gammas: list[float], threads: int) -> Floats:
        """Give one partition of a LazyBounds."""
        queries = self.queries(at)
        check_result_size(len(queries), len(gammas))
        return pack(self._effect.bounds(self.fitted.points(queries), gammas, threads), queries)

    def breakdown_task(self, at: Any, value: float, threads: int) -> Floats:
        """Give one partition's breakdown Gammas."""
        return self._effect.breakdown(self.fitted.points(self.queries(at)), value, threads)[0]

    def policy_task(
        self,
        at: Any,
        gammas: list[float],
        single: bool,
        rule: dict[str, Any],
        threads: int,
        default: Any,
    ) -> Any:
        """Give one partition's decisions."""
        solution = self._effect.bounds(self.fitted.points(self.queries(at)), gammas, threads)
        return minimax_policy(labelled(solution, gammas, single, {}, ""), default=default, **rule)

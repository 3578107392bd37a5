"""Puts a question to a fit: in memory with progress and warnings, or as lazy Dask tasks.

A question is a small picklable callable of the fit, the queries and an Execution.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from catebounds._decisions.breakdown import Bounder
from catebounds._decisions.naming import check_training_index, settled
from catebounds._input import options
from catebounds._input.memory import check_result_size
from catebounds._input.subgroups import Subgroups
from catebounds._input.tables import check_same_index
from catebounds._learners.fit import Fit
from catebounds._results.bounds import labelled
from catebounds._results.lazy import LazyBounds, pack
from catebounds._results.solution import Solution
from catebounds._results.thin import (
    THIN,
    THIN_FOR_BREAKDOWN,
    merge_subgroups,
    warn_if_no_width,
    warn_if_thin,
    warn_if_unbounded,
)
from catebounds._runtime.execution import Execution
from catebounds._runtime.partitions import frame_tasks, is_dask, map_partitions
from catebounds._runtime.progress import Progress
from catebounds._types import Floats

Breaker = Callable[[Any, Floats, float, Execution], tuple[Floats, Floats]]
Decider = Callable[[Any, Floats, Any, Execution], tuple[Any, Solution]]


def ask_bounds(
    question: Bounder,
    fit: Fit,
    at: Any,
    gamma: Any,
    execution: Execution,
    may_stick: bool = False,
    **about: Any,
) -> Any:
    """Give Bounds or LazyBounds. `about` has their label, and any level or scale.

    With `may_stick`, bounds that Gamma does not move are warned of.
    """
    gammas, single = options.read_gamma(gamma)
    schema = fit.study.schema
    about["orders"] = schema.orders
    if is_dask(at):
        task = (_bounds_task, fit, at, question, gammas, _per_task(execution))
        label, in_place = about.pop("label"), frame_tasks(*task)
        return LazyBounds(map_partitions(*task), gammas, single, schema, label, about, in_place)
    queries = fit.study.read_queries(at)
    check_result_size(len(queries), len(gammas), about.get("level") is not None)
    with Progress("Bounds") as bar:  # `stage` would cost a single query a tenth of its time
        solution = question(fit, queries, gammas, Execution(execution.threads, bar))
    confident = solution.errors is not None
    warn_if_thin(solution.upper[:, 0], solution.local_n, fit.thin_remedy, THIN, confident)
    if may_stick:
        warn_if_no_width(solution, gammas)
    if options.SCALES[about.get("scale", "difference")] == 1:
        warn_if_unbounded(solution.upper)
    return labelled(solution, gammas, single, schema.describe(queries), **about)


def ask_breakdown(
    question: Breaker, fit: Fit, at: Any, value: float, level: float | None, execution: Execution
) -> Any:
    """Give breakdown Gammas, as a NumPy or a Dask array."""
    if is_dask(at):
        return map_partitions(_first_task, fit, at, question, _per_task(execution), value)
    with execution.stage("Breakdown Gamma") as stage:
        gammas, local_n = question(fit, fit.study.read_queries(at), value, stage)
    warn_if_thin(
        gammas, local_n, fit.thin_remedy, THIN if level else THIN_FOR_BREAKDOWN, bool(level)
    )
    return gammas


def name_breakdowns(
    subgroups: Subgroups, gammas: Floats, local_n: Floats, level: float | None
) -> Any:
    """Give an average's breakdown Gamma, or a dict of its subgroups'."""
    if not subgroups.at:
        return float(gammas[0])
    least = THIN if level else THIN_FOR_BREAKDOWN
    warn_if_thin(gammas, local_n, merge_subgroups, least, bool(level))
    return dict(zip(subgroups.keys(), gammas.tolist(), strict=True))


def ask_policy(question: Decider, fit: Fit, at: Any, default: Any, execution: Execution) -> Any:
    """Give decisions, as a NumPy or a Dask array. `default` is one decision or one per point."""
    if at is None:
        check_training_index(fit.study, default, "default")
    elif not is_dask(at):
        check_same_index(at=at, default=default)
    # Read once, as a partition's share of the values might read differently from the whole.
    default = settled(fit.study, np.asarray(default) if is_dask(default) else default)
    if not is_dask(at):
        with execution.stage("Policy") as stage:
            policy, solution = question(fit, fit.study.read_queries(at), default, stage)
        confident = solution.errors is not None
        warn_if_thin(solution.upper[:, 0], solution.local_n, fit.thin_remedy, THIN, confident)
        return policy
    task = (_first_task, fit, at, question, _per_task(execution))
    if default.ndim == 0:
        return map_partitions(*task, default)
    return map_partitions(*task, sliced=default)


def require_in_memory(at: Any) -> None:
    """Refuse Dask queries, for a result that needs all its points at once."""
    if is_dask(at):
        raise TypeError(
            f"at is a lazy {type(at).__name__}, but here it must be in memory. Call its compute()."
        )


def _per_task(execution: Execution) -> Execution:
    """Dask already runs a task on each core, and nobody would see a worker's bar or warning."""
    return Execution(execution.threads or 1)


def _bounds_task(
    fit: Fit, at: Any, question: Bounder, gammas: list[float], execution: Execution
) -> Floats:
    queries = fit.study.read_queries(at)
    check_result_size(len(queries), len(gammas))
    return pack(question(fit, queries, gammas, execution), queries)


def _first_task(
    fit: Fit, at: Any, question: Breaker | Decider, execution: Execution, argument: Any
) -> Any:
    return question(fit, fit.study.read_queries(at), argument, execution)[0]

"""Puts a question to a fit: in memory with progress and warnings, or as lazy Dask tasks.

A question is a small picklable callable of the fit, the queries and an Execution.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from catebounds._data import options
from catebounds._data.batches import Batch
from catebounds._data.decisions import check_training_index, settled
from catebounds._data.per_row import Subgroups
from catebounds._data.schema import Unseen
from catebounds._data.tables import check_same_index
from catebounds._learners.fit import Fit
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import (
    BOUNDS_ARE_NAN,
    MERGE_SUBGROUPS,
    THIN,
    THIN_FOR_BREAKDOWN,
    checked,
    flag_thin,
    warn_of_flags,
    without_unseen,
)
from catebounds._results.lazy import LazyBounds, pack
from catebounds._results.solution import Bounder, Breakdown, Solution
from catebounds._runtime.execution import Execution, Progress
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.partitions import frame_tasks, is_dask, map_partitions
from catebounds._runtime.types import Floats

Breaker = Callable[[Any, Floats, float, Execution], Breakdown]
Decider = Callable[[Any, Floats, Any, Execution], tuple[Any, Solution]]

_GET_DEFAULT = "They get the default."


def _read_batch(fit: Fit, at: Any, consequence: str, is_part: bool = False) -> Batch:
    """Read queries, and warn of unseen levels. A call with nothing else to answer is refused."""
    unseen: Unseen = {}
    batch = Batch(fit.study.schema, fit.study.read_queries(at, unseen), unseen)
    if unseen and not is_part and batch.is_unseen.all():
        fit.study.read_queries(at)
    batch.warn(consequence)
    return batch


def _answer(
    question: Breaker | Decider, fit: Fit, batch: Batch, argument: Any, execution: Execution
) -> Any:
    """Give a row with an unseen level no breakdown Gamma, or the default as its decision."""
    found = question(fit, batch.usable, argument, execution)
    if isinstance(found, Breakdown):
        return without_unseen(found, batch)
    policy, solution = found
    if batch.unseen:
        rows = batch.is_unseen
        policy[rows] = np.broadcast_to(argument.T, policy.T.shape).T[rows]
    return policy, without_unseen(solution, batch)


def ask_bounds(
    question: Bounder,
    fit: Fit,
    at: Any,
    gamma: Any,
    execution: Execution,
    **about: Any,
) -> Bounds | LazyBounds:
    """Give Bounds or LazyBounds. `about` has their label, and any level or scale."""
    gammas, single = options.read_gamma(gamma)
    schema = fit.study.schema
    about.update(orders=schema.orders, outcome_share=fit.outcome_share)
    if is_dask(at):
        task = (score_partition, fit, at, question, gammas, _per_task(execution))
        label, in_place = about.pop("label"), frame_tasks(*task)
        return LazyBounds(
            map_partitions(*task),
            gammas,
            single,
            schema,
            _label=label,
            _about=about,
            _in_place=in_place,
        )
    queries = (batch := _read_batch(fit, at, BOUNDS_ARE_NAN)).queries
    check_result_size(len(queries), len(gammas), about.get("level") is not None)
    with Progress("Bounds") as bar:  # `stage` would cost a single query a tenth of its time
        solution = question(fit, batch.usable, gammas, Execution(execution.threads, bar))
    solution = checked(without_unseen(solution, batch), fit.thin_remedy)
    return labelled(solution, gammas, single, schema.describe(queries), **about)


def ask_breakdown(
    question: Breaker, fit: Fit, at: Any, value: float, *, level: float | None, execution: Execution
) -> Any:
    """Give breakdown Gammas, as a NumPy or a Dask array."""
    if is_dask(at):
        return map_partitions(answer_partition, fit, at, question, _per_task(execution), value)
    with execution.stage("Breakdown Gamma") as stage:
        found = _answer(question, fit, _read_batch(fit, at, BOUNDS_ARE_NAN), value, stage)
    _warn_of_breakdown(found, fit.thin_remedy, level)
    return found.gammas


def _warn_of_breakdown(found: Breakdown, remedy: Any, level: float | None) -> None:
    confident, least = level is not None, THIN if level else THIN_FOR_BREAKDOWN
    warn_of_flags(flag_thin(found, confident, least).flags, remedy, confident, least)


def name_breakdowns(subgroups: Subgroups, found: Breakdown, level: float | None) -> Any:
    """Give an average's breakdown Gamma, or a dict of its subgroups'."""
    if not subgroups.at:
        warn_of_flags(found.flags)
        return float(found.gammas[0])
    _warn_of_breakdown(found, MERGE_SUBGROUPS, level)
    return dict(zip(subgroups.keys(), found.gammas.tolist(), strict=True))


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
            policy, solution = _answer(
                question, fit, _read_batch(fit, at, _GET_DEFAULT), default, stage
            )
        checked(solution, fit.thin_remedy)
        return policy
    task = (answer_partition, fit, at, question, _per_task(execution))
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


def score_partition(
    fit: Fit, at: Any, question: Bounder, gammas: list[float], execution: Execution
) -> Floats:
    """Give one partition of a LazyBounds."""
    batch = _read_batch(fit, at, BOUNDS_ARE_NAN, is_part=True)
    check_result_size(len(batch.queries), len(gammas))
    found = question(fit, batch.usable, gammas, execution)
    return pack(without_unseen(found, batch), batch.queries)


def answer_partition(
    fit: Fit, at: Any, question: Breaker | Decider, execution: Execution, argument: Any
) -> Any:
    """Give one partition of breakdown Gammas or of decisions."""
    batch = _read_batch(fit, at, "They get the default, or NaN.", is_part=True)
    return _answer(question, fit, batch, argument, execution)[0]

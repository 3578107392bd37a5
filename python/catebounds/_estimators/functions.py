"""The NumPy functions: arrays in, bounds out, with nothing fitted or kept."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catebounds._data import options
from catebounds._data.checks import check_complete, numeric
from catebounds._data.columns import Column, Form
from catebounds._data.reading import read_outcome, read_roles, read_weight
from catebounds._data.schema import Field, Schema
from catebounds._data.tables import read_table
from catebounds._data.target import read_target
from catebounds._data.treatment import (
    check_own_probability,
    for_both_arms,
    odds_against,
    own_probability,
    read_both_propensities,
    read_propensity,
    read_two_arms,
)
from catebounds._kernel.bandwidth import cross_validate
from catebounds._kernel.effect import Effect, Method, Points, Sorted, SortedArms
from catebounds._kernel.loss import Regression
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import checked
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.types import Floats


def outcome_bounds(
    X: ArrayLike,
    *,
    outcome: ArrayLike,
    propensity: ArrayLike,
    at: ArrayLike,
    gamma: ArrayLike,
    bandwidth: ArrayLike,
    kernel: str = "gaussian",
    sample_weight: ArrayLike | None = None,
    support: Any = None,
    balanced: bool = False,
    n_threads: int | None = None,
) -> Bounds:
    """Bound the mean potential outcome of one arm at each query point.

    The bounds are the least and greatest kernel-weighted mean of `outcome` when the weight of row
    i ranges from ``1 + r_i / gamma`` to ``1 + gamma * r_i``, with ``r_i = (1 - e_i) / e_i``.

    Parameters
    ----------
    X : array of shape (n,) or (n, d)
        The kernel's covariates, for the rows of this arm only.
    outcome : array of shape (n,)
        The observed outcomes.
    propensity : array of shape (n,), or float
        Each row's probability of being in **this** arm: for controls, 1 - P(T=1 | covariates).
    at : array of shape (m,) or (m, d)
        The query points.
    gamma : float or sequence of float
        The strength of hidden confounding, from 1 to 1e6. Gamma itself, never its log.
    bandwidth : float or array of shape (d,)
        In the covariates' own units. See `select_bandwidth`.
    kernel : {"gaussian", "uniform", "epanechnikov"}
        A product over columns. The uniform covers half a bandwidth on each side, and the
        Epanechnikov a whole one.
    sample_weight : array of shape (n,), optional
        How many rows each row counts for.
    support : None, "data" or (low, high)
        The covariates' range, for the boundary correction. Each end is a number or one per column.
    balanced : bool
        Whether to narrow the bounds by the balancing constraint, which needs a correct propensity.
    n_threads : int, optional
        By default, all that the process may use. The result does not depend on it.

    Returns
    -------
    Bounds
        NaN, with a warning, where no row lies in the kernel's window.

    Examples
    --------
    >>> bounds = outcome_bounds(
    ...     [0, 0, 0, 0], outcome=[0, 2, 3, 10], propensity=0.5, at=[0], gamma=3, bandwidth=1
    ... )
    >>> bounds.upper.round(3)
    array([5.833])
    """
    schema, x, found = _read_rows(
        X, outcome=outcome, propensity=_given(propensity), sample_weight=sample_weight
    )
    weight = read_weight(found.get("sample_weight"))
    own = read_propensity(found["propensity"], both_arms=False)
    check_own_probability(own, weight, "Pass each row's probability of being in this arm.")
    method = _read_method(schema, x, weight, kernel=kernel, support=support, balanced=balanced)
    if isinstance(bandwidth, Mapping):
        raise TypeError(
            "outcome_bounds has one arm, so bandwidth cannot be a dict. Pass that arm's."
        )
    widths = options.read_widths(bandwidth, x.shape[1]).tolist()
    request = _Request(schema, at, gamma, n_threads)

    odds = odds_against(for_both_arms(own), 1)
    rows = (x, read_outcome(found["outcome"]), odds, weight, None)
    arm = native.Arm(*rows, 1, method.kernel, widths, method.support, request.execution.threads)
    return request.answer(Effect({(): (arm,)}, method.balanced), "Mean outcome")


def cate_bounds(
    X: ArrayLike,
    *,
    treatment: ArrayLike,
    outcome: ArrayLike,
    propensity: ArrayLike,
    at: ArrayLike,
    gamma: ArrayLike,
    bandwidth: ArrayLike | Mapping[int, ArrayLike],
    kernel: str = "gaussian",
    sample_weight: ArrayLike | None = None,
    support: Any = None,
    balanced: bool = False,
    target: str = "all",
    treated: Any = None,
    n_threads: int | None = None,
) -> Bounds:
    """Bound the conditional average treatment effect at each query point.

    The upper bound is the treated arm's upper bound less the control arm's lower bound, and the
    reverse. If `X` holds only some of the covariates behind `propensity`, this is the PCATE.

    Parameters
    ----------
    X : array of shape (n,) or (n, d)
        The kernel's covariates.
    treatment : array of shape (n,)
        0/1, booleans, yes/no or true/false; or any two labels, with `treated`.
    outcome : array of shape (n,)
        The observed outcomes.
    propensity : array of shape (n,), or float
        P(T=1 | covariates), for every row.
    at : array of shape (m,) or (m, d)
        The query points.
    gamma : float or sequence of float
        The strength of hidden confounding, from 1 to 1e6. Gamma itself, never its log.
    bandwidth : float, array of shape (d,), or dict
        In the covariates' own units. ``{0: ..., 1: ...}`` gives each arm its own.
    kernel, sample_weight, support, balanced
        As in `outcome_bounds`.
    target : {"all", "treated", "control", "overlap"}
        Whose effect to bound, among those at each point.
    treated : optional
        The treated label, where the labels do not say.
    n_threads : int, optional
        By default, all that the process may use. The result does not depend on it.

    Returns
    -------
    Bounds
        NaN, with a warning, where an arm has no row in the kernel's window.
    """
    schema, x, found = _read_rows(
        X,
        treatment=treatment,
        outcome=outcome,
        propensity=_given(propensity),
        sample_weight=sample_weight,
    )
    weight = read_weight(found.get("sample_weight"))
    flags = read_two_arms(found["treatment"], treated, weight)[0]
    scores = read_both_propensities(found["propensity"])
    check_own_probability(
        own_probability(scores, flags),
        weight,
        "Pass P(T=1 | covariates) for every row, and clip it or drop those rows.",
    )
    method = _read_method(
        schema, x, weight, kernel=kernel, support=support, balanced=balanced, target=target
    )
    widths = options.read_bandwidth(bandwidth, x.shape[1])
    request = _Request(schema, at, gamma, n_threads)

    outcomes = Sorted.of(read_outcome(found["outcome"]), request.execution)
    arms = SortedArms(x, x[:, :0], flags, outcomes, method=method)
    effect = arms.weigh(scores, weight, widths, request.execution)
    return request.answer(effect, method.target.effect)


def select_bandwidth(
    X: ArrayLike,
    *,
    outcome: ArrayLike,
    kernel: str = "gaussian",
    sample_weight: ArrayLike | None = None,
    n_threads: int | None = None,
) -> Floats:
    """Choose one bandwidth per column by leave-one-out cross-validation.

    The loss is the squared error of the kernel regression of `outcome` on `X`, with no propensity
    weights. A column that does not help gets a bandwidth far wider than its range. Except with
    one Gaussian column, more than 5,000 rows are scored on a fixed sample.

    Parameters
    ----------
    X : array of shape (n,) or (n, d)
        The kernel's covariates, for the rows of one arm.
    outcome : array of shape (n,)
        The observed outcomes.
    kernel, sample_weight, n_threads
        As in `outcome_bounds`.

    Returns
    -------
    ndarray of shape (d,)
        In the covariates' own units.
    """
    _, x, found = _read_rows(X, outcome=outcome, sample_weight=sample_weight)
    weight = read_weight(found.get("sample_weight"))
    regression = Regression.of(x, read_outcome(found["outcome"]), weight)
    execution = Execution(options.read_threads(n_threads))
    return cross_validate(regression, options.read_kernel(kernel), execution)


def _given(propensity: Any) -> Any:
    if propensity is None:
        raise TypeError("propensity is required here. IntervalCATE can estimate it.")
    return float(propensity) if isinstance(propensity, int) else propensity


def _read_rows(X: Any, **given: Any) -> tuple[Schema, Floats, dict[str, Column]]:
    table = read_table(X, "X")
    if not table.columns:
        raise ValueError("X has no columns. Pass the covariates that the kernel runs over.")
    found, _ = read_roles(table, by_name=False, **given)
    columns = {name: table.read(name) for name in table.columns}
    check_complete([*columns.values(), *found.values()])
    values = [numeric(column, times=True) for column in columns.values()]
    fields = tuple(
        Field(name, c.as_numbers().kind, form=Form(unit=c.form.unit)) for name, c in columns.items()
    )
    schema = Schema(fields, tuple(range(len(fields))), table.named, tuple(columns))
    return schema, values[0][:, None] if len(values) == 1 else np.column_stack(values), found


def _read_method(
    schema: Schema,
    x: Floats,
    weight: Floats | None,
    *,
    kernel: Any,
    support: Any,
    balanced: Any,
    target: Any = "all",
) -> Method:
    return Method(
        options.read_kernel(kernel),
        options.read_support(support, x, weight, schema.columns),
        options.read_flag(balanced, "balanced"),
        read_target(target),
    )


class _Request:
    """A call's queries, checked before any work starts."""

    def __init__(self, schema: Schema, at: Any, gamma: Any, n_threads: Any) -> None:
        self.schema = schema
        self.gammas, self.single = options.read_gamma(gamma)
        self.execution = Execution(options.read_threads(n_threads))
        self.queries = schema.read_queries(at)
        check_result_size(len(self.queries), len(self.gammas))

    def answer(self, effect: Effect, label: str) -> Bounds:
        points = Points(self.queries, self.queries[:, :0])
        with self.execution.stage("Bounds") as stage:
            solution = effect.bounds(points, self.gammas, stage)
        solution = checked(solution, least=0)
        at = self.schema.describe(self.queries)
        return labelled(solution, self.gammas, self.single, at, label)

"""The best linear projection of the effect, as in Semenova and Chernozhukov, with sharp bounds.

With terms D and M = E[D D'], coefficient j is E[w effect], where w is entry j of M^-1 D.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from catebounds._data import options
from catebounds._data.per_row import RowValues, read_per_row
from catebounds._inference.effects import fit_of
from catebounds._inference.estimands import Combination, Contrast
from catebounds._inference.sums import concentration
from catebounds._inference.weighted import Effect, Weights
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import MERGE_SUBGROUPS, Flag, checked, with_flag
from catebounds._runtime.execution import single_threaded_blas
from catebounds._runtime.limits import check_memory
from catebounds._runtime.messages import listing
from catebounds._runtime.types import Bools, Floats, Ints

# A term is collinear if the earlier ones leave less than this share of its spread.
_COLLINEAR = 1e-6
# A cluster with less leverage than this is corrected row by row, which is within that share.
_SMALL_LEVERAGE = 0.01
_MOST_LEVERAGE = 0.99  # at 1 there is no residual, and no fit without the cluster


def best_linear_projection(
    model: Any, terms: Any, *, gamma: ArrayLike, level: float | None = 0.95, arm: Any = None
) -> Bounds:
    """Bound the coefficients of a linear regression of the effect on some terms.

    The effect need not be linear: this is its best linear summary in the model's target. A
    category's coefficient is a difference between subgroups, and so this is also the test of one.
    Confounding may push the effect up for some people and down for others, so these bounds are
    wider than a regression of each person's bounds would suggest.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator. Its effect modifiers play no part.
    terms : name, list of names or positions, or data frame
        Covariates, or a frame, dict or array with a value for each training row, such as a log or
        a product. Those must follow from the covariates. Dates count in days.
    gamma : float or sequence of float
        The strength of hidden confounding.
    level : float or None
        The confidence level, for each row on its own. None allows for confounding only.
    arm : optional
        The label of the arm that is compared with the control. Three or more arms need it.

    Returns
    -------
    Bounds
        A row for the intercept, and then one for each term in its own units. A category has one
        for each level but the first. A number with missing values has a second row, which compares
        those people with others at its mean.
    """
    fit, (gammas, single) = fit_of(model), options.read_gamma(gamma)
    contrast = Contrast.of(fit, arm, "difference", fit.target)
    level = options.read_optional_level(level)
    given = read_per_row(fit.study, terms, "terms", unnamed="term", answers=fit.answers(gammas[0]))
    view, change = fit.whole, np.zeros(len(fit.study.arms))
    change[[contrast.arm, contrast.reference]] = 1, -1
    effect = Effect(view, Combination(np.tile(change, (len(view.rows), 1)), fit.target))
    mass = effect.share * effect.member
    count = 1 + sum(len(term.field.levels) or 1 for term in given)
    check_memory((6 + 2 * len(change)) * count * len(mass), f"{count:,} terms", "Use fewer")

    columns = [column for term in given for column in _expand(term, view.rows, mass)]
    names = ["intercept", *(column.name for column in columns)]
    if len(set(names)) < len(names):
        raise ValueError(f"terms would give two rows the same name: {listing(names)}. Rename one.")
    with single_threaded_blas(), model._execution().stage("Projection") as stage:
        found = effect.bound(_coefficients(effect, columns), gammas, level, stage)

    # A difference between subgroups has only the rows of the thinnest arm in either.
    compared = [(slice(None),), *(column.compared for column in columns)]
    local_n = np.array([min(map(effect.count, sets)) for sets in compared])
    for values in (*found[:3], *(found.errors or ())):
        values[local_n == 0] = np.nan
    found = found._replace(local_n=local_n)
    if found.errors is not None:
        is_lone = np.array([any(map(effect.lacks_clusters, sets)) for sets in compared])
        for values in (*found[:2], *found.errors[:3]):
            values[is_lone] = np.nan
        found = with_flag(found, Flag.ONE_CLUSTER, is_lone & (local_n > 0))
    found = checked(found, MERGE_SUBGROUPS)
    at: dict[Hashable, Any] = {"term": np.array(names, object)}
    label = f"{contrast.label(fit)}: linear projection"
    orders: Any = {"term": (tuple(names), False)}
    return labelled(
        found,
        gammas,
        single,
        at,
        label,
        level=level,
        orders=orders,
        outcome_share=fit.outcome_share,
    )


class _Column(NamedTuple):
    name: str
    values: Floats
    compared: tuple[Bools, ...]  # the sets of rows that its coefficient rests on


def _expand(term: RowValues, rows: Any, mass: Floats) -> list[_Column]:
    """Give a term's columns of the design matrix. `mass` is each row's share of the target."""
    (field, values, _), counted = term, mass > 0
    name, values = str(field.name), values[rows]
    absent = np.isnan(values)
    distinct = np.unique(values[counted & ~absent])
    if len(distinct) < 2:
        raise ValueError(
            f"terms has {name!r}, which is constant in the target, and so collinear with the "
            "intercept. Drop it."
        )
    if field.levels:
        codes = [field.levels.index(level) for level in field.ordered_levels]
        first, *others = (code for code in codes if code in distinct)
        return [
            _Column(
                f"{name}: {field.levels[code]} vs {field.levels[first]}",
                (values == code).astype(float),
                (values == code, values == first),
            )
            for code in others
        ]
    compared = tuple(values == value for value in distinct) if len(distinct) == 2 else (~absent,)
    filled = np.where(absent, np.average(values[~absent], weights=mass[~absent]), values)
    columns = [_Column(name, filled, compared)]
    if absent[counted].any():
        columns.append(_Column(f"{name}: missing", absent.astype(float), (absent, ~absent)))
    return columns


def _coefficients(effect: Effect, columns: list[_Column]) -> list[Weights]:
    """Give the weights of the intercept and of each slope."""
    mass = effect.share * effect.member
    design = np.array([np.ones(len(mass)), *(column.values for column in columns)])
    centres = np.r_[0, design[1:] @ mass]
    design -= centres[:, None]
    spans = np.abs(design[:, mass > 0]).max(axis=1)
    design /= spans[:, None]

    # With M = R'R, the rows of `basis` = R'^-1 D are orthonormal, and M^-1 D = R^-1 basis.
    factor = np.linalg.qr((design * np.sqrt(mass)).T, "r")
    _check_rank(factor, columns)
    basis = solve_triangular(factor, design, trans="T")

    def weights_of(rows: Floats) -> Floats:
        weights: Floats = solve_triangular(factor, rows) / spans[:, None]
        weights[0] -= centres @ weights
        # The levels that a difference leaves out have a weight of zero, but for rounding.
        weights[np.abs(weights) < 1e-10 * np.abs(weights).max(axis=1, keepdims=True)] = 0
        return weights

    def of(w: Floats, left_out: Floats) -> Weights:
        def influence(s: Floats) -> Floats:
            # A row's influence is its weight times s - D' beta, with beta the regression of s.
            errors = left_out * (s - effect.member * ((basis @ (effect.share * s)) @ basis))
            return np.asarray(errors - w * s + effect.member * (effect.share @ (w * s - errors)))

        return Weights(w, influence)

    view, weights = effect.view, weights_of(basis)
    if not view.full_corrections:
        return list(map(of, weights, weights))
    return list(
        map(of, weights, weights_of(_jackknifed(basis, mass, view.sampling.units(view.rows))))
    )


def _jackknifed(basis: Floats, mass: Floats, units: Ints) -> Floats:
    """Give (I - H)^-1 basis, with H = sum mass basis basis' over each row's own cluster.

    With this in the place of the basis, a cluster's influence is how far the coefficients move when
    it is left out: the CR3 variance of Bell and McCaffrey.
    """
    own = mass * np.einsum("ij,ij->j", basis, basis)
    result = basis / (1 - np.minimum(own, _MOST_LEVERAGE))
    order, counts = np.argsort(units, kind="stable"), np.bincount(units)
    ends = np.cumsum(counts)
    for unit in np.flatnonzero((np.bincount(units, own) > _SMALL_LEVERAGE) & (counts > 1)):
        rows = order[ends[unit] - counts[unit] : ends[unit]]
        part = basis[:, rows]
        leverages, axes = np.linalg.eigh(part * mass[rows] @ part.T)
        result[:, rows] = axes / (1 - np.minimum(leverages, _MOST_LEVERAGE)) @ (axes.T @ part)
    # Every interval is corrected for the leverage of a plain mean, which must not count twice.
    sizes = np.bincount(units, mass)
    plain = concentration(np.array([np.sum(sizes**power) for power in (1, 2, 3)]))
    return np.asarray(result * (1 - min(float(plain), _MOST_LEVERAGE)))


def _check_rank(factor: Floats, columns: list[_Column]) -> None:
    if len(factor) <= len(columns):
        raise ValueError(
            f"terms makes {len(columns):,} columns for {len(factor):,} rows, so they are "
            "collinear. Use fewer terms."
        )
    sizes = np.linalg.norm(factor, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(factor)) < _COLLINEAR * sizes)[:1].tolist():
        parts = np.abs(solve_triangular(factor[:j, :j], factor[:j, j])) * sizes[:j] / sizes[j]
        others = [columns[k].name for k in np.flatnonzero(parts[1:] > 1e-4)]
        raise ValueError(
            f"terms are collinear: {columns[j - 1].name!r} follows from {listing(others)}, so "
            "their coefficients cannot be told apart. Drop one of them."
        )

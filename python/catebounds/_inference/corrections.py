"""The sums that an interval needs beside those of its scores, and the corrections that follow."""

from collections.abc import Iterator

import numpy as np

from catebounds._inference.estimands import Estimand
from catebounds._inference.view import View
from catebounds._runtime.types import Floats

# With this many rows, a window's own residuals have half the say in its pseudo-observation.
_FEW_ROWS = 5


def extra_columns(
    view: View, estimand: Estimand, with_errors: bool
) -> Iterator[tuple[str, Floats]]:
    """Give each column whose sums are needed beside the scores', with its kind.

    Those summed against squares come first, and those summed by cluster last.
    """
    arms, target = [view.arms[arm] for arm in estimand.arms], estimand.target
    magnitudes = estimand.magnitudes
    # A ratio's logarithm already leans with the skew, and a stand-in's tail is the censoring's.
    has_tails = view.full_corrections and not (estimand.link or arms[0].is_stand_in)
    if with_errors:
        squared = [_scaled(a.squared_weight(target), estimand, k, 2) for k, a in enumerate(arms)]
        if has_tails and magnitudes is not None:
            squared += list(np.array(squared) * (estimand.signs.T > 0))
        yield from (("squared weights", column) for column in squared)
    for arm in arms:
        yield "seen", arm.seen
    yield from _columns_for_flags(view, estimand)
    if not with_errors:
        return
    if magnitudes is not None:
        member = view.member(target)
        member = np.ones(len(view.rows)) if member is None else member
        yield "coefficients", member
        yield "coefficients", member * magnitudes.max(axis=1)
    for k, arm in enumerate(arms):
        for column in arm.residual_moments():
            yield f"residuals {k}", _scaled(column, estimand, k)
    if has_tails:
        r = np.sum([_scaled(arm.residuals(), estimand, k) for k, arm in enumerate(arms)], axis=0)
        yield from (("tails", c) for c in (np.maximum(r, 0) ** 2, np.minimum(r, 0) ** 2, abs(r)))
    if view.full_corrections and view.sampling.study.weight is not None:
        w = view.sampling.relative_weight[view.rows]
        for k, arm in enumerate(arms):
            seen = _scaled(arm.seen, estimand, k)
            r2 = seen * (arm.residuals() / (arm.pseudo_size or 1)) ** 2
            for column in (seen, w * seen, r2, w * r2, r2 / w, r2**2 / w):
                yield f"weights {k}", column
    for k, arm in enumerate(arms if view.sampling.clusters is not None else ()):
        seen = _scaled(arm.seen, estimand, k, 1)
        # Where whole clusters are treated, an unlikely treatment weighs up a whole cluster.
        yield "by cluster", seen * arm.weight(target) if view.sampling.treats_clusters else seen


def _columns_for_flags(view: View, estimand: Estimand) -> Iterator[tuple[str, Floats]]:
    """Mark those who are still followed, and those who lack counterparts."""
    arms, target = list(enumerate(estimand.arms)), estimand.target
    for k, arm in arms:
        for column in view.arms[arm].follow_up():
            yield f"follow-up {k}", _scaled(column, estimand, k)
    if needed := [(k, arm) for k, arm in arms if target.needs(arm) and view.lacking[:, arm].any()]:
        is_in = np.asarray(target.members(view.sampling.study.treatment)[view.rows], float)
        lacking = [_scaled(is_in * view.lacking[view.rows, arm], estimand, k) for k, arm in needed]
        yield "lacking", np.asarray(np.max(lacking, axis=0), float)
        used = [_scaled(is_in, estimand, k) for k, _ in arms]
        yield "lacking", np.asarray(np.max(used, axis=0), float)


def _scaled(column: Floats, estimand: Estimand, k: int, power: int = 0) -> Floats:
    """Multiply by a power of the size of arm k's coefficient, or keep the rows that have one."""
    if (magnitudes := estimand.magnitudes) is None:
        return column
    return np.asarray(column * (magnitudes[:, k] ** power if power else magnitudes[:, k] > 0))


def arm_terms(
    squared: Floats, others: dict[str, Floats], view: View, estimand: Estimand
) -> tuple[Floats, Floats, Floats, Floats | None]:
    """Give the `shares`, `inverse_sizes`, `pseudo_sizes` and `skews` of a `Spread`.

    With l a row's share of the mean, c its coefficient and 1 / p its weight, `squared` is
    sum l^2 c^2 / p. That is a row's usual share times the mean of |c|, and 1 / (effective sample
    size) times its square. Where c can have either sign, the same sums over c > 0 follow those.
    """
    typical, (squared, positive) = np.ones((1, 1)), np.hsplit(squared, [len(estimand.arms)])
    if "coefficients" in others:
        everyone, moved = np.maximum(others["coefficients"], 1e-300).T
        typical = (moved / everyone)[:, None]
    shares, sizes = squared / typical, np.empty(squared.shape)
    inverse_sizes = shares / typical
    for k, arm in enumerate(estimand.arms):
        if (weights := others.get(f"weights {k}")) is not None:
            shares[:, k] *= _event_weight(*weights.T)
        sizes[:, k] = view.arms[arm].pseudo_size
        if (moments := others.get(f"residuals {k}")) is not None:
            sizes[:, k] *= _local_scale(*moments.T)
    if "tails" not in others:
        return shares, inverse_sizes, sizes, None
    # Each arm counts by its share of the variance, so the skews of two equal arms cancel.
    signed = 2 * positive - squared if positive.shape[1] else squared * estimand.signs
    parts = signed / np.maximum(squared.sum(axis=1, keepdims=True), 1e-300)
    return shares, inverse_sizes, sizes, _tail_size(*others["tails"].T)[:, None] * shares * parts


def _tail_size(above: Floats, below: Floats, absolute: Floats) -> Floats:
    """Give how fast the outcome's variance grows with its mean: 2 sum r |r| / sum |r|.

    For a risk p that is 1 - 2 p, for rare amounts E[Y^2] / E[Y], and for symmetric residuals 0.
    The arms are pooled, so one that happens to lack large values borrows them from the other.
    """
    return np.asarray(2 * (above - below) / np.maximum(absolute, 1e-300))


def _event_weight(
    rows: Floats, weights: Floats, squares: Floats, weighted: Floats, *moments: Floats
) -> Floats:
    """Give the sample weight of the rows with large residuals, as a share of the usual weight.

    It is small if the rows without events were thinned. As in `_local_scale`, a factor of two is
    forgiven, and few events have little say.
    """
    second, fourth = moments
    with np.errstate(divide="ignore", invalid="ignore"):
        events, ratio = second**2 / fourth, (weighted / squares) / (weights / rows)
        return np.asarray(np.fmin(2 * ratio ** (events**2 / (events**2 + _FEW_ROWS**2)), 1))


def _local_scale(second: Floats, fourth: Floats, rows: Floats) -> Floats:
    """Give the factor by which a window's pseudo-observation differs from its whole arm's.

    The arm's size is the steadier, so it stands unless the window's own differs by more than a
    factor of two. A window of few rows is drawn towards it.
    """
    own = np.sqrt(np.maximum(fourth, 1e-300) / np.maximum(second, 1e-300))
    own **= rows**2 / (rows**2 + _FEW_ROWS**2)
    return np.asarray(np.clip(1, own / 2, 2 * own))

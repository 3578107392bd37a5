"""Tells whether one column, or several together, all but determine another."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from catebounds._runtime.types import Bools, Floats, Ints

# One less Chatterjee's correlation. Normal variables get here at a correlation of 0.999, and
# binary ones when they agree in 99 rows of 100.
_UNEXPLAINED = 0.05
RESIDUAL_SHARE = 0.002  # of the variance, which is the same correlation in a regression

_LEAST_ROWS = 25  # beyond the number of coefficients, and away from the usual value
_TRIMMED = 0.02  # at each end, since one far row that is fitted would pass for a perfect fit
_MOST_COLUMNS = 200  # the regression's cost grows with their cube
_MOST_CURVED = 3  # so many columns also get their products, which a ratio of two needs
_RIDGE = 1e-9  # keeps collinear columns solvable
_NEWTON_STEPS = 30  # a cut between close rows takes many, and anything else stops early


class Ranked(NamedTuple):
    """A column's ranks, for Chatterjee's correlation."""

    order: Ints
    ranks: Floats  # by row, with the mean rank for ties
    ties: Bools  # between neighbours in that order
    distance: float  # between the ranks of two rows, on average

    @classmethod
    def of(cls, values: Floats) -> "Ranked":
        """Rank complete values."""
        order, n = np.argsort(values), len(values)
        ordered, ranks = values[order], np.empty(n)
        ties = ordered[1:] == ordered[:-1]
        edges = np.flatnonzero(np.concatenate([[True], ~ties, [True]]))
        middles = np.repeat((edges[1:] + edges[:-1]) / 2, np.diff(edges))[:n]
        ranks[order] = middles
        return cls(order, ranks, ties, 4 * middles @ (middles - n / 2) / max(n * (n - 1), 1))

    def follows(self, other: "Ranked", within_ties: bool = False) -> bool:
        """Tell whether rows that are neighbours in `other` are all but alike in this."""
        steps = np.abs(np.diff(self.ranks[other.order]))
        steps = steps[other.ties] if within_ties else steps
        if (expected := len(steps) * self.distance) == 0:
            return False
        # Even a monotone function must cross its range once.
        span = self.ranks[self.order[-1]] - self.ranks[self.order[0]]
        excess = steps.sum() - (0 if within_ties else span)
        return bool(expected > 10 * span and excess < _UNEXPLAINED * expected)


def are_tied(x: Floats, y: Ranked, is_labelled: bool) -> bool:
    """Tell whether either of two columns is all but a function of the other."""
    if (absent := np.isnan(x)).any():
        # A date of death gives the outcome away by being there at all.
        present = Ranked.of(y.ranks[~absent])
        return are_tied(1.0 * absent, y, False) or are_tied(x[~absent], present, is_labelled)
    ranked = Ranked.of(x)
    return y.follows(ranked, within_ties=is_labelled) or ranked.follows(y)


def determining_columns(x: Floats, y: Floats, share: float = RESIDUAL_SHARE) -> list[int]:
    """Give the fewest columns whose regression leaves less than a share of y's variance, if any.

    Columns are taken away, not added: two dates can fix a time that neither says anything of.
    """
    if len(y) < _LEAST_ROWS:
        return []
    is_binary = len(np.unique(y)) == 2
    if not is_binary:
        low, high = np.quantile(y, [_TRIMMED, 1 - _TRIMMED], method="nearest")
        inside = (low <= y) & (y <= high)
        x, y = x[inside], y[inside]
    rows, columns = _complete_part(x)
    x, y = x[rows][:, columns], y[rows]
    if len(columns) < 2 or np.count_nonzero(y != np.median(y)) < _LEAST_ROWS:
        return []
    raw, x, y = x, standardised(x), standardised(y)
    room = min(_MOST_COLUMNS, len(y) - _LEAST_ROWS, len(y) // 2)
    likeliest = np.argsort(-np.abs(y @ x), kind="stable")[:room]
    chosen, residual = _eliminate(x[:, likeliest], y, share)
    kept = likeliest[chosen].tolist()

    def determine(some: list[int]) -> bool:
        forms = [x[:, some]]
        if (positive := (raw[:, some] > 0).all(axis=0)).any():  # a ratio is linear in the logs
            forms.append(standardised(np.log(raw[:, some], out=raw[:, some], where=positive)))
        if is_binary:
            return any(_logistic_residual(form, y > 0) < share for form in forms)
        return any(_curved_residual(form, y) < share for form in forms)

    if residual >= share:
        if not kept or not determine(kept):
            return []
        for j in list(kept):
            if len(kept) > 1 and determine(others := [k for k in kept if k != j]):
                kept = others
    return sorted(columns[kept].tolist())


def standardised(values: Floats) -> Floats:
    """Centre and scale complete columns. A constant one becomes zero."""
    centred = values - values[0]
    centred -= centred.mean(axis=0)
    spread = np.sqrt(np.mean(centred**2, axis=0))
    return np.asarray(centred / np.where(spread > 0, spread, 1))


def _complete_part(x: Floats) -> tuple[Bools, Ints]:
    """Choose as many columns as leave half of the rows complete."""
    absent = np.isnan(x)
    counts = absent.sum(axis=0)
    rows, columns = np.ones(len(x), bool), np.flatnonzero(counts == 0).tolist()
    for j in np.argsort(counts, kind="stable")[len(columns) :].tolist():
        if 2 * np.count_nonzero(rows & ~absent[:, j]) >= len(x):
            rows &= ~absent[:, j]
            columns.append(j)
    return rows, np.array(columns, np.int64)


def _eliminate(x: Floats, y: Floats, share: float) -> tuple[Ints, float]:
    """Drop columns while a linear fit still determines y, or if it never did down to a few.

    Also give the share of variance that is left, adjusted for all the columns that were tried.
    """
    n, count = x.shape
    inverse = np.linalg.inv(x.T @ x / n + _RIDGE * np.eye(count))
    slopes = inverse @ (y @ x / n)
    adjustment = n / max(n - count - 1, 1)
    residual = adjustment * float(np.mean((y - x @ slopes) ** 2))
    kept = np.arange(count)
    while len(kept) > (1 if residual < share else _MOST_CURVED):
        losses = adjustment * slopes[kept] ** 2 / np.maximum(inverse[kept, kept], _RIDGE)
        if residual < share <= residual + losses.min():
            break
        j, residual = kept[losses.argmin()], residual + losses.min()
        pivot = inverse[j] / max(inverse[j, j], _RIDGE)
        slopes, inverse = slopes - slopes[j] * pivot, inverse - np.outer(inverse[j], pivot)
        kept = kept[kept != j]
    return kept, residual


def _curved_residual(x: Floats, y: Floats) -> float:
    """Give the adjusted share of variance that a quadratic leaves."""
    factors = combinations_with_replacement([np.ones(len(y)), *x.T], 2)
    terms = np.array([a * b for a, b in factors])
    if len(y) < len(terms) + _LEAST_ROWS:
        return 1.0
    slopes = np.linalg.solve(terms @ terms.T + _RIDGE * len(y) * np.eye(len(terms)), terms @ y)
    return float(np.sum((y - slopes @ terms) ** 2) / (len(y) - len(terms)))


def _logistic_residual(x: Floats, flags: Bools) -> float:
    """Give the share of variance that a logistic regression leaves: none, if a cut makes y."""
    if min(np.count_nonzero(flags), np.count_nonzero(~flags)) < _LEAST_ROWS:
        return 1.0
    terms = np.array([np.ones(len(flags)), *x.T])
    slopes, fitted = np.zeros(len(terms)), np.full(len(flags), 0.5)
    for _ in range(_NEWTON_STEPS):
        hessian = (terms * fitted * (1 - fitted)) @ terms.T
        hessian += _RIDGE * len(flags) * np.eye(len(terms))
        slopes += (step := np.linalg.solve(hessian, terms @ (flags - fitted)))
        fitted = (1 + np.tanh(slopes @ terms / 2)) / 2  # expit, without importing SciPy
        if np.abs(step).max() < 1e-3:
            break
    return float(np.mean((flags - fitted) ** 2) / flags.var())

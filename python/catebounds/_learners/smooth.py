"""The logistic learner that models stored in formats 1 and 2 refit with, which keeps their answers.

`calibrate_gamma` and IntervalCATE's bootstrap need it. No new fit does, so it must not change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtrc, expit

from catebounds._learners.automatic import as_counts
from catebounds._types import Floats, Ints

_MAX_PAIRED = 16  # columns whose products are tried
_MAX_CURVED = 40  # columns that are tried as curves and steps
_LEAST_PENALTY = 0.05  # a prior spread of 4.5 on a log-odds, which keeps separated data finite
_MAX_STEPS = 25
_SEARCH_ROWS = 20_000
_PENALTY_UPDATES = 8
_ROUNDS = 8
_ADDED_AT_ONCE = 6
_FALSE_TERMS = 0.2  # expected in a round, where the linear model is right
_CUTS_TRIED = 20  # a step is the best of about this many independent ones
_STRONG = 3  # a column whose z score is this many times the usual gets a penalty of its own


@dataclass(frozen=True)
class Term:
    """A few features made of one column of the encoded matrix, or of two."""

    kind: str  # "product", "step", "rank" or "spline"
    columns: tuple[int, ...]
    knots: Floats | None = None

    def values(self, x: Floats) -> Floats:
        """Give a column per feature."""
        first = x[:, self.columns[0]]
        if self.knots is None:
            return np.asarray(first * x[:, self.columns[1]])[:, None]
        if self.kind == "step":
            return np.asarray(first[:, None] > self.knots, np.float64)
        # Position among the knots, on which a skewed column is as even as any other.
        rank = np.interp(first, self.knots, np.arange(len(self.knots)))[:, None]
        hinges = np.arange(len(self.knots) - 1 if self.kind == "spline" else 1)
        return np.asarray(np.maximum(rank - hinges, 0) / len(self.knots))


class Candidates:
    """The terms worth testing on some rows."""

    def __init__(self, x: Floats, strength: Floats) -> None:
        self._x = x
        strongest = np.argsort(-np.round(strength, 9), kind="stable").tolist()
        ordered = np.sort(x, axis=0)
        distinct = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
        curved = [j for j in strongest if distinct[j] > 2][:_MAX_CURVED]
        pairs = combinations_with_replacement(sorted(strongest[:_MAX_PAIRED]), 2)
        self._fixed = [Term("product", (i, j)) for i, j in pairs if i != j]
        # Knots crowd towards the ends, where a wrong curve makes extreme weights.
        pieces = int(np.clip(len(x) ** 0.33, 4, 16))
        shares = (1 - np.cos(np.linspace(0, np.pi, pieces + 1))) / 2
        self._orders = {j: np.argsort(x[:, j], kind="stable") for j in curved}
        for j in curved:
            knots = np.unique(ordered[np.rint(shares * (len(x) - 1)).astype(np.intp), j])
            self._fixed.append(Term("product", (j, j)))
            if len(knots) > 3:
                self._fixed += [Term("rank", (j,), knots), Term("spline", (j,), knots)]

    def given(self, residuals: Floats) -> list[Term]:
        """Give every fixed term, and for each column the step that best splits the residuals."""
        steps, rows = [], len(residuals)
        below = np.arange(1, rows)
        margin = np.minimum(below, rows - below) >= max(10, rows // 50)
        scale = margin / np.sqrt(below * (rows - below))
        for j, order in self._orders.items():
            values = self._x[order, j]
            gains = np.abs(np.cumsum(residuals[order])[:-1]) * scale * (np.diff(values) > 0)
            if gains[cut := int(gains.argmax())] > 0:
                steps.append(Term("step", (j,), values[cut : cut + 2].mean(keepdims=True)))
        return self._fixed + steps


@dataclass(frozen=True)
class Ridge:
    """A fit. The first column of its basis is the intercept, in group 0, and has no penalty."""

    coefficients: Floats
    penalties: Floats  # per column
    inverse: Floats  # of the penalised Hessian
    residuals: Floats  # weight times (y - mean)
    curvature: Floats  # weight times the variance function

    def z_scores(self) -> Floats:
        """Give each coefficient's size over its sampling error."""
        variance = np.diag(self.inverse) - self.inverse**2 @ self.penalties
        return np.abs(self.coefficients) / np.sqrt(np.maximum(variance, 1e-300))


def fit_ridge(
    basis: Floats, groups: Ints, y: Floats, weight: Floats, start: Ridge | None = None
) -> Ridge:
    """Alternate Newton steps with the penalty updates of Wood and Fasiolo (2017).

    `start` is a fit of the first columns, or of all.
    """
    size, total = basis.shape[1], weight.sum()
    coefficients, penalties = np.zeros(size), np.full(size, 4.0)
    if start is not None:
        known = len(start.coefficients)
        coefficients[:known], penalties[:known] = start.coefficients, start.penalties
    else:
        coefficients[0] = np.log((weight @ y + 0.5) / (weight @ (1 - y) + 0.5))
    penalties[0] = 1e-9
    rounds = _PENALTY_UPDATES if size < 300 else 3

    def state(values: Floats) -> tuple[Floats, Floats]:
        mean = expit(basis @ values)
        return weight * (y - mean), weight * (mean * (1 - mean) + 1e-9)

    for _ in range(_MAX_STEPS):
        residuals, curvature = state(coefficients)
        scaled = basis * np.sqrt(curvature)[:, None]
        gram = scaled.T @ scaled
        target = gram @ coefficients + residuals @ basis
        for update in range(rounds + 1):
            inverse = np.linalg.inv(gram + np.diag(penalties))
            solution = inverse @ target
            freedom = np.maximum(1 - penalties * np.diag(inverse), 1e-12)
            # A group's penalty is its degrees of freedom over its coefficients' squared length.
            wanted = np.bincount(groups, freedom)[groups]
            wanted /= np.bincount(groups, solution**2)[groups] + 1e-300
            wanted = np.clip(wanted, _LEAST_PENALTY, 100 * total)
            wanted[0] = penalties[0]
            if update == rounds or np.abs(np.log(wanted / penalties)).max() < 0.05:
                break
            penalties = wanted
        step = solution - coefficients
        step /= max(1.0, np.abs(basis @ step).max() / 4)  # a whole step can overshoot
        coefficients = coefficients + step
        if step @ gram @ step < 0.05:
            break
    return Ridge(coefficients, penalties, np.asarray(inverse, float), *state(coefficients))


@dataclass(frozen=True)
class Smooth:
    """A fitted model of the encoded matrix."""

    low: Floats  # rows are held within the range that was seen
    high: Floats
    scales: Floats
    terms: tuple[tuple[Term, Floats, Floats], ...]  # each with its features' centres and spread
    groups: Ints
    ridge: Ridge

    def basis(self, x: Floats) -> Floats:
        """Give the intercept, the columns and the terms' features."""
        x = np.clip(x, self.low, self.high)
        features = [(term.values(x) - centre) / spread for term, centre, spread in self.terms]
        return np.column_stack([np.ones(len(x)), x * self.scales, *features])

    def refit_without(self, columns: Sequence[int], x: Floats, y: Floats, weight: Floats) -> Floats:
        """Give the log-odds from the same terms, less all that use these columns."""
        kept = [True, *(j not in columns for j in range(x.shape[1]))]
        for term, centre, _ in self.terms:
            kept += [not set(term.columns) & set(columns)] * len(centre)
        basis, old = self.basis(x)[:, kept], self.ridge
        start = replace(old, coefficients=old.coefficients[kept], penalties=old.penalties[kept])
        ridge = fit_ridge(basis, self.groups[kept], y, as_counts(weight), start)
        return np.asarray(basis @ ridge.coefficients)


def fit_smooth(x: Floats, y: Floats, weight: Floats) -> Smooth:
    """Fit to rows in random order. `y` is 0 or 1."""
    low, high = x.min(axis=0), x.max(axis=0)
    # Standardising makes a rare level's indicator huge. Here all indicators share one scale.
    is_indicator = ((x == low) | (x == high)).all(axis=0) & (high > low)
    scales = np.where(is_indicator, 2 / np.where(is_indicator, high - low, 1), 1.0)

    some = slice(_SEARCH_ROWS)
    rows = (y[some], as_counts(weight[some]))
    basis = np.column_stack([np.ones(len(x[some])), x[some] * scales])
    groups = np.minimum(np.arange(basis.shape[1]), 1)
    ridge = fit_ridge(basis, groups, *rows)
    strength = ridge.z_scores()[1:]
    usual = max(np.median(strength) / 0.675, 1) if len(strength) > 5 else 1
    if (strong := np.flatnonzero(strength > _STRONG * usual)).size:
        groups[1 + strong] = 3 + np.arange(len(strong))
        ridge = fit_ridge(basis, groups, *rows, ridge)

    terms: list[tuple[Term, Floats, Floats]] = []
    candidates = Candidates(x[some], strength)
    for _ in range(_ROUNDS if len(y) >= 40 and x.shape[1] else 0):
        taken = {id(entry[0]) for entry in terms}
        untried = [term for term in candidates.given(ridge.residuals) if id(term) not in taken]
        if not (chosen := _significant(untried, x[some], basis, ridge)):
            break
        for term in chosen:
            values = term.values(x[some])
            centre, spread = values.mean(axis=0), values.std(axis=0).max(keepdims=True)
            terms.append((term, centre, spread))
            basis = np.column_stack([basis, (values - centre) / spread])
            groups = np.r_[groups, np.full(len(centre), groups.max() + 1)]
        ridge = fit_ridge(basis, groups, *rows, ridge)

    model = Smooth(low, high, scales, tuple(terms), groups, ridge)
    if len(y) <= _SEARCH_ROWS:
        return model
    ridge = fit_ridge(model.basis(x), groups, y, as_counts(weight), ridge)
    return replace(model, ridge=ridge)


def _significant(terms: list[Term], x: Floats, basis: Floats, ridge: Ridge) -> list[Term]:
    """Choose terms by score tests, at most one for each column."""
    if not terms:
        return []
    blocks = [term.values(x) for term in terms]
    z = np.concatenate([block.T for block in blocks])
    z -= z.mean(axis=1, keepdims=True)
    floor = 1e-6 * np.einsum("ij,ij->i", z, z) * ridge.curvature.mean() + 1e-300
    # Only the part of a feature that the model cannot already make is new.
    z -= (z @ (basis * ridge.curvature[:, None])) @ ridge.inverse @ basis.T
    scores = z @ ridge.residuals
    # The model's own variance misleads under unequal noise, and the residuals' with rare events.
    variances = np.stack([ridge.curvature, ridge.residuals**2])
    singles = scores**2 / ((z**2 @ variances.T).max(axis=1) + floor)

    widths = np.array([block.shape[1] for block in blocks])
    starts = np.cumsum(widths) - widths
    statistics = singles[starts]
    for k in np.flatnonzero(widths > 1):
        own = slice(starts[k], starts[k] + widths[k])
        spreads = [(z[own] * v) @ z[own].T + np.diag(floor[own]) for v in variances]
        statistics[k] = min(scores[own] @ np.linalg.solve(s, scores[own]) for s in spreads)
    tries = np.where([term.kind == "step" for term in terms], _CUTS_TRIED, 1)
    passed = chdtrc(widths, statistics) * tries * len(terms) < _FALSE_TERMS

    chosen: list[Term] = []
    # Ranked as by the BIC, because the smallest p-values underflow.
    for k in np.argsort(np.round(2 * np.log(tries) + 3 * widths - statistics, 6), kind="stable"):
        is_free = not any(set(terms[k].columns) & set(term.columns) for term in chosen)
        if passed[k] and is_free and len(chosen) < _ADDED_AT_ONCE:
            chosen.append(terms[k])
    return chosen

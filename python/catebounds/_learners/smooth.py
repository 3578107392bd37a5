"""A regression that stays linear until the data call for a curve, a step or a product."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from catebounds._learners.ridge import Ridge, fit_ridge
from catebounds._learners.terms import Candidates, Term
from catebounds._types import Floats, Ints

_SEARCH_ROWS = 20_000
_ROWS_AT_ONCE = 100_000
_ROUNDS = 8
_ADDED_AT_ONCE = 6
_FALSE_TERMS = 0.2  # expected in a round, where the linear model is right
_CUTS_TRIED = 20  # a step is the best of about this many independent ones
_STRONG = 3  # a column whose z score is this many times the usual gets a penalty of its own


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

    def predict(self, x: Floats) -> Floats:
        """Give the mean, or for a binary outcome its log-odds."""
        parts = np.array_split(x, len(x) // _ROWS_AT_ONCE + 1)
        return np.concatenate([self.basis(part) @ self.ridge.coefficients for part in parts])

    def refit_without(self, columns: Sequence[int], x: Floats, y: Floats, weight: Floats) -> Floats:
        """Give the log-odds from the same terms, less all that use these columns."""
        kept = [True, *(j not in columns for j in range(x.shape[1]))]
        for term, centre, _ in self.terms:
            kept += [not set(term.columns) & set(columns)] * len(centre)
        basis, old = self.basis(x)[:, kept], self.ridge
        start = replace(old, coefficients=old.coefficients[kept], penalties=old.penalties[kept])
        ridge = fit_ridge(basis, self.groups[kept], y, as_counts(weight), True, start)
        return np.asarray(basis @ ridge.coefficients)


def as_counts(weight: Floats) -> Floats:
    """Scale weights to sum to Kish's effective size, so that their units play no part."""
    weight = weight / weight.max()
    return np.asarray(weight * weight.sum() / (weight @ weight))


def fit_smooth(x: Floats, y: Floats, weight: Floats, binary: bool, led: bool = False) -> Smooth:
    """Fit to rows in random order. `y` is 0 or 1, or else standardised.

    If `led`, the first column is an earlier prediction, which the others only correct.
    """
    low, high = x.min(axis=0), x.max(axis=0)
    # Standardising makes a rare level's indicator huge. Here all indicators share one scale.
    is_indicator = ((x == low) | (x == high)).all(axis=0) & (high > low)
    scales = np.where(is_indicator, 2 / np.where(is_indicator, high - low, 1), 1.0)

    some = slice(_SEARCH_ROWS)
    rows = (y[some], as_counts(weight[some]), binary)
    basis = np.column_stack([np.ones(len(x[some])), x[some] * scales])
    groups = np.minimum(np.arange(basis.shape[1]), 1)
    groups[1 : 1 + led] = 2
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
    ridge = fit_ridge(model.basis(x), groups, y, as_counts(weight), binary, ridge)
    return replace(model, ridge=ridge)


def _significant(terms: list[Term], x: Floats, basis: Floats, ridge: Ridge) -> list[Term]:
    """Choose terms by score tests, at most one for each column."""
    if not terms:
        return []
    blocks = [term.values(x) for term in terms]
    z = np.concatenate([block.T for block in blocks])
    z -= z.mean(axis=1, keepdims=True)
    floor = 1e-6 * np.einsum("ij,ij->i", z, z) * ridge.curvature.mean() * ridge.dispersion + 1e-300
    # Only the part of a feature that the model cannot already make is new.
    z -= (z @ (basis * ridge.curvature[:, None])) @ ridge.inverse @ basis.T
    scores = z @ ridge.residuals
    # The model's own variance misleads under unequal noise, and the residuals' with rare events.
    variances = np.stack([ridge.dispersion * ridge.curvature, ridge.residuals**2])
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

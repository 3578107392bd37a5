"""Looks for what could reverse the answer, and is beyond sampling error."""

import numpy as np
from scipy.special import logit, ndtri

from catebounds._analyses.overlap import overlap_problem
from catebounds._data.clusters import dense_codes
from catebounds._data.sampling import warn_of_cluster_covariates
from catebounds._data.slips import follows_treatment
from catebounds._learners.fit import Fit, balancing_weights
from catebounds._learners.overlap import FALSE_ALARMS
from catebounds._runtime.messages import DataWarning, OverlapWarning, listing, warn
from catebounds._runtime.types import Floats, Ints

_MATERIAL = 0.2  # a standardised difference, in part of a covariate's range
_MATERIAL_ODDS = 1.75  # between the expected and the actual share of an arm
_MAX_ROWS = 50_000  # enough to see any material difference
# A number is checked in these stretches of its range, because a right mean can hide a wrong shape.
_CUTS = (0.02, 0.1, 0.3, 0.7, 0.9, 0.98)

# A row decides the average if it moves it by this many of the other rows' standard errors.
_DECISIVE = 2.5
_LEAST_ROWS = 50  # among fewer, some row always stands out


def warn_of_problems(fit: Fit) -> None:
    """Give the warnings that follow a fit. Slips come first, as they may cause the rest."""
    warn_of_cluster_covariates(fit.sampling)
    for mistake in filter(None, fit.slips()):
        warn(mistake, DataWarning)
    propensity = None
    # Such a column spoils overlap and balance, whose own cures would be the wrong ones.
    if not follows_treatment(fit.study):
        if problem := overlap_problem(fit, fit.target):
            warn(problem, OverlapWarning)
        surplus = _Surplus(fit)
        # A wrong propensity also leaves imbalance, and saying so twice would hide the cause.
        propensity = _disagreement(fit, surplus) or _imbalance(fit, surplus)
    for message in (propensity, _influential_rows(fit), *fit.doubts()):
        if message:
            warn(message, DataWarning)


class _Surplus:
    """Compares the rows that each arm has with those that the propensity expects of it."""

    def __init__(self, fit: Fit) -> None:
        study = fit.study
        weight = study.weight_or_ones
        rows = np.flatnonzero(weight > 0)
        if len(rows) > _MAX_ROWS:
            rows = np.sort(np.random.default_rng(0).choice(rows, _MAX_ROWS, replace=False))
        self.rows, count = rows, len(study.arms)
        self._weight = weight[rows] / weight.max()
        is_clustered = fit.sampling.clusters is not None
        self._groups = dense_codes(fit.sampling.units(rows)) if is_clustered else None
        # Of two arms, one's surplus is the other's lack.
        self.arms = range(1 if count == 2 else 0, count)
        self._propensities = [fit.propensity[rows, arm] for arm in self.arms]
        self._members = [study.treatment[rows] == arm for arm in self.arms]
        self._terms = []
        for p, member in zip(self._propensities, self._members, strict=True):
            errors = self._weight * (member - p)
            self._terms.append((errors, errors**2, self._weight**2 * p * (1 - p)))
        # One row's worth is added, as a normal law overstates the rarity of a few events.
        self._allowance = np.mean(self._weight**2)
        self._weighted = np.zeros((count, len(rows)))
        for arm in range(count):
            own = study.treatment[rows] == arm
            factors = balancing_weights(fit, arm, rows[own], fit.target)
            self._weighted[arm, own] = self._weight[own] * factors

    def z_scores(self, codes: Ints) -> Floats:
        """Give, for each code, the largest surplus of any arm in standard errors."""
        worst = np.zeros(codes.max() + 1)
        for errors, *squares in self._terms:
            variance = np.maximum(*(np.bincount(codes, each) for each in squares)) + self._allowance
            if self._groups is not None:
                cell = self._groups * len(worst) + codes
                cells = np.arange(min(cell.max() + 1, 10 * len(cell)))
                if cell.max() >= len(cells):  # too many to list those that are empty
                    cells, cell = np.unique(cell, return_inverse=True)
                clustered = np.bincount(cells % len(worst), np.bincount(cell, errors) ** 2)
                variance = np.maximum(variance, clustered)
            worst = np.maximum(worst, np.abs(np.bincount(codes, errors)) / np.sqrt(variance))
        return worst

    def differences(self, codes: Ints) -> Floats:
        """Give, for each code, the widest standardised gap between the weighted arms' shares."""
        shares = np.array([np.bincount(codes, w) / (w.sum() or 1) for w in self._weighted])
        overall = np.bincount(codes, self._weight) / self._weight.sum()
        return np.asarray(np.ptp(shares, axis=0) / np.sqrt(overall * (1 - overall) + 1e-12))

    def shares(self, codes: Ints, arm: int) -> tuple[Floats, Floats]:
        """Give, for each code, the expected and the actual share of an arm."""
        total, k = np.bincount(codes, self._weight) + 1e-300, self.arms.index(arm)
        expected = np.bincount(codes, self._weight * self._propensities[k])
        return expected / total, np.bincount(codes, self._weight * self._members[k]) / total


def _stretches(values: Floats) -> Ints:
    """Code a number by its stretch, with one more for missing values."""
    absent, codes = np.isnan(values), np.zeros(len(values), np.uint8)
    if not absent.all():
        places = np.multiply(_CUTS, np.count_nonzero(~absent) - 1).astype(np.intp)
        cuts = np.unique(np.sort(values)[places])
        for cut in cuts:
            codes += values > cut
        codes[absent] = len(cuts) + 1
    return codes.astype(np.int64)


def _disagreement(fit: Fit, surplus: _Surplus) -> str | None:
    """Check a propensity from outside the package against the treatments themselves."""
    study, model = fit.study, fit.learners.propensity_model
    if study.propensity is None and (model is None or isinstance(model, str)):
        return None
    source = "propensity_model" if study.propensity is None else "propensity"
    limit = -ndtri(FALSE_ALARMS / (8 * len(surplus.arms)))
    for arm in surplus.arms:
        p = fit.propensity[surplus.rows, arm]
        is_high = (p > np.median(p)).astype(np.int64)
        for codes, places in ((0 * is_high, ["overall"]), (is_high, ["where low", "where high"])):
            expected, actual = surplus.shares(codes, arm)
            ratios = np.abs(logit(np.clip(expected, 1e-9, 1 - 1e-9)) - logit(actual))
            is_wrong = (surplus.z_scores(codes) > limit) & (ratios > np.log(_MATERIAL_ODDS))
            for k in np.flatnonzero(is_wrong).tolist():
                remedy = "Check that it holds P(treated), as predict_proba(X)[:, 1] does"
                if len(study.arms) > 2:
                    remedy = "Check the order of its columns"
                if study.propensity is None:
                    remedy = 'Remove any class_weight, calibrate it, or use "auto"'
                return (
                    f"{source} disagrees with the treatments: {places[k]}, it averages "
                    f"{expected[k]:.2f}, but {actual[k]:.0%} of those rows are "
                    f"{study.arm_names[arm]}. The weights, and so the bounds, are then wrong. "
                    f"{remedy}."
                )
    return None


def _imbalance(fit: Fit, surplus: _Surplus) -> str | None:
    columns = list(fit.study.columns())
    tests = sum(len(levels) or len(_CUTS) + 1 for _, levels, _ in columns) * len(surplus.arms)
    limit, found = -ndtri(FALSE_ALARMS / (2 * tests)), {}
    for name, levels, values in columns:
        values = values[surplus.rows]
        codes = values.astype(np.int64) if levels else _stretches(values)
        if (is_beyond := surplus.z_scores(codes) > limit).any():
            found[name] = surplus.differences(codes)[is_beyond].max()
    names = sorted((name for name in found if found[name] > _MATERIAL), key=lambda n: -found[n])
    if not names:
        return None
    remedy = 'Set propensity_model="auto", or transform or bin such columns'
    if fit.study.propensity is not None:
        remedy = 'Mend the given propensity, or leave it out and set propensity_model="auto"'
    elif isinstance(fit.learners.propensity_model, str):
        remedy = "Transform or bin such columns, or pass a propensity_model that suits them"
    if fit.n_clipped:
        remedy += "; clip_propensity also causes this"
    return (
        f"After weighting, the arms still differ in {listing(names)} by more than chance explains "
        f"(a standardised difference of up to {found[names[0]]:.2f} in part of the range). The "
        f"propensity does not fit there, which can reverse the answer. {remedy}."
    )


def _influential_rows(fit: Fit) -> str | None:
    """Name up to three rows that each outweigh the sampling error of all the others."""
    influences = np.abs(fit.influences())
    if np.count_nonzero(influences) < _LEAST_ROWS or (
        fit.study.binary_values and not overlap_problem(fit, fit.target)
    ):
        return None
    top = np.argpartition(influences, -3)[-3:].copy()
    top, others = top[np.argsort(-influences[top])], np.delete(influences, top)
    scale = influences.max()
    rows = top[influences[top] / scale > _DECISIVE * np.linalg.norm(others / scale)]
    if len(rows) == 0 or scale < 1e-6 * np.ptp(fit.study.outcome_range):
        return None
    study = fit.study
    own = fit.propensity[rows[0], study.treatment[rows[0]]]
    remedy = "Check its outcome, or transform the outcome"
    if own < 0.05:
        remedy = (
            f"It had a probability of only {own:.2g} of its own treatment. Check its covariates, "
            f"or {'set' if fit.learners.clip is None else 'tighten'} clip_propensity"
        )
    return (
        f"Single rows decide the average effect (positions {listing(rows.tolist())}): leaving out "
        f"the first would move it by {scale:.3g}, far more than the others' sampling error. "
        f"{remedy}."
    )

"""The scores and the smoother in plain NumPy, one formula at a time."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import stats


def upper_score(member, p, y, gamma, m, q, rho, s=1.0):
    observed = ~np.isnan(y)
    y = np.where(observed, y, 0)
    h = np.where(y > q, q + gamma * (y - q), q + (y - q) / gamma)
    own = m + observed * (y - m) / s
    return member * own + (1 - member) * rho + member * (1 - p) / p * (h - rho) * observed / s


def arm_scores(fit, arm, gamma):
    """Give the lower and upper scores, from the fit's held-out predictions alone."""
    model, study = fit.models[arm], fit.study
    member, p = study.treatment == arm, fit.propensity[:, arm]
    s = 1.0 if model.observed is None else model.observed
    scores = []
    for sign in (-1, 1):
        y, m = sign * study.outcome, sign * model.mean
        if model.shapes is None:
            least = np.nanmin(y)
            risk = m - least
            q = least + (risk > 1 / (1 + gamma))
            rho = least + np.minimum(gamma * risk, 1 - (1 - risk) / gamma)
        else:
            z = sign * model.shapes.atoms
            cut = np.quantile(z, gamma / (1 + gamma), axis=1, method="hazen")[:, None]
            h = np.where(z > cut, cut + gamma * (z - cut), cut + (z - cut) / gamma)
            anchor = model.shapes.anchors[model.shapes.table]
            centre = model.mean if model.shapes.centre is None else model.shapes.centre
            location = sign * np.where(np.isnan(anchor), centre, anchor)
            q = location + model.spread * cut[model.shapes.table, 0]
            rho = m + model.spread * (h - z).mean(axis=1)[model.shapes.table]
        scores.append(sign * upper_score(member, p, y, gamma, m, q, rho, s))
    return scores


def local_fit(x, values, point, bandwidth, degree, weight=1.0, member=1.0, groups=None):
    """Give a local polynomial's value, sandwich variance, mean leverage and row weights."""
    u = (x - point) / bandwidth
    k = np.exp(-(u**2).sum(axis=1) / 2) * weight
    powers = (combinations_with_replacement(range(u.shape[1]), d) for d in range(degree + 1))
    z = np.column_stack([u[:, list(term)].prod(axis=1) for terms in powers for term in terms])
    inverse = np.linalg.inv(z.T @ (z * (k * member)[:, None]))
    shares = k * (z @ inverse[0])
    influences = shares * (values - member * (z @ inverse @ (z.T @ (k * values))))
    hats = k * np.einsum("ij,jk,ik->i", z, inverse, z)
    leverage = np.average(hats, weights=shares**2 * member)
    if groups is not None:
        influences, sizes = (
            np.bincount(groups, influences),
            np.bincount(groups, np.abs(shares) * member),
        )
        leverage = max(leverage, np.average(sizes / sizes.sum(), weights=sizes**2))
        # How much of a shift in one cluster's values its own fit takes up.
        own = (groups == np.unique(groups)[:, None]) * member
        shifts, totals = inverse @ z.T @ (own * k).T, own @ shares
        hidden = (((own * shares) @ z) * shifts.T).sum(axis=1)
        leverage = max(leverage, totals @ hidden / (totals @ totals))
    return shares @ values, influences @ influences, leverage, shares


def effect_ends(fit, point, gamma, level=None):
    """Give the bounds, or the confidence bounds, on the difference at one point."""
    study = fit.study
    x = study.modifier_values()
    rows = {"weight": study.weight_or_ones, "groups": study.groups}
    control, treated = (arm_scores(fit, arm, gamma) for arm in (0, 1))
    ends = []
    for sign, values in ((-1, treated[0] - control[1]), (1, treated[1] - control[0])):
        end = local_fit(x, values, point, fit.bandwidth, 1, **rows)[0]
        if level is not None:
            centre, variance, leverage, shares = local_fit(
                x, values, point, fit.bandwidth, 2, **rows
            )
            variance /= 1 - leverage
            usual = shares**2 @ (1 / fit.propensity)
            for arm, share in enumerate(usual):
                errors = (study.outcome - fit.models[arm].mean)[study.treatment == arm]
                size = 2 if study.binary_values else (errors**4).sum() / (errors**2).sum()
                variance += size * (share * (1 + gamma) / 2) ** 2
            freedom = 1 / (2 * (usual**3).sum() / usual.sum() ** 2 + leverage / (1 - leverage))
            reach = stats.t.ppf((1 + level) / 2, freedom) * np.sqrt(variance)
            end = sign * max(sign * end, sign * centre + reach)
        ends.append(end)
    return ends

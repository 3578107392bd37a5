"""Independent answers: every split tried in turn, and the definition as a linear programme."""

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm


def columns(x):
    x = np.asarray(x, float)
    return x[:, None] if x.ndim == 1 else x


def kernel_weights(x, point, bandwidth, kernel="gaussian", relative=False):
    """With `relative`, Gaussian weights are divided by the largest, so that none underflows."""
    u = (columns(x).astype(np.longdouble) - point) / bandwidth
    if kernel == "uniform":
        return (np.abs(u) <= 0.5).all(axis=1).astype(float)
    if kernel == "epanechnikov":
        return np.maximum(1 - u * u, 0).prod(axis=1).astype(float)
    distance = (u * u).sum(axis=1) / 2
    return np.exp(relative * distance.min() - distance).astype(float)


def mass_inside(x, low, high, bandwidth, kernel):
    """Give each row's kernel mass within the support, up to a constant."""
    integral = {
        "gaussian": norm.cdf,
        "uniform": lambda u: np.clip(u, -0.5, 0.5),
        "epanechnikov": lambda u: np.clip(u, -1, 1) - np.clip(u, -1, 1) ** 3 / 3,
    }[kernel]
    x = columns(x)
    return (integral((high - x) / bandwidth) - integral((low - x) / bandwidth)).prod(axis=1)


def upper_by_splits(k, y, odds, gamma, base=1):
    order = np.argsort(y)
    k, y, odds = (np.asarray(v, np.longdouble)[order] for v in (k, y, odds))
    low, high, centre = k * (base + odds / gamma), k * (base + odds * gamma), np.median(y)

    def total(values):
        below = np.r_[0, np.cumsum(low * values)]
        return below + np.r_[np.cumsum((high * values)[::-1])[::-1], 0]

    return float(centre + (total(y - centre) / total(1)).max())


def upper_by_programme(k, y, odds, gamma, base=1):
    """Maximise sum(w y) / sum(w) over the box, made linear by Charnes and Cooper's change."""
    n, low, high = len(y), base + odds / gamma, base + odds * gamma
    box = np.block([[-np.eye(n), low[:, None]], [np.eye(n), -high[:, None]]])
    return -linprog(np.r_[-k * y, 0], box, np.zeros(2 * n), [np.r_[k, 0]], [1]).fun


def upper_balanced(k, y, odds, gamma, base=1):
    """Maximise over weights base + odds * u, with u in the box and sum(k odds (u - 1)) = 0."""
    mass = k * odds
    best = linprog(-mass * y, A_eq=[mass], b_eq=[mass.sum()], bounds=(1 / gamma, gamma))
    return (base * k @ y - best.fun) / (base * k.sum() + mass.sum())


def arm_bounds(
    X,
    *,
    outcome,
    propensity,
    at,
    gamma,
    bandwidth,
    kernel="gaussian",
    sample_weight=None,
    support=None,
    base=1,
    upper=upper_by_splits,
):
    """Give an array of shape (2, m, g): the lower bounds, then the upper."""
    y = np.asarray(outcome, float)
    weight = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
    odds = np.broadcast_to((1 - propensity) / propensity, y.shape)[weight > 0]
    x, y, weight = columns(X)[weight > 0], y[weight > 0], weight[weight > 0]
    if support is not None:
        weight = weight / mass_inside(x, *support, np.asarray(bandwidth), kernel)
    gammas = np.atleast_1d(gamma)
    result = np.full((2, len(at), len(gammas)), np.nan)
    for i, point in enumerate(columns(at)):
        k = weight * kernel_weights(x, point, bandwidth, kernel, relative=True)
        for g, value in enumerate(gammas if k.any() else []):
            result[:, i, g] = -upper(k, -y, odds, value, base), upper(k, y, odds, value, base)
    return result


def effect_bounds(
    X, *, treatment, outcome, propensity, bandwidth, target="all", sample_weight=None, **options
):
    arms = []
    for arm, name in enumerate(("control", "treated")):
        rows = np.asarray(treatment) == arm
        own = propensity[rows] if arm else 1 - propensity[rows]
        arms.append(
            arm_bounds(
                X[rows],
                outcome=outcome[rows],
                propensity=np.ones(rows.sum()) if target == name else own,
                bandwidth=bandwidth[arm] if isinstance(bandwidth, dict) else bandwidth,
                sample_weight=None if sample_weight is None else sample_weight[rows],
                base=int(target in ("all", name)),
                **options,
            )
        )
    return arms[1] - arms[0][::-1]


def ends(bounds):
    """Lay a Bounds out as the functions above do."""
    return np.stack([bounds.lower, bounds.upper]).reshape(2, len(bounds), -1)


def pair(bounds):
    """Give lower and upper, shaped as they are."""
    return np.array([bounds.lower, bounds.upper])


def assert_agree(bounds, expected, outcome=(0, 1)):
    """Check the package's promise: within 1e-9 of the outcome's range."""
    expected = expected if isinstance(expected, np.ndarray) else ends(expected)
    # Doubles cannot resolve more than this around a large offset.
    rounding = 2 * np.spacing(float(np.abs(outcome).max()))
    tolerance = max(1e-9 * np.ptp(outcome), rounding)
    np.testing.assert_allclose(ends(bounds), expected, rtol=0, atol=tolerance)

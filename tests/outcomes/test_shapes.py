"""Awkward outcomes get quantiles near the true ones, learnt without the rows that they score."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, ndtri

import catebounds as cb
from catebounds._learners.crossfit import HeldOut
from catebounds._outcomes.residuals import LEAST_ROWS, equal_slices, fit_residuals, inner_losses
from catebounds._runtime.execution import Execution
from reference import pair
from sharp_reference import arm_scores


def two_parts(x, u):
    within = 1 - (1 - u) / expit(1.8 * x[0] - 0.5)
    return (within > 0) * np.exp(0.2 * x[2] + 0.3 * ndtri(np.maximum(within, 1e-9)))


# Each outcome's quantile at u, and the value of x0 where it is hardest.
SHAPES = {
    "ceiling": (lambda x, u: np.minimum(100, 97 + 20 * x[0] + 10 * x[2] + 12 * ndtri(u)), 1),
    "five points": (lambda x, u: np.clip(np.round(4.5 + 1.2 * x[0] + ndtri(u)), 1, 5), 1),
    "two parts": (two_parts, 0),
    "both ends": (lambda x, u: np.clip(50 + 55 * x[0] + 20 * ndtri(u), 0, 100), -1),
    "quiet subgroup": (lambda x, u: x[2] + np.where(x[0] < -0.5, 0.1, 5) * ndtri(u), -1),
}


def draw(name, n, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(3, n))
    y = SHAPES[name][0](x, random.random(n))
    return {"X": x.T, "treatment": random.random(n) < 0.5, "outcome": y, "propensity": 0.5}


@pytest.mark.parametrize("name", SHAPES)
def test_quantiles_give_nearly_sharp_bounds(name):
    rows, (quantile, place) = draw(name, 4000), SHAPES[name]
    near = np.abs(rows["X"][:, 0] - place) < 0.3
    truth = quantile(rows["X"][near].T[:, :, None], (np.arange(300) + 0.5) / 300)
    sharp = (truth[:, 200:].mean() - truth[:, :100].mean()) / 3
    widths = []
    for arm in cb.SharpCATE().fit(**rows)._fit().models:
        shapes, table = arm.shapes, arm.shapes.table[near]
        centre = (arm.mean if shapes.centre is None else shapes.centre)[near]
        location = np.where(np.isnan(shapes.anchors[table]), centre, shapes.anchors[table])
        low, high = (
            truth - (location + arm.spread[near] * shapes.quantile(share)[table])[:, None]
            for share in (1 / 3, 2 / 3)
        )
        # Under a right propensity, the expected width is in proportion to the pinball loss.
        widths.append(np.mean(low * (1 / 3 - (low < 0)) + high * (2 / 3 - (high < 0))))
    assert 1 <= np.mean(widths) / sharp < (1.3 if "quiet" in name else 1.06)


@pytest.mark.parametrize("name", SHAPES)
def test_units_and_the_order_of_rows_play_no_part(name):
    rows, order = draw(name, 1500), np.random.default_rng(1).permutation(1500)
    other = {role: values[order] if np.ndim(values) else values for role, values in rows.items()}
    other["outcome"] = 1e-7 * (other["outcome"] + 40)
    first, second = (cb.SharpCATE().fit(**each) for each in (rows, other))
    expected, found = (pair(model.average_bounds(gamma=[1.5, 6])) for model in (first, second))
    np.testing.assert_allclose(1e7 * found, expected, atol=1e-7)
    scores = first.scores(gamma=3)
    np.testing.assert_allclose(
        [scores.lower[:, 1], scores.upper[:, 1]], arm_scores(first._fit(), 1, 3), atol=1e-8
    )


def test_a_folds_tables_ignore_its_own_outcomes():
    random, n = np.random.default_rng(0), 1000
    mean, fold = random.normal(size=n), np.arange(n) % 5
    sampling = SimpleNamespace(
        folds=lambda: SimpleNamespace(order=np.arange(n), fold=fold),
        weight=np.ones(n),
        study=SimpleNamespace(outcome_range=(-99, 99)),
    )

    class Ones:
        def predict(self, rows):
            return np.ones(n)

    def quantiles(y):
        rows = HeldOut(np.empty((n, 0)), [fold], Execution())
        model = fit_residuals(sampling, y, mean, fold >= 0, rows, cross_fit=lambda *_, **__: Ones())
        found = model.predict(rows, mean)
        z = found.shapes.quantile(0.7)[found.shapes.table]
        return found.location(mean, slice(None)) + found.spread * z

    y = mean + random.normal(size=n)
    before, after = quantiles(y), quantiles(np.where(fold == 0, y + 8 * (mean > 0), y))
    np.testing.assert_allclose(after[fold == 0], before[fold == 0], atol=1e-9)
    assert np.abs(after - before)[fold != 0].max() > 0.2


def test_inner_losses_match_plain_loops():
    random, n = np.random.default_rng(0), 400
    z = np.sort(random.integers(0, 8, n)) * 1.0  # so few values that the grid holds them all
    weight, fold = random.random(n), random.integers(0, 5, n)
    place = random.choice(4, n, p=[0.04, 0.3, 0.3, 0.36])
    expected = np.zeros((5, 3))
    for outer, level, i in np.ndindex(5, 3, n):
        if fold[i] != outer:
            train = (fold != outer) & (fold != fold[i])
            alike = train & (place >> 2 - level == place[i] >> 2 - level)
            train = alike if alike.sum() >= LEAST_ROWS else train
            mass, shares = weight[train].cumsum(), np.array([0.2, 0.4, 0.6, 0.8])
            error = z[i] - z[train][np.searchsorted(mass, shares * mass[-1])]
            expected[outer, level] += weight[i] * error @ (shares - (error < 0))
    np.testing.assert_allclose(inner_losses(z, weight, fold, place, 2), expected)


def test_slices_keep_each_tables_tail_means():
    z, weight = np.array([0.0, 4, 1, 2, 9]), np.array([3.0, 1, 10, 10, 20])
    found = equal_slices(z, weight, np.array([0, 0, 1, 1, 1]), 2)
    np.testing.assert_allclose(found, [[0, 2], [1.5, 9]])

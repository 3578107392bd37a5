import pickle

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression

from catebounds._learners.logistic import fit_logistic
from catebounds._runtime import native, storage
from catebounds._runtime.execution import Execution
from learning import cross_fit, fit_model

ONE = Execution(1)


def fitted(x, y, binary=False, weight=None, execution=ONE, **options):
    weight = np.ones(len(y)) if weight is None else weight
    return fit_model(x, y, weight, binary=binary, seed=0, execution=execution, **options)


def error(truth, n=2000, columns=6, binary=False, draw="standard_normal", **options):
    """The root mean squared error at new rows, where the noise has a spread of 1."""
    random = np.random.default_rng(1)
    x, new = getattr(random, draw)(size=(2, n, columns))
    y = truth(x) + (random.logistic(size=n) if binary else random.normal(size=n))
    model = fitted(x, y > 0 if binary else y, binary, **options)
    return np.sqrt(np.mean((model.predict(new, ONE) - truth(new)) ** 2))


def diagonal(x):
    """No term can make this, so it takes trees."""
    return 2 * np.sin(2.5 * (x[:, 0] + x[:, 1]))


def mixed(n=1500):
    random = np.random.default_rng(2)
    x = np.column_stack([random.normal(size=(n, 4)), random.integers(0, 2, (n, 2))])
    y = diagonal(x) + np.sin(2 * x[:, 3]) + 2 * x[:, 4] * (x[:, 2] > 0) + random.normal(size=n) / 2
    return x, y


@pytest.mark.parametrize("binary", [False, True])
def test_a_linear_truth_gives_the_weighted_maximum_likelihood(binary):
    random = np.random.default_rng(0)
    x, weight = random.normal(size=(20_000, 3)), random.uniform(0.1, 2, 20_000)
    y = x @ [1, -0.7, 0.5] + random.logistic(size=20_000)
    if binary:
        coefficients = fit_logistic(x, y > 0, weight)
        expected = coefficients[0] + x @ coefficients[1:]
    else:
        expected = LinearRegression().fit(x, y, weight).predict(x)
    found = fitted(x, y > 0 if binary else y, binary, weight).predict(x, ONE)
    assert np.sqrt(np.mean((found - expected) ** 2)) < 0.005


@pytest.mark.parametrize(
    ("truth", "options", "limit"),
    [
        (lambda x: np.sin(2 * x[:, 0]), {}, 0.12),
        (lambda x: 1.0 * (x[:, 0] > 0.3), {}, 0.1),
        (lambda x: x[:, 0] * x[:, 1] * (1 + x[:, 2]), {}, 0.2),
        (lambda x: 2.0 * (x[:, :3] > -0.5).all(axis=1), {}, 0.2),
        (lambda x: np.log(x[:, 0]), {"draw": "lognormal"}, 0.12),
        (lambda x: np.sin(2 * x[:, 0]) + x[:, 1] * x[:, 2], {"binary": True}, 0.3),
        # Neither the pair nor the curve has a linear part to be found by.
        (lambda x: (x[:, 298] * x[:, 299] + x[:, 297] ** 2) / 2, {"columns": 300}, 0.15),
    ],
)
def test_it_finds_each_kind_of_term(truth, options, limit):
    assert error(truth, **options) < limit


def test_a_rare_event_is_learnt_from_all_the_rows():
    # The first rows, on which the search starts, hold too few events to show the slope.
    for seed in range(3):
        random = np.random.default_rng(seed)
        x = random.normal(size=(150_000, 4))
        model = fitted(x, random.random(150_000) < expit(0.5 * x[:, 0] - 7), True)
        assert np.polyfit(x[:, 0], model.predict(x, ONE), 1)[0] == pytest.approx(0.5, abs=0.2)


def test_trees_learn_what_no_term_can():
    x, y = mixed(4000)
    halves = np.arange(4000).reshape(2, -1)
    with_trees, without = (
        np.mean(
            (
                y
                - cross_fit(
                    x,
                    y,
                    np.ones(4000),
                    [halves, halves[::-1]],
                    binary=False,
                    execution=ONE,
                    trees=trees,
                )
            )
            ** 2
        )
        - 0.25
        for trees in (True, False)
    )
    assert with_trees < 0.6 * without


def test_held_out_predictions_ignore_their_own_outcomes():
    x, y = mixed()
    halves, changed = np.arange(1500).reshape(2, -1), np.r_[y[:750], 5 * y[750:][::-1]]
    first, second = (
        cross_fit(x, v, np.ones(1500), [halves, halves[::-1]], binary=False, execution=ONE)
        for v in (y, changed)
    )
    np.testing.assert_allclose(first[750:], second[750:], atol=1e-6)
    assert np.abs(first[:750] - second[:750]).max() > 1


def test_an_offset_is_left_out_of_the_prediction():
    random = np.random.default_rng(0)
    x, offset = random.normal(size=(20_000, 2)), random.normal(-3, 1.5, 20_000)
    y = random.random(20_000) < expit(offset + x[:, 0])
    assert np.abs(fitted(x, y, True, offset=offset).predict(x, ONE) - x[:, 0]).mean() < 0.05
    found = fitted(x, offset + x[:, 0], offset=offset).predict(x, ONE)
    np.testing.assert_allclose(found, x[:, 0], atol=1e-6)


def test_nothing_extrapolates():
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (3000, 2))
    y = random.random(3000) < expit(x[:, 0] + 2 * x[:, 0] * x[:, 1] + x[:, 1] ** 2 - 2)
    corner, far, farther = fitted(x, y, True).predict(np.outer([1, 3, 1e90], [1, 1]), ONE)
    assert far == farther == pytest.approx(2, abs=0.5)  # the truth at the corner
    assert corner == pytest.approx(2, abs=0.5)


@pytest.mark.parametrize("binary", [False, True])
def test_the_columns_order_and_the_threads_change_no_bit(binary):
    x, y = mixed()
    x, y = np.column_stack([x, np.exp(x[:, 0]), 1 - x[:, 4]]), y > 1 if binary else y
    expected, order = fitted(x, y, binary).predict(x, ONE), [5, 6, 2, 4, 0, 3, 7, 1]
    model = fitted(x[:, order], y, binary, execution=Execution(3))
    np.testing.assert_array_equal(model.predict(x[:, order], Execution(3)), expected)


def test_units_and_instruction_sets_change_only_rounding(monkeypatch):
    x, y = mixed()
    weight = 0.5 + np.arange(1500) % 3
    expected = fitted(x, y, weight=weight).predict(x, ONE)
    for name in native.INSTRUCTION_SETS:
        monkeypatch.setenv("CATEBOUNDS_SIMD", name)
        found = fitted(1e6 * x + 7, 1e-9 * y, weight=1e12 * weight).predict(1e6 * x + 7, ONE)
        np.testing.assert_allclose(1e9 * found, expected, atol=1e-6)


@pytest.mark.parametrize("columns", [0, 3])
@pytest.mark.parametrize("rows", [1, 500])
def test_a_constant_outcome_is_predicted(rows, columns):
    x = np.random.default_rng(0).normal(size=(rows, columns))
    np.testing.assert_allclose(fitted(x, np.full(rows, 0.1)).predict(x, ONE), 0.1)
    risks = expit(fitted(x, np.zeros(rows), True).predict(x, ONE))
    assert ((risks > 0) & (risks < 0.5 / rows)).all()


def test_a_stored_model_is_plain_and_predicts_the_same():
    x, y = mixed()
    model = fitted(x, y)
    stored = pickle.dumps(storage.save({}, model))
    assert b"numpy" not in stored
    opened = storage.load(pickle.loads(stored))[1]
    np.testing.assert_array_equal(opened.predict(np.asfortranarray(x), ONE), model.predict(x, ONE))


def test_bad_arrays_are_refused():
    x, y = mixed()
    with pytest.raises(ValueError, match="do not fit"):
        fitted(x, y).predict(x[:, :5], ONE)
    x[3, 1] = np.nan
    with pytest.raises(ValueError, match="finite"):
        fitted(x, y)

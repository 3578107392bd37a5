import numpy as np
import pytest

import catebounds as cb
from reference import kernel_weights
from samples import KERNELS, one_arm, points, two_arms


def leave_one_out(x, y, bandwidth, kernel):
    k = np.array([kernel_weights(x, point, bandwidth, kernel) for point in x])
    np.fill_diagonal(k, 0)
    return np.mean((k @ y / k.sum(axis=1) - y) ** 2)


def select(rows, **options):
    return cb.select_bandwidth(rows["X"], outcome=rows["outcome"], **options)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_choice_is_as_good_as_a_grid_search(kernel):
    rows = one_arm(250)
    data = (rows["X"], rows["outcome"])
    best = min(leave_one_out(*data, h, kernel) for h in np.geomspace(0.2, 3, 25))
    # The uniform kernel's loss is jagged, so no search finds its exact minimum.
    slack = 1.01 if kernel == "uniform" else 1.001
    assert leave_one_out(*data, select(rows, kernel=kernel), kernel) <= slack * best


@pytest.mark.parametrize("kernel", KERNELS)
def test_irrelevant_columns_are_smoothed_away(kernel):
    bandwidth = select(one_arm(800, 5), kernel=kernel)
    assert bandwidth[0] < 1.2
    assert (bandwidth[1:] > 8).all()


def test_an_interaction_keeps_both_of_its_columns():
    rows = one_arm(800, 4)
    rows["outcome"] += rows["X"][:, 1] * rows["X"][:, 2]
    assert (select(rows) < 1).tolist() == [True, True, True, False]


def test_noise_in_twenty_columns_is_not_fitted():
    random = np.random.default_rng(0)
    bandwidth = cb.select_bandwidth(random.normal(size=(600, 20)), outcome=random.normal(size=600))
    assert (bandwidth > 10).all()


@pytest.mark.parametrize("d", [1, 3])
def test_units_and_row_order_play_no_part(d):
    rows, units = one_arm(d=d), np.array([365.25, 1e-6, 1e4])[:d]
    moved = {"X": ((rows["X"] + 50) * units)[::-1], "outcome": 1e5 * rows["outcome"][::-1] + 7}
    np.testing.assert_allclose(select(moved), select(rows) * units, rtol=1e-6)


@pytest.mark.parametrize("kernel", KERNELS)
def test_whole_numbers_do_not_collapse_the_bandwidth(kernel):
    rows = one_arm(3000)
    rows["X"] = (5 * rows["X"]).round()
    reach = {"gaussian": 0.5, "uniform": 1, "epanechnikov": 1}[kernel]
    assert select(rows, kernel=kernel)[0] >= reach


def test_repeated_records_do_not_collapse_the_bandwidth():
    rows = one_arm()
    tripled = {name: np.repeat(values, 3, axis=0) for name, values in rows.items()}
    np.testing.assert_allclose(select(tripled), select(rows), rtol=1e-6)


def test_rows_of_no_weight_and_constant_columns_change_nothing():
    rows = one_arm()
    half = {name: values[:150] for name, values in rows.items()}
    np.testing.assert_allclose(select(rows, sample_weight=np.arange(300) < 150), select(half))
    padded = rows | {"X": np.column_stack([rows["X"], np.ones(300)])}
    assert select(padded)[0] == select(rows)[0]


def test_a_large_arm_is_scored_on_a_sample_and_still_narrows():
    small, large = select(one_arm(500, 2)), select(one_arm(12_000, 2))
    assert 0.03 < large[0] < small[0]
    assert large[1] > 4


def test_the_estimator_chooses_for_each_arm():
    rows = two_arms()
    model = cb.IntervalCATE().fit(**rows)
    for arm in (0, 1):
        own = {name: values[rows["treatment"] == arm] for name, values in rows.items()}
        np.testing.assert_allclose(model.bandwidth_[arm], select(own))


def test_the_rule_of_thumb_is_silvermans():
    rows = two_arms()
    model = cb.IntervalCATE(bandwidth="rule_of_thumb").fit(**rows)
    x = rows["X"][rows["treatment"]]
    assert model.bandwidth_[1][0] == pytest.approx(1.06 * x.std() * len(x) ** -0.2, rel=1e-3)


def test_clusters_are_left_out_whole():
    # Rows of a cluster share their place and their noise, so they would predict each other.
    random, groups = np.random.default_rng(0), np.arange(1000) // 10
    x = points(100)[groups] + random.normal(0, 0.001, (1000, 1))
    y = random.normal(size=100)[groups] + random.normal(0, 0.1, 1000)
    rows = {"treatment": np.arange(1000) % 2, "outcome": y, "propensity": 0.5}
    assert cb.IntervalCATE().fit(x, **rows).bandwidth_[1][0] < 0.02
    assert cb.IntervalCATE().fit(x, **rows, groups=groups).bandwidth_[1][0] > 0.1

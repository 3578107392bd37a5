import numpy as np
import pytest

import catebounds as cb
import reference
from reference import arm_bounds, assert_agree, effect_bounds
from samples import GAMMAS, KERNELS, TARGETS, one_arm, points, two_arms

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.EmptyWindowWarning")


def check_arm(rows, **options):
    options = {"at": points(d=rows["X"].shape[1]), "gamma": GAMMAS, "bandwidth": 0.6, **options}
    bounds = cb.outcome_bounds(**rows, **options)
    assert_agree(bounds, arm_bounds(**rows, **options), rows["outcome"])
    return bounds


@pytest.mark.usefixtures("simd", "path")
@pytest.mark.parametrize("kernel", KERNELS)
class TestAgainstEverySplit:
    def test_a_bandwidth_per_column(self, kernel):
        for d in (1, 2, 3, 7):
            check_arm(one_arm(d=d), kernel=kernel, bandwidth=np.linspace(1, 3, d) * d**0.5)

    def test_sizes_around_the_block_size(self, kernel):
        for n in (1, 2, 31, 32, 33, 63, 64, 65, 127, 128, 129, 513):
            check_arm(one_arm(n), kernel=kernel, bandwidth=2)

    def test_tied_and_binary_outcomes(self, kernel):
        rows = one_arm()
        for y in (rows["outcome"].round(), 1.0 * (rows["outcome"] > 1), np.full(300, 3.0)):
            check_arm({**rows, "outcome": y}, kernel=kernel)

    def test_zero_and_uneven_weights(self, kernel):
        weight = np.random.default_rng(1).choice([0, 0, 1e-9, 1, 7.5], 300)
        check_arm(one_arm(), kernel=kernel, sample_weight=weight)

    def test_large_offsets(self, kernel):
        rows = one_arm()
        rows["X"] += 1e9
        rows["outcome"] += 1e6
        check_arm(rows, kernel=kernel, at=points() + 1e9)

    def test_propensities_near_zero_and_one(self, kernel):
        rows = one_arm()
        rows["propensity"][:12] = [1e-15, 1e-12, 1e-6, 1e-30, 1, 1 - 1e-15] * 2
        check_arm(rows, kernel=kernel)

    def test_far_queries(self, kernel):
        check_arm(one_arm(), kernel=kernel, at=[-500, -12, 2.5, 4, 9, 40], bandwidth=0.3)

    def test_the_boundary_correction(self, kernel):
        check_arm(one_arm(), kernel=kernel, at=[-2, -1.9, 0, 2], support=(-2, 2))
        support = (np.array([-2, -3]), np.array([2.5, np.inf]))
        check_arm(one_arm(d=2), kernel=kernel, support=support, bandwidth=[1, 2])


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("balanced", [False, True])
def test_effects_solve_the_linear_programme(balanced, kernel, target, path):
    rows = two_arms(150 if balanced else 40)
    rows["outcome"] = rows["outcome"].round()
    options = {
        "at": [-1, 0.3],
        "gamma": [1, 2, 50],
        "bandwidth": {0: 2, 1: 1.5},
        "kernel": kernel,
        "target": target,
        "sample_weight": np.arange(len(rows["X"])) % 3,
    }
    programme = reference.upper_balanced if balanced else reference.upper_by_programme
    bounds = cb.cate_bounds(**rows, **options, balanced=balanced)
    assert np.isfinite(bounds.lower).all()
    assert_agree(bounds, effect_bounds(**rows, **options, upper=programme), rows["outcome"])


def test_a_row_of_no_weight_does_not_stop_the_search():
    # The stopping rule as printed in the paper gives 4.5 here.
    rows = {"outcome": [0, 1, 2, 3, 10], "propensity": 0.5}
    bounds = cb.outcome_bounds([0, 9, 0, 0, 0], **rows, at=[0], gamma=3, bandwidth=0.1)
    assert bounds.upper[0] == pytest.approx(35 / 6, abs=1e-12)


@pytest.mark.parametrize("support", [None, "data"])
@pytest.mark.parametrize("kernel", KERNELS)
def test_local_n_is_the_kernel_mass_in_the_thinner_arm(kernel, support):
    rows, weight = two_arms(), np.arange(400) % 4
    options = {"kernel": kernel, "sample_weight": weight, "support": support}
    bounds = cb.cate_bounds(**rows, at=points(), gamma=2, bandwidth=0.5, **options)
    masses = [weight * reference.kernel_weights(rows["X"], p, 0.5, kernel) for p in points()]
    expected = [min(k[rows["treatment"]].sum(), k[~rows["treatment"]].sum()) for k in masses]
    np.testing.assert_allclose(bounds.local_n, expected, rtol=1e-10)


def test_the_support_of_the_data_is_its_range():
    rows, options = one_arm(), {"at": [-2, 2], "gamma": 2, "bandwidth": 0.5}
    expected = arm_bounds(**rows, **options, support=(rows["X"].min(), rows["X"].max()))
    assert_agree(cb.outcome_bounds(**rows, **options, support="data"), expected)


def test_the_uniform_window_includes_its_edges(simd):
    options = {"propensity": 0.5, "gamma": 1, "bandwidth": 2, "kernel": "uniform"}
    bounds = cb.outcome_bounds([29, 30, 31, 32], outcome=[1, 2, 6, 99], at=[30], **options)
    assert (bounds.estimate[0], bounds.local_n[0]) == (3, 3)


def test_an_empty_window_gives_nan_and_one_warning():
    with pytest.warns(cb.EmptyWindowWarning, match="2 of 3 points") as caught:
        bounds = cb.cate_bounds(
            **two_arms(), at=[0, 8, 9], gamma=[1, 2], bandwidth=1, kernel="uniform"
        )
    assert [warning.filename for warning in caught] == [__file__]
    assert np.isnan(bounds.upper).tolist() == [[False] * 2, [True] * 2, [True] * 2]
    assert bounds.local_n[1:].tolist() == [0, 0]

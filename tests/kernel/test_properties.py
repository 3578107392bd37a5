import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import catebounds as cb
from reference import assert_agree, effect_bounds, ends
from samples import KERNELS, TARGETS, points, two_arms

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.EmptyWindowWarning")


@st.composite
def problems(draw):
    n, d = draw(st.sampled_from([6, 40, 130, 1500])), draw(st.integers(1, 3))
    problem = two_arms(n, d, seed=draw(st.integers(0, 10**6)))
    problem["treatment"][:2] = [True, False]
    problem["outcome"] = problem["outcome"].round(draw(st.sampled_from([0, 1, 9])))
    problem["propensity"] **= draw(st.sampled_from([1, 12]))
    return problem | {
        "at": points(draw(st.sampled_from([1, 5, 80])), d),
        "gamma": sorted(draw(st.lists(st.floats(1, 1000), min_size=1, max_size=3))),
        "bandwidth": draw(st.floats(0.05, 5)),
        "kernel": draw(st.sampled_from(KERNELS)),
        "target": draw(st.sampled_from(TARGETS)),
        "balanced": draw(st.booleans()),
    }


def assert_ordered(smaller, larger):
    assert not (smaller > larger + 1e-9).any()


@given(problems())
def test_bounds_match_the_reference(problem):
    del problem["balanced"]
    problem["at"] = problem["at"][:5]
    assert_agree(cb.cate_bounds(**problem), effect_bounds(**problem), problem["outcome"])


@given(problems())
def test_intervals_nest_in_gamma_around_the_estimate(problem):
    bounds = cb.cate_bounds(**problem)
    chain = np.column_stack([bounds.lower[:, ::-1], bounds.estimate, bounds.upper])
    assert_ordered(chain[:, :-1], chain[:, 1:])


@given(problems())
def test_intervals_collapse_at_gamma_one(problem):
    bounds = cb.cate_bounds(**problem | {"gamma": 1})
    np.testing.assert_array_equal(bounds.lower, bounds.estimate)
    np.testing.assert_array_equal(bounds.upper, bounds.estimate)


@given(problems())
def test_balanced_bounds_lie_inside_the_papers(problem):
    wide, narrow = (cb.cate_bounds(**problem | {"balanced": flag}) for flag in (False, True))
    assert_ordered(wide.lower, narrow.lower)
    assert_ordered(narrow.upper, wide.upper)


@given(problems(), st.floats(-100, 100), st.sampled_from([-1e9, -1, 1e-9, 0.3, 1e30]))
def test_bounds_follow_a_shift_and_scale_of_the_outcome(problem, shift, scale):
    outcome = scale * (problem["outcome"] + shift * problem["treatment"])
    expected = np.sort(scale * (ends(cb.cate_bounds(**problem)) + shift), axis=0)
    assert_agree(cb.cate_bounds(**problem | {"outcome": outcome}), expected, outcome)


@given(problems(), st.floats(-100, 100), st.sampled_from([1e-9, 0.3, 365.25, 1e30]))
def test_bounds_ignore_the_covariates_units(problem, shift, scale):
    moved = {name: scale * (problem[name] + shift) for name in ("X", "at")}
    bounds = cb.cate_bounds(**problem | moved | {"bandwidth": scale * problem["bandwidth"]})
    assert_agree(bounds, cb.cate_bounds(**problem), problem["outcome"])


@given(problems())
def test_bounds_ignore_the_order_of_the_rows(problem):
    order = np.random.default_rng(0).permutation(len(problem["X"]))
    shuffled = {name: problem[name][order] for name in ("X", "treatment", "outcome", "propensity")}
    assert_agree(
        cb.cate_bounds(**problem | shuffled), cb.cate_bounds(**problem), problem["outcome"]
    )


@given(problems())
def test_a_query_ignores_the_others_in_its_call(problem):
    crowd = np.vstack([problem["at"], problem["at"][:1], 30 * problem["at"]])
    together = ends(cb.cate_bounds(**problem | {"at": crowd}))
    alone = cb.cate_bounds(**problem | {"at": crowd[:1], "gamma": problem["gamma"][0]})
    assert_agree(alone, together[:, :1, :1], problem["outcome"])

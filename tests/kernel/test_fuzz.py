"""The extension must answer or raise, whatever reaches it past the input layer."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from catebounds import _core

UNLIMITED = (-np.inf, np.inf)
EDGES = [0.0, -0.0, 1.0, 5e-324, 1e-300, 1e-50, 1e-15, 1e15, 1e100]
VALID = st.one_of(st.floats(-3, 3), st.sampled_from(EDGES), st.floats(-1e100, 1e100))
ANY = st.one_of(VALID, VALID, st.floats())


@st.composite
def valid_calls(draw):
    n, d = draw(st.sampled_from([1, 2, 9, 64, 65, 600])), draw(st.integers(0, 3))
    spread = draw(st.booleans()) * np.random.default_rng(n).normal(size=(n + 70, 4))

    def matrix(rows, columns, first=0):
        values = draw(arrays(float, (rows, columns), elements=VALID))
        return np.clip(values + spread[-rows:, first : first + columns], -1e100, 1e100)

    weights = st.sampled_from([0, 1e-40, 0.5, 1, 1e40])
    arm = {
        "x": matrix(n, d),
        "y": matrix(n, 1, first=3)[:, 0],
        "odds": np.abs(draw(arrays(float, n, elements=VALID))),
        "weight": draw(st.none() | arrays(float, n, elements=weights)),
        "order": None,
        "base": draw(st.sampled_from([0, 1])),
        "kernel": draw(st.sampled_from(_core.KERNELS)),
        "bandwidth": [max(abs(draw(VALID)), 1e-50) for _ in range(d)],
        "support": [(-1e100, 1e100)] * d * draw(st.booleans()),
        "threads": draw(st.integers(0, 3)),
    }
    return arm, matrix(draw(st.sampled_from([1, 5, 70])), d)


@given(valid_calls(), st.floats(1, 1e6), st.booleans())
def test_valid_calls_give_ordered_bounds_or_an_empty_window(path, call, gamma, balanced):
    rows, at = call
    shared = (balanced, None, UNLIMITED, rows["threads"], None)
    arms = (_core.Arm(**rows),)
    lower, upper, estimate, local_n, _ = _core.bounds(arms, at, [gamma], *shared)
    chain = np.column_stack([lower, estimate, upper])
    empty = np.isnan(estimate)
    assert (np.isnan(chain) == empty[:, None]).all()
    assert (local_n >= 0).all()
    if rows["base"] == 1:  # otherwise rows without odds have no weight either
        assert not local_n[empty].any()
    assert (np.diff(chain[~empty]) >= 0).all()
    assert ((rows["y"].min() <= chain) & (chain <= rows["y"].max()))[~empty].all()

    gammas = _core.breakdown(arms, at, 0.5, *shared)[0]
    assert (gammas[~empty] >= 1).all()


@given(valid_calls(), st.booleans())
def test_the_leave_out_loss_is_finite(call, gradient):
    rows = call[0] | {"weight": None, "odds": None, "base": 1, "support": []}
    gradient &= rows["kernel"] == "gaussian"
    scored = np.arange(len(rows["y"]), dtype=np.uint32)
    loss, slopes = _core.leave_out(_core.Arm(**rows), scored, None, gradient, 2)
    assert np.isfinite([loss, *slopes]).all()


@given(valid_calls(), st.data())
def test_a_spoilt_argument_is_refused_or_harmless(call, data):
    rows, at = call
    n, shapes = len(rows["y"]), st.lists(st.integers(0, 4), max_size=3).map(tuple)
    indexes = arrays(np.uint32, st.integers(0, 5), elements=st.integers(0, n + 1))
    junk = st.one_of(
        arrays(float, shapes | st.just(n) | st.just(at.shape), elements=ANY),
        indexes,
        st.lists(ANY, max_size=4),
        st.sampled_from([None, -1, 2**40, np.nan, "gaussian", (), (None,), (1, 0), [(1, 0)]]),
    )

    def spoilt(arguments):
        arguments = list(arguments)
        if data.draw(st.booleans()):
            arguments[data.draw(st.integers(0, len(arguments) - 1))] = data.draw(junk)
        return arguments

    with contextlib.suppress(ValueError, TypeError):
        arm = _core.Arm(*spoilt(rows.values()))
        options = (False, None, UNLIMITED, 2, None)
        lower, upper, *_ = _core.bounds(*spoilt([(arm, arm), at, [2.0], *options]))
        assert not (lower > upper).any()
        assert not (_core.breakdown(*spoilt([(arm,), at, 0.0, *options]))[0] < 1).any()
        assert not _core.leave_out(*spoilt([arm, data.draw(indexes), None, False, 2]))[0] < 0


@given(arrays(float, st.sampled_from([0, 1, 100, 5000]), elements=VALID))
def test_sorting_is_stable(values):
    np.testing.assert_array_equal(_core.sort_order(values, 2), np.argsort(values, kind="stable"))


@pytest.mark.parametrize("name", ["x", "y", "odds", "weight"])
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e101])
def test_values_out_of_range_are_refused(name, value):
    rows = {"x": np.ones((3, 1)), "y": np.ones(3), "odds": np.ones(3), "weight": np.ones(3)}
    rows[name][1] = value
    with pytest.raises(ValueError, match=r"must|NaN"):
        _core.Arm(*rows.values(), None, 1, "gaussian", [1], [], 0)

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import catebounds as cb
from catebounds import plots
from samples import AGES, cohort, fit_cohort, points, sharp, three_arms, two_arms

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()
    pyplot.close("all")


def legend(ax):
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def test_bands_nest_with_the_estimate_zero_and_thin_data(ax):
    bounds = fit_cohort().bounds([60, 30, 45, 110], gamma=[1.5, 3])
    assert bounds.plot(ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("age", "Treatment effect")
    assert legend(ax)[1:] == ["Γ = 1.5", "Γ = 3", "Fewer than 5 rows nearby", "Where the rows lie"]
    for band, upper in zip(ax.collections, bounds.upper[:3].T[::-1], strict=True):
        assert set(upper) <= set(band.get_paths()[0].vertices[:, 1])
    assert ax.lines[0].get_ydata().tolist() == bounds.estimate[[1, 2, 0, 3]].tolist()
    assert list(ax.lines[-1].get_ydata()) == [0, 0]


def test_levels_get_bars_or_a_colour_each(ax):
    bounds = fit_cohort(modifiers=["region"]).bounds(["west", "east"], gamma=2)
    bounds.plot(ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["east", "west"]
    assert [bar.get_x() for bar in ax.patches] == bounds.lower[::-1].tolist()
    both = fit_cohort(modifiers=["region", "age"]).bounds(gamma=2).plot()
    assert legend(both)[:3] == ["region = east", "region = north", "region = west"]


def test_an_average_is_drawn_against_gamma(ax):
    bounds = fit_cohort().average_bounds(gamma=[1, 2, 4], level=0.8, n_bootstrap=20)
    bounds.plot(ax)
    assert ax.lines[1].get_xydata().tolist() == np.c_[[1, 2, 4], bounds.upper[0]].tolist()
    assert "80% confidence" in ax.get_ylabel()


def test_the_map_shows_the_policy(ax):
    model = cb.IntervalCATE(bandwidth=0.7).fit(**two_arms(3000, 2))
    grid = [(x, y) for y in (-1, 1) for x in (-2, -1, 1, 9)]
    plots.plot_policy(model.bounds(grid, gamma=1.5), higher_is_better=True, ax=ax)
    assert ax.collections[0].get_array().ravel().tolist() == [0, 1, 2, 3] * 2
    assert legend(ax) == ["Treat", "Ambiguous", "Do not treat", "Too few rows nearby"]
    scattered = plots.plot_policy(model.bounds(points(9, 2), gamma=2), higher_is_better=True)
    assert len(scattered.collections[0].get_offsets()) == 9
    with pytest.raises(ValueError, match="one Gamma"):
        plots.plot_policy(model.bounds(grid, gamma=[2, 3]), higher_is_better=True)
    with pytest.raises(ValueError, match="plot_policy"):
        model.bounds(points(50, 2), gamma=2).plot()


def test_overlap_shows_each_arm_in_full(ax):
    plots.plot_overlap(fit_cohort(), ax=ax)
    assert [patch.get_data().values.sum() for patch in ax.patches] == pytest.approx([100, -100])


def test_calibration_puts_the_strongest_on_top(ax):
    fit_cohort().calibrate_gamma().plot(ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["age", "region", "income"]
    assert ax.yaxis_inverted()


def test_breakdown_has_the_covariates_as_reference_lines(ax):
    model = fit_cohort()
    plots.plot_breakdown(model, AGES, ax=ax)
    assert ax.lines[0].get_ydata().tolist() == model.breakdown_gamma(AGES).tolist()
    strengths = sorted(model.calibrate_gamma().quantile(0.95), reverse=True)
    assert [line.get_ydata()[0] for line in ax.lines[1:]] == strengths


def test_dollar_signs_are_not_mathematics(ax):
    name = r"$\bad <b>$"
    fit_cohort(cohort().rename(columns={"age": name}), [name]).bounds(gamma=2).plot(ax)
    assert ax.get_xlabel() == r"\$\bad <b>\$"


def test_dates_stay_dates_on_the_axis(ax):
    frame = cohort()
    frame["age"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(frame.age, unit="D")
    fit_cohort(frame).bounds(gamma=2).plot(ax)
    assert ax.lines[0].get_xdata()[0] == np.datetime64("2020-01-21")


def check_layout(ax):
    """No two labels touch, all are inside the figure, and the legend is off the data."""
    ax.figure.canvas.draw()
    texts = [ax.xaxis.label, ax.yaxis.label, ax.title, *ax.texts]
    for axis in (ax.xaxis, ax.yaxis) if ax.axison else ():
        low, high = sorted(axis.get_view_interval())
        texts += [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
    boxes = [text.get_window_extent() for text in texts if text.get_text()]
    if ax.get_legend() is not None:
        boxes.append(ax.get_legend().get_window_extent())
        assert not boxes[-1].overlaps(ax.bbox)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    page = ax.figure.bbox.padded(1)
    assert all(page.contains(box.x0, box.y0) and page.contains(box.x1, box.y1) for box in boxes)


@pytest.mark.parametrize("gammas", [[2], [1.25, 1.5, 2, 3, 4, 5]])
def test_a_users_title_stays_above_the_legend(ax, gammas):
    fit_cohort().bounds(range(25, 65), gamma=gammas).plot(ax).set_title("A title of the user's own")
    ax.figure.canvas.draw()
    assert ax.title.get_window_extent().y0 >= ax.get_legend().get_window_extent().y1 - 1


def test_nine_long_levels_get_a_row_each_in_their_declared_order(ax):
    names = [f"{k}: multiple organ system failure with sepsis, of type {k}" for k in "ihgfedcba"]
    frame = cohort(1800).assign(region=pd.Categorical.from_codes(np.arange(1800) % 9, names))
    model = fit_cohort(frame, ["region"])
    forest = model.bounds(gamma=[1.5, 2]).plot()
    assert [label.get_text()[0] for label in forest.get_yticklabels()] == list("ihgfedcba")
    assert len(forest.patches) == 18
    for each in (forest, plots.plot_breakdown(model)):
        check_layout(each)


@pytest.fixture(scope="module")
def wide_model():
    rows = two_arms(1500, 60) | {"propensity": None}
    rows["X"] = pd.DataFrame(rows["X"]).add_prefix("a long name for a laboratory value, number ")
    return cb.IntervalCATE([0], 0.5).fit(**rows)


@pytest.mark.parametrize("top", [15, 60])
def test_sixty_covariates_stay_legible(ax, wide_model, top):
    for each in (
        plots.plot_calibration(wide_model.calibrate_gamma(), top=top),
        plots.plot_balance(wide_model, top=top),
    ):
        check_layout(each)
        assert each.get_yticklabels()[0].get_text().endswith("number 0")
        assert ("45 " in each.get_xlabel()) == (top == 15)


def test_tables_of_sixty_covariates_fit_a_page(wide_model):
    for result in (wide_model.summary(), wide_model.calibrate_gamma()):
        lines = repr(result).splitlines()
        assert len(lines) <= 70
        assert max(map(len, lines)) <= 100
        assert "of 60" in repr(result)
        assert len(result.to_frame()) == 60
    assert "number 0 " in repr(result).splitlines()[2]


def test_two_values_are_levels_and_short_ordered_levels_go_across(ax):
    frame = cohort().assign(old=lambda f: f.age > 50)
    fit_cohort(frame, ["old"], 0.1).bounds(gamma=2).plot(ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0", "1"]
    frame["region"] = pd.Categorical(frame.region, ["west", "north", "east"], ordered=True)
    across = fit_cohort(frame, ["region"]).bounds(gamma=2).plot()
    assert [label.get_text() for label in across.get_xticklabels()] == ["west", "north", "east"]


def test_thin_points_do_not_set_the_scale(ax):
    values = {"lower": [0, 1, 2, -900], "upper": [1, 2, 3, 900], "estimate": [0.5, 1.5, 2.5, 70]}
    cb.Bounds(**values, gamma=2, local_n=[50, 50, 50, 1], at={"x": np.arange(4.0)}).plot(ax)
    assert -1 < ax.get_ylim()[0] < 0 < 3 < ax.get_ylim()[1] < 4


def test_a_ratio_has_a_log_axis_and_its_line_at_one(ax):
    model = sharp(cohort(1500).assign(y=lambda f: f.y > 1.5), ["age"])
    model.confidence_bounds(range(25, 66), gamma=1.5, scale="ratio").plot(ax)
    assert (ax.get_yscale(), list(ax.lines[-1].get_ydata())) == ("log", [1, 1])
    assert (
        model.average_bounds(gamma=2, scale="odds_ratio", by="region").plot().get_xscale() == "log"
    )


def test_sensitivity_marks_the_breakdowns_and_the_benchmarks(ax):
    model = sharp(cohort(1500))
    drawn = plots.plot_sensitivity(model)
    marks = [line.get_xdata()[0] for line in drawn.lines if line.get_marker() == "o"]
    assert marks == [model.average_breakdown_gamma(level=level) for level in (None, 0.95)]
    assert f"As strong as age ({model.calibrate_gamma().gamma('age'):.2f})" in legend(drawn)
    check_layout(drawn)


def test_several_arms_overlap_and_their_tree(ax):
    model = sharp(three_arms()[0], fit={"control": "usual"})
    assert [label.get_text() for label in plots.plot_overlap(model).get_yticklabels()] == list(
        model.arms_
    )
    asked = {"default": "drug", "cost": {"surgery": 0.9}}  # the best rule splits at x = 0.1
    drawn = cb.policy_tree(model, gamma=1, higher_is_better=True, **asked).plot()
    assert any(text.get_text().startswith("x <= ") for text in drawn.texts)
    check_layout(drawn)


def made_up(at, gamma=2, **about):
    size = len(next(iter(at.values())))
    ends = np.ones((size, *np.shape(gamma)))
    values = {"lower": 0 * ends, "upper": 2 * ends, "estimate": np.ones(size)} | about
    return cb.Bounds(**values, gamma=gamma, local_n=np.full(size, 50), at=at)


def test_labels_that_differ_are_drawn_differently(ax):
    made_up({"plant": [10000001.0, 10000002.0]}, [1.001, 1.002, 1000]).plot(ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["10000001", "10000002"]
    assert legend(ax)[1:] == ["Γ = 1.001", "Γ = 1.002", "Γ = 1000"]
    levels = [f"Admitted to hospital with {word} as the main diagnosis" for word in ("flu", "gout")]
    first, second = made_up({"cause": levels}).plot().get_yticklabels()
    assert ("flu" in first.get_text(), "gout" in second.get_text()) == (True, True)
    years = made_up({"year": [2019.0, 2020.0, 2021.0]}).plot().get_xticklabels()
    assert [label.get_text() for label in years] == ["2019", "2020", "2021"]


@pytest.mark.parametrize("values", [[1.0, 2.0, 3.0], ["a level with a long name " * 2, "b"]])
def test_a_long_axis_name_keeps_every_word(ax, values):
    label = "Average treatment effect, surgery with radiotherapy against usual care (simultaneous)"
    drawn = made_up({"x": values}, label=label, level=0.95).plot()
    names = [" ".join(name.split()) for name in (drawn.get_xlabel(), drawn.get_ylabel())]
    assert f"{label} 95% confidence bounds" in names
    check_layout(drawn)


def test_a_point_with_rows_and_no_interval_is_marked(ax):
    made_up({"site": ["a", "b"]}, lower=[0, np.nan], upper=[2, np.nan], level=0.95).plot(ax)
    (mark,) = (line for line in ax.lines if line.get_label() == "No interval")
    assert mark.get_xydata().tolist() == [[1, 1]]


@pytest.fixture(scope="module")
def binary_model():
    return sharp(cohort(1500).assign(y=lambda f: f.y > 1.5), ["age"])


def test_breakdown_takes_a_scale_and_its_own_null(ax, binary_model):
    for value, axes in (({}, ax), ({"value": 1.2}, None)):
        asked = {"scale": "ratio", **value}
        drawn = plots.plot_breakdown(binary_model, AGES, calibration=False, ax=axes, **asked)
        expected = binary_model.breakdown_gamma(AGES, **asked)
        assert drawn.lines[0].get_ydata().tolist() == expected.tolist()
        assert " ".join(drawn.get_ylabel().split()).endswith(
            f"risk ratio could be {value.get('value', 1)}"
        )
    with pytest.raises(ValueError, match="Pass value="):
        plots.plot_breakdown(binary_model, AGES, scale="mean")
    with pytest.raises(ValueError, match="IntervalCATE gives differences"):
        plots.plot_breakdown(fit_cohort(), AGES, scale="ratio")


def test_sensitivity_marks_the_value_that_is_ruled_out(ax, binary_model):
    asked = {"scale": "mean", "value": 0.5}
    plots.plot_sensitivity(binary_model, calibration=False, ax=ax, **asked)
    marks = [line.get_xydata()[0].tolist() for line in ax.lines if line.get_marker() == "o"]
    breaks = [binary_model.average_breakdown_gamma(level=v, **asked) for v in (None, 0.95)]
    assert marks == [[gamma, 0.5] for gamma in breaks]
    assert min(breaks) > 1


def test_breakdown_does_not_warn_of_bounds_that_it_does_not_draw(ax, binary_model):
    with pytest.warns(cb.ThinDataWarning) as said:
        plots.plot_breakdown(binary_model, [40, 95], level=0.95, calibration=False, ax=ax)
    assert len(said) == 1

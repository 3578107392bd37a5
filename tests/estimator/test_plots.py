import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import catebounds as cb
from catebounds import plots
from samples import AGES, cohort, fit_cohort, points, two_arms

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
    assert legend(ax)[1:] == ["Γ = 1.5", "Γ = 3", "Fewer than 5 rows nearby"]
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert tops == bounds.upper.max(axis=0)[::-1].tolist()
    assert ax.lines[0].get_ydata().tolist() == bounds.estimate[[1, 2, 0, 3]].tolist()
    assert list(ax.lines[-1].get_ydata()) == [0, 0]


def test_levels_get_bars_or_a_colour_each(ax):
    bounds = fit_cohort(modifiers=["region"]).bounds(["west", "east"], gamma=2)
    bounds.plot(ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["east", "west"]
    assert [bar.get_y() for bar in ax.patches] == bounds.lower[::-1].tolist()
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
    assert [label.get_text() for label in ax.get_yticklabels()] == ["income", "region", "age"]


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

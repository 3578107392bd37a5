"""What is said of poor overlap: who lacks counterparts, the limits, the advice and the flags."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import catebounds as cb
from catebounds import plots

quietly = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
RANDOM = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "age": RANDOM.integers(20, 80, 3000),
        "x": RANDOM.normal(size=3000),
        "region": RANDOM.choice(["north", "south", "island"], 3000, p=[0.45, 0.45, 0.1]),
        "ill": 1 * (RANDOM.random(3000) < 0.04),
        "income": np.where(RANDOM.random(3000) < 0.05, np.nan, RANDOM.normal(size=3000)),
    }
)
DRAW, NOISE = RANDOM.random(3000), RANDOM.normal(size=3000)
ISLAND = (PEOPLE.region == "island").to_numpy()


def fit(propensity, kind=cb.SharpCATE, **settings):
    t = np.asarray(propensity > DRAW)
    settings |= {"n_repeats": 1} if kind is cb.SharpCATE else {"bandwidth": 1}
    return kind(["x"], **settings).fit(
        PEOPLE.drop(columns="income"), treatment=t, outcome=t + NOISE
    )


def note(model):
    return " ".join(each for each in model.summary().notes if each.startswith("Poor overlap"))


@quietly
@pytest.mark.parametrize(
    ("rows", "rule"),
    [
        (ISLAND, "region = island"),
        (PEOPLE.age >= 70, "age >= 70"),
        (PEOPLE.ill == 1, "ill = 1"),
        (PEOPLE.income.isna(), "income is missing"),
    ],
)
def test_a_group_with_nobody_treated_is_named_and_counted(rows, rule):
    # The propensity is shrunk, as a model's would be, so only the treatments show the lack.
    given = {"treatment": np.where(rows, 0, 0.5) > DRAW, "propensity": np.where(rows, 0.03, 0.5)}
    model = cb.SharpCATE(missing="model", n_repeats=1).fit(PEOPLE, outcome=NOISE, **given)
    assert f"where {rule}: 0 of {rows.sum()} treated." in note(model)


@quietly
def test_two_conditions_describe_a_corner():
    rows = (PEOPLE.region == "north") & (PEOPLE.age <= 49)
    propensity = np.where(rows, 1 - 1e-6, 0.5)
    model = cb.IntervalCATE(["x"], bandwidth=1)
    model.fit(PEOPLE.iloc[:, :3], treatment=propensity > DRAW, outcome=NOISE, propensity=propensity)
    assert re.search(r"where (region = north( and )?|age <= 49( and )?){2}: ", note(model))
    assert f": 0 of {rows.sum()} in the arm 'control'" in note(model)


@pytest.mark.parametrize("seed", range(5))
def test_small_groups_that_lack_an_arm_by_chance_draw_no_warning(seed):
    random = np.random.default_rng(seed)
    X = pd.DataFrame({"x": random.normal(size=1500), "shop": pd.Categorical(np.arange(1500) % 40)})
    t = random.random(1500) < 0.05
    model = cb.IntervalCATE(["x"], bandwidth=1)
    assert not note(model.fit(X, treatment=t, outcome=NOISE[:1500], propensity=0.05))


@quietly
@pytest.mark.parametrize("kind", [cb.SharpCATE, cb.IntervalCATE])
def test_clipping_leaves_the_warning_as_it_was(kind):
    plain, clipped = (fit(expit(4 * PEOPLE.x), kind, clip_propensity=c) for c in (None, 0.05))
    assert note(plain)[:60] == note(pickle.loads(pickle.dumps(clipped)))[:60] != ""
    assert "clip_propensity" not in note(plain)


@quietly
@pytest.mark.parametrize(
    ("propensity", "offered"),
    [
        (np.where(ISLAND, 0, 0.7), ["treated", "overlap"]),
        (np.where(ISLAND, 1, 0.3), ["control", "overlap"]),
        (expit(4 * PEOPLE.x), ["overlap"]),
    ],
)
def test_the_advice_names_only_targets_that_have_counterparts(propensity, offered):
    assert re.findall(r"target='(\w+)'", note(fit(propensity))) == offered
    for target in offered:
        model = fit(propensity, target=target)
        assert (note(model), model.average_bounds(gamma=2).flags) == ("", {})


@quietly
def test_the_summary_the_plot_and_the_report_count_the_rows_at_each_limit(tmp_path):
    model = fit(expit(3 * PEOPLE.x - 4), clip_propensity=(0.001, 0.6)).with_modifiers([])
    low = model.propensity_.min()
    floor, ceiling = (np.count_nonzero(model.propensity_ == end) for end in (low, 0.6))
    said = f"{floor:,} held at {low:.3g}"
    settings = dict(zip(*model.summary().settings.values(), strict=True))
    assert (settings["calibration floor"], model.n_clipped_) == (said, ceiling)
    ax = plots.plot_overlap(model)
    assert [line.get_xdata()[0] for line in ax.lines[1:]] == [0.6, low]
    assert ax.lines[1].get_label().endswith(f"{floor + ceiling:,}")
    cb.report(model, gamma=1.2).save(tmp_path / "report.md")
    assert f"(calibration floor: {said})" in " ".join(
        (tmp_path / "report.md").read_text("utf-8").split()
    )


@quietly
@pytest.mark.parametrize("kind", [cb.SharpCATE, cb.IntervalCATE])
def test_only_the_subgroups_that_hold_such_people_are_flagged(kind):
    model = fit(np.where(ISLAND, 1e-4, 0.5), kind, clip_propensity=0.01)
    with pytest.warns(cb.OverlapWarning, match="1 of 2 results"):
        found = model.average_bounds(gamma=2, by=(PEOPLE.region == "north").rename("north"))
    flags = pickle.loads(pickle.dumps(found)).flags
    assert flags["poor_overlap"].tolist() == [not north for north in found.at["north"]]


@quietly
def test_curves_and_gains_are_flagged_only_where_they_rest_on_such_people():
    model = fit(np.where(PEOPLE.x > 1, 0, 0.5), bandwidth=0.3)
    assert model.bounds([-1, 1], gamma=2).flags["poor_overlap"].tolist() == [False, True]
    asked = {"gamma": 2, "higher_is_better": True}
    assert not cb.policy_gain(model, PEOPLE.x < 0, **asked).flags
    assert "poor_overlap" in cb.policy_gain(model, PEOPLE.x > 0, **asked).flags


def test_a_band_is_flagged_where_the_targets_rows_end():
    model = fit(0.6 * expit(-4 * PEOPLE.x), target="treated", bandwidth=0.3)
    last = PEOPLE.x[0.6 * expit(-4 * PEOPLE.x) > DRAW].max()
    with pytest.warns(cb.ThinDataWarning, match="edge of the target"):
        found = model.confidence_bounds([-0.5, last], gamma=1)
    assert found.local_n.min() > 5
    assert found.flags["edge"].tolist() == (found.upper - found.lower > 4).tolist() == [False, True]

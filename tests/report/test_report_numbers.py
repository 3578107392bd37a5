"""Every number in a report's sentences is the model's own, for every kind of model.

Each sentence's numbers are worked out again from the public calls, and compared in order.
"""

import re
from decimal import Decimal
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import LinearRegression

import catebounds as cb
from catebounds._kernel.confidence import Bootstrap
from samples import cohort, fit_cohort, sharp, three_arms

GAMMAS, GAMMA, LEVEL, PERCENT = [1, 1.25], 1.25, 0.9, 90
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")
# A ratio's sentences name the value of no effect.
NULL = re.compile(r"(above|below|includes|reaches|nearer|interval to) 1\b(?![.,]\d)")
FAST = {"propensity_model": None, "outcome_model": LinearRegression()}

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")


@pytest.fixture(autouse=True)
def unrendered(monkeypatch):
    """Lay the figures out, but spare the time of making them images."""
    monkeypatch.setattr(Figure, "savefig", lambda _, file, **options: file.write(b"image"))


def check(report, expected):
    """Compare each paragraph with its (numbers, phrases). Later ones must have no numbers."""
    rest = [([], [])] * (len(report.conclusions) - len(expected))
    for text, (numbers, phrases) in zip(report.conclusions, expected + rest, strict=True):
        shown = [Decimal(each.replace(",", "")) for each in NUMBER.findall(NULL.sub("", text))]
        assert len(shown) == len(numbers), (text, numbers)
        for printed, value in zip(shown, numbers, strict=True):
            half = 0.5 * 10.0 ** printed.as_tuple().exponent
            assert abs(float(printed) - value) <= min(half, 0.005 * abs(value)) + 1e-9, text
        assert all(phrase in text for phrase in phrases), (text, phrases)
    assert "figure is left out" not in report._repr_html_()


def average(model, named=(), **asked):
    """`named` has the numbers in the outcome's name."""
    point = model.average_bounds(gamma=GAMMAS, **asked)
    wide = model.average_bounds(gamma=GAMMAS, level=LEVEL, **asked)
    (low, lower), (high, upper), null = wide.lower[0], wide.upper[0], wide.null_value
    numbers = [*named, wide.estimate[0], PERCENT, low, high]
    numbers += [GAMMA, point.lower[0, 1], point.upper[0, 1], lower, upper]
    phrase = "do not show an effect in either direction"
    if not low <= null <= high:
        verb = "raises" if low > null else "lowers"
        phrase = f"{'do not show' if lower <= null <= upper else 'support'} that it {verb}"
        gamma = model.average_breakdown_gamma(level=LEVEL, **asked)
        strengths = model.calibrate_gamma().quantile(0.95)
        stronger = np.count_nonzero(strengths >= gamma)
        numbers += [*named, gamma, len(strengths), *[stronger] * bool(stronger), strengths.max()]
    if null:
        ratio = model.average_bounds(gamma=1, level=LEVEL, **asked | {"scale": "ratio"})
        (estimate,), (low,), (high,) = ratio.estimate, ratio.lower, ratio.upper
        numbers += [estimate, PERCENT, low, high] * (asked["scale"] == "odds_ratio")
        for r in (estimate, low if low > 1 else min(high, 1)):
            r = max(r, 1 / r)
            numbers.append(r + (r * r - r) ** 0.5)
    return numbers, [phrase]


def signs(bounds, start, named=(), is_placed=True):
    """Give what is said of the rows that exclude no effect, after the numbers in `start`."""
    null, values = bounds.null_value, next(iter(bounds.at.values()))
    lower, upper = (
        np.reshape(end, (len(bounds), -1))[:, -1] for end in (bounds.lower, bounds.upper)
    )
    enough = bounds.local_n >= 5
    words = ("above 1", "below 1") if null else ("positive", "negative")
    found = [(w, m & enough) for w, m in zip(words, (lower > null, upper < null), strict=True)]
    found = [(word, mask) for word, mask in found if mask.any()]
    numbers, phrases = [*named, *start], [" open "]
    if found:
        numbers = [*start, *named, *(mask.sum() for _, mask in found), len(bounds)]
        phrases = [word for word, _ in found]
    for word, mask in found if is_placed else ():
        if values.dtype == object and not mask.all():
            phrases.append(f"{word} in {' and '.join(values[mask])}")
        elif not mask.all():
            for is_marked, run in groupby(zip(mask, values, strict=True), lambda pair: pair[0]):
                run = [value for _, value in run]
                numbers += sorted({run[0], run[-1]}) * int(is_marked)
    for mask, least in ((~enough, [5]), (enough & np.isnan(lower), [])):
        numbers += [mask.sum(), len(bounds), *least] if mask.any() else []
    return numbers, phrases


def subgroups(model, by, named=(), **asked):
    bounds = model.average_bounds(gamma=GAMMAS, level=LEVEL, by=by, **asked)
    return signs(bounds, [GAMMA, PERCENT], named)


def curve(model, values, named=(), **asked):
    grid = np.linspace(*np.quantile(values, [0.025, 0.975], method="nearest"), 25)
    grid = grid.round() if values.dtype.kind == "i" else grid
    band = model.confidence_bounds(grid, gamma=GAMMAS, level=LEVEL, simultaneous=True, **asked)
    return signs(band, [GAMMA, PERCENT], named)


def report(model, **asked):
    return cb.report(model, gamma=GAMMA, level=LEVEL, **asked)


def test_the_papers_estimator(monkeypatch):
    read = Bootstrap.of  # a few replicates make the same point as thousands
    monkeypatch.setattr(Bootstrap, "of", lambda level, _, *rest: read(level, 20, *rest))
    frame = cohort(400).assign(y=lambda f: f.y + f.t / 2)
    model = fit_cohort(frame)
    expected = [average(model), subgroups(model, "region"), curve(model, frame.age)]
    check(report(model, by="region"), expected)


def test_clusters_and_weights_with_a_subgroup_of_one_cluster():
    frame = cohort(900).assign(weight=1 + np.arange(900) % 3)
    frame["site"] = np.where(frame.region == "west", 0, 1 + np.arange(900) % 40)
    roles = {"groups": "site", "sample_weight": "weight"}
    model = sharp(frame, ["age"], roles, target="treated", **FAST)
    found = report(model, by="region")
    check(found, [average(model), subgroups(model, "region"), curve(model, frame.age)])
    assert "In 1 of the 3 subgroups an arm's rows come from too few" in found.conclusions[1]
    assert "900 rows in 41 clusters, with sample weights" in found._repr_html_()


def test_several_arms():
    frame, arms = three_arms(900)[0], ("drug", "surgery")
    frame["y"] -= frame.t == "surgery"  # which now does nothing
    model = sharp(frame, ["x"], {"control": "usual"}, **FAST)
    expected = [average(model, arm=arm) for arm in arms]
    expected += [curve(model, frame.x, arm=arm) for arm in arms]
    for (_, phrases), arm in zip(expected, arms * 2, strict=True):
        phrases.append(f"effect of {arm} (against usual)")
    assert [phrases[0] for _, phrases in expected[2:]] == ["positive", " open "]
    check(report(model), expected)


@pytest.mark.parametrize(("scale", "sign"), [("ratio", -1), ("odds_ratio", 1)])
def test_ratios_and_their_e_values(scale, sign):
    frame = cohort(1200).assign(y=lambda f: sign * (f.y + f.t - 2) > 0)
    model, asked = sharp(frame, ["age"], propensity_model=None), {"scale": scale}
    found = report(model, by="region", **asked)
    parts = [subgroups(model, "region", **asked), curve(model, frame.age, **asked)]
    check(found, [average(model, **asked), *parts])
    assert "An E-value is not a Gamma" in " ".join(found.conclusions)


def test_a_learnt_effect_has_no_level_for_each_person():
    model = sharp(cohort(), ["age", "region"], effect_model=LinearRegression(), **FAST)
    numbers, phrases = signs(model.bounds(gamma=GAMMA), [GAMMA], is_placed=False)
    check(report(model), [average(model), (numbers, [*phrases, "no confidence level"])])


def test_survival_with_competing_causes():
    frame, random = cohort(900).drop(columns="y"), np.random.default_rng(3)
    ends = random.exponential(np.c_[np.full(900, 15), np.full(900, 12), 2 + 6 * frame.t])
    frame["days"] = pd.to_timedelta(np.ceil(ends.min(axis=1)), "D")
    frame["end"] = np.array(["lost", "death", "relapse"])[ends.argmin(axis=1)]
    horizon = pd.Timedelta(days=4)
    study = cb.SurvivalCATE(["age"], horizon=horizon, propensity_model=None, n_repeats=1)
    study.fit(frame, treatment="t", time="days", event="end", censored="lost")
    models = [study.survival(horizon), *(study.risk(horizon, cause) for cause in study.causes_)]
    band = study.curves(gamma=GAMMAS, level=LEVEL)
    days = {"time": band.at["time"] / np.timedelta64(1, "D")}
    band = cb.Bounds(band.lower, band.upper, band.estimate, GAMMAS, band.local_n, days)
    expected = [average(model, [4]) for model in (*models, study.restricted_mean(horizon))]
    expected += [signs(band, [GAMMA, PERCENT]), subgroups(models[0], "region", [4])]
    found = report(study, by="region")
    check(found, [*expected, curve(models[0], frame.age, [4])])
    assert "if the propensity and the censoring model are right" in found._repr_html_()


def test_included_trees_targetings_and_bounds():
    model, asked = sharp(cohort(1500), **FAST), {"gamma": 1.1, "higher_is_better": True}
    tree, ranking = cb.policy_tree(model, **asked), cb.targeting(model, priority="age", **asked)
    slopes = cb.best_linear_projection(model, ["age"], gamma=1.3)
    found = report(model, include=[tree, ranking, slopes])

    def ends(bounds, row=0):
        return [bounds.lower[row], bounds.upper[row]]

    held_out, gains = tree.to_frame().held_out.sum(), ranking.gain()
    best = gains.lower.argmax()
    of_tree = [held_out, *ends(tree.gain), 1.1, 95, *ends(tree.gain_over_best_arm)]
    of_ranking = [*ends(ranking.heterogeneity), 1.1, 95, 100 * gains.at["budget"][best]]
    of_ranking += [*ends(gains, best), 1500]
    check(found, [average(model), (of_tree, ["Assured"]), (of_ranking, ["Real differences"])])
    (rows,) = (b.items for b in found._blocks if b.kind == "table" and "projection" in b.text)
    assert list(map(float, rows[2][1:5])) == pytest.approx(
        [1.3, slopes.lower[1], slopes.estimate[1], slopes.upper[1]], abs=5e-4
    )


def test_the_tables_hold_the_models_figures():
    model = sharp(cohort().assign(y=lambda f: f.y > 1.5), propensity_model=None)
    found = report(model, scale="ratio", by="region")

    def table(start):
        (rows,) = (b.items for b in found._blocks if b.kind == "table" and start in b.text)
        return np.array([row[1:] for row in rows[1:]], float)

    def columns(errors=(), **asked):
        frame = model.average_bounds(level=LEVEL, **asked).to_frame(errors=True)
        return frame[["lower", "point_lower", "estimate", "point_upper", "upper", *errors]].values

    expected = columns(["se_lower", "se_upper"], gamma=GAMMAS, scale="ratio")
    np.testing.assert_allclose(table("standard errors"), expected, atol=6e-4)
    means = [columns(gamma=GAMMA, scale="mean", arm=arm)[0] for arm in (0, 1)]
    np.testing.assert_allclose(table("under each arm"), means, atol=6e-5)
    asked, shown = {"scale": "ratio", "by": "region"}, table("each subgroup")
    np.testing.assert_allclose(shown[:, :5], columns(gamma=GAMMA, **asked), atol=6e-4)
    breaks = model.average_breakdown_gamma(level=LEVEL, **asked)
    np.testing.assert_allclose(shown[:, 5], list(breaks.values()), atol=6e-3)

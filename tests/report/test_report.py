import pickle
import re
import sys
from contextlib import nullcontext
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.linear_model import LinearRegression

import catebounds as cb
from catebounds._report import escaping, findings, sentences
from catebounds._runtime import execution
from samples import cohort, fit_cohort, sharp

NASTY = r"<b>a</b>|$x_1$ \input{z} & 5% [l](u) *é字*"

FAST = {"propensity_model": None, "outcome_model": LinearRegression()}

pytestmark = pytest.mark.filterwarnings("ignore:Glyph .* missing from")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def model():
    frame = cohort(1200).rename(columns={"age": NASTY})
    frame.loc[:9, "region"] = "East"
    with pytest.warns(cb.DataWarning, match="differ only in case"):
        return sharp(frame, [NASTY], random_state=7)


@pytest.fixture(scope="module")
def report(model):
    return cb.report(model, gamma=[1.1, 1.2], level=0.9)


def test_it_states_the_models_own_figures(model, report):
    bounds, opening = model.average_bounds(gamma=[1, 1.2], level=0.9), report.conclusions[0]
    assert (
        f"90% confidence interval {bounds.lower[0, 0]:.3g} to {bounds.upper[0, 0]:.3g}" in opening
    )
    assert (
        f"from {bounds.lower[0, 1]:.3g} to {bounds.upper[0, 1]:.3g} allowing for chance" in opening
    )
    assert f"zero at Gamma = {model.average_breakdown_gamma(level=0.9):.2f}" in opening
    assert "support that it raises y on average, even under" in opening
    assert re.search(r"positive at \d+ and negative at \d+ of the 25 points", report.conclusions[1])
    assert "differ only in case" in report.warnings[0]
    assert repr(pickle.loads(pickle.dumps(report))) == repr(report)
    assert pyplot.get_fignums() == []


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


def test_a_finding_that_breaks_down_is_not_claimed(model, no_figures):
    opening = cb.report(model.with_modifiers([]), gamma=9).conclusions[0]
    assert "do not show that it raises y" in opening
    assert "support" not in opening


def test_a_null_result_is_not_called_no_effect(no_figures):
    frame = cohort(300).assign(y=np.random.default_rng(2).normal(size=300))
    said = " ".join(cb.report(sharp(frame, ["age"]), gamma=1.5).conclusions)
    assert "do not show an effect in either direction. Nor do they show that there is none" in said
    assert "sign open at every point" in said
    assert not re.search("raises|lowers|reaches zero", said)


def test_the_page_is_self_contained_and_text_stays_text(report, tmp_path):
    report.save(tmp_path / "x.html")
    assert [file.name for file in tmp_path.iterdir()] == ["x.html"]
    for text in ((tmp_path / "x.html").read_text("utf-8"), report._repr_html_()):
        page = Page(text)
        assert NASTY in page.text
        assert not page.tags & {"b", "script", "link"}
        assert len(page.sources) == 5
        assert all(source.startswith("data:image/png") for source in page.sources)
        assert re.search(r"seed7\s+catebounds" + cb.__version__, page.text)


@pytest.mark.parametrize(
    ("ending", "escaped"),
    [
        ("md", r"&#60;b&#62;a&#60;/b&#62;\|&#36;x\_1&#36; \\input\{z\} &#38; 5% \[l\](u) \*é字\*"),
        (
            "tex",
            r"\textbar{}\$x\_\allowbreak{}1\$ \textbackslash{}input\{z\} \& 5\% "
            r"{[}l{]}(u) {*}é\unicode{5B57}",
        ),
    ],
)
def test_markdown_and_latex_escape_text_and_find_their_figures(report, tmp_path, ending, escaped):
    file = tmp_path / f"my 100% study.{ending}"
    with pytest.warns(cb.DataWarning, match="print '字'") if ending == "tex" else nullcontext():
        report.save(file)
    text = file.read_text("utf-8")
    assert escaped in text
    assert "<b>" not in text
    figures = re.findall(r"[({]([\w-]+/figure-\d\.png)[)}]", text)
    assert [(tmp_path / name).read_bytes()[1:4] for name in figures] == [b"PNG"] * 5


def test_other_endings_and_other_objects_are_refused(report, tmp_path):
    with pytest.raises(ValueError, match=r"\.html, \.md or \.tex"):
        report.save(tmp_path / "x.pdf")
    with pytest.raises(TypeError, match="IntervalCATE or a SharpCATE"):
        cb.report(report, gamma=2)


def words(report):
    return " ".join(Page(report._repr_html_()).text.split("Sensitivity to", 1)[1].split())


@pytest.mark.parametrize(
    ("asked", "error", "message"),
    [
        ({"scale": "mean"}, ValueError, "compares arms"),
        ({"scale": "ratios"}, ValueError, "scale"),
        ({"scale": "ratio"}, ValueError, "outcomes of zero or more"),
        ({"by": "regoin"}, ValueError, "Did you mean 'region'"),
        ({"include": ["a tree"]}, TypeError, "include holds a str"),
        ({"include": {"a": 1}}, TypeError, "include holds a dict"),
    ],
)
def test_mistakes_are_named_before_any_work(model, monkeypatch, asked, error, message):
    monkeypatch.delattr(findings, "find_average")
    with pytest.raises(error, match=message):
        cb.report(model, gamma=2, **asked)


def test_the_papers_estimator_has_no_ratios():
    with pytest.raises(ValueError, match="Use SharpCATE"):
        cb.report(fit_cohort(), gamma=2, scale="ratio")


def test_e_values_match_the_published_example():
    # VanderWeele and Ding's example: 3.9 (1.8 to 8.7) gives 7.26, and 3.0 for the limit.
    ends = {"lower": [[1.8]], "estimate": [3.9], "upper": [[8.7]]}
    inverse = {"lower": [[1 / 8.7]], "estimate": [1 / 3.9], "upper": [[1 / 1.8]]}
    for each in (ends, inverse):
        found = findings.e_values(cb.Bounds(**each, gamma=[1], local_n=[9]))
        assert found == pytest.approx((7.26, 3.0), abs=0.005)


def test_levels_are_never_dropped_in_silence(no_figures):
    frame = cohort(1200)
    for count in (40, 60):
        frame["region"] = [f"county {k % count}:" for k in range(1200)]
        model = sharp(frame[["region", "t", "y"]], ["region"], {"propensity": 0.5}, **FAST)
        text = words(cb.report(model, gamma=1.2))
        part = text.split("each kind of person")[1].split("Overlap and balance")[0]
        assert len(set(re.findall(r"county \d+:", part))) == min(count, 50)
        assert ("50 commonest of the 60 levels" in part) == (count == 60)


def test_an_arrays_columns_have_names(no_figures):
    frame = cohort()
    model = cb.SharpCATE([0], **FAST).fit(
        frame[["age", "income"]].to_numpy(), treatment=frame.t, outcome=frame.y
    )
    text = words(cb.report(model, gamma=1.2))
    for phrase in ("by x0. The covariates are x0, x1.", "strongest, x0,", "Along x0,"):
        assert phrase in text


def test_a_large_and_precise_effect_is_still_a_range(no_figures):
    model = sharp(cohort().assign(y=lambda f: f.y + 618 * f.t), **FAST)
    opening = cb.report(model, gamma=1.01).conclusions[0]
    spans = [(float(a), float(b)) for a, b in re.findall(r"([\d.]+) to ([\d.]*\d)", opening)]
    assert [low < high for low, high in spans] == [True] * 3


@pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
@pytest.mark.parametrize(
    ("events", "phrase"),
    [
        (lambda f: f.t * (f.y > 1), "to infinity). With hidden confounding"),
        (lambda f: (1 - f.t) * (f.y > 1), "Every outcome in the treated arm is zero"),
        (lambda f: 0 * f.t, "is undefined, as both arms' means are estimated at zero"),
    ],
)
def test_a_ratio_without_events_is_put_in_words(no_figures, events, phrase):
    report = cb.report(sharp(cohort().assign(y=events)), gamma=1.5, scale="ratio", by="region")
    assert phrase in report.conclusions[0]
    assert not re.search(r"(?i)\b(nan|inf)\b", words(report))


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
def test_an_arm_in_one_cluster_has_no_interval_and_no_claim(no_figures):
    frame = cohort()
    groups = np.where(frame.t & (frame.index > 20), 0, 1 + frame.index % 30)
    model = sharp(frame, fit={"groups": groups, "propensity": frame.t.mean()}, **FAST)
    report = cb.report(model, gamma=1.5)
    assert "There is no confidence interval, as an arm's rows come from one" in repr(
        report
    ).replace("\n", " ")
    assert not re.search(r"(?i)\bnan\b|support|includes zero", words(report))


def test_an_infinite_estimate_is_put_in_words():
    ends = {"lower": [[2]], "estimate": [np.inf], "upper": [[np.inf]]}
    ratio = cb.Bounds(**ends, gamma=[1], local_n=[9], level=0.9, scale="ratio")
    assert sentences._estimate("{:g}".format, ratio) == (
        "unbounded, as the control arm's mean is estimated at zero (90% confidence interval 2 to "
        "infinity)"
    )


def test_warnings_say_where_they_apply_and_concern_only_what_is_shown(no_figures):
    by = pd.Series(np.where(np.arange(600) < 7, "few", "many"), name="size")
    report = cb.report(sharp(**FAST), gamma=1.5, by=by)
    (warning,) = report.warnings
    assert warning.startswith("For the subgroups' effects of treatment: 1 of 2 points")
    assert "too narrow" not in warning
    assert "In 1 of the 2 subgroups an arm has under 5 rows" in report.conclusions[1]


def test_double_robustness_is_claimed_only_as_far_as_it_holds(report, no_figures):
    assert "mean at Gamma = 1, and above that its spread and shape too" in words(report)
    binary = sharp(cohort().assign(y=lambda f: f.y > 1.5), clip_propensity=0.3)
    text = words(cb.report(binary, gamma=1.5))
    assert "valid if the propensity is right. Otherwise they need the outcome model's risks" in text
    assert f"Clipping changed {binary.n_clipped_} propensities" in text


def test_progress_rises_to_the_end(model, no_figures, monkeypatch):
    heard = []
    monkeypatch.setattr(
        execution.Progress, "__call__", lambda bar, done=None: heard.append((bar._label, done))
    )
    cb.report(model, gamma=1.2)
    done = [share for label, share in heard if label == "Report"]
    assert np.diff(done).min() > -1e-12
    assert (len(set(done)) > 5, done[-1]) == (True, 1)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("Łódź, 18\N{EN DASH}29, €50", "Łódź, 18\N{EN DASH}29, €50"),
        ("≥65, β", r"\ensuremath{\ge}65, \ensuremath{\beta}"),
        ("e\N{COMBINING ACUTE ACCENT}, ẞ", r"é, \unicode{1E9E}"),
        ("Vi\u1ec7t, CO₂", r"Vi\d{\^{e}}t, CO\textsubscript{2}"),
        ("Я \N{HEBREW LETTER SHIN}", r"\unicode{042F} \codepoint{05E9}"),
    ],
)
def test_latex_prints_what_it_can_and_lists_the_rest(text, written):
    assert escaping.for_tex(text) == written
    codes = re.findall(r"\\(?:unicode|codepoint)\{(\w+)", written)
    assert escaping.beyond_tex(text) == [chr(int(code, 16)) for code in codes]


def test_latex_tables_fit_the_line_and_may_begin_with_a_bracket(no_figures, tmp_path):
    frame = cohort()
    cb.report(sharp(frame, **FAST), gamma=1.2, by=pd.qcut(frame.age, 2)).save(tmp_path / "r.tex")
    assert "\\midrule\\relax\n(" in (tmp_path / "r.tex").read_text("utf-8")
    widths = escaping.column_widths(
        [["name", *"abcdef"], ["a " * 90, *["-0.1234"] * 6]], [0] + [1] * 6
    )
    assert sum(widths) < 0.9
    assert min(widths) > 0.08


def test_a_numbered_subgroup_is_not_read_as_a_count():
    random = np.random.default_rng(0)
    people = pd.DataFrame({"flag": np.arange(800) % 2, "z": random.normal(size=800)})
    t = random.random(800) < 0.5
    y = -2.0 * t * (people.flag == 0) + random.normal(size=800)
    model = cb.SharpCATE().fit(people, treatment=t, outcome=y)
    page = Page(cb.report(model, gamma=1.25, by="flag")._repr_html_())
    assert "It is negative in flag = 0." in page.text


@pytest.mark.parametrize("modifiers", [["age"], "all"])
def test_a_report_on_the_treated_describes_the_treated(tmp_path, modifiers):
    frame = cohort(1500).assign(size=np.arange(1500) % 7, dose=np.arange(1500) % 11)
    frame.loc[frame.age > 55, "t"] = 0
    model = sharp(frame, modifiers, target="treated", n_repeats=1)
    cb.report(model, gamma=1.2).save(tmp_path / "r.md")
    text = " ".join((tmp_path / "r.md").read_text(encoding="utf-8").split())
    assert "every kind of person who was treated could have gone untreated" in text
    if modifiers == "all":
        assert f"of the {frame.t.sum():,} rows examined" in text
    else:
        assert "values of age, among those who were treated" in text
        assert next(findings.find_grids(model)).at["age"].max() <= 55


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
def test_a_report_says_which_values_its_target_lacks(tmp_path):
    frame = cohort(1200).assign(size=np.arange(1200) % 7.0)
    frame.loc[frame.region == "west", "t"] = 0
    frame.loc[frame.t == 1, "size"] = np.nan
    model = sharp(frame, "all", target="treated", n_repeats=1, missing="model")
    cb.report(model, gamma=1.2).save(tmp_path / "r.md")
    said = " ".join((tmp_path / "r.md").read_text(encoding="utf-8").split())
    assert "Values of region that do not occur among those who were treated are left out" in said

import pickle
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot

import catebounds as cb
from samples import cohort, fit_cohort, sharp, three_arms

NASTY = r"<b>a</b>|$x_1$ \input{z} & 5% [l](u) *é字*"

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


def test_a_finding_that_breaks_down_is_not_claimed(model):
    opening = cb.report(model.with_modifiers([]), gamma=9).conclusions[0]
    assert "do not show that it raises y" in opening
    assert "support" not in opening


def test_a_null_result_is_not_called_no_effect():
    frame = cohort(300).assign(y=np.random.default_rng(2).normal(size=300))
    said = " ".join(cb.report(fit_cohort(frame), gamma=1.5).conclusions)
    assert "do not show an effect in either direction. Nor do they show that there is none" in said
    assert "sign open at every point" in said
    assert not re.search("raises|lowers|reaches zero", said)


def test_several_arms_are_each_compared_with_the_control():
    said = cb.report(sharp(three_arms(900)[0], fit={"control": "usual"}), gamma=1.2).conclusions
    assert ["drug (against usual)" in said[0], "surgery (against usual)" in said[1]] == [True] * 2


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
    report.save(file := tmp_path / f"my 100% study.{ending}")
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

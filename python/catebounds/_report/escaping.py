"""Keeps users' text as text. Every value that a template prints passes through one of these."""

# Characters that look alike are this file's subject.
# ruff: noqa: RUF001

import re
import unicodedata
from collections.abc import Sequence

from markupsafe import Markup, escape

_ESCAPED = {
    **{mark: f"\\{mark}" for mark in "#$%&{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # after a row's end they would be its options
    "_": r"\_\allowbreak{}",
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "'": r"\textquotesingle{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "\N{FIGURE DASH}": "\N{EN DASH}",
    "\N{HORIZONTAL BAR}": "\N{EM DASH}",
    "\N{MODIFIER LETTER APOSTROPHE}": "\N{RIGHT SINGLE QUOTATION MARK}",
    "\N{MODIFIER LETTER TURNED COMMA}": "\N{LEFT SINGLE QUOTATION MARK}",
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),  # Greek that looks like Latin
}
# What Latin Modern has under both pdfLaTeX and XeLaTeX, beyond ASCII.
_NATIVE = {*map(chr, range(0xA1, 0x180)), *"ȘșȚț‐‑–—‖‘’‚“”„†‡•…‰‹›⁄₡₤₦₩₫€₱℃№™←↑→↓"} - {*"ĦħĸĿŀŉŦŧſ"}
# Latin Modern has no loose cedilla or ogonek.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0331",
        "`'^~=u.\"rHvdb",
        strict=True,
    )
)
_BELOW = "db"
_SIGNS = (
    "≤le ≥ge ≠ne ≈approx ≡equiv ≃simeq ≅cong ∼sim ≪ll ≫gg ⩽le ⩾ge ≦le ≧ge ∓mp ∞infty √surd ∑sum "
    "∂partial ∆Delta ∈in ∉notin ∩cap ∪cup ⋅cdot ∙bullet ∗ast ↔leftrightarrow ⇒Rightarrow ℓell "
    "αalpha βbeta γgamma δdelta εvarepsilon ζzeta ηeta θtheta ιiota κkappa λlambda μmu νnu ξxi πpi "
    "ρrho ςvarsigma σsigma τtau υupsilon φvarphi χchi ψpsi ωomega ΓGamma ΔDelta ΘTheta ΛLambda "
    "ΞXi ΠPi ΣSigma ΥUpsilon ΦPhi ΨPsi ΩOmega"
)
_MATHEMATICS = {
    **{entry[0]: f"\\{entry[1:]}" for entry in _SIGNS.split()},
    "\N{MINUS SIGN}": "-",
    "\N{PRIME}": r"{}^\prime",
    "\N{GREEK SMALL LETTER OMICRON}": "o",
}
_RAISED = {"<super>": "textsuperscript", "<sub>": "textsubscript"}

# The template's line, in the digits of its tables' type, and the gap between two columns.
_LINE, _GAP = 89, 1.7
_LONGEST = 48


def _on_one_line(value: object) -> str:
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", str(value)).strip()


def for_html(value: object) -> Markup:
    """Escape markup. MathJax pairs dollar signs within one element only, so each gets its own."""
    return Markup("<span>$</span>").join(escape(_on_one_line(value)).split("$"))


def for_md(value: object) -> str:
    """Escape what Markdown's dialects read as markup, links, mathematics or a list."""
    text = re.sub(r"[\\`*_\[\]#|!{}]", r"\\\g<0>", _on_one_line(value))
    # Not every dialect lets a backslash escape these.
    text = re.sub(r"[&<>$~^@]|:(?=\S)|(?<=www)\.", lambda mark: f"&#{ord(mark[0])};", text)
    return re.sub(r"^(\d+)([.)] )|^([-+] )", r"\1\\\2\3", text)


def for_tex(value: object) -> str:
    """Escape the marks of LaTeX, and spell out the characters that it does not know."""
    text = "".join(command(mark) or fallback(mark) for mark in _composed(value))
    return re.sub(r"([-,])(?=\1)", r"\1{}", text)


def beyond_tex(value: object) -> list[str]:
    """List the characters that some engine may be unable to print."""
    return [mark for mark in dict.fromkeys(_composed(value)) if command(mark) is None]


def _composed(value: object) -> str:
    return unicodedata.normalize("NFC", _on_one_line(value))


def command(mark: str) -> str | None:
    """Write a character so that every engine prints it, or give None if some cannot."""
    if mark.isascii() or mark in _ESCAPED or mark in _NATIVE:
        return _ESCAPED.get(mark, mark)
    if mark in _MATHEMATICS:
        return f"\\ensuremath{{{_MATHEMATICS[mark]}}}"
    letter, *marks = list(unicodedata.normalize("NFD", mark))
    accents = [_ACCENTS.get(each) for each in marks]
    # One accent on each side of a letter can be placed. A stack of them cannot.
    sides = {accent in _BELOW for accent in accents if accent}
    if letter.isascii() and letter.isalpha() and len(sides) == len(accents):
        for accent in reversed(accents):
            letter = f"\\{accent}{{{letter}}}"
        return letter
    kind = unicodedata.decomposition(mark).partition(" ")[0]
    if kind in {*_RAISED, "<compat>", "<fraction>", "<wide>"}:
        parts = [command(part) for part in unicodedata.normalize("NFKC", mark)]
        if all(parts):
            text = "".join(filter(None, parts))
            # A space keeps the digits of a fraction from a number before it.
            text = rf"\,{text}" if kind == "<fraction>" else text
            return f"\\{_RAISED[kind]}{{{text}}}" if kind in _RAISED else text
    return None


def fallback(mark: str) -> str:
    """Leave a character to the template, which looks for it in the fonts, or prints its number.

    Scripts that run from the right or stack their marks would be garbled letter by letter.
    """
    is_simple = unicodedata.bidirectional(mark) not in {"R", "AL", "AN"}
    is_simple &= unicodedata.category(mark)[0] not in "MC" and not 0x900 <= ord(mark) < 0x10A0
    return f"\\{'unicode' if is_simple else 'codepoint'}{{{ord(mark):04X}}}"


def column_widths(rows: Sequence[Sequence[str]], numeric: Sequence[bool]) -> list[float]:
    """Give each column's share of the line. Numbers keep their room, and text wraps."""
    sizes = [
        0.5 + min(_LONGEST, max(map(_length, [*head.split(), *cells]), default=1))
        for head, *cells in zip(*rows, strict=True)
    ]
    room = _LINE - _GAP * len(sizes)
    while sum(sizes) > room:
        wraps = [k for k, size in enumerate(sizes) if not numeric[k] and size > 10]
        if not wraps:
            return [size * max(room, 1) / sum(sizes) / _LINE for size in sizes]
        sizes[max(wraps, key=sizes.__getitem__)] -= 1
    spare = min(3, (room - sum(sizes)) / len(sizes))
    return [(size + spare) / _LINE for size in sizes]


def _length(text: str) -> float:
    return sum(8 if command(mark) is None else 1.5 if mark.isupper() else 1 for mark in text)

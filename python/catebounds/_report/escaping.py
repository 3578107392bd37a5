"""Keeps users' text as text. Every value that a template prints passes through one of these."""

import re
import unicodedata

from markupsafe import Markup, escape

from catebounds._report import latex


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
    text = "".join(latex.command(mark) or latex.fallback(mark) for mark in _composed(value))
    return re.sub(r"([-,])(?=\1)", r"\1{}", text)


def beyond_tex(value: object) -> list[str]:
    """List the characters that some engine may be unable to print."""
    return [mark for mark in dict.fromkeys(_composed(value)) if latex.command(mark) is None]


def _composed(value: object) -> str:
    return unicodedata.normalize("NFC", _on_one_line(value))

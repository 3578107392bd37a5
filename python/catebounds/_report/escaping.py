"""Keeps users' text as text. Every value that a template prints passes through one of these."""

import re

from markupsafe import Markup, escape

_TEX = {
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
}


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
    """Escape the marks of LaTeX. Letters beyond Latin-1 are left to a macro of the template."""

    def escaped(mark: str) -> str:
        if ord(mark) > 0xFF:
            return f"\\unicode{{{ord(mark):04X}}}"
        return _TEX.get(mark, mark)

    return re.sub(r"([-,])(?=\1)", r"\1{}", "".join(map(escaped, _on_one_line(value))))

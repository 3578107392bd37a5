"""The results that a user adds to a report: trees, targetings and bounds."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from catebounds._decisions.tree import PolicyTree
from catebounds._heterogeneity.result import Targeting
from catebounds._report.document import Block, table_block
from catebounds._report.effects import plot
from catebounds._report.figures import Figure, Part
from catebounds._report.sentences import percent
from catebounds._results import digits
from catebounds._results.bounds import Bounds
from catebounds._results.thin import THIN

Included = PolicyTree | Targeting | Bounds

_ROWS_SHOWN = 60
_HEADINGS = {PolicyTree: "Treatment rule", Targeting: "Targeting", Bounds: "Further bounds"}


def read_included(include: Any) -> dict[str, Included]:
    """Check the argument, and give each result under its heading."""
    is_many = hasattr(include, "__iter__") and not isinstance(include, str | Mapping)
    items = [] if include is None else list(include) if is_many else [include]
    headings = []
    for item in items:
        if not isinstance(item, Included):
            raise TypeError(
                f"include holds a {type(item).__name__}, but takes a list of results: a "
                "PolicyTree, a Targeting or Bounds."
                + " Call its compute()."
                * hasattr(item, "compute")
            )
        if isinstance(item, Bounds) and len(item) == 0:
            raise ValueError("include holds Bounds with no points. Leave them out.")
        headings.append(next(text for kind, text in _HEADINGS.items() if isinstance(item, kind)))
    return {
        heading + f" {headings[: k + 1].count(heading)}" * (headings.count(heading) > 1): item
        for k, (heading, item) in enumerate(zip(headings, items, strict=True))
    }


def conclusion(heading: str, item: Included) -> str:
    """Give a tree's or a targeting's own verdict. Bounds have none."""
    if isinstance(item, Bounds):
        return ""
    if isinstance(item, PolicyTree) and np.isnan(item.gain.lower[0]):
        return f"{heading}. Not assured: the held-out rows come from too few clusters to judge it."
    return " ".join([f"{heading}.", *item._notes()])


def section(heading: str, item: Included) -> Iterator[Part]:
    """Show one result, at its own Gamma and level."""
    yield Block("heading", heading)
    if isinstance(item, Bounds):
        yield from _bounds(item)
        return
    is_tree = isinstance(item, PolicyTree)
    gain = item.gain if isinstance(item, PolicyTree) else item.heterogeneity
    chance = "ignoring chance" if gain.level is None else f"with {percent(gain.level)} confidence"
    terms = f"at Gamma = {digits.label(float(gain.gamma))}, {chance}"
    for title, columns, _ in item._sections():
        leaves = f"Each leaf's gain per person, {terms}. Only the whole rule is tested"
        yield table_block(f"{leaves}." if is_tree else f"{title}, {terms}.", columns)
    yield Figure("The rule." if is_tree else "The gain at each budget.", partial(plot, item))


def _bounds(bounds: Bounds) -> Iterator[Part]:
    kind = "Bounds that ignore chance"
    if bounds.level is not None:
        kind = f"{percent(bounds.level)} confidence bounds"
    caption, points, gammas = f"{kind}: {bounds.label}.", len(bounds), np.size(bounds.gamma)
    shown = np.linspace(0, points - 1, min(points, max(1, _ROWS_SHOWN // gammas))).astype(int)
    columns = bounds._columns(np.add.outer(gammas * shown, np.arange(gammas)).ravel())
    notes = [caption, "local_n counts the rows behind each, in the thinner arm."]
    if len(shown) < points:
        notes.append(f"The table has {len(shown)} of the {points:,} points, at even steps.")
    if thin := np.count_nonzero(bounds.local_n < THIN):
        notes.append(f"At {thin:,} of the points it is under {THIN}: claim nothing there.")
    yield table_block(" ".join(notes), columns)
    if bounds.lower.size > 1:
        yield Figure(caption, partial(plot, bounds), may_fail=True)

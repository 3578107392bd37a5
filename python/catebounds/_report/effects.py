"""The sections on the effects, and on the results that a user adds: their tables and figures."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from catebounds._analyses.rules.tree import PolicyTree
from catebounds._analyses.targeting.result import Targeting
from catebounds._report import findings, sentences
from catebounds._report.document import Block, Figure, Part, table_block
from catebounds._report.findings import Average, Comparison, Curve, Finding, Subgroups
from catebounds._report.sentences import at_gamma, band
from catebounds._results import digits, table
from catebounds._results.bounds import Bounds, Orders
from catebounds._results.calibration import Calibration
from catebounds._results.digits import percent
from catebounds._results.flags import THIN
from catebounds._runtime.types import Floats

_ROWS_SHOWN = 10
_MOST_BARS = 60
_MOST_CURVES = 4  # whose bands can be told apart in one figure
_INCLUDED_ROWS = 60
_ENDS = ("lower limit", "lower bound", "estimate", "upper bound", "upper limit")
_NO_LEVEL = "Bounds that ignore chance"
_HEADINGS = {PolicyTree: "Treatment rule", Targeting: "Targeting", Bounds: "Further bounds"}

Included = PolicyTree | Targeting | Bounds


def _of_share(of: Comparison, sentence: str) -> str:
    share = of.model._fit().outcome_share
    return sentence.format(f"an outcome share of at most {percent(share)}") if share < 1 else ""


def _effect(of: Comparison) -> str:
    effect = f"the effect of {of.name} on {of.outcome}"
    return f"{effect} ({sentences.measure(of)})" if of.null else effect


def _ends(results: Sequence[Bounds], rows: Any, gammas: Any) -> dict[Hashable, Any]:
    """Give the bounds inside their confidence limits, one result after another, in one format."""
    blocks = []
    for bounds in results:
        lower, upper = (end[rows, gammas] for end in findings.point_bounds(bounds))
        low, high = bounds.lower[rows, gammas], bounds.upper[rows, gammas]
        blocks.append(np.broadcast_arrays(low, lower, bounds.estimate[rows], upper, high))
    return dict(zip(_ENDS, digits.measures(list(np.column_stack(blocks))), strict=True))


def _gammas(values: Sequence[float] | Floats) -> list[str]:
    """Write breakdown Gammas or E-values as the sentences do."""
    return [digits.for_gammas(value)(value) for value in values]


def averages(
    found: Sequence[Average], drawn: int, calibration: Calibration | None
) -> Iterator[Part]:
    """Show each average effect. The first `drawn` have a figure too."""
    yield Block("heading", "The average effect")
    yield Block(
        "paragraph",
        "The estimate assumes that nothing is hidden. The bounds allow for hidden confounding up "
        "to Gamma, and the limits allow for chance as well."
        + _of_share(found[0].of, " Every bound here, breakdown Gammas included, also assumes {}."),
    )
    for k, average in enumerate(found):
        of, bounds, errors = average.of, average.bounds, average.bounds.standard_errors
        assert errors is not None
        lower, upper = digits.measures([errors.lower[0], errors.upper[0]])
        logs = "' logs" if of.null else ""
        yield table_block(
            f"Bounds on {_effect(of)}, with {percent(of.level)} limits, and the standard errors "
            f"(s.e.) of the bounds{logs}.",
            {"Gamma": digits.labels(of.gammas), **_ends([bounds], 0, slice(None))}
            | {"s.e. of lower": lower, "s.e. of upper": upper},
        )
        if k < drawn:
            caption = f"How {_effect(of)} fares as hidden confounding grows."
            yield Figure(caption, partial(_draw_sensitivity, average, calibration))


def _draw_sensitivity(average: Average, calibration: Calibration | None, plots: Any) -> Any:
    of, sensitivity = average.of, plots._sensitivity
    strongest = sensitivity.strongest_covariates(None, calibration or False)
    near = [gamma for gamma in (average.breaks[0], *(g for _, g in strongest)) if gamma < 20]
    confident = of.average(gamma=sensitivity.gamma_grid([1.25, of.gammas[-1], *near]))
    lower, upper = findings.point_bounds(confident)
    point = replace(confident, lower=lower, upper=upper, level=None)
    return sensitivity.draw_sensitivity(
        None, (point, confident), average.breaks, strongest, of.null
    )


def arm_means(of: Comparison) -> Block:
    """Show each arm's own mean, without which a ratio says little."""
    fit = of.model._fit()
    means = [of.average(arm=arm, scale="mean") for arm in fit.study.arms]
    return table_block(
        f"The mean of {of.outcome} under each arm, among {fit.target.people}, at {at_gamma(of)}.",
        {"arm": fit.study.arm_names, **_ends(means, 0, -1)},
    )


def benchmarks(found: Sequence[Average], calibration: Calibration | None) -> Iterator[Part]:
    """Show the breakdown Gammas and any E-values, beside the measured covariates."""

    def rows(averages: Sequence[Average]) -> dict[Hashable, Any]:
        names = [(each.of.name, each.of.outcome) for each in averages]
        return dict(zip(("effect of", "on"), zip(*names, strict=True), strict=True))

    yield Block("heading", "How much confounding it takes")
    plain, sure = zip(*(average.breaks for average in found), strict=True)
    yield table_block(
        "The breakdown Gamma: the smallest at which the interval includes no effect"
        + _of_share(found[0].of, ", given {}")
        + ".",
        rows(found)
        | {"ignoring chance": _gammas(plain), f"at {percent(found[0].of.level)}": _gammas(sure)},
    )
    if ratios := [average for average in found if average.ratio is not None]:
        estimates, limits = np.transpose([findings.e_values(a.ratio) for a in ratios if a.ratio])
        yield table_block(
            "E-values, which are on another scale than Gamma.",
            rows(ratios) | {"of the estimate": _gammas(estimates), "of the limit": _gammas(limits)},
        )
    for average in found:
        if average.benchmarks is not None:
            title, shown, _ = average.benchmarks._sections()[0]
            yield table_block(f"{title}, for {_effect(average.of)}, as a difference.", shown)
    if calibration is not None:
        title = "The Gamma that each measured covariate would amount to if it were hidden"
        title, shown, _ = calibration._strongest(title, _ROWS_SHOWN)
        note = (
            "Each column is a quantile over the rows. The conclusions use q95, or for a rare "
            "covariate the figure of those who have it."
        )
        yield table_block(f"{title}. {note}", shown)
        yield Figure(
            "The factor by which hiding a covariate would move a person's odds of treatment.",
            lambda plots: plots.plot_calibration(calibration),
        )


def subgroups(found: Sequence[Subgroups]) -> Iterator[Part]:
    """Show each subgroup's bounds and breakdown Gamma."""
    if found:
        yield Block("heading", "The effect in subgroups")
    for each in found:
        of, bounds, names = each.of, each.bounds, each.names
        yield table_block(
            f"Bounds on {_effect(of)} at {at_gamma(of)}. The limits and the breakdown Gamma are at "
            f"{percent(of.level)}, for each subgroup on its own. Rows are the smaller arm's.",
            {
                _head(" / ".join(map(str, bounds.at))): names,
                **_ends([bounds], slice(None), -1),
                "breakdown Gamma": _gammas(each.breaks),
                "rows": bounds.local_n.round(),
            },
        )
        if len(bounds) <= _MOST_BARS:  # as labels, so that no line joins numeric codes
            at: dict[Hashable, Any] = {each.by: np.array(names, object)}
            orders: Orders = {each.by: (tuple(names), False)}  # not an ordered scale
            caption = f"Confidence bounds on {_effect(of)}, by {each.by}."
            yield Figure(caption, partial(plot, replace(bounds, at=at, orders=orders)))


def plot(result: Any, plots: Any) -> Any:
    """Draw a result in its own way."""
    return result.plot()


def _head(name: Hashable) -> str:
    """Keep a user's column from taking the place of one of ours."""
    ours = {*_ENDS, "breakdown Gamma", "rows", "lower", "upper"}
    return f"value of {name}" if name in ours else str(name)


def _along(name: Hashable, bounds: Bounds, rows: Any) -> dict[Hashable, Any]:
    """Give some rows of a curve at the largest Gamma."""
    columns: dict[Hashable, Any] = {_head(name): np.array(table.names(bounds.at[name]))[rows]}
    if bounds.level is not None:
        return columns | _ends([bounds], rows, -1)
    ends = {"lower": bounds.lower[rows, -1], "estimate": bounds.estimate[rows]}
    return columns | ends | {"upper": bounds.upper[rows, -1]}


def _spaced(size: int) -> tuple[Any, str]:
    """Choose a few evenly spaced rows, and say so."""
    if size <= _ROWS_SHOWN:
        return slice(None), ""
    return np.linspace(0, size - 1, 7).round().astype(int), f", at 7 of the {size} points"


def modifiers(curves: Sequence[Curve], people: Sequence[Finding], count: int) -> Iterator[Part]:
    """Show the effect along each of `count` modifiers, and the spread of learnt effects."""
    if count:
        yield Block("heading", "The effect for each kind of person")
    if count > findings.MAX_MODIFIERS:
        yield Block("paragraph", f"With {count:,} effect modifiers there is no curve to show.")
    for of, bounds in people:
        shares, ends = np.array([5, 25, 50, 75, 95]), (bounds.lower, bounds.estimate, bounds.upper)
        # An end of a ratio may be infinite, so no percentile is interpolated.
        found = [np.nanpercentile(end, shares, method="nearest") for end in ends]
        yield table_block(
            f"How the learnt bounds on {_effect(of)} vary over the rows{sentences.among(of)}, at "
            f"{at_gamma(of)}. Each column is ranked on its own. They ignore chance.",
            {"percentile": shares, **dict(zip(("lower", "estimate", "upper"), found, strict=True))},
        )
    for curve in curves:
        of, grid, bounds = curve
        kind = _NO_LEVEL if bounds.level is None else band(of).capitalize()
        what = f"{kind} for {_effect(of)} along {grid.modifier}{grid.held}"
        rows, which = (slice(None), "") if grid.levels else _spaced(len(bounds))
        yield Figure(f"{what}.", partial(plot, bounds))
        yield table_block(
            f"{what}, at {at_gamma(of)}{which}. Rows are those nearby in the thinner arm. "
            f"{sentences.of_grid(curve)}",
            _along(grid.modifier, bounds, rows) | {"rows": bounds.local_n[rows].round()},
        )


def courses(study: Any, found: Sequence[Finding]) -> Iterator[Part]:
    """Show a SurvivalCATE's curves: each arm's own, and then the effects."""
    yield Block("heading", "Over time")
    first, arms, name = found[0].of, list(study.arms_), study._fit().name(None)
    asked = {"gamma": first.gammas[-1], "level": first.level, "scale": "mean"}
    for some in [arms] if len(arms) <= _MOST_CURVES else [[arms[0], arm] for arm in arms[1:]]:
        yield Figure(
            f"{name} under each arm, with {band(first)} for each at {at_gamma(first)}.",
            partial(lambda some, plots: study.curves(arm=some, **asked).plot(), some),
        )
    for of, bounds in found:
        effect = f"the effect of {of.name} on {name.lower()} ({sentences.measure(of)})"
        what = f"{band(of).capitalize()} for {effect}"
        rows, which = _spaced(len(bounds))
        at_risk = np.min(list(bounds.at_risk.values()), axis=0)[rows]
        yield Figure(f"{what}.", partial(plot, bounds))
        yield table_block(
            f"{what}, at {at_gamma(of)}{which}. The number at risk is the smaller arm's.",
            _along("time", bounds, rows) | {"at risk": at_risk},
        )


def read_included(include: Any) -> dict[str, Included]:
    """Check the argument, and give each result under its heading."""
    is_many = hasattr(include, "__iter__") and not isinstance(include, str | Mapping)
    items = [] if include is None else list(include) if is_many else [include]
    headings = []
    for item in items:
        if not isinstance(item, Included):
            hint = " Call its compute()." if hasattr(item, "compute") else ""
            raise TypeError(
                f"include holds a {type(item).__name__}, but takes a list of results: a "
                f"PolicyTree, a Targeting or Bounds.{hint}"
            )
        if isinstance(item, Bounds) and len(item) == 0:
            raise ValueError("include holds Bounds with no points. Leave them out.")
        headings.append(next(text for kind, text in _HEADINGS.items() if isinstance(item, kind)))
    numbered = [
        f"{heading} {headings[: k + 1].count(heading)}" if headings.count(heading) > 1 else heading
        for k, heading in enumerate(headings)
    ]
    return dict(zip(numbered, items, strict=True))


def included_conclusion(heading: str, item: Included) -> str:
    """Give a tree's or a targeting's own conclusion. Bounds have none."""
    if isinstance(item, Bounds):
        return ""
    if isinstance(item, PolicyTree) and np.isnan(item.gain.lower[0]):
        return f"{heading}. Not assured: the held-out rows come from too few clusters to judge it."
    return " ".join([f"{heading}.", *item._notes()])


def included_section(heading: str, item: Included) -> Iterator[Part]:
    """Show one result, at its own Gamma and level."""
    yield Block("heading", heading)
    if isinstance(item, Bounds):
        yield from _included_bounds(item)
        return
    is_tree = isinstance(item, PolicyTree)
    gain = item.gain if isinstance(item, PolicyTree) else item.heterogeneity
    confidence = f"with {percent(gain.level)} confidence" if gain.level else "ignoring chance"
    terms = (
        f"at {digits.assumed(digits.label(float(gain.gamma)), gain.outcome_share)}, {confidence}"
    )
    for title, columns, _ in item._sections():
        leaves = f"Each leaf's gain per person, {terms}. Only the whole rule is tested"
        yield table_block(f"{leaves}." if is_tree else f"{title}, {terms}.", columns)
    yield Figure("The rule." if is_tree else "The gain at each budget.", partial(plot, item))


def _included_bounds(bounds: Bounds) -> Iterator[Part]:
    kind = _NO_LEVEL if bounds.level is None else f"{percent(bounds.level)} confidence bounds"
    caption, points, gammas = f"{kind}: {bounds.label}.", len(bounds), np.size(bounds.gamma)
    shown = np.linspace(0, points - 1, min(points, max(1, _INCLUDED_ROWS // gammas))).astype(int)
    columns = bounds._columns(np.add.outer(gammas * shown, np.arange(gammas)).ravel())
    notes = [caption, "local_n counts the rows behind each, in the thinner arm."]
    if len(shown) < points:
        notes.append(f"The table has {len(shown)} of the {points:,} points, at even steps.")
    if thin := np.count_nonzero(bounds.local_n < THIN):
        notes.append(f"At {thin:,} of the points it is under {THIN}: claim nothing there.")
    yield table_block(" ".join(notes), columns)
    if bounds.lower.size > 1:
        yield Figure(caption, partial(plot, bounds), may_fail=True)

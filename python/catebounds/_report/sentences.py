"""Puts findings into plain words, which must be as true of a null result as of any other."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from catebounds._report import findings
from catebounds._report.findings import Average, Comparison, Curve, Finding, Subgroups
from catebounds._results import digits, table
from catebounds._results.bounds import Bounds
from catebounds._results.calibration import Calibration
from catebounds._results.digits import percent
from catebounds._results.flags import THIN
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Bools

E_VALUE_IS_NO_GAMMA = (
    "An E-value is not a Gamma, and the two cannot be compared. It is the risk ratio that a hidden "
    "confounder would need, with both the treatment and the outcome, to explain the ratio away. "
    "Gamma limits only the link with the treatment, as a ratio of odds, and by itself lets the "
    "link with the outcome be as strong as it can be."
)
_MOST_NAMED = 6

Writer = Callable[[float], str]


def at_gamma(of: Comparison) -> str:
    """Name the assumption that conclusions use."""
    return digits.assumed(digits.labels(of.gammas)[-1], of.model._fit().outcome_share)


def measure(of: Comparison) -> str:
    """Name the scale, as it applies to this outcome."""
    if of.scale != "ratio":
        return of.scale.replace("_", " ")
    name = of.model._fit().outcome.ratio_name.lower()
    return name if name in {"risk ratio", "ratio of means"} else "ratio"


def _joined(items: Sequence[str]) -> str:
    """List the first few items, and count the others."""
    if len(items) > _MOST_NAMED:
        items = [*items[:_MOST_NAMED], f"{len(items) - _MOST_NAMED:,} more"]
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def _writer(bounds: Bounds) -> Writer:
    """Choose digits that part one row's ends from each other, and from no effect."""
    estimate, (lower, upper) = bounds.estimate[0], findings.point_bounds(bounds)
    pairs = [(end[0, 0], estimate) for end in (bounds.lower, bounds.upper)]
    pairs += [(lower[0, -1], upper[0, -1]), (bounds.lower[0, -1], bounds.upper[0, -1])]
    return digits.for_effects(pairs + [(v, bounds.null_value or 0) for p in pairs for v in p])


def _span(write: Writer, low: float, high: float) -> str:
    return " to ".join("infinity" if np.isinf(end) else write(end) for end in (low, high))


def _estimate(write: Writer, bounds: Bounds) -> str:
    """Finish "The effect is ...", with the confidence interval if there is one."""
    (estimate,), low, high = bounds.estimate, bounds.lower[0, 0], bounds.upper[0, 0]
    said = f"estimated at {write(estimate)}"
    is_odds = bounds.scale == "odds_ratio"
    if np.isnan(estimate):
        said = "undefined, as both arms' means are estimated at zero"
        said += ", or both at one" if is_odds else ""
    elif np.isinf(estimate):
        said = "unbounded, as the control arm's mean is estimated at zero"
        said += ", or the other's at one" if is_odds else ""
    if np.isnan(low):
        return said
    return f"{said} ({percent(bounds.level or 0)} confidence interval {_span(write, low, high)})"


def of_average(average: Average, calibration: Calibration | None) -> str:
    """Say what one comparison shows with nothing hidden, and at the largest Gamma."""
    of, bounds, write = average.of, average.bounds, _writer(average.bounds)
    lower, upper, is_hidden = bounds.lower[0], bounds.upper[0], len(of.gammas) > 1
    null, has_limits = "1" if of.null else "zero", not np.isnan(lower).any()
    article = "an" if of.scale == "odds_ratio" else "a"
    scale = f" as {article} {measure(of)}," if of.null else ""
    said = [
        f"If nothing is hidden, the average effect of {of.name} on {of.outcome},{scale} among "
        f"{of.model._fit().target.people}, is {_estimate(write, bounds)}."
    ]
    if is_hidden:
        low, high = (end[0, -1] for end in findings.point_bounds(bounds))
        reach = f"could be anything from {_span(write, low, high)}"
        limits = f"from {_span(write, lower[-1], upper[-1])} allowing for chance"
        if write(low) == write(high):
            reach = "stays unbounded" if np.isinf(low) else f"stays at {write(low)}"
            limits = f"could be anything {limits}"
        if has_limits:
            reach += f", or {limits}"
        said.append(f"With hidden confounding of strength up to {at_gamma(of)}, it {reach}.")
    verbs = np.select([lower > of.null, upper < of.null], ["raises", "lowers"], "")
    if not has_limits:
        said.append(
            "There is no confidence interval, as an arm's rows come from one cluster, or from too "
            "few. So the data cannot tell an effect from the clusters' own differences."
        )
    elif not verbs[0]:
        said.append(
            f"Even with nothing hidden the interval includes {null}, so the data do not show an "
            "effect in either direction. Nor do they show that there is none."
        )
    else:
        claim = f"that it {verbs[0]} {of.outcome}"
        proviso = "even under that much confounding" if is_hidden else "if nothing is hidden"
        said.append(
            f"So the data support {claim} on average, {proviso}."
            if verbs[-1]
            else f"That includes {null}, so under that much confounding the data do not show "
            f"{claim}. Nor do they show that it has no effect."
        )
        if average.alone is None:
            said.append(_of_breakdown(of, average.breaks[1], null, calibration))
        else:
            said += [_of_breakdown(of, average.breaks[1], null, None), _of_share(average, null)]
    if average.ratio is not None:
        said += [_of_e_values(of, average.ratio), *_of_empty_arms(of)]
    return " ".join(said)


def _of_empty_arms(of: Comparison) -> list[str]:
    """Warn where a ratio rests on the outcome model's guess at a mean that was seen to be zero."""
    study = of.model._fit().study
    counts = study.observed & (study.weight_or_ones > 0)
    edges = [0] if of.scale == "ratio" else [0, 1]
    return [
        f"Every outcome in the {study.arm_names[arm]} arm is {('zero', 'one')[edge]}, so rely on "
        "the confidence limits, and not on the estimate."
        for arm in (of.arm, 0)
        for edge in edges
        if (study.outcome[counts & (study.treatment == arm)] == edge).all()
    ]


def _of_breakdown(of: Comparison, gamma: float, null: str, calibration: Calibration | None) -> str:
    share = of.model._fit().outcome_share
    if np.isinf(gamma):
        held = " at that outcome share" if share < 1 else ""
        return f"No Gamma up to a million brings the interval to {null}{held}."
    strengths = np.ones(1) if calibration is None else calibration._strengths()
    write = digits.for_gammas(gamma, of.gammas[-1], strengths.max())
    said = f"The confidence interval first reaches {null} at {digits.assumed(write(gamma), share)}."
    if calibration is None:
        return said
    count, k = int((strengths >= gamma).sum()), int(strengths.argmax())
    size = write(strengths[k]) if strengths[k] <= MAX_GAMMA else "over a million"
    name = calibration._labels()[k]
    if len(strengths) == 1:
        said += (
            f" The one measured covariate, {name}, would {'' if count else 'not '}be that "
            f"strong if hidden: it amounts to {size}."
        )
    else:
        said += (
            f" Of the {len(strengths):,} measured covariates, {count or 'none'} would be that "
            f"strong if hidden; the strongest, {name}, amounts to {size}."
        )
    noise = calibration._noise_levels()
    if noise is not None and (
        by_noise := np.count_nonzero((gamma <= strengths) & (strengths <= noise))
    ):
        said += f" For {by_noise:,} of them, pure noise could give as large a figure."
    return said


def _of_share(average: Average, null: str) -> str:
    """Say what rests on the outcome share, and whether the measured covariates bear it out."""
    alone, marks = average.alone or 1.0, average.benchmarks
    reached = "at no Gamma" if np.isinf(alone) else f"at Gamma = {digits.for_gammas(alone)(alone)}"
    said = f"With no limit on the share, it reaches {null} {reached}."
    if marks is None:
        return said
    k, assumed = int(marks.outcome_share.argmax()), average.of.model._fit().outcome_share
    largest = marks.outcome_share[k]
    count = np.count_nonzero((marks.lower <= 0) & (marks.upper >= 0))
    return (
        f"{said} Of the measured covariates, {marks._labels()[k]} has the largest share, at up to "
        f"{largest:.1%}, which is {'more' if largest > assumed else 'no more'} than is assumed. A "
        f"hidden confounder as strong on both links would bring the interval to {null} for "
        f"{count or 'none'} of the {len(marks):,}."
    )


def _of_e_values(of: Comparison, ratio: Bounds) -> str:
    said = ""
    if of.scale == "odds_ratio":
        name = measure(replace(of, scale="ratio"))
        name = "plain ratio" if name == "ratio" else name
        said = f"E-values need the {name}, which is {_estimate(_writer(ratio), ratio)}. "
    estimate, limit = findings.e_values(ratio)
    if np.isnan(estimate):
        return f"{said}An undefined ratio has no E-value."
    write = digits.for_gammas(limit, estimate)
    size = "unbounded" if np.isinf(estimate) else write(estimate)
    said += f"The E-value is {size} for the estimate"
    if np.isnan(limit):
        return f"{said}."
    if limit == 1:
        return f"{said}, and 1 for the confidence interval, which already includes 1."
    return f"{said}, and {write(limit)} for the confidence limit that is nearer 1."


def _signs(bounds: Bounds) -> tuple[dict[str, Bools], Bools]:
    """Give indicators of each sign at the largest Gamma, and of the rows with enough data."""
    lower, upper, null = bounds.lower[:, -1], bounds.upper[:, -1], bounds.null_value or 0
    usable = (bounds.local_n >= THIN) & ~np.isnan(lower)
    words = ("above 1", "below 1") if null else ("positive", "negative")
    indicators = (usable & (lower > null), usable & (upper < null))
    return {word: rows for word, rows in zip(words, indicators, strict=True) if rows.any()}, usable


def _of_signs(
    of: Comparison, bounds: Bounds, start: str, noun: str, where: Callable[[Bools], str] | None
) -> str:
    """Count and name the rows of each sign. `start` ends with what shows them."""
    fit = of.model._fit()
    # Where a report has several outcomes or arms, each sentence must name its own.
    outcome = f" on {of.outcome}" if of.is_censored and noun != "time" else ""
    effect = f"the effect of {of.name}{outcome}"
    (signs, usable), total = _signs(bounds), len(bounds)
    to = "in" if noun == "subgroup" else "for" if noun == "row" else "at"
    said, left = [], total - int(usable.sum())
    if signs:
        counts = " and ".join(f"{word} {to} {rows.sum():,}" for word, rows in signs.items())
        verb = "predicts" if bounds.level is None else "shows"
        said.append(f"{start} {verb} {effect} to be {counts} of the {total:,} {noun}s examined.")
        places = [
            f"{word} {where(rows)}" for word, rows in signs.items() if where and not rows.all()
        ]
        if places:
            said.append(f"It is {', and '.join(places)}.")
    elif left < total:
        if outcome or len(fit.study.arms) > 2:
            start = f"For {effect}, {start[0].lower()}{start[1:]}"
        said.append(
            f"{start} leaves the effect's {'direction' if of.null else 'sign'} open "
            f"{to} every {noun} {'that can be judged' if left else 'examined'}."
        )
    else:
        said.append(f"{start} says nothing of {effect}.")
    thin = int(np.count_nonzero(bounds.local_n < THIN))
    lacking = "an arm's rows come from too few clusters" if bounds.level else "there are no bounds"
    for count, cause in ((thin, f"an arm has under {THIN} rows"), (left - thin, lacking)):
        if count:
            said.append(
                f"{to.capitalize()} {count:,} of the {total:,} {noun}s {cause}, so nothing is "
                "claimed there."
            )
    return " ".join(said)


def _among(names: Sequence[str], word: str, column: str) -> Callable[[Bools], str]:
    # After "negative in 1 of the 2 subgroups", a bare number would read as another count.
    if any(name.lstrip("-").replace(".", "").replace(",", "").isdigit() for name in names):
        word = f"{word} {column} ="
    return lambda rows: f"{word} {_joined([names[k] for k in np.flatnonzero(rows).tolist()])}"


def _stretches(names: Sequence[str]) -> Callable[[Bools], str]:
    def where(rows: Bools) -> str:
        ends = np.flatnonzero(np.diff(np.r_[False, rows, False])).reshape(-1, 2) - [0, 1]
        spans = (f"at {names[a]}" if a == b else f"from {names[a]} to {names[b]}" for a, b in ends)
        return _joined(list(spans))

    return where


def of_subgroups(found: Subgroups) -> str:
    """Say in which subgroups the interval excludes no effect."""
    of, (signs, _) = found.of, _signs(found.bounds)
    start = f"By {found.by}, at {at_gamma(of)}, a {percent(of.level)} interval for each subgroup"
    said = _of_signs(of, found.bounds, start, "subgroup", _among(found.names, "in", found.by))
    caution = " A finding in one subgroup and not in another does not show that they differ."
    return said if all(rows.all() for rows in signs.values()) else said + caution


def band(of: Comparison) -> str:
    """Name a band, with its confidence level."""
    return f"a {percent(of.level)} simultaneous band"


def of_curve(curve: Curve) -> str:
    """Say where along a modifier the band excludes no effect."""
    of, grid, bounds = curve
    names = table.names(bounds.at[grid.modifier])
    start = f"Along {grid.modifier}{grid.held}, at {at_gamma(of)}, {band(of)}"
    if not grid.levels:
        return _of_signs(of, bounds, start, "point", _stretches(names))
    said = _of_signs(of, bounds, start, "level", _among(names, "at", str(grid.modifier)))
    return f"{said} {of_grid(curve)}".rstrip()


def of_grid(curve: Curve) -> str:
    """Say which of a modifier's values are left out, if any are."""
    grid, size = curve.grid, len(curve.bounds)
    if grid.lacks_some:
        target = curve.of.model._fit().target.people
        return f"Values of {grid.modifier} that do not occur among {target} are left out."
    if grid.is_whole:
        return ""
    if grid.levels:
        return f"Only the {size} commonest of the {grid.levels:,} levels of {grid.modifier} appear."
    span = f"the middle 95% of the rows' values of {grid.modifier}"
    return f"The {size} points span {span}{among(curve.of)}."


def among(of: Comparison) -> str:
    """Name the target, unless it is everyone."""
    target = of.model._fit().target
    return "" if target.is_everyone else f", among {target.people}"


def of_people(found: Finding) -> str:
    """Count the rows whose learnt bounds exclude no effect, and say how little that proves."""
    start = f"At {at_gamma(found.of)}, and ignoring chance{among(found.of)}, the effect model"
    return (
        f"{_of_signs(found.of, found.bounds, start, 'row', None)} The model's error for one person "
        "cannot be measured, so this has no confidence level. A targeting can test its ranking."
    )


def of_course(course: Finding, outcome: str) -> str:
    """Say at which times the band excludes no effect on survival."""
    of, bounds = course
    start = f"Along the curve of {outcome}, at {at_gamma(of)}, {band(of)}"
    return _of_signs(of, bounds, start, "time", _stretches(table.names(bounds.at["time"])))


def of_warning(message: str) -> str:
    """Reword a warning for a reader who has the report's tables, and not the arrays."""
    return message.replace(" are NaN.", " are missing.").replace(" (see local_n)", "")

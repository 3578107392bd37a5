"""Puts findings into plain words, which must be as true of a null result as of any other."""

from collections.abc import Sequence

import numpy as np

from catebounds._learners.fit import Fit
from catebounds._report.findings import Average, Curve
from catebounds._results.calibration import Calibration
from catebounds._results.thin import THIN

TARGETS = {"all": "everyone", "treated": "those who were treated", "control": "the controls"}


def percent(level: float) -> str:
    """Write a confidence level."""
    return f"{100 * level:g}%"


def number(value: float) -> str:
    """Write three significant digits, without an exponent where that stays short."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e12 else f"{rounded:g}"


def of_average(
    fit: Fit, average: Average, gammas: list[float], level: float, calibration: Calibration | None
) -> str:
    """Say what one comparison shows with nothing hidden, and at the largest Gamma."""
    point, confident = average.bounds
    outcome, last = fit.study.outcome_name or "the outcome", len(gammas) - 1
    lower, upper = confident.lower[0], confident.upper[0]

    def span(low: float, high: float) -> str:
        return f"{number(low)} to {number(high)}"

    def direction(g: int) -> str | None:
        return "raises" if lower[g] > 0 else "lowers" if upper[g] < 0 else None

    said = [
        f"If nothing is hidden, the average effect of {average.name} on {outcome}, among "
        f"{TARGETS[fit.target]}, is estimated at {number(point.estimate[0])} ({percent(level)} "
        f"confidence interval {span(lower[0], upper[0])})."
    ]
    if last:
        said.append(
            f"With hidden confounding of strength up to Gamma = {gammas[-1]:g}, it could be "
            f"anything from {span(point.lower[0, last], point.upper[0, last])}, or from "
            f"{span(lower[last], upper[last])} allowing for chance."
        )
    if direction(0) is None:
        said.append(
            "Even with nothing hidden the interval includes zero, so the data do not show an "
            "effect in either direction. Nor do they show that there is none."
        )
        return " ".join(said)
    if direction(last):
        condition = "even under that much confounding" if last else "but only if nothing is hidden"
        said.append(
            f"So the data support that it {direction(0)} {outcome} on average, {condition}."
        )
    else:
        said.append(
            f"That includes zero, so under that much confounding the data do not show that it "
            f"{direction(0)} {outcome}. Nor do they show that it has no effect."
        )
    return " ".join([*said, _of_breakdown(average.breaks[1], calibration)])


def _of_breakdown(gamma: float, calibration: Calibration | None) -> str:
    if np.isinf(gamma):
        return "No Gamma up to a million brings the interval to zero."
    said = f"The confidence interval first reaches zero at Gamma = {gamma:.2f}."
    if calibration is None:
        return said
    strengths = calibration.quantile(0.95)
    count, k = int((strengths >= gamma).sum()), int(strengths.argmax())
    return (
        f"{said} Of the {len(strengths):,} measured covariates, {count or 'none'} would be that "
        f"strong if hidden; the strongest, {calibration.names[k]}, amounts to {strengths[k]:.2f}."
    )


def of_curves(curves: Sequence[Curve], gamma: float, level: float) -> list[str]:
    """Say where along each modifier the band excludes zero."""
    said: list[str] = []
    unsettled: dict[str, None] = {}
    for curve in curves:
        bounds = curve.bounds
        if bounds.level is None:
            continue
        trusted = bounds.local_n >= THIN
        signs = {
            "positive": bounds.lower[trusted, -1] > 0,
            "negative": bounds.upper[trusted, -1] < 0,
        }
        found = [f"{sign} at {marks.sum()}" for sign, marks in signs.items() if marks.any()]
        start = (
            f"Along {curve.modifier}, at Gamma = {gamma:g}, a {percent(level)} simultaneous band"
        )
        if found:
            said.append(
                f"{start} shows the effect of {curve.arm} to be {' and '.join(found)} of the "
                f"{len(bounds)} points examined."
            )
        else:
            unsettled[str(curve.modifier)] = None
    if unsettled:
        said.append(
            f"Along {' and along '.join(unsettled)}, at Gamma = {gamma:g}, a {percent(level)} "
            f"simultaneous band {'otherwise ' * bool(said)}leaves the effect's sign open at every "
            "point examined."
        )
    return said


def assumptions(fit: Fit, models: str) -> list[str]:
    """List what the bounds rest on."""
    odds = "of treatment" if len(fit.study.arms) == 2 else "of each arm against all the others"
    units = "Rows" if fit.study.groups is None else "Clusters"
    return [
        f"The marginal sensitivity model: whatever was not measured multiplies or divides nobody's "
        f"odds {odds} by more than Gamma. The data cannot check this. It is not Rosenbaum's Gamma, "
        "which compares two people and can be as large as its square.",
        "The covariates were settled before the treatment, and every kind of person could have "
        "been in each arm.",
        f"{units} are independent, and one person's treatment does not change another's outcome.",
        models,
    ]

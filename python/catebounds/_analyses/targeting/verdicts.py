"""Puts a ranking's findings into words."""

import numpy as np

from catebounds._results.bounds import Bounds


def describe_heterogeneity(
    area: Bounds,
    unconfounded: float,
    ranking: str,
    *,
    is_learnt: bool,
    is_flat: bool,
    is_money: bool,
) -> str:
    """Say whether the ranking finds real differences, and if not what else could explain it.

    `unconfounded` is the area's lower bound at Gamma = 1.
    """
    confidence = f" and {100 * area.level:g}% confidence" if area.level else ", ignoring chance"
    terms = f"at {area._assumed}{confidence}"
    if is_flat:
        return (
            f"No differences shown: the learner found nothing to rank people by at "
            f"{area._assumed}, so everyone ties. That does not show that all benefit alike."
        )
    (lower,), (upper,) = area.lower, area.upper
    span = f"(AUTOC {lower:.3g} to {upper:.3g})"
    if np.isnan(lower):
        return f"No differences shown: there are too few clusters to judge {ranking}."
    first, verb = f"people who come first in {ranking}", "benefit"
    if is_money:
        first, verb = f"the offers that come first in {ranking}", "return, for their price,"
    if lower > 0:
        return f"Real differences: {first} {verb} more than others {span}, {terms}."
    if upper < 0 and not is_learnt:  # a learnt ranking can run backwards only by bad luck
        return (
            f"The wrong way round: {first} {verb} less than others "
            f"{span}, {terms}. Its reverse would do better."
        )
    cause = f"They do not seem to {verb} more, even without confounding."
    if unconfounded > 0:
        cause = "They would if nothing were hidden, but confounding this strong could explain it."
    elif area.estimate[0] > 0:
        cause = "Chance alone could explain what they seem to gain."
    return (
        f"No differences shown: {first} may {verb} no more than "
        f"others {span}, {terms}. {cause} That does not show that all benefit alike."
    )


def describe_budgets(curve: Bounds, is_money: bool) -> str:
    """Name the budget with the largest assured gain. The band allows for that choice."""
    best = int(np.argmax(np.nan_to_num(curve.lower, nan=-np.inf)))
    if not curve.lower[best] > 0:
        return "No budget is assured to gain over treating nobody."
    budget = curve.at["budget"][best]
    how = "treating " + ("everyone" if budget == 1 else f"the top {100 * budget:g}%")
    if is_money:
        how = f"spending {budget:.3g} per person"
    return (
        f"The largest assured gain comes from {how}: {curve.lower[best]:.3g} to "
        f"{curve.upper[best]:.3g} per person, over treating nobody."
    )

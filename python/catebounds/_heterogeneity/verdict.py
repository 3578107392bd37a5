"""Says in plain words what a ranking has shown."""

import numpy as np

from catebounds._results.bounds import Bounds


def of_heterogeneity(
    area: Bounds, unconfounded: float, ranking: str, is_learnt: bool, is_flat: bool
) -> str:
    """Say whether the ranking finds real differences, and if not what else could explain it.

    `unconfounded` is the area's lower bound at Gamma = 1.
    """
    terms = f"at Gamma = {area.gamma:g}" + _confidence(area)
    if is_flat:
        return (
            f"No differences shown: the learner found nothing to rank people by at Gamma = "
            f"{area.gamma:g}, so everyone ties. That does not show that all benefit alike."
        )
    (lower,), (upper,) = area.lower, area.upper
    span = f"(AUTOC {lower:.3g} to {upper:.3g})"
    if np.isnan(lower):
        return f"No differences shown: there are too few clusters to judge {ranking}."
    if lower > 0:
        return (
            f"Real differences: people who come first in {ranking} benefit more than others "
            f"{span}, {terms}."
        )
    if upper < 0 and not is_learnt:  # a learnt ranking can run backwards only by bad luck
        return (
            f"The wrong way round: people who come first in {ranking} benefit less than others "
            f"{span}, {terms}. Its reverse would do better."
        )
    cause = "They do not seem to benefit more, even without confounding."
    if unconfounded > 0:
        cause = "They would if nothing were hidden, but confounding this strong could explain it."
    elif area.estimate[0] > 0:
        cause = "Chance alone could explain what they seem to gain."
    return (
        f"No differences shown: people who come first in {ranking} may benefit no more than "
        f"others {span}, {terms}. {cause} That does not show that all benefit alike."
    )


def of_budgets(curve: Bounds) -> str:
    """Name the budget with the largest assured gain. The band allows for that choice."""
    best = int(np.argmax(np.nan_to_num(curve.lower, nan=-np.inf)))
    if not curve.lower[best] > 0:
        return "No budget is assured to gain over treating nobody."
    budget = curve.at["budget"][best]
    whom = "everyone" if budget == 1 else f"the top {100 * budget:g}%"
    return (
        f"The largest assured gain comes from treating {whom}: {curve.lower[best]:.3g} to "
        f"{curve.upper[best]:.3g} per person, over treating nobody."
    )


def _confidence(bounds: Bounds) -> str:
    return f" and {100 * bounds.level:g}% confidence" if bounds.level else ", ignoring chance"

"""Decisions from bounds: Proposition 2 of Kallus, Mao and Zhou (2019)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from catebounds._data.decisions import read_probabilities
from catebounds._data.options import read_flag, read_number
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import THIN
from catebounds._results.solution import Bounder, Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.types import Floats


def _benefit(bounds: Bounds, higher_is_better: bool) -> tuple[Floats, Floats]:
    """Give the least and the greatest gain from treating. Of a ratio, only the sign has meaning."""
    if not isinstance(bounds, Bounds):
        raise TypeError(
            f"bounds must be a Bounds, as model.bounds(...) gives, not {type(bounds).__name__}."
        )
    if bounds.null_value is None:
        raise ValueError(
            "bounds are on one arm's mean, which does not say whether treating helps. Ask for "
            'scale="difference".'
        )
    lower, upper = bounds.lower - bounds.null_value, bounds.upper - bounds.null_value
    return (lower, upper) if read_flag(higher_is_better, "higher_is_better") else (-upper, -lower)


def minimax_policy(
    bounds: Bounds, *, higher_is_better: bool, default: ArrayLike = 0, min_local_n: float = THIN
) -> NDArray[Any]:
    """Choose whom to treat so that the worst-case regret against a default policy is least.

    Treat where every effect in the interval helps, withhold where every effect harms, and keep
    the default elsewhere. An interval that only touches zero still decides. One that is exactly
    [0, 0], or NaN, keeps the default.

    Parameters
    ----------
    bounds : Bounds
        On the treatment effect, with a ratio compared to 1. Point bounds ignore chance, so decide
        from confidence bounds.
    higher_is_better : bool
        Whether a larger outcome is a better one.
    default : float or array of shape (m,)
        Today's policy: 0, 1 or a probability of treatment, for all points or for each.
    min_local_n : float
        Points with a smaller `local_n` keep the default, as their intervals are too narrow.

    Returns
    -------
    ndarray, shaped like ``bounds.lower``
        1 to treat and 0 not to. Integers, unless the default has fractions.

    Examples
    --------
    >>> bounds = Bounds(
    ...     lower=[1, -1, -3], upper=[2, 1, -2], estimate=[1.5, 0, -2.5], gamma=2, local_n=[50] * 3
    ... )
    >>> minimax_policy(bounds, higher_is_better=True, default=0.5)
    array([1. , 0.5, 0. ])
    """
    least, most = _benefit(bounds, higher_is_better)
    baseline = read_probabilities(default, "default", least.shape)
    supported = bounds.local_n >= read_number(min_local_n, "min_local_n", 0, np.inf)
    if least.ndim == 2:
        supported = supported[:, None]
    treat = supported & (least >= 0) & (most > 0)
    withhold = supported & (most <= 0) & (least < 0)
    policy = np.where(treat, 1.0, np.where(withhold, 0.0, baseline))
    return policy if np.any(np.asarray(default, float) % 1) else policy.astype(np.int64)


@dataclass(frozen=True)
class MinimaxPolicy:
    """Applies `minimax_policy` to a fit's bounds."""

    bounder: Bounder
    gammas: list[float]
    single: bool
    higher_is_better: bool
    min_local_n: float

    def __call__(
        self, fit: Any, queries: Floats, default: Any, execution: Execution
    ) -> tuple[NDArray[Any], Solution]:
        """Give each point's decisions, and its bounds."""
        check_result_size(len(queries), len(self.gammas))
        solution = self.bounder(fit, queries, self.gammas, execution)
        policy = minimax_policy(
            labelled(solution, self.gammas, self.single, {}, ""),
            higher_is_better=self.higher_is_better,
            default=default,
            min_local_n=self.min_local_n,
        )
        return policy, solution


def worst_case_regret(
    bounds: Bounds, policy: ArrayLike, *, higher_is_better: bool, default: ArrayLike = 0
) -> float | Floats:
    """Find how much worse than the default a policy can be, for any effect within the bounds.

    This is the mean over the points of the largest ``(default - policy) * benefit``, where the
    benefit is the effect, or minus the effect if lower outcomes are better.

    Parameters
    ----------
    bounds : Bounds
        Bounds at a sample of the people to whom the policy would apply.
    policy : float, array of shape (m,), or array shaped like ``bounds.lower``
        0, 1 or a probability of treatment.
    higher_is_better : bool
        Whether a larger outcome is a better one.
    default : float or array of shape (m,)
        The policy to compare with.

    Returns
    -------
    float, or ndarray of shape (g,) for several Gammas
        In the outcome's units. It is negative if the policy improves on the default for every
        effect within the bounds.

    Notes
    -----
    A negative regret is no evidence of a gain if the bounds ignore chance, or if the policy was
    chosen from them: `minimax_policy` never has a positive one, even on pure noise. It holds with
    the stated confidence only for a simultaneous band. `policy_gain` tests a fixed policy.
    """
    least, most = _benefit(bounds, higher_is_better)
    if bounds.scale != "difference":
        raise ValueError(
            f"bounds are on the scale {bounds.scale!r}, but regret is in the outcome's own units. "
            'Ask for scale="difference".'
        )
    if len(least) == 0:
        raise ValueError("bounds has no points, and regret is a mean over them.")
    change = read_probabilities(policy, "policy", least.shape)
    change = change - read_probabilities(default, "default", least.shape)
    worst = np.where(change > 0, least, np.where(change < 0, most, 0.0))
    if np.isnan(worst).any():
        raise ValueError(
            "policy departs from the default where the bounds are NaN, so its regret is unknown. "
            "Keep the default at those points, or leave them out."
        )
    regret: Floats = (0 - change * worst).mean(axis=0)
    return float(regret) if least.ndim == 1 else regret

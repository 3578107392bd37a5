"""The paper's three data-generating processes, and studies that know their own truth.

Outcomes are losses there: lower is better.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from catebounds._data import options
from catebounds._data.options import read_number
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.solution import Solution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats, Ints

_SLOPES = np.array([0.75, -0.5, 0.5])


@dataclass(frozen=True)
class Process:
    """Uniform covariates, a hidden fair coin u, and unit normal noise.

    The functions take covariates along their last axis.
    """

    columns: int
    half_range: float
    nominal: Callable[[Floats], Floats]  # e(x)
    complete: Callable[[Floats, Any], Floats]  # e(x, u)
    mean: Callable[[Floats, Any, Any], Floats]  # E[Y(t) | x, u], as mean(x, t, u)

    def draw(self, n: int, random_state: Any) -> "Simulation":
        """Simulate n rows."""
        n = options.read_integer(n, "n", 1)
        random = np.random.default_rng(options.read_seed(random_state))
        x = random.uniform(-self.half_range, self.half_range, (n, self.columns))
        u = random.integers(2, size=n)
        t = (random.random(n) < self.complete(x, u)).astype(np.int64)
        y = self.mean(x, t, u) + random.normal(size=n)
        return Simulation(x, t, y, propensity=self.nominal(x), confounder=u, _process=self)

    def nodes(self, at: ArrayLike) -> tuple[Floats, Floats]:
        """Complete each value of the first covariate with Gauss-Legendre nodes for the others."""
        first = options.read_numbers(at, "at")
        if first.shape[1:] not in {(), (1,)} or not np.isfinite(first).all():
            raise ValueError("at must hold finite values of the first covariate, of shape (m,).")
        nodes, weights = np.polynomial.legendre.leggauss(12)
        grid = np.array(list(itertools.product(range(12), repeat=self.columns - 1)), np.intp)
        x = np.empty((first.size, len(grid), self.columns))
        x[..., 0], x[..., 1:] = first.reshape(-1, 1), self.half_range * nodes[grid]
        return x, (weights[grid] / 2).prod(axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated rows. The true values are functions of the first covariate.

    Attributes
    ----------
    X : ndarray of shape (n, d)
    treatment, outcome : ndarray of shape (n,)
        What a study would observe.
    propensity : ndarray of shape (n,)
        The nominal propensity, around which the hidden confounder moves the odds.
    confounder : ndarray of shape (n,)
        The hidden binary confounder.
    """

    X: Floats
    treatment: Ints
    outcome: Floats
    propensity: Floats
    confounder: Ints
    _process: Process = field(repr=False)

    def mean_outcome(self, at: ArrayLike, arm: int) -> Floats:
        """Give the true mean of a potential outcome.

        Parameters
        ----------
        at : array of shape (m,)
            Values of the first covariate. Any others are averaged over.
        arm : {0, 1}
            The treatment.

        Returns
        -------
        ndarray of shape (m,)
        """
        if arm not in (0, 1):
            raise ValueError(f"arm is {arm!r}, but must be 0 or 1.")
        x, weights = self._process.nodes(at)
        return (self._process.mean(x, arm, 0) + self._process.mean(x, arm, 1)) @ weights / 2

    def true_effect(self, at: ArrayLike) -> Floats:
        """Give the true CATE, or the PCATE if there are several covariates.

        Parameters
        ----------
        at : array of shape (m,)
            Values of the first covariate.

        Returns
        -------
        ndarray of shape (m,)
        """
        return self.mean_outcome(at, 1) - self.mean_outcome(at, 0)

    def population_bounds(self, at: ArrayLike, *, gamma: ArrayLike) -> Bounds:
        """Give what the paper's estimator tends to as n grows, by numerical integration.

        Parameters
        ----------
        at : array of shape (m,)
            Values of the first covariate.
        gamma : float or sequence of float
            The Gamma that the analyst assumes, which need not be the true one.

        Returns
        -------
        Bounds
            Its `estimate` is the confounded effect, and its `local_n` is infinite.
        """
        gammas, single = options.read_gamma(gamma)
        x, weights = self._process.nodes(at)
        control, treated = (self._mixture(x, weights, arm) for arm in (0, 1))

        def extreme(sign: int, gamma: float) -> Floats:
            return sign * (
                upper_mean(treated[0], sign * treated[1], treated[2], gamma)
                + upper_mean(control[0], -sign * control[1], control[2], gamma)
            )

        lower, upper = (np.column_stack([extreme(s, g) for g in gammas]) for s in (-1, 1))
        solution = Solution(np.minimum(lower, upper), upper, extreme(1, 1), np.full(len(x), np.inf))
        return labelled(solution, gammas, single, {"x0": x[:, 0, 0]}, "Treatment effect")

    def _mixture(self, x: Floats, weights: Floats, arm: int) -> list[Floats]:
        """Give the shares, means and odds of an arm's normals: one for each node and coin."""
        process, parts = self._process, []
        for u in (0, 1):
            complete, nominal = process.complete(x, u), process.nominal(x)
            if not arm:
                complete, nominal = 1 - complete, 1 - nominal
            parts.append((weights * complete, process.mean(x, arm, u), 1 / nominal - 1))
        return [np.hstack(pair) for pair in zip(*parts, strict=True)]

    def __repr__(self) -> str:
        return f"Simulation of {len(self.X):,} rows by {self.X.shape[1]} covariates"


def upper_mean(shares: Floats, means: Floats, odds: Floats, gamma: float) -> Floats:
    """Give the upper bound at each point. The arrays have a row per point and a column per normal.

    The bound is the root, in t, of

        sum_k share_k [(1 + G r_k) E(Y_k - t)+  -  (1 + r_k / G) E(t - Y_k)+]
    """
    low, high = means.min(axis=1) - 10, means.max(axis=1) + 10
    for _ in range(55):
        middle = (low + high) / 2
        z = means - middle[:, None]
        excess = z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        pull = shares * ((1 + gamma * odds) * excess - (1 + odds / gamma) * (excess - z))
        is_below = pull.sum(axis=1) > 0
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.asarray((low + high) / 2)


def _logistic(x: Floats, shift: Any = 0) -> Floats:
    return np.asarray(expit(x @ _SLOPES[: x.shape[-1]] + 0.5 + shift))


def _tilted(log_gamma: float, x: Floats, u: Any) -> Floats:
    """Move the odds by the largest factor that Gamma allows: up if u = 1, and down if not."""
    # Stored simulations hold this function by its name.
    return _logistic(x, log_gamma * (2 * u - 1))


def _marginal(x: Floats) -> Floats:
    return (_tilted(1, x, 0) + _tilted(1, x, 1)) / 2


def _mean(x: Floats, t: Any, hidden: Any) -> Floats:
    sign, first = 2 * t - 1, x[..., 0]
    return np.asarray(
        sign * (first + 1) - 2 * np.sin(2 * sign * first) - 2 * hidden * (1 + first / 2)
    )


def _main_mean(x: Floats, t: Any, u: Any) -> Floats:
    return _mean(x, t, 2 * u - 1)


def _pcate_mean(x: Floats, t: Any, u: Any) -> Floats:
    return np.asarray(_main_mean(x, t, u) + x.sum(axis=-1) / 2)


def _appendix_mean(x: Floats, t: Any, u: Any) -> Floats:
    return _mean(x, t, u - 1)


def _confounded_by(gamma: float) -> partial[Floats]:
    return partial(_tilted, np.log(read_number(gamma, "gamma", 1, MAX_GAMMA)))


def make_main(
    n: int = 2000, *, gamma: float = np.e, half_range: float = 2.0, random_state: Any = 0
) -> Simulation:
    """Simulate the design behind the paper's Figure 1 and Table 1.

    The effect is ``2 x + 2 - 4 sin(2 x)``. The nominal propensity ``sigmoid(0.75 x + 0.5)`` is not
    exactly P(T=1 | x), so balanced bounds need not cover the effect here.

    Parameters
    ----------
    n : int
        The number of rows.
    gamma : float
        The true strength of the hidden confounder.
    half_range : float
        x is uniform between minus and plus this. The paper states 2, but its table fits 2.25.
    random_state : int, Generator or None
        The seed.

    Returns
    -------
    Simulation
    """
    half_range = read_number(half_range, "half_range", 1e-6, 20)
    process = Process(1, half_range, _logistic, complete=_confounded_by(gamma), mean=_main_mean)
    return process.draw(n, random_state)


def make_pcate(n: int = 2000, *, gamma: float = np.e, random_state: Any = 0) -> Simulation:
    """Simulate the design behind the paper's Figure 2.

    Three covariates, uniform on [-1, 1], all confound. The effect varies with the first.

    Parameters
    ----------
    n, gamma, random_state
        As in `make_main`.

    Returns
    -------
    Simulation
    """
    process = Process(3, 1.0, _logistic, complete=_confounded_by(gamma), mean=_pcate_mean)
    return process.draw(n, random_state)


def make_appendix(n: int = 2000, *, random_state: Any = 0) -> Simulation:
    """Simulate the design in the paper's appendix.

    Treatment follows ``sigmoid(0.75 x + 2 (u - 0.5) + 0.5)``, and the nominal propensity is the
    true P(T=1 | x). The paper leaves the slope unstated; 0.75 is that of its main design.

    Parameters
    ----------
    n, random_state
        As in `make_main`.

    Returns
    -------
    Simulation
    """
    process = Process(1, 2.0, _marginal, complete=_confounded_by(np.e), mean=_appendix_mean)
    return process.draw(n, random_state)

"""The paper's three data-generating processes. Outcomes are losses there: lower is better."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from catebounds._data.options import read_number
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats
from catebounds.datasets._simulation import Process, Simulation

_SLOPES = np.array([0.75, -0.5, 0.5])


def _logistic(x: Floats, shift: Any = 0) -> Floats:
    return np.asarray(expit(x @ _SLOPES[: x.shape[-1]] + 0.5 + shift))


def _tilted(log_gamma: float, x: Floats, u: Any) -> Floats:
    """Move the odds by the largest factor that Gamma allows: up if u = 1, and down if not."""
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
    return Process(1, half_range, _logistic, _confounded_by(gamma), _main_mean).draw(
        n, random_state
    )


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
    return Process(3, 1.0, _logistic, _confounded_by(gamma), _pcate_mean).draw(n, random_state)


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
    return Process(1, 2.0, _marginal, _confounded_by(np.e), _appendix_mean).draw(n, random_state)

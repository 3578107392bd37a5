"""The table that `calibrate_gamma` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catebounds._data.options import read_number, read_numbers
from catebounds._results import table
from catebounds._runtime.messages import listing, suggestion
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats

# The quantile that stands for a covariate's strength. The maximum would rest on one extreme row.
STRENGTH = 0.95
_TITLE = "Gamma that each covariate would amount to if it were hidden"
_ROWS_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(table.Drawn):
    """The confounding strength of observed covariates, on the scale of Gamma.

    Attributes
    ----------
    names : tuple
        The k covariates, or sets of them, that were dropped in turn.
    values : ndarray of shape (n, k)
        For each training row, the factor by which dropping that covariate moves its odds of
        treatment, up or down. Always at least 1.
    weights : ndarray of shape (n,)
        The rows' sample weights.
    noise : ndarray of shape (n,), or None
        The same factors for a column of pure noise. With the package's own models, it is one
        whose association with treatment is as strong as chance gives one time in twenty.

    Notes
    -----
    `to_frame` has the columns covariate, median, q90, q95, q99 and max, in the order of `names`,
    and noise_q95 if there is `noise`. That is the q95 which noise of the covariate's own form could
    reach, and is higher for many levels. A covariate below it may be unrelated.
    Printed, the strongest come first.
    """

    names: tuple[Hashable, ...]
    values: Floats
    weights: Floats
    noise: Floats | None = None
    _own_noise: Floats | None = None  # each covariate's noise_q95, where they differ
    _drawn_by = "plot_calibration"

    def quantile(self, q: ArrayLike) -> Floats:
        """Give quantiles over the rows, counting each by its weight.

        Parameters
        ----------
        q : float or sequence of float
            From 0 to 1: 0.5 is the median and 1 the maximum.

        Returns
        -------
        ndarray of shape (k,), or (len(q), k)
        """
        shares = read_numbers(q, "q")
        if not ((shares >= 0) & (shares <= 1)).all():
            raise ValueError(f"q is {q!r}, but must lie between 0 and 1.")
        counted = self.weights > 0
        quantiles = []
        for values in self.values[counted].T:
            order = np.argsort(values)
            mass = np.cumsum(self.weights[counted][order])
            # Where the share falls between two rows, take their mean, as a median does.
            ends = [np.searchsorted(mass, shares * mass[-1] * (1 + e)) for e in (-1e-12, 1e-12)]
            quantiles.append(values[order[np.minimum(ends, len(order) - 1)]].mean(axis=0))
        return np.stack(quantiles, axis=-1)

    def gamma(self, name: Hashable, *, times: float = 1, quantile: float = STRENGTH) -> float:
        """Give the Gamma of a confounder `times` as strong as a covariate.

        Parameters
        ----------
        name
            One of `names`.
        times : float
            The multiple, on the scale of log-odds: the quantile is raised to this power.
        quantile : float
            The share of rows whose odds the covariate moves by no more.

        Returns
        -------
        float
        """
        if name not in self.names:
            raise ValueError(
                f"name is {name!r}, which was not calibrated.{suggestion(name, self.names)} The "
                f"names are {listing(self.names, 12)}."
            )
        power, share = read_number(times, "times", 0, 1e3), read_number(quantile, "quantile", 0, 1)
        return float(self._only(self.values[:, self.names.index(name)]).quantile(share)[0] ** power)

    def _only(self, values: Floats) -> "Calibration":
        return Calibration(("",), values[:, None], self.weights)

    def _strengths(self) -> Floats:
        """Give the one Gamma that stands for each covariate.

        That is q95, unless this skips a rare covariate's carriers. Then it is the median with each
        row weighted by its squared change in log-odds.
        """
        found = self.quantile(STRENGTH)
        for k, values in enumerate(self.values.T):
            if (weights := self.weights * np.log(np.minimum(values, MAX_GAMMA)) ** 2).any():
                carriers = Calibration(("",), values[:, None], weights).quantile(0.5)[0]
                found[k] = max(found[k], carriers)
        return found

    def _noise_levels(self) -> Floats | None:
        """Give the strength that noise could give each covariate."""
        if self.noise is None or self._own_noise is not None:
            return self._own_noise
        return np.full(len(self), self._only(self.noise).quantile(STRENGTH)[0])

    def _columns(self) -> dict[Hashable, Any]:
        shares = {"median": 0.5, "q90": 0.9, "q95": 0.95, "q99": 0.99, "max": 1}
        quantiles = self.quantile(list(shares.values()))
        columns: dict[Hashable, Any] = {"covariate": self.names}
        columns.update(zip(shares, quantiles, strict=True))
        if (noise := self._noise_levels()) is not None:
            columns["noise_q95"] = noise
        return columns

    def __len__(self) -> int:
        return len(self.names)

    def _labels(self) -> list[str]:
        """Give the names as they are shown. An array's columns read x0, x1 and so on."""
        if self.names == tuple(range(len(self))):
            return [f"x{name}" for name in self.names]
        return table.names(self.names)

    def _strongest(self, title: str, most: int) -> table.Section:
        columns = self._columns() | {"covariate": self._labels()}
        return table.worst_first(title, columns, columns["q95"], most)

    def _sections(self) -> list[table.Section]:
        return [self._strongest(_TITLE, _ROWS_SHOWN)]

"""The table that `benchmark` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from catebounds._results import digits, table
from catebounds._runtime import storage
from catebounds._runtime.types import Floats

_ROWS_SHOWN = 20
_COLUMNS = ("times", "gamma", "outcome_share", "lower", "upper", "estimate_without")


class Surface(NamedTuple):
    """Bounds on an average effect, with a row per outcome share and a column per Gamma."""

    gammas: Floats
    shares: Floats
    lower: Floats
    upper: Floats
    estimate: float
    label: str
    level: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Benchmarks(table.Drawn):
    """Bounds on the average effect under confounders as strong as measured covariates.

    It has a row for each covariate or set and, within that, for each of `times`. It holds no
    training rows.

    Attributes
    ----------
    covariate : tuple
        What was left out.
    times : ndarray
        How many times as strong the confounder is.
    gamma, outcome_share : ndarray
        That confounder's links with the treatment and with the outcome.
    lower, upper : ndarray
        The bounds under both limits, which are confidence bounds if there is a `level`.
    estimate_without : ndarray
        The estimate with the covariate left out, to set beside `estimate`.

    Notes
    -----
    `to_frame` has these columns. Printed, the rows with the widest bounds come first. `plot` draws
    them on `catebounds.plots.plot_contour`.
    """

    covariate: tuple[Hashable, ...]
    times: Floats
    gamma: Floats
    outcome_share: Floats
    lower: Floats
    upper: Floats
    estimate_without: Floats
    _surface: Surface
    _drawn_by = "_plot_benchmarks"

    @property
    def estimate(self) -> float:
        """The estimate with every covariate."""
        return self._surface.estimate

    @property
    def level(self) -> float | None:
        """The confidence level, if the bounds also allow for sampling error."""
        return self._surface.level

    def __len__(self) -> int:
        return len(self.covariate)

    def _labels(self) -> list[str]:
        """Give the names as they are shown. An array's columns read x0, x1 and so on."""
        are_positions = all(type(name) is int for name in self.covariate)
        return (
            [f"x{name}" for name in self.covariate]
            if are_positions
            else table.names(self.covariate)
        )

    def _columns(self) -> dict[Hashable, Any]:
        return {"covariate": self.covariate, **{name: getattr(self, name) for name in _COLUMNS}}

    def _notes(self) -> tuple[str, ...]:
        kind = "bounds" if self.level is None else f"{digits.percent(self.level)} confidence bounds"
        count = np.count_nonzero((self.lower <= 0) & (self.upper >= 0))
        verdict = f"They include zero in {count or 'none'} of the {len(self):,} rows."
        if len(self) == 1:
            verdict = f"They {'include' if count else 'exclude'} zero."
        if self._surface.lower[0, 0] <= 0 <= self._surface.upper[0, 0]:
            verdict = "They include zero even if nothing is hidden."
        return (
            f"{self._surface.label}: {self.estimate:.4g} if nothing is hidden. Each row has the "
            f"{kind} under a confounder with that Gamma and that outcome share. {verdict}",
        )

    def _sections(self) -> list[table.Section]:
        columns = self._columns() | {"covariate": self._labels()}
        columns["times"] = digits.labels(self.times)
        columns["gamma"] = [digits.for_gammas(gamma)(gamma) for gamma in self.gamma.tolist()]
        columns["outcome_share"] = [f"{share:.4f}" for share in self.outcome_share]
        title = "Confounders as strong as measured covariates"
        return [table.worst_first(title, columns, self.upper - self.lower, _ROWS_SHOWN)]

    def __getstate__(self) -> dict[str, Any]:
        return storage.save(vars(self) | {"_surface": tuple(self._surface)}, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = storage.load(state)[0]
        self.__dict__.update(parts, _surface=Surface(*parts["_surface"]))

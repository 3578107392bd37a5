"""The report that `summary` returns."""

import html
import textwrap
from dataclasses import dataclass
from typing import Any

from catebounds._results import table


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Diagnostics of a fit. Each table maps a column's name to its values.

    Attributes
    ----------
    settings : table
        The target, the kernel, the models and the number of clipped propensities.
    arms : table
        Each arm's rows, its effective sample size after weighting, and its range of propensities.
    bandwidths : table
        Each numeric modifier's bandwidth in each arm.
    balance : table
        Each covariate's standardised mean difference, treated less control, before and after
        weighting. Sizes above 0.1 after weighting suggest a poor propensity model.
    notes : tuple of str
        What needs attention.
    """

    settings: table.Columns
    arms: table.Columns
    bandwidths: table.Columns
    balance: table.Columns
    notes: tuple[str, ...]

    def to_frame(self, backend: str | None = None) -> Any:
        """Give the balance table, with the columns covariate, before and after.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default, the first of these that is installed.

        Returns
        -------
        data frame
        """
        return table.as_frame(self.balance, backend)

    def _sections(self) -> list[tuple[str, table.Columns]]:
        # Modifiers have units of their own, so their bandwidths cannot share decimals.
        bandwidths = {
            name: values if name == "modifier" else [f"{value:.4g}" for value in values]
            for name, values in self.bandwidths.items()
        }
        sections = [
            ("Model", self.settings),
            ("Arms", self.arms),
            ("Bandwidths", bandwidths),
            ("Balance (standardised mean differences)", self.balance),
        ]
        return [
            (title, columns) for title, columns in sections if len(next(iter(columns.values())))
        ]

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, 88) for note in self.notes]
        return "\n\n".join([*(table.as_text(*section) for section in self._sections()), *notes])

    def _repr_html_(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return "".join([*(table.as_html(*section) for section in self._sections()), *notes])

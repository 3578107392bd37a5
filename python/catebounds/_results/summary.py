"""The report that `summary` returns."""

import textwrap
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._results import table

# The usual rule of thumb: a larger standardised mean difference suggests a poor propensity model.
IMBALANCE = 0.1
_LINES = 70
_ROWS_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Summary(table.Tabular):
    """Diagnostics of a fit. Each table maps a column's name to its values.

    Attributes
    ----------
    settings : table
        The target, the kernel, the models, and how many propensities are clipped, or held at the
        limits of their calibration.
    arms : table
        Each arm's rows, its effective sample size after weighting, and its range of propensities.
    bandwidths : table
        Each numeric modifier's bandwidth in each arm.
    balance : table
        Each covariate's standardised mean difference, treated less control, before and after
        weighting. Sizes above 0.1 after weighting suggest a poor propensity model.
    notes : tuple of str
        What needs attention.

    Notes
    -----
    `to_frame` gives the whole balance table, with the columns covariate, before and after.
    Printed, the notes come first, and the balance table is cut to its worst rows.
    """

    settings: table.Columns
    arms: table.Columns
    bandwidths: table.Columns
    balance: table.Columns
    notes: tuple[str, ...]
    _prefix: str = ""  # printed before a covariate's name, so that an array's column 0 reads x0

    def _columns(self) -> table.Columns:
        return self.balance

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, table.WIDTH) for note in self.notes]
        # Notes come first, and the long tables give way to them.
        for most in range(_ROWS_SHOWN, 2, -1):
            tables = [table.as_text(*section) for section in self._sections(most)]
            if (text := "\n\n".join([*notes, *tables])).count("\n") < _LINES:
                break
        return text

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _labelled(self, columns: table.Columns, head: str) -> dict[Hashable, Any]:
        return {**columns, head: [f"{self._prefix}{name}" for name in columns[head]]}

    def _worst_balance(self, title: str, most: int) -> table.Section:
        columns = self._labelled(self.balance, "covariate")
        return table.worst_first(title, columns, np.abs(columns["after"]), most)

    def _sections(self, most: int = _ROWS_SHOWN) -> list[table.Section]:
        # Modifiers have units of their own, so their bandwidths cannot share decimals.
        bandwidths = {
            name: values if name == "modifier" else [f"{value:.4g}" for value in values]
            for name, values in self._labelled(self.bandwidths, "modifier").items()
        }
        count = len(bandwidths["modifier"])
        title = f"Bandwidths: the first {most} of {count:,}" if count > most else "Bandwidths"
        sections = [
            table.Section("Model", self.settings),
            table.Section("Arms", self.arms),
            self._worst_balance("Balance (standardised mean differences)", most),
            table.Section(title, {name: values[:most] for name, values in bandwidths.items()}),
        ]
        return [section for section in sections if len(next(iter(section.columns.values())))]

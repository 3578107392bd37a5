"""The report that `summary` returns."""

from dataclasses import dataclass

from catebounds._results import table


@dataclass(frozen=True, eq=False, repr=False)
class Summary(table.Tabular):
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

    Notes
    -----
    `to_frame` gives the whole balance table, with the columns covariate, before and after.
    """

    settings: table.Columns
    arms: table.Columns
    bandwidths: table.Columns
    balance: table.Columns
    notes: tuple[str, ...]

    def _columns(self) -> table.Columns:
        return self.balance

    def _notes(self) -> tuple[str, ...]:
        return self.notes

    def _sections(self) -> list[table.Section]:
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
        return [table.Section(*pair) for pair in sections if len(next(iter(pair[1].values())))]

"""The treatment rule that `policy_tree` returns."""

import textwrap
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._decisions.arms import as_labels
from catebounds._decisions.features import Split
from catebounds._decisions.rules import Rule
from catebounds._input.schema import Schema
from catebounds._input.tables import read_table
from catebounds._results import table
from catebounds._results.bounds import Bounds, as_plain, from_plain
from catebounds._storage import format


@dataclass(frozen=True, eq=False, repr=False)
class PolicyTree(table.Tabular):
    """A short treatment rule, with its gain over the default. It holds no training rows.

    Attributes
    ----------
    gain : Bounds
        Confidence bounds on the rule's mean gain per person, net of cost, from rows that the
        search never saw.
    assured : bool
        Whether the lower of those bounds is above zero. If not, `predict` gives the default.

    Notes
    -----
    `to_frame` has a row per leaf: its rule; the decision that `predict` gives, and the one that
    the search proposed; its rows in all, and those held out; and the lower bound, estimate and
    upper bound of the gain per person in it. Only `gain` itself is tested, not each leaf.
    """

    gain: Bounds
    _rule: Rule
    _schema: Schema  # with the features as its modifiers
    _arms: tuple[Hashable, ...]
    _default: int
    _leaves: dict[str, Any]
    _restriction: str

    @property
    def assured(self) -> bool:
        """Whether the gain's lower confidence bound is above zero."""
        return bool(self.gain.lower[0] > 0)

    def predict(self, X: Any) -> NDArray[Any]:
        """Decide for each row.

        Parameters
        ----------
        X : data frame, array or dict of columns
            A frame needs the columns that the rule uses. An array needs all the features, or all
            the covariates.

        Returns
        -------
        ndarray of shape (m,)
            1 to treat and 0 not to, or with three or more arms their labels.
        """
        splits = [split for _, path in self._rule.leaves() for split, _ in path]
        given, schema = read_table(self._schema.as_row(X), "X"), self._schema
        used = sorted({split.column for split in splits})
        if not (given.named and schema.named):
            used = list(range(len(schema.modifiers)))
        values = np.zeros((given.rows, len(schema.modifiers)))
        if self.assured and splits:
            unused = set(used) - {split.column for split in splits if split.missing_left is None}
            gaps = {schema.modifier_fields[k].name for k in unused}
            schema = replace(schema, modifiers=tuple(schema.modifiers[k] for k in used))
            values[:, used] = schema.read_queries(X, gaps, "X")
        rule = self._rule if self.assured else Rule(self._default)
        return as_labels(self._arms, rule.choose(values))

    def plot(self, ax: Any = None) -> Any:
        """Draw the tree: see `catebounds.plots.plot_tree`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from catebounds.plots import plot_tree

        return plot_tree(self, ax=ax)

    def _condition(self, split: Split, left: bool) -> str:
        field = self._schema.modifier_fields[split.column]
        return split.describe(str(self._schema.label(field)), field, left)

    def _action(self, arm: int) -> str:
        return ("do not treat", "treat")[arm] if len(self._arms) == 2 else f"give {self._arms[arm]}"

    def _leaf_note(self, k: int, arm: int) -> str:
        leaves = self._leaves
        size = f"{leaves['rows'][k]:,} rows"
        if arm == self._default:
            return size
        return f"{size}, gain {leaves['lower'][k]:.3g} to {leaves['upper'][k]:.3g}"

    def _verdict(self) -> str:
        gain, default = self.gain, self._action(self._default)
        terms = f"at Gamma = {gain.gamma:g} and {100 * (gain.level or 0):g}% confidence"
        held = f"{self._leaves['held_out'].sum():,} held-out rows"
        span = f"{gain.lower[0]:.3g} to {gain.upper[0]:.3g} per person"
        if self.assured:
            return (
                f"Assured: on {held}, this rule gains {span} over the default ({default}), {terms}."
            )
        if self._rule == Rule(self._default):
            return (
                f"Not assured: the search found no rule that beats the default ({default}) at "
                f"Gamma = {gain.gamma:g}, so predict gives the default."
            )
        return (
            f"Not assured: on {held}, the rule below gains {span} {terms}, which may be nothing. "
            f"So predict gives the default ({default})."
        )

    def _columns(self) -> table.Columns:
        leaves = list(self._rule.leaves())
        proposed = np.array([leaf.arm for leaf, _ in leaves])
        decided = proposed if self.assured else np.full(len(leaves), self._default)
        rules = [" and ".join(self._condition(*step) for step in path) for _, path in leaves]
        return {
            "rule": [rule or "everyone" for rule in rules],
            "decision": as_labels(self._arms, decided),
            "proposed": as_labels(self._arms, proposed),
            **self._leaves,  # type: ignore[dict-item]
        }

    def _notes(self) -> tuple[str, ...]:
        return tuple(filter(None, [self._verdict(), self._restriction]))

    def _sections(self) -> list[table.Section]:
        return [table.Section("Leaves", self._columns())]

    def __repr__(self) -> str:
        lines, before = [textwrap.fill(note, table.WIDTH) for note in self._notes()], ()
        for k, (leaf, path) in enumerate(self._rule.leaves()):
            fresh = [d for d in range(len(path)) if path[: d + 1] != before[: d + 1]]
            lines += [f"{'  ' * d}if {self._condition(*path[d])}:" for d in fresh] or ["everyone:"]
            lines[-1] += f" {self._action(leaf.arm)} ({self._leaf_note(k, leaf.arm)})"
            before = path  # type: ignore[assignment]
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        return format.save(vars(self) | {"gain": as_plain(self.gain)}, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = format.load(state)[0]
        self.__dict__.update(parts, gain=from_plain(parts["gain"]))

"""Reads new people so that one level that `fit` never saw does not stop the others."""

from collections.abc import Container, Hashable
from typing import Any, NamedTuple

import numpy as np

from catebounds._data.columns import UNSEEN
from catebounds._data.schema import Schema, Unseen
from catebounds._runtime.messages import DataWarning, listing, suggestion, warn
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.types import Bools, Floats

_NUMBERS = frozenset([float, int, bool, np.float64, np.int64])


class Batch(NamedTuple):
    """Queries, in which the code UNSEEN stands for the levels in `unseen`."""

    schema: Schema
    queries: Floats
    unseen: Unseen

    @classmethod
    def read(cls, schema: Schema, X: Any, gaps: Container[Hashable] = ()) -> "Batch":
        """Read the schema's modifiers, as `Schema.read_queries` does."""
        unseen: Unseen = {}
        if (queries := _read_one_person(schema, X)) is None:
            queries = schema.read_queries(X, gaps, "X", unseen)
        return cls(schema, queries, unseen)

    @property
    def is_unseen(self) -> Bools:
        """Marks the rows that have such a level."""
        return np.asarray(self._cells().any(axis=1))

    @property
    def usable(self) -> Floats:
        """The queries, with a known level in the place of each. Those rows' answers are void."""
        return np.where(self._cells(), 0.0, self.queries) if self.unseen else self.queries

    def _cells(self) -> Bools:
        has_any = [field in self.unseen for field in self.schema.modifier_fields]
        return np.asarray((self.queries == UNSEEN) & np.array(has_any, bool))

    def warn(self, consequence: str) -> None:
        """Count such rows and name their levels, if there are any."""
        if not self.unseen:
            return
        named = "; ".join(f"{listing(v)} in {field.name!r}" for field, v in self.unseen.items())
        field, levels = next(iter(self.unseen.items()))
        warn(
            f"{np.count_nonzero(self.is_unseen):,} of {len(self.queries):,} rows have levels that "
            f"fit never saw: {named}.{suggestion(levels[0], field.levels)} {consequence}",
            DataWarning,
        )


def _read_one_person(schema: Schema, X: Any) -> Floats | None:
    """Read a dict of ordinary values at once. Anything else gives None, and takes the long way."""
    if type(X) is not dict or not schema.named or not schema.modifiers:
        return None
    row = []
    for field in schema.modifier_fields:
        value: Any = X.get(field.name)
        if type(value) is list and len(value) == 1:
            (value,) = value
        if field.kind == "number" and type(value) in _NUMBERS and abs(value) <= MAX_MAGNITUDE:
            row.append(value)
        elif type(value) in (str, int) and value in field.levels:
            row.append(field.levels.index(value))
        else:
            return None
    return np.array([row], float)

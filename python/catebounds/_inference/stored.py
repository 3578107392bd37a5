"""A learnt effect's regressions, parted from the rows that taught them."""

from dataclasses import dataclass
from typing import Any

from catebounds._data.target import Target
from catebounds._inference.estimands import Contrast
from catebounds._inference.learnt import LearntBounds
from catebounds._inference.support import Support
from catebounds._learners.design import Inputs
from catebounds._outcomes.scores import Outcome
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats


@record("stored regressions")
@dataclass(frozen=True)
class StoredRegressions:
    """All that one contrast's bounds need, up to some Gamma."""

    asked: tuple[int, int, str, Target]  # the fields of the contrast
    inputs: Inputs
    outcome: tuple[Any, ...]  # the fields of an Outcome
    support: Support
    models: dict[tuple[Any, ...], tuple[Any, ...]]

    @classmethod
    def of(
        cls,
        source: LearntBounds,
        query: Floats,
        gamma: float,
        contrast: Contrast,
        execution: Execution,
    ) -> "StoredRegressions":
        """Keep the regressions that one query uses, since every query uses the same."""
        asked = (contrast.arm, contrast.reference, contrast.scale, contrast.target)
        stored = cls(asked, source.inputs, tuple(source.outcome), source.support, {})
        StoredBounds(stored, source).bounds(query, [gamma], contrast, execution)
        return stored

    @property
    def contrast(self) -> Contrast:
        """What is bounded."""
        return Contrast(*self.asked)


class StoredBounds(LearntBounds):
    """Bounds from stored regressions. Given a source, it stores those that it is asked for."""

    def __init__(self, stored: StoredRegressions, source: LearntBounds | None = None) -> None:
        self.inputs, self.support = stored.inputs, stored.support
        self.outcome, self._models, self._source = Outcome(*stored.outcome), stored.models, source

    def model(self, contrast: Contrast, gamma: float, side: int, execution: Execution) -> Any:
        """Give a stored regression."""
        key = (contrast.arm, contrast.reference, contrast.scale, gamma, side)
        if self._source is not None:
            self._models[key] = tuple(self._source.model(contrast, gamma, side, execution))
        return self._models[key]

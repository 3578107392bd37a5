"""The part of a fit that both estimators have."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

from catebounds._input.study import Study
from catebounds._learners.settings import Learners
from catebounds._sampling.design import Sampling
from catebounds._types import Floats


@dataclass(frozen=True)
class Fit:
    """A study with its propensities. Each estimator adds what its own method learns."""

    study: Study
    learners: Learners
    target: str
    propensity: Floats  # a column per arm, after any clipping
    n_clipped: int
    warnings: tuple[str, ...]  # those that `fit` gave
    # The model's own propensities, unclipped, where those above are calibrated.
    uncalibrated: Floats | None = field(default=None, kw_only=True)

    @cached_property
    def sampling(self) -> Sampling:
        """The study's weights, clusters and folds."""
        return self.learners.sampling(self.study)

    def shared(self) -> dict[str, Any]:
        """Give the fields above, to build an estimator's own fit on."""
        return {each.name: getattr(self, each.name) for each in fields(Fit)}

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Give the method's own settings, and its table of bandwidths, for `summary`."""
        return {}, {"modifier": []}

    def remarks(self) -> list[str]:
        """Give the method's own notes for `summary`."""
        return []

    def doubts(self) -> list[str]:
        """Give the method's own warnings for `fit`."""
        return []

    @property
    def counts_weights(self) -> bool:
        """Whether a row of weight w counts as w rows, and not as one observation."""
        return False

    def influences(self) -> Floats:
        """Give how far each row moves the average effect at Gamma = 1."""
        raise NotImplementedError

    def thin_remedy(self) -> str:
        """Say what to do about thin data, leaving out what has been done."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        # What was laid out for queries is rebuilt where it is needed.
        return {each.name: getattr(self, each.name) for each in fields(self)}


FitType = TypeVar("FitType", bound=Fit)

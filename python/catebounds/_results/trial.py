"""What `compare_with_trial` returns."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._results import digits, table
from catebounds._runtime import storage
from catebounds._runtime.messages import listing
from catebounds._runtime.native import MAX_GAMMA

_GAMMAS = ("least_gamma", "matching_gamma", "sufficient_gamma")
_COLUMNS = (*_GAMMAS, "difference", "standard_error", "level", "outcome_share")
_NO_GAMMA = f"No Gamma up to {MAX_GAMMA:,.0f}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TrialComparison(table.Tabular):
    """The strengths of hidden confounding that reconcile a study with a trial.

    Each Gamma is the smallest that does what is said of it, and infinite if none up to 1e6 does.
    The result holds no training rows.

    Attributes
    ----------
    least_gamma : float
        The bounds are no longer significantly apart from the trial's effect. So confounding is at
        least this strong. A value of 1 does not show that there is none.
    matching_gamma : float
        The nearer bound equals the trial's effect.
    sufficient_gamma : float
        The bounds hold the trial's effect with confidence. It is no upper limit on confounding,
        which can cancel in an average.
    difference, standard_error : float
        The trial's effect less the study's at Gamma = 1, with the error of both.
    level, outcome_share : float
        The confidence level, and the limit on the outcome that the model assumed.
    label : str
        What was compared.
    covariates : tuple
        Those by which the populations were matched. A published estimate has none.
    overlap : float or None
        The share of the variance of being in the trial that those covariates leave unexplained: 1
        for the same population, and 0 for two that have nobody in common.
    n_shared : int
        How many rows were found in both studies. The errors allow for them.
    published : (float, float) or None
        The estimate and the standard error, if the trial was given as those.

    Notes
    -----
    `to_frame` has one row, with the first seven of these as its columns.
    """

    least_gamma: float
    matching_gamma: float
    sufficient_gamma: float
    difference: float
    standard_error: float
    level: float
    outcome_share: float
    label: str
    covariates: tuple[Hashable, ...] = ()
    overlap: float | None = None
    n_shared: int = 0
    published: tuple[float, float] | None = None

    def _columns(self) -> dict[Hashable, Any]:
        return {name: np.array([getattr(self, name)]) for name in _COLUMNS}

    def _sections(self) -> list[table.Section]:
        return []  # three numbers read best in their sentences

    def _notes(self) -> tuple[str, ...]:
        write = digits.for_effects([])
        opening = (
            f"{self.label}: the trial's is {write(abs(self.difference))} "
            f"{'below' if self.difference < 0 else 'above'} the study's estimate, with a standard "
            f"error of {write(self.standard_error)}."
        )
        meanings = self._least(), self._matching(), self._sufficient()
        lines = []
        for name, meaning in zip(_GAMMAS, meanings, strict=True):
            gamma = getattr(self, name)
            if math.isnan(gamma):
                meaning = "The study has too few clusters to measure its sampling error."
            lines.append(f"{name} = {digits.for_gammas(gamma)(gamma)}. {meaning}")
        return opening, *lines, self._assumed()

    def _least(self) -> str:
        level = digits.percent(self.level)
        if self.least_gamma == 1:
            return (
                f"At the {level} level, sampling error could explain the difference. That does not "
                "show that nothing is hidden."
            )
        if math.isinf(self.least_gamma):
            return (
                f"{_NO_GAMMA} explains the difference at the {level} level, so one of the "
                "assumptions below is in doubt."
            )
        return f"With {level} confidence, hidden confounding is at least this strong."

    def _matching(self) -> str:
        if math.isinf(self.matching_gamma):
            return f"{_NO_GAMMA} takes the study's bounds as far as the trial's estimate."
        return "Here the study's bounds just reach the trial's estimate."

    def _sufficient(self) -> str:
        holds = f"the trial's effect with {digits.percent(self.level)} confidence"
        if math.isinf(self.sufficient_gamma):
            return f"{_NO_GAMMA} gives bounds that hold {holds}."
        return f"Here the bounds hold {holds}. Confounding may still be stronger."

    def _assumed(self) -> str:
        if self.published is None:
            people = (
                "The two are compared among people who could be in either. The trial's effect is "
                f"assumed to carry over to the study, given {listing(self.covariates, 12)}."
            )
        else:
            people = (
                f"The published estimate of {self.published[0]:g}, with a standard error of "
                f"{self.published[1]:g}, is assumed to hold for the study's own people."
            )
        shared = "The studies are taken to have nobody in common."
        if self.n_shared:
            shared = f"The errors allow for {self.n_shared:,} rows that are in both studies."
        limit = "The confounder's link with the outcome is not limited."
        if self.outcome_share < 1:
            limit = (
                "Each Gamma assumes an outcome share of at most "
                f"{digits.percent(self.outcome_share)}."
            )
        return f"{people} {shared} {limit}"

    def __getstate__(self) -> dict[str, Any]:
        return storage.save(dict(vars(self)), None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(storage.load(state)[0])

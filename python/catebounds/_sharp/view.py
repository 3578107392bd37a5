"""A fit's scores, laid out for one way of dividing its rows."""

from dataclasses import dataclass

import numpy as np

from catebounds._learners.fit import Fit
from catebounds._sharp.nuisance import ArmModel
from catebounds._sharp.scores import ArmScores
from catebounds._sharp.smoother import Smoother
from catebounds._types import ARM_NAMES, Floats, Ints


@dataclass(frozen=True)
class View:
    """A smoother, and each arm's scores in its order."""

    smoother: Smoother
    arms: tuple[ArmScores, ...]

    @classmethod
    def of(
        cls,
        fit: Fit,
        models: tuple[ArmModel, ...],
        columns: tuple[Floats, Floats] | None = None,
        rows: Ints | None = None,
    ) -> "View":
        """Lay rows out, by default all that count, by smoothed columns and exact codes if given."""
        study = fit.study
        rows = np.flatnonzero(study.weight_or_ones > 0) if rows is None else rows
        nothing = study.covariates[:, :0]
        smoother = Smoother(study, *columns or (nothing, nothing), rows, fit.learners.seed)
        arms = [
            ArmScores(study, fit.propensity, a, m, smoother.order) for a, m in enumerate(models)
        ]
        return cls(smoother, tuple(arms))

    def member(self, target: str) -> Floats | None:
        """Mark the target's rows, unless it is everyone."""
        return None if target == "all" else self.arms[ARM_NAMES.index(target)].member

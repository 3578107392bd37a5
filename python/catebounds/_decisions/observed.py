"""Catches a policy that was made from the treatment that people really had."""

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._learners.fit import Fit
from catebounds._types import Floats

# Agreement with the treatment beyond the propensity's: in standard errors, and as a share of rows.
_CLEAR, _MATERIAL = 5, 0.03
_REMEDIES = {
    "policy": 'To leave some people as they are, give them NaN and pass baseline="observed".',
    "default": 'To compare with what people had, pass baseline="observed" instead.',
}


def check_not_observed(fit: Fit, shares: Floats, argument: str) -> None:
    """Refuse the observed treatment itself, and warn of a rule that follows it in part.

    A function of the covariates is uncorrelated with the treatment less its propensity.
    """
    rows, treatment = np.arange(len(shares)), fit.study.treatment
    remedy = f"Pass a rule that depends on the covariates alone. {_REMEDIES[argument]}"
    if (shares[rows, treatment] == 1).all():
        raise ValueError(
            f"{argument} is the treatment that each row actually had, which hidden confounders "
            f"helped to choose. {remedy}"
        )
    weight = fit.sampling.weight / fit.sampling.weight.sum()
    centred = shares - weight @ shares
    excess = weight * (centred[rows, treatment] - (centred * fit.propensity).sum(axis=1))
    total = excess.sum()
    error = np.linalg.norm(np.bincount(fit.sampling.units(rows), excess - weight * total))
    if total > max(_CLEAR * error, _MATERIAL):
        warn(
            f"{argument} agrees with the treatment that rows actually had far more often than the "
            "covariates explain. If it was made from that treatment, or from a column that the "
            f"model was not given, its gain is wrong. {remedy}",
            DataWarning,
        )

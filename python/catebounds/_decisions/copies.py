"""Keeps copied rows together, so that no row vouches for a rule that its own copy chose."""

from dataclasses import replace

import numpy as np

from catebounds._diagnostics.copies import copied_rows, row_hashes
from catebounds._scores.fit import ScoredFit

# With fewer distinct rows, or more of each, identical rows are mostly different people.
_LEAST_DISTINCT, _MOST_COPIES = 100, 20


def with_copies_together(fit: ScoredFit) -> tuple[ScoredFit, str]:
    """Make a cluster of each set of identical rows, if chance does not explain them, and say so."""
    study = fit.study
    if study.groups is not None or copied_rows(study) is None:
        return fit, ""
    hashes = row_hashes([*study.covariates.T, study.treatment, study.outcome])
    distinct, clusters = np.unique(hashes, return_inverse=True)
    if len(distinct) < max(_LEAST_DISTINCT, len(hashes) / _MOST_COPIES):
        return fit, ""
    return replace(fit, study=replace(study, groups=clusters.astype(np.int64))), (
        f"{len(hashes) - len(distinct):,} rows are copies of others. Each set of copies was kept "
        "together, and counted as one cluster."
    )

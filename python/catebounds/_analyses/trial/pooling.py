"""Pools a study's rows with a trial's, and learns who could have been in either."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from catebounds._analyses.trial.checks import is_censored
from catebounds._data.clusters import dense_codes
from catebounds._data.columns import MISSING_LEVEL, Column, meaning
from catebounds._data.schema import Field, Schema
from catebounds._data.slips import row_hashes
from catebounds._data.study import Study
from catebounds._inference.estimands import Contrast
from catebounds._inference.view import View
from catebounds._learners.automatic import as_counts
from catebounds._learners.crossfit import CrossFitter
from catebounds._learners.design import Design
from catebounds._learners.settings import Learners
from catebounds._outcomes.scores import ScoredFit
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import DataWarning, OverlapWarning, listing, warn
from catebounds._runtime.types import Bools, Floats, Ints

# Of `Pooled.overlap`: two normal samples of one size, about 4.5 and 3 standard deviations apart.
_NO_OVERLAP, _POOR_OVERLAP = 0.035, 0.22
_BEYOND_CHANCE = 2  # times as many identical rows as chance could give


class Pooled:
    """The study's rows of positive weight and then the trial's, on the covariates that both have.

    `is_trial` is S, `probability` is P(S = 1 | x), and `member` is the target's own score.
    """

    def __init__(
        self,
        fit: ScoredFit,
        trial: ScoredFit,
        contrasts: tuple[Contrast, Contrast],
        execution: Execution,
    ) -> None:
        self.views, self.contrasts = (View.of(fit), View.of(trial)), contrasts
        ours, theirs = self.views
        self.is_trial: Bools = np.repeat([False, True], [len(ours.rows), len(theirs.rows)])
        self.member = np.ones(len(self.is_trial))
        if (member := ours.member(fit.target)) is not None:
            self.member[~self.is_trial] = member
        # Each study counts for its effective size, whatever the units of its weights.
        self.weight = np.concatenate([as_counts(v.sampling.weight[v.rows]) for v in self.views])

        fields, covariates = _shared_covariates(ours, theirs)
        self.names: tuple[Hashable, ...] = tuple(map(fit.study.schema.label, fields))
        outcome = np.concatenate([v.sampling.study.outcome[v.rows] for v in self.views])
        # A censored outcome's stand-in differs from fit to fit, even for the same person.
        pairs = self._shared_rows([*covariates.T, *([] if is_censored(fit) else [outcome])])
        self.n_shared = pairs.shape[1]
        if self.n_shared == len(ours.rows) == len(theirs.rows):
            raise ValueError(
                "model and trial were fitted to the same rows. Pass the observational study first, "
                "and the trial second."
            )
        self.clusters = self._join_clusters(pairs)

        study = Study(
            Schema(fields, (), True, tuple(field.name for field in fields)),
            covariates,
            self.is_trial.astype(np.uint8),
            outcome,
            propensity=None,
            weight=self.weight * self.member,
            groups=self.clusters,
        )
        learners = Learners("auto", "auto", None, fit.learners.seed, symmetric=True)
        learners = replace(learners, n_jobs=fit.learners.n_jobs)
        self._fitter = CrossFitter(learners.sampling(study), learners, Design.of(study))
        self._held_out, self._counted = self._fitter.held_out(execution), self.member > 0
        # Not recalibrated: a floor on it would give weight to people whom a trial excludes.
        models = self._fitter.fit(self.is_trial, self._counted, execution, binary=True)
        self.probability = expit(models.predict(self._held_out))
        self.overlap = self._check_overlap(study)

    def regress(self, scores: Floats, rows: Bools, execution: Execution) -> Floats:
        """Give held-out predictions of E[scores | x] / E[member | x], as learnt from some rows."""
        values = np.divide(scores, self.member, out=np.zeros(len(scores)), where=self._counted)
        models = self._fitter.fit(values, rows & self._counted, execution, binary=False)
        return models.predict(self._held_out)

    def _shared_rows(self, columns: list[Floats]) -> Ints:
        """Pair the rows that both studies hold, with the study's above the trial's."""
        hashes, pairs = row_hashes([column + 0.0 for column in columns]), [np.empty((2, 0), int)]
        studies = [view.sampling.study for view in self.views]
        labels = [[meaning(arm) for arm in study.arms] for study in studies]
        arms = np.concatenate([v.sampling.study.treatment[v.rows] for v in self.views])
        for label in (label for label in labels[0] if label in labels[1]):
            wanted = np.where(self.is_trial, labels[1].index(label), labels[0].index(label))
            rows = np.flatnonzero(arms == wanted)
            patterns = np.unique(hashes[rows], return_inverse=True)[1]
            pairs.append(rows[_pair_copies(patterns, self.is_trial[rows])])
        return np.hstack(pairs)

    def _join_clusters(self, pairs: Ints) -> Ints | None:
        """Give each row's independent unit. A shared row joins its units in the two studies."""
        if not pairs.size and all(view.sampling.clusters is None for view in self.views):
            return None
        ours, theirs = (dense_codes(view.sampling.units(view.rows)) for view in self.views)
        units = np.r_[ours, theirs + ours.max() + 1]
        ends = tuple(units[pairs].astype(np.int32))  # as older versions of SciPy need them
        links = coo_array((np.ones(pairs.shape[1]), ends), (units.max() + 1,) * 2)
        return np.asarray(connected_components(links, directed=False)[1][units], np.int64)

    def _check_overlap(self, study: Study) -> float:
        """Give the share of the variance of S that the covariates leave unexplained."""
        weight = study.weight_or_ones
        share = np.average(self.is_trial, weights=weight)
        left = np.average((self.is_trial - self.probability) ** 2, weights=weight)
        overlap = min(float(left / (share * (1 - share))), 1.0)
        if overlap >= _POOR_OVERLAP:
            return overlap
        design, signed = Design.of(study), weight * (self.is_trial - share)
        gaps = [
            abs(signed @ design.column(study.covariates, k)) for k in range(len(design.sources))
        ]
        cause = (
            f"They differ most in {self.names[design.sources[np.argmax(gaps)]]!r}: check that it "
            "has the same units and coding in both. If it cannot modify the effect, as with a date "
            "of entry, fit the trial without it."
        )
        if overlap < _NO_OVERLAP:
            raise ValueError(
                "The covariates tell the trial's rows from the study's almost perfectly, so there "
                f"is nobody to compare. {cause} To assume that the trial's effect carries over "
                "anyway, pass its (estimate, standard_error)."
            )
        warn(
            "Poor overlap: few kinds of people are in both the study and the trial, and the "
            f"comparison speaks only of them. {cause}",
            OverlapWarning,
        )
        return overlap


def _pair_copies(patterns: Ints, is_trial: Bools) -> Ints:
    """Pair identical rows across the studies, one to one, unless chance explains them.

    Let N(a, b) count the patterns that the study has a times and the trial b times. For independent
    Poisson counts, Cauchy and Schwarz give E N(1, 1) <= 2 sqrt(E N(2, 0) E N(0, 2)).
    """
    sides = np.flatnonzero(~is_trial), np.flatnonzero(is_trial)
    a, b = (np.bincount(patterns[rows], minlength=len(patterns)) for rows in sides)
    twins = np.count_nonzero((a == 2) & (b == 0)), np.count_nonzero((a == 0) & (b == 2))
    by_chance = 2 * np.sqrt((twins[0] + 1.0) * (twins[1] + 1.0))
    if np.count_nonzero((a == 1) & (b == 1)) <= _BEYOND_CHANCE * by_chance:
        return np.empty((2, 0), np.int64)
    pairs = []
    for rows in sides:
        rows = rows[np.argsort(patterns[rows], kind="stable")]
        copy = np.arange(len(rows)) - np.searchsorted(patterns[rows], patterns[rows])
        pairs.append(rows[copy < np.minimum(a, b)[patterns[rows]]])
    return np.array(pairs)


def _shared_covariates(ours: View, theirs: View) -> tuple[tuple[Field, ...], Floats]:
    """Stack the covariates that have the same name, in the study's order."""
    schemas = [view.sampling.study.schema for view in (ours, theirs)]
    names = [[field.name for field in schema.fields] for schema in schemas]
    if not (schemas[0].named and schemas[1].named) and names[0] != names[1]:
        raise ValueError(
            "The model's covariates cannot be matched with the trial's, because some have no "
            "names. Fit both to frames, or both to arrays with the same columns."
        )
    if not (shared := [name for name in names[0] if name in names[1]]):
        raise ValueError(
            f"The model has the covariates {listing(names[0])} and the trial {listing(names[1])}, "
            "so they share none by which to allow for different populations. Rename those that are "
            "the same, or pass the trial's (estimate, standard_error)."
        )
    ours_only, theirs_only = ([name for name in each if name not in shared] for each in names)
    for a, b in product(ours_only, theirs_only):
        if meaning(a) == meaning(b):
            warn(
                f"The covariates {a!r} and {b!r} have different names, so the comparison does not "
                "allow for them, and may find confounding that is not there. If they are the "
                "same, give them one name.",
                DataWarning,
            )

    def read(view: View, j: int) -> Column:
        study = view.sampling.study
        field = study.schema.fields[j]
        return Column("", study.covariates[view.rows, j], field.kind, field.levels)

    fields, covariates = [], np.empty((len(ours.rows) + len(theirs.rows), len(shared)), order="F")
    for j, name in enumerate(shared):
        columns = read(ours, names[0].index(name)), read(theirs, names[1].index(name))
        field, covariates[:, j] = _stack(name, *columns)
        fields.append(field)
    return tuple(fields), covariates


def _stack(name: Hashable, ours: Column, theirs: Column) -> tuple[Field, Floats]:
    """Put one covariate of both studies in one coding. Labels are matched by what they say."""
    if ours.is_labelled != theirs.is_labelled:
        ours, theirs = ours.as_numbers(), theirs.as_numbers()
    if not (ours.is_labelled or theirs.is_labelled):
        if ours.kind != theirs.kind:
            raise TypeError(
                f"{name!r} holds {ours.kind}s in the model, but {theirs.kind}s in the trial. Give "
                "it the same type in both, or another name in one."
            )
        return Field(name, ours.kind), np.r_[ours.values, theirs.values]
    columns = ours.as_labels(), theirs.as_labels()
    said = [[meaning(v if v == v else MISSING_LEVEL) for v in each.levels] for each in columns]
    if not set(said[0]) & set(said[1]) - {MISSING_LEVEL}:
        raise ValueError(
            f"{name!r} has the levels {listing(columns[0].levels)} in the model, but "
            f"{listing(columns[1].levels)} in the trial. Give it the same labels in both, or "
            "another name in one."
        )
    codes = {level: k for k, level in enumerate(sorted({*said[0], *said[1]}, key=str))}
    values = [c.recoded([codes[v] for v in own]) for c, own in zip(columns, said, strict=True)]
    return Field(name, "category", tuple(codes)), np.concatenate(values)

"""Fold models score any rows, and sums add. So a study can be answered a part at a time."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import catebounds as cb
from catebounds._data.per_row import read_subgroups
from catebounds._inference.estimands import Contrast
from catebounds._inference.intervals import intervals
from catebounds._inference.means import Ends, means_of, sum_scores
from catebounds._inference.sums import Cells
from catebounds._inference.view import View
from catebounds._learners.crossfit import HeldOut
from catebounds._outcomes.scores import ScoredFit
from catebounds._runtime.execution import Execution
from samples import cohort, sharp, three_arms

FRAME, ROWS = cohort(1200), np.arange(1200)
NOISE = np.random.default_rng(0).normal(size=1200)
QUIET = FRAME.t + np.where(FRAME.region == "east", 0.01, 3) * NOISE
STUDIES = {
    "continuous": (FRAME, {}),
    "binary": (FRAME.assign(y=FRAME.y > 2), {"n_repeats": 2, "target": "treated"}),
    "floor": (FRAME.assign(y=FRAME.y.clip(1.5)), {"propensity_model": None}),
    "quiet": (FRAME.assign(y=QUIET), {}),
    "missing": (FRAME.assign(y=FRAME.y.where(ROWS % 7 > 0)), {"missing": "model"}),
    "arms": (three_arms(1200)[0], {"fit": {"control": "usual"}}),
}


def scored_afresh(fit, rows, repeats):
    """Score some rows from the fold models, with none of the fit's own predictions."""
    study = fit.study
    folds = [fit.sampling.folds(r).fold[rows] for r in range(repeats)]
    held_out = HeldOut(study.covariates[rows], folds, Execution())
    models = [arm.predict(held_out, arm.predict_mean(held_out)) for arm in fit.fold_models]
    part = {name: getattr(study, name)[rows] for name in ("covariates", "treatment", "outcome")}
    propensity = fit.propensity_models.predict(held_out)
    return fit.to(ScoredFit, study=replace(study, **part), propensity=propensity, models=models)


@pytest.mark.parametrize("name", STUDIES)
def test_fold_models_score_a_part_of_the_rows_as_the_fit_did(name):
    frame, options = STUDIES[name]
    model = sharp(frame, **{"n_repeats": 1} | options)
    rows, fit = ROWS[::-3], model._fit()
    part = scored_afresh(fit, rows, model.n_repeats)
    for arm in range(len(model.arms_)):
        found = part.arm_scores(arm, slice(None))(fit.assumption.at(2), 1)
        np.testing.assert_allclose(found, model.scores(gamma=2).upper[rows, arm], atol=1e-10)
    assert (fit.models[0].shapes is not None and fit.models[0].shapes.centre is not None) == (
        name == "quiet"
    )


def test_fold_models_add_nothing_to_a_pickle():
    model = sharp(FRAME)
    stored = pickle.dumps(model)
    model._fit_ = replace(model._fit(), fold_models=None, propensity_models=None)
    assert len(stored) == len(pickle.dumps(model))


@pytest.mark.parametrize("target", ["all", "treated"])
@pytest.mark.parametrize("groups", [None, ROWS % 60])
def test_sums_of_unequal_parts_give_the_whole_studys_intervals(groups, target):
    roles = {"groups": groups, "sample_weight": 1 + ROWS % 4}
    model = sharp(FRAME.assign(y=FRAME.y > 2), fit=roles, target=target)
    fit, ends = model._fit(), Ends.of([1.5, 3], with_errors=True)
    contrast, codes = Contrast(1, 0, "ratio", fit.target), read_subgroups(fit.study, "region").codes
    part = np.digitize(ROWS % 60, [7, 25])
    views = [View.of(fit, (codes[:, :0], codes), ROWS[part == k]) for k in range(3)]
    first, second, third = (sum_scores(view, contrast, ends, Execution()) for view in views)
    means = means_of(first + second + third, views[0], contrast)
    found = intervals(means, views[0], contrast, ends, np.full(2, 0.025))
    whole = model.average_bounds(gamma=[1.5, 3], level=0.95, by="region", scale="ratio")
    np.testing.assert_allclose([found.lower, found.upper], [whole.lower, whole.upper], rtol=1e-10)
    np.testing.assert_allclose(found.local_n, whole.local_n)


def test_added_sums_keep_their_digits_far_from_zero():
    def sums(values):
        cells = Cells([len(values)], None, None)
        units = cells.powers(np.ones(len(values)))[:, None]
        return cells.sum_scores(values[None], None, {"units": units}, with_errors=True)

    values = 1e9 + NOISE + (ROWS < 200)
    total = sums(values[:200]) + sums(values[200:])
    assert total.variances[0, 0] == pytest.approx(np.var(values) / 1200, rel=1e-6)


def test_a_model_of_the_users_own_is_not_kept():
    from sklearn.linear_model import Ridge

    fit = cb.SharpCATE(outcome_model=Ridge()).fit(FRAME, treatment="t", outcome="y")._fit()
    assert [arm.mean for arm in fit.fold_models] == [None, None]

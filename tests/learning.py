"""Fits the automatic learner to bare arrays, with no study around them."""

import numpy as np

from catebounds._learners.automatic import Learner, Response, max_rows, predict_by, take_rows


def fit_model(x, y, weight, *, binary, seed, execution, clusters=None, offset=None):
    """Fit the mean of y, or its log-odds if binary, to the rows of positive weight."""
    rows = np.random.default_rng(seed).permutation(np.flatnonzero(weight > 0))
    rows = rows[: max_rows(x.shape[1])]
    learner, target = _prepare(rows, x, y, weight, binary, clusters, offset)
    return learner.fit(target, [np.arange(len(rows))], execution)[0]


def cross_fit(x, y, weight, splits, *, binary, execution, clusters=None, offset=None, trees=True):
    """Give each row's prediction from the split that holds it out."""
    trains = [train[weight[train] > 0][: max_rows(x.shape[1])] for train, _ in splits]
    every = np.concatenate(trains)
    rows = every[np.sort(np.unique(every, return_index=True)[1])]
    place, which = np.zeros((2, len(y)), np.int64)
    place[rows] = np.arange(len(rows))
    for k, (_, test) in enumerate(splits):
        which[test] = k
    learner, target = _prepare(rows, x, y, weight, binary, clusters, offset)
    models = learner.fit(target, [place[train] for train in trains], execution, trees=trees)
    return predict_by(models, x, which, execution)


def _prepare(rows, x, y, weight, binary, clusters, offset):
    learner = Learner(take_rows(x, rows), None if clusters is None else clusters[rows])
    return learner, Response.of(
        y[rows], weight[rows], binary, None if offset is None else offset[rows]
    )

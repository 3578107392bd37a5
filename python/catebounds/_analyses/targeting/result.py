"""The ranking that `targeting` returns."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from catebounds._analyses.targeting.evaluation import (
    TestSet,
    describe_budgets,
    describe_heterogeneity,
)
from catebounds._analyses.targeting.ranking import GivenRanker, LearntRanker, Question
from catebounds._data import options
from catebounds._data.decisions import Choice, as_labels
from catebounds._inference.effects import SharpFit
from catebounds._results import table
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import checked, warn_of_flags
from catebounds._results.solution import Errors, Solution
from catebounds._runtime import storage
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.types import Floats, Ints

_BUDGETS = np.arange(1, 21) / 20
_BUDGETS_SHOWN = (0.1, 0.2, 0.3, 0.5, 0.75, 1)
_GROUPS = 5
_UNPRINTED = ("gamma", "outcome_share", "local_n")


@dataclass(frozen=True, eq=False, repr=False)
class Targeting(table.Drawn):
    """A ranking of people, and bounds on what it gains. Like a model, it holds the training rows.

    Everything here is a benefit: the effect, signed so that more is better, less the cost. Shares
    and means are those of the model's target.

    Attributes
    ----------
    heterogeneity : Bounds
        One row: the area under the targeting curve (AUTOC). That is how much more the top share
        benefits than the average person, averaged over all shares. If its lower bound is above
        zero, the ranking finds real differences.

    Notes
    -----
    `to_frame` gives the curve of `gain`. Trying several Gammas, features or seeds until a ranking
    succeeds voids its confidence level.
    """

    _fit: SharpFit
    _question: Question
    _ranker: GivenRanker | LearntRanker
    _rows: Ints  # the test set
    _priority: Floats  # theirs
    _threads: int
    _found: dict[str, tuple[Any, ...]]  # what it prints, as the arrays of a Solution
    _drawn_by = "plot_targeting"

    def _evaluate(self) -> None:
        """Work out now what it prints, so that any warning comes now."""
        test_set, execution = self._test_set, self._execution
        solutions = {
            "area": test_set.area(self._question.gamma, execution),
            "unconfounded area": test_set.area(1.0, execution),
            "curve": test_set.gains(_BUDGETS, execution),
            "groups": checked(test_set.groups(_GROUPS, execution), "Use more rows."),
        }
        self._found.update({k: (*s[:4], *(s.errors or ())) for k, s in solutions.items()})
        self._found.update({f"{k} flags": (s.flags,) for k, s in solutions.items()})
        warn_of_flags(solutions["area"].flags)
        warn_of_flags(solutions["curve"].flags)

    @property
    def heterogeneity(self) -> Bounds:
        """The area under the targeting curve."""
        return self._labelled(self._cached("area"), {}, "Area under the targeting curve (AUTOC)")

    def gain(self, budget: ArrayLike | None = None) -> Bounds:
        """Bound the gain per person, over treating nobody, from treating a top share.

        The gain is spread over everyone, treated or not. People who tie at the cut-off are
        treated by lot.

        Parameters
        ----------
        budget : float or sequence of float, optional
            The share to treat, from 0 to 1. By default 0.05, 0.1 and so on.

        Returns
        -------
        Bounds
            A row for each budget. Several share one simultaneous band, so the best may be picked.
        """
        if budget is None:
            budgets, found = _BUDGETS.copy(), self._cached("curve")
        else:
            budgets = _read_budgets(budget)
            found = self._test_set.gains(budgets, self._execution)
            found = checked(found, "Ask for a larger budget.")
        is_band = len(budgets) > 1 and self._question.level is not None
        label = "Gain per person over treating nobody" + (" (simultaneous)" if is_band else "")
        return self._labelled(found, {"budget": budgets}, label)

    def groups(self, k: int = _GROUPS) -> Bounds:
        """Bound the mean benefit in each k-th of the ranking, from the top.

        Parameters
        ----------
        k : int
            The number of equal groups. People who tie across a boundary are shared out by lot.

        Returns
        -------
        Bounds
            A row for each group, with the confidence level for each on its own.
        """
        if (k := options.read_integer(k, "k", 1)) == _GROUPS:
            found = self._cached("groups")
        elif k > len(self._rows):
            raise ValueError(f"k is {k}, but only {len(self._rows):,} rows judge the ranking.")
        else:
            found = self._test_set.groups(k, self._execution)
            found = checked(found, "Ask for fewer groups.")
        digits = 3 + (k > 100) + (k > 1000)
        names = tuple(f"{100 * j / k:.{digits}g}-{100 * (j + 1) / k:.{digits}g}%" for j in range(k))
        at, orders = {"rank": np.array(names, object)}, {"rank": (names, True)}
        return self._labelled(found, at, "Benefit by rank, from the top", orders)

    def confidence_bounds(self, X: Any) -> Bounds:
        """Bound, for each row, the mean benefit among people who are ranked alike.

        This is no bound on one person's own benefit, which others of the same rank need not share.

        Parameters
        ----------
        X : data frame, array or dict of columns
            The features, or the covariate that is the priority. If the priority was given as
            values, the new people's own values.

        Returns
        -------
        Bounds
            Its `at` has `share_above`, the share of the study that is ranked above each row.
        """
        priority = self._ranker(X, self._execution)
        check_result_size(len(priority), 1, self._question.level is not None)
        with self._execution.stage("Bounds") as stage:
            found = self._test_set.alike(priority, stage)
        found = checked(found, "Use groups, which pools more rows.")
        at = {"share_above": self._test_set.ranks.position(priority)}
        return self._labelled(found, at, "Benefit among people who are ranked alike")

    def predict(self, X: Any, *, budget: float) -> NDArray[Any]:
        """Decide for each row: treat those whose priority would put them in the study's top share.

        The budget is spent whether or not that gains anything, so choose it by `gain`. The cut-off
        is the study's, and a population with higher priorities will have a larger share treated.
        Rows that tie at the cut-off draw lots, seeded by the model's `random_state`.

        Parameters
        ----------
        X : data frame, array or dict of columns
            As in `confidence_bounds`.
        budget : float
            The share to treat, from 0 to 1.

        Returns
        -------
        ndarray of shape (m,)
            1 to treat and 0 not to, or with three or more arms their labels.
        """
        if np.ndim(budget):
            raise TypeError(f"budget must be one number here, not {budget!r}.")
        (share,), priority = _read_budgets(budget), self._ranker(X, self._execution)
        cut, part = self._test_set.ranks.cut_off(share)
        treated, tied = priority > cut, np.flatnonzero(priority == cut)
        lots = np.random.default_rng(self._fit.learners.seed).permutation(tied)
        treated[lots[: round(part * len(tied))]] = True
        return as_labels(self._fit.study.arms, treated.astype(np.int64) * self._question.arm)

    @cached_property
    def _test_set(self) -> TestSet:
        return TestSet(self._fit, self._question, self._rows, self._priority)

    @property
    def _execution(self) -> Execution:
        return Execution(self._threads)

    def _cached(self, name: str) -> Solution:
        lower, upper, estimate, local_n, *arrays = self._found[name]
        (flags,) = self._found.get(f"{name} flags", (None,))
        errors = Errors(*arrays) if arrays else None
        return Solution(lower, upper, estimate, local_n, errors=errors, flags=flags)

    def _labelled(self, found: Solution, at: Any, label: str, orders: Any = None) -> Bounds:
        gammas, level = [self._question.gamma], self._question.level
        return labelled(
            found,
            gammas,
            single=True,
            at=at,
            label=label,
            level=level,
            orders=orders,
            outcome_share=self._fit.outcome_share,
        )

    def _verdict(self) -> str:
        ranker, ranking = self._ranker, "the learnt ranking"
        if isinstance(ranker, GivenRanker):
            ranking = f"the ranking by {ranker.field.name}"
        is_learnt, is_flat = isinstance(ranker, LearntRanker), np.ptp(self._priority) == 0
        unconfounded = self._cached("unconfounded area").lower[0, 0]
        return describe_heterogeneity(self.heterogeneity, unconfounded, ranking, is_learnt, is_flat)

    def _scope(self) -> str:
        """Say what benefit means here, and which rows evaluate it."""
        study, choice = self._fit.study, Choice(**self._question.choice)
        what = "treatment"
        if len(study.arms) > 2:
            what = f"{study.arm_names[self._question.arm]} against {study.arm_names[0]}"
        net = ", less its cost" if choice.costs.any() or choice.cost_covariates else ""
        rows = f"It is judged on {len(self._rows):,} rows that the ranking never saw."
        if isinstance(self._ranker, GivenRanker):
            rows = (
                f"It is judged on all {len(self._rows):,} rows, so their outcomes must have played "
                "no part in the priority."
            )
        move = f"{'rise' if choice.sign > 0 else 'fall'} in {study.outcome_name or 'the outcome'}"
        return f"Benefit is the {move} from {what}{self._fit.target.among}{net}. {rows}"

    def _notes(self) -> tuple[str, ...]:
        return self._verdict(), f"{describe_budgets(self.gain())} {self._scope()}"

    def _columns(self) -> table.Columns:
        return self.gain()._columns()

    def _sections(self) -> list[table.Section]:
        curve = self.gain()
        shown = curve._columns(np.flatnonzero(np.isin(_BUDGETS, _BUDGETS_SHOWN)))
        parts = ((self.groups().label, self.groups()._columns()), (curve.label, shown))
        return [
            table.Section(title, {k: v for k, v in columns.items() if k not in _UNPRINTED})
            for title, columns in parts
        ]

    def __getstate__(self) -> dict[str, Any]:
        return storage.save({field.name: getattr(self, field.name) for field in fields(self)}, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(storage.load(state)[0])


def _read_budgets(budget: Any) -> Floats:
    budgets = options.read_numbers(budget, "budget")
    if budgets.ndim > 1 or budgets.size == 0 or np.asarray(budget).dtype == bool:
        raise ValueError(f"budget is {budget!r}. Pass a share from 0 to 1, or a list of them.")
    for wrong in budgets[~((budgets >= 0) & (budgets <= 1))].reshape(-1)[:1]:
        raise ValueError(
            f"budget is {wrong:g}, but is the share of people to treat, and must lie between 0 "
            "and 1: write 20% as 0.2."
        )
    return budgets.reshape(-1)

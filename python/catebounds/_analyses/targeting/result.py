"""The ranking that `targeting` returns."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catebounds._analyses.scorer import Scorer
from catebounds._analyses.targeting.evaluation import TestSet
from catebounds._analyses.targeting.lots import share_alike
from catebounds._analyses.targeting.ranking import GivenRanker, LearntRanker, Question, Reader
from catebounds._analyses.targeting.scorer import RankingScorer
from catebounds._analyses.targeting.verdicts import describe_budgets, describe_heterogeneity
from catebounds._data import options
from catebounds._data.decisions import Choice
from catebounds._inference.effects import SharpFit
from catebounds._results import table
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import BOUNDS_ARE_NAN, THIN, checked, warn_of_flags, without_unseen
from catebounds._results.solution import Errors, Solution
from catebounds._runtime import storage
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.messages import OverlapWarning, warn
from catebounds._runtime.types import Floats, Ints

_BUDGETS = np.arange(1, 21) / 20
_BUDGETS_SHOWN = (0.1, 0.2, 0.3, 0.5, 0.75, 1)
_GROUPS = 5
_UNPRINTED = ("gamma", "outcome_share", "local_n")


@dataclass(frozen=True, eq=False, repr=False)
class Targeting(table.Drawn):
    """A ranking of people, and bounds on what it gains. Like a model, it holds the training rows.

    Everything here is a benefit: the effect, signed so that more is better, less the cost. Shares
    and means are those of the model's target. With a `price`, budgets are money per person, and
    `groups` and `heterogeneity` give the benefit for each unit of money.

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
    _priority: Floats  # theirs, or their least benefits, with a column per offer
    _threads: int
    _found: dict[str, tuple[Any, ...]]  # what it prints, as the arrays of a Solution
    _remark: str = ""
    _drawn_by = "plot_targeting"

    def _evaluate(self) -> None:
        """Work out now what it prints, so that any warning comes now."""
        test_set, execution = self._test_set, self._execution
        solutions = {
            "area": test_set.area(self._question.gamma, execution),
            "unconfounded area": test_set.area(1.0, execution),
            "curve": test_set.gains(self._budgets, execution),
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
        """Bound the gain per person, over treating nobody, that a budget buys.

        The gain is spread over everyone, treated or not. People who tie at the cut-off are
        treated by lot.

        Parameters
        ----------
        budget : float or sequence of float, optional
            The share to treat, from 0 to 1, or with a `price` the money per person. By default, 20
            even steps up to all that can be spent.

        Returns
        -------
        Bounds
            A row for each budget. Several share one simultaneous band, so the best may be picked.
        """
        if budget is None:
            budgets, found = self._budgets, self._cached("curve")
        else:
            budgets = self._read_budgets(budget)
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
        label = (
            "Benefit for each unit spent, by share of spending"
            if self._is_money
            else "Benefit by rank"
        )
        return self._labelled(found, at, f"{label}, from the top", orders)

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
            Its `at` has `share_above`, the share of the study, or of its spending, that is ranked
            above each row.
        """
        if self._question.others:
            raise ValueError(
                'With arm="all" a person has a rank for each offer, so nobody is ranked alike. Use '
                "groups, or name one arm."
            )
        people = self._reader(X, self._execution)
        if len(priority := people.steps.priority) < len(people.local_n):
            raise ValueError("Some rows of X have a price of zero, and so no rank. Leave them out.")
        people.batch.warn(BOUNDS_ARE_NAN)
        check_result_size(len(priority), 1, self._question.level is not None)
        with self._execution.stage("Bounds") as stage:
            found = self._test_set.alike(priority, stage)
        local_n = np.where(people.local_n < THIN, people.local_n, found.local_n)
        found = without_unseen(found._replace(local_n=local_n), people.batch)
        found = checked(found, "Query nearer the data, or use groups, which pools more rows.")
        at = {"share_above": self._test_set.ranks.position(priority)}
        if people.is_unseen is not None:
            at["share_above"][people.is_unseen] = np.nan
        return self._labelled(found, at, "Benefit among people who are ranked alike")

    def predict(self, X: Any, *, budget: float) -> Any:
        """Decide for each row: treat those whose priority would put them in the study's top share.

        The budget is spent whether or not that gains anything, so choose it by `gain`. The cut-off
        is the study's, and a population with higher priorities will have a larger share treated.

        A decision depends on its own row alone. Rows that tie at the cut-off draw lots by a hash of
        their columns and the model's `random_state`, so add an identifier if rows can be identical.
        A row with a level that `fit` never saw gets the control, with a warning.

        Parameters
        ----------
        X : data frame, array, dict of columns or Dask collection
            As in `confidence_bounds`, with any covariate that is a price.
        budget : float
            As in `gain`.

        Returns
        -------
        ndarray of shape (m,)
            1 to treat and 0 not to, or with three or more arms their labels.
        """
        return self.scorer(budget=budget).predict(X)

    def scorer(self, *, budget: float) -> Scorer:
        """Give a small object that decides as `predict` does, and holds no training row.

        Parameters
        ----------
        budget : float
            As in `gain`.

        Returns
        -------
        Scorer
        """
        if np.ndim(budget):
            raise TypeError(f"budget must be one number here, not {budget!r}.")
        (amount,), fit = self._read_budgets(budget).tolist(), self._fit
        if fit.target.grades(fit.propensity) is not None:
            warn(
                f"The budget holds for {fit.target.short}, in which {fit.target.overlap}. So real "
                "spending can be far from it. To keep a budget, fit with target='all', on the "
                "people who could have had either treatment.",
                OverlapWarning,
            )
        tied = self._test_set.tied(cut := self._test_set.cut_off(amount))
        alike = {name: share_alike(values[tied]) for name, _, values in fit.study.columns()}
        if self._ranker.schema is None:  # values that tie are all alike
            alike |= dict.fromkeys([0, self._ranker.field.name], 1.0)
        return RankingScorer(
            self._question.gamma,
            fit.outcome_share,
            self._threads,
            _reader=self._reader,
            _budget=amount,
            _cut=cut,
            _alike=alike,
            _arms=fit.study.arms,
            _seed=fit.learners.seed,
            _people=fit.target.people,
        )

    @cached_property
    def _test_set(self) -> TestSet:
        is_learnt = isinstance(self._ranker, LearntRanker)
        return TestSet(self._fit, self._question, self._rows, self._priority, is_learnt)

    @cached_property
    def _reader(self) -> Reader:
        return Reader.of(self._fit, self._question, self._ranker)

    @property
    def _is_money(self) -> bool:
        return self._question.prices.is_money

    @property
    def _budgets(self) -> Floats:
        return _BUDGETS * (self._test_set.most if self._is_money else 1)

    def _read_budgets(self, budget: Any) -> Floats:
        budgets, most = options.read_numbers(budget, "budget"), 1.0
        kind = "an amount per person" if self._is_money else "a share from 0 to 1"
        if budgets.ndim > 1 or budgets.size == 0 or np.asarray(budget).dtype == bool:
            raise ValueError(f"budget is {budget!r}. Pass {kind}, or a list of them.")
        meaning = "the share of people to treat, and must lie between 0 and 1: write 20% as 0.2"
        if self._is_money:
            # The test set's mean price is not quite the study's, which the user may well pass.
            fit, prices = self._fit, self._question.prices
            dearest = prices.each(fit.study.covariates).max(axis=1)
            weight = fit.sampling.weight * fit.target.members(fit.study.treatment)
            most = max(self._test_set.most, np.average(dearest, weights=weight)) * (1 + 1e-9)
            meaning = (
                f"money per person, and must lie between 0 and {most:g}, which gives everyone "
                "their dearest offer. Divide a total by the number of people, treated or not"
            )
        for wrong in budgets[~((budgets >= 0) & (budgets <= most))].reshape(-1)[:1]:
            raise ValueError(f"budget is {wrong:g}, but is {meaning}.")
        return budgets.reshape(-1)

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
        is_learnt, is_flat = isinstance(ranker, LearntRanker), len(self._test_set.ranks.values) == 1
        unconfounded = self._cached("unconfounded area").lower[0, 0]
        kind = {"is_learnt": is_learnt, "is_flat": is_flat, "is_money": self._is_money}
        return describe_heterogeneity(self.heterogeneity, unconfounded, ranking, **kind)

    def _scope(self) -> str:
        """Say what benefit means here, and which rows evaluate it."""
        study, choice = self._fit.study, Choice(**self._question.choice)
        what = "treatment"
        if len(study.arms) > 2:
            offers = " or ".join(study.arm_names[arm] for arm in self._question.offers)
            what = f"{offers} against {study.arm_names[0]}"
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
        notes = (describe_budgets(self.gain(), self._is_money), self._scope(), self._remark)
        return self._verdict(), " ".join(filter(None, notes))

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

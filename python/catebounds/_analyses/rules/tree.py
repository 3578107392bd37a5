"""`policy_tree`, and the treatment rule that it returns."""

import textwrap
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._analyses.rules.learning import Request, find_rule
from catebounds._analyses.rules.policies import GAIN_LABELS, is_over_observed
from catebounds._analyses.rules.search import read_depth
from catebounds._analyses.rules.splits import Rule, Split, read_features
from catebounds._data import options
from catebounds._data.batches import Batch
from catebounds._data.decisions import AS_IS, AS_IS_NAME, UNSET, Choice, as_labels, read_one_arm
from catebounds._data.schema import Schema, Unseen
from catebounds._inference.effects import fit_of
from catebounds._results import table
from catebounds._results.bounds import Bounds, as_plain, from_plain, labelled
from catebounds._results.flags import warn_of_flags
from catebounds._results.solution import Solution
from catebounds._runtime import storage


@dataclass(frozen=True, eq=False, repr=False)
class PolicyTree(table.Drawn):
    """A short treatment rule, with its tested gain. It holds no training rows.

    Attributes
    ----------
    gain : Bounds
        Confidence bounds on the rule's mean gain per person over the baseline, net of cost, from
        rows that the search never saw. One arm for everyone needs no search, and has all the rows.
    assured : bool
        Whether the lower of those bounds is above zero. If not, `predict` gives the default, or
        leaves everyone as is.
    gain_over_best_arm : Bounds or None
        The same over giving everyone one arm, whichever is best. Above zero, it pays to tell
        people apart. None for a stored tree that has no such figure.

    Notes
    -----
    `to_frame` has a row per leaf: its rule; the decision that `predict` gives, and the one that
    the search proposed; its rows in all, and those that tested it; and the lower bound, estimate
    and upper bound of the gain per person in it. Only the whole rule is tested, not each leaf.
    """

    gain: Bounds
    _rule: Rule
    _schema: Schema  # with the features as its modifiers
    _arms: tuple[Hashable, ...]
    _default: int  # an arm, or AS_IS
    _leaves: dict[str, Any]
    _restriction: str  # and any other remark on the search
    gain_over_best_arm: Bounds | None = None
    _rival: int = 0  # the arm that sets the lower of those bounds
    _drawn_by = "plot_tree"

    @property
    def assured(self) -> bool:
        """Whether the gain's lower confidence bound is above zero."""
        return bool(self.gain.lower[0] > 0)

    def predict(self, X: Any) -> NDArray[Any]:
        """Decide for each row. One with a level that `fit` never saw gets the default.

        Parameters
        ----------
        X : data frame, array or dict of columns
            A frame needs the columns that the rule uses. An array needs all the features, or all
            the covariates.

        Returns
        -------
        ndarray of shape (m,)
            1 to treat and 0 not to, or with three or more arms their labels. "Leave as is" is
            NaN, or None among labels.
        """
        rule = self._rule if self.assured else Rule(self._default)
        used = {split.column for split in rule.splits}
        complete = {split.column for split in rule.splits if split.missing_left is None}
        unseen: Unseen = {}
        values, dtypes = read_features(self._schema, X, used, complete, unseen)
        batch, chosen = Batch(self._schema, values, unseen), rule.choose(values, dtypes)
        if unseen:
            batch.warn(f"They get the default ({self._action(self._default)}).")
            chosen[batch.is_unseen] = self._default
        return self._labels(chosen)

    def _labels(self, actions: Any) -> NDArray[Any]:
        return as_labels(self._arms, np.array(actions), self._default == AS_IS)

    def _condition(self, split: Split, left: bool, is_alone: bool = True) -> str:
        field = self._schema.modifier_fields[split.column]
        return split.describe(str(self._schema.label(field)), field, left, is_alone)

    def _action(self, arm: int) -> str:
        if arm == AS_IS:
            return AS_IS_NAME
        return ("do not treat", "treat")[arm] if len(self._arms) == 2 else f"give {self._arms[arm]}"

    def _leaf(self, k: int, arm: int) -> tuple[str, str]:
        """Give the action that `predict` takes in a leaf, and what is known of the leaf."""
        size = f"{self._leaves['rows'][k]:,} rows"
        if arm == self._default:
            return self._action(arm), size
        lower, upper = self._leaves["lower"][k], self._leaves["upper"][k]
        gain = "gain unknown" if np.isnan(lower) else f"gain {lower:.3g} to {upper:.3g}"
        if self.assured or self.gain_over_best_arm is None:
            return self._action(arm), f"{size}, {gain}"
        return self._action(self._default), f"{size}; proposed: {self._action(arm)}, {gain}"

    def _verdict(self) -> str:
        gain, default = self.gain, self._action(self._default)
        terms = f"at {gain._assumed} and {100 * (gain.level or 0):g}% confidence"
        count = self._leaves["held_out"].sum()
        held = f"{count:,} held-out rows"
        if count == self._leaves["rows"].sum():
            held = f"all {count:,} rows"
        span = f"{gain.lower[0]:.3g} to {gain.upper[0]:.3g} per person"
        baseline, fallback = f"the default ({default})", "gives the default"
        if self._default == AS_IS:
            baseline, fallback = "observed practice", "leaves everyone as is"
        if self.assured:
            return f"Assured: on {held}, this rule gains {span} over {baseline}, {terms}."
        if np.isnan(gain.lower[0]):
            return (
                f"Not assured: {held} have too few clusters to bound the proposed rule's gain "
                f"over {baseline}. So predict {fallback}."
            )
        if self._rule == Rule(self._default):
            return (
                f"Not assured: the search found no rule that beats {baseline} at "
                f"{gain._assumed}, so predict {fallback}."
            )
        rule = "the rule below" if self.gain_over_best_arm is None else "the proposed rule"
        if self._default == AS_IS:
            span += f" over {baseline}"
        else:
            fallback += f" ({default})"
        return (
            f"Not assured: on {held}, {rule} gains {span} {terms}, which may be nothing. "
            f"So predict {fallback}."
        )

    def _comparison(self) -> str:
        """Say whether the rule beats giving everyone the best arm."""
        if (gain := self.gain_over_best_arm) is None or self._rule == Rule(self._default):
            return ""
        if self._rule.split is None:
            return "No split was borne out, so the rule cannot beat giving everyone the best arm."
        if np.isnan(gain.lower[0]):
            return "Too few clusters were held out to say if it beats giving everyone the best arm."
        span = f"{gain.lower[0]:.3g} to {gain.upper[0]:.3g}"
        if gain.lower[0] > 0:
            return f"The rule beats giving everyone the best arm, by {span}."
        rival = f"giving everyone {self._arms[self._rival]}"
        if len(self._arms) == 2:
            rival = ("treating nobody", "treating everyone")[self._rival]
        return (
            f"The rule is not shown to beat giving everyone the best arm: it gains {span} over "
            f"that, and {rival} may do as well."
        )

    def _actions(self) -> dict[Hashable, list[int]]:
        proposed = [leaf.arm for leaf, _ in self._rule.leaves()]
        decided = proposed if self.assured else [self._default] * len(proposed)
        return {"decision": decided, "proposed": proposed}

    def _columns(self) -> table.Columns:
        rules = [
            " and ".join(self._condition(*step, is_alone=len(path) == 1) for step in path)
            for _, path in self._rule.leaves()
        ]
        return {
            "rule": [rule or "everyone" for rule in rules],
            **{name: self._labels(actions) for name, actions in self._actions().items()},
            **self._leaves,  # type: ignore[dict-item]
        }

    def _notes(self) -> tuple[str, ...]:
        return tuple(filter(None, [self._verdict(), self._comparison(), self._restriction]))

    def _sections(self) -> list[table.Section]:
        words = {name: list(map(self._action, each)) for name, each in self._actions().items()}
        return [table.Section("Leaves", {**self._columns(), **words})]

    def __repr__(self) -> str:
        lines, before = [textwrap.fill(note, table.WIDTH) for note in self._notes()], ()
        for k, (leaf, path) in enumerate(self._rule.leaves()):
            fresh = [d for d in range(len(path)) if path[: d + 1] != before[: d + 1]]
            lines += [f"{'  ' * d}if {self._condition(*path[d])}:" for d in fresh] or ["everyone:"]
            lines[-1] += " {} ({})".format(*self._leaf(k, leaf.arm))
            before = path  # type: ignore[assignment]
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        gains = {name: as_plain(part) for name, part in vars(self).items() if type(part) is Bounds}
        return storage.save(vars(self) | gains, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = storage.load(state)[0]
        gains = (name for name in ("gain", "gain_over_best_arm") if parts.get(name))
        self.__dict__.update(parts, **{name: from_plain(parts[name]) for name in gains})


def policy_tree(
    model: Any,
    *,
    gamma: float,
    higher_is_better: bool,
    default: Any = UNSET,
    cost: Any = 0,
    depth: int = 2,
    features: Any = None,
    min_leaf: int | None = None,
    level: float = 0.95,
    baseline: str = "default",
) -> PolicyTree:
    """Learn a short treatment rule, and test what it gains.

    Half of the rows choose the tree whose least gain under confounding of strength Gamma is
    largest, and cross-validate its size. The other half, which the search never sees, bound that
    gain. Clusters stay whole, and the model's `random_state` sets the halves.

    Giving everyone one arm is tested on all the rows. If that is assured, a tree takes its place
    only by beating it on the held-out half. The tests share the confidence level.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator. Its effect modifiers play no part.
    gamma : float
        The strength of hidden confounding.
    higher_is_better, cost
        As in `SharpCATE.policy`. A cost may name any numeric covariate.
    default : arm
        What everyone gets today. Left unset, it is the control.
    depth : {1, 2, 3}
        The most conditions in a rule. A split stays only if it helps on rows that did not
        choose it.
    features : list of names or positions, optional
        The covariates that the rule may use. By default, all.
    min_leaf : int, optional
        The fewest of the searched rows in a leaf. By default 2% of them, and at least 20.
    level : float
        The confidence level of the gain.
    baseline : {"default", "observed"}
        What the gain is over: `default`, or the treatment that each person really had. With
        "observed", a leaf may say "leave as is".

    Returns
    -------
    PolicyTree
    """
    fit, gamma = fit_of(model), options.read_one_gamma(gamma, "a tree is learnt for one")
    study, level = fit.study, options.read_level(level)
    request = Request(
        Choice.of(study, higher_is_better, cost, level),
        gamma=gamma,
        level=level,
        default=AS_IS if is_over_observed(baseline, default) else read_one_arm(study, default),
        depth=read_depth(depth),
        features=study.find(features, "features"),
        min_leaf=None if min_leaf is None else options.read_integer(min_leaf, "min_leaf", 1),
    )
    clustered, copies = fit.sampling.with_copies_together()
    found = find_rule(replace(fit, study=clustered) if copies else fit, request, model._execution())
    warn_of_flags(found.gain.flags)
    lower, upper, estimate = found.by_leaf[:3]
    leaves: dict[str, Any] = {"rows": found.rows, "held_out": found.held_out}
    leaves |= {"lower": lower[:, 0], "estimate": estimate, "upper": upper[:, 0]}
    among = fit.target.among
    remarks = [among and f"Gains are means{among}.", copies, found.restriction]

    def as_bounds(gain: Solution, label: str) -> Bounds:
        return labelled(
            gain,
            [gamma],
            single=True,
            at={},
            label=label + among,
            level=level,
            outcome_share=fit.outcome_share,
        )

    return PolicyTree(
        as_bounds(found.gain, GAIN_LABELS[baseline]),
        found.rule,
        replace(study.schema, modifiers=request.features),
        _arms=study.arms,
        _default=request.default,
        _leaves=leaves,
        _restriction=" ".join(filter(None, remarks)),
        gain_over_best_arm=as_bounds(found.over_best_arm, "Gain over the best single arm"),
        _rival=found.rival,
    )

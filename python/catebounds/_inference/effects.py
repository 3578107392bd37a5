"""Effects along the modifiers, which a kernel smooths or a model learns."""

import threading
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._data import options
from catebounds._data.modifiers import Modifiers, exact_modifiers
from catebounds._data.per_row import Subgroups
from catebounds._data.slips.questions import Answers
from catebounds._data.study import Study, StudyWithGaps, as_list, means_all
from catebounds._inference.bandwidth import choose_bandwidths
from catebounds._inference.choice import kernel_wins
from catebounds._inference.estimands import Contrast
from catebounds._inference.learnt import LearntBounds
from catebounds._inference.means import Points
from catebounds._inference.regression import EffectLearner
from catebounds._inference.solve import solve, solve_side
from catebounds._inference.view import View
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.sensitivity import LOWER, UNCONFOUNDED, UPPER
from catebounds._results.flags import MERGE_SUBGROUPS, THIN
from catebounds._results.solution import Breakdown, Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import listing
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

_OPENING = threading.Lock()

EXTRAPOLATES = "The effect model extrapolates there. Query nearer the data, or merge levels."
MAX_SMOOTHED = 3
_THIN_SHARE = 0.1


@record("sharp fit")
@dataclass(frozen=True)
class SharpFit(ScoredFit):
    """Scores, and what smooths or learns them along the modifiers. Threads may share it."""

    bandwidth: Floats  # for differences
    arm_bandwidth: Floats  # for each arm's own mean, and so for ratios
    effect_learner: EffectLearner = EffectLearner()  # noqa: RUF009, as it is frozen

    @classmethod
    def of(
        cls, fit: ScoredFit, bandwidth: Any, learner: EffectLearner, execution: Execution
    ) -> "SharpFit":
        """Complete a fit by choosing its bandwidths, unless they are fixed or it has no kernel."""
        if (fixed := read_bandwidth(fit.study, bandwidth, learner)) is None:
            columns = divide_modifiers(fit.study).split(fit.study.modifier_values())
            first, second = choose_bandwidths(fit, *columns, execution)
        else:
            first = second = fixed
        whole = fit.to(cls, bandwidth=first, arm_bandwidth=second, effect_learner=learner)
        if learner.is_users and whole.predicts_at_queries:
            whole.learnt.try_out(Contrast(1, target=fit.target), execution)
        return whole

    @cached_property
    def predicts_at_queries(self) -> bool:
        """Whether a learnt model takes the kernel's place. It has no confidence bounds."""
        return is_learnt(self.study, self.effect_learner)

    @cached_property
    def prefers_learnt(self) -> bool:
        """Whether the automatic learner gives the bounds, and the kernel only sampling error."""
        if self.effect_learner.model != "either":
            return False
        rows = Points(*self.modifiers.split(self.study.modifier_values()), self.bandwidth)
        return not kernel_wins(self, rows, Execution(1))

    @property
    def learnt(self) -> LearntBounds:
        """The regressions that queries have needed so far. Pickles leave them out."""
        with _OPENING:
            if "_learnt" not in vars(self):
                plain = self.to(ScoredFit)  # no reference cycle
                vars(self)["_learnt"] = LearntBounds(plain, self.effect_learner)
        learnt: LearntBounds = vars(self)["_learnt"]
        return learnt

    @cached_property
    def modifiers(self) -> Modifiers:
        """Which modifiers are smoothed, and which split the rows."""
        return Modifiers((), (), {}) if self.predicts_at_queries else divide_modifiers(self.study)

    @cached_property
    def view(self) -> View:
        """The scores along the modifiers that the kernel takes."""
        if self.predicts_at_queries:
            return self.whole
        return View.of(self, self.modifiers.split(self.study.modifier_values()))

    @cached_property
    def whole(self) -> View:
        """The scores with no modifier."""
        return View.of(self) if self.study.schema.modifiers else self.view

    def bounds(
        self,
        queries: Floats,
        gammas: list[float],
        execution: Execution,
        *,
        contrast: Contrast,
        level: float | None = None,
        simultaneous: bool = False,
        nests: bool = True,
    ) -> Solution:
        """Bound a contrast at each query."""
        if self.predicts_at_queries:
            refuse_level(level)
            return self.learnt.bounds(queries, gammas, contrast, execution)
        for j in self.modifiers.pairs if self.modifiers.unmatched(queries).any() else ():
            if not np.isin(queries[:, j], pair := self.modifiers.pairs[j]).all():
                raise ValueError(
                    f"at gives {self.study.schema.modifier_fields[j].name!r} values other than "
                    f"{pair[0]:g} and {pair[1]:g}, the only two that it had at fit. Use those."
                )
        if level is None and self.prefers_learnt:
            return self.learnt.bounds(queries, gammas, contrast, execution)
        points = self._points(queries, contrast)
        found = solve(
            self.view,
            [contrast],
            gammas,
            level,
            execution,
            points=points,
            simultaneous=simultaneous,
            nests=nests,
        )
        if not self.prefers_learnt:
            return found
        # Confidence bounds hold the bounds, and lose no coverage by widening.
        inner = self.learnt.bounds(queries, gammas, contrast, execution.quiet())
        lower, upper = np.minimum(found.lower, inner.lower), np.maximum(found.upper, inner.upper)
        return found._replace(lower=lower, upper=upper, estimate=inner.estimate)

    def one_side(
        self,
        queries: Floats,
        gammas: list[float],
        execution: Execution,
        side: int,
        *,
        contrast: Contrast,
        level: float,
    ) -> Floats:
        """Give one end of the confidence bounds, at queries that `bounds` has accepted."""
        if self.prefers_learnt:
            found = self.bounds(
                queries, gammas, execution, contrast=contrast, level=level, nests=False
            )
            return found.upper if side == UPPER else found.lower
        points = self._points(queries, contrast)
        return solve_side(self.view, contrast, gammas, level, execution, points=points, side=side)

    def _points(self, queries: Floats, contrast: Contrast) -> Points:
        bandwidth = self.bandwidth if contrast.scale == "difference" else self.arm_bandwidth
        return Points(*self.modifiers.split(queries), bandwidth)

    def learnt_breakdown(
        self, queries: Floats, value: float, execution: Execution, *, contrast: Contrast
    ) -> Breakdown:
        """Give each query's breakdown Gamma, where the effect is learnt."""
        return self.learnt.breakdown(queries, value, execution, contrast)

    def own_answers(
        self, rows: Any, gamma: float, contrast: Contrast, level: float | None = None
    ) -> list[Floats]:
        """Give what a query of these training rows may have said, without learning anything."""
        study, gammas = self.study, [gamma]
        if self.effect_learner.model == "either" and "prefers_learnt" not in vars(self):
            return []  # no query has been made
        if self.predicts_at_queries or self.prefers_learnt:
            learnt = vars(self).get("_learnt")
            gammas = [g for g in (1.0, gamma) if learnt and learnt.knows(contrast, g)]
        if not (gammas and study.schema.modifiers):
            return []
        queries = np.ascontiguousarray(study.covariates[rows][:, study.schema.modifiers])
        found = self.bounds(queries, gammas, Execution(1), contrast=contrast)
        answers = [found.estimate, *found.lower.T, *found.upper.T]
        if level is not None and not self.predicts_at_queries:
            found = self.bounds(queries, gammas, Execution(1), contrast=contrast, level=level)
            answers += [*found.lower.T, *found.upper.T]
        return answers

    def answers(self, gamma: float, level: float | None = None) -> Answers:
        """Give the same for each arm against the control, to the guard of per-row values."""
        contrasts = [Contrast(arm, target=self.target) for arm in range(1, len(self.study.arms))]

        def at(rows: Ints) -> list[Floats]:
            found = [a for each in contrasts for a in self.own_answers(rows, gamma, each, level)]
            control, *others = (
                self.arm_scores(arm, rows)(UNCONFOUNDED, LOWER) for arm in range(len(self.models))
            )
            return found + [scores - control for scores in others]

        return at

    def divided(self, subgroups: Subgroups) -> View:
        """Lay the scores out by subgroup."""
        return View.divided(self, subgroups) if subgroups.at else self.whole

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Add any effect model, and each smoothed modifier's bandwidths."""
        settings = super().describe()[0]
        if self.predicts_at_queries:
            settings["effect model"] = self.effect_learner.name
        elif self.effect_learner.model == "either":
            settings["effect model"] = "the kernel or the automatic learner, by held-out error"
        names = [self.study.schema.modifier_fields[j].name for j in self.modifiers.smooth]
        widths = {"differences": self.bandwidth.copy(), "other scales": self.arm_bandwidth.copy()}
        return settings, {"modifier": names, **widths}

    def thin_remedy(self) -> str:
        """Say what to do about thin data."""
        if self.predicts_at_queries:
            return EXTRAPOLATES
        if len(self.modifiers.exact) > 1:
            return "Categorical modifiers are matched exactly: name fewer, or pass an effect_model."
        if self.modifiers.smooth:
            return "Query nearer the data, or widen the bandwidth."
        return MERGE_SUBGROUPS


def refuse_level(level: float | None) -> None:
    """Explain why a learnt effect has no confidence bounds, if they were asked for."""
    if level is not None:
        raise ValueError(
            f"level is {level:g}, but the effect is learnt by effect_model, whose error at one "
            "point cannot be measured. targeting(model, ...) gives confidence bounds and decisions "
            "for people who are ranked alike. To ignore chance, use bounds, or pass level=None."
        )


def fit_of(model: Any) -> SharpFit:
    """Give the fit inside a SharpCATE."""
    if not getattr(model, "_has_scores", False):
        raise TypeError(
            f"model must be a fitted SharpCATE, whose scores this is made of, not "
            f"{type(model).__name__}. A SurvivalCATE gives one from survival, risk or "
            "restricted_mean."
        )
    fit: SharpFit = model._fit()
    return fit


def divide_modifiers(study: Study) -> Modifiers:
    """Say which modifiers a kernel would smooth, and which split the rows."""
    return Modifiers.of(study, exact_modifiers(study, with_pairs=True))


def is_learnt(study: Study, learner: EffectLearner) -> bool:
    """Tell whether a model takes the kernel's place."""
    if learner.is_users or learner.model == "learnt":
        return bool(study.schema.modifiers)
    if learner.model == "kernel":
        return False
    return isinstance(study, StudyWithGaps) or len(divide_modifiers(study).smooth) > MAX_SMOOTHED


def for_all_covariates(study: Study, learner: EffectLearner) -> EffectLearner:
    """Let "auto" learn the effect where exact matching leaves thin cells, or else if it is best."""
    if learner.model != "auto" or is_learnt(study, learner):
        return learner
    is_thin = divide_modifiers(study).share_in_thin_cells(study, THIN) > _THIN_SHARE
    return replace(learner, model="learnt" if is_thin else "either")


def may_be_learnt(names: Any, learner: EffectLearner) -> bool:
    """Tell, before the data are read, whether a model could take the kernel's place."""
    are_many = means_all(names, ()) or len(as_list(names)) > MAX_SMOOTHED
    return learner.is_users or (learner.model == "auto" and are_many)


def read_bandwidth(study: Study, bandwidth: Any, learner: EffectLearner) -> Floats | None:
    """Check the modifiers, and give any fixed bandwidths for the smoothed ones."""
    modifiers, learnt = divide_modifiers(study), is_learnt(study, learner)
    names = [study.schema.modifier_fields[j].name for j in modifiers.smooth]
    crowded = (
        f"effect_modifiers has {len(names)} numeric columns ({listing(names)}), but SharpCATE "
        f"smooths up to {MAX_SMOOTHED}"
    )
    if not learnt and len(names) > MAX_SMOOTHED:
        raise ValueError(f'{crowded}. Name fewer, or set effect_model="auto" to learn the effect.')
    if isinstance(bandwidth, str):
        options.read_choice(bandwidth, "bandwidth", ["auto", "loo"])
        return np.empty(0) if learnt else None
    if learnt:
        cause = crowded if len(names) > MAX_SMOOTHED else "a modifier has missing values"
        cause = "effect_model is a regressor" if learner.is_users else cause
        raise ValueError(
            f"bandwidth is {bandwidth!r}, and there is no kernel to use it: {cause}. Leave "
            'bandwidth at "auto" to learn the effect.'
        )
    numeric = sorted([*modifiers.smooth, *modifiers.pairs])
    if np.size(options.read_numbers(bandwidth, "bandwidth")) == len(numeric) > 1:
        widths = options.read_widths(bandwidth, len(numeric))
        return widths[[numeric.index(j) for j in modifiers.smooth]]
    return options.read_widths(bandwidth, len(modifiers.smooth))


def with_modifiers(study: Study, names: Any, learner: EffectLearner) -> Study:
    """Give the same rows with these effect modifiers. None means that there are none."""
    names = () if names is None else names
    parts = {field.name: getattr(study, field.name) for field in fields(study)}
    modifiers = study.find(names, "effect_modifiers", 0)
    if may_be_learnt(names, learner) and np.isnan(study.covariates[:, modifiers]).any():
        return replace(StudyWithGaps(**parts), schema=replace(study.schema, modifiers=modifiers))
    return Study(**parts).with_modifiers(names, least=0)

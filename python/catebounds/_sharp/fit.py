"""All that a fit of SharpCATE has learned, and its answers to queries."""

import threading
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._inference.contrast import Contrast
from catebounds._inference.evidence import Points
from catebounds._inference.solve import solve, solve_side
from catebounds._inference.view import View
from catebounds._input.forms import count_missing
from catebounds._input.messages import listing
from catebounds._input.modifiers import Modifiers
from catebounds._input.subgroups import Subgroups
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._scores.fit import ScoredFit
from catebounds._sharp.bandwidth import choose_bandwidths
from catebounds._sharp.learnt import LearntBounds
from catebounds._sharp.modifiers import divide_modifiers, is_learnt, read_bandwidth
from catebounds._sharp.regression import EffectLearner
from catebounds._storage.records import record
from catebounds._types import Floats

_RARELY_OBSERVED = 0.05
_OPENING = threading.Lock()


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
        own = {"bandwidth": first, "arm_bandwidth": second, "effect_learner": learner}
        whole = cls(**fit.shared(), models=fit.models, **own)  # type: ignore[arg-type]
        if learner.is_users and whole.predicts_at_queries:
            whole.learnt.try_out(Contrast(1, target=fit.target), execution)
        return whole

    @cached_property
    def predicts_at_queries(self) -> bool:
        """Whether a learnt model takes the kernel's place. It has no confidence bounds."""
        return is_learnt(self.study, self.effect_learner)

    @property
    def learnt(self) -> LearntBounds:
        """The regressions that queries have needed so far. Pickles leave them out."""
        with _OPENING:
            if "_learnt" not in vars(self):
                plain = ScoredFit(**self.shared(), models=self.models)  # no reference cycle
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
        points = self._points(queries, contrast)
        return solve(self.view, [contrast], gammas, level, execution, points, simultaneous, nests)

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
        points = self._points(queries, contrast)
        return solve_side(self.view, contrast, gammas, level, execution, points, side)

    def _points(self, queries: Floats, contrast: Contrast) -> Points:
        bandwidth = self.bandwidth if contrast.scale == "difference" else self.arm_bandwidth
        return Points(*self.modifiers.split(queries), bandwidth)

    def learnt_breakdown(
        self, queries: Floats, value: float, execution: Execution, *, contrast: Contrast
    ) -> tuple[Floats, Floats]:
        """Give each query's breakdown Gamma and local_n, where the effect is learnt."""
        return self.learnt.breakdown(queries, value, execution, contrast)

    def own_answers(self, rows: Any, gamma: float, contrast: Contrast) -> list[Floats]:
        """Give what a query of these training rows may have said, without learning anything."""
        study, gammas = self.study, [gamma]
        if self.predicts_at_queries:
            learnt = vars(self).get("_learnt")
            gammas = [g for g in (1.0, gamma) if learnt and learnt.knows(contrast, g)]
        if not (gammas and study.schema.modifiers):
            return []
        queries = np.ascontiguousarray(study.covariates[rows][:, study.schema.modifiers])
        found = self.bounds(queries, gammas, Execution(1), contrast=contrast)
        return [found.estimate, *found.lower.T, *found.upper.T]

    def divided(self, subgroups: Subgroups) -> View:
        """Lay the scores out by subgroup."""
        codes = subgroups.codes
        return View.of(self, (codes[:, :0], codes)) if subgroups.at else self.whole

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Give the method's own settings, and each smoothed modifier's bandwidths."""
        study = self.study
        settings = {"bounds": "sharp and doubly robust"}
        if self.predicts_at_queries:
            settings["effect model"] = self.effect_learner.name
        if gaps := self._gaps():
            settings["missing covariate values"] = f"{sum(gaps.values()):,} in {len(gaps)} columns"
        if not study.observed.all():
            settings["missing outcomes"] = f"{np.count_nonzero(~study.observed):,}"
        names = [study.schema.modifier_fields[j].name for j in self.modifiers.smooth]
        widths = {"differences": self.bandwidth.copy(), "other scales": self.arm_bandwidth.copy()}
        return settings, {"modifier": names, **widths}

    def remarks(self) -> list[str]:
        """State what the outcome and any missing values assume."""
        remarks = self.models[0].remarks(self.study)
        if gaps := self._gaps():
            remarks.append(
                f"Missing values of {listing(gaps, 4)} count as information. Any confounding by "
                "the values that were not recorded is hidden confounding."
            )
        return remarks

    def _gaps(self) -> dict[Hashable, int]:
        counts = {
            name: count_missing(levels, values) for name, levels, values in self.study.columns()
        }
        return {name: count for name, count in counts.items() if count}

    def doubts(self) -> list[str]:
        """Warn of people whose outcome is almost never seen."""
        chances = np.array([m.observed for m in self.models if m.observed is not None])
        if len(chances) == 0 or (share := (chances.min(axis=0) < _RARELY_OBSERVED).mean()) < 0.02:
            return []
        return [
            f"For {share:.0%} of the rows, the chance that an arm's outcome is observed is under "
            f"{_RARELY_OBSERVED:.0%}, so their part of the bounds is extrapolated. Leave such "
            "people out."
        ]

    def influences(self) -> Floats:
        """Give each row's largest share of the error in an arm's AIPW difference from control."""
        view, influences = self.whole, np.zeros(len(self.study.outcome))
        order, member = view.rows, view.member(self.target)
        weight, share = self.study.weight_or_ones[order], 1.0 if member is None else member
        weight = weight / (weight * share).sum()
        for arm in view.arms[1:]:
            effect = arm(1, self.target) - view.arms[0](1, self.target)
            moved = np.abs(weight * (effect - share * (weight @ effect)))
            influences[order] = np.maximum(influences[order], moved)
        return influences

    def thin_remedy(self) -> str:
        """Say what to do about thin data."""
        if self.predicts_at_queries:
            return "The effect model extrapolates there. Query nearer the data, or merge levels."
        if len(self.modifiers.exact) > 1:
            return "Categorical modifiers are matched exactly: name fewer, or pass an effect_model."
        if self.modifiers.smooth:
            return "Query nearer the data, or widen the bandwidth."
        return "Merge small subgroups."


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
            f"{type(model).__name__}."
        )
    fit: SharpFit = model._fit()
    return fit

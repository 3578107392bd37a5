"""Decides whether the kernel smooths along the modifiers, or a model learns along them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._input import options
from catebounds._input.messages import listing
from catebounds._input.modifiers import Modifiers, exact_modifiers
from catebounds._input.study import Study, as_list, means_all
from catebounds._results.thin import THIN
from catebounds._sharp.regression import EffectLearner
from catebounds._storage.records import record
from catebounds._types import Floats

MAX_SMOOTHED = 3
_THIN_SHARE = 0.1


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
    """Let "auto" learn the effect where matching on every category would leave thin cells."""
    if learner.model != "auto" or is_learnt(study, learner):
        return learner
    is_thin = divide_modifiers(study).share_in_thin_cells(study, THIN) > _THIN_SHARE
    return replace(learner, model="learnt") if is_thin else learner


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


@record("study with gaps")
@dataclass(frozen=True)
class StudyWithGaps(Study):
    """A study whose numeric modifiers have missing values, as only a learnt effect allows."""

    @cached_property
    def _gaps(self) -> set[Any]:
        return {name for name, _, values in self.columns() if np.isnan(values).any()}

    def read_queries(self, at: Any) -> Floats:
        """Read `at`. A modifier that had missing values at fit may have them here."""
        return self.modifier_values() if at is None else self.schema.read_queries(at, self._gaps)


def with_modifiers(study: Study, names: Any, learner: EffectLearner) -> Study:
    """Give the same rows with these effect modifiers. None means that there are none."""
    names = () if names is None else names
    parts = {field.name: getattr(study, field.name) for field in fields(study)}
    modifiers = study.find(names, "effect_modifiers", 0)
    if may_be_learnt(names, learner) and np.isnan(study.covariates[:, modifiers]).any():
        return replace(StudyWithGaps(**parts), schema=replace(study.schema, modifiers=modifiers))
    return Study(**parts).with_modifiers(names, least=0)

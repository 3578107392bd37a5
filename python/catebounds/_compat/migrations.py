"""From each older format, a step to the next. Steps work on the stored form, not on records."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._data.sampling import Sampling
from catebounds._data.study import Study
from catebounds._data.target import TARGETS
from catebounds._learners.settings import Learners
from catebounds._runtime.storage import decode_array, encode, encode_array, record
from catebounds._runtime.types import Ints

State = dict[str, Any]


def migrate(state: State, version: int) -> State:
    """Bring a state of this format up to the current one."""
    for step in (_from_1, _from_2, _from_3)[version - 1 :]:
        state = step(state)
    return state


def _from_1(state: State) -> State:
    """Format 2 holds any number of arms, and keeps the learners apart from the kernel."""
    if (old := state["fitted"]) is None:
        return state
    settings, study = dict(old["settings"]), dict(old["study"])
    study["treatment"] = encode_array(decode_array(study["treatment"]).astype(np.uint8))
    study["propensity"] = study["propensity"] and _for_both_arms(study["propensity"])
    learners = {
        name: settings.pop(name) for name in ("propensity_model", "outcome_model", "clip", "seed")
    }
    predictions = old["adjustment"] and {
        "tag": "predictions",
        "held_out": old["adjustment"]["predictions"],
        "model": old["adjustment"]["model"],
        "bandwidth": old["adjustment"]["bandwidth"],
    }
    named = dict(state["parameters"]["items"]).get("effect_modifiers") is not None
    fit = {
        "tag": "kernel fit",
        "study": study,
        "learners": {"tag": "learners", **learners},
        "target": settings.pop("target"),
        "propensity": _for_both_arms(old["propensity"]),
        "warnings": (),
        "settings": settings | {"tag": "kernel settings", "named": named},
        "predictions": predictions,
        **{name: old[name] for name in ("n_clipped", "outcome", "bandwidth", "exact")},
    }
    return state | {"fitted": fit}


def _for_both_arms(stored: State) -> State:
    treated = decode_array(stored)
    return encode_array(np.column_stack([1 - treated, treated]))


def _from_2(state: State) -> State:
    """Format 3 only adds records, and fields whose defaults give format 2's behaviour."""
    return state


def _from_3(state: State) -> State:
    """Format 4 stores targets as records, and gives format 2's records their present form."""
    return state | {name: _as_format_4(state[name]) for name in ("parameters", "fitted")}


def _as_format_4(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_as_format_4, value))
    if type(value) is not dict:
        return value
    stored = {name: _as_format_4(item) for name, item in value.items()}
    if stored["tag"] in ("kernel fit", "sharp fit", "survival fit"):
        stored["target"] = encode(TARGETS[stored["target"]])
    # Fits of format 3 have this field, and those that were first stored before it do not.
    if stored["tag"] == "learners" and stored.pop("is_format_2", True):
        stored["tag"] = "format 2 learners"
    if stored["tag"] == "arm model":
        floor, shapes = stored.pop("floor", None), stored.get("shapes")
        if shapes is not None and shapes.get("anchors") is None:  # all tables had one location
            anchors = np.full(shapes["atoms"]["shape"][0], np.nan if floor is None else floor)
            shapes["anchors"] = encode_array(anchors)
    return stored


class _Format2Sampling(Sampling):
    """Numbers the independent units as formats 1 and 2 did, so that bands keep their draws."""

    @cached_property
    def clusters(self) -> Ints | None:
        return self.study.groups

    def shuffled_units(self, rows: Ints) -> Ints:
        return self._shuffle(self.units(rows))


@record("format 2 learners")
@dataclass(frozen=True)
class _Format2Learners(Learners):
    def sampling(self, study: Study) -> Sampling:
        return _Format2Sampling(study, self.seed, self.symmetric)

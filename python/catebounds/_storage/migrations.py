"""From each older format, a step to the next. Steps work on the stored form, not on records."""

from collections.abc import Callable
from typing import Any

import numpy as np

from catebounds._storage.arrays import decode_array, encode_array

State = dict[str, Any]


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


MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_1, 2: _from_2}

"""The pickle format of a fitted model: built-in values and plain arrays, under a version.

To change the format, raise FORMAT_VERSION, add a step to `migrations`, and add stored models to
tests/stored. A new field with a default needs no step.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from catebounds._decisions.features import Split
from catebounds._decisions.rules import Rule
from catebounds._input.forms import Form
from catebounds._input.schema import Field, Schema
from catebounds._input.study import Study
from catebounds._kernel.arms import Sorted
from catebounds._kernel.fit import KernelFit, Predictions
from catebounds._kernel.settings import KernelSettings
from catebounds._learners.design import Design
from catebounds._learners.outcome import OutcomeModel
from catebounds._learners.settings import Learners
from catebounds._sharp.fit import SharpFit
from catebounds._sharp.nuisance import ArmModel
from catebounds._sharp.shapes import Shapes
from catebounds._storage.arrays import decode_array, encode_array
from catebounds._storage.migrations import MIGRATIONS
from catebounds._versions import __version__

FORMAT_VERSION = 2

# These tags, and the fields of these records, are part of the format.
_RECORDS: dict[str, Any] = {
    "arm model": ArmModel,
    "design": Design,
    "field": Field,
    "form": Form,
    "kernel fit": KernelFit,
    "kernel settings": KernelSettings,
    "learners": Learners,
    "outcome model": OutcomeModel,
    "predictions": Predictions,
    "rule": Rule,
    "schema": Schema,
    "shapes": Shapes,
    "sharp fit": SharpFit,
    "sorted": Sorted,
    "split": Split,
    "study": Study,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


class Tagged:
    """A record of an earlier format, which is stored under its tag with all its attributes."""

    tag: str


def save(parameters: dict[str, Any], fitted: Any) -> dict[str, Any]:
    """Give the state to pickle."""
    return {
        "format_version": FORMAT_VERSION,
        "catebounds_version": __version__,
        "parameters": _encode(parameters),
        "fitted": _encode(fitted),
    }


def load(state: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Give the parameters and the fit from a state of this or any earlier format."""
    version = state.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {version} by catebounds "
            f"{state.get('catebounds_version')}, but catebounds {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade catebounds to open a newer format."
        )
    for older in range(version, FORMAT_VERSION):
        state = MIGRATIONS[older](state)
    return _decode(state["parameters"]), _decode(state["fitted"])


def _encode(value: Any) -> Any:
    """Replace arrays, records and dicts with tagged dicts. Users' models pass through."""
    kind = type(value)
    if kind in (tuple, list):
        return kind(map(_encode, value))
    if kind is dict:
        return {"tag": "dict", "items": _encode(list(value.items()))}
    if kind in _TAGS:
        content = {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
        return {"tag": _TAGS[kind], **content}
    if isinstance(value, Tagged):
        return {"tag": value.tag, **{name: _encode(item) for name, item in vars(value).items()}}
    if kind is np.ndarray and value.dtype.kind in "biufU":
        return encode_array(value)
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _decode(value: Any) -> Any:
    if type(value) in (tuple, list):
        return type(value)(map(_decode, value))
    if type(value) is not dict:
        return value
    content = {name: _decode(item) for name, item in value.items()}
    tag = content.pop("tag")
    if tag == "dict":
        return dict(content["items"])
    if tag == "array":
        return decode_array(content)
    return _RECORDS[tag](**content)

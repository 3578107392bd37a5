"""The pickle format of a fitted model: built-in values and plain arrays, under a version.

To change the format, raise FORMAT_VERSION, add a step to `migrations`, and add stored models to
tests/stored. A new field with a default needs no step.
"""

from dataclasses import fields
from typing import Any

import numpy as np

from catebounds._storage.arrays import decode_array, encode_array
from catebounds._storage.migrations import MIGRATIONS
from catebounds._storage.records import BY_TAG, TAGS
from catebounds._versions import __version__

FORMAT_VERSION = 3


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
    if kind in TAGS:
        content = {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
        return {"tag": TAGS[kind], **content}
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
    return BY_TAG[tag](**content)

"""The pickle format of a fitted model: built-in values and plain arrays, under a version.

Arrays are stored as bytes with their type and shape, because NumPy's own pickles do not load
under every older NumPy. To change the format, raise FORMAT_VERSION, add a step to `_MIGRATIONS`,
and add a stored model to tests/stored.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from catebounds._engine.blueprint import Sorted
from catebounds._fit.design import Design
from catebounds._fit.fitted import Adjustment, Fitted
from catebounds._fit.outcome import OutcomeModel
from catebounds._input.schema import Field, Schema
from catebounds._input.settings import Settings
from catebounds._input.study import Study
from catebounds._versions import __version__

FORMAT_VERSION = 1

# From each older version, a function that gives the state of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

# These tags, and the fields of these records, are part of the format.
_RECORDS: dict[str, Any] = {
    "adjustment": Adjustment,
    "design": Design,
    "field": Field,
    "fitted": Fitted,
    "outcome model": OutcomeModel,
    "schema": Schema,
    "settings": Settings,
    "sorted": Sorted,
    "study": Study,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


def save(parameters: dict[str, Any], fitted: Fitted | None) -> dict[str, Any]:
    """Give the state to pickle."""
    return {
        "format_version": FORMAT_VERSION,
        "catebounds_version": __version__,
        "parameters": _encode(parameters),
        "fitted": _encode(fitted),
    }


def load(state: dict[str, Any]) -> tuple[dict[str, Any], Fitted | None]:
    """Give the parameters and the fit from a state of this or any earlier format."""
    version = state.get("format_version")
    if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {version} by catebounds "
            f"{state.get('catebounds_version')}, but catebounds {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade catebounds to open a newer format."
        )
    for older in range(version, FORMAT_VERSION):
        state = _MIGRATIONS[older](state)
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
    if kind is np.ndarray and value.dtype.kind in "biufU":
        return {
            "tag": "array",
            "type": value.dtype.str,
            "shape": value.shape,
            "data": value.tobytes("F"),
        }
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
        flat = np.frombuffer(content["data"], content["type"])
        return flat.reshape(content["shape"], order="F").astype(flat.dtype.newbyteorder("="))
    return _RECORDS[tag](**content)

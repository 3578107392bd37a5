"""The pickle format of a fitted model: built-in values and plain arrays, under a version.

To change the format, raise FORMAT_VERSION, add a step to `_compat.migrations`, and add stored
models to tests/stored. A new field with a default needs no step. Arrays are stored as bytes,
because NumPy's own pickles do not load under every older NumPy.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from catebounds._runtime.native import __version__

FORMAT_VERSION = 4
# The metadata of a field that pickles leave out. It comes back as its default.
NOT_STORED = {"stored": False}

Kind = TypeVar("Kind", bound=type)

# Filled as modules load. Opening a model loads its class, and so every record that it can hold.
BY_TAG: dict[str, Any] = {}
TAGS: dict[type, str] = {}


def save(parameters: dict[str, Any], fitted: Any) -> dict[str, Any]:
    """Give the state to pickle."""
    return {
        "format_version": FORMAT_VERSION,
        "catebounds_version": __version__,
        "parameters": encode(parameters),
        "fitted": encode(fitted),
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
    from catebounds._compat.migrations import migrate  # which builds on this module

    state = migrate(state, version)
    return _decode(state["parameters"]), _decode(state["fitted"])


def stored_fields(value: Any) -> dict[str, Any]:
    """Give the fields of a dataclass that a pickle holds."""
    return {f.name: getattr(value, f.name) for f in fields(value) if f.metadata != NOT_STORED}


def encode(value: Any) -> Any:
    """Replace arrays, records and dicts with tagged dicts. Users' models pass through."""
    kind = type(value)
    if kind in (tuple, list):
        return kind(map(encode, value))
    if kind is dict:
        return {"tag": "dict", "items": encode(list(value.items()))}
    if kind in TAGS:
        content = {name: encode(item) for name, item in stored_fields(value).items()}
        return {"tag": TAGS[kind], **content}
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


def record(tag: str) -> Callable[[Kind], Kind]:
    """Store a dataclass under this tag. The tag and its fields' names are part of the format."""

    def register(kind: Kind) -> Kind:
        BY_TAG[tag], TAGS[kind] = kind, tag
        return kind

    return register


def encode_array(array: NDArray[Any]) -> dict[str, Any]:
    """Give an array's type, shape and bytes."""
    return {
        "tag": "array",
        "type": array.dtype.str,
        "shape": array.shape,
        "data": array.tobytes("F"),
    }


def decode_array(stored: dict[str, Any]) -> NDArray[Any]:
    """Rebuild an array, in this machine's byte order."""
    flat = np.frombuffer(stored["data"], stored["type"])
    array: NDArray[Any] = flat.reshape(stored["shape"], order="F")
    return array.astype(flat.dtype.newbyteorder("="))

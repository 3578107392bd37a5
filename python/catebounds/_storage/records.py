"""Names the dataclasses that a stored model may hold."""

from collections.abc import Callable
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

# Filled as modules load. Opening a model loads its class, and so every record that it can hold.
BY_TAG: dict[str, Any] = {}
TAGS: dict[type, str] = {}


def record(tag: str) -> Callable[[Kind], Kind]:
    """Store a dataclass under this tag. The tag and its fields' names are part of the format."""

    def register(kind: Kind) -> Kind:
        BY_TAG[tag], TAGS[kind] = kind, tag
        return kind

    return register

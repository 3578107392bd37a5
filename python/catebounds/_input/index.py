"""Remembers the training frame's pandas index, to check later arguments against it."""

import hashlib
from typing import Any

import numpy as np

from catebounds._exceptions import DataWarning, warn

# Digests of the labels in their order, and in any order. Empty if there was no index.
Digest = tuple[str, ...]


def digest(index: Any) -> Digest:
    """Reduce an index to what is needed to recognise it. The labels themselves are not kept."""
    if index is None:
        return ()
    if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1):
        return "range", "range"
    labels = np.asarray(index)
    if labels.dtype.kind in "iu":
        labels = labels.astype("<i8")
    elif labels.dtype.kind in "Mm":
        labels = labels.astype(f"<{labels.dtype.kind}8[us]")
    else:
        labels = np.array([str(label) for label in labels.tolist()], "<U")
    return _of(labels), _of(np.sort(labels))


def _of(labels: Any) -> str:
    if labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels))):
        return "range"
    return hashlib.sha256(labels.tobytes()).hexdigest()[:32]


def check_index(training: Digest, index: Any, argument: str, strict: bool = True) -> None:
    """Refuse an index other than the training rows'.

    Unless `strict`, one that may only have been reset is matched by position, with a warning.
    """
    if not training or index is None or (found := digest(index)) == training:
        return
    problem = f"The index of {argument} differs from that of the training rows"
    remedy = "Take it from the frame that was fitted, align it with .loc, or pass .to_numpy()"
    if strict or (found[1] == training[1] and found[0] != "range"):
        raise ValueError(f"{problem}, so their rows may not match. {remedy} to match by position.")
    warn(f"{problem}, and its rows were matched by position. {remedy}.", DataWarning)

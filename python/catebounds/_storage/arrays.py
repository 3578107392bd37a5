"""Arrays as bytes, because NumPy's own pickles do not load under every older NumPy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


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

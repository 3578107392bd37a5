"""Names for the array types that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Order = NDArray[np.uint32]

# A pair is always (control, treated), so that the treatment indexes it.
PerArm = tuple[Floats, Floats]
ARM_NAMES = ("control", "treated")

# One (low, high) per kernel column. Empty means no boundary correction.
Support = tuple[tuple[float, float], ...]

"""Names for the array types that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Order = NDArray[np.uint32]
Codes = NDArray[np.uint8]  # each row's arm
Bits = NDArray[np.uint16]  # each point's flags

# Arms always come control first, so that the treatment indexes them.
PerArm = tuple[Floats, Floats]
ARM_NAMES = ("control", "treated")

# One (low, high) per kernel column. Empty means no boundary correction.
Support = tuple[tuple[float, float], ...]

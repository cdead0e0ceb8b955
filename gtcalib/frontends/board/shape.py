"""A board's bend and strain in words, and whether they are of an ordinary size."""

import numpy as np

from gtcalib_factors import BoardShape
from gtcalib_factors.arrays import Floats

# A board is worth a word from this height over its side, or this strain: 1.3 mm in 0.66 m.
_WORTH_NAMING = 0.002
# A flaw this many times the size from which it is named is no ordinary one, and may be another
# fault in disguise.
IMPLAUSIBLE = 30.0
DISGUISE = (
    "That was allowed for, but is far more than is usual, so another fault may hide behind it."
)


def describe_shape(shape: BoardShape, points: Floats) -> tuple[str, float]:
    """A sentence without its stop, and the size over that from which it is worth naming."""
    height_m = np.ptp(shape.apply(points)[:, 2])
    strain = max(abs(shape.stretch_x - shape.stretch_y), abs(shape.shear))
    text = (
        f"The board is {1e3 * height_m:.1f} mm from its lowest corner to its highest, and out of "
        f"square by {strain:.2%}"
    )
    return text, float(max(height_m / (2 * max(shape.half_size_m)), strain) / _WORTH_NAMING)

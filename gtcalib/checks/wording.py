"""Numbers and directions as they appear in findings."""

import numpy as np

from gtcalib_factors.arrays import Floats


def direction(vector: Floats, frame: str) -> str:
    """An axis without its sign: "cam0's y axis", or its coordinates if it lies between axes."""
    unit = vector / np.linalg.norm(vector)
    nearest = int(np.argmax(np.abs(unit)))
    if abs(unit[nearest]) > 0.97:
        return f"{frame}'s {'xyz'[nearest]} axis"
    x, y, z = unit * np.sign(unit[nearest])
    return f"the direction ({x:.2f}, {y:.2f}, {z:.2f}) in {frame}'s frame"


def rounded(values: Floats, digits: int = 5) -> str:
    return "[" + ", ".join(f"{value:.{digits}g}" for value in values) + "]"


def amounts(sizes: Floats) -> str:
    return "{:.2f} deg, {:.1f} mm and {:.2f} ms".format(*sizes)

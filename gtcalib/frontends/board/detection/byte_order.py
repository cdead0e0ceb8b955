"""Recognising 16-bit images whose two bytes are in the wrong order."""

from dataclasses import replace

import numpy as np

from ....findings import Finding, make_finding
from ....recording.pixels import decode_swapped
from ....recording.streams import Grey, Image

# In the wrong order the low byte decides the grey level, which then wraps around from white to
# black between neighbouring pixels. Optics blur a true edge too much for that to be common.
_WRAP, _LEAST_WRAPS = 192, 0.001
_SAMPLED_ROWS = 32


def _steps(image: Grey) -> np.ndarray:
    """Return the differences between neighbouring pixels, along a few rows."""
    return abs(np.diff(image[:: len(image) // _SAMPLED_ROWS + 1].astype(np.int16)))


def swapped(image: Image) -> Image:
    return replace(image, decode=lambda: decode_swapped(image))


def if_swapped(image: Image, grey: Grey) -> Grey | None:
    """Return the image with its bytes swapped, if it is then far smoother than `grey`."""
    steps = _steps(grey)
    if np.count_nonzero(steps > _WRAP) <= _LEAST_WRAPS * steps.size:
        return None
    other = decode_swapped(image)
    return other if 2 * _steps(other).sum() < steps.sum() else None


def swapped_finding(source: str) -> Finding:
    return make_finding(
        "byte-order",
        "info",
        "{source}: the two bytes of each 16-bit pixel are in the wrong order. They were swapped, "
        "and the board was then found. Odometry will meet them too: correct the byte order in the "
        "driver (is_bigendian in ROS), or in the program that wrote the files.",
        source=source,
    )

"""Names for the places in the flat arrays that kernels read and write."""

from collections import namedtuple
from itertools import accumulate
from typing import Any


def layout(**sizes: int) -> Any:
    """Where each part starts, if parts of these sizes follow one another, and their whole `size`.

    The result is a named tuple, whose members a kernel compiles to constants.
    """
    return namedtuple("Layout", [*sizes, "size"])(0, *accumulate(sizes.values()))  # type: ignore


def span(places: Any, first: str, last: str | None = None) -> slice:
    """Of a layout's part, or of its parts from `first` through `last`."""
    return slice(getattr(places, first), places[places._fields.index(last or first) + 1])


# A state's numbers: T_board_imu by rows, and the velocity in the board's frame. The bias of each
# IMU follows, if it drifts. The tangent is GTSAM's.
STATE = layout(pose=16, velocity=3)
STATE_TANGENT = layout(rotation=3, translation=3, velocity=3)

"""Names for the places in the flat arrays that kernels read and write."""

from collections import namedtuple
from itertools import accumulate
from typing import Any


def layout(**sizes: int) -> Any:
    """Lay out parts of these sizes one after another: where each starts, and the total `size`.

    The result is a named tuple, whose members a kernel compiles to constants.
    """
    return namedtuple("Layout", [*sizes, "size"])(0, *accumulate(sizes.values()))  # type: ignore


def span(places: Any, first: str, last: str | None = None) -> slice:
    """Return the slice of one part of a layout, or of its parts from `first` through `last`."""
    return slice(getattr(places, first), places[places._fields.index(last or first) + 1])


# A state is stored as T_board_imu by rows, and the velocity in the board's frame. The bias of each
# IMU follows, if it drifts. The tangent space is GTSAM's.
STATE = layout(pose=16, velocity=3)
STATE_TANGENT = layout(rotation=3, translation=3, velocity=3)

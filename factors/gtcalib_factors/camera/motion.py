"""What the IMU says of the motion around each image. The reprojection holds it constant."""

import numpy as np

from ..arrays import Floats
from ..layout import layout, span

# The IMU's rate, and what to add to the time offset for the time since the image's state. The rest
# serves a rolling shutter, and is in the camera's frame: dt after the image's time, the camera has
# turned by `turn` dt + `turn_squared` dt^2, and its acceleration has moved it by
# `move_squared` dt^2.
MOTION = layout(rate=3, offset_s=1, turn=3, turn_squared=3, move_squared=3)


def image_motion(rate: Floats, offset_s: Floats) -> Floats:
    """A row for each image of a global shutter."""
    motion = np.zeros((len(rate), MOTION.size))
    motion[:, span(MOTION, "rate")], motion[:, MOTION.offset_s] = rate, offset_s
    return motion


def readout_motion(
    rate: Floats,
    offset_s: Floats,
    T_imu_cam: Floats,
    angular_acceleration: Floats,
    acceleration: Floats,
) -> Floats:
    """A row for each image of a rolling shutter. The vectors are in the IMU's frame."""
    motion = image_motion(rate, offset_s)
    R, lever = T_imu_cam[:3, :3], T_imu_cam[:3, 3]
    swing = np.cross(rate, lever)
    at_camera = acceleration + np.cross(angular_acceleration, lever) + np.cross(rate, swing)
    for name, part in (
        ("turn", rate),
        ("turn_squared", angular_acceleration / 2),
        ("move_squared", at_camera / 2),
    ):
        motion[:, span(MOTION, name)] = part @ R
    return motion

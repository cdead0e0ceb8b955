"""The motion around each image, as the IMU measured it. The reprojection takes it as constant."""

import numpy as np

from ..arrays import Floats
from ..layout import layout, span

# `rate` is the IMU's angular velocity. The time offset plus `offset_s` is the time from the image's
# state to the image. The rest is for a rolling shutter, and is in the camera's frame: dt after the
# image's time, the camera has rotated by `camera_rate` dt + `half_angular_acceleration` dt^2, and
# its acceleration has moved it by `half_acceleration` dt^2.
MOTION = layout(rate=3, offset_s=1, camera_rate=3, half_angular_acceleration=3, half_acceleration=3)


def image_motion(rate: Floats, offset_s: Floats) -> Floats:
    """Return a row of MOTION for each image of a global shutter."""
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
    """Return a row of MOTION for each image of a rolling shutter, from vectors in the IMU frame."""
    motion = image_motion(rate, offset_s)
    R, lever = T_imu_cam[:3, :3], T_imu_cam[:3, 3]
    centripetal = np.cross(rate, np.cross(rate, lever))
    at_camera = acceleration + np.cross(angular_acceleration, lever) + centripetal
    for name, part in (
        ("camera_rate", rate),
        ("half_angular_acceleration", angular_acceleration / 2),
        ("half_acceleration", at_camera / 2),
    ):
        motion[:, span(MOTION, name)] = part @ R
    return motion

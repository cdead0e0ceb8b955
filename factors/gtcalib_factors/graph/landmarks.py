"""A reprojection with a time offset whose landmark is a variable, for odometry and mapping."""

from typing import Any

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_type, finite
from ..arrays import Floats, floats
from ..camera.landmark import LandmarkColumns, linearize_landmark
from ..camera.lens import Lens
from ..camera.motion import image_motion
from ..terms.term import POSE_AND_VELOCITY, Columns, Input
from ..variables.blocks import Block
from ..variables.declarations import T_IMU_CAM, TIMESHIFT
from ..variables.kinds import POINT3
from .per_frame import set_jacobians
from .single_factors import check_keys

_PIXEL_ROWS = 2


def landmark_factor(
    lens: Lens,
    pixel: ArrayLike,
    angular_velocity: ArrayLike,
    noise: gtsam.noiseModel.Base | None = None,
    *,
    pose_key: int,
    velocity_key: int,
    T_imu_cam_key: int,
    landmark_key: int,
    timeshift_key: int | None,
    shifted_by_s: float = 0.0,
) -> gtsam.CustomFactor:
    """Make a factor for a landmark that is seen at `pixel`. It is a `Point3` in the poses' frame.

    The state and the time offset are as in `reprojection_factor`. The error is the projected minus
    the detected pixel, so `noise` may be any model of two rows, a robust one too. By default it is
    1 px. A landmark that the lens cannot see has a large, constant error.
    """
    keys = {"pose_key": pose_key, "velocity_key": velocity_key, "T_imu_cam_key": T_imu_cam_key}
    check_keys(keys | {"landmark_key": landmark_key}, timeshift_key=timeshift_key)
    check_type("lens", lens, Lens)
    check_type("noise", noise, gtsam.noiseModel.Base, optional=True)
    shifted_by_s = finite("shifted_by_s", shifted_by_s)
    noise = noise or gtsam.noiseModel.Unit.Create(_PIXEL_ROWS)
    if noise.dim() != _PIXEL_ROWS:
        raise ValueError(f"noise has {noise.dim()} rows, but a pixel has {_PIXEL_ROWS}")
    u, v = floats("pixel", pixel, _PIXEL_ROWS)
    rate = floats("angular_velocity", angular_velocity, 3)[None]
    (motion,) = image_motion(rate, np.array([-shifted_by_s]))
    pose, velocity = POSE_AND_VELOCITY
    extrinsics = Block.of(T_IMU_CAM, T_imu_cam_key, np.eye(4))
    landmark = Block("landmark", POINT3, landmark_key, np.zeros(3))
    timeshift = Block.of(TIMESHIFT, timeshift_key, shifted_by_s)
    inputs: dict[Input, int | None] = {pose: pose_key, velocity: velocity_key}
    inputs |= {block: block.key for block in (extrinsics, landmark, timeshift)}
    columns = Columns(list(inputs))
    at, parts = (
        columns.named(LandmarkColumns),
        [columns[e] for e in inputs if inputs[e] is not None],
    )

    def error(_: gtsam.CustomFactor, values: gtsam.Values, jacobians: Any) -> Floats:
        state = np.append(pose.kind.read(values, pose_key), values.atPoint3(velocity_key))
        calibration = extrinsics.read(values), timeshift.read(values)[0], lens.packed
        rows = np.zeros((_PIXEL_ROWS, columns.width))
        linearize_landmark(u, v, motion, state, *calibration, landmark.read(values), at, rows)
        if jacobians is not None:
            set_jacobians(jacobians, [rows[:, part] for part in parts])
        return rows[:, columns.residual]

    used = [key for key in inputs.values() if key is not None]
    return gtsam.CustomFactor(noise, used, error)

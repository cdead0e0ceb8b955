"""Factors for one IMU interval or one image, to build a graph of one's own from."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import floats
from ..camera.board import BoardShape
from ..camera.lens import Lens
from ..camera.motion import image_motion, readout_motion
from ..camera.views import pack_corners
from ..geometry.gravity import GravityChart, SphericalGravity
from ..inertial.preintegration import Preintegration
from ..terms.camera import CameraModel
from ..terms.imu import GravityBlocks, ImuModel
from ..terms.term import Term
from ..variables.blocks import Block
from ..variables.declarations import (
    ACCELEROMETER_DELAY,
    BIAS,
    BOARD_SHAPE,
    GRAVITY_ANGLES,
    GRAVITY_NORM,
    IMU_INTRINSICS,
    IMU_LEVERS,
    IMU_TIME_OFFSET,
    LENS,
    LINE_DELAY,
    T_B_I,
    T_IMU_CAM,
    TIMESHIFT,
)
from .per_frame import StateKeys, term_factors

_CHART_ORIGIN = (0.0, np.pi / 2)  # The angles of the gravity that a chart was made around.


def require_keys(**arguments: Any) -> None:
    """Each argument must be a key, or a pair of them: the factor has no value to hold it at."""
    for name, given in arguments.items():
        if not all(isinstance(key, Integral) for key in np.array(given, object).ravel()):
            raise ValueError(f"{name} is {given!r}, but this variable needs a GTSAM key")


def distinct_keys(factor: gtsam.CustomFactor) -> gtsam.CustomFactor:
    if len(set(factor.keys())) < len(factor.keys()):
        raise ValueError("each of a factor's variables needs a key of its own")
    return factor


def _single_factor(
    term: Term, keys: StateKeys, noise: gtsam.noiseModel.Base | None = None
) -> gtsam.CustomFactor:
    return distinct_keys(*term_factors(term, keys, noise))


def imu_factor(
    preintegration: Preintegration,
    chart: GravityChart,
    *,
    pose_keys: tuple[int, int],
    velocity_keys: tuple[int, int],
    bias_key: int | None,
    gravity_angles_key: int | None,
    gravity_norm: float = 9.81,
    gravity_norm_key: int | None = None,
    intrinsics_key: int | None = None,
    levers_key: int | None = None,
    T_b_i_key: int | None = None,
    time_offset_key: int | None = None,
    accelerometer_delay_key: int | None = None,
) -> gtsam.CustomFactor:
    """The paper's 9-row residual (rotation, velocity, position) between two states.

    Poses are `Pose3` T_board_imu, velocities are 3-vectors in the board's frame, the bias is a
    `ConstantBias`, and the angles are the 2-vector (theta, phi) in `chart`. Gravity's norm is a
    double if it has a key. The last five keys free those parts of the IMU's calibration, with the
    types that `Keys` lists. Changes from the calibration that was integrated at are applied to
    first order. For a bias that drifts, give each factor its own, and join them by stock factors.

    A `bias_key` of None holds the bias that was integrated at, and a `gravity_angles_key` of None
    holds the direction that the chart was made around.
    """
    require_keys(pose_keys=pose_keys, velocity_keys=velocity_keys)
    if preintegration.duration_s.ndim or {len(pose_keys), len(velocity_keys)} != {2}:
        raise ValueError("an IMU factor takes one interval, two pose_keys and two velocity_keys")
    if gravity_norm_key is None and not (gravity_norm is not None and gravity_norm >= 0):
        raise ValueError(f"gravity_norm is {gravity_norm}; give its size, or a gravity_norm_key")
    gravity = SphericalGravity(chart, np.array(_CHART_ORIGIN), gravity_norm or 0.0)
    calibration = preintegration.calibration
    others = {
        IMU_INTRINSICS: intrinsics_key,
        IMU_LEVERS: levers_key,
        T_B_I: T_b_i_key,
        ACCELEROMETER_DELAY: accelerometer_delay_key,
        IMU_TIME_OFFSET: time_offset_key,
    }
    model = ImuModel(
        delta=preintegration,
        first_frames=np.zeros(1, np.int64),
        gravity=GravityBlocks(
            chart,
            Block.of(GRAVITY_ANGLES, gravity_angles_key, gravity),
            Block.of(GRAVITY_NORM, gravity_norm_key, gravity),
        ),
        bias=Block.of(BIAS, bias_key, calibration),
        others=[
            Block.of(kind, key, calibration) for kind, key in others.items() if key is not None
        ],
        whitened=False,  # GTSAM whitens, so that `unwhitenedError` is the paper's residual.
    )
    (root,) = model.whitening
    noise = gtsam.noiseModel.Gaussian.Information(root.T @ root, False)
    return _single_factor(model.term, list(zip(pose_keys, velocity_keys, strict=True)), noise)


@dataclass(frozen=True, eq=False, kw_only=True)
class RollingShutter:
    """The key of the line delay (a double, in seconds), and the motion during the readout."""

    line_delay_key: int
    height: int  # The image's stamp belongs to its middle row.
    T_imu_cam: ArrayLike  # A guess, to carry the motion over to the camera.
    angular_acceleration: ArrayLike  # In the IMU's frame.
    acceleration: ArrayLike  # In the IMU's frame: the specific force plus gravity.


def reprojection_factor(
    lens: Lens,
    points: ArrayLike,
    pixels: ArrayLike,
    angular_velocity: ArrayLike,
    *,
    pose_key: int,
    velocity_key: int,
    T_imu_cam_key: int,
    timeshift_key: int | None,
    shifted_by_s: float = 0.0,
    corner_sigma_px: float = 1.0,
    huber_px: float = 1.0,
    lens_key: int | None = None,
    shutter: RollingShutter | None = None,
    board: BoardShape | None = None,
    board_shape_key: int | None = None,
) -> gtsam.CustomFactor:
    """One image's corners: `points` (n, 3) on the board, seen at `pixels` (n, 2).

    The state stands at the image's stamp plus `shifted_by_s`. The factor moves it over the rest
    of the time offset (a double), by its velocity and the IMU's unbiased `angular_velocity`.
    Its error is the sum of Huber's loss over the corners. It has 7 rows however many they are,
    with the gradient and Gauss-Newton Hessian of that sum. A `lens_key` frees `lens.parameters`,
    and adds a row for each. A `shutter` adds four rows. A `board` bends the points, and adds six; a
    `board_shape_key` frees its `parameters`.
    """
    require_keys(pose_key=pose_key, velocity_key=velocity_key, T_imu_cam_key=T_imu_cam_key)
    points = floats("points", points, None, 3)
    rate = floats("angular_velocity", angular_velocity, 3)[None]
    offset_s = np.array([-shifted_by_s])
    motion = image_motion(rate, offset_s)
    blocks = {
        T_IMU_CAM: Block.of(T_IMU_CAM, T_imu_cam_key, np.eye(4)),
        TIMESHIFT: Block.of(TIMESHIFT, timeshift_key, shifted_by_s),
    }
    if shutter:
        require_keys(line_delay_key=shutter.line_delay_key)
        blocks[LINE_DELAY] = Block.of(LINE_DELAY, shutter.line_delay_key, 0.0)
        motion = readout_motion(
            rate,
            offset_s,
            floats("T_imu_cam", shutter.T_imu_cam, 4, 4),
            floats("angular_acceleration", shutter.angular_acceleration, 3)[None],
            floats("acceleration", shutter.acceleration, 3)[None],
        )
    if lens_key is not None:
        blocks[LENS] = Block.of(LENS, lens_key, lens)
    if board:
        blocks[BOARD_SHAPE] = Block.of(BOARD_SHAPE, board_shape_key, board)
    elif board_shape_key is not None:
        raise ValueError("board_shape_key needs a board, such as BoardShape.flat(all its points)")
    model = CameraModel(
        lens=lens,
        corners=pack_corners(points, pixels),
        images=np.array([[0, 0, len(points)]], np.int64),
        motion=motion,
        blocks=blocks,
        board=board,
        corner_sigma_px=corner_sigma_px,
        huber_px=huber_px,
        middle_row=(shutter.height - 1) / 2 if shutter else 0.0,
    )
    return _single_factor(model.term, [(pose_key, velocity_key)])

"""Factors for one IMU interval or one image, to build a graph of one's own from."""

from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_type, finite, gtsam_key, positive, tuple_of, whole_number
from ..arrays import floats
from ..camera.board import BoardShape
from ..camera.lens import Lens
from ..camera.motion import image_motion, readout_motion
from ..camera.views import pack_corners
from ..geometry.gravity import GravityChart, SphericalGravity
from ..geometry.validation import rigid
from ..inertial.preintegration import Preintegration
from ..terms.camera import CameraModel
from ..terms.imu import GravityBlocks, ImuModel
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
from .per_frame import term_factors

_CHART_ORIGIN = (0.0, np.pi / 2)  # The angles of the gravity that a chart was made around.


def check_keys(required: dict[str, Any], **optional: Any) -> None:
    """Validate a factor's keys, by their arguments' names. An optional one may be None."""
    names: dict[int, str] = {}
    for name, key in (required | optional).items():
        if key is None and name in optional:
            continue
        if (first := names.setdefault(gtsam_key(name, key), name)) != name:
            raise ValueError(f"{first} equals {name}, but each variable needs a key of its own")


def _key_pair(name: str, keys: Any) -> dict[str, Any]:
    if len(keys := tuple_of(name, keys, object)) != 2:
        raise ValueError(f"{name} has {len(keys)} keys, but an IMU factor joins two states")
    return {f"{name}[{index}]": key for index, key in enumerate(keys)}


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
    """Make a factor for the paper's 9-row residual (rotation, velocity, position).

    Poses are `Pose3` T_board_imu, velocities are 3-vectors in the board's frame, the bias is a
    `ConstantBias`, and the angles are the 2-vector (theta, phi) in `chart`. Gravity's norm is a
    double if it has a key. The last five keys make those parts of the IMU's calibration variables,
    with the types that docs/factors.md lists. Changes from the preintegration's calibration are
    applied to first order. For a bias that drifts, give each factor its own bias, and join those by
    stock factors.

    A `bias_key` of None fixes the bias at the preintegration's, and a `gravity_angles_key` of None
    fixes gravity in the direction that the chart was made around.
    """
    check_type("preintegration", preintegration, Preintegration)
    check_type("chart", chart, GravityChart)
    check_keys(
        _key_pair("pose_keys", pose_keys) | _key_pair("velocity_keys", velocity_keys),
        bias_key=bias_key,
        gravity_angles_key=gravity_angles_key,
        gravity_norm_key=gravity_norm_key,
        intrinsics_key=intrinsics_key,
        levers_key=levers_key,
        T_b_i_key=T_b_i_key,
        time_offset_key=time_offset_key,
        accelerometer_delay_key=accelerometer_delay_key,
    )
    if preintegration.duration_s.ndim:
        raise ValueError("preintegration holds an array of intervals, but a factor takes one")
    missing = gravity_norm is None and gravity_norm_key is None
    if missing or (gravity_norm is not None and finite("gravity_norm", gravity_norm) < 0):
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
    return term_factors(model.term, list(zip(pose_keys, velocity_keys, strict=True)), noise)[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class RollingShutter:
    """The key of the line delay (a double, in seconds), and the motion during the readout."""

    line_delay_key: int
    height: int  # In rows. The image's timestamp is that of its middle row.
    T_imu_cam: ArrayLike  # A guess, which converts the IMU's motion to the camera's.
    angular_acceleration: ArrayLike  # In the IMU's frame.
    acceleration: ArrayLike  # In the IMU's frame: the specific force plus gravity.

    def __post_init__(self) -> None:
        gtsam_key("line_delay_key", self.line_delay_key)
        whole_number("height", self.height, 1)
        vars(self)["T_imu_cam"] = rigid("T_imu_cam", self.T_imu_cam)
        for name in ("angular_acceleration", "acceleration"):
            vars(self)[name] = floats(name, getattr(self, name), 3).copy()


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
    """Make a factor for one image's corners: `points` (n, 3) on the board, seen at `pixels` (n, 2).

    The state is that at the image's timestamp plus `shifted_by_s`. The factor moves it over the
    rest of the time offset (a double), by its velocity and the IMU's unbiased `angular_velocity`.

    The error is the sum of Huber's loss over the corners; an infinite `huber_px` means no robust
    loss. However many corners there are, the factor has 7 rows, which give the gradient and the
    Gauss-Newton Hessian of that sum. A `lens_key` makes `lens.parameters` a variable, and adds a
    row for each of them. A `shutter` adds four rows. A `board` warps the points and adds six rows,
    and a `board_shape_key` makes its `parameters` a variable.
    """
    check_type("lens", lens, Lens)
    check_type("shutter", shutter, RollingShutter, optional=True)
    check_type("board", board, BoardShape, optional=True)
    check_keys(
        {"pose_key": pose_key, "velocity_key": velocity_key, "T_imu_cam_key": T_imu_cam_key},
        timeshift_key=timeshift_key,
        lens_key=lens_key,
        line_delay_key=shutter and shutter.line_delay_key,
        board_shape_key=board_shape_key,
    )
    shifted_by_s = finite("shifted_by_s", shifted_by_s)
    points = floats("points", points, None, 3)
    rate = floats("angular_velocity", angular_velocity, 3)[None]
    offset_s = np.array([-shifted_by_s])
    motion = image_motion(rate, offset_s)
    blocks = {
        T_IMU_CAM: Block.of(T_IMU_CAM, T_imu_cam_key, np.eye(4)),
        TIMESHIFT: Block.of(TIMESHIFT, timeshift_key, shifted_by_s),
    }
    if shutter:
        blocks[LINE_DELAY] = Block.of(LINE_DELAY, shutter.line_delay_key, 0.0)
        motion = readout_motion(
            rate,
            offset_s,
            np.asarray(shutter.T_imu_cam),
            np.atleast_2d(shutter.angular_acceleration),
            np.atleast_2d(shutter.acceleration),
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
        corner_sigma_px=positive("corner_sigma_px", corner_sigma_px),
        huber_px=positive("huber_px", huber_px, may_be_infinite=True),
        middle_row=(shutter.height - 1) / 2 if shutter else 0.0,
    )
    return term_factors(model.term, [(pose_key, velocity_key)])[0]

"""A finished calibration."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gtcalib_factors import Convergence, ImuSamples
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.residuals import Residuals

from ..options import Options
from ..rig.values import AprilGrid, Camera, Imu


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraCalibration:
    camera: Camera
    T_cam_imu: Floats  # Takes points from the IMU's frame to the camera's.
    timeshift_cam_imu: float  # In seconds: t_imu = t_cam + shift.
    frames: int
    corners: int
    reprojection_mean_px: float


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The IMU's state at each frame that was used, stamped by the IMU's clock."""

    stamp_ns: Ints
    T_board_imu: Floats
    velocity: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    cameras: tuple[CameraCalibration, ...]
    gyroscope_bias: Floats
    accelerometer_bias: Floats
    gravity: Floats  # In the board's frame, pointing down.
    trajectory: Trajectory = field(repr=False)
    convergence: Convergence
    timing_s: Mapping[str, float]
    imu: Imu
    board: AprilGrid
    options: Options
    _samples: ImuSamples = field(repr=False)
    _residuals: Residuals = field(repr=False)

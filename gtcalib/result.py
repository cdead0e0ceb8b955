"""A finished calibration. Each sigma is a standard deviation, and is 0 for a fixed value."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gtcalib_factors import BoardShape, Convergence, ImuCalibration, ImuSamples
from gtcalib_factors.analysis import BlockEstimate, CornerResiduals, Residuals
from gtcalib_factors.arrays import Floats, Ints

from .findings import Finding, Verdict, verdict_of
from .options import Options
from .plan import Roles
from .rig.values import Camera, Imu


@dataclass(frozen=True, eq=False)
class Deviation:
    """The sigmas or a change of a sensor's extrinsics and time offset, in its own frame."""

    rotation_deg: Floats
    translation_m: Floats
    timeshift_s: float


@dataclass(frozen=True, eq=False)
class Part:
    """The result of one third of the frames alone, minus the result of all frames."""

    difference: Deviation
    sigma: Deviation


@dataclass(frozen=True, eq=False, kw_only=True)
class NuisanceEffect:
    """The effect of a nuisance parameter. Its `name` and `owner` are those of its estimate."""

    name: str
    owner: str
    title: str
    seen: bool  # Whether it differs from its nominal value by more than its sigmas explain.
    written: bool  # Whether it is exported to the camchain or to the IMU's file.
    cost: Floats  # By how many deg, mm and ms ignoring it would move a camera, at most.


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraCalibration:
    camera: Camera  # With the refined lens, if it was refined.
    T_cam_imu: Floats  # Takes points from the IMU's frame to the camera's.
    timeshift_cam_imu: float  # In seconds: t_imu = t_cam + shift.
    sigma: Deviation
    parts: tuple[Part, ...]
    line_delay_s: float
    line_delay_sigma_s: float
    lens_sigma: Floats  # In the order of `Lens.parameter_names`.
    rate_hz: float
    frames: int
    corners: int
    reprojection_mean_px: float
    corner_sigma_px: float  # As the residuals show it.


@dataclass(frozen=True, eq=False, kw_only=True)
class ImuResult:
    imu: Imu  # With the estimated noise, if that was solved with.
    model: str
    calibration: ImuCalibration  # A drifting bias is given at the middle frame.
    sigma: Deviation  # Of T_i_b and the time offset.
    sigmas: Mapping[str, Floats]  # Of the other estimates, by their names in `calibration`.
    gyroscope_noise_density: float  # As the residuals show them.
    accelerometer_noise_density: float
    bias_range: Floats  # From the least to the most of each drifting bias, accelerometer first.


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordingResult:
    """What each recording has of its own. States are the IMU's, at the frames that were used."""

    name: str
    timeshift_cam_imu: Floats  # By camera.
    imus: tuple[ImuResult, ...]
    gravity: Floats  # In the world frame, pointing down.
    gravity_sigma: Floats
    stamp_ns: Ints = field(repr=False)  # On the IMU's clock.
    T_board_imu: Floats = field(repr=False)
    velocity: Floats = field(repr=False)
    estimates: tuple[BlockEstimate, ...] = field(repr=False)  # Of each estimated variable.
    board_shape: BoardShape | None  # These two are None for the paper's model.
    corner_offsets: Any = field(repr=False)  # The scene's `PointOffsets`.
    imu_samples: ImuSamples = field(repr=False)  # The first IMU's, as the solver used them.
    residuals: Residuals = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """The result of `calibrate`. Its biases and gravity are the first IMU's and recording's."""

    findings: tuple[Finding, ...]
    cameras: tuple[CameraCalibration, ...]
    recordings: tuple[RecordingResult, ...]
    flaws: tuple[NuisanceEffect, ...] = ()
    convergence: Convergence
    timing_s: Mapping[str, float]
    board: Any  # The target that was given, such as an `AprilGrid`.
    options: Options  # As given, with the measured corner sigma. `plan` says what was estimated.
    plan: Roles = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.findings)

    @property
    def imus(self) -> tuple[ImuResult, ...]:
        return self.recordings[0].imus

    @property
    def gyroscope_bias(self) -> Floats:
        return self.imus[0].calibration.gyroscope_bias

    @property
    def accelerometer_bias(self) -> Floats:
        return self.imus[0].calibration.accelerometer_bias

    @property
    def gravity(self) -> Floats:
        return self.recordings[0].gravity


@dataclass(frozen=True, eq=False, kw_only=True)
class RigCamera:
    """One camera of a calibration without an IMU."""

    camera: Camera  # With its intrinsics, and with T_cn_cnm1 unless it is the first.
    lens_sigma: Floats
    baseline_sigma: Floats | None  # Of T_cn_cnm1's rotation (rad) and translation (m).
    residuals: CornerResiduals

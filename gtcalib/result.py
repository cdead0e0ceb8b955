"""A finished calibration. Each sigma is a standard deviation, and is 0 for what was held."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gtcalib_factors import BoardShape, Convergence, ImuCalibration, ImuSamples
from gtcalib_factors.analysis import BlockEstimate, Residuals
from gtcalib_factors.arrays import Floats, Ints

from .findings import Finding, Verdict, verdict_of
from .frontends.board.corner_offsets import CornerOffsets
from .options import Options
from .rig.boards import Board
from .rig.values import Camera, Imu


@dataclass(frozen=True, eq=False)
class Deviation:
    """Sigmas of a sensor's mounting, or a change to it, about and along the sensor's own axes."""

    rotation_deg: Floats
    translation_m: Floats
    timeshift_s: float


@dataclass(frozen=True, eq=False)
class Part:
    """What one third of the frames gives alone, minus what all give."""

    difference: Deviation
    sigma: Deviation


@dataclass(frozen=True, eq=False, kw_only=True)
class NuisanceEffect:
    """A flaw that the refinement allowed for. Its `name` and `owner` are those of its estimate."""

    name: str
    owner: str
    title: str
    seen: bool  # Whether it differs from nothing by more than its sigmas explain.
    written: bool  # Whether the camchain or the IMU's file has it.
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
    gravity: Floats  # In the board's frame, pointing down.
    gravity_sigma: Floats
    stamp_ns: Ints = field(repr=False)  # On the IMU's clock.
    T_board_imu: Floats = field(repr=False)
    velocity: Floats = field(repr=False)
    estimates: tuple[BlockEstimate, ...] = field(repr=False)  # As each block declares itself.
    board_shape: BoardShape | None  # These two are None for the paper's model.
    corner_offsets: CornerOffsets | None = field(repr=False)
    _samples: ImuSamples = field(repr=False)
    _residuals: Residuals = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """Biases and gravity are those of the first IMU in the first recording."""

    findings: tuple[Finding, ...]
    cameras: tuple[CameraCalibration, ...]
    recordings: tuple[RecordingResult, ...]
    flaws: tuple[NuisanceEffect, ...] = ()
    convergence: Convergence
    timing_s: Mapping[str, float]
    board: Board
    options: Options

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

"""What a calibration problem is made from: measurements, an estimate and settings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from ..arrays import Floats, Ints, floats, ints
from ..camera.board import BoardShape
from ..camera.lens import Lens
from ..camera.views import CameraViews
from ..inertial.calibration import ImuCalibration
from ..inertial.samples import ImuNoise, ImuSamples, Integration

ImuModelName = Literal["calibrated", "scale-misalignment", "scale-misalignment-size-effect"]
BiasModel = Literal["constant", "random-walk"]
GraphForm = Literal["condensed", "per-frame"]


@dataclass(frozen=True, eq=False)
class Measurements:
    """One recording. A frame is an instant, on cam0's clock, at which any camera saw the board.

    The first IMU is the body's frame, and its clock is the reference.
    """

    frame_stamp_ns: Ints
    cameras: Sequence[CameraViews]
    imus: Sequence[ImuSamples]
    noises: Sequence[ImuNoise]

    def __post_init__(self) -> None:
        stamp_ns = ints("frame_stamp_ns", self.frame_stamp_ns, None)
        object.__setattr__(self, "frame_stamp_ns", stamp_ns)
        if (np.diff(stamp_ns) <= 0).any():
            raise ValueError("each frame must be stamped after the last")
        if not self.cameras or any(views.frames[-1] >= len(stamp_ns) for views in self.cameras):
            raise ValueError("there must be a camera, and a stamp for each frame that it names")
        if not self.imus or len(self.imus) != len(self.noises):
            raise ValueError("there must be an IMU, and one noise for each")


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A calibration, and the first IMU's state at each frame. t_imu = t_cam + timeshift_s."""

    T_imu_cam: Floats  # (cameras, 4, 4)
    timeshift_s: Floats  # (cameras), or one number for all
    gravity: Floats  # In the board's frame, pointing down.
    T_board_imu: Floats  # (frames, 4, 4)
    velocity: Floats  # (frames, 3), in the board's frame
    imus: Sequence[ImuCalibration] = (ImuCalibration(),)
    line_delay_s: Floats = field(default_factory=lambda: np.zeros(()))  # As timeshift_s.
    lenses: Sequence[Lens] = ()  # If empty, those of the measurements.
    bias_tracks: Floats | None = None  # (IMUs, frames, 6), if they drift: accelerometer first.
    board: BoardShape | None = None  # None is as it was drawn.

    def __post_init__(self) -> None:
        cameras, frames = len(self.T_imu_cam), len(self.T_board_imu)
        shapes: dict[str, tuple[int, ...]] = {
            "T_imu_cam": (cameras, 4, 4),
            "timeshift_s": (cameras,),
            "line_delay_s": (cameras,),
            "gravity": (3,),
            "T_board_imu": (frames, 4, 4),
            "velocity": (frames, 3),
            "bias_tracks": (len(self.imus), frames, 6),
        }
        for name, shape in shapes.items():
            if (value := getattr(self, name)) is not None:
                value = np.full(shape, value) if np.ndim(value) == 0 else value
                object.__setattr__(self, name, floats(name, value, *shape))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The model and how it is solved. The defaults are the paper's model."""

    gravity_norm: float | None = 9.81  # None estimates it.
    integration: Integration = "midpoint"
    corner_sigma_px: float = 1.0
    huber_px: float = 1.0
    estimate_timeshift: bool = True
    per_camera_timeshift: bool = False  # Otherwise their differences stay as the guess has them.
    fix_camera_chain: bool = False  # Hold the cameras' relative poses as the guess has them.
    rolling_shutter: bool = False
    refine_intrinsics: bool = False
    imu_models: tuple[ImuModelName, ...] = ("calibrated",)  # The last serves all further IMUs.
    bias_model: BiasModel = "constant"
    board_shape: bool = False
    accelerometer_delay: bool = False
    # An interval whose gyroscope or accelerometer is further off than this many sigmas at the start
    # of a pass is weighed down until it is not.
    imu_outlier_sigmas: float | None = None
    graph: GraphForm = "condensed"
    threads: int | None = None  # None uses every core. The result does not depend on it.

    def __post_init__(self) -> None:
        for name in ("gravity_norm", "corner_sigma_px", "imu_outlier_sigmas", "threads"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}, but must be above 0")
        if not self.huber_px > 0:
            raise ValueError(f"huber_px is {self.huber_px}, but must be above 0")
        for name, value, kind in (
            ("integration", self.integration, Integration),
            ("bias_model", self.bias_model, BiasModel),
            ("graph", self.graph, GraphForm),
            *(("one of imu_models", model, ImuModelName) for model in self.imu_models or [""]),
        ):
            if value not in get_args(kind):
                raise ValueError(f"{name} is {value!r}; use {' or '.join(get_args(kind))}")

    @property
    def assumed_corner_sigma_px(self) -> float:
        """The application's `Options` may leave it to be measured. Until then it is the paper's."""
        return self.corner_sigma_px or Settings.corner_sigma_px

    def imu_model(self, imu: int) -> ImuModelName:
        return self.imu_models[min(imu, len(self.imu_models) - 1)]

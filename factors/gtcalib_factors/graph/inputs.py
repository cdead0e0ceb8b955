"""What a calibration problem is made from: measurements, an estimate, settings and keys."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np

from ..arrays import Floats, Ints, floats, ints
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
    graph: GraphForm = "condensed"
    threads: int | None = None  # None uses every core. The result does not depend on it.

    def __post_init__(self) -> None:
        for name in ("gravity_norm", "corner_sigma_px", "threads"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}, but must be above 0")
        for name, value, kind in (
            ("integration", self.integration, Integration),
            ("bias_model", self.bias_model, BiasModel),
            ("graph", self.graph, GraphForm),
            *(("one of imu_models", model, ImuModelName) for model in self.imu_models or [""]),
        ):
            if value not in get_args(kind):
                raise ValueError(f"{name} is {value!r}; use {' or '.join(get_args(kind))}")


def _symbols(letter: str, first: int = 0) -> Callable[[int], int]:
    """`gtsam.symbol`, without importing gtsam."""
    return lambda index: ord(letter) << 56 | first + int(index)


def _drift_symbols(first: int = 0) -> Callable[[int, int], int]:
    return lambda imu, frame: _symbols("d", first)((imu << 32) + frame)


@dataclass(frozen=True, kw_only=True)
class Keys:
    """The variables' keys, as functions of an index. Shared variables use index 0."""

    # For each frame. Variables only in the per-frame graph.
    pose: Callable[[int], int] = field(default=_symbols("x"))  # Pose3, T_board_imu
    velocity: Callable[[int], int] = field(default=_symbols("v"))  # Vector
    # (IMU, frame), if drifting
    bias_at: Callable[[int, int], int] = field(default=_drift_symbols())
    # For each camera.
    T_imu_cam: Callable[[int], int] = field(default=_symbols("c"))  # Pose3
    timeshift: Callable[[int], int] = field(default=_symbols("t"))  # double
    line_delay: Callable[[int], int] = field(default=_symbols("r"))  # double
    lens: Callable[[int], int] = field(default=_symbols("k"))  # Vector, Lens.parameters
    # For each IMU.
    bias: Callable[[int], int] = field(default=_symbols("b"))  # imuBias.ConstantBias
    imu_intrinsics: Callable[[int], int] = field(default=_symbols("m"))  # ImuCalibration.intrinsics
    imu_levers: Callable[[int], int] = field(default=_symbols("s"))  # Vector, ry_i and rz_i
    T_b_i: Callable[[int], int] = field(default=_symbols("i"))  # Pose3
    imu_time_offset: Callable[[int], int] = field(default=_symbols("o"))  # double

    gravity_angles: int = _symbols("g")(0)  # Vector
    gravity_norm: int = _symbols("n")(0)  # double

    def for_recording(self, index: int, own_clocks: bool = False) -> "Keys":
        """The same calibration, with its own states, biases, gravity and, if asked, offsets."""
        first = index << 40
        return replace(
            self,
            pose=_symbols("x", first),
            velocity=_symbols("v", first),
            bias_at=_drift_symbols(first),
            bias=_symbols("b", first),
            gravity_angles=_symbols("g", first)(0),
            gravity_norm=_symbols("n", first)(0),
            timeshift=_symbols("t", first) if own_clocks else self.timeshift,
            imu_time_offset=_symbols("o", first) if own_clocks else self.imu_time_offset,
        )

"""What a calibration problem is made from: measurements, an estimate, settings and keys."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, Ints, floats, ints
from .imu import ImuNoise, ImuSamples
from .lens import Lens

_SPARE = 8  # The kernels read on to a whole number of lanes.


def pack_corners(points: Floats, pixels: ArrayLike) -> Floats:
    """A row for each of x, y, z, u and v, so that loops over corners vectorise."""
    corners = np.zeros((5, len(points) + _SPARE))
    corners[:3, :-_SPARE] = points.T
    corners[3:, :-_SPARE] = floats("pixels", pixels, len(points), 2).T
    return corners


class CameraViews:
    """One camera's corners: for each, its frame's index, its point on the board and its pixel.

    `frames` lists the frames in which the camera saw corners, and `counts` how many.
    """

    def __init__(self, lens: Lens, frame: ArrayLike, points: ArrayLike, pixels: ArrayLike) -> None:
        frame = ints("frame", frame, None)
        if not len(frame) or frame[0] < 0 or (frame[1:] < frame[:-1]).any():
            raise ValueError("a camera needs corners, sorted by frame, and frames count from 0")
        self.lens = lens
        self._corners = pack_corners(floats("points", points, len(frame), 3), pixels)
        first = np.append(0, np.flatnonzero(frame[1:] != frame[:-1]) + 1)
        self.frames: Ints = frame[first]
        self.counts: Ints = np.diff(first, append=len(frame))
        self._images = np.column_stack([self.frames, first, first + self.counts])

    @property
    def points(self) -> Floats:
        return self._corners[:3, :-_SPARE].T

    @property
    def pixels(self) -> Floats:
        return self._corners[3:, :-_SPARE].T


@dataclass(frozen=True, eq=False)
class Measurements:
    """One recording. A frame is an instant, on the cameras' clock, at which any saw the board."""

    frame_stamp_ns: Ints
    cameras: tuple[CameraViews, ...]
    imu: ImuSamples
    noise: ImuNoise

    def __post_init__(self) -> None:
        stamp_ns = ints("frame_stamp_ns", self.frame_stamp_ns, None)
        object.__setattr__(self, "frame_stamp_ns", stamp_ns)
        object.__setattr__(self, "cameras", tuple(self.cameras))
        if (np.diff(stamp_ns) <= 0).any():
            raise ValueError("each frame must be stamped after the last")
        if not self.cameras or any(views.frames[-1] >= len(stamp_ns) for views in self.cameras):
            raise ValueError("there must be a camera, and a stamp for each frame that it names")


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A calibration, and the IMU's state at each frame. t_imu = t_cam + timeshift_s."""

    T_imu_cam: Floats  # (cameras, 4, 4)
    timeshift_s: float
    accelerometer_bias: Floats
    gyroscope_bias: Floats
    gravity: Floats  # In the board's frame, pointing down.
    T_board_imu: Floats  # (frames, 4, 4)
    velocity: Floats  # (frames, 3), in the board's frame

    def __post_init__(self) -> None:
        shapes: dict[str, tuple[int | None, ...]] = {
            "T_imu_cam": (None, 4, 4),
            "accelerometer_bias": (3,),
            "gyroscope_bias": (3,),
            "gravity": (3,),
            "T_board_imu": (None, 4, 4),
            "velocity": (len(self.T_board_imu), 3),
        }
        for name, shape in shapes.items():
            object.__setattr__(self, name, floats(name, getattr(self, name), *shape))


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The model and how it is solved. The defaults are the paper's model."""

    gravity_norm: float | None = 9.81  # None estimates it.
    integration: Literal["midpoint", "euler"] = "midpoint"
    corner_sigma_px: float = 1.0
    huber_px: float = 1.0
    estimate_timeshift: bool = True
    fix_camera_chain: bool = False  # Hold the cameras' relative poses as the guess has them.
    graph: Literal["condensed", "per-frame"] = "condensed"
    threads: int | None = None  # None uses every core. The result does not depend on it.

    def __post_init__(self) -> None:
        for name in ("gravity_norm", "corner_sigma_px", "threads"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}, but must be above 0")
        for name, choices in (
            ("integration", ("midpoint", "euler")),
            ("graph", ("condensed", "per-frame")),
        ):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} is {getattr(self, name)!r}; use {' or '.join(choices)}")


def _symbol(letter: str, index: int) -> int:
    """`gtsam.symbol`, without importing gtsam."""
    return ord(letter) << 56 | int(index)


@dataclass(frozen=True, kw_only=True)
class Keys:
    """The variables' keys. The functions take a frame's or a camera's index."""

    pose: Callable[[int], int] = field(default=partial(_symbol, "x"))  # Pose3, T_board_imu
    velocity: Callable[[int], int] = field(default=partial(_symbol, "v"))  # Vector
    T_imu_cam: Callable[[int], int] = field(default=partial(_symbol, "c"))  # Pose3
    timeshift: int = _symbol("t", 0)  # double
    bias: int = _symbol("b", 0)  # imuBias.ConstantBias
    gravity_angles: int = _symbol("g", 0)  # Vector
    gravity_norm: int = _symbol("g", 1)  # double

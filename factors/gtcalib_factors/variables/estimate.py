"""The values of all variables of one recording, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, floats
from ..camera.board import BoardShape
from ..camera.lens import Lens
from ..inertial.calibration import ImuCalibration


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

"""The values of all variables of one recording, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arguments import check_type, tuple_of
from ..arrays import Floats, as_floats, floats
from ..camera.board import BoardShape
from ..camera.lens import Lens
from ..geometry.validation import rigid_transforms
from ..inertial.calibration import ImuCalibration


def _one_or_each(name: str, value: Floats, *shape: int) -> Floats:
    """Validate an array of this shape, in place of which one number may stand for all entries."""
    array = as_floats(name, value)
    return floats(name, array if array.ndim else np.full(shape, array), *shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """A calibration, and the first IMU's state at each frame. t_imu = t_cam + timeshift_s.

    Poses that are nearly rigid, such as those printed with three decimals, are made rigid. Any
    other matrix is refused. Without an IMU, `imus` is empty.
    """

    T_imu_cam: Floats  # (cameras, 4, 4)
    timeshift_s: Floats  # (cameras), or one number for all
    gravity: Floats  # In the board's frame, pointing down.
    T_board_imu: Floats  # (frames, 4, 4)
    velocity: Floats  # (frames, 3), in the board's frame
    imus: Sequence[ImuCalibration] = (ImuCalibration(),)
    line_delay_s: Floats = field(default_factory=lambda: np.zeros(()))  # Shaped as timeshift_s.
    lenses: Sequence[Lens] = ()  # If empty, those of the measurements.
    bias_tracks: Floats | None = None  # (IMUs, frames, 6), if they drift: accelerometer first.
    board: BoardShape | None = None  # None is the nominal, flat board.

    def __post_init__(self) -> None:
        own = vars(self)
        own["imus"] = tuple_of("imus", self.imus, ImuCalibration)
        own["lenses"] = tuple_of("lenses", self.lenses, Lens)
        check_type("board", self.board, BoardShape, optional=True)
        # The calibration is copied. The states are large, and each model makes its own copy.
        own["T_imu_cam"] = rigid_transforms("T_imu_cam", self.T_imu_cam).copy()
        own["T_board_imu"] = rigid_transforms("T_board_imu", self.T_board_imu)
        own["gravity"] = floats("gravity", self.gravity, 3).copy()
        cameras, frames = len(self.T_imu_cam), len(self.T_board_imu)
        for name in ("timeshift_s", "line_delay_s"):
            own[name] = _one_or_each(name, own[name], cameras).copy()
        own["velocity"] = _one_or_each("velocity", self.velocity, frames, 3)
        if (tracks := self.bias_tracks) is not None:
            own["bias_tracks"] = _one_or_each("bias_tracks", tracks, len(self.imus), frames, 6)
        if len(self.lenses) not in (0, cameras):
            raise ValueError(
                f"lenses has {len(self.lenses)} entries, but T_imu_cam has {cameras}; give a lens "
                "for each camera, or none"
            )

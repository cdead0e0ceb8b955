"""A camera's blocks of variables, and its term of the cost."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import Floats, Ints
from ..camera.lens import Lens
from ..camera.reprojection import ROWS, linearize_images
from ..camera.rich_reprojection import corner_residuals, linearize_rich_images
from .blocks import Block
from .terms import STATE, Input, Term


@dataclass(frozen=True, eq=False)
class CameraBlocks:
    """The camera sits at a constant `T_mount_cam` on a mount, which cameras may share."""

    T_imu_mount: Block
    T_mount_cam: Floats
    timeshift: Block
    line_delay: Block | None = None  # None for a global shutter.
    lens: Block | None = None  # None for a lens that is held.


def image_motion(
    rate: Floats,
    offset_s: Floats,
    T_imu_cam: Floats | None = None,
    angular_acceleration: Floats | None = None,
    acceleration: Floats | None = None,
) -> Floats:
    """For each image, a row of what the IMU says of the motion around it. Vectors are in its frame.

    `offset_s` added to the time offset is how long after its state the image was taken. The rest
    serves a rolling shutter: see kernels/rich_reprojection.py.
    """
    motion = np.zeros((len(rate), 16))
    motion[:, :3], motion[:, 3] = rate, offset_s
    if T_imu_cam is not None and angular_acceleration is not None and acceleration is not None:
        R, lever = T_imu_cam[:3, :3], T_imu_cam[:3, 3]
        swing = np.cross(rate, lever)
        at_camera = acceleration + np.cross(angular_acceleration, lever) + np.cross(rate, swing)
        parts = rate, angular_acceleration / 2, swing, at_camera / 2
        motion[:, 4:] = np.hstack([part @ R for part in parts])
    return motion


@dataclass(frozen=True, eq=False)
class CameraModel:
    """`corners` and `images` are as kernels/reprojection.py takes them."""

    lens: Lens
    corners: Floats
    images: Ints
    motion: Floats
    blocks: CameraBlocks
    corner_sigma_px: float = 1.0
    huber_px: float = 1.0
    middle_row: float = 0.0

    def __post_init__(self) -> None:
        if not (self.corner_sigma_px > 0 and self.huber_px > 0):
            raise ValueError("corner_sigma_px and huber_px must be above 0")

    @property
    def _data(self) -> tuple[Floats, Floats, Floats, Ints, Floats]:
        settings = self.corner_sigma_px, min(self.huber_px, 1e100), self.middle_row
        constants = np.append(self.blocks.T_mount_cam, settings)
        return constants, self.lens._packed, self.corners, self.images, self.motion

    @cached_property
    def term(self) -> Term:
        blocks, frames = self.blocks, self.images[:, 0].copy()
        optional = [block for block in (blocks.line_delay, blocks.lens) if block]
        inputs: tuple[Input, ...] = (*STATE, blocks.T_imu_mount, blocks.timeshift, *optional)
        if not optional:
            return Term(partial(linearize_images, *self._data), frames, ROWS, inputs)
        places = self.lens._packed_places if blocks.lens else np.zeros(0, np.int64)
        rolling = blocks.line_delay is not None
        kernel = partial(linearize_rich_images, rolling, places, *self._data)
        return Term(kernel, frames, ROWS + 4 * rolling + len(places), inputs)

    def errors_px(self, states: Floats) -> Floats:
        """Projected minus detected pixel for each corner, at the blocks' own values."""
        errors = np.empty((np.diff(self.images[:, 1:]).sum(), 2))
        delay_s = self.blocks.line_delay.value[0] if self.blocks.line_delay else 0.0
        corner_residuals(*self._data, states, self.term.parameters(), delay_s, errors)
        return errors

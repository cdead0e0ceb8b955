"""A camera's term of the cost."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..camera.lens import Lens
from ..camera.reprojection import ROWS, ImageColumns, linearize_images
from ..camera.rich_reprojection import SLOPES, corner_residuals, linearize_rich_images
from ..camera.views import IMAGE
from ..layout import span
from .blocks import Block, Moved
from .declarations import LENS, LINE_DELAY, T_IMU_CAM, TIMESHIFT, BlockType
from .terms import POSE_AND_VELOCITY, Columns, Term, TermName

_WIDEST_HUBER_PX = 1e100  # Stands in for infinity, which the kernels would turn into NaN.
# A readout's motion is worked out for one mounting, and holds within this many radians and metres.
_READOUT_REACH = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraModel:
    """`corners`, `images` and `motion` are as the kernels take them.

    `blocks` has T_IMU_CAM and TIMESHIFT. Without LINE_DELAY the shutter is global, and without LENS
    the lens is held. The camera sits at `T_mount_cam` on a mount, whose pose cameras may share.
    """

    lens: Lens
    corners: Floats
    images: Ints
    motion: Floats
    blocks: Mapping[BlockType, Block]
    T_mount_cam: Floats = field(default_factory=lambda: np.eye(4))
    corner_sigma_px: float = 1.0
    huber_px: float = 1.0
    middle_row: float = 0.0
    index: int = 0

    def __post_init__(self) -> None:
        for name in ("corner_sigma_px", "huber_px"):
            if not getattr(self, name) > 0:
                raise ValueError(f"{name} is {getattr(self, name)}, but must be above 0")

    @property
    def frames(self) -> Ints:
        return self.images[:, IMAGE.frame]

    @property
    def counts(self) -> Ints:
        return self.images[:, IMAGE.end] - self.images[:, IMAGE.start]

    @cached_property
    def _data(self) -> tuple[Floats, Ints, Floats, Floats]:
        return self.corners, self.images, self.motion, self.T_mount_cam.ravel()

    def _calibration(self, moved: Moved) -> tuple[Floats, float, Floats]:
        """T_imu_mount, the time offset and the packed lens."""
        lens = self.blocks.get(LENS)
        packed = self.lens.packed_at(moved[lens]) if lens and lens in moved else self.lens.packed
        return self.blocks[T_IMU_CAM].among(moved), self.blocks[TIMESHIFT].among(moved)[0], packed

    def _readout(self, moved: Moved) -> tuple[float, float]:
        delay = self.blocks.get(LINE_DELAY)
        return self.middle_row, delay.among(moved)[0] if delay else 0.0

    def _slopes(self, columns: Columns) -> tuple[Ints, Ints]:
        """For the rich kernel: the rows of its table that are needed, and their columns."""
        table = np.arange(SLOPES.size)
        slopes = [table[span(SLOPES, "rotation", "translation")]]
        if LINE_DELAY in self.blocks:
            slopes.append(table[span(SLOPES, "velocity")])
        targets: list[Any] = []
        for declared, block in self.blocks.items():
            if declared.name in SLOPES._fields:
                own = table[span(SLOPES, declared.name)]
                slopes.append(own[self.lens.formula_places] if declared is LENS else own)
                targets.append(np.arange(columns.width)[columns[block]])
        return np.hstack([*slopes, SLOPES.residual]), np.hstack([*targets, columns.residual])

    @cached_property
    def term(self) -> Term:
        columns = Columns((*POSE_AND_VELOCITY, *self.blocks.values()))
        at, rich = columns.named(ImageColumns), self.blocks.keys() != {T_IMU_CAM, TIMESHIFT}
        data = *self._data, self.corner_sigma_px, min(self.huber_px, _WIDEST_HUBER_PX)
        slopes = self._slopes(columns) if rich else ()

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            shared = *data, states, *self._calibration(moved)
            if slopes:
                linearize_rich_images(*shared, *self._readout(moved), *slopes, at, begin, end, out)
            else:
                linearize_images(*shared, at, begin, end, out)

        rows = len(slopes[0]) if slopes else ROWS
        reach = {self.blocks[T_IMU_CAM]: _READOUT_REACH} if LINE_DELAY in self.blocks else {}
        name = TermName("camera", self.index)
        return Term(name, kernel, self.frames.copy(), rows, columns, reach)

    def errors_px(self, states: Floats) -> Floats:
        """Projected minus detected pixel for each corner, at the blocks' own values."""
        errors = np.empty((self.counts.sum(), 2))
        corner_residuals(*self._data, states, *self._calibration({}), *self._readout({}), errors)
        return errors

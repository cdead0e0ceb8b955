"""A camera's term of the cost."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..camera.board import BoardShape
from ..camera.lens import Lens
from ..camera.reprojection import ROWS, ImageColumns, linearize_images
from ..camera.rich_reprojection import CORNER_SUMS, SLOPES, corner_residuals, linearize_rich_images
from ..camera.views import IMAGE, NO_OFFSETS, Offsets
from ..layout import span
from ..variables.blocks import Block, Moved
from ..variables.declarations import BOARD_SHAPE, LENS, LINE_DELAY, T_IMU_CAM, TIMESHIFT, BlockType
from .term import POSE_AND_VELOCITY, Columns, Term, TermName

_WIDEST_HUBER_PX = 1e100  # Stands in for infinity, which the kernels would turn into NaN.
# A readout's motion is worked out for one mounting, and holds within this many radians and metres.
_READOUT_REACH = 1e-3
_AS_DRAWN = BoardShape(centre_m=(0.0, 0.0), half_size_m=(1.0, 1.0))


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraModel:
    """`corners`, `images` and `motion` are as the kernels take them.

    `blocks` has T_IMU_CAM and TIMESHIFT. Without LINE_DELAY the shutter is global, without LENS the
    lens is held, and without BOARD_SHAPE the board is as drawn. The camera sits at `T_mount_cam` on
    a mount, whose pose cameras may share.
    """

    lens: Lens
    corners: Floats
    images: Ints
    motion: Floats
    blocks: Mapping[BlockType, Block]
    board: BoardShape | None = None
    offsets: Offsets = NO_OFFSETS
    T_mount_cam: Floats = field(default_factory=lambda: np.eye(4))
    corner_sigma_px: float = 1.0
    huber_px: float = 1.0
    pose_scale: float = 1.0  # For these two, see `CornerWeights`.
    projected_rows: bool = False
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

    def _flaws(self, moved: Moved) -> tuple[float, float, Floats, Ints, Floats]:
        """The middle row, the line delay, and the board's packed shape and offsets."""
        delay, shape = self.blocks.get(LINE_DELAY), self.blocks.get(BOARD_SHAPE)
        packed = (self.board or _AS_DRAWN).packed_at(
            shape.among(moved) if shape else _AS_DRAWN.parameters
        )
        return self.middle_row, delay.among(moved)[0] if delay else 0.0, packed, *self.offsets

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
        at, has_offsets = columns.named(ImageColumns), len(self.offsets.ids) > 0
        rich = self.blocks.keys() != {T_IMU_CAM, TIMESHIFT} or self.pose_scale != 1 or has_offsets
        data = *self._data, self.corner_sigma_px, min(self.huber_px, _WIDEST_HUBER_PX)
        slopes = self._slopes(columns) if rich else ()
        weighing = self.pose_scale, float(self.projected_rows)
        model = copy(self)  # With `self`, the term would close a cycle, and outlive its use.

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            shared = *data, states, *model._calibration(moved)
            if slopes:
                linearize_rich_images(
                    *shared, *model._flaws(moved), *weighing, *slopes, at, begin, end, out
                )
            else:
                linearize_images(*shared, at, begin, end, out)

        rows = len(slopes[0]) if slopes else ROWS
        reach = {self.blocks[T_IMU_CAM]: _READOUT_REACH} if LINE_DELAY in self.blocks else {}
        name = TermName("camera", self.index)
        return Term(name, kernel, self.frames.copy(), rows, columns, reach)

    def errors_px(self, states: Floats) -> Floats:
        """Projected minus detected pixel for each corner, at the blocks' own values."""
        return self._errors_and_sums(states, 0)[0]

    def errors_and_sums(self, states: Floats) -> tuple[Floats, Floats]:
        """The same, and whitened CORNER_SUMS for each of the `offsets`."""
        return self._errors_and_sums(states, len(self.offsets.offsets_m))

    def _errors_and_sums(self, states: Floats, count: int) -> tuple[Floats, Floats]:
        errors, sums = np.empty((self.counts.sum(), 2)), np.zeros((count, CORNER_SUMS.size))
        huber_px = min(self.huber_px, _WIDEST_HUBER_PX)
        at_start = *self._data, states, *self._calibration({}), *self._flaws({})
        corner_residuals(*at_start, huber_px, sums, errors)
        return errors, sums / self.corner_sigma_px**2

"""What a camera's corners add to the cost."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..camera.board import BoardShape
from ..camera.general_kernel import linearize_general_images
from ..camera.lens import Lens
from ..camera.paper_kernel import ROWS, linearize_images
from ..camera.reprojection import JACOBIAN, VALUES, ImageColumns
from ..camera.residual_kernel import CORNER_SUMS, corner_residuals
from ..camera.views import IMAGE, NO_OFFSETS, Offsets
from ..layout import span
from ..variables.blocks import Block, Moved
from ..variables.declarations import LENS, LINE_DELAY, T_IMU_CAM, TIMESHIFT, BlockType
from .term import POSE_AND_VELOCITY, Columns, Term, TermName

_WIDEST_HUBER_PX = 1e100  # Stands in for infinity, which the kernels would turn into NaN.
# The motion during the readout is computed for given extrinsics, and stays valid while those move
# by less than this many radians and metres.
_READOUT_REACH = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraModel:
    """The reprojection errors of one camera, as a term of the cost and as residuals.

    `corners`, `images` and `motion` are laid out for the kernels. `blocks` always has T_IMU_CAM and
    TIMESHIFT. Without LINE_DELAY the shutter is global, without LENS the intrinsics are fixed, and
    without BOARD_SHAPE the board is flat. The camera sits at `T_mount_cam` on a mount, whose pose
    several cameras may share.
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

    @property
    def _is_plain(self) -> bool:
        """Whether this is the paper's model, for which there is a faster kernel."""
        unweighted = self.pose_scale == 1 and not len(self.offsets.ids)
        return unweighted and self.blocks.keys() == {T_IMU_CAM, TIMESHIFT}

    def _calibration(self, moved: Moved) -> tuple[Floats, float, Floats]:
        """Return T_imu_mount, the time offset and the packed lens."""
        lens = self.blocks.get(LENS)
        packed = self.lens.packed_at(moved[lens]) if lens and lens in moved else self.lens.packed
        return self.blocks[T_IMU_CAM].among(moved), self.blocks[TIMESHIFT].among(moved)[0], packed

    def _packed_values(self, moved: Moved) -> Floats:
        """Lay out the rest of the model's numbers as VALUES."""
        packed = np.zeros(VALUES.size)
        packed[VALUES.middle_row] = self.middle_row
        packed[VALUES.projected_rows] = self.projected_rows
        if self.board:
            packed[span(VALUES, "board_centre", "board_shape")] = self.board.packed_at(
                self.board.parameters
            )
        for declared, block in self.blocks.items():
            if declared.name in VALUES._fields:
                packed[span(VALUES, declared.name)] = block.among(moved)
        return packed

    def _chosen_entries(self, columns: Columns) -> tuple[Ints, Ints]:
        """Return the entries of JACOBIAN that the general kernel needs, and their columns."""
        entries = np.arange(JACOBIAN.size)
        chosen = [entries[span(JACOBIAN, "rotation", "translation")]]
        if LINE_DELAY in self.blocks:
            chosen.append(entries[span(JACOBIAN, "velocity")])
        targets: list[Any] = []
        for declared, block in self.blocks.items():
            if declared not in (T_IMU_CAM, TIMESHIFT):  # These two follow from the pose's entries.
                own = entries[span(JACOBIAN, declared.name)]
                chosen.append(own[self.lens.formula_places] if declared is LENS else own)
                targets.append(np.arange(columns.width)[columns[block]])
        return np.hstack([*chosen, JACOBIAN.residual]), np.hstack([*targets, columns.residual])

    @cached_property
    def term(self) -> Term:
        columns = Columns((*POSE_AND_VELOCITY, *self.blocks.values()))
        at, chosen = (
            columns.named(ImageColumns),
            () if self._is_plain else self._chosen_entries(columns),
        )
        data = *self._data, self.corner_sigma_px, min(self.huber_px, _WIDEST_HUBER_PX)
        model = copy(self)  # With `self`, the term would close a cycle, and outlive its use.

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            shared = *data, states, *model._calibration(moved)
            if chosen:
                rest = model._packed_values(moved), *model.offsets, model.pose_scale, *chosen
                linearize_general_images(*shared, *rest, at, begin, end, out)
            else:
                linearize_images(*shared, at, begin, end, out)

        rows = len(chosen[0]) if chosen else ROWS
        reach = {self.blocks[T_IMU_CAM]: _READOUT_REACH} if LINE_DELAY in self.blocks else {}
        name = TermName("camera", self.index)
        return Term(name, kernel, self.frames.copy(), rows, columns, reach)

    def errors_px(self, states: Floats) -> Floats:
        """Return the projected minus the detected pixel of each corner, at the initial values."""
        return self._errors_and_sums(states, 0)[0]

    def errors_and_sums(self, states: Floats) -> tuple[Floats, Floats]:
        """Return the `errors_px`, and the whitened CORNER_SUMS for each of the `offsets`."""
        return self._errors_and_sums(states, len(self.offsets.offsets_m))

    def _errors_and_sums(self, states: Floats, count: int) -> tuple[Floats, Floats]:
        errors, sums = np.empty((self.counts.sum(), 2)), np.zeros((count, CORNER_SUMS.size))
        model = *self._data, states, *self._calibration({}), self._packed_values({}), *self.offsets
        corner_residuals(*model, min(self.huber_px, _WIDEST_HUBER_PX), sums, errors)
        return errors, sums / self.corner_sigma_px**2

"""A calibration board as the scene that the cameras observe."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from gtcalib_factors import BoardShape, CameraViews, Estimate, Lens
from gtcalib_factors.arrays import Floats, Ints
from gtcalib_factors.variables import BOARD_SHAPE

from ...findings import Finding, make_finding
from ...observations import CameraPoses
from ...plan import POINT_OFFSETS
from ...rig.boards import Board
from ...rig.kalibr import target_size
from ...scene import PointOffsets, Scene


@dataclass(frozen=True)
class BoardScene(Scene):
    """The world frame is the board's, and its scale comes from the target file."""

    board: Board
    name = "board"
    variables = BOARD_SHAPE.name, POINT_OFFSETS

    @cached_property
    def points(self) -> Floats:
        return self.board.points

    @property
    def target(self) -> Board:
        return self.board

    def point_ids(self, points: Floats) -> Ints:
        from .corner_offsets import corner_ids

        return corner_ids(self.points, points)

    def find_poses(self, views: CameraViews, lens: Lens, images: Ints) -> CameraPoses:
        from .poses import board_poses

        return board_poses(views, lens, images)

    def nominal_values(self) -> Mapping[str, Any]:
        return {BOARD_SHAPE.field: BoardShape.flat(self.points)}

    def point_offsets(self) -> PointOffsets:
        from .corner_offsets import CornerOffsets

        return CornerOffsets.none(self.points)

    def estimated_scale(self, estimate: Estimate) -> float:
        shape = estimate.board
        return 1 + (shape.stretch_x + shape.stretch_y) / 2 if shape else 1.0

    def resized(self, factor: float) -> Board:
        lengths = {key: value for key, value in asdict(self.board).items() if key.endswith("_m")}
        return replace(self.board, **{key: factor * value for key, value in lengths.items()})

    def wrong_scale(self, scale: float) -> Finding:
        key, size_m = target_size(self.board)
        return make_finding(
            "target-geometry",
            "error" if abs(scale - 1) > 0.03 else "warning",
            "{key} is {size_m:g}, but the accelerometer shows {measured_m:.4f} m. Measure it on "
            "the print (for a tag, the edge of its black square), and write it in metres.",
            key=key,
            size_m=size_m,
            measured_m=size_m / scale,
        )

    def moved(self, rate_deg_s: float) -> Finding:
        return make_finding(
            "board-moved",
            "warning",
            "The board moved: the cameras saw a slow sway of about {rate_deg_s:.2g} deg/s that the "
            "gyroscope did not feel. Fix the board to a wall or lay it on the floor, and record "
            "again. If it was fixed, the camera is loose on the rig.",
            rate_deg_s=rate_deg_s,
        )

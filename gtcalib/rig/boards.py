"""Calibration boards. Each one's `points` are in metres, by corner id, in its plane z = 0."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gtcalib_factors.arrays import Floats

from ..errors import InputError
from .values import check_positive

TAGS_IN_FAMILY = 587  # The number of tags in AprilTag's 36h11 family.
MAX_SIDE = 100  # The most points along one side of any board other than an AprilGrid.


def _check_sides(cols: int, rows: int) -> None:
    if not 3 <= min(cols, rows) <= max(cols, rows) <= MAX_SIDE:
        raise InputError(f"the board is {cols} x {rows}, but needs 3 to {MAX_SIDE} each way")


def _grid(cols: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Each point's row and column."""
    return np.divmod(np.arange(cols * rows), cols)


@dataclass(frozen=True)
class AprilGrid:
    """Kalibr's board. Facing the print, x points right and y up from the first tag's corner.

    Corner 4 * n + j is the n-th tag's bottom-left, bottom-right, top-right or top-left one.
    """

    cols: int
    rows: int
    tag_size_m: float  # The edge of a tag's black square.
    tag_spacing: float  # The gap between tags, divided by tag_size_m.
    first_id: int = 0

    def __post_init__(self) -> None:
        check_positive(tagSize=self.tag_size_m, tagSpacing=self.tag_spacing)
        end = self.first_id + self.cols * self.rows
        if min(self.cols, self.rows) < 2 or self.first_id < 0 or end > TAGS_IN_FAMILY:
            raise InputError(
                f"the board has {self.cols} x {self.rows} tags from id {self.first_id}, but needs "
                f"2 or more each way, among the family's {TAGS_IN_FAMILY} at most"
            )

    @property
    def points(self) -> Floats:
        row, col = _grid(self.cols, self.rows)
        origins = np.column_stack([col, row, 0 * row]) * (1 + self.tag_spacing)
        offsets = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
        return (origins[:, None] + offsets).reshape(-1, 3) * self.tag_size_m


@dataclass(frozen=True)
class Checkerboard:
    """`cols` and `rows` count inner corners. As in Kalibr, x follows the row and y the column."""

    cols: int
    rows: int
    row_spacing_m: float
    col_spacing_m: float

    def __post_init__(self) -> None:
        _check_sides(self.cols, self.rows)
        check_positive(rowSpacingMeters=self.row_spacing_m, colSpacingMeters=self.col_spacing_m)

    @property
    def points(self) -> Floats:
        row, col = _grid(self.cols, self.rows)
        return np.column_stack([row * self.row_spacing_m, col * self.col_spacing_m, 0.0 * row])


@dataclass(frozen=True)
class CircleGrid:
    cols: int
    rows: int
    spacing_m: float
    asymmetric: bool = False

    def __post_init__(self) -> None:
        _check_sides(self.cols, self.rows)
        check_positive(spacingMeters=self.spacing_m)

    @property
    def points(self) -> Floats:
        row, col = _grid(self.cols, self.rows)
        x, y = (2 * col + row % 2, row) if self.asymmetric else (row, col)
        return np.column_stack([x, y, 0 * row]) * self.spacing_m


@dataclass(frozen=True)
class Charuco:
    """OpenCV's board, counted in squares. x points right and y up from its bottom-left corner."""

    cols: int
    rows: int
    square_size_m: float
    marker_size_m: float
    dictionary: str = "DICT_4X4_250"
    legacy_pattern: bool = False  # As OpenCV drew an even number of rows before 4.6.

    def __post_init__(self) -> None:
        import cv2

        _check_sides(self.cols, self.rows)
        check_positive(squareSize=self.square_size_m, markerSize=self.marker_size_m)
        if self.marker_size_m >= self.square_size_m:
            raise InputError("markerSize must be less than squareSize")
        if not (self.dictionary.startswith("DICT_") and hasattr(cv2.aruco, self.dictionary)):
            raise InputError(
                f"dictionary is {self.dictionary!r}; use OpenCV's name, as DICT_4X4_250"
            )
        if len(self.opencv().getDictionary().bytesList) < self.cols * self.rows // 2:
            raise InputError(
                f"{self.dictionary} has too few markers for {self.cols} x {self.rows} squares"
            )

    def opencv(self) -> Any:
        import cv2

        markers = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, self.dictionary))
        board = cv2.aruco.CharucoBoard(
            (self.cols, self.rows), self.square_size_m, self.marker_size_m, markers
        )
        board.setLegacyPattern(self.legacy_pattern)
        return board

    @property
    def points(self) -> Floats:
        row, col = _grid(self.cols - 1, self.rows - 1)
        return np.column_stack([col + 1, self.rows - 1 - row, 0 * row]) * self.square_size_m


Board = AprilGrid | Checkerboard | CircleGrid | Charuco


def symmetries(board: Board) -> Floats:
    """Return the rotations about its centre that leave the board the same, as 4x4 transforms."""
    points, rotations = board.points, [np.eye(4)]
    centre = points.mean(axis=0)
    for cosine, sine in (
        ((0, 1), (-1, 0), (0, -1)) if isinstance(board, Checkerboard | CircleGrid) else ()
    ):
        T = np.eye(4)
        T[:2, :2] = (cosine, -sine), (sine, cosine)
        T[:3, 3] = centre - T[:3, :3] @ centre
        before, after = (
            np.unique(p.round(7) + 0.0, axis=0) for p in (points, points @ T[:3, :3].T + T[:3, 3])
        )
        if np.allclose(before, after, atol=1e-6):
            rotations.append(T)
    return np.array(rotations)

"""OpenCV's searches for a whole checkerboard, a circle grid or a ChArUco board's markers."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import cv2
import numpy as np

from gtcalib_factors.arrays import Floats, Ints

from ....recording.streams import Grey
from ....rig.boards import Charuco, Checkerboard, CircleGrid
from .track import Track, View

Found = tuple[Ints, Floats] | None  # The corners' ids and pixels.
Search = Callable[[Grey], Found]

_LONG_SIDE = 1400  # Larger images are searched at a smaller size first.
_SMALL_SIDE = 400  # Smaller ones are also searched at twice their size.
_MIN_SIDE = 32
_CLASSIC = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE


def _numbered_from_front(board: Checkerboard | CircleGrid, result: tuple[bool, Floats]) -> Found:
    """Number OpenCV's corners as seen from the front of the board. OpenCV may mirror the order."""
    found, corners = result
    if not found:
        return None
    grid = corners.reshape(board.rows, board.cols, 2)
    # The order is tested near the middle, since a fisheye can bend the far sides past each other.
    row, col = max(board.rows // 2 - 1, 0) & ~1, board.cols // 2
    across, down = grid[row, col] - grid[row, col - 1], grid[row + 2, col] - grid[row, col]
    if across[0] * down[1] < across[1] * down[0]:  # Numbered as if seen from behind.
        grid = grid[::-1]
        if isinstance(board, CircleGrid) and board.asymmetric and board.rows % 2 == 0:
            return None  # No renumbering of its rows gives the same grid.
    return np.arange(board.rows * board.cols), grid.reshape(-1, 2)


def _checkerboard(
    board: Checkerboard, detect: Callable[..., tuple], flags: int, image: Grey
) -> Found:
    return _numbered_from_front(board, detect(image, (board.cols, board.rows), flags=flags))


def _circles(board: CircleGrid, image: Grey) -> Found:
    blobs = cv2.SimpleBlobDetector_Params()
    blobs.minArea = 12
    blobs.maxArea = image.size / (board.cols * board.rows)
    blobs.minDistBetweenBlobs = 4
    flags = cv2.CALIB_CB_ASYMMETRIC_GRID if board.asymmetric else cv2.CALIB_CB_SYMMETRIC_GRID
    detector = cv2.SimpleBlobDetector_create(blobs)
    size = board.cols, board.rows
    return _numbered_from_front(
        board, cv2.findCirclesGrid(image, size, flags=flags, blobDetector=detector)
    )


def _markers(board: Charuco, image: Grey) -> Found:
    corners, ids, _, _ = cv2.aruco.CharucoDetector(board.opencv()).detectBoard(image)
    return None if ids is None or ids.size < 4 else (ids.ravel(), corners.reshape(-1, 2))


def _searches(board: Checkerboard | CircleGrid | Charuco) -> list[Search]:
    if isinstance(board, CircleGrid):
        return [partial(_circles, board)]
    if isinstance(board, Charuco):
        return [partial(_markers, board)]
    # The fast check saves much time where there is no board, but overlooks small and bent ones.
    return [
        partial(_checkerboard, board, detect, flags)
        for detect, flags in (
            (cv2.findChessboardCorners, _CLASSIC | cv2.CALIB_CB_FAST_CHECK),
            (cv2.findChessboardCorners, _CLASSIC),
            (cv2.findChessboardCornersSB, cv2.CALIB_CB_EXHAUSTIVE),
            (cv2.findChessboardCornersSB, cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_ACCURACY),
        )
    ]


def pattern_searches(
    board: Checkerboard | CircleGrid | Charuco, image: Grey
) -> Iterator[View | None]:
    """Yield the unrefined corners from each search at each scale, the cheapest search first."""
    if min(image.shape) < _MIN_SIDE:
        return
    scales = 1 / (max(image.shape) // _LONG_SIDE + 1), 1, 1 + (max(image.shape) < _SMALL_SIDE)
    for scale in dict.fromkeys(scales):
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
        scaled = cv2.resize(image, None, fx=scale, fy=scale, interpolation=method)
        for search in _searches(board):
            try:
                found = search(scaled)
            except cv2.error:  # It asserts on some degenerate arrangements of blobs.
                found = None
            if found is None:
                yield None
                continue
            view = View(np.zeros((len(board.points), 2)), np.zeros(len(board.points), bool))
            view.pixels[found[0]], view.found[found[0]] = (found[1] + 0.5) / scale - 0.5, True
            yield view


class CircleGridFinder:
    """Searches each image in full, since circle grids are not tracked."""

    def __init__(self, board: CircleGrid) -> None:
        self._board = board

    def searches(self, image: Grey) -> Iterator[View | None]:
        yield next(filter(None, pattern_searches(self._board, image)), None)

    def advance(
        self, image: Grey, track: Track, searches: Iterable[View | None], since_s: float = 0.0
    ) -> Track:
        return Track(next(iter(searches)))

"""Checkerboards, circle grids and ChArUco boards, through OpenCV. Each image stands alone."""

from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from gtcalib_factors.arrays import Floats, Ints

from ..recording.streams import Grey
from ..rig.boards import AprilGrid, Board, Charuco, Checkerboard, CircleGrid
from .tracker import BoardFinder, Track, View

_LONG_SIDE = 1400  # Larger images are searched at a smaller size first.
_STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.005)


class PatternFinder:
    def __init__(self, board: Checkerboard | CircleGrid | Charuco) -> None:
        self._board, self._points = board, board.points

    def _search(self, image: Grey) -> tuple[Ints, Floats] | None:
        board = self._board
        if isinstance(board, Charuco):
            corners, ids, _, _ = cv2.aruco.CharucoDetector(board.opencv()).detectBoard(image)
            return None if ids is None or ids.size < 4 else (ids.ravel(), corners.reshape(-1, 2))
        if isinstance(board, Checkerboard):
            flags = (
                cv2.CALIB_CB_ADAPTIVE_THRESH
                | cv2.CALIB_CB_NORMALIZE_IMAGE
                | cv2.CALIB_CB_FAST_CHECK
            )
            found, corners = cv2.findChessboardCorners(image, (board.cols, board.rows), flags=flags)
        else:
            blobs = cv2.SimpleBlobDetector_Params()
            blobs.minArea = 12
            blobs.maxArea = image.size / len(self._points)
            blobs.minDistBetweenBlobs = 4
            flags = (
                cv2.CALIB_CB_ASYMMETRIC_GRID if board.asymmetric else cv2.CALIB_CB_SYMMETRIC_GRID
            )
            detector = cv2.SimpleBlobDetector_create(blobs)
            found, corners = cv2.findCirclesGrid(
                image, (board.cols, board.rows), flags=flags, blobDetector=detector
            )
        if not found:
            return None
        grid = corners.reshape(board.rows, board.cols, 2)
        across, down = grid[0, -1] - grid[0, 0], grid[2, 0] - grid[0, 0]
        if across[0] * down[1] < across[1] * down[0]:  # Numbered as if seen from behind.
            grid = grid[::-1]
            if isinstance(board, CircleGrid) and board.asymmetric and board.rows % 2 == 0:
                return None  # No renumbering of its rows gives the same grid.
        return np.arange(len(self._points)), grid.reshape(-1, 2)

    def _refined(self, image: Grey, pixels: Floats) -> Floats:
        if isinstance(self._board, CircleGrid):
            return pixels
        board, apart = self._board, np.linalg.norm(pixels[:, None] - pixels[None], axis=2)
        # A ChArUco's markers leave only their margin clear.
        clear = (
            0.5 * (1 - board.marker_size_m / board.square_size_m)
            if isinstance(board, Charuco)
            else 0.3
        )
        half = int(np.clip(clear * apart[apart > 0].min(), 2, 15))
        corners = np.ascontiguousarray(pixels, np.float32).reshape(-1, 1, 2)
        return cv2.cornerSubPix(image, corners, (half, half), (-1, -1), _STOP).reshape(-1, 2)

    def looks(self, image: Grey) -> Iterator[View | None]:
        shrink = max(image.shape) // _LONG_SIDE + 1
        for factor in dict.fromkeys((shrink, 1)) if min(image.shape) >= 32 else ():
            small = cv2.resize(
                image, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA
            )
            try:
                if found := self._search(small):
                    pixels = np.zeros((len(self._points), 2))
                    seen = np.zeros(len(self._points), bool)
                    pixels[found[0]] = self._refined(image, (found[1] + 0.5) * factor - 0.5)
                    seen[found[0]] = True
                    yield View(pixels, seen, 0, (0, False))
                    return
            except cv2.error:  # It asserts on some degenerate arrangements of blobs.
                continue
        yield None

    def advance(self, image: Grey, track: Track, looks: Iterable[View | None]) -> Track:
        return Track(next(iter(looks)))


def finder_for(board: Board) -> BoardFinder | PatternFinder:
    return BoardFinder(board) if isinstance(board, AprilGrid) else PatternFinder(board)

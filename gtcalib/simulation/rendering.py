"""Rendering images of a board, by tracing each pixel's ray onto the printed pattern."""

from collections.abc import Callable

import cv2
import numpy as np

from gtcalib_factors.arrays import Floats

from ..recording.streams import Grey
from ..rig.boards import AprilGrid, Board, Charuco, Checkerboard
from ..rig.values import Camera
from .imperfections import Warp
from .lenses import project, unproject

_BLACK, _WHITE, _BACKGROUND = 25.0, 215.0, 90.0
_TEXELS_PER_PIXEL = 2.5
_RAY_GRID = 700  # Larger images get their rays by interpolation.


def _pattern_cells(board: Board) -> tuple[Floats, Floats, Floats]:
    points = board.points[:, :2]
    if isinstance(board, Checkerboard):
        white = np.indices((board.cols + 1, board.rows + 1)).sum(axis=0) % 2.0
        cell = np.array([board.row_spacing_m, board.col_spacing_m])
        start, margin = -cell, 1
    elif isinstance(board, Charuco):
        white = board.opencv().generateImage((60 * board.cols, 60 * board.rows))[::-1] / 255.0
        cell, start, margin = np.full(2, board.square_size_m / 60), np.zeros(2), 30
    else:
        assert not isinstance(board, AprilGrid)
        cell, start, margin = np.full(2, board.spacing_m / 40), np.full(2, -board.spacing_m), 1
        white = np.ones(np.round(points.max(axis=0) / cell + 80).astype(int)[::-1])
        disc = np.hypot(*(np.indices((24, 24)) - 11.5)) > 12
        for x, y in np.round((points - start) / cell).astype(int):
            white[y - 12 : y + 12, x - 12 : x + 12] = disc
    white = np.pad(white, margin, constant_values=1)
    x, y = (start[i] + cell[i] * (np.arange(white.shape[1 - i] + 1) - margin) for i in range(2))
    return white, x, y


def print_cells(board: Board, border_cells: int, squares: bool) -> tuple[Floats, Floats, Floats]:
    """Return the pattern as a table of cells, 1 for white, and its lines' x and y in metres."""
    if not isinstance(board, AprilGrid):
        return _pattern_cells(board)
    cells = 6 + 2 * border_cells
    white = np.ones((board.rows * (cells + 1) + 1, board.cols * (cells + 1) + 1))
    white[:: cells + 1, :: cells + 1] = not squares
    family = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
    for tag in range(board.rows * board.cols):
        row, col = (1 + (cells + 1) * index for index in divmod(tag, board.cols))
        # OpenCV's tags are rotated by 180 degrees from Kalibr's, and this table's rows run upwards.
        marker = family.generateImageMarker(board.first_id + tag, cells, borderBits=border_cells)[
            :, ::-1
        ]
        white[row : row + cells, col : col + cells] = marker > 0
    gap = board.tag_size_m * board.tag_spacing
    x, y = (
        np.cumsum([-2 * gap, gap, *([gap] + [board.tag_size_m / cells] * cells) * count, gap, gap])
        for count in (board.cols, board.rows)
    )
    return np.pad(white, 1, constant_values=1), x, y


def _coverage(lines: Floats, start: float, texel: float) -> Floats:
    """Return the fraction of each texel that each cell covers, along one axis."""
    edges = start + texel * np.arange(int((lines[-1] - start) / texel) + 8)
    overlap = np.minimum(edges[1:, None], lines[1:]) - np.maximum(edges[:-1, None], lines[:-1])
    return np.maximum(overlap, 0) / texel


class Renderer:
    def __init__(
        self,
        camera: Camera,
        board: Board,
        border_cells: int = 2,
        squares: bool = True,
        warp: Warp | None = None,
        waves: Callable[[Floats], Floats] = np.zeros_like,
    ) -> None:
        """Precompute the pixels' rays. `waves` gives each pixel's shift from the lens model."""
        self._lens, self._warp = camera.lens, None if warp is None or warp.is_identity else warp
        self._white, self._x, self._y = print_cells(board, border_cells, squares)
        self._textures: dict[int, tuple[np.ndarray, Floats]] = {}
        width, height = camera.resolution
        step = -(-max(width, height) // _RAY_GRID)
        # The grid reaches past the image, so that enlarging it never extrapolates.
        u, v = ((np.arange(-1, size // step + 2) + 0.5) * step - 0.5 for size in (width, height))
        pixels = np.stack(np.meshgrid(u, v), axis=-1)
        rays = unproject(camera.lens, pixels - waves(pixels - waves(pixels))).astype(np.float32)
        rays = cv2.resize(rays, None, fx=step, fy=step, interpolation=cv2.INTER_LINEAR)
        self._rays = rays[step : step + height, step : step + width].copy()
        self._rays[np.linalg.norm(self._rays, axis=-1) < 0.99] = 0

    def _texture(self, T_cam_board: Floats) -> tuple[np.ndarray, Floats]:
        """Return the pattern blurred to the size of a pixel, and the map from metres to texels."""
        centre = T_cam_board[:3] @ (self._x.mean(), self._y.mean(), 0, 1)
        distance = np.linalg.norm(centre) + 1e-3
        on_axis = project(self._lens, np.array([[0, 0, distance], [1e-6, 0, distance]]))[0]
        texel = max(
            1e-6 / (on_axis[1, 0] - on_axis[0, 0]) / _TEXELS_PER_PIXEL, np.ptp(self._x) / 5000
        )
        level = round(2 * np.log2(texel))
        if level not in self._textures:
            texel = 2 ** (level / 2)
            x0, y0 = self._x[0] - 6 * texel, self._y[0] - 6 * texel
            shades = _BLACK + (_WHITE - _BLACK) * self._white - _BACKGROUND
            texture = _coverage(self._y, y0, texel) @ shades @ _coverage(self._x, x0, texel).T
            texture = cv2.GaussianBlur(texture.astype(np.float32), (0, 0), 0.55 * _TEXELS_PER_PIXEL)
            to_texels = np.array([[1, 0, -x0 - texel / 2], [0, 1, -y0 - texel / 2], [0, 0, texel]])
            self._textures[level] = texture, to_texels / texel
        return self._textures[level]

    def _trace(self, T_cam_board: Floats) -> np.ndarray:
        """Render the board without noise, from one pose or from one pose for each image row."""
        middle = T_cam_board[len(T_cam_board) // 2]
        texture, to_texels = self._texture(middle)
        if np.linalg.inv(middle)[2, 3] <= 0:  # The camera is behind the board.
            return np.zeros(self._rays.shape[:2], np.float32)
        homographies = to_texels @ np.linalg.inv(T_cam_board[:, :3][..., (0, 1, 3)])
        x, y, w = cv2.split(self._rays @ homographies.mT.astype(np.float32))
        ahead = w > 1e-6
        np.maximum(w, 1e-6, out=w)
        x, y = (np.clip(texels / w, -9, 30_000) for texels in (x, y))
        if self._warp:
            scale, origin = to_texels[0, 0], to_texels[:2, 2]
            hit = (np.dstack([x, y]).clip(None, np.array(texture.shape[::-1]) + 9) - origin) / scale
            nominal = self._warp.nominal_point(
                hit, np.linalg.inv(T_cam_board)[:, None, :3, 3].astype(float)
            )
            x, y = cv2.split((nominal * scale + origin).astype(np.float32))
        return cv2.remap(texture, x, y, cv2.INTER_LINEAR) * ahead

    def render(self, T_cam_board: Floats, noise: float, seed: list[int]) -> Grey:
        """Average the images from an exposure's poses (n, 1 or rows, 4, 4), and add noise.

        `noise` is a standard deviation in grey levels.
        """
        image = sum(self._trace(T) for T in T_cam_board) / len(T_cam_board) + _BACKGROUND
        grain = np.random.default_rng(seed).standard_normal(self._rays.shape[:2], np.float32)
        return np.clip(image + noise * grain + 0.5, 0, 255).astype(np.uint8)

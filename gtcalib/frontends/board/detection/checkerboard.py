"""A checkerboard's or a ChArUco board's corners: tracked if possible, or else found by OpenCV."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import cv2
import numpy as np

from gtcalib_factors.arrays import Bools, Floats

from ....recording.streams import Grey
from ....rig.boards import Charuco, Checkerboard
from .lattice import PAD, grow_lattice
from .opencv_search import pattern_searches
from .placing import AT_A_RIM, EXPECTED, PROVEN, place_lattice
from .track import Track, View, are_photos

_SEARCH = 1.0  # In squares. A corner with the same colours is never further.
_SEED_PLACES = (0.5, 0.15, 0.85, 0.33, 0.67)  # Among the hinted corners, in case some are covered.
# How far from its prediction a lattice may be, by the proof of its ids. To be taken for another, it
# must be 1.4 squares off, and a smooth motion does not get there without passing these.
_SURPRISE = {PROVEN: np.inf, AT_A_RIM: 0.7, EXPECTED: 0.45}
_ROUGH = 0.3  # A corner that is nearer to its prediction needs no proof from its neighbours.
_MOST_TAPER = 0.45  # Of a square's side. Other junctions, within markers too, are further off.
_LEAST_CORNERS = 6  # For a pose.
_MOSTLY = 0.75  # Of OpenCV's corners. If fewer are junctions, the print or the image is unusual.
# Searches that find nothing are slow. So after a few, only one image in so many gets them all.
_EAGER, _PATIENCE = 2, 16
_STOP = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.005)


@dataclass(frozen=True, eq=False)
class CheckerboardView(View):
    polarity: float  # 1 if the square after the first corner is dark, else -1.
    surprise: float = np.inf  # How far any corner was from its prediction, in squares.
    since_s: float = 0.0  # From the image before.


def _marker_codes(board: Charuco) -> Floats:
    """By rows of squares from the top left, with mean 0 and norm 1. Dark squares have zeros."""
    drawn = board.opencv()
    side = drawn.getDictionary().markerSize
    codes = np.zeros((board.rows, board.cols, side * side))
    for marker, points in zip(drawn.getIds().ravel().tolist(), drawn.getObjPoints(), strict=True):
        col, row, _ = (np.reshape(points, (4, 3)).mean(axis=0) // board.square_size_m).astype(int)
        bits = drawn.getDictionary().generateImageMarker(marker, side + 2)[1:-1, 1:-1].ravel()
        codes[row, col] = (bits - bits.mean()) / (np.linalg.norm(bits - bits.mean()) + 1e-9)
    return codes.reshape(-1, side * side)


def _in_sound_squares(view: View, cols: int, rows: int) -> Bools:
    """The corners of those squares that are whole, and nearly parallelograms."""
    grid = np.where(view.found, view.pixels @ (1, 1j), np.nan).reshape(rows, cols)
    across, down = np.diff(grid, axis=1), np.diff(grid, axis=0)
    side = np.minimum(np.abs(across[1:]), np.abs(down[:, 1:]))
    sound = np.pad(np.abs(np.diff(across, axis=0)) < _MOST_TAPER * side, 1)
    return (sound[1:, 1:] | sound[1:, :-1] | sound[:-1, 1:] | sound[:-1, :-1]).ravel()


class CheckerboardFinder:
    def __init__(self, board: Checkerboard | Charuco) -> None:
        self._board = board
        self._size: tuple[int, int] = board.cols, board.rows
        self._codes, self._cell, self._polarities = np.zeros((0, 1)), 0.0, [1.0, -1.0]
        self._clear, self._radius = 0.2, 0.7
        if isinstance(board, Charuco):
            self._size, self._codes = (board.cols - 1, board.rows - 1), _marker_codes(board)
            marker = board.marker_size_m / board.square_size_m
            self._cell, margin = marker / (np.sqrt(self._codes.shape[1]) + 2), (1 - marker) / 2
            # The two markers' borders are symmetric about the corner too. Their bits are not.
            self._clear, self._radius = margin / 2, 1.2 * (margin + self._cell)
            self._polarities = [-1.0 if self._codes[board.cols + 1].any() else 1.0]
        self._places = int(np.prod([count + count % 2 + 2 * PAD for count in self._size]))

    def searches(self, image: Grey) -> Iterator[View | None]:
        return pattern_searches(self._board, image)

    def _grow(
        self, image: Grey, hints: View, polarity: float, detected: bool
    ) -> Iterator[tuple[CheckerboardView, int]]:
        """From one seed after another: the view, and the proof of its ids."""
        pixels, weights = np.zeros((self._places, 2)), np.empty(self._places)
        states, queue = np.empty((2, self._places), np.int64)
        (cols, rows), hinted = self._size, np.flatnonzero(hints.found)
        lattice = pixels, weights, states
        for place in _SEED_PLACES:
            seed = int(hinted[int(place * len(hinted))])
            start = hints.pixels, hints.found, seed, 0.0 if detected else _SEARCH, not detected
            board = image, cols, rows, self._clear, self._radius, polarity
            surprise = grow_lattice(*(board + start + lattice), queue)
            if surprise >= 0:
                corners, found = np.empty_like(hints.pixels), np.empty_like(hints.found)
                marks = image, cols, rows, polarity, self._codes, self._cell
                proof = place_lattice(*(marks + lattice), corners, found)
                doubted = found & ~hints.found if surprise < _ROUGH else found
                if doubted.any():
                    found &= ~doubted | _in_sound_squares(View(corners, found), cols, rows)
                yield CheckerboardView(corners, found, polarity, surprise), proof

    def _mended(self, image: Grey, view: CheckerboardView) -> CheckerboardView:
        """A poor prediction leaves holes, which the corners that were found predict better."""
        if view.surprise > _ROUGH and view.found.any() and not view.found.all():
            for again, _ in islice(self._grow(image, view, view.polarity, True), 1):
                if again.found.sum() > view.found.sum():
                    return replace(again, surprise=view.surprise)
        return view

    def _follow(self, image: Grey, track: Track, since_s: float) -> CheckerboardView | None:
        last, before, pixels = track.last, track.before_last, track.last.pixels
        if before and (both := last.found & before.found).any():
            moves = (pixels - before.pixels) * (since_s / last.since_s)
            pixels = pixels + np.where(both[:, None], moves, both @ moves / np.count_nonzero(both))
        for view, proof in self._grow(image, View(pixels, last.found), last.polarity, False):
            # With nothing else to go by, the motion must have been easy to predict before too.
            surprise = max(view.surprise, last.surprise) if proof == EXPECTED else view.surprise
            if surprise < _SURPRISE.get(proof, 0):
                view = self._mended(image, view)
                if np.count_nonzero(view.found) >= _LEAST_CORNERS:
                    return replace(view, since_s=since_s)
        return None

    def _by_opencv(self, image: Grey, rough: View) -> CheckerboardView:
        pixels = rough.pixels[rough.found]
        apart = np.linalg.norm(pixels[:, None] - pixels[None], axis=2)
        half = int(np.clip(1.5 * self._clear * apart[apart > 0].min(initial=1e3), 2, 15))
        refined, corners = rough.pixels.copy(), pixels.astype(np.float32).reshape(-1, 1, 2)
        refined[rough.found] = cv2.cornerSubPix(
            image, corners, (half, half), (-1, -1), _STOP
        ).reshape(-1, 2)
        return CheckerboardView(refined, rough.found, self._polarities[0])

    def _from_search(self, image: Grey, rough: View) -> CheckerboardView:
        for polarity in self._polarities:
            for view, _ in self._grow(image, rough, polarity, True):
                if view.found.sum() >= _MOSTLY * rough.found.sum():
                    return replace(view, surprise=np.inf)
        return self._by_opencv(image, rough)

    def advance(
        self, image: Grey, track: Track, searches: Iterable[View | None], since_s: float = 0.0
    ) -> Track:
        is_photo = are_photos(since_s)
        if track.last and not is_photo and (view := self._follow(image, track, since_s)):
            return Track(view, track.last, lost=False)
        thorough = is_photo or track.misses < _EAGER or track.misses % _PATIENCE == 0
        if rough := next(filter(None, islice(searches, None if thorough else 1)), None):
            return Track(self._from_search(image, rough))
        return Track(misses=track.misses + 1)

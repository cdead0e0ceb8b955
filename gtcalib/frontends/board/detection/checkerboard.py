"""Finding a checkerboard's or a ChArUco board's corners, by tracking or else by OpenCV's search."""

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
from .placing import AT_EDGE, PREDICTED, VERIFIED, place_lattice
from .track import Track, View, are_photos

_SEARCH_RADIUS = 1.0  # In squares. There is always a corner of the same polarity within this.
# The seeds to try, as fractions of the way through the predicted corners. Some may be occluded.
_SEED_FRACTIONS = (0.5, 0.15, 0.85, 0.33, 0.67)
# How many squares a lattice may be from its prediction, for each certainty of its ids. To get wrong
# ids it must be 1.4 squares off, and in a smooth motion it exceeds these limits before that.
_MAX_DEVIATION = {VERIFIED: np.inf, AT_EDGE: 0.7, PREDICTED: 0.45}
_TRUSTED_DEVIATION = 0.3  # Corners this near their prediction are not checked against neighbours.
# How much a square's opposite sides may differ, as a fraction of a side. A false corner, such as a
# junction within a marker, makes them differ more.
_MAX_TAPER = 0.45
_MIN_CORNERS = 6  # Fewer do not give a pose.
# The fraction of OpenCV's corners that the lattice must confirm. With fewer, the print or the image
# is unusual, and OpenCV refines the corners instead.
_MIN_CONFIRMED = 0.75
# A search that finds nothing is slow. So after a few misses, only some images get every search.
_FULL_SEARCHES, _FULL_SEARCH_EVERY = 2, 16
_SUBPIXEL_CRITERIA = (cv2.TERM_CRITERIA_EPS | cv2.TERM_CRITERIA_COUNT, 40, 0.005)


@dataclass(frozen=True, eq=False)
class CheckerboardView(View):
    polarity: float  # 1 if the square after the first corner is dark, else -1.
    deviation: float = np.inf  # The largest distance of a corner from its prediction, in squares.
    since_s: float = 0.0  # The time since the previous image.


def _marker_codes(board: Charuco) -> Floats:
    """Return the bits of each square's marker, scaled to mean 0 and norm 1.

    The squares run row by row from the top left. Dark squares have no marker, and get zeros.
    """
    drawn = board.opencv()
    side = drawn.getDictionary().markerSize
    codes = np.zeros((board.rows, board.cols, side * side))
    for marker, points in zip(drawn.getIds().ravel().tolist(), drawn.getObjPoints(), strict=True):
        col, row, _ = (np.reshape(points, (4, 3)).mean(axis=0) // board.square_size_m).astype(int)
        bits = drawn.getDictionary().generateImageMarker(marker, side + 2)[1:-1, 1:-1].ravel()
        codes[row, col] = (bits - bits.mean()) / (np.linalg.norm(bits - bits.mean()) + 1e-9)
    return codes.reshape(-1, side * side)


def _in_regular_squares(view: View, cols: int, rows: int) -> Bools:
    """Mark the corners of the squares that have all four corners and are nearly parallelograms."""
    grid = np.where(view.found, view.pixels @ (1, 1j), np.nan).reshape(rows, cols)
    across, down = np.diff(grid, axis=1), np.diff(grid, axis=0)
    side = np.minimum(np.abs(across[1:]), np.abs(down[:, 1:]))
    regular = np.pad(np.abs(np.diff(across, axis=0)) < _MAX_TAPER * side, 1)
    return (regular[1:, 1:] | regular[1:, :-1] | regular[:-1, 1:] | regular[:-1, :-1]).ravel()


class CheckerboardFinder:
    def __init__(self, board: Checkerboard | Charuco) -> None:
        self._board = board
        self._size: tuple[int, int] = board.cols, board.rows
        self._codes, self._cell, self._polarities = np.zeros((0, 1)), 0.0, [1.0, -1.0]
        self._clearance, self._radius = 0.2, 0.7
        if isinstance(board, Charuco):
            self._size, self._codes = (board.cols - 1, board.rows - 1), _marker_codes(board)
            marker = board.marker_size_m / board.square_size_m
            self._cell, margin = marker / (np.sqrt(self._codes.shape[1]) + 2), (1 - marker) / 2
            # The window may include the two markers' borders, which are also symmetric about the
            # corner, but not their bits.
            self._clearance, self._radius = margin / 2, 1.2 * (margin + self._cell)
            self._polarities = [-1.0 if self._codes[board.cols + 1].any() else 1.0]
        self._nodes = int(np.prod([count + count % 2 + 2 * PAD for count in self._size]))

    def searches(self, image: Grey) -> Iterator[View | None]:
        return pattern_searches(self._board, image)

    def _grow(
        self, image: Grey, hints: View, polarity: float, detected: bool
    ) -> Iterator[tuple[CheckerboardView, int]]:
        """Grow the lattice from each seed in turn, and yield the view and the certainty of its ids.

        `detected` says that `hints` were found in this image, and not predicted from the last.
        """
        pixels, weights = np.zeros((self._nodes, 2)), np.empty(self._nodes)
        states, queue = np.empty((2, self._nodes), np.int64)
        (cols, rows), hinted = self._size, np.flatnonzero(hints.found)
        lattice = pixels, weights, states
        for fraction in _SEED_FRACTIONS:
            seed = int(hinted[int(fraction * len(hinted))])
            start = (
                hints.pixels,
                hints.found,
                seed,
                0.0 if detected else _SEARCH_RADIUS,
                not detected,
            )
            board = image, cols, rows, self._clearance, self._radius, polarity
            deviation = grow_lattice(*(board + start + lattice), queue)
            if deviation >= 0:
                corners, found = np.empty_like(hints.pixels), np.empty_like(hints.found)
                markers = image, cols, rows, polarity, self._codes, self._cell
                certainty = place_lattice(*(markers + lattice), corners, found)
                unconfirmed = found & ~hints.found if deviation < _TRUSTED_DEVIATION else found
                if unconfirmed.any():
                    found &= ~unconfirmed | _in_regular_squares(View(corners, found), cols, rows)
                yield CheckerboardView(corners, found, polarity, deviation), certainty

    def _with_holes_filled(self, image: Grey, view: CheckerboardView) -> CheckerboardView:
        """Grow the lattice again from its own corners, to find those that a bad prediction lost."""
        if view.deviation > _TRUSTED_DEVIATION and view.found.any() and not view.found.all():
            for again, _ in islice(self._grow(image, view, view.polarity, True), 1):
                if again.found.sum() > view.found.sum():
                    return replace(again, deviation=view.deviation)
        return view

    def _track(self, image: Grey, track: Track, since_s: float) -> CheckerboardView | None:
        last, before, pixels = track.last, track.before_last, track.last.pixels
        if before and (both := last.found & before.found).any():
            moves = (pixels - before.pixels) * (since_s / last.since_s)
            pixels = pixels + np.where(both[:, None], moves, both @ moves / np.count_nonzero(both))
        for view, certainty in self._grow(image, View(pixels, last.found), last.polarity, False):
            # If the ids rest on the prediction alone, the last prediction must have been good too.
            deviation = (
                max(view.deviation, last.deviation) if certainty == PREDICTED else view.deviation
            )
            if deviation < _MAX_DEVIATION.get(certainty, 0):
                view = self._with_holes_filled(image, view)
                if np.count_nonzero(view.found) >= _MIN_CORNERS:
                    return replace(view, since_s=since_s)
        return None

    def _refined_by_opencv(self, image: Grey, rough: View) -> CheckerboardView:
        pixels = rough.pixels[rough.found]
        apart = np.linalg.norm(pixels[:, None] - pixels[None], axis=2)
        half = int(np.clip(1.5 * self._clearance * apart[apart > 0].min(initial=1e3), 2, 15))
        refined, corners = rough.pixels.copy(), pixels.astype(np.float32).reshape(-1, 1, 2)
        refined[rough.found] = cv2.cornerSubPix(
            image, corners, (half, half), (-1, -1), _SUBPIXEL_CRITERIA
        ).reshape(-1, 2)
        return CheckerboardView(refined, rough.found, self._polarities[0])

    def _from_search(self, image: Grey, rough: View) -> CheckerboardView:
        for polarity in self._polarities:
            for view, _ in self._grow(image, rough, polarity, True):
                if view.found.sum() >= _MIN_CONFIRMED * rough.found.sum():
                    return replace(view, deviation=np.inf)
        return self._refined_by_opencv(image, rough)

    def advance(
        self, image: Grey, track: Track, searches: Iterable[View | None], since_s: float = 0.0
    ) -> Track:
        is_photo = are_photos(since_s)
        if track.last and not is_photo and (view := self._track(image, track, since_s)):
            return Track(view, track.last, lost=False)
        thorough = (
            is_photo or track.misses < _FULL_SEARCHES or track.misses % _FULL_SEARCH_EVERY == 0
        )
        if rough := next(filter(None, islice(searches, None if thorough else 1)), None):
            return Track(self._from_search(image, rough))
        return Track(misses=track.misses + 1)

"""Finding an AprilGrid's corners.

The board is grown from one tag, the seed. The seed is tracked from the last image if possible, and
otherwise comes from the AprilTag detector.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gtcalib_factors.arrays import Floats

from ....recording.streams import Grey
from ....rig.boards import AprilGrid
from .apriltag import Tag, tag_bits
from .growth import Style, grow_board
from .seeds import Seeder
from .track import Track, View, are_photos

_STYLES: tuple[Style, ...] = ((2, True), (1, True), (1, False), (2, False))
_FOUR_TRUE = 0x01010101  # Four flags read as one integer, which is ten times faster than `all`.
# Each attempt has the tag to track (as a fraction of the way through the last image's tags), how
# much of its last motion it is assumed to repeat, and the search radius in tag sizes. The middle of
# the board comes first. Other parts follow, in case the middle is occluded.
_TRACKING_ATTEMPTS = (
    (0.58, 1.0, 0.3),
    (0.58, 1.0, 1.2),
    (0.25, 1.0, 2.5),
    (0.9, 0.0, 2.5),
    (0.1, 1.0, 4.0),
)
_MIN_TAGS = 2  # A single tag may be one that is not on the board.
# After this many images without a board, only one image in this many gets every search.
_FULL_SEARCH_EVERY = 8


@dataclass(frozen=True, eq=False)
class TagView(View):
    tags: int  # The number of tags whose bits were verified.
    style: Style
    whole: list[int]  # The tags of which all four corners were found.


class AprilGridFinder:
    def __init__(self, board: AprilGrid) -> None:
        self._board, self._seeder = board, Seeder()
        codes = tag_bits()[board.first_id :][: board.cols * board.rows]
        codes = codes - codes.mean(axis=1, keepdims=True)
        self._codes = codes / np.linalg.norm(codes, axis=1, keepdims=True)

    def searches(self, image: Grey) -> Iterator[list[Tag]]:
        return self._seeder.searches(image)

    def _grow(self, image: Grey, style: Style, tag: int, quad: Floats, search: float) -> TagView:
        pixels, weights = np.empty((4 * len(self._codes), 2)), np.empty(4 * len(self._codes))
        cols, pitch = self._board.cols, 1.0 + self._board.tag_spacing
        tags = grow_board(
            image, self._codes, cols, pitch, *style, tag, quad, search, pixels, weights
        )
        found = weights == 1.0
        whole = (found.view(np.uint32) == _FOUR_TRUE).nonzero()[0].tolist()
        return TagView(pixels, found, tags, style, whole)

    def _track(self, image: Grey, last: TagView, before: TagView | None) -> TagView | None:
        """Search for single tags where their motion predicts them, and grow the board from one."""
        whole = last.whole
        for place, momentum, search in _TRACKING_ATTEMPTS if whole else ():
            tag = whole[int(place * len(whole))]
            corners = slice(4 * tag, 4 * tag + 4)
            quad = last.pixels[corners]
            if before is not None and tag in before.whole:
                quad = quad + momentum * (quad - before.pixels[corners])
            view = self._grow(image, last.style, tag, quad, search)
            if view.tags >= _MIN_TAGS:
                return view
        return None

    def _from_seeds(self, image: Grey, seeds: list[Tag], best: TagView | None) -> TagView | None:
        """Grow the board from each seed, and return the largest of those views and `best`."""
        views = [best] if best else []
        for seed in sorted(seeds, key=lambda tag: -np.ptp(tag.quad, axis=0).min()):
            seed = Tag(seed.id - self._board.first_id, seed.quad)
            if not 0 <= seed.id < len(self._codes) or any(_contains(view, seed) for view in views):
                continue
            if any(view.tags == len(self._codes) for view in views):
                break
            for style in _STYLES:
                view = self._grow(image, style, seed.id, seed.quad, 0.2)
                if view.tags >= _MIN_TAGS:
                    views.append(view)
                    break
        return max(views, key=lambda view: view.tags, default=None)

    def advance(
        self, image: Grey, track: Track, searches: Iterable[list[Tag]], since_s: float = 0.0
    ) -> Track:
        last = track.last
        view = self._track(image, last, track.before_last) if last else None
        if last and view and 2 * view.tags > last.tags:
            return Track(view, last, lost=False)
        thorough = (
            are_photos(since_s)
            or track.misses < _FULL_SEARCH_EVERY
            or track.misses % _FULL_SEARCH_EVERY == 0
        )
        for seeds in islice(searches, None if thorough else 1):
            view = self._from_seeds(image, seeds, view)
            if view:
                return Track(view)
        return Track(view, misses=0 if view else track.misses + 1)


def _contains(view: TagView, seed: Tag) -> bool:
    """Whether the view already has this tag, at about the same place in the image."""
    corners = slice(4 * seed.id, 4 * seed.id + 4)
    near = (
        np.abs(view.pixels[corners] - seed.quad).max(axis=1) < 0.3 * np.ptp(seed.quad, axis=0).max()
    )
    return bool((view.found[corners] & near).any())

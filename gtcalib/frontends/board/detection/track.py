"""What a finder knows of the board, and hands from one image to the next."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from gtcalib_factors.arrays import Bools, Floats

from ....recording.streams import Grey
from ....rig.boards import AprilGrid, Board, CircleGrid

_PHOTOS_S = 0.5  # Images that are further apart say nothing of each other.


@dataclass(frozen=True, eq=False)
class View:
    """The board in one image. The arrays go by corner id."""

    pixels: Floats
    found: Bools


@dataclass(frozen=True, eq=False)
class Track:
    """What the images so far say about the next."""

    last: Any = None  # The finder's own kind of `View`, if the last image showed the board.
    before_last: Any = None
    misses: int = 0
    lost: bool = True  # Whether the last image needed a search.


def are_photos(since_s: float) -> bool:
    return not 0 < since_s < _PHOTOS_S


class Finder(Protocol):
    def looks(self, image: Grey) -> Iterator[Any]:
        """One search of the whole image after another, the likeliest and cheapest first."""

    def advance(
        self, image: Grey, track: Track, looks: Iterable[Any], since_s: float = 0.0
    ) -> Track:
        """The track after this image, whose `last` is its view. `looks` is used only if needed.

        `since_s` is the time since the image before.
        """


def finder_for(board: Board) -> Finder:
    """Only its own kernels are imported, and so compiled."""
    if isinstance(board, AprilGrid):
        from .aprilgrid import BoardFinder

        return BoardFinder(board)
    if isinstance(board, CircleGrid):
        from .opencv_search import CircleFinder

        return CircleFinder(board)
    from .checkerboard import ChequerFinder

    return ChequerFinder(board)

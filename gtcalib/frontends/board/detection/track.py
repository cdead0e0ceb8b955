"""The interface of a board finder, and the tracking state that passes from image to image."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from gtcalib_factors.arrays import Bools, Floats

from ....recording.streams import Grey

_MAX_TRACKING_GAP_S = 0.5


@dataclass(frozen=True, eq=False)
class View:
    """The board's corners in one image. Both arrays are indexed by corner id."""

    pixels: Floats
    found: Bools


@dataclass(frozen=True, eq=False)
class Track:
    """The board in the last two images, from which a finder predicts it in the next one."""

    last: Any = None  # The finder's own subclass of `View`, if the last image showed the board.
    before_last: Any = None
    misses: int = 0  # How many images in a row did not show the board.
    lost: bool = True  # Whether the last image needed a full search, because tracking failed.


def are_photos(since_s: float) -> bool:
    """Whether two images, `since_s` apart, are separate photos and not frames of a video."""
    return not 0 < since_s < _MAX_TRACKING_GAP_S


class Finder(Protocol):
    """Finds one kind of board, by tracking it if possible and by searching for it otherwise."""

    def searches(self, image: Grey) -> Iterator[Any]:
        """Search the whole image in several ways, and yield each result lazily.

        The cheapest search, which is also the most likely to succeed, comes first.
        """

    def advance(
        self, image: Grey, track: Track, searches: Iterable[Any], since_s: float = 0.0
    ) -> Track:
        """Find the board in `image`, and return the new track, whose `last` is this image's view.

        `searches` is read only if tracking fails. `since_s` is the time since the previous image.
        """

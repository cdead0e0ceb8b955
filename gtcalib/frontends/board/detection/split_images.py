"""Whether an image holds two cameras' pictures, as many stereo devices deliver them."""

from ....errors import CalibrationError, failure
from ....recording.stereo import half_of
from ....recording.streams import Grey
from .track import Finder, Track

# Width over height. Two square pictures are 2 or 0.5, and two of 16:9 above each other 0.89.
_WIDE, _TALL = 1.9, 0.95
_SHARED_CORNERS = 8  # One camera cannot see a corner twice. This many are no misreading.


def split_image(name: str, layout: str, evidence: str) -> CalibrationError:
    where = "side by side" if layout == "side-by-side" else "one above the other"
    return failure(
        "split-image",
        f"{name}: each image holds two cameras, {where}: {evidence}. Pass --stereo-layout "
        f"{layout}.",
        ["--stereo-layout", layout],
    )


def possible_layout(image: Grey) -> str | None:
    """By its shape alone."""
    aspect = image.shape[1] / image.shape[0]
    return "side-by-side" if aspect > _WIDE else "top-bottom" if aspect < _TALL else None


def check_halves(name: str, image: Grey, layout: str, finder: Finder) -> bool:
    """Raises if both halves show the same part of the board. Returns whether either shows any."""
    halves = (half_of(image, layout, half) for half in range(2))
    first, second = (finder.advance(half, Track(), finder.looks(half)).last for half in halves)
    if first and second and (first.found & second.found).sum() >= _SHARED_CORNERS:
        raise split_image(name, layout, "both halves show the same corners of the board")
    return bool(first or second)

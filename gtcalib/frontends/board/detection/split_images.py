"""Detecting images that hold two cameras' pictures, as many stereo devices deliver them."""

from typing import Any

from ....errors import CalibrationError, failure
from ....recording.stereo import half_of
from ....recording.streams import Grey
from .track import Finder, Track

# Limits on width over height. Two square pictures give 2 or 0.5, and two stacked 16:9 ones 0.89.
_WIDE, _TALL = 1.9, 0.95
# One camera cannot see a corner twice, and this many duplicates cannot be false detections.
_SHARED_CORNERS = 8


def split_image_error(source: str, layout: str, evidence: str, **values: Any) -> CalibrationError:
    """Make the `split-image` error. `evidence` is the part of the template that uses `values`."""
    where = "side by side" if layout == "side-by-side" else "one above the other"
    return failure(
        "split-image",
        "{source}: each image holds two cameras, " + where + ": " + evidence + ". Pass {fix}.",
        ["--stereo-layout", layout],
        source=source,
        layout=layout,
        **values,
    )


def possible_layout(image: Grey) -> str | None:
    """Return the stereo layout that the image's aspect ratio allows, if there is one."""
    aspect = image.shape[1] / image.shape[0]
    return "side-by-side" if aspect > _WIDE else "top-bottom" if aspect < _TALL else None


def check_halves(source: str, image: Grey, layout: str, finder: Finder) -> bool:
    """Return whether either half shows the board, and raise if both show the same corners."""
    halves = (half_of(image, layout, half) for half in range(2))
    first, second = (finder.advance(half, Track(), finder.searches(half)).last for half in halves)
    if first and second and (shared := (first.found & second.found).sum()) >= _SHARED_CORNERS:
        evidence = "both halves show the same corners of the board"
        raise split_image_error(source, layout, evidence, shared_corners=shared)
    return bool(first or second)

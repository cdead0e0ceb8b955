"""From a stream's detected corners to the points and pixels that the factors take."""

import numpy as np

from gtcalib_factors import CameraViews
from gtcalib_factors.arrays import Floats, Ints

from ...errors import InputError, failure, unless_failed
from ...findings import Finding, Severity, make_finding
from ...intrinsics.checks import MOST_OUTSIDE, share_outside
from ...observations import SAME_STATE_NS
from ...recording.frames import frame_stamps, nearest
from ...recording.streams import CameraStream, StreamCorners
from ...rig.values import Camera
from .repeats import find_repeats

# A corner is absurd if it is outside the image by this share of its size. Nearer ones are ordinary
# outliers, which the robust loss deals with.
_FAR_OUTSIDE = 0.25


def _without_absurd(
    name: str, image: Ints, corners: StreamCorners, resolution: tuple[int, int]
) -> tuple[Ints, StreamCorners, list[Finding]]:
    """Leave out corners far outside the image, unless so many are that its size is in doubt."""
    pixels, size = corners.pixels, np.array(resolution)
    low, high = -_FAR_OUTSIDE * size, (1 + _FAR_OUTSIDE) * size
    if not len(pixels) or all(
        low[axis] < own.min() and own.max() < high[axis] for axis, own in enumerate(pixels.T)
    ):
        return image, corners, []
    if share_outside(pixels, resolution) > MOST_OUTSIDE:
        return image, corners, []
    keep = ((pixels > low) & (pixels < high)).all(axis=1)
    finding = make_finding(
        "absurd-corners",
        "warning" if np.mean(~keep) > MOST_OUTSIDE else "info",
        "{source}: {corners} corners lie far outside the image of [{resolution_px}], and were left "
        "out. Check the program that detected them.",
        source=name,
        corners=np.count_nonzero(~keep),
        resolution_px=resolution,
    )
    return image[keep], corners.take(keep), [finding]


def _sorted_without_copies(
    name: str, image: Ints, corners: StreamCorners, count: int, images: int
) -> tuple[Ints, StreamCorners, list[Finding]]:
    """Sort the corners by image and id. Copies count once, and ambiguous stamps are left out."""
    place = image * count + corners.ids
    if (place[1:] > place[:-1]).all():
        return image, corners, []
    order = np.argsort(place, kind="stable")
    image, corners, again = image[order], corners.take(order), np.diff(place[order]) == 0
    if not again.any():
        return image, corners, []
    differs = again & (np.abs(np.diff(corners.pixels, axis=0)).max(axis=1) > 0.1)
    ambiguous = np.unique(image[1:][differs])
    keep = np.append(True, ~again) & ~np.isin(image, ambiguous)
    severity: Severity = "warning" if len(ambiguous) > 0.1 * images else "info"
    finding = make_finding(
        "timestamps",
        severity if keep.any() else "error",
        "{source}: {repeated_stamps} stamps are repeated. Copies of an image count once, and the "
        "{ambiguous_stamps} stamps with different images were left out. Have the driver stamp each "
        "image anew.",
        source=name,
        repeated_stamps=len(np.unique(image[1:][again])),
        ambiguous_stamps=len(ambiguous),
    )
    return image[keep], corners.take(keep), unless_failed([finding])


def corner_views(
    name: str, stream: CameraStream, camera: Camera, points: Floats
) -> tuple[tuple[Ints, CameraViews], list[Finding]]:
    """Return the stamps of the images that show the board, and their corners as its `points`."""
    assert stream.corners is not None
    corners, count = stream.corners, len(points)
    if not stream.wanted.all():
        corners = corners.take(stream.wanted[corners.image])
    if len(corners.ids) and not 0 <= corners.ids.min() <= corners.ids.max() < count:
        raise InputError(
            f"{stream.name}: has corner ids from {corners.ids.min()} to {corners.ids.max()}, but "
            f"the board's end at {count - 1}. Check the target file."
        )
    stamps = frame_stamps([stream.stamp_ns], SAME_STATE_NS)
    image = nearest(stamps, stream.stamp_ns)[corners.image]
    image, corners, findings = _sorted_without_copies(
        stream.name, image, corners, count, len(stamps)
    )
    image, corners, absurd = _without_absurd(stream.name, image, corners, camera.resolution)
    if not len(image):
        raise failure(
            "no-target",
            "{sensor}: the board is in no image of {source}. Check that it is in view, well lit, "
            "and the one that the target file describes.",
            sensor=name,
            source=stream.name,
        )
    (repeats, stamps), repeated = find_repeats(stream.name, stamps, image, corners, count)
    if repeated:
        image, corners = image[~repeats[image]], corners.take(~repeats[image])
    seen = np.bincount(image, minlength=len(stamps)) > 0
    frames, own = (np.cumsum(seen) - 1)[image], points.take(corners.ids, axis=0)
    views = CameraViews(camera.lens, frames, own, corners.pixels, height=camera.resolution[1])
    return (stamps[seen], views), [*findings, *absurd, *repeated]

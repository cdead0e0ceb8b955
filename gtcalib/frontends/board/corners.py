"""From a stream's detected corners to the points and pixels that the factors take."""

import numpy as np

from gtcalib_factors import CameraViews
from gtcalib_factors.arrays import Bools, Floats, Ints

from ...errors import InputError, failure, unless_failed
from ...findings import Finding, Severity, make_finding
from ...observations import SAME_STATE_NS
from ...recording.frames import frame_stamps, nearest
from ...recording.streams import CameraStream, StreamCorners
from ...rig.values import Camera

_UNMOVED_PX = 0.004  # A sensor's noise moves a corner by more, even at rest.
_COMPARED_ONE_IN = 5  # Of the corners.
_LEAST_FRESH = 10  # With fewer images that differ, the rig stood still, and other checks say so.


def _repeats(image: Ints, corners: StreamCorners, count: int, images: int) -> Bools:
    """Return which images have their corners exactly where the previous image had them."""
    place, some = image * count + corners.ids, slice(None, None, _COMPARED_ONE_IN)
    before = np.minimum(np.searchsorted(place, place[some] - count), len(place) - 1)
    paired = place[before] == place[some] - count
    moves_px = np.maximum(*np.abs(corners.pixels[some] - corners.pixels.take(before, axis=0)).T)
    pairs, same = (
        np.bincount(image[some], w, images) for w in (paired, paired & (moves_px < _UNMOVED_PX))
    )
    repeats = (pairs > 1) & (same > 0.7 * pairs)
    return repeats & (np.count_nonzero((pairs > 0) & ~repeats) > _LEAST_FRESH)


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
    if not len(image):
        raise failure(
            "no-target",
            "{sensor}: the board is in no image of {source}. Check that it is in view, well lit, "
            "and the one that the target file describes.",
            sensor=name,
            source=stream.name,
        )
    if (repeats := _repeats(image, corners, count, len(stamps))).any():
        finding = make_finding(
            "repeated-images",
            "info",
            "{source}: {images} images repeat the one before under a new stamp, and were left out. "
            "The first is at {first_s:.1f} s. Odometry will meet them too: have the driver drop a "
            "frame that it has not got.",
            source=stream.name,
            images=repeats.sum(),
            first_s=(stamps[repeats][0] - stamps[0]) / 1e9,
        )
        findings.append(finding)
        image, corners = image[~repeats[image]], corners.take(~repeats[image])
    seen = np.bincount(image, minlength=len(stamps)) > 0
    frames, own = (np.cumsum(seen) - 1)[image], points.take(corners.ids, axis=0)
    views = CameraViews(camera.lens, frames, own, corners.pixels, height=camera.resolution[1])
    return (stamps[seen], views), findings

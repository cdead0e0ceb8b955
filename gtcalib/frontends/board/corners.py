"""From streams with corners to the arrays that the factors take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import CameraViews
from gtcalib_factors.arrays import Bools, Floats, Ints

from ...errors import InputError, failure
from ...findings import Finding
from ...recording.frames import frame_stamps, nearest
from ...recording.streams import CameraStream, StreamCorners
from ...rig.boards import Board
from ...rig.values import Camera

# Images closer than this share a state. An IMU factor any shorter is stiff enough to drown them,
# and the factors' model of the motion since the state is exact over so short a time.
_SAME_STATE_NS = 2_000_000
_UNMOVED_PX = 0.004  # A sensor's noise moves a corner by more, even at rest.
_COMPARED_ONE_IN = 5  # Of the corners.
_LEAST_FRESH = 10  # With fewer images that differ, the rig stood still, and other checks say so.


@dataclass(frozen=True, eq=False)
class CameraCorners:
    """A camera's images of the board, in order. In `views`, each image is a frame of its own."""

    stamp_ns: Ints
    views: CameraViews


def _repeats(image: Ints, corners: StreamCorners, count: int, images: int) -> Bools:
    """Which images have their corners just where the one before had them."""
    place, some = image * count + corners.ids, slice(None, None, _COMPARED_ONE_IN)
    before = np.minimum(np.searchsorted(place, place[some] - count), len(place) - 1)
    paired = place[before] == place[some] - count
    moves_px = np.maximum(*np.abs(corners.pixels[some] - corners.pixels.take(before, axis=0)).T)
    pairs, same = (
        np.bincount(image[some], w, images) for w in (paired, paired & (moves_px < _UNMOVED_PX))
    )
    repeats = (pairs > 1) & (same > 0.7 * pairs)
    return repeats & (np.count_nonzero((pairs > 0) & ~repeats) > _LEAST_FRESH)


def sightings(
    name: str, stream: CameraStream, camera: Camera, board: Board
) -> tuple[CameraCorners, list[Finding]]:
    """The stream's corners as points on the board, and a finding if stamps are repeated."""
    assert stream.corners is not None
    corners, count = stream.corners, len(board.points)
    if not stream.wanted.all():
        corners = corners.take(stream.wanted[corners.image])
    if len(corners.ids) and not 0 <= corners.ids.min() <= corners.ids.max() < count:
        raise InputError(
            f"{stream.name}: has corner ids from {corners.ids.min()} to {corners.ids.max()}, but "
            f"the board's end at {count - 1}. Check the target file."
        )
    stamps = frame_stamps([stream.stamp_ns], _SAME_STATE_NS)
    image = nearest(stamps, stream.stamp_ns)[corners.image]
    place, findings = image * count + corners.ids, []
    if (place[1:] <= place[:-1]).any():
        order = np.argsort(place, kind="stable")
        image, corners, again = image[order], corners.take(order), np.diff(place[order]) == 0
        differs = again & (np.abs(np.diff(corners.pixels, axis=0)).max(axis=1) > 0.1)
        ambiguous = np.unique(image[1:][differs])
        keep = np.append(True, ~again) & ~np.isin(image, ambiguous)
        if again.any():
            message = (
                f"{stream.name}: {len(np.unique(image[1:][again]))} stamps are repeated. Copies of "
                f"an image count once, and the {len(ambiguous)} stamps with different images were "
                "left out. Have the driver stamp each image anew."
            )
            if not keep.any():
                raise failure("timestamps", message)
            findings.append(
                Finding(
                    "timestamps",
                    "warning" if len(ambiguous) > 0.1 * len(stamps) else "info",
                    message,
                )
            )
        image, corners = image[keep], corners.take(keep)
    if not len(image):
        raise failure(
            "no-target",
            f"{name}: the board is in no image of {stream.name}. Check that it is in view, well "
            "lit, and the one that the target file describes.",
        )
    if (repeats := _repeats(image, corners, count, len(stamps))).any():
        message = (
            f"{stream.name}: {repeats.sum()} images repeat the one before under a new stamp, and "
            f"were left out. The first is at {(stamps[repeats][0] - stamps[0]) / 1e9:.1f} s. "
            "Odometry will meet them too: have the driver drop a frame that it has not got."
        )
        findings.append(Finding("repeated-images", "info", message))
        image, corners = image[~repeats[image]], corners.take(~repeats[image])
    seen = np.bincount(image, minlength=len(stamps)) > 0
    points, height = board.points.take(corners.ids, axis=0), camera.resolution[1]
    views = CameraViews(
        camera.lens, (np.cumsum(seen) - 1)[image], points, corners.pixels, height=height
    )
    return CameraCorners(stamps[seen], views), findings


def into_frames(
    cameras: Sequence[CameraCorners], ahead_s: Floats, together_ns: int = _SAME_STATE_NS
) -> tuple[Ints, list[CameraViews]]:
    """The frames' stamps, and each camera's views of them. `ahead_s` maps each clock to cam0's."""
    shifted = [c.stamp_ns + round(ahead * 1e9) for c, ahead in zip(cameras, ahead_s, strict=True)]
    stamp_ns, views = frame_stamps(shifted, together_ns), []
    for camera, own_ns in zip(cameras, shifted, strict=True):
        frames = np.searchsorted(stamp_ns, own_ns, side="right") - 1
        views.append(camera.views.in_frames(frames, (camera.stamp_ns - stamp_ns[frames]) / 1e9))
    return stamp_ns, views

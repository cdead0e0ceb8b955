"""Selects the part of a recording to use, as Kalibr's --bag-from-to and --bag-freq do."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors.arrays import Bools, Ints

from ..errors import InputError
from .frames import frame_stamps, nearest, stamps_apart_ns, typical_step_ns
from .streams import CameraStream, Image, ImuStream, Streams

_LONGEST_NS = 10 * 86_400 * 10**9  # No recording lasts so long.


def _window(name: str, stamp_ns: Ints, from_to_s: tuple[float, float]) -> Bools:
    if not len(stamp_ns):
        return np.zeros(0, bool)
    # Some stamps may count from another epoch. They must not be taken for the start.
    own = np.abs(stamp_ns - np.median(stamp_ns)) < _LONGEST_NS
    elapsed_s = (stamp_ns - stamp_ns[own if own.any() else ...].min()) / 1e9
    inside = (elapsed_s >= from_to_s[0]) & (elapsed_s <= from_to_s[1])
    if not inside.any():
        raise InputError(
            f"{name}: lasts {elapsed_s.max():.1f} s, so --bag-from-to {from_to_s[0]:g} "
            f"{from_to_s[1]:g} leaves nothing of it. Give seconds from its start."
        )
    # Those that were stored within the window belong to it, and are left to the checks of stamps.
    first, last = np.flatnonzero(inside)[[0, -1]]
    inside[first:last] |= ~own[first:last]
    return inside


def _cut_camera(camera: CameraStream, keep: Bools) -> CameraStream:
    corners = camera.corners
    if corners is not None:
        corners = corners.take(np.flatnonzero(keep[corners.image]))
        corners = replace(corners, image=(np.cumsum(keep) - 1)[corners.image])
    return replace(
        camera,
        stamp_ns=camera.stamp_ns[keep],
        wanted=camera.wanted[keep],
        received_ns=None if camera.received_ns is None else camera.received_ns[keep],
        corners=corners,
    )


def crop(streams: Streams, from_to_s: tuple[float, float], by_receipt: bool = False) -> Streams:
    """Cut the streams to a time window, so that no later step can see what lies outside it.

    As in Kalibr, the window is inclusive, and counts from each stream's start. With `by_receipt`,
    it counts the times at which a bag received the messages, where those are known.
    """

    def window(stream: CameraStream | ImuStream) -> Bools:
        received_ns = stream.received_ns if by_receipt else None
        time_ns = stream.stamp_ns if received_ns is None else received_ns
        return _window(stream.name, time_ns, from_to_s)

    kept, whole_images = [window(camera) for camera in streams.cameras], streams.images

    def images(wanted: Sequence[Bools]) -> Iterator[Image]:
        masks, positions = [keep.copy() for keep in kept], [np.cumsum(keep) - 1 for keep in kept]
        for mask, keep, own in zip(masks, kept, wanted, strict=True):
            mask[keep] = own
        for image in whole_images(masks):
            yield replace(image, index=int(positions[image.camera][image.index]))

    cameras = tuple(map(_cut_camera, streams.cameras, kept))
    # A video's IMU log may have been started long before, so its window is unknown.
    imus = streams.imus if streams.is_video else tuple(i.take(window(i)) for i in streams.imus)
    return replace(streams, cameras=cameras, imus=imus, images=images)


def _every_nth(stamps: Ints, frequency_hz: float) -> Bools:
    keep, last = np.ones(len(stamps), bool), None
    if len(stamps) > 1:
        period_ns = typical_step_ns(stamps)
        stride = math.ceil(min(0.99 * 1e9 / frequency_hz / period_ns - 0.05, 1e12))
        for index, stamp in enumerate(stamps.tolist() if stride > 1 else ()):
            keep[index] = last is None or stamp - last >= (stride - 0.5) * period_ns
            last = stamp if keep[index] else last
    return keep


def thin(streams: Streams, frequency_hz: float) -> Streams:
    """Keep every n-th image, for at most `frequency_hz`. Synchronised cameras keep the same ones.

    Kalibr instead keeps an image if it is at least 1 / frequency after the last one kept. That
    skips an extra image whenever a stamp is slightly early.
    """
    together, cameras = stamps_apart_ns(streams.cameras) == 0, []
    for camera in streams.cameras:
        group = streams.cameras if together else [camera]
        stamps = frame_stamps([member.stamp_ns[member.wanted] for member in group])
        keep = (
            _every_nth(stamps, frequency_hz)[nearest(stamps, camera.stamp_ns)]
            if len(stamps)
            else False
        )
        cameras.append(replace(camera, wanted=camera.wanted & keep))
    return replace(streams, cameras=tuple(cameras))

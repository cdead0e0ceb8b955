"""From streams with corners to the arrays that the factors take."""

import logging
from collections.abc import Sequence

import numpy as np

from gtcalib_factors import CameraViews, ImuNoise, ImuSamples, Measurements

from ..errors import CalibrationError, InputError
from ..recording.frames import SAME_INSTANT_NS, frame_stamps, nearest
from ..recording.streams import CameraStream, ImuStream, StreamCorners
from ..rig.values import AprilGrid, Camera

log = logging.getLogger(__name__)

_CLOSEST_FRAMES_NS = 500_000  # An IMU factor any shorter is so stiff that it drowns the images.


def imu_samples(stream: ImuStream) -> ImuSamples:
    """The finite samples, in order, each stamp once."""
    usable = stream.take(
        np.flatnonzero(np.isfinite(np.hstack([stream.gyro, stream.accel])).all(axis=1))
    )
    usable = usable.take(np.unique(usable.stamp_ns, return_index=True)[1])
    dropped = len(stream.stamp_ns) - len(usable.stamp_ns)
    if len(usable.stamp_ns) < 10 or dropped > len(usable.stamp_ns):
        raise InputError(
            f"{stream.name}: only {len(usable.stamp_ns)} of {len(stream.stamp_ns)} samples are "
            "finite and have a stamp of their own. Check the IMU's driver."
        )
    if dropped:
        log.warning("%s: left out %d samples with NaN or a repeated stamp.", stream.name, dropped)
    return ImuSamples(usable.stamp_ns, usable.gyro, usable.accel)


def _wanted_corners(stream: CameraStream, board: AprilGrid) -> StreamCorners:
    assert stream.corners is not None
    corners = stream.corners
    if not stream.wanted.all():
        corners = corners.take(stream.wanted[corners.image])
    if not len(corners.ids):
        raise CalibrationError(
            f"{stream.name}: the board was not found in any image. Check that it is in view, "
            "well lit, and the one that the target file describes."
        )
    if corners.ids.min() < 0 or corners.ids.max() >= len(board.points):
        raise InputError(
            f"{stream.name}: has corner ids from {corners.ids.min()} to {corners.ids.max()}, but "
            f"the board's end at {len(board.points) - 1}. Check tagCols and tagRows."
        )
    return corners


def gather(
    streams: Sequence[CameraStream],
    cameras: Sequence[Camera],
    board: AprilGrid,
    imu: ImuSamples,
    noise: ImuNoise,
) -> Measurements:
    seen = [_wanted_corners(stream, board) for stream in streams]
    stamps = frame_stamps(
        [
            s.stamp_ns[np.bincount(c.image, minlength=len(s.stamp_ns)) > 0]
            for s, c in zip(streams, seen, strict=True)
        ],
        _CLOSEST_FRAMES_NS,
    )
    views = []
    for stream, corners, camera in zip(streams, seen, cameras, strict=True):
        frame_of_image = nearest(stamps, stream.stamp_ns)
        on_time = np.abs(stamps[frame_of_image] - stream.stamp_ns) <= SAME_INSTANT_NS
        frame = frame_of_image[corners.image]
        if not on_time[corners.image].all() or (frame[1:] < frame[:-1]).any():
            order = np.argsort(frame, kind="stable")
            order = order[on_time[corners.image[order]]]
            frame, corners = frame[order], corners.take(order)
        points = board.points.take(corners.ids, axis=0)
        views.append(CameraViews(camera.lens, frame, points, corners.pixels))
    return Measurements(stamps, tuple(views), imu, noise)

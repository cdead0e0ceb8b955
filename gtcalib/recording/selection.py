"""Which part of a recording is used: Kalibr's --bag-from-to and --bag-freq."""

import math
from dataclasses import replace

import numpy as np

from gtcalib_factors.arrays import Bools, Ints

from ..errors import InputError
from .frames import frame_stamps, nearest, typical_step_ns
from .streams import Streams


def _window(name: str, stamp_ns: Ints, from_to_s: tuple[float, float]) -> Bools:
    if not len(stamp_ns):
        return np.zeros(0, bool)
    elapsed_s = (stamp_ns - stamp_ns.min()) / 1e9
    inside = (elapsed_s >= from_to_s[0]) & (elapsed_s <= from_to_s[1])
    if not inside.any():
        raise InputError(
            f"{name}: lasts {elapsed_s.max():.1f} s, so --bag-from-to {from_to_s[0]:g} "
            f"{from_to_s[1]:g} leaves nothing of it. Give seconds from its start."
        )
    return inside


def crop(streams: Streams, from_to_s: tuple[float, float]) -> Streams:
    """As in Kalibr, the window is inclusive, and counts from each stream's own first stamp."""
    cameras = tuple(
        replace(camera, wanted=camera.wanted & _window(camera.name, camera.stamp_ns, from_to_s))
        for camera in streams.cameras
    )
    imu = streams.imu and streams.imu.take(
        _window(streams.imu.name, streams.imu.stamp_ns, from_to_s)
    )
    return replace(streams, cameras=cameras, imu=imu)


def thin(streams: Streams, frequency_hz: float) -> Streams:
    """Keep every n-th frame, the same for all cameras, for a rate of at most `frequency_hz`.

    Kalibr's rule, at least 1 / frequency after the last, skips one more whenever a stamp is early.
    """
    stamps = frame_stamps([camera.stamp_ns[camera.wanted] for camera in streams.cameras])
    if len(stamps) < 2:
        return streams
    period_ns = typical_step_ns(stamps)
    stride = math.ceil(min(0.99 * 1e9 / frequency_hz / period_ns - 0.05, 1e12))
    if stride <= 1:
        return streams
    keep, last = np.zeros(len(stamps), bool), None
    for index, stamp in enumerate(stamps.tolist()):
        if last is None or stamp - last >= (stride - 0.5) * period_ns:
            keep[index], last = True, stamp
    cameras = tuple(
        replace(camera, wanted=camera.wanted & keep[nearest(stamps, camera.stamp_ns)])
        for camera in streams.cameras
    )
    return replace(streams, cameras=cameras)

"""Kalibr's --perform-synchronization: sensors' stamps, mapped onto the recorder's clock."""

from dataclasses import replace

import numpy as np

from gtcalib_factors.arrays import Ints

from .streams import Streams


def onto_receive_clock(stamp_ns: Ints, received_ns: Ints) -> Ints:
    """Map stamps by the line that lies under all receive times and closest to them.

    Delay only ever makes a message late, so the line is the edge of the lower convex hull that
    spans the mean stamp.
    """
    origin_ns, delay_ns = stamp_ns[0], received_ns[0] - stamp_ns[0]
    x, y = (stamp_ns - origin_ns).astype(float), (received_ns - stamp_ns - delay_ns).astype(float)
    hull: list[tuple[float, float]] = []
    for px, py in sorted(zip(x.tolist(), y.tolist(), strict=True)):
        if hull and hull[-1][0] == px:
            continue
        while len(hull) > 1:
            (ax, ay), (bx, by) = hull[-2:]
            if (bx - ax) * (py - ay) > (by - ay) * (px - ax):
                break
            hull.pop()
        hull.append((px, py))
    if len(hull) < 2:  # The stamps are all the same, and say nothing.
        return received_ns
    edge = int(np.searchsorted([px for px, _ in hull[1:-1]], x.mean()))
    (ax, ay), (bx, by) = hull[edge : edge + 2]
    return stamp_ns + delay_ns + np.round(ay + (x - ax) * (by - ay) / (bx - ax)).astype(np.int64)


def synchronize(streams: Streams) -> Streams:
    """One line for the IMU, and one for all cameras, so that they still share their stamps."""
    imu, cameras = streams.imu, streams.cameras
    if imu and imu.received_ns is not None:
        imu = replace(imu, stamp_ns=onto_receive_clock(imu.stamp_ns, imu.received_ns))
    received = [camera.received_ns for camera in cameras if camera.received_ns is not None]
    if received:
        stamps = [camera.stamp_ns for camera in cameras]
        mapped = onto_receive_clock(np.concatenate(stamps), np.concatenate(received))
        parts = np.split(mapped, np.cumsum([len(part) for part in stamps])[:-1])
        cameras = tuple(replace(c, stamp_ns=part) for c, part in zip(cameras, parts, strict=True))
    return replace(streams, cameras=cameras, imu=imu)

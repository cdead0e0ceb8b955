"""Better stamps for sensors whose own are on another clock, uneven, or missing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gtcalib_factors.arrays import Floats, Ints

from .frames import frame_stamps, nearest, stamps_apart_ns, typical_step_ns
from .streams import CameraStream, Streams

_UNEVEN = 0.03  # Of the steps. With fewer odd ones, rounding cannot be told from lost samples.
_SMOOTHED = 101  # Samples, over which a sensor's clock is steady.
_WITHIN_ROUNDING = 0.65  # Of the unit. Rounding alone keeps nine in ten stamps within 0.45.
_LEAST_STEADY = 8  # Frames. Fewer can lie on a line by chance.
_ROUNDED_TICKS = 0.75  # Rounding moves a time by half a tick, and tilts the fitted line a little.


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
    edge = int(np.searchsorted([px for px, _ in hull[1:-1]], x.mean()))
    (ax, ay), (bx, by) = hull[edge : edge + 2]
    return stamp_ns + delay_ns + np.round(ay + (x - ax) * (by - ay) / (bx - ax)).astype(np.int64)


def evenly_spaced(stamp_ns: Ints) -> Ints | None:
    """Stamps for a steady sensor whose samples were stamped on arrival, in bursts.

    Certain only if no sample was lost. Then the least delay is the same all along.
    """
    count, span_ns = len(stamp_ns), int(stamp_ns[-1] - stamp_ns[0])
    if count < 20 or span_ns <= 0:
        return None
    period_ns = span_ns / (count - 1)
    even = onto_receive_clock((np.arange(count) * period_ns).astype(np.int64), stamp_ns)
    windows = np.array_split(stamp_ns - even, max(min(span_ns // (2 * 10**9), count // 20), 1))
    return even if max(window.min() for window in windows) < 0.4 * period_ns else None


def without_rounding(stamp_ns: Ints) -> tuple[Ints, int] | None:
    """Smooth stamps and the unit that they were rounded to, if that is near their period.

    Rounded stamps stay within that unit of a steady clock. Stamps with samples lost wander off.
    """
    steps = np.diff(stamp_ns)
    unit_ns, usual_ns = int(np.gcd.reduce(steps)), np.median(steps)
    if steps.min() < 0 or unit_ns < 0.3 * steps.mean() or np.mean(steps != usual_ns) < _UNEVEN:
        return None
    smooth = stamp_ns.copy()
    for run in np.split(smooth, np.flatnonzero(steps > usual_ns + 2 * unit_ns) + 1):
        if len(run) > _SMOOTHED:
            line = np.linspace(0, run[-1] - run[0], len(run))
            off = np.pad(run - run[0] - line, _SMOOTHED // 2, "reflect")
            wander = np.convolve(off, np.full(_SMOOTHED, 1 / _SMOOTHED), "valid")
            run[:] = run[0] + np.round(line + wander).astype(np.int64)
    off_ns = np.quantile(np.abs(smooth - stamp_ns), 0.9)
    return (smooth, unit_ns) if 0 < off_ns < _WITHIN_ROUNDING * unit_ns else None


def on_a_grid(stamp_ns: Ints) -> Ints:
    """The nearest evenly spaced stamps, for a steady camera that may drop frames."""
    distinct = frame_stamps([stamp_ns])
    if len(distinct) < 3:
        return stamp_ns
    elapsed = (distinct - distinct[0]).astype(float)
    slots = np.append(
        0, np.cumsum(np.maximum(np.round(np.diff(elapsed) / typical_step_ns(distinct)), 1))
    )
    fitted = np.polynomial.Polynomial.fit(slots, elapsed, 1)(slots)
    return (distinct[0] + np.round(fitted).astype(np.int64))[nearest(distinct, stamp_ns)]


def restamp_cameras(streams: Streams, change: Callable[[list[CameraStream]], Ints]) -> Streams:
    """`change` gives a group's new stamps, joined. Synchronised cameras stay one group."""
    cameras = list(streams.cameras)
    groups = (
        [cameras] if cameras and stamps_apart_ns(cameras) == 0 else [[camera] for camera in cameras]
    )
    parts = []
    for group in groups:
        parts += np.split(change(group), np.cumsum([len(camera.stamp_ns) for camera in group])[:-1])
    changed = (replace(camera, stamp_ns=part) for camera, part in zip(cameras, parts, strict=True))
    return replace(streams, cameras=tuple(changed))


def joined_stamps(group: list[CameraStream]) -> Ints:
    return np.concatenate([camera.stamp_ns for camera in group])


def _synchronized(stamp_ns: Ints, received_ns: Ints) -> Ints:
    if np.ptp(stamp_ns):
        return onto_receive_clock(stamp_ns, received_ns)
    even = evenly_spaced(received_ns)  # The stamps are all the same, and say nothing.
    return received_ns if even is None else even


def _synchronized_cameras(group: list[CameraStream]) -> Ints:
    received = [c.stamp_ns if c.received_ns is None else c.received_ns for c in group]
    if np.ptp(joined_stamps(group)):
        return _synchronized(joined_stamps(group), np.concatenate(received))
    return np.concatenate(
        [_synchronized(c.stamp_ns, r) for c, r in zip(group, received, strict=True)]
    )


def synchronize(streams: Streams) -> Streams:
    """Kalibr's --perform-synchronization."""
    imus = tuple(
        imu
        if imu.received_ns is None
        else replace(imu, stamp_ns=_synchronized(imu.stamp_ns, imu.received_ns))
        for imu in streams.imus
    )
    return replace(restamp_cameras(streams, _synchronized_cameras), imus=imus)


def without_drift(streams: Streams, drift_ppm: float) -> Streams:
    """Stretch the cameras' clock about their first stamp, for an offset that grows at this rate."""
    first_ns = joined_stamps(list(streams.cameras)).min()

    def stretched(group: list[CameraStream]) -> Ints:
        stamp_ns = joined_stamps(group)
        return stamp_ns + np.round((stamp_ns - first_ns) * drift_ppm / 1e6).astype(np.int64)

    return restamp_cameras(streams, stretched)


def between_ticks(ticks: Ints) -> Floats:
    """Rising times that were rounded to whole ticks, with each steady stretch on its line again.

    Matroska counts milliseconds, and an iPhone 600ths of a second. Neither fits 29.97 Hz.
    """
    times, stretches = ticks.astype(float), [(0, len(ticks))]
    while stretches:
        begin, end = stretches.pop()
        if end - begin < _LEAST_STEADY:
            continue
        own, count = ticks[begin:end] - ticks[begin], np.arange(end - begin)
        line = np.polyval(np.polyfit(count, own, 1), count)
        if np.abs(own - line).max() <= _ROUNDED_TICKS:
            times[begin:end] = ticks[begin] + line
        else:  # The rate changes, most likely where the times are farthest from their chord.
            bend = begin + max(int(np.argmax(np.abs(own - own[-1] * count / count[-1]))), 1)
            stretches += [(begin, bend), (bend, end)]
    return times

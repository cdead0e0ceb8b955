"""Corrects timestamps that are on another clock, uneven, rounded or missing."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gtcalib_factors.arrays import Floats, Ints

from .frames import frame_stamps, nearest, stamps_apart_ns, typical_step_ns
from .streams import CameraStream, Streams

# If a smaller fraction of the intervals is irregular, rounding cannot be told from lost samples.
_MIN_IRREGULAR_FRACTION = 0.03
_SMOOTHING_SAMPLES = 101  # A sensor's clock is steady over this many samples.
_WITHIN_ROUNDING = 0.65  # In rounding units. Rounding alone keeps 90% of the stamps within 0.45.
_MIN_STEADY_FRAMES = 8  # Fewer stamps can lie on a line by chance.
_ROUNDED_TICKS = 0.75  # Rounding moves a time by half a tick, and tilts the fitted line a little.


def onto_receive_clock(stamp_ns: Ints, received_ns: Ints) -> Ints:
    """Convert a sensor's stamps to the recorder's clock, with a linear map.

    Transport only ever delays a message, so the line must lie below all the receive times. The
    closest such line is the edge of their lower convex hull that spans the mean stamp.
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
    """Make evenly spaced stamps for a steady sensor whose samples were stamped on arrival.

    They are right only if no sample was lost, in which case the smallest delay is the same
    throughout the recording. If it is not, this returns None.
    """
    count, span_ns = len(stamp_ns), int(stamp_ns[-1] - stamp_ns[0])
    if count < 20 or span_ns <= 0:
        return None
    period_ns = span_ns / (count - 1)
    even = onto_receive_clock((np.arange(count) * period_ns).astype(np.int64), stamp_ns)
    windows = np.array_split(stamp_ns - even, max(min(span_ns // (2 * 10**9), count // 20), 1))
    return even if max(window.min() for window in windows) < 0.4 * period_ns else None


def without_rounding(stamp_ns: Ints) -> tuple[Ints, int] | None:
    """Smooth stamps that were rounded to a unit near their period. Return them and that unit.

    Rounded stamps stay within one unit of a steady clock, while lost samples make them drift away
    from it. This returns None unless rounding explains the irregular intervals.
    """
    steps = np.diff(stamp_ns)
    unit_ns, usual_ns = int(np.gcd.reduce(steps)), np.median(steps)
    irregular = np.mean(steps != usual_ns)
    if steps.min() < 0 or unit_ns < 0.3 * steps.mean() or irregular < _MIN_IRREGULAR_FRACTION:
        return None
    smooth = stamp_ns.copy()
    for run in np.split(smooth, np.flatnonzero(steps > usual_ns + 2 * unit_ns) + 1):
        if len(run) > _SMOOTHING_SAMPLES:
            line = np.linspace(0, run[-1] - run[0], len(run))
            off = np.pad(run - run[0] - line, _SMOOTHING_SAMPLES // 2, "reflect")
            wander = np.convolve(off, np.full(_SMOOTHING_SAMPLES, 1 / _SMOOTHING_SAMPLES), "valid")
            run[:] = run[0] + np.round(line + wander).astype(np.int64)
    off_ns = np.quantile(np.abs(smooth - stamp_ns), 0.9)
    return (smooth, unit_ns) if 0 < off_ns < _WITHIN_ROUNDING * unit_ns else None


def on_a_grid(stamp_ns: Ints) -> Ints:
    """Fit evenly spaced stamps to those of a steady camera, which may have dropped frames."""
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
    """Replace the cameras' stamps. `change` returns a group's new stamps, concatenated.

    Synchronised cameras form one group, so that they stay synchronised. Any other camera is a group
    by itself.
    """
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
    even = evenly_spaced(received_ns)  # The stamps are all equal, so only receive times are left.
    return received_ns if even is None else even


def _synchronized_cameras(group: list[CameraStream]) -> Ints:
    received = [c.stamp_ns if c.received_ns is None else c.received_ns for c in group]
    if np.ptp(joined_stamps(group)):
        return _synchronized(joined_stamps(group), np.concatenate(received))
    return np.concatenate(
        [_synchronized(c.stamp_ns, r) for c, r in zip(group, received, strict=True)]
    )


def synchronize(streams: Streams) -> Streams:
    """Move all stamps onto the recorder's clock, as Kalibr's --perform-synchronization does."""
    imus = tuple(
        imu
        if imu.received_ns is None
        else replace(imu, stamp_ns=_synchronized(imu.stamp_ns, imu.received_ns))
        for imu in streams.imus
    )
    return replace(restamp_cameras(streams, _synchronized_cameras), imus=imus)


def smoothed(streams: Streams) -> Streams:
    """Move the images' stamps onto a regular grid."""
    return restamp_cameras(streams, lambda group: on_a_grid(joined_stamps(group)))


def without_drift(streams: Streams, drift_ppm: float) -> Streams:
    """Rescale the cameras' clock about its first stamp, to cancel a drift of the time offset."""
    first_ns = joined_stamps(list(streams.cameras)).min()

    def rescaled(group: list[CameraStream]) -> Ints:
        stamp_ns = joined_stamps(group)
        return stamp_ns + np.round((stamp_ns - first_ns) * drift_ppm / 1e6).astype(np.int64)

    return restamp_cameras(streams, rescaled)


def between_ticks(ticks: Ints) -> Floats:
    """Undo the rounding of increasing frame times to whole ticks of a video's time base.

    A line is fitted to each segment that has a steady frame rate. Matroska counts milliseconds, and
    an iPhone 600ths of a second, and neither can represent 29.97 Hz exactly.
    """
    times, segments = ticks.astype(float), [(0, len(ticks))]
    while segments:
        begin, end = segments.pop()
        if end - begin < _MIN_STEADY_FRAMES:
            continue
        own, count = ticks[begin:end] - ticks[begin], np.arange(end - begin)
        line = np.polyval(np.polyfit(count, own, 1), count)
        if np.abs(own - line).max() <= _ROUNDED_TICKS:
            times[begin:end] = ticks[begin] + line
        else:  # The rate changes, most likely where the times are farthest from their chord.
            bend = begin + max(int(np.argmax(np.abs(own - own[-1] * count / count[-1]))), 1)
            segments += [(begin, bend), (bend, end)]
    return times

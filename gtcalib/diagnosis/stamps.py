"""Stamps and missing samples, checked before the slow work, and repaired where that is certain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Ints

from ..errors import Finding, Severity, failure
from ..recording.clocks import evenly_spaced
from ..recording.frames import frame_stamps
from ..recording.streams import CameraStream, ImuStream

_MIN_SAMPLES = 20
_SYNCHRONIZE = "--perform-synchronization, which takes the times at which a bag received them"

Note = Callable[[Severity, str], None]


def _noter(name: str, findings: list[Finding]) -> Note:
    return lambda severity, text: findings.append(
        Finding("timestamps", severity, f"{name}: {text}")
    )


def _check_distinct(name: str, stamp_ns: Ints, things: str) -> None:
    distinct = len(frame_stamps([stamp_ns], 0))
    if len(stamp_ns) > 2 and distinct < max(2, 0.02 * len(stamp_ns)):
        what = (
            f"all have the stamp {stamp_ns[0]}"
            if distinct == 1
            else f"have {distinct} distinct stamps"
        )
        raise failure(
            "timestamps",
            f"{name}: its {len(stamp_ns)} {things} {what}. Have the driver fill in header.stamp, "
            f"or pass {_SYNCHRONIZE}. A spreadsheet also does this, by rounding long numbers.",
        )


def _crowded(sorted_ns: Ints) -> int:
    """How many steps are far shorter than the mean spacing around them."""
    lag = min(len(sorted_ns) // 2, 100)
    period_ns = np.median(sorted_ns[lag:] - sorted_ns[:-lag]) / lag
    return int(np.count_nonzero(np.diff(sorted_ns) < 0.4 * period_ns))


def _spread_out(name: str, sorted_ns: Ints, crowded: int, things: str, note: Note) -> Ints:
    fault = (
        f"{crowded / len(sorted_ns):.0%} of the {things} are stamped in bursts, or repeat a stamp"
    )
    even = evenly_spaced(sorted_ns)
    if even is None:
        raise failure(
            "timestamps",
            f"{name}: {fault}, and some are lost, so their true times are unknown. Have the driver "
            "stamp each with the sensor's own clock.",
        )
    note(
        "warning",
        f"{fault}. None is lost, so they were spaced evenly, at "
        f"{1e9 * (len(even) - 1) / (even[-1] - even[0]):.2f} Hz. The time offset holds for those "
        "stamps, which lie at the least delay. Have the driver stamp with the sensor's own clock.",
    )
    return even


def _in_order(stream: ImuStream, note: Note) -> ImuStream:
    steps = np.diff(stream.stamp_ns)
    ordered = stream.take(np.argsort(stream.stamp_ns, kind="stable"))
    readings = np.hstack([ordered.gyro, ordered.accel])
    copies = (np.diff(ordered.stamp_ns) == 0) & (readings[1:] == readings[:-1]).all(axis=1)
    if copies.any():
        note("info", f"{copies.sum()} samples were stored twice. The copies were left out.")
        ordered = ordered.take(np.append(True, ~copies))
    crowded = _crowded(ordered.stamp_ns)
    if (steps < 0).any():
        # Late messages fall into the holes that they left. A clock that jumps back overlaps.
        period_ns = np.ptp(stream.stamp_ns) / len(steps)
        if crowded > 0.5 * -steps.min() / period_ns > 3:
            at_s = (stream.stamp_ns[np.argmin(steps)] - stream.stamp_ns[0]) / 1e9
            raise failure(
                "timestamps",
                f"{stream.name}: its clock jumps back by {-steps.min() / 1e6:.0f} ms, {at_s:.1f} s "
                "after the start. Record again once the clock has settled, or keep one side of "
                "the jump with --bag-from-to.",
            )
        note("info", f"{np.count_nonzero(steps < 0)} samples were out of order, and were sorted.")
    if crowded > 0.1 * len(ordered.stamp_ns):
        return replace(
            ordered, stamp_ns=_spread_out(stream.name, ordered.stamp_ns, crowded, "samples", note)
        )
    repeats = np.diff(ordered.stamp_ns) == 0
    if repeats.any():
        note(
            "info", f"{repeats.sum()} samples repeat a stamp with other values. Both were left out."
        )
        ordered = ordered.take(~(np.append(repeats, False) | np.append(False, repeats)))
    return ordered


def check_imu_stamps(stream: ImuStream, findings: list[Finding]) -> ImuSamples:
    note = _noter(stream.name, findings)
    _check_distinct(stream.name, stream.stamp_ns, "samples")
    if len(stream.stamp_ns) >= _MIN_SAMPLES:
        stream = _in_order(stream, note)
    sound = (np.abs(np.hstack([stream.gyro, stream.accel])) < 1e9).all(axis=1)
    usable = stream.take(np.flatnonzero(sound))
    if len(usable.stamp_ns) < _MIN_SAMPLES:
        raise failure(
            "timestamps",
            f"{stream.name}: has {len(usable.stamp_ns)} usable samples among "
            f"{len(stream.stamp_ns)}. Check that the driver publishes both sensors, and record "
            "for 30 s or more.",
        )
    if lost := len(stream.stamp_ns) - len(usable.stamp_ns):
        note("info", f"{lost} samples hold NaN or no sensible number, and were left out.")
    samples = ImuSamples(usable.stamp_ns, usable.gyro, usable.accel)
    gaps_s = np.diff(samples.time_s)[samples.gaps]
    if len(gaps_s):
        if gaps_s.max() > 3600:
            raise failure(
                "timestamps",
                f"{stream.name}: its clock jumps by {gaps_s.max():.0f} s. Record again once it is "
                "set, or keep one side of the jump with --bag-from-to.",
            )
        note(
            "warning" if gaps_s.sum() > 0.1 * samples.time_s[-1] else "info",
            f"has {len(gaps_s)} gaps, {gaps_s.sum():.2f} s in all and {gaps_s.max():.3f} s at "
            "most. The intervals across them were left out. Larger queues in the driver and the "
            "recorder prevent gaps.",
        )
    return samples


def check_camera_stamps(stream: CameraStream, findings: list[Finding]) -> CameraStream:
    note = _noter(stream.name, findings)
    if stream.corners is not None and len(stream.stamp_ns) == 1:
        _check_distinct(stream.name, stream.stamp_ns[stream.corners.image], "corners")
    _check_distinct(stream.name, stream.stamp_ns, "images")
    if late := np.count_nonzero(np.diff(stream.stamp_ns) < 0):
        note("info", f"{late} images were out of order, and were sorted.")
    distinct, image = np.unique(stream.stamp_ns, return_inverse=True)
    if len(distinct) >= _MIN_SAMPLES and (crowded := _crowded(distinct)) > 0.1 * len(distinct):
        return replace(
            stream, stamp_ns=_spread_out(stream.name, distinct, crowded, "images", note)[image]
        )
    return stream

"""Checks of timestamps and missing samples, with a repair wherever the right one is certain."""

from dataclasses import replace
from typing import Any

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Ints

from ..errors import collecting, failure
from ..findings import Finding, Severity, make_finding
from ..recording.clocks import evenly_spaced, without_rounding
from ..recording.frames import frame_stamps, stamps_apart_ns, typical_step_ns
from ..recording.streams import CameraStream, ImuStream, Streams
from .clock_jumps import CLOCK_WAS_SET_NS, MIN_JUMP_SAMPLES, close_jumps

_MIN_SAMPLES = 20
_MANY_CROWDED = 0.1  # A share of the steps. More than this means that the driver stamps in bursts.
# The time that a jump back covers twice holds over this many times the usual samples.
_DOUBLED = 1.4
_FASTEST_CAMERA_NS = 4_000_000  # Images that follow each other sooner came in a burst.
_MUCH_MISSING = 0.1  # A share of the duration. Gaps that sum to less cost little.
_ABSURD_READING = 1e9  # In any unit. Drivers mark a missing value with such numbers.


def _finding(name: str, severity: Severity, template: str, **values: Any) -> Finding:
    return make_finding("timestamps", severity, "{source}: " + template, source=name, **values)


def _check_distinct(name: str, stamp_ns: Ints, items: str, received_ns: Ints | None) -> None:
    """Raise if nearly all timestamps are equal. `items` names what is stamped, in the plural."""
    distinct = len(frame_stamps([stamp_ns], 0))
    if len(stamp_ns) > 2 and distinct < max(2, 0.02 * len(stamp_ns)):
        raise failure(
            "timestamps",
            "{source}: its {count} {items} "
            + (
                "all have the stamp {first_ns}"
                if distinct == 1
                else "have {distinct} distinct stamps"
            )
            + ". Have the driver fill in header.stamp, or pass --perform-synchronization, which "
            "takes the times at which a bag received them. A spreadsheet also does this, by "
            "rounding long numbers.",
            ["--perform-synchronization"] * (received_ns is not None),
            source=name,
            count=len(stamp_ns),
            items=items,
            distinct=distinct,
            first_ns=stamp_ns[0],
        )


def _count_crowded(sorted_ns: Ints) -> int:
    """Count the steps that are far shorter than the typical spacing."""
    lag = min(len(sorted_ns) // 2, 100)
    period_ns = np.median(sorted_ns[lag:] - sorted_ns[:-lag]) / lag
    return int(np.count_nonzero(np.diff(sorted_ns) < 0.4 * period_ns))


def _spread_out(name: str, sorted_ns: Ints, crowded: int, items: str) -> tuple[Ints, Finding]:
    """Space evenly the timestamps that came in bursts. Raises if samples are missing too."""
    fault = "{share:.0%} of the {items} are stamped in bursts, or repeat a stamp"
    share, even = crowded / len(sorted_ns), evenly_spaced(sorted_ns)
    if even is None:
        raise failure(
            "timestamps",
            "{source}: " + fault + ", and some are lost, so their true times are unknown. Have the "
            "driver stamp each with the sensor's own clock.",
            source=name,
            share=share,
            items=items,
        )
    return even, _finding(
        name,
        "warning",
        fault + ". None is lost, so they were spaced evenly, at {rate_hz:.2f} Hz. The time offset "
        "holds for those stamps, which lie at the least delay. Have the driver stamp with the "
        "sensor's own clock.",
        share=share,
        items=items,
        rate_hz=1e9 * (len(even) - 1) / (even[-1] - even[0]),
    )


def _clock_was_set(stamp_ns: Ints) -> bool:
    """Tell a clock that was set from messages that only arrived late.

    Sorting puts late messages into the gaps that they left. After a clock jumps back, two runs of
    samples cover the same time instead.
    """
    steps = np.diff(stamp_ns)
    if np.abs(steps).max() > CLOCK_WAS_SET_NS:
        return True
    overlap = -steps.min() / max(np.median(steps), np.ptp(stamp_ns) / len(steps) / 2)  # In samples.
    if overlap <= MIN_JUMP_SAMPLES:
        return False
    back = int(np.argmin(steps))
    inside = np.count_nonzero((stamp_ns >= stamp_ns[back + 1]) & (stamp_ns <= stamp_ns[back]))
    return bool(inside > _DOUBLED * overlap or stamp_ns[back + 1] < stamp_ns[0])


def _undo_rounding(stream: ImuStream) -> tuple[ImuStream, list[Finding]]:
    """Restore timestamps that were rounded to about a period, which mimics gaps and repeats."""
    repeats = np.diff(stream.stamp_ns) == 0
    copies = repeats & (stream.gyro[1:] == stream.gyro[:-1]).all(axis=1)
    if 2 * copies.sum() > repeats.sum() or not (found := without_rounding(stream.stamp_ns)):
        return stream, []
    finding = _finding(
        stream.name,
        "info",
        "its stamps are rounded to {resolution_ms:g} ms, and were spaced evenly again. Log them "
        "with more digits.",
        resolution_ms=found[1] / 1e6,
    )
    return replace(stream, stamp_ns=found[0]), [finding]


def _in_order(stream: ImuStream) -> tuple[ImuStream, list[Finding]]:
    """Sort the samples, and give each its own timestamp by dropping repeats or spreading bursts."""
    name, ordered = stream.name, stream.take(np.argsort(stream.stamp_ns, kind="stable"))
    readings = np.hstack([ordered.gyro, ordered.accel])
    copies = (np.diff(ordered.stamp_ns) == 0) & (readings[1:] == readings[:-1]).all(axis=1)
    with collecting() as findings:
        if copies.any():
            template = "{duplicates} samples were stored twice. The copies were left out."
            findings.append(_finding(name, "info", template, duplicates=copies.sum()))
            ordered = ordered.take(np.append(True, ~copies))
        crowded = _count_crowded(ordered.stamp_ns)
        if late := np.count_nonzero(np.diff(stream.stamp_ns) < 0):
            template = "{out_of_order} samples were out of order, and were sorted."
            findings.append(_finding(name, "info", template, out_of_order=late))
        if crowded > _MANY_CROWDED * len(ordered.stamp_ns):
            even_ns, finding = _spread_out(name, ordered.stamp_ns, crowded, "samples")
            return replace(ordered, stamp_ns=even_ns), [*findings, finding]
    repeats = np.diff(ordered.stamp_ns) == 0
    if repeats.any():
        template = "{repeated_stamps} samples repeat a stamp with other values. Both were left out."
        findings.append(_finding(name, "info", template, repeated_stamps=repeats.sum()))
        ordered = ordered.take(~(np.append(repeats, False) | np.append(False, repeats)))
    return ordered, findings


def _valid_samples(stream: ImuStream) -> tuple[ImuSamples, list[Finding]]:
    """Drop the samples that hold NaN or an absurd number. Raises if too few remain."""
    valid = (np.abs(np.hstack([stream.gyro, stream.accel])) < _ABSURD_READING).all(axis=1)
    usable = stream.take(np.flatnonzero(valid))
    if len(usable.stamp_ns) < _MIN_SAMPLES:
        raise failure(
            "timestamps",
            "{source}: has {usable} usable samples among {samples}. Check that the driver "
            "publishes both sensors, and record for 30 s or more.",
            source=stream.name,
            usable=len(usable.stamp_ns),
            samples=len(stream.stamp_ns),
        )
    findings = []
    if invalid := len(stream.stamp_ns) - len(usable.stamp_ns):
        template = "{invalid} samples hold NaN or no sensible number, and were left out."
        findings.append(_finding(stream.name, "info", template, invalid=invalid))
    return ImuSamples(usable.stamp_ns, usable.gyro, usable.accel), findings


def check_gaps(name: str, samples: ImuSamples) -> list[Finding]:
    """Report missing IMU samples. Raises for a gap so long that the clock must have been set."""
    gaps_s = np.diff(samples.time_s)[samples.gaps]
    if not len(gaps_s):
        return []
    if gaps_s.max() > CLOCK_WAS_SET_NS / 1e9:
        raise failure(
            "timestamps",
            "{source}: its clock jumps again and again, by up to {longest_s:.0f} s. Record again "
            "once it is set.",
            source=name,
            longest_s=gaps_s.max(),
        )
    finding = _finding(
        name,
        "warning" if gaps_s.sum() > _MUCH_MISSING * samples.time_s[-1] else "info",
        "has {gaps} gaps, {total_s:.2f} s in all and {longest_s:.3f} s at most. The intervals "
        "across them were left out. Larger queues in the driver and the recorder prevent gaps.",
        gaps=len(gaps_s),
        total_s=gaps_s.sum(),
        longest_s=gaps_s.max(),
    )
    return [finding]


def check_imu_stamps(stream: ImuStream) -> tuple[ImuSamples, list[Finding]]:
    """Repair an IMU's timestamps, and return the usable samples in order of time."""
    _check_distinct(stream.name, stream.stamp_ns, "samples", stream.received_ns)
    excursions = 0
    with collecting() as findings:
        if len(stream.stamp_ns) >= _MIN_SAMPLES:
            if _clock_was_set(stream.stamp_ns):
                stream, excursions, of_jumps = close_jumps(stream)
                findings += of_jumps
            for repair in (_undo_rounding, _in_order):
                stream, of_repair = repair(stream)
                findings += of_repair
        samples, of_readings = _valid_samples(stream)
        findings += of_readings
        if samples.gaps.sum() > excursions:  # An excursion that was left out leaves a gap.
            findings += check_gaps(stream.name, samples)
    return samples, findings


def _is_steady(sorted_ns: Ints) -> bool:
    """Whether the steps are multiples of one frame period, as when only some images are kept."""
    period_ns = typical_step_ns(sorted_ns)
    periods = np.diff(sorted_ns) / period_ns
    on_grid = np.mean(np.abs(periods - periods.round()) < 0.2)
    return bool(period_ns > _FASTEST_CAMERA_NS and on_grid > 0.9)


def _check_camera_stamps(stream: CameraStream) -> tuple[CameraStream, list[Finding]]:
    if stream.corners is not None and len(stream.stamp_ns) == 1:
        _check_distinct(stream.name, stream.stamp_ns[stream.corners.image], "corners", None)
    _check_distinct(stream.name, stream.stamp_ns, "images", stream.received_ns)
    with collecting() as findings:
        if late := np.count_nonzero(np.diff(stream.stamp_ns) < 0):
            template = "{out_of_order} images were out of order, and were sorted."
            findings.append(_finding(stream.name, "info", template, out_of_order=late))
        distinct, image = np.unique(stream.stamp_ns, return_inverse=True)
        crowded = _count_crowded(distinct) if len(distinct) >= _MIN_SAMPLES else 0
        if crowded > _MANY_CROWDED * len(distinct) and not _is_steady(distinct):
            even_ns, finding = _spread_out(stream.name, distinct, crowded, "images")
            return replace(stream, stamp_ns=even_ns[image]), [*findings, finding]
    return stream, findings


def check_image_stamps(streams: Streams) -> tuple[Streams, list[Finding]]:
    """Check each camera's timestamps, and space evenly those that came in bursts."""
    if streams.is_video:  # A video's frames are in order, and its frame rate may vary.
        return streams, []
    cameras = []
    with collecting() as findings:
        for stream in streams.cameras:
            camera, of_camera = _check_camera_stamps(stream)
            cameras.append(camera)
            findings += of_camera
    return replace(streams, cameras=tuple(cameras)), findings


def check_shared_stamps(streams: Streams) -> list[Finding]:
    """Report cameras that are not triggered together, so that each needs its own time offset."""
    if not (apart_ns := stamps_apart_ns(streams.cameras)):
        return []
    template = (
        "the cameras do not share their stamps, which are typically {apart_ms:.3g} ms apart. So "
        "each has a time offset of its own."
    )
    return [_finding(streams.name, "info", template, apart_ms=apart_ns / 1e6)]

"""Repairing timestamps that jump back or far ahead because their clock was set while recording."""

from dataclasses import replace

import numpy as np

from gtcalib_factors.arrays import Ints

from ..findings import Finding, make_finding
from ..recording.streams import ImuStream, Streams

MIN_JUMP_SAMPLES = 6  # A shorter step back cannot be told from jitter.
CLOCK_WAS_SET_NS = 3600 * 10**9  # No recorder stalls for so long.
# A jump ends an excursion if it undoes an earlier one to within this many sample periods.
_RETURN_SAMPLES = 3
# A share of the samples. A longer excursion is shifted into place, which is only as exact as the
# timestamps' jitter.
_LONGEST_LEFT_OUT = 0.3
_MAX_JUMPS = 50  # A clock that is set now and then does not jump back more often than this.


def _excess_ns(stamp_ns: Ints) -> tuple[Ints, int]:
    """Return how much longer each step is than the median step, and the median step."""
    steps = np.diff(stamp_ns)
    period_ns = max(int(np.median(steps)), 1)
    return steps - period_ns, period_ns


def _excursion_finding(name: str, samples: int, at_s: float, size_ns: int, kept: bool) -> Finding:
    return make_finding(
        "timestamps",
        "info",
        "{source}: {samples} samples from {at_s:.1f} s on are stamped {offset_s:+.3f} s off, and "
        + ("were mended" if kept else "were left out")
        + ". The driver lost its clock for that time.",
        source=name,
        samples=samples,
        at_s=at_s,
        offset_s=size_ns / 1e9,
        kept=kept,
    )


def _jump_finding(name: str, at_s: float, size_ns: int) -> Finding:
    return make_finding(
        "clock-step",
        "warning",
        ("{source}: its clock jumps back" if size_ns < 0 else "{source}: its clock jumps ahead")
        + " by {size_ms:.1f} ms at {at_s:.1f} s. The later stamps were moved to follow on, so the "
        "time offset is that before the jump. After it, it is {step_ms:+.1f} ms from that, unless "
        "the cameras' clock jumped too. Record once the clock has settled.",
        source=name,
        size_ms=abs(size_ns) / 1e6,
        step_ms=size_ns / 1e6,
        at_s=at_s,
    )


def close_jumps(stream: ImuStream) -> tuple[ImuStream, int, list[Finding]]:
    """Remove the jumps from an IMU's timestamps, so that all follow the clock of the first.

    An excursion is a segment whose timestamps jump away and later jump back. A short one is left
    out, and a long one is shifted into place. The second result is the number of excursions.
    """
    excess, period_ns = _excess_ns(stream.stamp_ns)
    jumps = np.flatnonzero(np.abs(excess) > MIN_JUMP_SAMPLES * period_ns).tolist()
    if sum(excess[jump] < 0 for jump in jumps) > _MAX_JUMPS:
        return stream, 0, []
    stamp_ns, keep, findings = stream.stamp_ns.copy(), np.ones(len(excess) + 1, bool), []
    excursions = 0
    while jumps:
        size_ns, at = int(excess[jumps[0]]), jumps.pop(0)
        at_s = (stamp_ns[at] - stamp_ns[0]) / 1e9
        ends = [end for end in jumps if abs(excess[end] + size_ns) < _RETURN_SAMPLES * period_ns]
        if ends:
            jumps.remove(ends[0])
            excursion, count = slice(at + 1, ends[0] + 1), ends[0] - at
            stamp_ns[excursion] -= size_ns
            keep[excursion] = kept = count > _LONGEST_LEFT_OUT * len(keep)
            excursions += 1
            findings.append(_excursion_finding(stream.name, count, at_s, size_ns, kept))
        elif size_ns < 0 or size_ns > CLOCK_WAS_SET_NS:
            stamp_ns[at + 1 :] -= size_ns
            findings.append(_jump_finding(stream.name, at_s, size_ns))
    return replace(stream, stamp_ns=stamp_ns).take(keep), excursions, findings


def follow_jumps(streams: Streams) -> Streams:
    """Remove from the cameras' timestamps the long forward jumps that the first IMU's also have.

    `close_jumps` removes them from the IMU's, so the sensors stay on one clock.
    """
    if not streams.imus or len(streams.imus[0].stamp_ns) < 2:
        return streams
    excess, cameras = _excess_ns(streams.imus[0].stamp_ns)[0], list(streams.cameras)
    for size_ns in excess[excess > CLOCK_WAS_SET_NS].tolist():
        for index, camera in enumerate(cameras):
            later = camera.stamp_ns - camera.stamp_ns[:1] > size_ns
            if (
                later.any()
                and camera.stamp_ns[later].min() - size_ns >= camera.stamp_ns[~later].max()
            ):
                cameras[index] = replace(camera, stamp_ns=camera.stamp_ns - later * size_ns)
    return replace(streams, cameras=tuple(cameras))

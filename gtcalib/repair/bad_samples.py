"""Finding and repairing IMU samples that are not measurements: spikes and repeated readings."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Bools, Floats

from ..findings import Finding, make_finding

_SENSORS = {"gyro": "gyroscope", "accel": "accelerometer"}
# In rad/s and m/s^2. A smaller spike is left to the robust loss.
_MIN_SPIKE = {"gyro": 0.25, "accel": 4.0}
_SPIKE_OVER_NEIGHBOURS = 8.0  # A real impact also shakes the neighbouring samples.
_HALF_WINDOW = 5  # Samples on each side. The window's median ignores three bad ones in a row.
_MANY_SPIKES = 0.01  # A share of the samples. At 200 Hz and 20 fps, it spoils 10% of the intervals.
_HELD_SHARE = 0.15  # No sensor in motion repeats all three readings so often.
_TWO_STEPS = 1.9  # One step in each of the three axes is a change of 1.73 steps.
_SLOW_HZ = 50.0  # A lower rate does not capture all of a hand-held motion.
_STILL_S = 0.25  # A longer run of one value is a coarse sensor at rest, or a stall.


def mark_unusable(samples: ImuSamples, bad: Bools) -> ImuSamples:
    return replace(samples, usable=~bad if samples.usable is None else samples.usable & ~bad)


def _without_spikes(readings: Floats, min_spike: float) -> Floats:
    """Replace each spike in the (n, 3) readings by the median of the samples around it."""
    jumps = np.abs(np.diff(readings, axis=0)) > min_spike
    rows, axes = np.nonzero(np.pad(jumps, ((1, 0), (0, 0))) | np.pad(jumps, ((0, 1), (0, 0))))
    if not len(rows):
        return readings
    # Add each suspect's neighbours, to reach the middle of a spike that is three samples long.
    rows, axes = np.add.outer(rows, (-1, 0, 1)).ravel(), np.repeat(axes, 3)
    rows = np.clip(rows, 0, len(readings) - 1)
    padded = np.pad(readings, ((_HALF_WINDOW, _HALF_WINDOW), (0, 0)), "reflect")
    window = padded[rows[:, None] + np.arange(2 * _HALF_WINDOW + 1), axes[:, None]]
    median, usual_step = np.median(window, axis=1), np.median(np.abs(np.diff(window)), axis=1)
    deviation = np.abs(readings[rows, axes] - median)
    spikes = (deviation > min_spike) & (deviation > _SPIKE_OVER_NEIGHBOURS * usual_step)
    cleaned = readings.copy()
    cleaned[rows[spikes], axes[spikes]] = median[spikes]
    return cleaned


def check_spikes(name: str, samples: ImuSamples) -> tuple[ImuSamples, list[Finding]]:
    """Mark spikes as unusable. Also flatten them, since the initial guess reads all samples."""
    cleaned = {key: _without_spikes(getattr(samples, key), s) for key, s in _MIN_SPIKE.items()}
    spikes = {key: (values != getattr(samples, key)).any(axis=1) for key, values in cleaned.items()}
    if not (bad := spikes["gyro"] | spikes["accel"]).any():
        return samples, []
    instruments = [_SENSORS[key] for key, found in spikes.items() if found.any()]
    finding = make_finding(
        "imu-spikes",
        "warning" if bad.mean() > _MANY_SPIKES else "info",
        "{source}: {samples} samples of the {instruments[0]}"
        + (" and the {instruments[1]}" if len(instruments) > 1 else "")
        + " are spikes, and were left out. The first is at {first_s:.2f} s. Odometry will meet "
        "them too: check the cable and the driver's checksums.",
        source=name,
        samples=bad.sum(),
        instruments=instruments,
        first_s=samples.time_s[bad][0],
    )
    return mark_unusable(samples.with_readings(**cleaned), bad), [finding]


def _held_finding(name: str, rate_hz: float, held: Mapping[str, Mapping[str, float]]) -> Finding:
    """`held` has the true rate and the added delay of each sensor that repeats its readings."""
    rounded = {tuple(round(value, 1) for value in entry.values()) for entry in held.values()}
    subjects = {sensor: f"the {sensor}" for sensor in held}
    if len(rounded) < len(held):
        subjects = {"gyroscope": "each sensor"}
    clauses = (
        f"{subject} changes at only {{{sensor}[rate_hz]:.1f}} Hz, which adds "
        f"{{{sensor}[delay_ms]:.1f}} ms of delay"
        for sensor, subject in subjects.items()
    )
    return make_finding(
        "held-samples",
        "warning" if min(entry["rate_hz"] for entry in held.values()) < _SLOW_HZ else "info",
        "{source}: has samples at {rate_hz:.0f} Hz, but "
        + ", and ".join(clauses)
        + ". The copies were smoothed over."
        + (" The time offset includes the gyroscope's." if "gyroscope" in held else "")
        + " Publish each sample once, or raise the sensor's own rate.",
        fix=(),
        source=name,
        rate_hz=rate_hz,
        **held,
    )


def _between_large_changes(distinct: Floats) -> Bools:
    """Mark the readings that differ from both neighbours by two steps of rounding or more.

    Rounding repeats a reading only while the signal changes slowly. A driver repeats it regardless.
    """
    changes = np.linalg.norm(np.diff(distinct, axis=0), axis=1)
    large = changes > _TWO_STEPS * changes.min(initial=np.inf)
    return np.append(large, False) & np.append(False, large)


def check_held(name: str, samples: ImuSamples) -> tuple[ImuSamples, list[Finding]]:
    """Smooth the staircase that a driver makes when it publishes each reading several times.

    The delay that the repeats add is kept, because odometry will have the same delay.
    """
    readings, held = {}, {}
    for key, sensor in _SENSORS.items():
        readings[key] = values = getattr(samples, key)
        first = np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(axis=1)))
        counts = np.diff(first, append=len(values))
        short = counts * samples.period_s < _STILL_S
        if 1 - len(first) / len(values) < _HELD_SHARE or counts[short].sum() < 0.5 * len(values):
            continue
        short_runs = counts[short & _between_large_changes(values[first])]
        if len(short_runs) < 4 * _HALF_WINDOW or 1 - 1 / short_runs.mean() < _HELD_SHARE:
            continue
        rate_hz = 1 / (short_runs.mean() * samples.period_s)
        delay_ms = (
            1e3 * samples.period_s * (short_runs * (short_runs - 1) / 2).sum() / short_runs.sum()
        )
        held[sensor] = {"rate_hz": float(rate_hz), "delay_ms": float(delay_ms)}
        starts_ns, ends_ns = samples.stamp_ns[first], samples.stamp_ns[first + counts - 1]
        distinct = ImuSamples(starts_ns + (ends_ns - starts_ns) // 2, values[first], values[first])
        time_s = np.clip(distinct.seconds(samples.stamp_ns), 0, distinct.time_s[-1])
        readings[key] = distinct.interpolate_smoothly(time_s)[0]
    if not held:
        return samples, []
    return samples.with_readings(**readings), [_held_finding(name, 1 / samples.period_s, held)]

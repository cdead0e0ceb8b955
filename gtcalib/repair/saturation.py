"""Finding IMU readings beyond the sensor's range, which it either clips or wraps around."""

from dataclasses import replace
from itertools import product

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Bools, Floats

from ..errors import CalibrationError
from ..findings import Finding, make_finding
from ..recording.imu_logs.columns import STANDARD_GRAVITY
from .bad_samples import mark_unusable
from .quantisation import rounding_step

_INSTRUMENTS = {"gyro": ("gyroscope", "rad/s"), "accel": ("accelerometer", "m/s^2")}
_MANY = 0.1  # A share of the samples. Fewer can be left out at little cost.
_NEARLY_ALL = 0.95  # A share of the samples. The rest cannot even show the time offset.
_MIN_AMPLITUDE = {"gyro": 0.2, "accel": 0.3}  # An axis that varies less shows only its noise.
_MIN_STEPS = 10  # Rounding to fewer steps within the amplitude flattens every peak.
_ON_PLATEAU, _NEAR_PLATEAU = 1e-3, 0.03  # Distances from the top, as shares of the amplitude.
_MAX_CROSSTALK = 0.12  # The share of the other axes that a factory calibration may mix into one.
_MIN_CLIPPED = 5  # Fewer samples can be equal by chance. A fitted plane needs three more.
_TRIED_PLANES = 48  # If half of the candidates are clipped, all planes miss once in 600 times.
_SMOOTH = 0.15  # A share of the range. No real motion changes a reading so much in one sample.


def _finding(
    name: str, bad: Bools, fault: str, limits: list[dict[str, object]], kept: bool = False
) -> Finding:
    """`fault` is the part of the template that says what happened to the `bad` samples."""
    clause = "the {#[instrument]}'s {#[axis]} at {#[limit]:.3g} {#[unit]}"
    return make_finding(
        "imu-saturation",
        "warning" if bad.mean() > _MANY else "info",
        "{source}: {samples} samples ({share:.1%}) "
        + fault
        + ", ".join(clause.replace("#", f"limits[{index}]") for index in range(len(limits)))
        + (". They were unwrapped." if kept else ". Their intervals were left out.")
        + " Choose a wider range, or move more gently.",
        source=name,
        samples=bad.sum(),
        share=bad.mean(),
        limits=limits,
    )


def _limit(key: str, axis: int, limit: float) -> dict[str, object]:
    instrument, unit = _INSTRUMENTS[key]
    return {"instrument": instrument, "axis": "xyz"[axis], "limit": limit, "unit": unit}


def _median_of_three(readings: Floats) -> Floats:
    """Remove single spikes, but keep every jump that lasts."""
    padded = np.pad(readings, ((1, 1), (0, 0)), "edge")
    return np.clip(
        readings, np.minimum(padded[:-2], padded[2:]), np.maximum(padded[:-2], padded[2:])
    )


def _overflow_range(readings: Floats, gaps: Bools) -> float | None:
    """Return the width of the sensor's range, if readings jump from one end of it to the other.

    Unlike a spike or an impact, such a jump is all that breaks an otherwise smooth signal.
    """
    # The largest reading will not do, since it may be a spike.
    some = np.abs(readings[:: len(readings) // 1000 + 1]).ravel()
    high = np.partition(some, -1 - len(some) // 100)[-1 - len(some) // 100]
    steps = np.diff(readings, axis=0)
    if max(steps.max(), -steps.min()) <= high:
        return None
    lasting = _median_of_three(readings)
    jumps = np.minimum(np.abs(np.diff(lasting, axis=0)), np.abs(steps))
    top = np.quantile(np.abs(lasting).max(axis=1), 0.999)
    rows, axes = np.nonzero((jumps > 2 * (1 - _SMOOTH) * top) & ~gaps[:, None])
    beside = steps[np.clip(rows[:, None] + (-2, -1, 1, 2), 0, len(steps) - 1), axes[:, None]]
    smooth = (np.abs((beside + top) % (2 * top) - top) < _SMOOTH * 2 * top).all(axis=1)
    ends = np.abs(readings[rows + np.arange(2)[:, None], axes]).max(axis=0)
    smooth &= ends < (1 + _SMOOTH) * top
    return 2 * float(ends[smooth].max()) if 2 * smooth.sum() > len(rows) else None


def _overflows(readings: Floats, gaps: Bools, size: float) -> Floats:
    """Count how often each reading has wrapped around, taking the usual count to be 0."""
    lasting = _median_of_three(readings)
    counts = -np.cumsum(np.round(np.diff(lasting, axis=0, prepend=lasting[:1]) / size), axis=0)
    for segment in np.split(counts, np.flatnonzero(gaps) + 1):  # A gap may hide a jump.
        segment -= np.round(np.median(segment, axis=0))
    single = (lasting - readings) / size  # The median has also removed overflows of one sample.
    return counts + np.round(single) * (np.abs(np.abs(single) - 1) < _SMOOTH)


def _with_gravity(accel: Floats, counts: Floats, size: float) -> Floats:
    """Correct the counts of an accelerometer whose range is so narrow that gravity overflows it."""
    if not 0.5 < size / STANDARD_GRAVITY < 2.5:
        return counts

    def misfit(candidate: Floats) -> float:
        return np.abs(np.linalg.norm(accel + size * candidate, axis=1) - STANDARD_GRAVITY).mean()

    return min((counts + offset for offset in product((0, -1, 1), repeat=3)), key=misfit)


def check_overflow(name: str, samples: ImuSamples) -> tuple[ImuSamples, list[Finding]]:
    """Unwrap readings whose integer overflowed and changed sign, and mark them as unusable.

    The range is known only from the jumps. That is exact enough for the checks and the initial
    guess, which read all samples. The solve uses unwrapped samples only if they are the majority.
    """
    wrapped, limits, unwrapped = np.zeros(len(samples.gyro), bool), [], {}
    for key in _INSTRUMENTS:
        unwrapped[key] = readings = getattr(samples, key)
        if size := _overflow_range(readings, samples.gaps):
            counts = _overflows(readings, samples.gaps, size)
            counts = _with_gravity(readings, counts, size) if key == "accel" else counts
            unwrapped[key] = readings + size * counts
            wrapped |= counts.any(axis=1)
            limits += [_limit(key, a, size / 2) for a in range(3) if counts[:, a].any()]
    if not limits:
        return samples, []
    samples, kept = samples.with_readings(**unwrapped), bool(wrapped.mean() > 0.5)
    finding = _finding(name, wrapped, "overflow and change sign: ", limits, kept)
    return samples if kept else mark_unusable(samples, wrapped), [finding]


def _plateau(values: Floats, amplitude: float, step: float, fewest: int) -> float | None:
    """Return the lowest value that is clipped, if the values pile up at their top.

    Most samples near a smooth peak lie below its maximum. Readings that are rounded to a `step`
    also pile up, but they do so at every level.
    """
    depth, width = values.max() - values, max(_ON_PLATEAU * amplitude, 1.5 * step)
    on_top = depth <= width
    count, beside, near = (
        np.count_nonzero(depth <= limit) for limit in (width, 5 * width, _NEAR_PLATEAU * amplitude)
    )
    # Many clipped samples show as a sharp edge, even if many others come near the limit.
    piled = count >= max(4 * fewest, 0.8 * beside)
    if 5 * width < _NEAR_PLATEAU * amplitude:  # A few are enough, unless rounding blurs the edge.
        piled |= count >= max(fewest, 0.7 * near)
    return values.max() - width if piled and (on_top[1:] & on_top[:-1]).any() else None


def _crosstalk(own: Floats, others: Floats, amplitude: float, step: float) -> Floats | None:
    """Find how much of the `others` (2, n) must be taken from an axis to make its top flat.

    If the axes are mixed after clipping, the clipped samples lie on a slightly tilted plane. There
    the axis has no noise or motion of its own, so it changes far less than the others do.
    """
    high = np.flatnonzero(own[1:-1] > own.max() - 3 * _MAX_CROSSTALK * amplitude) + 1
    calm = high
    for stencil in ((1, -2, 1), (-1, 0, 1)):
        three = calm + np.arange(-1, 2)[:, None]
        allowed = _MAX_CROSSTALK * np.hypot(*(stencil @ others[:, three])) + 2 * step
        calm = calm[np.abs(stencil @ own[three]) <= allowed]
    if np.count_nonzero(np.diff(calm) == 1) < _MIN_CLIPPED:
        return None
    width = max(_ON_PLATEAU * amplitude, step) / 2
    points = np.vstack([others[:, calm], np.ones(len(calm))]).T
    triples = np.random.default_rng(0).integers(len(calm), size=(_TRIED_PLANES, 3))
    planes = (np.linalg.pinv(points[triples]) @ own[calm][triples][..., None])[..., 0]
    planes = planes[np.hypot(planes[:, 0], planes[:, 1]) < _MAX_CROSSTALK]
    if not len(planes):
        return None
    on_plane = np.abs(planes @ points.T - own[calm]) <= width
    best = on_plane[on_plane.sum(axis=1).argmax()]
    return np.linalg.lstsq(points[best], own[calm][best])[0][:2]


def clipped_readings(
    samples: ImuSamples, key: str, min_amplitude: float = 0.0
) -> tuple[Bools, list[dict[str, object]]]:
    """Mark the samples at which the `gyro` or the `accel` is clipped, and list its limits."""
    readings = getattr(samples, key)
    step, every = rounding_step(readings), np.ascontiguousarray(readings.T)
    # A reading that the driver repeats must count only once.
    counted = np.append(True, (every[:, 1:] != every[:, :-1]).any(axis=0))
    counted &= True if samples.usable is None else samples.usable
    axes = every if counted.all() or not counted.any() else every[:, counted]
    clipped, limits, highest = np.zeros(len(readings), bool), [], 0.0
    for axis in range(3):
        rest, amplitude = [axis - 1, axis - 2], float(np.ptp(axes[axis])) / 2
        others = axes[rest]
        for sign in (1, -1) if amplitude > max(min_amplitude, _MIN_STEPS * step) else ():
            own, mixed = sign * axes[axis], np.zeros(2)
            level = _plateau(own, amplitude, step, _MIN_CLIPPED)
            if (tilt := _crosstalk(own, others, amplitude, step)) is not None:
                flat = own - tilt @ others
                tilted = _plateau(flat, amplitude, step, _MIN_CLIPPED + 3)
                if tilted is not None and (flat >= tilted).sum() > (own >= (level or np.inf)).sum():
                    level, mixed = tilted, tilt
            if level is not None:
                found = sign * every[axis] - mixed @ every[rest] >= level
                limit = float(np.median(every[axis, found]))
                limits.append(_limit(key, axis, limit))
                clipped |= found
                highest = max(highest, abs(limit))
    # An axis that never leaves the limit has no peaks. Only the other axes show where the limit is.
    for axis in range(3) if limits else ():
        at_limit = np.abs(np.abs(every[axis]) - highest).max() < _MAX_CROSSTALK * highest
        if at_limit and np.ptp(every[axis]) / 2 <= min_amplitude:
            limits.append(_limit(key, axis, float(np.median(every[axis]))))
            clipped[:] = True
    return clipped, limits


def check_clipping(name: str, samples: ImuSamples) -> tuple[ImuSamples, list[Finding]]:
    """Mark clipped samples as unusable. Raises if that leaves next to nothing."""
    gyro, accel = (clipped_readings(samples, *entry) for entry in _MIN_AMPLITUDE.items())
    clipped, limits = gyro[0] | accel[0], gyro[1] + accel[1]
    if not limits:
        return samples, []
    finding = _finding(name, clipped, "are clipped: ", limits)
    if clipped.mean() > _NEARLY_ALL:
        raise CalibrationError(replace(finding, severity="error"))
    return mark_unusable(samples, clipped), [finding]

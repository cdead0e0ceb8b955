"""Checks of an IMU's units, range and rate. They need no images, so they run first."""

from dataclasses import replace
from functools import reduce

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Bools, Floats

from ..errors import CalibrationError, failure
from ..findings import Finding, make_finding
from ..recording.imu_logs.columns import STANDARD_GRAVITY
from ..rig.values import Imu
from .bad_samples import mark_unusable
from .remapping import ReadingsFault, Remap
from .sample_noise import sample_noise

GYRO_UNITS = {"deg/s": np.pi / 180, "mdeg/s": np.pi / 180e3, "mrad/s": 1e-3, "rev/s": 2 * np.pi}
ACCEL_UNITS = {
    "g": STANDARD_GRAVITY,
    "mg": STANDARD_GRAVITY / 1e3,
    "cm/s^2": 0.01,
    "ft/s^2": 0.3048,
}
_UNIT_TOLERANCE = 0.3  # A log ratio. Tilting the rig lowers its mean reading by up to this much.
_FASTEST_RAD_S = 15.0  # No camera keeps its scene in view at this rate.
_MANY_CLIPPED = 0.1  # A share of the samples. Fewer can be left out at little cost.


def scale_fault(sensor: str, factor: float, evidence: str, **values: float) -> ReadingsFault:
    """Describe a sensor whose readings must be multiplied by about `factor`.

    A factor near that of a known unit is rounded to it. `evidence` is a template for `values`.
    """
    units = GYRO_UNITS if sensor == "gyroscope" else ACCEL_UNITS
    unit = next((unit for unit, size in units.items() if abs(np.log(factor / size)) < 0.2), None)
    factor = units[unit] if unit else factor
    template = (
        evidence
        + ". The {instrument}'s readings are "
        + ("{gain:.4g} times too large" if factor < 1 else "{factor:.4g} times too small")
        + (", as in {unit}." if unit else ".")
    )
    scale = {"instrument": sensor, "gain": 1 / factor, "factor": factor, "unit": unit}
    scaled = factor * np.eye(3)
    remap = Remap(gyro=scaled) if sensor == "gyroscope" else Remap(accel=scaled)
    return ReadingsFault("imu-units", template, values | scale, remap)


def _is_known_unit(factor: float) -> bool:
    """Whether `factor` converts a known unit of acceleration to m/s^2.

    The factor comes from the mean reading, which shows gravity even if the motion is too strong for
    the norm to be steady.
    """
    return any(abs(np.log(factor / size)) < _UNIT_TOLERANCE for size in ACCEL_UNITS.values())


def check_units(name: str, samples: ImuSamples, gravity_norm: float | None) -> ReadingsFault | None:
    """Find readings that are in the wrong unit, and raise for faults that no factor can fix.

    Moving a rig by hand adds little to gravity, so the accelerometer's norm should be nearly
    constant and close to gravity's.
    """
    rate, force = (np.linalg.norm(readings, axis=1) for readings in (samples.gyro, samples.accel))

    def steady(norms: Floats) -> bool:
        low, high = np.quantile(norms, [0.25, 0.75])
        return bool(high < 1.55 * low)

    gravity, typical = gravity_norm or STANDARD_GRAVITY, float(np.median(force))
    like_gravity = any(0.8 < np.median(rate) / size < 1.3 for size in (gravity, 1.0))
    if steady(rate) and like_gravity and not steady(force) and not 0.7 < typical / gravity < 1.5:
        raise failure(
            "imu-units",
            "{source}: the gyroscope reads a steady {median_reading:.2f}, as gravity does, and the "
            "accelerometer does not. The two are swapped: the gyroscope's columns come first. "
            "Pass {fix}.",
            ["--swap-gyro-accel"],
            source=name,
            median_reading=np.median(rate),
        )
    faults = []
    if (fast := np.quantile(rate, 0.75)) > _FASTEST_RAD_S:
        evidence = "the gyroscope often reads over {reading:.0f}, which is no rate in rad/s"
        unit = "deg/s" if fast < 1000 else "mdeg/s"
        faults.append(scale_fault("gyroscope", GYRO_UNITS[unit], evidence, reading=fast))
    mean_force = float(np.linalg.norm(samples.accel.mean(axis=0)))
    if (
        not steady(force) and typical < 0.7 * gravity and mean_force < 0.5 * typical
    ) or not typical:
        raise CalibrationError(no_gravity(name, mean_force))
    elif not 0.7 < typical / gravity < 1.5 and (
        steady(force) or _is_known_unit(gravity / (mean_force + 1e-9))
    ):
        # If gravity is estimated, this may be another planet. Then only a known unit counts.
        factor = gravity / typical
        if gravity_norm or any(abs(np.log(factor / size)) < 0.1 for size in ACCEL_UNITS.values()):
            evidence = (
                "the accelerometer reads {reading:.4g} where gravity is {gravity_m_s2:.4g} m/s^2"
            )
            faults.append(
                scale_fault(
                    "accelerometer", factor, evidence, reading=typical, gravity_m_s2=gravity
                )
            )
    return reduce(ReadingsFault.then, faults) if faults else None


def no_gravity(name: str, gravity_m_s2: float) -> Finding:
    return make_finding(
        "imu-axes",
        "error",
        "{source}: the accelerometer shows {gravity_m_s2:.2f} m/s^2 of gravity: the driver has "
        "removed it, or this topic has no accelerometer. Record the raw topic, which reads 9.8 "
        "upwards at rest.",
        source=name,
        gravity_m_s2=gravity_m_s2,
    )


def _clipped(readings: Floats, min_peak: float) -> Bools:
    """Mark the readings of one axis that are clipped at the top of the sensor's range.

    Most samples near a smooth peak lie below its maximum, while clipped ones pile up at it.
    """
    top, peak = readings.max(), readings.max() - np.median(readings)
    at_top = readings >= top - 1e-3 * peak
    near = np.count_nonzero(readings >= top - 0.03 * peak)
    piled = at_top.sum() >= max(5, 0.7 * near) and (at_top[1:] & at_top[:-1]).any()
    # Coarsely quantised readings also pile up, but they do so at every level.
    return at_top & (piled and peak > min_peak and len(np.unique(readings)) > 50)


def check_saturation(name: str, samples: ImuSamples) -> tuple[ImuSamples, list[Finding]]:
    """Mark clipped samples as unusable."""
    clipped, limits = np.zeros(len(samples.gyro), bool), []
    for sensor, readings, min_peak, unit in (
        ("gyroscope", samples.gyro, 0.2, "rad/s"),
        ("accelerometer", samples.accel, 0.3, "m/s^2"),
    ):
        for axis, sign in np.ndindex(3, 2):
            signed = readings[:, axis] * (1 - 2 * sign)
            if (found := _clipped(signed, min_peak)).any():
                limit = readings[found, axis][0]
                limits.append(
                    {"instrument": sensor, "axis": "xyz"[axis], "limit": limit, "unit": unit}
                )
                clipped |= found
    if not limits:
        return samples, []
    clause = "the {#[instrument]}'s {#[axis]} at {#[limit]:.3g} {#[unit]}"
    finding = make_finding(
        "imu-saturation",
        "warning" if clipped.mean() > _MANY_CLIPPED else "info",
        "{source}: {samples} samples ({share:.1%}) are clipped: "
        + ", ".join(clause.replace("#", f"limits[{index}]") for index in range(len(limits)))
        + ". Their intervals were left out. Choose a wider range, or move more gently.",
        source=name,
        samples=clipped.sum(),
        share=clipped.mean(),
        limits=limits,
    )
    return mark_unusable(samples, clipped), [finding]


def described(
    name: str, topic: str, samples: ImuSamples, imu: Imu | None
) -> tuple[Imu, list[Finding]]:
    """Return the IMU's noise model and rate, and check its file's rate against the samples.

    Without a file, the model is a starting point for --estimate-noise.
    """
    rate_hz = 1 / samples.period_s
    if imu is None:
        noise = sample_noise(samples)
        assumed = Imu(
            gyroscope_noise_density=max(noise.gyroscope_noise_density, 5e-5),
            accelerometer_noise_density=max(noise.accelerometer_noise_density, 5e-4),
            gyroscope_random_walk=4e-5,
            accelerometer_random_walk=2e-3,
            update_rate=round(rate_hz, 2),
            rostopic=topic,
        )
        finding = make_finding(
            "noise-model",
            "info",
            "{source}: has no --imu file, so its noise is estimated. A recording in motion cannot "
            "show the random walks: those written are typical of MEMS sensors, not measured.",
            source=name,
            assumed_random_walks={
                "gyroscope": assumed.gyroscope_random_walk,
                "accelerometer": assumed.accelerometer_random_walk,
            },
        )
        return assumed, [finding]
    findings = []
    if not 0.8 < imu.update_rate / rate_hz < 1.25:
        finding = make_finding(
            "noise-model",
            "warning",
            "{source}: update_rate is {update_rate_hz:g}, but the samples come at {rate_hz:.1f} "
            "Hz. The measured rate was used. Write update_rate: {rate_hz:.1f}, since other "
            "programs scale the noise by it, and check that the file is this IMU's.",
            source=name,
            update_rate_hz=imu.update_rate,
            rate_hz=rate_hz,
        )
        findings.append(finding)
    return replace(imu, rostopic=imu.rostopic or topic), findings

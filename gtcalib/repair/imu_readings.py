"""Checks of an IMU's units and rate. They need no images, so they run first."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

from ..errors import CalibrationError, failure
from ..findings import Finding, make_finding
from ..recording.imu_logs.columns import STANDARD_GRAVITY
from ..rig.values import Imu
from .remapping import ReadingsFault, Remap
from .sample_noise import sample_noise
from .saturation import clipped_readings

GYRO_UNITS = {"deg/s": np.pi / 180, "mdeg/s": np.pi / 180e3, "mrad/s": 1e-3, "rev/s": 2 * np.pi}
ACCEL_UNITS = {
    "g": STANDARD_GRAVITY,
    "mg": STANDARD_GRAVITY / 1e3,
    "cm/s^2": 0.01,
    "ft/s^2": 0.3048,
}
_UNIT_TOLERANCE = 0.3  # A log ratio. Tilting the rig lowers its mean reading by up to this much.
_FASTEST_RAD_S = 15.0  # No camera keeps its scene in view at this rate.
_USUAL_RAD_S = 1.2  # A rig that is turned by hand exceeds this rate a quarter of the time.
# The mean of a sensor's readings, as a share of their typical norm. Motion to and fro averages to
# less than the first. Gravity keeps more than the second while the camera faces its scene.
_AVERAGES_OUT, _HAS_GRAVITY = 0.25, 0.5
_LONGEST_PUSH_S = 3.0  # No hand accelerates a rig in one direction for longer.
_MOSTLY_CLIPPED = 0.25  # A share of the samples. More would lower the typical norm.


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


def _is_known_unit(factor: float, tolerance: float) -> bool:
    """Whether `factor` converts a known unit of acceleration to m/s^2, to within a log ratio."""
    return any(abs(np.log(factor / size)) < tolerance for size in ACCEL_UNITS.values())


@dataclass(frozen=True)
class _Norms:
    """The quartiles of the norms of a sensor's readings, and the norm of their mean."""

    low: float
    typical: float
    high: float
    of_mean: float

    @classmethod
    def of(cls, readings: Floats) -> "_Norms":
        norms = np.sqrt(np.einsum("ni,ni->n", readings, readings))
        low, typical, high = np.quantile(norms, [0.25, 0.5, 0.75]).tolist()
        sensible = norms <= 10 * high  # A few spikes could outweigh all other samples.
        return cls(low, typical, high, float(np.linalg.norm(sensible @ readings) / sensible.sum()))

    @property
    def steady(self) -> bool:
        return self.high < 1.55 * self.low


def _gyroscope_fault(reading: float) -> ReadingsFault:
    """Describe a gyroscope that is certainly not in rad/s. Its unit can only be guessed here."""
    unit = min(GYRO_UNITS, key=lambda u: abs(np.log(reading * GYRO_UNITS[u] / _USUAL_RAD_S)))
    evidence = (
        "the gyroscope often reads over {reading:.0f}, which is no rate in rad/s. It is probably "
        "in {unit}, and so {gain:.4g} times too large. Raw counts look similar, so the next run "
        "checks this factor against the cameras."
    )
    return replace(
        scale_fault("gyroscope", GYRO_UNITS[unit], "", reading=reading), template=evidence
    )


def _accelerometer_fault(
    samples: ImuSamples, force: _Norms, gravity_norm: float | None
) -> ReadingsFault | None:
    """Find the accelerometer's gain, if neither motion nor clipping can explain its readings."""
    gravity = gravity_norm or STANDARD_GRAVITY
    # Strong motion raises the norm but not the mean, and tilting lowers only the mean.
    if force.typical > 0.7 * gravity and min(force.typical / 1.5, force.of_mean / 1.2) < gravity:
        return None
    reading, by_mean = force.typical, gravity / (force.of_mean + 1e-9)
    factor = gravity / reading
    if _is_known_unit(by_mean, _UNIT_TOLERANCE) and not _is_known_unit(factor, 0.1):
        reading = force.of_mean
        factor = min(ACCEL_UNITS.values(), key=lambda size: abs(np.log(by_mean / size)))
    elif not _is_known_unit(factor, 0.1) and (
        not gravity_norm  # If gravity is estimated, this may be another planet.
        or not force.steady
        or samples.time_s[-1] < _LONGEST_PUSH_S
        or clipped_readings(samples, "accel")[0].mean() > _MOSTLY_CLIPPED
    ):
        return None
    evidence = "the accelerometer reads {reading:.4g} where gravity is {gravity_m_s2:.4g} m/s^2"
    return scale_fault("accelerometer", factor, evidence, reading=reading, gravity_m_s2=gravity)


def check_units(name: str, samples: ImuSamples, gravity_norm: float | None) -> ReadingsFault | None:
    """Find readings that are in the wrong unit, and raise for faults that no factor can fix.

    This reports only what no motion can explain. The camera's motion later shows the other faults.
    """
    rate, force = _Norms.of(samples.gyro), _Norms.of(samples.accel)
    gravity = gravity_norm or STANDARD_GRAVITY
    like_gravity = any(0.8 < rate.typical / size < 1.3 for size in (gravity, 1.0))
    if (
        like_gravity
        and rate.steady
        and rate.of_mean > _HAS_GRAVITY * rate.typical
        and not force.steady
        and force.of_mean < _HAS_GRAVITY * force.typical
        and not 0.7 < force.of_mean / gravity < 1.5
    ):
        raise failure(
            "imu-units",
            "{source}: the gyroscope reads a steady {median_reading:.2f}, as gravity does, and the "
            "accelerometer does not. The two are swapped: the gyroscope's columns come first. "
            "Pass {fix}.",
            ["--swap-gyro-accel"],
            source=name,
            median_reading=rate.typical,
        )
    weak = not force.steady and force.typical < 0.7 * gravity
    if not force.high or (weak and force.of_mean < _AVERAGES_OUT * force.typical):
        raise CalibrationError(no_gravity(name, force.of_mean))
    faults = []
    if rate.high > _FASTEST_RAD_S:
        faults.append(_gyroscope_fault(rate.high))
    if force.typical and (fault := _accelerometer_fault(samples, force, gravity_norm)):
        faults.append(fault)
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

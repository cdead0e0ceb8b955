"""What the IMU's samples show by themselves, before the slow work."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Bools, Floats

from ..alignment.excitation import Excitation
from ..checks.wording import direction
from ..errors import CalibrationError, failure
from ..findings import Finding
from ..recording.imu_logs.columns import STANDARD_GRAVITY
from ..rig.values import Imu
from .bad_samples import left_out
from .remapping import ReadingsFault, Remap
from .sample_noise import sample_noise

GYRO_UNITS = {"deg/s": np.pi / 180, "mdeg/s": np.pi / 180e3, "mrad/s": 1e-3, "rev/s": 2 * np.pi}
ACCEL_UNITS = {
    "g": STANDARD_GRAVITY,
    "mg": STANDARD_GRAVITY / 1e3,
    "cm/s^2": 0.01,
    "ft/s^2": 0.3048,
}
_LIKE_A_UNIT = 0.3  # In the log. Tilting the rig takes up to this off its mean reading.
_FASTEST_RAD_S = 15.0  # No board stays in view at this rate.
_MANY_CLIPPED = 0.1  # Of the samples. Fewer can be left out at little cost.


def scale_fault(sensor: str, factor: float, evidence: str) -> ReadingsFault:
    """The readings must be multiplied by about `factor`."""
    units = GYRO_UNITS if sensor == "gyroscope" else ACCEL_UNITS
    unit = next((unit for unit, size in units.items() if abs(np.log(factor / size)) < 0.2), None)
    factor = units[unit] if unit else factor
    wrong = f"{1 / factor:.4g} times too large" if factor < 1 else f"{factor:.4g} times too small"
    text = f"{evidence}. The {sensor}'s readings are {wrong}{f', as in {unit}' if unit else ''}."
    scaled = factor * np.eye(3)
    remap = Remap(gyro=scaled) if sensor == "gyroscope" else Remap(accel=scaled)
    return ReadingsFault("imu-units", text, remap)


def _is_in_a_unit(factor: float) -> bool:
    """By the mean reading, which shows gravity also in motion that is too lively for the norm."""
    return any(abs(np.log(factor / size)) < _LIKE_A_UNIT for size in ACCEL_UNITS.values())


def check_units(name: str, samples: ImuSamples, gravity_norm: float | None) -> ReadingsFault | None:
    """Waving a rig adds little to gravity, so the accelerometer's norm is nearly constant.

    Raises for what no factor can mend.
    """
    rate, force = (np.linalg.norm(readings, axis=1) for readings in (samples.gyro, samples.accel))

    def steady(norms: Floats) -> bool:
        low, high = np.quantile(norms, [0.25, 0.75])
        return bool(high < 1.55 * low)

    gravity, typical = gravity_norm or STANDARD_GRAVITY, float(np.median(force))
    like_gravity = any(0.8 < np.median(rate) / size < 1.3 for size in (gravity, 1.0))
    if steady(rate) and like_gravity and not steady(force) and not 0.7 < typical / gravity < 1.5:
        message = (
            f"{name}: the gyroscope reads a steady {np.median(rate):.2f}, as gravity does, and the "
            "accelerometer does not. The two are swapped: the gyroscope's columns come first. "
            "Pass --swap-gyro-accel."
        )
        raise failure("imu-units", message, ["--swap-gyro-accel"])
    faults = []
    if (fast := np.quantile(rate, 0.75)) > _FASTEST_RAD_S:
        evidence = f"the gyroscope often reads over {fast:.0f}, which is no rate in rad/s"
        unit = "deg/s" if fast < 1000 else "mdeg/s"
        faults.append(scale_fault("gyroscope", GYRO_UNITS[unit], evidence))
    pull = float(np.linalg.norm(samples.accel.mean(axis=0)))
    if (not steady(force) and typical < 0.7 * gravity and pull < 0.5 * typical) or not typical:
        raise CalibrationError(no_gravity(name, pull))
    elif not 0.7 < typical / gravity < 1.5 and (
        steady(force) or _is_in_a_unit(gravity / (pull + 1e-9))
    ):
        # With a free norm this may be another planet, unless it is a known unit.
        factor = gravity / typical
        if gravity_norm or any(abs(np.log(factor / size)) < 0.1 for size in ACCEL_UNITS.values()):
            evidence = f"the accelerometer reads {typical:.4g} where gravity is {gravity:.4g} m/s^2"
            faults.append(scale_fault("accelerometer", factor, evidence))
    return reduce(ReadingsFault.then, faults) if faults else None


def no_gravity(name: str, pull: float) -> Finding:
    return Finding(
        "imu-axes",
        "error",
        f"{name}: the accelerometer shows {pull:.2f} m/s^2 of gravity: the driver has removed it, "
        "or this topic has no accelerometer. Record the raw topic, which reads 9.8 upwards at "
        "rest.",
    )


def _clipped(readings: Floats, least: float) -> Bools:
    """A smooth peak has most of its samples below the top. A clipped one piles them up there."""
    top, reach = readings.max(), readings.max() - np.median(readings)
    at_top = readings >= top - 1e-3 * reach
    near = np.count_nonzero(readings >= top - 0.03 * reach)
    piled = at_top.sum() >= max(5, 0.7 * near) and (at_top[1:] & at_top[:-1]).any()
    # Coarse steps pile up too, but then the levels below are as full.
    return at_top & (piled and reach > least and len(np.unique(readings)) > 50)


def check_saturation(name: str, samples: ImuSamples) -> tuple[ImuSamples, list[Finding]]:
    """The samples, with those that are clipped marked as not usable."""
    clipped, places = np.zeros(len(samples.gyro), bool), []
    for sensor, readings, least, unit in (
        ("gyroscope", samples.gyro, 0.2, "rad/s"),
        ("accelerometer", samples.accel, 0.3, "m/s^2"),
    ):
        for axis, sign in np.ndindex(3, 2):
            signed = readings[:, axis] * (1 - 2 * sign)
            if (found := _clipped(signed, least)).any():
                places.append(
                    f"the {sensor}'s {'xyz'[axis]} at {readings[found, axis][0]:.3g} {unit}"
                )
                clipped |= found
    if not places:
        return samples, []
    message = (
        f"{name}: {clipped.sum()} samples ({clipped.mean():.1%}) are clipped: {', '.join(places)}. "
        "Their intervals were left out. Choose a wider range, or move more gently."
    )
    many = clipped.mean() > _MANY_CLIPPED
    finding = Finding("imu-saturation", "warning" if many else "info", message)
    return left_out(samples, clipped), [finding]


def described(
    name: str, topic: str, samples: ImuSamples, imu: Imu | None
) -> tuple[Imu, list[Finding]]:
    """The IMU as its file describes it, or as a start for --estimate-noise if there is none."""
    rate_hz = 1 / samples.period_s
    if imu is None:
        noise = sample_noise(samples)
        message = (
            f"{name}: has no --imu file, so its noise is estimated. A recording in motion cannot "
            "show the random walks: those written are typical of MEMS sensors, not measured."
        )
        assumed = Imu(
            gyroscope_noise_density=max(noise.gyroscope_noise_density, 5e-5),
            accelerometer_noise_density=max(noise.accelerometer_noise_density, 5e-4),
            gyroscope_random_walk=4e-5,
            accelerometer_random_walk=2e-3,
            update_rate=round(rate_hz, 2),
            rostopic=topic,
        )
        return assumed, [Finding("noise-model", "info", message)]
    findings = []
    if not 0.8 < imu.update_rate / rate_hz < 1.25:
        message = (
            f"{name}: update_rate is {imu.update_rate:g}, but the samples come at {rate_hz:.1f} "
            f"Hz. The measured rate was used. Write update_rate: {rate_hz:.1f}, since other "
            "programs scale the noise by it, and check that the file is this IMU's."
        )
        findings.append(Finding("noise-model", "warning", message))
    return replace(imu, rostopic=imu.rostopic or topic), findings


def check_rotation(recordings: Sequence[ImuSamples], has_prior: bool) -> list[Finding]:
    excitation = Excitation.of(recordings)
    if excitation.rank >= 2 or has_prior:
        return []
    advice = "Or give CAD values with --prior."
    if excitation.rank == 1:
        axis = direction(excitation.axes[0], "the IMU")
        message = (
            f"The rig turns only about {axis} ({excitation.spread[0]:.2f} rad/s, against "
            f"{excitation.spread[1]:.3f} about any other), so the translation along that axis is "
            f"undetermined. Also turn it about the other two, here or in a second --bag. {advice}"
        )
        return [Finding("weak-motion", "error", message)]
    pushed = max(float(np.linalg.norm(samples.accel.std(axis=0))) for samples in recordings)
    state = "moves but does not turn" if pushed > 0.3 else "stands still"
    lost = (
        "the translation is"
        if pushed > 0.3
        else "the rotation, the translation and the time offset are"
    )
    raise failure(
        "weak-motion",
        f"The rig {state} ({excitation.spread[0]:.3f} rad/s at most), so {lost} undetermined in "
        f"every direction. Turn it briskly about all three axes, and move it along them. {advice}",
    )

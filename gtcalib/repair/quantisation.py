"""Finding readings that were rounded more coarsely than the sensor's noise."""

import numpy as np

from gtcalib_factors import ImuNoise, ImuSamples
from gtcalib_factors.arrays import Floats

from ..findings import Finding, make_finding

_MOST_CHANGES = 1000  # They are spread over the recording. More would only cost time.
_FEWEST_CHANGES = 20  # Fewer could be multiples of one step by chance.
_COARSE = 2.0  # In sigmas of the noise. Noise dithers a smaller step, so that it averages out.
_HARMFUL = 20.0  # In sigmas. The rounding error is then six times the noise, and far from white.


def rounding_step(readings: Floats) -> float:
    """Return the step to which the (n, 3) readings were rounded, or 0 if they show none."""
    stride = len(readings) // _MOST_CHANGES + 1
    changes = np.abs(readings[stride::stride] - readings[:-stride:stride]).ravel()
    changes = changes[changes > 1e-6 * changes.max()]
    if len(changes) < _FEWEST_CHANGES:
        return 0.0
    # Not the very smallest change, since a clipped or a repaired sample may lie between the steps.
    step = np.partition(changes, len(changes) // 100)[len(changes) // 100]
    multiples = changes / step
    return float(step) if np.mean(np.abs(multiples - multiples.round()) < 0.1) > 0.9 else 0.0


def check_quantisation(
    name: str, sensor: str, samples: ImuSamples, noise: ImuNoise
) -> list[Finding]:
    """Report each instrument whose readings are rounded to a step far above its `noise`."""
    findings = []
    for instrument, readings, density, unit in (
        ("gyroscope", samples.gyro, noise.gyroscope_noise_density, "rad/s"),
        ("accelerometer", samples.accel, noise.accelerometer_noise_density, "m/s^2"),
    ):
        step, sigma = rounding_step(readings), density / np.sqrt(samples.period_s)
        if step > _COARSE * sigma:
            finding = make_finding(
                "imu-quantisation",
                "warning" if step > _HARMFUL * sigma else "info",
                "{source}: the {instrument}'s readings are rounded to steps of {step:.3g} {unit}, "
                "which adds a noise density of {added_density:.2g} to its {density:.2g}. Log them "
                "with more digits, or choose a narrower range.",
                source=name,
                sensor=sensor,
                instrument=instrument,
                step=step,
                unit=unit,
                added_density=step * np.sqrt(samples.period_s / 12),
                density=density,
            )
            findings.append(finding)
    return findings

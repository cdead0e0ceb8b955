"""An IMU's white noise, from its samples alone."""

import numpy as np

from gtcalib_factors import ImuNoise, ImuSamples

from .quantisation import rounding_step


def sample_noise(samples: ImuSamples) -> ImuNoise:
    """Estimate noise densities from fourth differences, in which smooth motion nearly cancels.

    Vibration makes the estimates too large, and a sensor's low-pass filter makes them too small.
    Coarse rounding makes most differences 0, so its own noise is a lower bound.
    """
    gyro, accel = (
        max(
            1.4826
            * np.median(np.abs(np.diff(readings, 4, axis=0)))
            * np.sqrt(samples.period_s / 70),
            rounding_step(readings) * np.sqrt(samples.period_s / 12),
        )
        for readings in (samples.gyro, samples.accel)
    )
    return ImuNoise(max(float(gyro), 1e-6), max(float(accel), 1e-5))

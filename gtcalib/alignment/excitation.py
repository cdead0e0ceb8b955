"""How much the rig turned, and about which axes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

_LEAST_RAD_S = 0.02


@dataclass(frozen=True, eq=False)
class Excitation:
    """The principal axes of a sensor's readings, as rows, from the most excited to the least."""

    axes: Floats
    spread: Floats

    @classmethod
    def of(cls, recordings: Sequence[ImuSamples], sensor: str = "gyro") -> "Excitation":
        means = []
        for samples in recordings:
            readings = getattr(samples, sensor)
            window = min(max(round(0.1 / samples.period_s), 1), len(readings))
            readings = readings[: len(readings) // window * window]
            means.append(readings.reshape(-1, window, 3).mean(axis=1) - readings.mean(axis=0))
        return cls.of_rates(np.vstack(means))

    @classmethod
    def of_rates(cls, rates: Floats) -> "Excitation":
        variances, axes = np.linalg.eigh(rates.T @ rates / max(len(rates), 1))
        return cls(axes.T[::-1], np.sqrt(np.maximum(variances[::-1], 0)))

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.spread > max(_LEAST_RAD_S, 0.03 * self.spread[0])))


def shows_imu_intrinsics(recordings: Sequence[ImuSamples]) -> bool:
    """An axis that reads only noise fits best with its scale at 0, however small that sigma is."""
    gyro, accel = (Excitation.of(recordings, sensor).spread[2] for sensor in ("gyro", "accel"))
    return bool(gyro > 0.05 and accel > 0.3)

"""How much the rig turned, and about which axes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import ImuSamples
from gtcalib_factors.arrays import Floats

_LEAST_RAD_S = 0.02


@dataclass(frozen=True, eq=False)
class Excitation:
    """The principal axes of the gyroscope's rates, as rows, from the most excited to the least."""

    axes: Floats
    rad_s: Floats

    @classmethod
    def of(cls, recordings: Sequence[ImuSamples]) -> "Excitation":
        means = []
        for samples in recordings:
            window = min(max(round(0.1 / samples.period_s), 1), len(samples.gyro))
            rates = samples.gyro[: len(samples.gyro) // window * window]
            means.append(rates.reshape(-1, window, 3).mean(axis=1) - rates.mean(axis=0))
        pooled = np.vstack(means)
        variances, axes = np.linalg.eigh(pooled.T @ pooled / len(pooled))
        return cls(axes.T[::-1], np.sqrt(np.maximum(variances[::-1], 0)))

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.rad_s > max(_LEAST_RAD_S, 0.03 * self.rad_s[0])))

"""The time offset, by comparing a camera's rates of turn with the gyroscope's at every lag."""

from dataclasses import dataclass

import numpy as np

from gtcalib_factors import ImuSamples, rotations
from gtcalib_factors.arrays import Floats

STEP_S = 0.01


@dataclass(frozen=True, eq=False)
class Turns:
    """How a camera turned between images: rotation vectors in its own frame."""

    start_s: Floats
    end_s: Floats
    vectors: Floats

    @classmethod
    def between(cls, time_s: Floats, R_board_cam: Floats) -> "Turns":
        """Between neighbours, or further at high frame rates, where noise would dominate."""
        stride = max(1, round(0.05 / np.median(np.diff(time_s))))
        time_s, R = time_s[::stride], R_board_cam[::stride]
        steps = np.diff(time_s)
        near = np.flatnonzero(steps < 2.5 * np.median(steps)) if len(steps) else steps.astype(int)
        return cls(time_s[near], time_s[near + 1], rotations.log(R[near].mT @ R[near + 1]))

    @property
    def rates(self) -> Floats:
        return self.vectors / (self.end_s - self.start_s)[:, None]


@dataclass(frozen=True, eq=False)
class LagScores:
    """For each lag, the correlation of the two rates under the rotation that fits best."""

    lag_s: Floats
    correlation: Floats

    @property
    def best_s(self) -> float:
        return float(self.lag_s[np.argmax(self.correlation)])


def _mean_rates(imu: ImuSamples, centre_s: Floats, window_s: float) -> Floats:
    steps = 0.5 * (imu.gyro[1:] + imu.gyro[:-1]) * np.diff(imu.time_s)[:, None]
    angles = np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])
    ends = [
        np.column_stack([np.interp(centre_s + side, imu.time_s, axis) for axis in angles.T])
        for side in (-window_s / 2, window_s / 2)
    ]
    return (ends[1] - ends[0]) / window_s


def _channels(rates: Floats, weight: Floats) -> Floats:
    """Weighted sums of these give means, covariances and energies."""
    return np.vstack([np.ones(len(rates)), rates.T, (rates**2).sum(axis=1)]) * weight


def score_lags(turns: Turns, imu: ImuSamples, reach_s: float) -> LagScores:
    """Score lags up to `reach_s` either way. Those with little overlap score 0."""
    rates, window_s = turns.rates, float(np.median(turns.end_s - turns.start_s))
    imu_time_s = np.arange(window_s / 2, imu.time_s[-1] - window_s / 2, STEP_S)
    gyro = _channels(_mean_rates(imu, imu_time_s, window_s), np.ones(len(imu_time_s)))

    # A wrong pose makes a spike that would outweigh every true rate.
    speed = np.linalg.norm(rates, axis=1)
    plausible = speed <= 3 * np.quantile(speed, 0.9)
    middle_s = 0.5 * (turns.start_s + turns.end_s)
    slot = np.round((middle_s - middle_s[0]) / STEP_S).astype(np.int64)
    camera = np.array([np.bincount(slot, channel) for channel in _channels(rates, plausible * 1.0)])

    shifts = np.arange(1 - camera.shape[1], gyro.shape[1])
    lag_s = window_s / 2 - middle_s[0] + shifts * STEP_S
    near = np.abs(lag_s) <= reach_s
    if not near.any() or not len(imu_time_s):
        return LagScores(np.zeros(1), np.zeros(1))
    size = 1 << len(shifts).bit_length()
    a, b = np.fft.rfft(camera, size).conj(), np.fft.rfft(gyro, size)
    pairs = [(i, j) for i in range(4) for j in range(4)] + [(4, 0), (0, 4)]
    sums = np.array([np.fft.irfft(a[i] * b[j], size)[shifts[near]] for i, j in pairs])
    moments = sums[:16].T.reshape(-1, 4, 4)
    count, sum_a, sum_b = np.maximum(moments[:, 0, 0], 1), moments[:, 1:, 0], moments[:, 0, 1:]
    covariance = moments[:, 1:, 1:] - sum_a[:, :, None] * (sum_b / count[:, None])[:, None]
    energy_a = np.abs(sums[16] - (sum_a**2).sum(axis=1) / count)
    energy_b = np.abs(sums[17] - (sum_b**2).sum(axis=1) / count)
    aligned = np.linalg.svd(covariance, compute_uv=False).sum(axis=1)
    correlation = aligned / np.sqrt(energy_a * energy_b + 1e-12)
    enough = count >= max(0.5 * count.max(), 8)
    return LagScores(lag_s[near], np.where(enough, correlation, 0.0))

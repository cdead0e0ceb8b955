"""Finding the time offset by correlating a camera's angular velocity with the gyroscope's."""

from dataclasses import dataclass

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Bools, Floats

STEP_S = 0.01
_MAX_CANDIDATES = 5
_LONGEST_S = 86_400


@dataclass(frozen=True, eq=False)
class RelativeRotations:
    """How a camera rotated between images, as rotation vectors in its own frame."""

    start_s: Floats
    end_s: Floats
    vectors: Floats

    @classmethod
    def between(cls, time_s: Floats, R_world_cam: Floats) -> "RelativeRotations":
        """Pair consecutive poses. At high frame rates some are skipped, or noise would dominate."""
        stride = max(1, round(0.05 / np.median(np.diff(time_s))))
        time_s, R = time_s[::stride], R_world_cam[::stride]
        steps = np.diff(time_s)
        near = np.flatnonzero(steps < 2.5 * np.median(steps)) if len(steps) else steps.astype(int)
        return cls(time_s[near], time_s[near + 1], geometry.log(R[near].mT @ R[near + 1]))

    def take(self, which: Bools | slice) -> "RelativeRotations":
        return RelativeRotations(self.start_s[which], self.end_s[which], self.vectors[which])

    @property
    def rates(self) -> Floats:
        return self.vectors / (self.end_s - self.start_s)[:, None]


@dataclass(frozen=True, eq=False)
class LagScores:
    """For each lag, the correlation of the two angular velocities under the best rotation."""

    lag_s: Floats
    correlation: Floats

    def candidates(self) -> list[float]:
        """Return the best lag and those that fit nearly as well, the nearest to 0 first."""
        score, best = self.correlation, self.correlation.max()
        order = np.argsort(-score)
        near_best = (
            order[score[order] >= best - max(2 * (1 - best), 0.02)] if best > 0.8 else order[:1]
        )
        peaks = (score >= np.append(score[1:], 0)) & (score >= np.append(0, score[:-1]))
        lags: list[float] = []
        for lag in self.lag_s[near_best[peaks[near_best]]].tolist():
            if all(abs(lag - other) > 0.1 for other in lags):
                lags.append(lag)
        nearest = sorted(lags, key=abs)[:_MAX_CANDIDATES]
        return nearest if lags[0] in nearest else [*nearest[:-1], lags[0]]


class GyroIntegral:
    """The integral of the gyroscope's readings, which is cheap to evaluate at many times."""

    def __init__(self, imu: ImuSamples) -> None:
        self.imu = imu
        steps = 0.5 * (imu.gyro[1:] + imu.gyro[:-1]) * np.diff(imu.time_s)[:, None]
        self._angles = np.hstack([np.zeros((3, 1)), np.cumsum(steps.T, axis=1)])

    def at(self, time_s: Floats) -> Floats:
        """Return the integral up to each time, with the three axes last."""
        return np.stack([np.interp(time_s, self.imu.time_s, axis) for axis in self._angles], -1)


def mean_rates(imu: ImuSamples, start_s: Floats, end_s: Floats) -> Floats:
    """Return the gyroscope's mean reading over each interval, with the three axes last."""
    integral = GyroIntegral(imu)
    return (integral.at(end_s) - integral.at(start_s)) / (end_s - start_s)[..., None]


def _sum_of_singular_values(matrices: Floats) -> Floats:
    """Sum the singular values of each matrix in a (3, 3, n) array.

    The sum is iterated from the matrices' invariants, because thousands of SVDs would take longer
    than the calibration's solve.
    """
    rows = matrices.transpose(0, 2, 1)
    minors = np.cross(rows[[1, 2, 0]], rows[[2, 0, 1]])
    squares, pairs = (matrices**2).sum(axis=(0, 1)), (minors**2).sum(axis=(0, 2))
    product, total = np.abs((rows[0] * minors[0]).sum(axis=1)), np.sqrt(squares)
    for _ in range(6):
        total = np.sqrt(squares + 2 * np.sqrt(pairs + 2 * product * total))
    return total


def _channels(rates: Floats, weight: np.ndarray) -> Floats:
    """Stack 1, the rates and their squared norm, whose sums give means and covariances."""
    return np.vstack([np.ones(len(rates)), rates.T, (rates**2).sum(axis=1)]) * weight


def score_lags(rotations: RelativeRotations, imu: ImuSamples) -> LagScores:
    """Correlate the angular velocities by FFT, at each lag with half the full overlap or more.

    The score allows a reflection and any gain, so that wrong axes or units do not hide the lag.
    """
    rates, window_s = rotations.rates, float(np.median(rotations.end_s - rotations.start_s))
    start_s = np.arange(0, imu.time_s[-1] - window_s, STEP_S)
    middle_s = 0.5 * (rotations.start_s + rotations.end_s)
    if not len(start_s) or np.ptp(middle_s) > _LONGEST_S:
        return LagScores(np.zeros(1), np.zeros(1))
    gyro = _channels(
        mean_rates(imu, start_s, start_s + window_s), imu.covers(start_s, start_s + window_s) * 1.0
    )

    # A wrong pose makes a spike that would outweigh every true rate.
    speed = np.linalg.norm(rates, axis=1)
    plausible = speed <= 3 * np.quantile(speed, 0.9)
    slot = np.round((middle_s - middle_s[0]) / STEP_S).astype(np.int64)
    camera = np.array([np.bincount(slot, channel) for channel in _channels(rates, plausible * 1.0)])

    shifts = np.arange(1 - camera.shape[1], gyro.shape[1])
    size = 1 << len(shifts).bit_length()
    a, b = np.fft.rfft(camera, size).conj(), np.fft.rfft(gyro, size)
    count = np.fft.irfft(a[0] * b[0], size)[shifts]
    enough = np.flatnonzero(count >= max(0.5 * count.max(), 7.5))
    if not len(enough):
        return LagScores(np.zeros(1), np.zeros(1))
    shifts, count = shifts[enough], count[enough]

    def sums(i: int | slice, j: int | slice) -> Floats:
        return np.fft.irfft(a[i] * b[j], size)[..., shifts]

    sum_a, sum_b = sums(slice(1, 4), 0), sums(0, slice(1, 4))
    covariance = np.array([sums(1 + i, slice(1, 4)) - sum_a[i] * sum_b / count for i in range(3)])
    energy_a = np.abs(sums(4, 0) - (sum_a**2).sum(axis=0) / count)
    energy_b = np.abs(sums(0, 4) - (sum_b**2).sum(axis=0) / count)
    # A segment in which the rig stands still fits anything, so this floor lowers its score.
    floor = 1e-3 * np.sqrt(energy_a.max() * energy_b.max()) + 1e-12
    correlation = _sum_of_singular_values(covariance) / (np.sqrt(energy_a * energy_b) + floor)
    return LagScores(window_s / 2 - middle_s[0] + shifts * STEP_S, correlation)

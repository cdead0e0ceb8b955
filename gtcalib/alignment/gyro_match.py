"""How well the gyroscope predicts one camera's rotation from each image to the next."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Bools, Floats, Ints

from .motion_fits import robust_weights
from .time_search import GyroIntegral
from .trajectory import Trajectory

MIN_INTERVALS = 30  # With fewer, a fit of seven numbers for each axis says little.
_SMOOTHING_S = 0.015  # A derivative over twice this time averages out the gyroscope's vibration.
_LEAST_ERROR = 2e-4  # In radians. Real poses are no better, and perfect ones would set no scale.


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


@dataclass(frozen=True, eq=False)
class GyroMatch:
    """A robust linear fit of the camera's rotations to the gyroscope's.

    It allows any gain and axes, so that a fault of the whole gyroscope is not blamed on images.
    The arrays have a row for each interval between consecutive poses.
    """

    path: Trajectory
    vectors: Floats  # The camera's rotation, in its own frame.
    usable: Bools  # Whether the interval is short, and the IMU has samples throughout.
    lag_s: float
    gain: Floats  # The camera's angular velocity is the gyroscope's @ gain + bias.
    bias: Floats
    errors: Floats  # What the fit leaves of `vectors`. It is 0 where the interval is not usable.
    d_vector_d_lag: Floats
    typical_error: float  # The median length of the errors.

    @cached_property
    def lag_equations(self) -> Floats:
        """Each interval's gradient and information for a change of the lag, as two rows."""
        weights = self.usable.astype(float)
        weights[self.usable] = robust_weights(self.errors[self.usable])
        slope = self.d_vector_d_lag
        return weights * np.array([np.einsum("ni,ni->n", slope, x) for x in (self.errors, slope)])

    def lag_errors(self, starts: Ints, ends: Ints) -> tuple[Floats, Floats]:
        """Return by how much each range of intervals wants a larger lag, and the sigma of that."""
        sums = np.cumsum(np.hstack([np.zeros((2, 1)), self.lag_equations]), axis=1)
        gradient, information = sums[:, ends] - sums[:, starts]
        information = information + 1e-12
        return gradient / information, self.typical_error / np.sqrt(information)


def match_gyro(
    path: Trajectory, gyro: GyroIntegral, lag_s: float, rounds: int = 1
) -> GyroMatch | None:
    """Fit the rotations near `lag_s`, which each round refines. Returns None for too few poses."""
    if len(path.time_s) <= MIN_INTERVALS:
        return None
    R, steps_s = path.T_world_sensor[:, :3, :3], np.diff(path.time_s)
    vectors, is_short = geometry.log(R[:-1].mT @ R[1:]), steps_s < 2.5 * np.median(steps_s)
    weights = robust_weights(vectors)
    for _ in range(rounds):
        time_s = path.time_s + lag_s
        usable = is_short & gyro.imu.covers(time_s[:-1], time_s[1:], -_SMOOTHING_S)
        if np.count_nonzero(usable) < MIN_INTERVALS:
            return None
        shifted_s = time_s + _SMOOTHING_S * np.arange(-1, 2)[:, None]
        earlier, angles, later = np.diff(gyro.at(shifted_s), axis=1)
        by_lag = (later - earlier) / (2 * _SMOOTHING_S)
        features = np.column_stack([angles, by_lag, steps_s]) * usable[:, None]
        for _ in range(3):
            weighted = features.T * weights
            fit = np.linalg.lstsq(weighted @ features, weighted @ vectors)[0].astype(float)
            errors = vectors * usable[:, None] - features @ fit
            weights[usable] = robust_weights(errors[usable])
        slope = by_lag @ fit[:3]
        weighted = slope.T * weights * usable
        lag_s += float(
            np.vdot(weighted.T, by_lag @ fit[3:6]) / (np.vdot(weighted.T, slope) + 1e-18)
        )
    typical = max(float(np.median(lengths(errors[usable]))), _LEAST_ERROR)
    return GyroMatch(path, vectors, usable, lag_s, fit[:3], fit[6], errors, slope, typical)

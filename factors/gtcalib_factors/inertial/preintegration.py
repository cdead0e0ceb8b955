"""IMU samples between two times, summed into one pseudo-measurement."""

from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, ints
from ..geometry import rotations
from ..geometry.dense import padded
from . import calibration as imu_calibration
from . import midpoint as inertial
from .calibration import ImuCalibration
from .samples import ImuNoise, ImuSamples, Integration
from .sensitivity import feature_jacobians


def _steps(time_s: Floats, limits: Floats) -> Ints:
    """The first and the last step of each interval."""
    steps = np.searchsorted(time_s[1:-1], limits - (0, 1e-12), side="right")
    steps[:, 1] = np.maximum(steps[:, 0], steps[:, 1])
    return steps


def _sum_steps(
    stream: tuple[Floats, Floats, Floats],
    limits: Floats,
    bias: Floats,
    noise: Floats,
    euler: bool = False,
) -> Floats:
    """A row for each interval, laid out as in kernels/inertial.py. `stream`: time, gyro, accel."""
    intervals = np.empty(
        (len(limits), inertial.INTERVAL_SIZE if len(noise) else inertial.COVARIANCE)
    )
    inertial.integrate_intervals(
        *stream, bias, noise, euler, limits, _steps(stream[0], limits), intervals
    )
    return intervals


def _fourth_order(imu: ImuSamples, limits: Floats, bias: Floats) -> Floats:
    """Richardson's extrapolation of the midpoint rule, on cubic interpolation of the samples.

    The rule is symmetric in time, so its error has only even powers of the step. Whole and half
    steps, weighted -1/3 and 4/3, cancel the square.
    """
    nodes = np.union1d(imu.time_s, limits)
    nodes = nodes[np.diff(nodes, prepend=-np.inf) > 1e-9]
    time_s = np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes)
    halves = time_s, *imu.interpolate_smoothly(time_s)
    wholes = time_s[::2].copy(), halves[1][::2].copy(), halves[2][::2].copy()
    fine, coarse = (_sum_steps(stream, limits, bias, np.zeros(0)) for stream in (halves, wholes))
    result = fine + (fine - coarse) / 3
    part = slice(inertial.DELTA_R, inertial.DELTA_V)
    R = result[:, part].reshape(-1, 3, 3)
    result[:, part] = (1.5 * R - 0.5 * R @ R.mT @ R).reshape(-1, 9)  # Back onto the rotations.
    return result


def _d_delta_d_bias(intervals: Floats) -> Floats:
    jacobian = np.zeros((len(intervals), 9, 6))
    jacobian[:, 3:, :3] = intervals[:, inertial.V_BA : inertial.COVARIANCE].reshape(-1, 6, 3)
    jacobian[:, :, 3:] = intervals[:, inertial.R_BG : inertial.V_BA].reshape(-1, 9, 3)
    return jacobian


class Preintegration:
    """The paper's deltas for one interval, or for many, along a leading axis. See `preintegrate`.

    Errors are ordered rotation, velocity, position, and the rotation's is a left perturbation.
    """

    def __init__(
        self,
        imu: ImuSamples,
        start_s: Floats,
        end_s: Floats,
        noise: ImuNoise,
        calibration: ImuCalibration,
        integration: Integration = "midpoint",
    ) -> None:
        """Times count from the first sample, on this IMU's own clock."""
        self.calibration, self._raw, self._euler = calibration, imu, integration == "euler"
        self._shape, self._limits = np.shape(start_s), np.column_stack([start_s, end_s])
        # The kernel takes a bias off by itself, which saves a pass over the samples.
        plain = calibration._only_biased
        self._imu = imu = imu if plain else calibration.correct(imu)
        self._bias = calibration.bias if plain else np.zeros(6)
        densities = [noise.gyroscope_noise_density, noise.accelerometer_noise_density]
        self._noise = np.array([*densities, self._raw.period_s])
        self._intervals = self._sum(self._noise)
        if integration == "rk4":
            self._intervals[:, : inertial.COVARIANCE] = _fourth_order(imu, self._limits, self._bias)

    @property
    def _stream(self) -> tuple[Floats, Floats, Floats]:
        return self._raw.time_s, self._imu.gyro, self._imu.accel

    def _sum(self, noise: Floats) -> Floats:
        return _sum_steps(self._stream, self._limits, self._bias, noise, self._euler)

    def _part(self, at: int, *shape: int) -> Floats:
        return self._intervals[:, at : at + int(np.prod(shape))].reshape(self._shape + shape)

    @property
    def duration_s(self) -> Floats:
        return self._part(inertial.DT)

    @property
    def delta_R(self) -> Floats:
        return self._part(inertial.DELTA_R, 3, 3)

    @property
    def delta_v(self) -> Floats:
        return self._part(inertial.DELTA_V, 3)

    @property
    def delta_p(self) -> Floats:
        return self._part(inertial.DELTA_P, 3)

    @property
    def covariance(self) -> Floats:
        """9 x 9."""
        return self._part(inertial.COVARIANCE, 9, 9)

    @cached_property
    def _gyro_shares(self) -> Floats:
        """The gyroscope's share of each whitened row's variance."""
        part = slice(inertial.COVARIANCE, inertial.WHITENING)
        covariance = self._sum(self._noise * (1, 0, 1))[:, part].reshape(-1, 9, 9)
        whitening = self._intervals[:, inertial.WHITENING :].reshape(-1, 9, 9) * np.repeat(
            [1, -1, -1], 3
        )
        return np.clip(np.einsum("nij,nij->ni", whitening @ covariance, whitening), 0, 1)

    @cached_property
    def d_delta_d_bias(self) -> Floats:
        """9 x 6: by the accelerometer's bias, and then the gyroscope's."""
        if self.calibration._only_biased:
            return _d_delta_d_bias(self._intervals).reshape(*self._shape, 9, 6)
        return self._jacobian([imu_calibration.BIAS]).reshape(*self._shape, 9, 6)

    def _d_delta_d_time_offset(self) -> Floats:
        """A larger offset moves the interval to earlier samples."""
        (w0, f0), (w1, f1) = (self._imu.interpolate(ends) for ends in self._limits.T)
        w0, w1 = w0 - self._bias[3:], w1 - self._bias[3:]
        f0, f1 = f0 - self._bias[:3], f1 - self._bias[:3]
        R, v, p = self.delta_R.reshape(-1, 3, 3), self.delta_v, self.delta_p
        return -np.hstack(
            [
                rotations.rotate(R, w1) - w0,
                rotations.rotate(R, f1) - f0 - np.cross(w0, v),
                v - f0 * np.diff(self._limits) - np.cross(w0, p),
            ]
        )

    def _jacobian(self, parts: list[slice]) -> Floats:
        """(intervals, 9, columns), by these parts of the calibration's tangent, in rising order.

        A change of calibration adds multiples of some features to the samples.
        """
        if parts == [imu_calibration.BIAS] and self.calibration._only_biased:
            return _d_delta_d_bias(self._intervals)
        slopes = np.concatenate([self.calibration._polynomials[1][part] for part in parts])
        needed = np.flatnonzero(slopes.any(axis=(0, 1)))
        features = np.zeros((len(self._raw.time_s), padded(len(needed))))
        features[:, : len(needed)] = imu_calibration.features(self._raw, needed).T
        by_feature = np.empty((len(self._limits), 54 * features.shape[1]))
        steps = _steps(self._raw.time_s, self._limits)
        feature_jacobians(
            *self._stream, self._bias, self._euler, self._limits, steps, features, by_feature
        )
        mixing = np.zeros((6, features.shape[1], len(slopes)))
        mixing[:, : len(needed)] = slopes[:, :, needed].transpose(1, 2, 0)
        jacobian = by_feature.reshape(9 * len(steps), -1) @ mixing.reshape(-1, len(slopes))
        jacobian = jacobian.reshape(len(steps), 9, -1)
        if imu_calibration.TIME in parts:
            jacobian = np.dstack([jacobian, self._d_delta_d_time_offset()])
        return jacobian


def preintegrate(
    imu: ImuSamples,
    start_ns: ArrayLike,
    end_ns: ArrayLike,
    noise: ImuNoise,
    calibration: ImuCalibration = ImuCalibration(),
    integration: Integration = "midpoint",
) -> Preintegration:
    """Integrate between two stamps on the first IMU's clock, or between two arrays of them.

    Samples are corrected by `calibration`, interpolated at the ends, and extrapolated up to one
    period past the stream. An interval with a gap or an unusable sample in it is refused.
    """
    if integration not in get_args(Integration):
        raise ValueError(
            f"integration is {integration!r}; use {' or '.join(get_args(Integration))}"
        )
    starts = ints("start_ns", np.atleast_1d(start_ns), None)
    ends = ints("end_ns", np.atleast_1d(end_ns), len(starts))
    start_s, end_s = (imu.seconds(stamps) - calibration.time_offset_s for stamps in (starts, ends))
    if (end_s <= start_s).any():
        raise ValueError("an interval must end after it starts")
    if not imu.covers(start_s, end_s, imu.period_s).all():
        raise ValueError("the IMU's usable samples do not cover the interval")
    shape = np.shape(start_ns)
    return Preintegration(
        imu, start_s.reshape(shape), end_s.reshape(shape), noise, calibration, integration
    )

"""IMU samples between two times, summed into one pseudo-measurement."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, floats, ints
from .imu import ImuNoise, ImuSamples
from .kernels import inertial

Integration = Literal["midpoint", "euler"]


def integrate(
    imu: ImuSamples,
    start_s: Floats,
    end_s: Floats,
    noise: ImuNoise,
    bias: Floats,
    integration: Integration = "midpoint",
) -> Floats:
    """A row for each interval, laid out as kernels/inertial.py says. Times are `imu.seconds`."""
    if integration not in ("midpoint", "euler"):
        raise ValueError(f"integration is {integration!r}; use midpoint or euler")
    first = imu.step_at(start_s)
    last = np.maximum(first, imu.step_at(end_s - 1e-12))
    intervals = np.empty((len(first), inertial.INTERVAL_SIZE))
    inertial.integrate_intervals(
        imu.time_s,
        imu.gyro,
        imu.accel,
        bias,
        np.array([noise.gyroscope_noise_density, noise.accelerometer_noise_density, imu.period_s]),
        integration == "euler",
        np.column_stack([start_s, end_s]),
        np.column_stack([first, last]),
        0,
        len(first),
        intervals,
    )
    return intervals


@dataclass(frozen=True, eq=False)
class Preintegration:
    """The paper's deltas for one interval, or for many, along a leading axis.

    Errors are ordered rotation, velocity, position, and the rotation's is a left perturbation.
    Biases are ordered accelerometer, gyroscope, as in `gtsam.imuBias.ConstantBias.vector()`.
    """

    _intervals: Floats
    bias: Floats

    def _part(self, at: int, *shape: int) -> Floats:
        part = self._intervals[..., at : at + int(np.prod(shape))]
        return part.reshape(*part.shape[:-1], *shape)

    @property
    def duration_s(self) -> Floats:
        return self._intervals[..., inertial.DT]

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

    @property
    def d_delta_d_bias(self) -> Floats:
        """9 x 6."""
        jacobian = np.zeros((*self._intervals.shape[:-1], 9, 6))
        jacobian[..., 3:, :3] = self._part(inertial.V_BA, 6, 3)
        jacobian[..., 3:] = self._part(inertial.R_BG, 9, 3)
        return jacobian


def preintegrate(
    imu: ImuSamples,
    start_ns: ArrayLike,
    end_ns: ArrayLike,
    noise: ImuNoise,
    *,
    accelerometer_bias: ArrayLike = (0.0, 0.0, 0.0),
    gyroscope_bias: ArrayLike = (0.0, 0.0, 0.0),
    integration: Integration = "midpoint",
) -> Preintegration:
    """Integrate between two stamps on the IMU's clock, or between two arrays of them.

    Samples are interpolated at the ends, and extrapolated up to one period past the stream.
    """
    start_s = imu.seconds(ints("start_ns", np.atleast_1d(start_ns), None))
    end_s = imu.seconds(ints("end_ns", np.atleast_1d(end_ns), len(start_s)))
    if (end_s <= start_s).any():
        raise ValueError("an interval must end after it starts")
    if (start_s < -imu.period_s).any() or (end_s > imu.time_s[-1] + imu.period_s).any():
        raise ValueError("the IMU's samples do not cover the interval")
    bias = np.concatenate(
        [
            floats("accelerometer_bias", accelerometer_bias, 3),
            floats("gyroscope_bias", gyroscope_bias, 3),
        ]
    )
    intervals = integrate(imu, start_s, end_s, noise, bias, integration)
    return Preintegration(intervals if np.ndim(start_ns) else intervals[0], bias)

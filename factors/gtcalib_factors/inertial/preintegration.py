"""IMU samples between two times, summed into one pseudo-measurement."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import check_choice, check_flag, check_type, whole_number
from ..arrays import Floats, Ints, as_floats, floats, ints
from ..geometry import rotations
from ..geometry.dense import padded
from ..layout import span
from ..workers import Workers
from .calibration import TANGENT, ImuCalibration, features
from .midpoint import BIAS, DELTA, INTERVAL, ROWS, integrate_intervals, integration_workspace
from .samples import ImuNoise, ImuSamples, Integration
from .sensitivity import SAMPLE_JACOBIAN_SIZE, feature_jacobians, jacobian_workspace

# The residual adds the rotation's delta, and subtracts the other two.
RESIDUAL_SIGNS = np.repeat([1, -1, -1], 3)

# Samples to keep beyond each end of an interval. The cubic interpolation needs one more, and the
# time derivative at that one needs another.
_SPARE_SAMPLES = 3
_FEW_INTERVALS = 200  # Handing fewer to another thread takes longer than integrating them.

Stream = tuple[Floats, Floats, Floats]  # The times, the rates and the specific forces.


def whitening(intervals: Floats) -> Floats:
    """Return, for each INTERVAL, the matrix that gives its residual unit covariance."""
    return intervals[:, span(INTERVAL, "whitening")].reshape(-1, ROWS, ROWS)


def _steps(time_s: Floats, limits: Floats) -> Ints:
    """Find the first and the last step of each interval."""
    steps = np.searchsorted(time_s[1:-1], limits - (0, 1e-12), side="right")
    steps[:, 1] = np.maximum(steps[:, 0], steps[:, 1])
    return steps


def _sum_steps(
    stream: Stream,
    limits: Floats,
    bias: Floats,
    noise: tuple[float, float, float] | None = None,
    euler: bool = False,
    threads: int | None = 1,
) -> Floats:
    """Integrate between each pair of limits, into a row that is laid out as INTERVAL.

    `noise` is the gyroscope's and the accelerometer's density, and the sample period. Without it,
    the rows end before the covariance.
    """
    intervals = np.empty((len(limits), INTERVAL.size if noise else INTERVAL.covariance))
    steps, constants = _steps(stream[0], limits), (*stream, bias, *(noise or (0.0,) * 3), euler)

    def integrate(part: slice) -> None:
        workspace = integration_workspace(steps[part])
        integrate_intervals(*constants, limits[part], steps[part], workspace, intervals[part])

    Workers(threads).share(integrate, len(limits), _FEW_INTERVALS)
    return intervals


def _extrapolated(
    imu: ImuSamples, limits: Floats, values: Floats, rule: Callable[[Stream, Floats], Floats]
) -> Floats:
    """Apply `rule` with two step sizes, and combine the results by Richardson's extrapolation.

    `rule` is given the cubic interpolation of the samples, and of `values`, which has a row for
    each sample.

    The midpoint rule is symmetric in time, so its error has only even powers of the step. Whole and
    half steps, weighted -1/3 and 4/3, cancel the square.
    """
    nodes = np.union1d(imu.time_s, limits)
    nodes = nodes[np.diff(nodes, prepend=-np.inf) > 1e-9]
    time_s = np.interp(np.arange(2 * len(nodes) - 1) / 2, np.arange(len(nodes)), nodes)
    halves = time_s, *imu.interpolate_smoothly(time_s)
    wholes = time_s[::2].copy(), halves[1][::2].copy(), halves[2][::2].copy()
    values = imu.smoothly_between(values, time_s)
    fine, coarse = rule(halves, values), rule(wholes, values[::2].copy())
    return fine + (fine - coarse) / 3


def _fourth_order(imu: ImuSamples, limits: Floats, bias: Floats) -> Floats:
    nothing = np.zeros((len(imu.time_s), 0))
    result = _extrapolated(imu, limits, nothing, lambda stream, _: _sum_steps(stream, limits, bias))
    part = span(INTERVAL, "delta_R")
    R = result[:, part].reshape(-1, 3, 3)
    result[:, part] = (1.5 * R - 0.5 * R @ R.mT @ R).reshape(-1, 9)  # Orthonormalise again.
    return result


def _d_delta_d_bias(intervals: Floats) -> Floats:
    by_accel = intervals[:, span(INTERVAL, "v_by_accel", "p_by_accel")]
    by_gyro = intervals[:, span(INTERVAL, "R_by_gyro", "p_by_gyro")]
    jacobian = np.zeros((len(intervals), ROWS, BIAS.size))
    jacobian[:, DELTA.velocity :, span(BIAS, "accel")] = by_accel.reshape(-1, 6, 3)
    jacobian[:, :, span(BIAS, "gyro")] = by_gyro.reshape(-1, ROWS, 3)
    return jacobian


def _check_sensor(imu: ImuSamples, noise: ImuNoise, calibration: ImuCalibration) -> None:
    check_type("imu", imu, ImuSamples)
    check_type("noise", noise, ImuNoise)
    check_type("calibration", calibration, ImuCalibration)


def _check_intervals(imu: ImuSamples, start_s: Floats, end_s: Floats) -> None:
    if not (end_s > start_s).all():
        raise ValueError("an interval must end after it starts: end_s is not after start_s")
    if not (covered := imu.covers(start_s, end_s, imu.period_s)).all():
        first = np.argmin(covered)
        raise ValueError(
            f"the IMU's usable samples do not cover the interval from start_s = "
            f"{start_s[first]:.6g} to end_s = {end_s[first]:.6g}; they run from 0 to "
            f"{imu.time_s[-1]:.6g} s, and no interval may span a gap"
        )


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
        *,
        check: bool = True,
        threads: int | None = 1,
    ) -> None:
        """Integrate between times that count from the first sample, on this IMU's own clock.

        With `check=False`, gaps are bridged and the ends extrapolated, which suits a rough guess.
        If there are many intervals, they are shared among `threads`. None uses every core.
        """
        _check_sensor(imu, noise, calibration)
        check_choice("integration", integration, Integration)
        check_flag("check", check)
        threads = None if threads is None else whole_number("threads", threads, 1)
        self._shape = shape = as_floats("start_s", start_s).shape[:1]
        limits = np.column_stack(
            [floats("start_s", start_s, *shape), floats("end_s", end_s, *shape)]
        )
        if check:
            _check_intervals(imu, *limits.T)
        self._noise = noise.gyroscope_noise_density, noise.accelerometer_noise_density, imu.period_s
        if len(limits):
            reach_s = abs(calibration.accelerometer_delay_s)
            ends_s = limits.min() - reach_s, limits.max() + reach_s
            imu, origin_s = imu.around(*ends_s, _SPARE_SAMPLES)
            limits -= origin_s
        self._threads = threads
        self.calibration, self._raw, self._euler = calibration, imu, integration == "euler"
        # The kernel subtracts a bias by itself, which saves a pass over the samples.
        plain, self._limits = calibration._only_biased, limits
        self._imu = imu = imu if plain else calibration.correct(imu)
        self._bias = calibration.bias if plain else np.zeros(BIAS.size)
        self._intervals = self._sum(self._noise)
        self._rk4 = integration == "rk4"
        if self._rk4:
            self._intervals[:, : INTERVAL.covariance] = _fourth_order(imu, limits, self._bias)

    @property
    def _stream(self) -> Stream:
        return self._raw.time_s, self._imu.gyro, self._imu.accel

    def _sum(self, noise: tuple[float, float, float]) -> Floats:
        return _sum_steps(self._stream, self._limits, self._bias, noise, self._euler, self._threads)

    def _part(self, name: str, *shape: int) -> Floats:
        return self._intervals[:, span(INTERVAL, name)].reshape(self._shape + shape)

    @property
    def duration_s(self) -> Floats:
        return self._part("duration_s")

    @property
    def delta_R(self) -> Floats:
        return self._part("delta_R", 3, 3)

    @property
    def delta_v(self) -> Floats:
        return self._part("delta_v", 3)

    @property
    def delta_p(self) -> Floats:
        return self._part("delta_p", 3)

    @property
    def covariance(self) -> Floats:
        """The 9 x 9 covariance of the deltas."""
        return self._part("covariance", ROWS, ROWS)

    @cached_property
    def _gyro_shares(self) -> Floats:
        """The gyroscope's share of each whitened row's variance."""
        gyro_density, _, period_s = self._noise
        alone = self._sum((gyro_density, 0.0, period_s))[:, span(INTERVAL, "covariance")]
        weigh = whitening(self._intervals) * RESIDUAL_SIGNS
        return np.clip(np.einsum("nij,nij->ni", weigh @ alone.reshape(-1, ROWS, ROWS), weigh), 0, 1)

    @cached_property
    def d_delta_d_bias(self) -> Floats:
        """The 9 x 6 Jacobian of the deltas by the accelerometer's bias, then the gyroscope's."""
        return self._jacobian(["bias"]).reshape(*self._shape, ROWS, BIAS.size)

    def _d_delta_d_time_offset(self) -> Floats:
        """Differentiate by the time offset. A larger one moves the interval to earlier samples."""
        accel_bias, gyro_bias = self._bias.reshape(2, 3)
        (w0, f0), (w1, f1) = (self._imu.interpolate(ends) for ends in self._limits.T)
        w0, w1, f0, f1 = w0 - gyro_bias, w1 - gyro_bias, f0 - accel_bias, f1 - accel_bias
        R, v, p = self.delta_R.reshape(-1, 3, 3), self.delta_v, self.delta_p
        return -np.hstack(
            [
                rotations.rotate(R, w1) - w0,
                rotations.rotate(R, f1) - f0 - np.cross(w0, v),
                v - f0 * np.diff(self._limits) - np.cross(w0, p),
            ]
        )

    def _by_features(self, stream: Stream, table: Floats, mixing: Floats) -> Floats:
        """Differentiate by the multiple of each column of `table` that is added to each axis.

        `mixing` then converts that to a Jacobian by the calibration variables.
        """
        steps = _steps(stream[0], self._limits)
        jacobian = np.empty((len(steps), ROWS, mixing.shape[1]))
        constants = *stream, self._bias, self._euler

        def differentiate(first: int) -> None:
            part = slice(first, first + _FEW_INTERVALS)
            by_feature = np.empty((len(steps[part]), SAMPLE_JACOBIAN_SIZE * table.shape[1]))
            own = self._limits[part], steps[part], table, *jacobian_workspace(steps[part])
            feature_jacobians(*constants, *own, by_feature)
            mixed = jacobian[part].reshape(-1, mixing.shape[1])
            np.matmul(by_feature.reshape(-1, len(mixing)), mixing, out=mixed)

        list(Workers(self._threads).map(differentiate, range(0, len(steps), _FEW_INTERVALS)))
        return jacobian

    def _jacobian(self, blocks: Sequence[str]) -> Floats:
        """Return the Jacobian (intervals, 9, columns) of the deltas by the named blocks.

        The time offset must be named last. A change of any other block adds multiples of some
        features to the samples.
        """
        if blocks[-1] == "imu_time_offset":
            others = [self._jacobian(blocks[:-1])] if blocks[:-1] else []
            return np.dstack([*others, self._d_delta_d_time_offset()])
        if list(blocks) == ["bias"] and self.calibration._only_biased:
            return _d_delta_d_bias(self._intervals)
        by_tangent = self.calibration._polynomials[1]
        d_correction = np.concatenate([by_tangent[span(TANGENT, name)] for name in blocks])
        needed = np.flatnonzero(d_correction.any(axis=(0, 1)))
        width = padded(len(needed))
        table = np.zeros((len(self._raw.time_s), width))
        table[:, : len(needed)] = features(self.calibration.without_delay(self._raw), needed).T
        mixing = np.zeros((BIAS.size, width, len(d_correction)))
        mixing[:, : len(needed)] = d_correction[:, :, needed].transpose(1, 2, 0)
        rule = partial(self._by_features, mixing=mixing.reshape(-1, len(d_correction)))
        if self._rk4:  # The midpoint rule's Jacobian differs by noise, which would bias a scale.
            return _extrapolated(self._imu, self._limits, table, rule)
        return rule(self._stream, table)


def preintegrate(
    imu: ImuSamples,
    start_ns: ArrayLike,
    end_ns: ArrayLike,
    noise: ImuNoise,
    calibration: ImuCalibration = ImuCalibration(),
    integration: Integration = "midpoint",
) -> Preintegration:
    """Integrate between two timestamps on the first IMU's clock, or between two arrays of them.

    Samples are corrected by `calibration`, interpolated at the ends, and extrapolated up to one
    period past the stream. An interval with a gap or an unusable sample in it is refused.
    """
    _check_sensor(imu, noise, calibration)
    shape = as_floats("start_ns", start_ns).shape[:1]
    start_s, end_s = (
        imu.seconds(ints(name, stamps, *shape)) - calibration.time_offset_s
        for name, stamps in (("start_ns", start_ns), ("end_ns", end_ns))
    )
    return Preintegration(imu, start_s, end_s, noise, calibration, integration)

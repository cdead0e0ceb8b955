"""An IMU's samples and noise."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..arguments import finite, positive, whole_number
from ..arrays import Bools, Floats, Ints, as_floats, check_rising, floats, frozen_ints

Integration = Literal["midpoint", "euler", "rk4"]  # The rules for integrating the samples.

_LONGEST_BRIDGE_S = 0.016  # Handheld motion is close to linear for this long.


@dataclass(frozen=True, eq=False)
class ImuSamples:
    """Rising integer timestamps (n), rates in rad/s (n, 3) and specific forces in m/s^2 (n, 3).

    Nothing is integrated across a gap, or across a sample that `usable` (n) marks as False.
    """

    stamp_ns: Ints
    gyro: Floats
    accel: Floats
    usable: Bools | None = None

    def __post_init__(self) -> None:
        stamp_ns = frozen_ints("stamp_ns", self.stamp_ns, None)
        if len(stamp_ns) < 2:
            raise ValueError(f"stamp_ns has {len(stamp_ns)}, but an IMU needs two or more samples")
        check_rising("stamp_ns", stamp_ns)
        object.__setattr__(self, "stamp_ns", stamp_ns)
        object.__setattr__(self, "gyro", floats("gyro", self.gyro, len(stamp_ns), 3))
        object.__setattr__(self, "accel", floats("accel", self.accel, len(stamp_ns), 3))
        if self.usable is not None:
            object.__setattr__(self, "usable", floats("usable", self.usable, len(stamp_ns)) != 0)

    def seconds(self, stamp_ns: Ints) -> Floats:
        """Convert timestamps to seconds since the first sample, which a float holds precisely."""
        return (stamp_ns - self.stamp_ns[0]) * 1e-9

    @cached_property
    def time_s(self) -> Floats:
        return self.seconds(self.stamp_ns)

    @cached_property
    def period_s(self) -> float:
        """The mean time between samples, without the gaps."""
        steps = np.diff(self.time_s)
        return float(steps[steps < 3 * np.median(steps)].mean())

    @cached_property
    def gaps(self) -> Bools:
        """For each step from one sample to the next, whether it is too long to interpolate."""
        return np.diff(self.time_s) > max(1.75 * self.period_s, _LONGEST_BRIDGE_S)

    @cached_property
    def _faults_before(self) -> Ints:
        broken = (
            self.gaps if self.usable is None else self.gaps | ~(self.usable[:-1] & self.usable[1:])
        )
        return np.append(0, np.cumsum(broken))

    def covers(self, start_s: Floats, end_s: Floats, margin_s: float | Floats = 0.0) -> Bools:
        """Return whether usable samples run without a gap from each start to its end.

        An interval may reach `margin_s` beyond the first and the last sample.
        """
        start_s, end_s = as_floats("start_s", start_s), as_floats("end_s", end_s)
        margin_s = as_floats("margin_s", margin_s)
        inside = (start_s >= -margin_s) & (end_s <= self.time_s[-1] + margin_s)
        faults = self._faults_before
        if faults[-1]:
            inside &= faults[self.step_at(end_s - 1e-12) + 1] == faults[self.step_at(start_s)]
        return inside

    def with_readings(self, gyro: Floats, accel: Floats) -> "ImuSamples":
        """Return other readings at the same timestamps. Results cached from those are kept."""
        samples = copy(self)
        for name, readings in (("gyro", gyro), ("accel", accel)):
            object.__setattr__(samples, name, floats(name, readings, len(self.stamp_ns), 3))
        return samples

    def around(self, start_s: float, end_s: float, spare: int) -> tuple["ImuSamples", float]:
        """Cut out the samples between two times, with `spare` more on each side.

        The second result is the time of the first sample that was kept.
        """
        if not finite("start_s", start_s) <= finite("end_s", end_s):
            raise ValueError(f"end_s is {end_s}, but must not be before start_s, {start_s}")
        first, last = self.step_at(np.array([start_s, end_s])).tolist()
        spare = whole_number("spare", spare)
        part = slice(max(first - spare, 0), last + 2 + spare)
        if 2 * (part.stop - part.start) > len(self.stamp_ns):  # A copy would save nothing.
            return self, 0.0
        usable = None if self.usable is None else self.usable[part]
        samples = ImuSamples(self.stamp_ns[part], self.gyro[part], self.accel[part], usable)
        vars(samples)["period_s"] = self.period_s  # A few samples would give a different mean.
        return samples, self.time_s[part.start]

    def step_at(self, time_s: Floats) -> Ints:
        """Return the index of the sample before each time, clipped so that a sample follows it."""
        return np.searchsorted(self.time_s[1:-1], as_floats("time_s", time_s), side="right")

    def interpolate(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Interpolate the rates and the specific forces linearly at the given times."""
        time_s = floats("time_s", time_s, None, finite=False)
        before = self.step_at(time_s)
        start, end = self.time_s[before], self.time_s[before + 1]
        share = np.clip((time_s - start) / (end - start), 0, 1)[:, None]
        gyro, accel = (
            (1 - share) * samples.take(before, 0) + share * samples.take(before + 1, 0)
            for samples in (self.gyro, self.accel)
        )
        return gyro, accel

    def interpolate_smoothly(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Interpolate by the cubic through the four nearest samples.

        Next to a gap or an unusable sample, the interpolation is linear.
        """
        both = self.smoothly_between(np.hstack([self.gyro, self.accel]), time_s)
        return both[:, :3].copy(), both[:, 3:].copy()

    def smoothly_between(self, values: Floats, time_s: Floats) -> Floats:
        """Do what `interpolate_smoothly` does, for any `values` with a row for each sample."""
        values = floats("values", values, len(self.stamp_ns), None, finite=False)
        time_s = floats("time_s", time_s, None, finite=False)
        first = np.clip(self.step_at(time_s) - 1, 0, max(len(self.time_s) - 4, 0))
        stencil = np.minimum(first + np.arange(4)[:, None], len(self.time_s) - 1)
        rough = (self._faults_before[stencil[3]] > self._faults_before[first]) | (
            len(self.time_s) < 4
        )
        nodes, result = self.time_s[stencil], np.zeros((len(time_s), values.shape[1]))
        for k in range(min(len(self.time_s), 4)):
            others = [j for j in range(min(len(self.time_s), 4)) if j != k]
            weight = ((time_s - nodes[others]) / (nodes[k] - nodes[others])).prod(axis=0)
            result += weight[:, None] * values.take(stencil[k], 0)
        step = self.step_at(time_s[rough])
        share = (time_s[rough] - self.time_s[step]) / (self.time_s[step + 1] - self.time_s[step])
        result[rough] = values[step] + share.clip(0, 1)[:, None] * (values[step + 1] - values[step])
        return result


@dataclass(frozen=True)
class ImuNoise:
    """An IMU's noise, as in Kalibr's imu.yaml. Only drifting biases need the random walks."""

    gyroscope_noise_density: float  # rad/s/sqrt(Hz)
    accelerometer_noise_density: float  # m/s^2/sqrt(Hz)
    gyroscope_random_walk: float | None = None  # rad/s^2/sqrt(Hz)
    accelerometer_random_walk: float | None = None  # m/s^3/sqrt(Hz)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None or name.endswith("density"):
                positive(name, value)

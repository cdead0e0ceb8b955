"""An IMU's samples and noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints, floats, ints


@dataclass(frozen=True, eq=False)
class ImuSamples:
    """Rising integer stamps (n), rates in rad/s (n, 3) and specific forces in m/s^2 (n, 3)."""

    stamp_ns: Ints
    gyro: Floats
    accel: Floats

    def __post_init__(self) -> None:
        stamp_ns = ints("stamp_ns", self.stamp_ns, None)
        object.__setattr__(self, "stamp_ns", stamp_ns)
        object.__setattr__(self, "gyro", floats("gyro", self.gyro, len(stamp_ns), 3))
        object.__setattr__(self, "accel", floats("accel", self.accel, len(stamp_ns), 3))
        if len(stamp_ns) < 2 or (np.diff(stamp_ns) <= 0).any():
            raise ValueError("an IMU needs two or more samples, each stamped after the last")

    def seconds(self, stamp_ns: Ints) -> Floats:
        """Stamps as seconds since the first sample, which a float holds exactly enough."""
        return (stamp_ns - self.stamp_ns[0]) * 1e-9

    @cached_property
    def time_s(self) -> Floats:
        return self.seconds(self.stamp_ns)

    @cached_property
    def period_s(self) -> float:
        """The mean time between samples, gaps left out."""
        steps = np.diff(self.time_s)
        return float(steps[steps < 3 * np.median(steps)].mean())

    def step_at(self, time_s: Floats) -> Ints:
        """The sample before each time; at the ends, the first of the two nearest."""
        return np.searchsorted(self.time_s[1:-1], time_s, side="right")

    def interpolate(self, time_s: Floats) -> tuple[Floats, Floats]:
        """Rates and specific forces at the given times."""
        before = self.step_at(time_s)
        start, end = self.time_s[before], self.time_s[before + 1]
        share = np.clip((time_s - start) / (end - start), 0, 1)[:, None]
        gyro, accel = (
            (1 - share) * samples.take(before, 0) + share * samples.take(before + 1, 0)
            for samples in (self.gyro, self.accel)
        )
        return gyro, accel


@dataclass(frozen=True)
class ImuNoise:
    """White noise densities, as in Kalibr's imu.yaml: rad/s/sqrt(Hz) and m/s^2/sqrt(Hz)."""

    gyroscope_noise_density: float
    accelerometer_noise_density: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < math.inf:
                raise ValueError(f"{name} is {value}, but must be above 0")

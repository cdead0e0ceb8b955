"""What is left unexplained at an estimate, for each corner and each IMU interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints
from .imu_terms import whitening
from .model import Model


@dataclass(frozen=True, eq=False)
class CornerResiduals:
    """One camera's, for the frames in use."""

    frames: Ints
    counts: Ints
    used: Bools  # Which of the camera's corners these are.
    error_px: Floats  # Projected minus detected, (corners, 2).

    @cached_property
    def norm_px(self) -> Floats:
        return np.sqrt(np.einsum("ni,ni->n", self.error_px, self.error_px))


@dataclass(frozen=True, eq=False)
class ImuResiduals:
    """For each interval, the constant errors of the two sensors that would explain its residual."""

    first_frames: Ints
    duration_s: Floats
    gyro: Floats  # rad/s, (intervals, 3)
    accel: Floats  # m/s^2
    whitened: Floats  # (intervals, 9)


@dataclass(frozen=True, eq=False)
class Residuals:
    cameras: tuple[CornerResiduals, ...]
    imus: tuple[ImuResiduals, ...]


def residuals(model: Model) -> Residuals:
    """At the estimate that the model was made from."""
    cameras, imus = [], []
    for views, camera in zip(model.measurements.cameras, model.cameras, strict=True):
        used, error_px = model.used[views.frames], camera.errors_px(model.states)
        cameras.append(
            CornerResiduals(
                views.frames[used], views.counts[used], np.repeat(used, views.counts), error_px
            )
        )
    for imu in model.imus:
        term, duration_s = imu.term, imu.delta.duration_s
        whitened = term.linearize(model.states, term.parameters())[..., term.residual]
        raw = np.linalg.solve(whitening(imu.delta._intervals)[:, :6, :6], whitened[:, :6, None])
        gyro, accel = raw[:, :3, 0] / duration_s[:, None], -raw[:, 3:, 0] / duration_s[:, None]
        imus.append(ImuResiduals(term.first_states, duration_s, gyro, accel, whitened))
    return Residuals(tuple(cameras), tuple(imus))

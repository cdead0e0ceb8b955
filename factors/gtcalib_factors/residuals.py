"""What is left unexplained at an estimate, for each corner and each IMU interval."""

from dataclasses import dataclass

import numpy as np

from . import rotations
from .arrays import Bools, Floats, Ints
from .kernels import inertial
from .kernels.reprojection import corner_residuals
from .model import Model


@dataclass(frozen=True, eq=False)
class CornerResiduals:
    """One camera's, for the frames in use."""

    frames: Ints
    counts: Ints
    used: Bools  # Which of the camera's corners these are.
    error_px: Floats  # Projected minus detected, (corners, 2).

    @property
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
    imu: ImuResiduals


def residuals(model: Model) -> Residuals:
    """At the estimate that the model was made from."""
    cameras = []
    for views, T_imu_cam in zip(model.measurements.cameras, model.start.T_imu_cam, strict=True):
        used = model.used[views.frames]
        frames, counts = views.frames[used], views.counts[used]
        T_cam_board = rotations.inverse(model.start.T_board_imu[frames] @ T_imu_cam)
        error_px = np.empty((counts.sum(), 2))
        corner_residuals(
            views.lens._packed,
            views._corners,
            views._images[used],
            T_cam_board.reshape(-1, 16),
            error_px,
        )
        cameras.append(CornerResiduals(frames, counts, np.repeat(used, views.counts), error_px))

    term = model.imu_term
    whitened = term.linearize(model.states, term.parameters())[..., term.columns - 1]
    whitening = model.intervals[:, inertial.WHITENING :].reshape(-1, 9, 9)
    raw = np.linalg.solve(whitening[:, :6, :6], whitened[:, :6, None])[..., 0]
    duration_s = model.intervals[:, inertial.DT]
    gyro, accel = raw[:, :3] / duration_s[:, None], -raw[:, 3:] / duration_s[:, None]
    return Residuals(
        tuple(cameras), ImuResiduals(term.first_states, duration_s, gyro, accel, whitened)
    )

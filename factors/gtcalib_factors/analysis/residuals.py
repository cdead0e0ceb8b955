"""The residuals at an estimate, for each corner and for each IMU interval."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..inertial.midpoint import DELTA
from ..layout import span
from ..terms.camera import CameraModel
from ..terms.imu import ImuModel
from ..terms.model import Model
from ..workers import Workers


@dataclass(frozen=True, eq=False)
class CornerResiduals:
    """The reprojection errors of one camera, in the frames that are in use."""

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


def _corner_residuals(model: Model, camera: CameraModel) -> CornerResiduals:
    counts = model.measurements.cameras[camera.index].counts
    used = np.repeat(model.images_in_use(camera.index), counts)
    return CornerResiduals(camera.frames, camera.counts, used, camera.errors_px(model.states))


def _imu_residuals(model: Model, imu: ImuModel) -> ImuResiduals:
    whitened, duration_s = imu.term.residuals_at(model.states) / imu.scales, imu.delta.duration_s
    # The whitening is lower triangular, so the position's rows are not needed to undo it.
    rows = span(DELTA, "rotation", "velocity")
    raw = np.linalg.solve(imu.whitening[:, rows, rows], whitened[:, rows, None])[..., 0]
    gyro, accel = np.hsplit(raw / duration_s[:, None], 2)
    return ImuResiduals(imu.first_frames, duration_s, gyro, -accel, whitened)


def residuals_of(model: Model) -> Residuals:
    """Compute the residuals at the estimate that the model was built from."""
    return Residuals(
        tuple(
            Workers(model.settings.threads).map(partial(_corner_residuals, model), model.cameras)
        ),
        tuple(_imu_residuals(model, imu) for imu in model.imus),
    )

"""The refinement's weights, from the noise of each sensor as its residuals show it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from gtcalib_factors import ImuNoise, Measurements
from gtcalib_factors.analysis import (
    WHITE,
    Linearization,
    Variances,
    corner_variances,
    imu_variances,
)
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import CornerWeights
from gtcalib_factors.layout import STATE_TANGENT

from ..repair.sample_noise import sample_noise

_HUBER_SIGMAS = 2.5  # Of Gaussian corners, 96% are nearer than this.
# No detector is better, and perfect corners would outweigh the IMU.
_LEAST_CORNER_SIGMA_PX = 0.02
# Where the cameras are too coarse to show an IMU's noise, its estimate can fall to nothing. So it
# stays above this share of what both its file and its samples say, and above the best MEMS parts'.
_LEAST_NOISE_SHARE, _QUIETEST = 0.7, np.array([1e-5, 1e-4])
_SEGMENTS = 12  # Each is then a few seconds long, which is as long as real errors last.
_CHANCE_EXCESS = 1.5  # Noise alone makes the segments' variance this much too large once in 1,000.


def least_noise(measurements: Measurements) -> Floats:
    """Return the lower limits of each IMU's noise, in the order of `ImuNoise`.

    A random walk is never taken to be smaller than the user has given it.
    """
    least = np.array([astuple(stated) for stated in measurements.noises])
    for row, samples in zip(least, measurements.imus, strict=True):
        white = np.minimum(row[WHITE], astuple(sample_noise(samples))[WHITE])
        row[WHITE] = np.maximum(_LEAST_NOISE_SHARE * white, _QUIETEST)
    return least


def image_only_rows(linear: Linearization, camera: int, recording: int) -> tuple[Floats, Floats]:
    """Return the rows in which the images constrain the calibration independently of the states.

    These are the whitened Jacobians, as (images, rows, variables), and the residuals. The variables
    are in the order of the term's columns, and most have a Jacobian of zero.
    """
    model = linear.models[recording]
    term = model.cameras[camera].term
    rows, first = linear.rows(model, term)[:, STATE_TANGENT.size : -1], term.blocks[0]
    return rows[..., term.columns[first].start : term.columns.residual], term.residuals(rows)


def _correlated_excess(linear: Linearization, camera: int, variance: float) -> float:
    """Measure by how much more than noise a recording's segments disagree in the images alone.

    The result is the ratio of the variances minus 1, or 0 where chance could explain it.
    """
    squares = freedom = 0.0
    for recording in range(len(linear.models)):
        jacobians, residuals = image_only_rows(linear, camera, recording)
        if len(residuals) < 2 * _SEGMENTS:
            continue
        jacobian = jacobians.reshape(-1, jacobians.shape[2])
        jacobian = jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-30)
        strengths, axes = np.linalg.eigh(jacobian.T @ jacobian)
        basis = jacobian @ (axes[:, strengths > 1e-10] / np.sqrt(strengths[strengths > 1e-10]))
        left = residuals.ravel() - basis @ (basis.T @ residuals.ravel())
        for own, errors in zip(*(np.array_split(a, _SEGMENTS) for a in (basis, left)), strict=True):
            share = own.T @ own
            squares += np.square(own.T @ errors).sum() / variance
            freedom += np.trace(share) - np.square(share).sum()
    return squares / freedom - 1 if squares > _CHANCE_EXCESS * freedom > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Weights:
    corner_sigmas_px: Floats
    correlated: Floats  # Each camera's `_correlated_excess`, for each of its images.
    imus: Floats  # A row for each, in the order of `ImuNoise`.

    def of_camera(self, camera: int, images: int) -> CornerWeights:
        """Return the weights for a camera that has this many images.

        A correlated error repeats in every image. The more there are, the less each pose counts.
        """
        sigma_px = float(self.corner_sigmas_px[camera])
        pose_scale = float(np.sqrt(1 + self.correlated[camera] * images))
        return CornerWeights(sigma_px, _HUBER_SIGMAS * sigma_px, pose_scale, projected_rows=True)

    @property
    def noises(self) -> list[ImuNoise]:
        return [ImuNoise(*row) for row in self.imus.tolist()]


def imu_noise(linear: Linearization, corner_variances: Floats, least: Floats) -> Floats:
    """Estimate each IMU's noise, in the order of `ImuNoise`.

    `corner_variances` are the cameras' true variances over the assumed ones.
    """
    first = linear.models[0]
    imus = np.array([astuple(assumed) for assumed in first.measurements.noises])
    measured = slice(None) if first.bias_parts else WHITE
    start = Variances(corner_variances, np.ones_like(imus[:, measured]))
    lowest = np.square(least / imus)[:, measured]
    imus[:, measured] *= np.sqrt(imu_variances(linear.on_states_alone(), start, lowest))
    return imus


def measure_weights(
    linear: Linearization, norms_px: Sequence[Sequence[Floats]], least: Floats, refined: bool
) -> Weights:
    """Measure the weights at a solution, from each camera's error norms in each recording.

    Errors that are correlated over time are measured only once the model is `refined`.
    """
    first = linear.models[0]
    assumed_px = np.array([camera.corner_sigma_px for camera in first.cameras])
    sigmas_px = assumed_px * np.sqrt(corner_variances(linear.models, norms_px))
    sigmas_px = np.maximum(sigmas_px, _LEAST_CORNER_SIGMA_PX)
    variances, correlated = np.square(sigmas_px / assumed_px), np.zeros(len(assumed_px))
    for index, variance in enumerate(variances.copy() if refined else ()):
        excess = _correlated_excess(linear, index, variance)
        correlated[index] = excess / max(
            sum(len(m.cameras[index].frames) for m in linear.models), 1
        )
        variances[index] *= (1 + excess) / first.cameras[index].pose_scale ** 2
    return Weights(sigmas_px, correlated, imu_noise(linear, variances, least))

"""Estimates of the sensors' true noise, from the residuals of a solution."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..terms.model import Model
from ..terms.term import Term, TermName
from .linear import Linearization
from .residuals import Residuals

_MAX_ROUNDS = 10
_NUDGE = 0.02  # The change of a sensor's weight over which derivatives are taken.
_BOUND = np.log(1e6)  # On the log of a variance ratio: a density may be a thousand times off.
WHITE, WALKS = slice(0, 2), slice(2, 4)  # The columns of `Variances.imus`.


@dataclass(frozen=True, eq=False)
class Variances:
    """The ratio of each sensor's true variance to the variance that the solve assumed."""

    cameras: Floats
    # (IMUs, 2), for the gyroscope and the accelerometer. Two more columns are their random walks.
    imus: Floats

    def of(self, model: Model, term: Term) -> float | Floats:
        """Return the ratio for each row of a term. Terms of other kinds keep their stated noise."""
        role, sensor = term.name
        if role == "imu":
            gyro, accel = self.imus[sensor, WHITE]
            return accel + (gyro - accel) * model.imus[sensor].gyro_shares
        if role == "drift" and self.imus[sensor, WALKS].size:
            return np.repeat(self.imus[sensor, WALKS][::-1], 3)
        return self.cameras[sensor] if role == "camera" else 1.0

    def weights(self, model: Model, term: Term) -> float | Floats:
        return 1 / self.of(model, term)


def corner_sigma_px(norms_px: Floats, unknowns: float, huber_px: float) -> float:
    """Return the sigma of Gaussian corners that would move the solution as much as these do.

    `unknowns` is the number of degrees of freedom that the fit took from these corners. Under
    Huber's loss an outlier pulls with a force of `huber_px`, and resists only sideways.
    """
    weights = 1 / np.maximum(norms_px / huber_px, 1.0)  # In this form, the bound may be infinite.
    stiffness = np.where(norms_px > huber_px, weights / 2, 1.0).sum()
    freedom = max(2 * stiffness - unknowns, stiffness)
    pull = np.square(weights * norms_px).sum()
    return max(float(np.sqrt(pull / freedom * weights.sum() / stiffness)), 1e-3)


def imu_variances(linear: Linearization, start: Variances, least: Floats | float = 0.0) -> Floats:
    """Estimate the IMUs' variance ratios by restricted maximum likelihood.

    A sensor's ratio is its squared residual over its share of the redundancy. Both are derivatives
    by the sensor's weight: of the least cost, and of the log determinant. No ratio goes below its
    entry in `least`.
    """
    logs, earlier, lowest = np.log(start.imus), None, np.log(np.maximum(least, np.exp(-_BOUND)))
    for _ in range(_MAX_ROUNDS):
        now = replace(start, imus=np.exp(logs))
        base, change = linear.normal(now.weights), np.zeros_like(logs)
        for sensor in np.ndindex(logs.shape):
            heavier = replace(start, imus=np.exp(logs))
            heavier.imus[sensor] /= 1 + _NUDGE
            nudged = linear.normal(heavier.weights)
            name = TermName("imu" if sensor[1] < WHITE.stop else "drift", sensor[0])
            terms = [(model, model.terms[name]) for model in linear.models]
            rows = sum(
                np.log(now.of(*term) / heavier.of(*term)).sum(axis=-1).mean()
                * len(term[1].first_states)
                for term in terms
            )
            squares = 2 * (nudged.least_cost - base.least_cost)
            redundancy = rows - (nudged.log_determinant - base.log_determinant)
            change[sensor] = np.log(max(squares, 1e-11) / max(redundancy, 1e-5))
        # The plain update creeps where a sensor has little redundancy, so follow its secant.
        gain = (
            1.3
            if earlier is None
            else np.clip((logs - earlier[0]) / (earlier[1] - change + 1e-12), 1, 4)
        )
        earlier = (logs, change)
        logs = np.clip(logs + np.clip(gain * change, -6, 6), lowest, _BOUND)
        if np.abs(logs - earlier[0]).max() < 0.15:
            break
    return np.exp(logs)


def corner_variances(models: Sequence[Model], norms_px: Sequence[Sequence[Floats]]) -> Floats:
    """Return each camera's variance ratio, from its corners' error norms in each recording."""
    # An IMU determines about half of each pose. Without one, the cameras share the whole of it.
    ratios, per_image = [], 3 if models[0].imus else 6 / len(models[0].cameras)
    for cameras, norms in zip(
        zip(*(model.cameras for model in models), strict=True), norms_px, strict=True
    ):
        frames, first = sum(len(camera.frames) for camera in cameras), cameras[0]
        sigma_px = (
            corner_sigma_px(np.concatenate(norms), per_image * frames, first.huber_px)
            if frames
            else None
        )
        ratios.append((sigma_px or first.corner_sigma_px) / first.corner_sigma_px)
    return np.square(ratios)


def estimate_variances(linear: Linearization, residuals: Sequence[Residuals]) -> Variances:
    by_camera = zip(*(part.cameras for part in residuals), strict=True)
    cameras = corner_variances(linear.models, [[e.norm_px for e in errors] for errors in by_camera])
    start = Variances(cameras, np.ones((len(residuals[0].imus), WHITE.stop)))
    return replace(start, imus=imu_variances(linear, start)) if start.imus.size else start


def sandwich_covariance(linear: Linearization, variances: Variances) -> Floats:
    """Return the covariance, under the true noise, of a solution weighted by the assumed noise.

    That is inverse(H) B inverse(H), where B is H with each sensor's share multiplied by its
    variance ratio. With the states eliminated, B is the reduced H's derivative in that direction.
    """
    if not variances.imus.size:
        # All corners are then weighted almost optimally. This form also keeps the near-perfect
        # correlation between some intrinsics, which the floor below would break.
        return linear.normal(variances.weights).covariance
    nudge = 0.05 / max(variances.cameras.max(), variances.imus.max(initial=1.0))

    def nudged(by: float) -> Floats:
        return linear.normal(lambda model, term: 1 + by * variances.of(model, term), 1 + by).hessian

    inverse = linear.normal(lambda model, term: 1.0).covariance
    sandwich = inverse @ ((nudged(nudge) - nudged(-nudge)) / (2 * nudge)) @ inverse
    # No variance may be below that of the optimally weighted solution. This also covers directions
    # that have no information at all.
    least = np.diag(linear.normal(variances.weights).covariance)
    return sandwich + np.diag(np.maximum(least - np.diag(sandwich), 0))

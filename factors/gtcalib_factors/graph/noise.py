"""The sensors' true noise, from what a solution leaves unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from .linear import Linearization
from .model import Model
from .residuals import Residuals
from .terms import Term, TermName

_MAX_ROUNDS = 10
_NUDGE = 0.02  # The change of a sensor's weight over which slopes are taken.
_BOUND = np.log(1e6)  # On the log of a variance ratio: a density may be a thousand times off.


@dataclass(frozen=True, eq=False)
class Variances:
    """Each sensor's true variance over the one that the solve assumed."""

    cameras: Floats
    imus: Floats  # (IMUs, 2): gyroscope, accelerometer

    def of(self, model: Model, term: Term) -> float | Floats:
        """For each row of a term."""
        role, sensor = term.name
        if role == "imu":
            gyro, accel = self.imus[sensor]
            return accel + (gyro - accel) * model.imus[sensor].gyro_shares
        return self.cameras[sensor] if role == "camera" else 1.0

    def weights(self, model: Model, term: Term) -> float | Floats:
        return 1 / self.of(model, term)


def corner_sigma_px(norms_px: Floats, frames: int, huber_px: float) -> float:
    """The sigma of Gaussian corners that would move the solution as much as these do.

    Under Huber's loss an outlier pulls with a force of `huber_px`, and resists only sideways.
    """
    weights = huber_px / np.maximum(norms_px, huber_px)
    stiffness = np.where(norms_px > huber_px, weights / 2, 1.0).sum()
    freedom = max(2 * stiffness - 3 * frames, stiffness)
    pull = np.square(weights * norms_px).sum()
    return max(float(np.sqrt(pull / freedom * weights.sum() / stiffness)), 1e-3)


def _imu_variances(linear: Linearization, start: Variances) -> Floats:
    """Restricted maximum likelihood: each sensor's squared residual over its share of redundancy.

    Both are slopes by the sensor's weight: of the least cost, and of the log determinant.
    """
    logs, earlier = np.zeros_like(start.imus), None
    for _ in range(_MAX_ROUNDS):
        now = replace(start, imus=np.exp(logs))
        base, change = linear.normal(now.weights), np.zeros_like(logs)
        for sensor in np.ndindex(logs.shape):
            heavier = replace(start, imus=np.exp(logs))
            heavier.imus[sensor] /= 1 + _NUDGE
            nudged = linear.normal(heavier.weights)
            terms = [(model, model.terms[TermName("imu", sensor[0])]) for model in linear.models]
            rows = sum(np.log(now.of(*term) / heavier.of(*term)).sum() for term in terms)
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
        logs = np.clip(logs + np.clip(gain * change, -6, 6), -_BOUND, _BOUND)
        if np.abs(logs - earlier[0]).max() < 0.15:
            break
    return np.exp(logs)


def estimate_variances(linear: Linearization, residuals: Sequence[Residuals]) -> Variances:
    settings, sigmas = linear.models[0].settings, []
    for errors in zip(*(part.cameras for part in residuals), strict=True):
        norms_px = np.concatenate([e.norm_px for e in errors])
        frames = sum(len(e.frames) for e in errors)
        measured = corner_sigma_px(norms_px, frames, settings.huber_px) if frames else None
        sigmas.append(measured or settings.assumed_corner_sigma_px)
    start = Variances(
        np.square(np.array(sigmas) / settings.assumed_corner_sigma_px),
        np.ones((len(residuals[0].imus), 2)),
    )
    return replace(start, imus=_imu_variances(linear, start))


def covariance(linear: Linearization, variances: Variances) -> Floats:
    """Of a solution that was weighed by the assumed noise, under the true noise.

    That is the sandwich inverse(H) B inverse(H), where B is H with each sensor's share times its
    variance. With the states eliminated, B is the slope of the reduced H in that direction.
    """
    nudge = 0.05 / max(variances.cameras.max(), variances.imus.max(), 1.0)

    def nudged(by: float) -> Floats:
        return linear.normal(lambda model, term: 1 + by * variances.of(model, term), 1 + by).hessian

    inverse = linear.normal(lambda model, term: 1.0).covariance
    sandwich = inverse @ ((nudged(nudge) - nudged(-nudge)) / (2 * nudge)) @ inverse
    # No weighing beats the true one. This also covers directions that have no information at all.
    least = np.diag(linear.normal(variances.weights).covariance)
    return sandwich + np.diag(np.maximum(least - np.diag(sandwich), 0))

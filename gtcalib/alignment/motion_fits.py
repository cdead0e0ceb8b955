"""Small linear fits of a sensor's poses to the IMU, for extrinsics, biases and gravity."""

from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import ImuCalibration, ImuNoise, ImuSamples, Preintegration, geometry
from gtcalib_factors.arrays import Floats
from gtcalib_factors.layout import layout, span

from ..errors import failure
from .time_search import RelativeRotations, mean_rates

_SPAN_S = 0.25  # Long enough that accelerations stand out from the noise of the poses.
_MIN_ROWS = 5
# The columns of the equations in `Accelerations`. The last is the right-hand side.
_MATCH = layout(lever=3, bias=3, gravity=3, accelerometer=1, camera=1)
_FREE, _FIXED = 1e5, 1e-9  # The prior sigmas of a free and of a fixed unknown.


def preintegrate_intervals(
    imu: ImuSamples, start_s: Floats, end_s: Floats, gyroscope_bias: Floats
) -> Preintegration:
    """Preintegrate the IMU over each interval with unit noise, so the covariances mean nothing."""
    calibration = ImuCalibration(gyroscope_bias=gyroscope_bias)
    return Preintegration(imu, start_s, end_s, ImuNoise(1.0, 1.0), calibration, check=False)


def robust_weights(residuals: Floats) -> Floats:
    """Return a Cauchy weight for each row of the (n, 3) residuals."""
    squares = np.einsum("ni,ni->n", residuals, residuals)
    return 1 / (1 + squares / (9 * np.median(squares) + 1e-18))


def robust_fit(features: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit (n, 3) values to (n, k) features. Returns coefficients, residuals and Cauchy weights."""
    weights = np.ones(len(values))
    for _ in range(3):
        root = np.sqrt(weights)[:, None]
        coefficients = np.linalg.lstsq(features * root, values * root)[0].astype(float)
        residuals = values - features @ coefficients
        weights = robust_weights(residuals)
    return coefficients, residuals, weights


def _robust_solve(A: Floats, b: Floats, prior_sigma: Floats) -> tuple[Floats, Floats, float]:
    """Solve A x = b with Cauchy weights, for A of shape (n, 3, k) and b of shape (n, 3).

    Returns x, its sigmas and the typical residual. An unknown that the equations do not determine
    stays near 0, on the scale of its `prior_sigma`.
    """
    weights, variance = robust_weights(b), 0.0
    for _ in range(3):
        root = np.sqrt(weights)[:, None]
        rows = (A * root[..., None]).reshape(-1, A.shape[2])
        normal = rows.T @ rows + np.diag((variance * len(b) + 1e-9) / prior_sigma**2)
        x = np.asarray(np.linalg.solve(normal, rows.T @ (b * root).ravel()), float)
        residuals = b - A @ x
        weights = robust_weights(residuals)
        variance = float(np.median((residuals**2).mean(axis=1)))
    return x, np.sqrt(variance * np.abs(np.diag(np.linalg.inv(normal)))), variance**0.5


def _require_rows(rows: int) -> None:
    if rows < _MIN_ROWS:
        raise failure(
            "no-target",
            "The camera's pose is known for too little of the time that the IMU covers. Record "
            "30 s or more, with the target in view and the rig moving.",
        )


def _covered(
    rotations: RelativeRotations, imu: ImuSamples, timeshift_s: float, margin_s: float
) -> RelativeRotations:
    """Keep the rotations during which the IMU has samples. Raises if too few remain."""
    inside = imu.covers(rotations.start_s + timeshift_s, rotations.end_s + timeshift_s, -margin_s)
    _require_rows(int(inside.sum()))
    return rotations.take(inside)


@dataclass(frozen=True, eq=False)
class RateMatch:
    """How the gyroscope's angular velocities relate to the camera's, in any unit or handedness."""

    R_imu_cam: Floats
    gyro_gain: float  # What the gyroscope reads at 1 rad/s.
    mirrored: bool  # Whether a reflection fits far better than any rotation.


def match_rates(rotations: RelativeRotations, imu: ImuSamples, timeshift_s: float) -> RateMatch:
    """Find the rotation and the gain between the two angular velocities, by a robust SVD fit."""
    rotations = _covered(rotations, imu, timeshift_s, 0.0)
    camera_rates = rotations.rates
    gyro_rates = mean_rates(imu, rotations.start_s + timeshift_s, rotations.end_s + timeshift_s)
    weights = robust_weights(camera_rates)
    for _ in range(2):
        a, b = (
            rates - np.average(rates, axis=0, weights=weights)
            for rates in (camera_rates, gyro_rates)
        )
        u, singular_values, vt = np.linalg.svd(b.T @ (weights[:, None] * a))
        # This form of the gain assumes that the noise is in the camera's rates.
        gain = (weights @ (b * b).sum(axis=1)) / (singular_values.sum() + 1e-12)
        misfit = b - gain * a @ (u @ vt).T
        squared_error, weights = weights @ (misfit * misfit).sum(axis=1), robust_weights(misfit)
    reflection = np.linalg.det(u @ vt) < 0
    R = u @ np.diag([1, 1, -1 if reflection else 1]) @ vt
    mirrored = reflection and 4 * gain * singular_values[2] > squared_error
    return RateMatch(R, float(gain), bool(mirrored))


@dataclass(frozen=True, eq=False)
class RotationFit:
    R_imu_cam: Floats
    gyroscope_bias: Floats
    timeshift_s: float


def fit_rotation(
    rotations: RelativeRotations, imu: ImuSamples, start: RotationFit, free_time: bool
) -> RotationFit:
    """Refine `start` by Gauss-Newton, so that the camera's rotations match the gyroscope's."""
    R, bias, timeshift_s = start.R_imu_cam, start.gyroscope_bias, start.timeshift_s
    rotations = _covered(rotations, imu, timeshift_s, 0.03 if free_time else 0.0)
    for _ in range(4):
        begin, end = rotations.start_s + timeshift_s, rotations.end_s + timeshift_s
        by_gyro = geometry.log(preintegrate_intervals(imu, begin, end, bias).delta_R)
        by_camera = rotations.vectors @ R.T
        A = np.zeros((len(by_camera), 3, 7))
        A[..., :3] = -geometry.skew(by_camera)
        A[..., 3:6] = (end - begin)[:, None, None] * np.eye(3)
        A[..., 6] = free_time * (imu.interpolate(begin)[0] - imu.interpolate(end)[0])
        step = _robust_solve(A, by_gyro - by_camera, np.array([3, 3, 3, 1, 1, 1, 0.3]))[0]
        R, bias = geometry.exp(step[:3]) @ R, bias + step[3:6]
        timeshift_s += float(np.clip(step[6], -0.01, 0.01))
        if abs(step[6]) < 1e-3 and np.linalg.norm(step[:3]) < 0.01:
            break
    return RotationFit(R, bias, timeshift_s)


@dataclass(frozen=True, eq=False)
class TranslationFit:
    t_imu_cam: Floats
    accelerometer_bias: Floats
    gravity: Floats
    misfit: float  # In m/s^2.
    unexplained: float  # The misfit as a share of the camera's acceleration.
    scale: float  # The length that the camera measures where the accelerometer measures 1 m.
    scale_sigma: float


class Accelerations:
    """Linear equations that match a camera's accelerations to the accelerometer's.

    Three consecutive poses give the velocity at the middle one twice, once from each interval.
    Equating the two gives equations that are linear in the lever arm, the bias and gravity.
    """

    def __init__(
        self, time_s: Floats, T_world_cam: Floats, imu: ImuSamples, rotation: RotationFit
    ) -> None:
        time_s = time_s + rotation.timeshift_s
        inside = np.flatnonzero((time_s >= 0) & (time_s <= imu.time_s[-1]))
        _require_rows(len(inside))
        stride = max(1, min(round(_SPAN_S / np.median(np.diff(time_s))), len(inside) // 20))
        time_s, T = time_s[inside[::stride]], T_world_cam[inside[::stride]]
        covered = imu.covers(time_s[:-2], time_s[2:])
        if covered.sum() < 0.3 * len(covered):  # A rough guess across gaps is better than none.
            covered[:] = True
        _require_rows(int(covered.sum()))
        R, position = T[:, :3, :3] @ rotation.R_imu_cam.T, T[:, :3, 3]
        delta = preintegrate_intervals(imu, time_s[:-1], time_s[1:], rotation.gyroscope_bias)
        dt = np.diff(time_s)[:, None, None]

        # Each interval's velocity at its start, and its change, are matrices with the columns of
        # _MATCH. The lever arm is rotated by the gyroscope and not by the poses, whose correlated
        # errors of tilt and position would look like a long lever arm.
        by_bias, R0 = delta.d_delta_d_bias[..., :3], R[:-1]
        imu_dp, imu_dv = R0 @ delta.delta_p[..., None], R0 @ delta.delta_v[..., None]
        camera_dp, identity = np.diff(position, axis=0)[..., None], np.eye(3)
        by_lever, by_gravity = R0 - R0 @ delta.delta_R, -0.5 * dt**2 * identity
        at_start = np.dstack([by_lever, -R0 @ by_bias[:, 6:], by_gravity, -imu_dp, camera_dp]) / dt
        change = np.dstack([0 * R0, R0 @ by_bias[:, 3:6], dt * identity, imu_dv, 0 * camera_dp])
        rows = ((at_start + change)[:-1] - at_start[1:]) / np.maximum(dt[:-1], dt[1:])
        self._rows = rows[covered]

    def fit(self, lever: Floats | None = None, free_scale: bool = False) -> TranslationFit:
        """Solve for the lever arm, the bias and gravity. A given `lever` is fixed.

        With `free_scale`, the accelerometer's scale is estimated too, and the results are in the
        camera's unit of length.
        """
        known, sigmas = np.zeros(_MATCH.size), np.full(_MATCH.camera, _FREE)
        known[[_MATCH.accelerometer, _MATCH.camera]] = 1.0
        levers, biases, gravity = (span(_MATCH, name) for name in ("lever", "bias", "gravity"))
        sigmas[levers], sigmas[biases] = 30.0, 10.0
        if lever is not None:
            known[levers], sigmas[levers] = lever, _FIXED
        if not free_scale:
            sigmas[_MATCH.accelerometer] = _FIXED
        A, b = self._rows[..., : _MATCH.camera], -self._rows @ known
        x, spread, misfit = _robust_solve(A, b, sigmas)
        x = x + known[: _MATCH.camera]
        camera_rms = np.sqrt(np.median((self._rows[..., _MATCH.camera] ** 2).mean(axis=1))) + 1e-12
        scale, scale_sigma = float(x[_MATCH.accelerometer]), float(spread[_MATCH.accelerometer])
        return TranslationFit(
            x[levers], x[biases], x[gravity], misfit, misfit / camera_rms, scale, scale_sigma
        )


def resolve_rotation_about(
    axis: Floats, time_s: Floats, T_world_cam: Floats, imu: ImuSamples, rotation: RotationFit
) -> RotationFit:
    """Search for the angle about `axis` at which the accelerations fit best.

    If the rig rotates about that axis only, the gyroscope cannot determine this angle.
    """

    def misfit(candidate: RotationFit) -> float:
        return Accelerations(time_s, T_world_cam, imu, candidate).fit().misfit

    for angles in (np.arange(0, 360, 30), np.arange(-20, 21, 10), np.arange(-6, 7, 3)):
        candidates = geometry.exp(np.radians(angles)[:, None] * axis) @ rotation.R_imu_cam
        rotation = min((replace(rotation, R_imu_cam=R) for R in candidates), key=misfit)
    return rotation

"""A camera's mounting, the biases and gravity, from its poses and the IMU, by small linear fits."""

from dataclasses import dataclass

import numpy as np

from gtcalib_factors import ImuNoise, ImuSamples, Preintegration, rotations
from gtcalib_factors.arrays import Floats
from gtcalib_factors.preintegration import integrate

from ..errors import CalibrationError
from .time_search import Turns

_SPAN_S = 0.25  # Long enough that accelerations stand out from the noise of the poses.
_MIN_ROWS = 5


def deltas(imu: ImuSamples, start_s: Floats, end_s: Floats, bias: Floats) -> Preintegration:
    return Preintegration(integrate(imu, start_s, end_s, ImuNoise(1.0, 1.0), bias), bias)


def _robust_weights(residuals: Floats) -> Floats:
    """Cauchy's, for the rows of (n, 3) residuals."""
    squares = np.einsum("ni,ni->n", residuals, residuals)
    return 1 / (1 + squares / (9 * np.median(squares) + 1e-18))


def _robust_solve(A: Floats, b: Floats, prior_sigma: Floats) -> Floats:
    """x for A x = b, (n, 3, k) and (n, 3). What they leave open stays near 0."""
    weights, variance = _robust_weights(b), 0.0
    for _ in range(3):
        root = np.sqrt(weights)[:, None]
        rows = (A * root[..., None]).reshape(-1, A.shape[2])
        normal = rows.T @ rows + np.diag((variance + 1e-12) / prior_sigma**2)
        x = np.linalg.solve(normal, rows.T @ (b * root).ravel())
        residuals = b - A @ x
        weights, variance = _robust_weights(residuals), float(np.median(residuals**2)) * len(b)
    return np.asarray(x, float)


def _require(rows: int) -> None:
    if rows < _MIN_ROWS:
        raise CalibrationError(
            "the board is in view for too little of the time that the IMU covers. Record 30 s or "
            "more, with the board in view and the rig moving."
        )


@dataclass(frozen=True, eq=False)
class RotationFit:
    R_imu_cam: Floats
    gyroscope_bias: Floats
    timeshift_s: float


def fit_rotation(turns: Turns, imu: ImuSamples, timeshift_s: float, free_time: bool) -> RotationFit:
    """Match the camera's turns to the gyroscope's: Procrustes, then Gauss-Newton."""
    margin_s = 0.03 if free_time else 0.0
    inside = (turns.start_s + timeshift_s >= margin_s) & (
        turns.end_s + timeshift_s <= imu.time_s[-1] - margin_s
    )
    _require(int(inside.sum()))
    start_s, end_s, seen = turns.start_s[inside], turns.end_s[inside], turns.vectors[inside]
    R, bias = np.eye(3), np.zeros(3)
    for attempt in range(4):
        start, end = start_s + timeshift_s, end_s + timeshift_s
        felt = rotations.log(deltas(imu, start, end, np.append(np.zeros(3), bias)).delta_R)
        if not attempt:
            lengths = np.linalg.norm(seen, axis=1) - np.linalg.norm(felt, axis=1)
            weights = _robust_weights(lengths[:, None])[:, None]
            centred = felt - (weights * felt).sum(axis=0) / weights.sum()
            R = rotations.nearest_rotation(centred.T @ (weights * seen))
        turned = seen @ R.T
        A = np.zeros((len(seen), 3, 7))
        A[..., :3] = -rotations.skew(turned)
        A[..., 3:6] = (end - start)[:, None, None] * np.eye(3)
        A[..., 6] = free_time * (imu.interpolate(start)[0] - imu.interpolate(end)[0])
        step = _robust_solve(A, felt - turned, np.array([3, 3, 3, 1, 1, 1, 0.3]))
        R, bias = rotations.exp(step[:3]) @ R, bias + step[3:6]
        timeshift_s += float(np.clip(step[6], -0.01, 0.01))
        if abs(step[6]) < 1e-3 and np.linalg.norm(step[:3]) < 0.01:
            break
    return RotationFit(R, bias, timeshift_s)


@dataclass(frozen=True, eq=False)
class TranslationFit:
    t_imu_cam: Floats
    accelerometer_bias: Floats
    gravity: Floats


def fit_translation(
    time_s: Floats, T_board_cam: Floats, imu: ImuSamples, rotation: RotationFit
) -> TranslationFit:
    """Match the camera's accelerations to the accelerometer's.

    Three poses in a row give the middle one's velocity twice. Equating the two leaves equations
    that are linear in the lever arm, the bias and gravity.
    """
    time_s = time_s + rotation.timeshift_s
    inside = np.flatnonzero((time_s >= 0) & (time_s <= imu.time_s[-1]))
    _require(len(inside))
    stride = max(1, min(round(_SPAN_S / np.median(np.diff(time_s))), len(inside) // 20))
    time_s, T = time_s[inside[::stride]], T_board_cam[inside[::stride]]
    _require(len(time_s) - 2)
    R, position = T[:, :3, :3] @ rotation.R_imu_cam.T, T[:, :3, 3]
    delta = deltas(imu, time_s[:-1], time_s[1:], np.append(np.zeros(3), rotation.gyroscope_bias))
    dt = np.diff(time_s)[:, None, None]

    # An interval's velocity at its start and its end, as matrices on (lever arm, bias, gravity, 1).
    d_bias = delta.d_delta_d_bias[..., :3]
    moved = np.diff(position, axis=0)[..., None] - R[:-1] @ delta.delta_p[..., None]
    half_fall = -0.5 * dt**2 * np.eye(3)
    at_start = np.concatenate([R[:-1] - R[1:], -R[:-1] @ d_bias[:, 6:], half_fall, moved], 2) / dt
    gained = [
        0 * R[:-1],
        R[:-1] @ d_bias[:, 3:6],
        dt * np.eye(3),
        R[:-1] @ delta.delta_v[..., None],
    ]
    at_end = at_start + np.concatenate(gained, 2)
    rows = (at_end[:-1] - at_start[1:]) / np.maximum(dt[:-1], dt[1:])
    x = _robust_solve(rows[..., :9], -rows[..., 9], np.repeat([30.0, 10.0, 1e4], 3))
    return TranslationFit(x[:3], x[3:6], x[6:])

"""A sensor's mounting, the biases and gravity, from its poses and the IMU, by small linear fits."""

from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import ImuCalibration, ImuNoise, ImuSamples, Preintegration, geometry
from gtcalib_factors.arrays import Floats
from gtcalib_factors.layout import layout, span

from ..errors import failure
from .time_search import RelativeRotations, mean_rates

_SPAN_S = 0.25  # Long enough that accelerations stand out from the noise of the poses.
_MIN_ROWS = 5
# The columns in which `Accelerations` matches the two sensors. The last is the known side.
_MATCH = layout(lever=3, bias=3, gravity=3, accelerometer=1, camera=1)
_FREE, _HELD = 1e5, 1e-9  # As sigmas of a prior.


def preintegrate_intervals(
    imu: ImuSamples, start_s: Floats, end_s: Floats, gyroscope_bias: Floats
) -> Preintegration:
    calibration = ImuCalibration(gyroscope_bias=gyroscope_bias)
    return Preintegration(imu, start_s, end_s, ImuNoise(1.0, 1.0), calibration, check=False)


def robust_weights(residuals: Floats) -> Floats:
    """Cauchy's, for the rows of (n, 3) residuals."""
    squares = np.einsum("ni,ni->n", residuals, residuals)
    return 1 / (1 + squares / (9 * np.median(squares) + 1e-18))


def robust_fit(features: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Coefficients, residuals and Cauchy's weights, for (n, k) features and (n, 3) values."""
    weights = np.ones(len(values))
    for _ in range(3):
        root = np.sqrt(weights)[:, None]
        fitted = np.linalg.lstsq(features * root, values * root)[0].astype(float)
        left = values - features @ fitted
        weights = robust_weights(left)
    return fitted, left, weights


def _robust_solve(A: Floats, b: Floats, prior_sigma: Floats) -> tuple[Floats, Floats, float]:
    """x for A x = b, (n, 3, k) and (n, 3), its sigmas, and the typical residual.

    What the equations leave open stays near 0, on the scale of `prior_sigma`.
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


def _require(rows: int) -> None:
    if rows < _MIN_ROWS:
        raise failure(
            "no-target",
            "The camera's pose is known for too little of the time that the IMU covers. Record "
            "30 s or more, with the target in view and the rig moving.",
        )


def _covered(
    turns: RelativeRotations, imu: ImuSamples, timeshift_s: float, margin_s: float
) -> RelativeRotations:
    inside = imu.covers(turns.start_s + timeshift_s, turns.end_s + timeshift_s, -margin_s)
    _require(int(inside.sum()))
    return turns.take(inside)


@dataclass(frozen=True, eq=False)
class RateMatch:
    """The gyroscope's rates against the camera's, whatever its unit and its handedness."""

    R_imu_cam: Floats
    gyro_gain: float  # What it reads for 1 rad/s.
    mirrored: bool  # Whether a reflection fits far better than any rotation.


def match_rates(turns: RelativeRotations, imu: ImuSamples, timeshift_s: float) -> RateMatch:
    turns = _covered(turns, imu, timeshift_s, 0.0)
    seen = turns.rates
    felt = mean_rates(imu, turns.start_s + timeshift_s, turns.end_s + timeshift_s)
    weights = robust_weights(seen)
    for _ in range(2):
        a, b = (rates - np.average(rates, axis=0, weights=weights) for rates in (seen, felt))
        u, strengths, vt = np.linalg.svd(b.T @ (weights[:, None] * a))
        # The noise is the camera's.
        gain = (weights @ (b * b).sum(axis=1)) / (strengths.sum() + 1e-12)
        misfit = b - gain * a @ (u @ vt).T
        left, weights = weights @ (misfit * misfit).sum(axis=1), robust_weights(misfit)
    reflection = np.linalg.det(u @ vt) < 0
    R = u @ np.diag([1, 1, -1 if reflection else 1]) @ vt
    return RateMatch(R, float(gain), bool(reflection and 4 * gain * strengths[2] > left))


@dataclass(frozen=True, eq=False)
class RotationFit:
    R_imu_cam: Floats
    gyroscope_bias: Floats
    timeshift_s: float


def fit_rotation(
    turns: RelativeRotations, imu: ImuSamples, start: RotationFit, free_time: bool
) -> RotationFit:
    """Match the camera's turns to the gyroscope's, by Gauss-Newton."""
    R, bias, timeshift_s = start.R_imu_cam, start.gyroscope_bias, start.timeshift_s
    turns = _covered(turns, imu, timeshift_s, 0.03 if free_time else 0.0)
    for _ in range(4):
        begin, end = turns.start_s + timeshift_s, turns.end_s + timeshift_s
        felt, turned = (
            geometry.log(preintegrate_intervals(imu, begin, end, bias).delta_R),
            turns.vectors @ R.T,
        )
        A = np.zeros((len(turned), 3, 7))
        A[..., :3] = -geometry.skew(turned)
        A[..., 3:6] = (end - begin)[:, None, None] * np.eye(3)
        A[..., 6] = free_time * (imu.interpolate(begin)[0] - imu.interpolate(end)[0])
        step = _robust_solve(A, felt - turned, np.array([3, 3, 3, 1, 1, 1, 0.3]))[0]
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
    unexplained: float  # The misfit over the camera's acceleration.
    scale: float  # The camera's metres for each of the accelerometer's.
    scale_sigma: float


class Accelerations:
    """A camera's accelerations against the accelerometer's.

    Three poses in a row give the middle one's velocity twice. Equating the two leaves equations
    that are linear in the lever arm, the bias and gravity.
    """

    def __init__(
        self, time_s: Floats, T_board_cam: Floats, imu: ImuSamples, rotation: RotationFit
    ) -> None:
        time_s = time_s + rotation.timeshift_s
        inside = np.flatnonzero((time_s >= 0) & (time_s <= imu.time_s[-1]))
        _require(len(inside))
        stride = max(1, min(round(_SPAN_S / np.median(np.diff(time_s))), len(inside) // 20))
        time_s, T = time_s[inside[::stride]], T_board_cam[inside[::stride]]
        covered = imu.covers(time_s[:-2], time_s[2:])
        if covered.sum() < 0.3 * len(covered):  # Better a rough guess than none.
            covered[:] = True
        _require(int(covered.sum()))
        R, position = T[:, :3, :3] @ rotation.R_imu_cam.T, T[:, :3, 3]
        delta = preintegrate_intervals(imu, time_s[:-1], time_s[1:], rotation.gyroscope_bias)
        dt = np.diff(time_s)[:, None, None]

        # An interval's velocity at its start and its end, as matrices on the lever arm, the bias,
        # gravity, and a 1 each for the accelerometer's part and the camera's. The lever turns
        # as the gyroscope says: a pose's errors of tilt and position would pass for a long one.
        by_bias, R0 = delta.d_delta_d_bias[..., :3], R[:-1]
        pushed, moved = -R0 @ delta.delta_p[..., None], np.diff(position, axis=0)[..., None]
        at_start = (
            np.dstack(
                [
                    R0 - R0 @ delta.delta_R,
                    -R0 @ by_bias[:, 6:],
                    -0.5 * dt**2 * np.eye(3),
                    pushed,
                    moved,
                ]
            )
            / dt
        )
        gained = np.dstack(
            [0 * R0, R0 @ by_bias[:, 3:6], dt * np.eye(3), R0 @ delta.delta_v[..., None], 0 * moved]
        )
        rows = ((at_start + gained)[:-1] - at_start[1:]) / np.maximum(dt[:-1], dt[1:])
        self._rows = rows[covered]

    def fit(self, lever: Floats | None = None, free_scale: bool = False) -> TranslationFit:
        """With a `lever`, the fit holds it. With a free scale, lengths are the camera's."""
        known, sigmas = np.zeros(_MATCH.size), np.full(_MATCH.camera, _FREE)
        known[[_MATCH.accelerometer, _MATCH.camera]] = 1.0
        levers, biases, gravity = (span(_MATCH, name) for name in ("lever", "bias", "gravity"))
        sigmas[levers], sigmas[biases] = 30.0, 10.0
        if lever is not None:
            known[levers], sigmas[levers] = lever, _HELD
        if not free_scale:
            sigmas[_MATCH.accelerometer] = _HELD
        A, b = self._rows[..., : _MATCH.camera], -self._rows @ known
        x, spread, misfit = _robust_solve(A, b, sigmas)
        x = x + known[: _MATCH.camera]
        seen = np.sqrt(np.median((self._rows[..., _MATCH.camera] ** 2).mean(axis=1))) + 1e-12
        scale, scale_sigma = float(x[_MATCH.accelerometer]), float(spread[_MATCH.accelerometer])
        return TranslationFit(
            x[levers], x[biases], x[gravity], misfit, misfit / seen, scale, scale_sigma
        )


def resolve_rotation_about(
    axis: Floats, time_s: Floats, T_board_cam: Floats, imu: ImuSamples, rotation: RotationFit
) -> RotationFit:
    """Turns about one axis leave the rotation about it open. The accelerations settle it."""

    def misfit(candidate: RotationFit) -> float:
        return Accelerations(time_s, T_board_cam, imu, candidate).fit().misfit

    for angles in (np.arange(0, 360, 30), np.arange(-20, 21, 10), np.arange(-6, 7, 3)):
        turns = geometry.exp(np.radians(angles)[:, None] * axis) @ rotation.R_imu_cam
        rotation = min((replace(rotation, R_imu_cam=R) for R in turns), key=misfit)
    return rotation

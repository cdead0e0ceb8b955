"""Checks for rotation that the gyroscope did not measure: stabilised images or a moving scene."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Floats

from ..alignment.motion_fits import preintegrate_intervals, robust_fit
from ..alignment.time_search import mean_rates
from ..alignment.trajectory import Trajectory
from ..findings import Finding, Severity, make_finding
from ..scene import Scene

_SPAN_S = 0.2  # The length of each interval. In a shorter one, pose noise hides a slow motion.
_MIN_ROTATIONS = 40  # More than twice the number of coefficients that are fitted for each axis.
_GRID_S = 0.01
_TIME_CONSTANTS_S = (0.05, 0.12, 0.3, 0.7, 1.5)  # How long a stabiliser takes to follow the rig.
_TRAVEL_LIMITS = (0.03, 0.1, 0.3, 1.0, 10.0)  # Its range, in multiples of the RMS shake.
_STABILISED_SHARE = 0.4  # The share of the squared residuals that a stabiliser must explain.
_MIN_DEG = 0.03  # Errors in the intrinsics and the scene's geometry can rotate a pose this much.
# Small timing errors leave this much. A scene that is held by hand moves ten times as fast.
_MIN_MOTION_DEG_S = 0.15
_MIN_AUTOCORRELATION = 0.25  # Of consecutive residuals. Pose noise alone gives -0.5.


@dataclass(frozen=True, eq=False)
class _Rotations:
    """The camera's rotation over each interval, and the features that normally explain it.

    The features cover the gyroscope's rotation with any axes and scales, its nonlinearity, and a
    bias and a time offset that may both drift.
    """

    start_s: Floats  # On the IMU's clock.
    end_s: Floats
    by_camera: Floats
    features: Floats

    @classmethod
    def of(cls, path: Trajectory, imu: ImuSamples, lag_s: float) -> "_Rotations | None":
        stride = max(round(_SPAN_S / np.median(np.diff(path.time_s))), 1)
        time_s, R = path.time_s[::stride] + lag_s, path.T_world_sensor[::stride, :3, :3]
        steps = np.diff(time_s)
        used = np.flatnonzero(imu.covers(time_s[:-1], time_s[1:]) & (steps < 2 * np.median(steps)))
        if len(used) < _MIN_ROTATIONS:
            return None
        start_s, end_s = time_s[used], time_s[used + 1]
        by_gyro = geometry.log(preintegrate_intervals(imu, start_s, end_s, np.zeros(3)).delta_R)
        first, last = (mean_rates(imu, at_s - _GRID_S, at_s + _GRID_S) for at_s in (start_s, end_s))
        steady = np.column_stack([last - first, steps[used]])
        drifting = steady * (start_s - start_s.mean())[:, None]
        features = np.column_stack([by_gyro, by_gyro**3, steady, drifting])
        return cls(start_s, end_s, geometry.log(R[used].mT @ R[used + 1]), features)


def _shakes(imu: ImuSamples, R_cam_imu: Floats, time_constant_s: float) -> tuple[Floats, Floats]:
    """Return a grid of times, and the camera's high-pass filtered rotation at each."""
    time_s = np.arange(0, imu.time_s[-1], _GRID_S)
    rates = mean_rates(imu, time_s - _GRID_S / 2, time_s + _GRID_S / 2) @ R_cam_imu.T
    decay = _GRID_S * np.exp(-np.arange(0, 5 * time_constant_s, _GRID_S) / time_constant_s)
    return time_s, np.column_stack([np.convolve(r, decay)[: len(r)] for r in rates.T])


def check_stabilisation(
    path: Trajectory, imu: ImuSamples, lag_s: float, severity: Severity
) -> Finding | None:
    """Detect image stabilisation, which removes fast rotation up to the limit of its travel.

    Stabilisers with several time constants and limits are fitted to the residual rotations.
    """
    if not (rotations := _Rotations.of(path, imu, lag_s)):
        return None
    gain, residuals, weights = robust_fit(rotations.features, rotations.by_camera)
    R_cam_imu, root = geometry.nearest_rotation(gain[:3].T), np.sqrt(weights)[:, None]
    basis, residuals = np.linalg.qr(rotations.features * root)[0], residuals * root
    best = 0.0, 0.0
    shakes = [_shakes(imu, R_cam_imu, time_constant_s) for time_constant_s in _TIME_CONSTANTS_S]
    for (time_s, shake), limit in product(shakes, _TRAVEL_LIMITS):
        correction = np.tanh(shake / (limit * shake.std() + 1e-12))
        ends = [
            np.column_stack([np.interp(at_s, time_s, axis) for axis in correction.T])
            for at_s in (rotations.start_s, rotations.end_s)
        ]
        removed = (ends[0] - ends[1]) * root
        removed -= basis @ (basis.T @ removed)
        # A stabiliser only removes rotation, so its gain cannot be negative.
        gradient = np.maximum((removed * residuals).sum(axis=0), 0.0)
        sizes = gradient / (np.square(removed).sum(axis=0) + 1e-18)
        share = float(sizes @ gradient / (np.square(residuals).sum() + 1e-18))
        best = max(best, (share, float(np.degrees(sizes * correction.std(axis=0)).max())))
    if best[0] < _STABILISED_SHARE or best[1] < _MIN_DEG:
        return None
    return make_finding(
        "stabilisation",
        severity,
        "The images are stabilised: about {missing_deg:.2g} deg of the rig's quick turns is "
        "missing from them. The camera then has no fixed mounting. Turn off optical and electronic "
        "stabilisation, and record again.",
        missing_deg=best[1],
        explained_share=best[0],
    )


def check_scene_motion(
    path: Trajectory, imu: ImuSamples, lag_s: float, scene: Scene
) -> Finding | None:
    """Detect a moving scene, which adds slow rotations that are unrelated to the rig's."""
    if not (rotations := _Rotations.of(path, imu, lag_s)):
        return None
    _, residuals, weights = robust_fit(rotations.features, rotations.by_camera)
    residuals = residuals * np.sqrt(weights)[:, None]
    correlation = np.vdot(residuals[1:], residuals[:-1]) / (np.vdot(residuals, residuals) + 1e-18)
    rate_deg_s = np.degrees(np.sqrt(np.square(residuals).sum(axis=1).mean())) / _SPAN_S
    if correlation < _MIN_AUTOCORRELATION or rate_deg_s < _MIN_MOTION_DEG_S:
        return None
    return scene.moved(rate_deg_s)

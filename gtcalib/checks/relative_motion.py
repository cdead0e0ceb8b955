"""Turns on which the cameras and the gyroscope differ: a steadied image, or a moving board."""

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

_SPAN_S = 0.2  # Of a turn. Over less, the noise of the poses drowns a slow sway.
_LEAST_TURNS = 40  # Over twice the numbers that are fitted for each axis.
_GRID_S = 0.01
_MEMORIES_S = (0.05, 0.12, 0.3, 0.7, 1.5)  # How long a stabiliser takes to follow a turn.
_REACHES = (0.03, 0.1, 0.3, 1.0, 10.0)  # Where it meets its stops, in RMS of the shake.
_STEADIED_SHARE = 0.4  # Of the squared mismatch, that a stabiliser must explain.
_LEAST_DEG = 0.03  # A smaller turn is within what flaws of the lens and the board put in a pose.
_LEAST_SWAY_DEG_S = 0.15  # A hand sways by ten times this. Small faults of timing leave as much.
_SMOOTH = 0.25  # The correlation from one turn's mismatch to the next. Noise gives -0.5.


@dataclass(frozen=True, eq=False)
class _Turns:
    """Each turn as the camera saw it, and what may explain that with no further fault: the felt
    turn with any axes and scales, a bias and a time offset that may drift, and a gyroscope that
    is not linear."""

    start_s: Floats  # On the IMU's clock.
    end_s: Floats
    seen: Floats
    features: Floats

    @classmethod
    def of(cls, path: Trajectory, imu: ImuSamples, lag_s: float) -> "_Turns | None":
        stride = max(round(_SPAN_S / np.median(np.diff(path.time_s))), 1)
        time_s, R = path.time_s[::stride] + lag_s, path.T_world_sensor[::stride, :3, :3]
        steps = np.diff(time_s)
        used = np.flatnonzero(imu.covers(time_s[:-1], time_s[1:]) & (steps < 2 * np.median(steps)))
        if len(used) < _LEAST_TURNS:
            return None
        start_s, end_s = time_s[used], time_s[used + 1]
        felt = geometry.log(preintegrate_intervals(imu, start_s, end_s, np.zeros(3)).delta_R)
        first, last = (mean_rates(imu, at_s - _GRID_S, at_s + _GRID_S) for at_s in (start_s, end_s))
        steady = np.column_stack([last - first, steps[used]])
        drifting = steady * (start_s - start_s.mean())[:, None]
        features = np.column_stack([felt, felt**3, steady, drifting])
        return cls(start_s, end_s, geometry.log(R[used].mT @ R[used + 1]), features)


def _shakes(imu: ImuSamples, R_cam_imu: Floats, memory_s: float) -> tuple[Floats, Floats]:
    """Times, and the quick part of the camera's turn at each."""
    time_s = np.arange(0, imu.time_s[-1], _GRID_S)
    rates = mean_rates(imu, time_s - _GRID_S / 2, time_s + _GRID_S / 2) @ R_cam_imu.T
    fading = _GRID_S * np.exp(-np.arange(0, 5 * memory_s, _GRID_S) / memory_s)
    return time_s, np.column_stack([np.convolve(r, fading)[: len(r)] for r in rates.T])


def check_stabilisation(
    path: Trajectory, imu: ImuSamples, lag_s: float, severity: Severity
) -> Finding | None:
    """A stabiliser takes the quick part out of the camera's turns, up to its stops."""
    if not (turns := _Turns.of(path, imu, lag_s)):
        return None
    gain, left, weights = robust_fit(turns.features, turns.seen)
    R_cam_imu, root = geometry.nearest_rotation(gain[:3].T), np.sqrt(weights)[:, None]
    basis, left = np.linalg.qr(turns.features * root)[0], left * root
    best = 0.0, 0.0
    shakes = [_shakes(imu, R_cam_imu, memory_s) for memory_s in _MEMORIES_S]
    for (time_s, shake), reach in product(shakes, _REACHES):
        held = np.tanh(shake / (reach * shake.std() + 1e-12))
        ends = [
            np.column_stack([np.interp(at_s, time_s, axis) for axis in held.T])
            for at_s in (turns.start_s, turns.end_s)
        ]
        taken = (ends[0] - ends[1]) * root
        taken -= basis @ (basis.T @ taken)
        pull = np.maximum((taken * left).sum(axis=0), 0.0)  # It only ever takes turn away.
        sizes = pull / (np.square(taken).sum(axis=0) + 1e-18)
        share = float(sizes @ pull / (np.square(left).sum() + 1e-18))
        best = max(best, (share, float(np.degrees(sizes * held.std(axis=0)).max())))
    if best[0] < _STEADIED_SHARE or best[1] < _LEAST_DEG:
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
    """A board that sways adds slow turns, which have nothing to do with the rig's."""
    if not (turns := _Turns.of(path, imu, lag_s)):
        return None
    _, left, weights = robust_fit(turns.features, turns.seen)
    left = left * np.sqrt(weights)[:, None]
    smooth = np.vdot(left[1:], left[:-1]) / (np.vdot(left, left) + 1e-18)
    rate_deg_s = np.degrees(np.sqrt(np.square(left).sum(axis=1).mean())) / _SPAN_S
    if smooth < _SMOOTH or rate_deg_s < _LEAST_SWAY_DEG_S:
        return None
    return scene.moved(rate_deg_s)

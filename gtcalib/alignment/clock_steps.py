"""Finding a sudden change in the time offset, as when a clock is set or the exposure changes."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Floats

from .motion_fits import robust_fit
from .time_search import LagScores, RelativeRotations, mean_rates, score_lags
from .trajectory import Trajectory

_MIN_SIDE_S = 3.0  # A shorter segment before or after a step could not be solved.
LEAST_STEP_S = 4e-4  # A smaller step moves the extrinsics by under 0.01 deg and 0.2 mm.
_SMALL_STEP_S = 0.03  # Up to this size, a step's effect on hand-held rotations is linear.
_SURE_CORRELATION = 0.9
_NO_LARGE_STEP = 0.998  # A few seconds at a wrong lag would lower the correlation below this.
_END_SHARE = 0.15  # The share of the recording, at each end, from which a lag is found.
_FAR_BETTER = 0.8  # Two lags must leave less than this share of the mismatch that one leaves.
_STEP_CHI_SQUARE = 40.0  # Noise alone gives under 15, even at the best of a thousand cuts.


@dataclass(frozen=True)
class ClockStep:
    at_s: float  # On the cameras' clock, counted from the IMU's first timestamp.
    size_s: float  # Roughly how much the time offset grows.


def _mismatches(rotations: RelativeRotations, imu: ImuSamples, lag_s: float | Floats) -> Floats:
    """Score from 0 to 1 how much each rotation differs from the gyroscope's at this lag.

    Only angular speeds are compared, so the extrinsics are not needed.
    """
    start_s, end_s = rotations.start_s + lag_s, rotations.end_s + lag_s
    camera_speed = np.linalg.norm(rotations.rates, axis=1)
    gyro_speed = np.linalg.norm(mean_rates(imu, start_s, end_s), axis=1)
    mismatches = np.minimum(np.abs(camera_speed - gyro_speed) / (0.1 + 0.2 * camera_speed), 1.0)
    return np.where(imu.covers(start_s, end_s), mismatches, 1.0)


def _best_cut(rotations: RelativeRotations, gains: Floats) -> int | None:
    """Return the index of the first rotation after the allowed cut with the highest gain."""
    since_s = rotations.start_s - rotations.start_s[0]
    allowed = np.flatnonzero((since_s > _MIN_SIDE_S) & (since_s < since_s[-1] - _MIN_SIDE_S))
    return int(allowed[np.argmax(gains[allowed])]) if len(allowed) else None


def _lags_at(rotations: RelativeRotations, imu: ImuSamples, part: slice) -> list[float]:
    scores = score_lags(rotations.take(part), imu)
    return scores.candidates() if scores.correlation.max() > _SURE_CORRELATION else []


def _large_step(rotations: RelativeRotations, imu: ImuSamples) -> ClockStep | None:
    """Find a step so large that the two ends of the recording correlate at different lags.

    It must fit better than one lag for the whole recording, and better than a steady drift.
    """
    count, span_s = len(rotations.start_s), np.ptp(rotations.start_s)
    ends = max(round(count * max(_END_SHARE, _MIN_SIDE_S / (span_s + 1e-9))), 1)
    if 2 * ends > count:
        return None
    firsts, lasts = (_lags_at(rotations, imu, part) for part in (slice(ends), slice(-ends, None)))
    mismatches = {lag_s: _mismatches(rotations, imu, lag_s) for lag_s in (*firsts, *lasts)}
    found = []
    for first_s, last_s in product(firsts, lasts):
        gain = mismatches[last_s] - mismatches[first_s]
        gains = np.cumsum(gain) - gain
        if abs(last_s - first_s) >= _SMALL_STEP_S and (cut := _best_cut(rotations, gains)):
            found.append((mismatches[last_s].sum() - gains[cut], cut, first_s, last_s))
    if not found:
        return None
    total, cut, first_s, last_s = min(found)
    drifting_s = first_s + (last_s - first_s) * (np.arange(count) - ends / 2) / (count - ends)
    steady = min(each.sum() for each in mismatches.values())
    if total > min(_FAR_BETTER * steady, _mismatches(rotations, imu, drifting_s).sum()):
        return None
    return ClockStep(float(rotations.start_s[cut]), last_s - first_s)


def _shutter_features(path: Trajectory, imu: ImuSamples, lag_s: float, at_s: Floats) -> Floats:
    """Return the terms in which a rolling shutter's error of a pose is linear.

    They are the camera's velocity, and its angular velocity times the scene's position in the
    image. The scene is taken to lie in the world's plane z = 0.
    """
    R_cam_world, position = path.T_world_sensor[:, :3, :3].mT, path.T_world_sensor[:, :3, 3]
    centre = geometry.rotate(R_cam_world, position.mean(axis=0) * (1, 1, 0) - position)
    distance = np.linalg.norm(centre, axis=1, keepdims=True)
    velocity = geometry.rotate(R_cam_world, np.gradient(position, path.time_s, axis=0)) / distance
    rate = imu.interpolate(path.time_s + lag_s)[0]
    features = np.hstack([velocity, *(rate * centre[:, [axis]] / distance for axis in range(2))])
    return features[np.minimum(np.searchsorted(path.time_s, at_s), len(features) - 1)]


def _small_step(
    path: Trajectory, rotations: RelativeRotations, imu: ImuSamples, lag_s: float
) -> ClockStep | None:
    """Find a step so small that its effect on the angular velocity is linear.

    An error in the time offset adds the angular acceleration, times that error, to the angular
    velocity. This tests whether the factor changes in one step, rather than by a drift or by noise.
    """
    inside = imu.covers(rotations.start_s + lag_s, rotations.end_s + lag_s)
    rotations = rotations.take(inside)
    if len(rotations.start_s) < 50:
        return None
    start_s, end_s = rotations.start_s + lag_s, rotations.end_s + lag_s
    shifts_s = _SMALL_STEP_S / 2 * np.arange(-1, 2)[:, None]
    earlier, gyro_rates, later = mean_rates(imu, start_s + shifts_s, end_s + shifts_s)
    angular_acceleration = (later - earlier) / _SMALL_STEP_S
    first, last = (
        _shutter_features(path, imu, lag_s, at) for at in (rotations.start_s, rotations.end_s)
    )
    shutter = (last - first) / (end_s - start_s)[:, None]
    features = np.column_stack([gyro_rates, angular_acceleration, shutter, np.ones(len(shutter))])
    gain, residuals, weights = robust_fit(features, rotations.rates)
    jacobian = angular_acceleration @ gain[:3]
    gradient, information = (
        weights * np.einsum("ni,ni->n", jacobian, x) for x in (residuals, jacobian)
    )
    gradient_after, information_after = (np.cumsum(x[::-1])[::-1] for x in (gradient, information))
    reduced = information_after * (1 - information_after / information_after[0]) + 1e-12
    if (cut := _best_cut(rotations, gradient_after**2 / reduced)) is None:
        return None
    size_s, by_step = gradient_after[cut] / reduced[cut], gradient_after[cut] ** 2 / reduced[cut]
    variance = np.average(np.square(residuals).mean(axis=1), weights=weights)
    if abs(size_s) < LEAST_STEP_S or by_step < _STEP_CHI_SQUARE * variance:
        return None
    # The other features can mimic a part of a drift or a step, so they are fitted again with each.
    changes, root = (start_s - start_s.mean(), start_s >= start_s[cut]), np.sqrt(weights)[:, None]
    columns = np.hstack([*(jacobian * change[:, None] for change in changes), residuals]) * root
    columns -= (features * root) @ np.linalg.lstsq(features * root, columns)[0]
    drift, step, errors = (part.ravel() for part in np.hsplit(columns, 3))
    by_drift, by_step, by_both = (
        np.square(effects @ np.linalg.lstsq(effects, errors)[0]).sum()
        for effects in map(np.column_stack, ([drift], [step], [drift, step]))
    )
    # A row of steps fits a drift better than any one of them does, but each still adds to it.
    # So does the curvature of a drift that is too large to be linear.
    variance = (errors @ errors - by_both) / (3 * weights.sum())
    adds = abs(size_s) < _SMALL_STEP_S / 2 and by_both - by_drift > _STEP_CHI_SQUARE * variance
    if by_step < by_drift and not adds:
        return None
    return ClockStep(float(rotations.start_s[cut]), float(size_s))


def find_step(path: Trajectory, scores: LagScores, imu: ImuSamples) -> ClockStep | None:
    """Look for a step using only the cameras' rotations and the gyroscope.

    The result is a candidate, which `check_steps` confirms or rejects after the solve.
    """
    rotations, lag_s = path.rotations, float(scores.lag_s[np.argmax(scores.correlation)])
    if not len(rotations.start_s):
        return None
    step = _large_step(rotations, imu) if scores.correlation.max() < _NO_LARGE_STEP else None
    return step or (
        _small_step(path, rotations, imu, lag_s)
        if scores.correlation.max() > _SURE_CORRELATION
        else None
    )

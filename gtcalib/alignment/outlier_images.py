"""Finding images whose pose contradicts those before and after, which agree with each other.

A fault of the gyroscope moves all later poses away from its prediction, and a motion of the scene
moves them gradually. Only a bad image makes the pose jump away and then jump back.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Bools, Floats, Ints

from .gyro_match import GyroMatch, lengths
from .motion_fits import preintegrate_intervals

_JUMP = 5.0  # In median errors, which is nearly 8 sigma of Gaussian noise.
_LEAST_MOVE = 0.01  # A smaller share of the scene's distance may be noise.
_HAND_M_S2 = 4.0  # A hand can move the camera off its smooth path with this acceleration.
_NEAR_PEAK = 0.9  # A reading above this share of the axis's largest may be clipped.
# Sound real recordings have a few mild outliers too, with which the solver copes. So images are
# left out only if one jumps by this many times the limit, or if this share of them jumps.
_GROSS, _MANY = 5.0, 0.03
_RETURNS = 0.4  # After the jump back, less than this share of either jump may remain.
_SHORT_RUN, _LONGEST_RUN = 12, 40  # Of bad images in a row.
_LONGEST_END = 3  # At an end of the recording, no jump back can confirm a run.
_NEARBY = 21  # The number of intervals that give the local size of the errors.
_VELOCITY_WINDOW = 7  # Its median is not moved by the three intervals of two swapped images.
_SAMPLE_IMAGES = 15  # They give the typical mismatch of an image's points.
_MOST = 1 / 3  # If a larger share of the images seems bad, the others cannot be trusted either.


def _is_serious(jumps: Floats) -> bool:
    """Whether jumps of these sizes, in units of their limits, are beyond a sound recording's."""
    return bool(jumps.max() > _GROSS or np.mean(jumps > 1) > _MANY)


def _running_median(values: Floats, window: int) -> Floats:
    index = np.abs(np.arange(-(window // 2), len(values) + window // 2))
    padded = values[np.minimum(index, 2 * (len(values) - 1) - index)]
    return np.sort(sliding_window_view(padded, window, axis=0))[..., window // 2]


def _limits(errors: Floats, least: float | Floats) -> Floats:
    """Return the length from which each error is a jump. It is larger where the poses are noisy."""
    return np.maximum(_JUMP * _running_median(lengths(errors), _NEARBY), least)


def _peaks(imu: ImuSamples, time_s: Floats) -> Floats:
    """Return, for each interval and axis, the sign of the readings that may be clipped, or 0."""
    is_peak = np.abs(imu.gyro) > _NEAR_PEAK * np.abs(imu.gyro).max(axis=0)
    sums = np.cumsum(is_peak * np.sign(imu.gyro), axis=0)[imu.step_at(time_s)]
    return np.sign(np.diff(sums, axis=0))


def _composed(rotations: Floats) -> Floats:
    """Accumulate rotation vectors, which may be too large to be added."""
    return geometry.log(np.array(list(accumulate(geometry.exp(rotations), lambda a, b: b @ a))))


def _excursions(
    errors: Floats, limits: Floats, peaks: Floats, summed: Callable[[Floats], Floats]
) -> Floats:
    """Return how far each pose lies from its neighbours, or 0 unless it jumps away and back.

    `errors` are the unexplained steps between the poses. Short runs are taken out first, so that
    the good images between two bad ones are not mistaken for a run. Nor are those between two
    opposite `peaks`, since a gyroscope that clips at both makes errors that cancel.
    """
    errors, offsets = errors.copy(), np.zeros((len(errors) + 1, 3))
    sizes = lengths(errors)
    for run in range(1, _LONGEST_RUN + 1):
        starts, ends = sizes > limits, sizes > limits / 2
        if run > _SHORT_RUN:  # Chance could pair two jumps, unless they are gross and stand alone.
            is_gross, beside = sizes > _GROSS * limits, np.pad(sizes, 1) / _RETURNS
            starts, ends = is_gross & (sizes > beside[:-2]), is_gross & (sizes > beside[2:])
        for first in np.flatnonzero(starts[:-run] & ends[run:]).tolist():
            steps = slice(first, first + run + 1)
            path = summed(errors[steps])
            returns = lengths(path[-1]) < _RETURNS * min(sizes[first], sizes[first + run])
            if returns and (peaks[first] * peaks[first + run] >= 0).all():
                offsets[first + 1 : first + run + 1] += path[:-1]
                errors[steps], sizes[steps] = 0.0, 0.0
    jumps = np.flatnonzero((sizes > limits) & ~peaks.any(axis=1))
    for jump in jumps[jumps < _LONGEST_END]:
        offsets[: jump + 1] -= errors[jump]
    for jump in jumps[jumps >= len(errors) - _LONGEST_END]:
        offsets[jump + 1 :] += errors[jump]
    return offsets


def _refit(points: Floats, T_world_cam: Floats, rotation: Floats) -> tuple[Floats, float]:
    """Undo a rotation of the camera, and move it so that it sees the points as it did before.

    Returns that move, and the norm of the angles by which the points then still differ. A pose
    that its few or distant points barely determine can rotate far at little cost.
    """
    rays = points - T_world_cam[:3, 3]
    distances = lengths(rays)
    seen = (rays / distances[:, None]) @ geometry.exp(rotation)
    across = (np.eye(3) - seen[:, :, None] * seen[:, None]) / distances[:, None, None]
    A, b = across.reshape(-1, 3), (across @ rays[..., None]).ravel()
    move = np.linalg.lstsq(A.T @ A, A.T @ b)[0].astype(float)
    return move, float(np.linalg.norm(b - A @ move))


def _rotation_errors(match: GyroMatch, imu: ImuSamples) -> Floats:
    """Return the errors in the world's frame, and also across the times without a pose."""
    time_s, R = match.path.time_s + match.lag_s, match.path.T_world_sensor[:, :3, :3]
    as_camera = imu.with_readings(imu.gyro @ match.gain + match.bias, imu.accel)
    errors, covered = np.zeros_like(match.errors), imu.covers(time_s[:-1], time_s[1:])
    delta = preintegrate_intervals(
        as_camera, time_s[:-1][covered], time_s[1:][covered], np.zeros(3)
    )
    errors[covered] = geometry.log(R[1:][covered] @ (R[:-1][covered] @ delta.delta_R).mT)
    return errors


def _position_errors(match: GyroMatch, points: Floats) -> tuple[Floats, Floats]:
    """Return each step's difference from a smooth path, and the length that is natural for it.

    `points` has one point of the scene for each pose.
    """
    position, steps_s = match.path.T_world_sensor[:, :3, 3], np.diff(match.path.time_s)[:, None]
    velocity = np.diff(position, axis=0) / steps_s
    errors = (velocity - _running_median(velocity, _VELOCITY_WINDOW)) * steps_s
    least_m = np.full(len(errors), _HAND_M_S2 * np.median(steps_s) ** 2)
    least_m[[0, -1]] *= _VELOCITY_WINDOW // 2  # The median's window reaches only inwards there.
    noise_m = _LEAST_MOVE * np.median(lengths(points - position))
    return errors * match.usable[:, None], np.maximum(least_m, noise_m)


def find_outliers(match: GyroMatch, imu: ImuSamples, points: Floats, ranges: Ints) -> Bools:
    """Return which poses are outliers. `ranges` has each pose's start and end in `points`."""
    T, outliers = match.path.T_world_sensor, np.zeros(len(ranges), bool)
    moves, least_m = _position_errors(match, points[ranges[:, 0]])
    least, counts = _JUMP * match.typical_error, ranges[:, 1] - ranges[:, 0]
    # This first test is cheap. It discounts the poses from few points, which are noisier.
    weights = np.minimum(np.minimum(counts[:-1], counts[1:]) / np.median(counts), 1.0)
    sizes = np.maximum(lengths(match.errors) / least, lengths(moves) / least_m)
    if not _is_serious(weights * sizes):
        return outliers
    errors, limits_m = _rotation_errors(match, imu), _limits(moves, least_m)
    # No fault of the gyroscope can make the position jump.
    peaks = _peaks(imu, match.path.time_s + match.lag_s) * (lengths(moves) < limits_m)[:, None]
    rotated = _excursions(errors, _limits(errors, least), peaks, _composed)
    moved = _excursions(moves, limits_m, 0 * peaks, partial(np.cumsum, axis=0))
    if not len(suspects := np.flatnonzero(rotated.any(axis=1) | moved.any(axis=1))):
        return outliers

    def refit(pose: int, rotation: Floats) -> tuple[Floats, float]:
        return _refit(points[slice(*ranges[pose])], T[pose], rotation)

    # The mismatch that noise gives is measured on a sample, with errors of at least typical size.
    usable = np.flatnonzero(match.usable)
    sample = usable[:: max(len(usable) // _SAMPLE_IMAGES, 1)]
    scale = np.maximum(match.typical_error / (lengths(errors) + 1e-12), 1.0)
    typical = np.median([refit(pose + 1, errors[pose] * scale[pose])[1] for pose in sample])
    jumps = np.zeros(len(T))
    for pose in suspects.tolist():
        move, mismatch = refit(pose, rotated[pose])
        moved_m = moved[pose].any() * lengths(moved[pose] + move)
        jumps[pose] = max(moved_m / limits_m[max(pose - 1, 0)], mismatch / (_JUMP * typical))
    return jumps > 1 if _is_serious(jumps) and np.mean(jumps > 1) < _MOST else outliers

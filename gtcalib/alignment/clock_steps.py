"""A time offset that changes at one instant: a clock was set, or an exposure changed."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Floats

from .motion_fits import robust_fit
from .time_search import LagScores, RelativeRotations, mean_rates, score_lags
from .trajectory import Trajectory

_LEAST_SIDE_S = 3.0  # A shorter side could not be solved.
LEAST_STEP_S = 4e-4  # A smaller one moves a mounting by under 0.01 deg and 0.2 mm.
_SMALL_STEP_S = 0.03  # Up to this, a step's effect on a hand's turns is linear.
_SURE_CORRELATION = 0.9
_NO_LARGE_STEP = 0.998  # A correlation that a few seconds at a wrong lag would spoil.
_END_SHARE = 0.15  # Of the recording, at each end, from which a lag is found.
_FAR_BETTER = 0.8  # Two lags must leave less than this share of the misses of one.
_STEP_CHI_SQUARE = 40.0  # For the best of a thousand places, noise gives under 15.


@dataclass(frozen=True)
class ClockStep:
    at_s: float  # By the cameras' stamps, counted from the IMU's first.
    size_s: float  # Roughly, by how much the time offset grows.


def _misses(turns: RelativeRotations, imu: ImuSamples, lag_s: float | Floats) -> Floats:
    """From 0 to 1, for each turn. Speeds are compared, which takes no rotation."""
    start_s, end_s = turns.start_s + lag_s, turns.end_s + lag_s
    seen, felt = (np.linalg.norm(r, axis=1) for r in (turns.rates, mean_rates(imu, start_s, end_s)))
    misses = np.minimum(np.abs(seen - felt) / (0.1 + 0.2 * seen), 1.0)
    return np.where(imu.covers(start_s, end_s), misses, 1.0)


def _best_cut(turns: RelativeRotations, gains: Floats) -> int | None:
    """The first turn after the cut with the highest gain."""
    since_s = turns.start_s - turns.start_s[0]
    allowed = np.flatnonzero((since_s > _LEAST_SIDE_S) & (since_s < since_s[-1] - _LEAST_SIDE_S))
    return int(allowed[np.argmax(gains[allowed])]) if len(allowed) else None


def _lags_at(turns: RelativeRotations, imu: ImuSamples, part: slice) -> list[float]:
    scores = score_lags(turns.take(part), imu)
    return scores.candidates() if scores.correlation.max() > _SURE_CORRELATION else []


def _large_step(turns: RelativeRotations, imu: ImuSamples) -> ClockStep | None:
    """The recording's two ends fit at different lags, and better so than with a drift."""
    count, span_s = len(turns.start_s), np.ptp(turns.start_s)
    ends = max(round(count * max(_END_SHARE, _LEAST_SIDE_S / (span_s + 1e-9))), 1)
    if 2 * ends > count:
        return None
    firsts, lasts = (_lags_at(turns, imu, part) for part in (slice(ends), slice(-ends, None)))
    misses = {lag_s: _misses(turns, imu, lag_s) for lag_s in (*firsts, *lasts)}
    found = []
    for first_s, last_s in product(firsts, lasts):
        gains = np.cumsum(misses[last_s] - misses[first_s]) - (misses[last_s] - misses[first_s])
        if abs(last_s - first_s) >= _SMALL_STEP_S and (cut := _best_cut(turns, gains)):
            found.append((misses[last_s].sum() - gains[cut], cut, first_s, last_s))
    if not found:
        return None
    total, cut, first_s, last_s = min(found)
    drifting_s = first_s + (last_s - first_s) * (np.arange(count) - ends / 2) / (count - ends)
    steady = min(each.sum() for each in misses.values())
    if total > min(_FAR_BETTER * steady, _misses(turns, imu, drifting_s).sum()):
        return None
    return ClockStep(float(turns.start_s[cut]), last_s - first_s)


def _shutter_features(path: Trajectory, imu: ImuSamples, lag_s: float, at_s: Floats) -> Floats:
    """What a rolling shutter puts into a pose: the rig's speed, and its rate of turn times the
    board's place in the image."""
    to_camera, place = path.T_world_sensor[:, :3, :3].mT, path.T_world_sensor[:, :3, 3]
    board = geometry.rotate(to_camera, place.mean(axis=0) * (1, 1, 0) - place)
    distance = np.linalg.norm(board, axis=1, keepdims=True)
    speed = geometry.rotate(to_camera, np.gradient(place, path.time_s, axis=0)) / distance
    rate = imu.interpolate(path.time_s + lag_s)[0]
    features = np.hstack([speed, *(rate * board[:, [axis]] / distance for axis in range(2))])
    return features[np.minimum(np.searchsorted(path.time_s, at_s), len(features) - 1)]


def _small_step(
    path: Trajectory, turns: RelativeRotations, imu: ImuSamples, lag_s: float
) -> ClockStep | None:
    """An offset adds the angular acceleration to the rate. Does its factor step, or drift?"""
    inside = imu.covers(turns.start_s + lag_s, turns.end_s + lag_s)
    turns = turns.take(inside)
    if len(turns.start_s) < 50:
        return None
    start_s, end_s = turns.start_s + lag_s, turns.end_s + lag_s
    felt, wider = mean_rates(imu, start_s, end_s), _SMALL_STEP_S / 2
    later, earlier = (mean_rates(imu, start_s + s, end_s + s) for s in (wider, -wider))
    change = (later - earlier) / (2 * wider)
    first, last = (_shutter_features(path, imu, lag_s, at) for at in (turns.start_s, turns.end_s))
    features = felt, change, (last - first) / (end_s - start_s)[:, None], np.ones(len(felt))
    gain, left, weights = robust_fit(np.column_stack(features), turns.rates)
    slope = change @ gain[:3]
    pull, information = (weights * np.einsum("ni,ni->n", slope, x) for x in (left, slope))
    pull_after, after = (np.cumsum(x[::-1])[::-1] for x in (pull, information))
    reduced = after * (1 - after / after[0]) + 1e-12
    if (cut := _best_cut(turns, pull_after**2 / reduced)) is None:
        return None
    elapsed_s = start_s - np.average(start_s, weights=information + 1e-12)
    by_drift = (pull @ elapsed_s) ** 2 / (information @ elapsed_s**2 + 1e-12)
    size_s, by_step = pull_after[cut] / reduced[cut], pull_after[cut] ** 2 / reduced[cut]
    variance = np.average(np.square(left).mean(axis=1), weights=weights)
    if abs(size_s) < LEAST_STEP_S or by_step < max(_STEP_CHI_SQUARE * variance, by_drift):
        return None
    return ClockStep(float(turns.start_s[cut]), float(size_s))


def find_step(path: Trajectory, scores: LagScores, imu: ImuSamples) -> ClockStep | None:
    """From the cameras' turns and the gyroscope alone. The solve has the last word."""
    turns, lag_s = path.rotations, float(scores.lag_s[np.argmax(scores.correlation)])
    if not len(turns.start_s):
        return None
    step = _large_step(turns, imu) if scores.correlation.max() < _NO_LARGE_STEP else None
    return step or (
        _small_step(path, turns, imu, lag_s)
        if scores.correlation.max() > _SURE_CORRELATION
        else None
    )

"""Finding the images that were lost by a camera whose stamps come from a queue of triggers.

Each lost image leaves its stamp to the next one, so all later images are one frame period early.
A pose's state is the number of periods in its lag, and the Viterbi algorithm finds the best states.
"""

from dataclasses import dataclass

import numpy as np

from gtcalib_factors.arrays import Bools, Floats, Ints

from .gyro_match import MIN_INTERVALS, GyroMatch, lengths, match_gyro
from .time_search import STEP_S, GyroIntegral
from .trajectory import Trajectory

_REACH_S = 3.0  # The search covers this much on each side of the lag that fits best overall.
_BLOCK = 12  # The first, cheap test finds a lag for each run of this many intervals.
_NO_MATCH = 0.3  # With errors of this share of the rotations, that test would mean nothing.
_SIGMAS = 3.0  # The sigmas are too large, since a pose's error cancels between its two intervals.
# An interval costs from 0 to 1. A loss costs more than the three that two swapped images spoil.
_LOSS_COST = 3.5
_SURE = 0.5  # An image's time is known if every other one costs this much more.
_FULL_COST_ERRORS = 6.0  # An error of this many times the typical one costs 1.
_SIDE_S = 2.5  # This much time on each side of a loss measures its size.
_WHOLE = 0.1  # In periods. A rolling shutter moves the lag by about this much as the scene moves.
_CLEAR = 4.0  # A lag of one period should change a rotation by this many times its error.
_SHORTEST_STEP_S = 0.04  # Searching over shorter intervals only costs time and memory.
_LONGEST_STEP_S = 0.25  # Over longer intervals the gyroscope's readings cannot just be summed.
_LONGEST_LOSS_S = 0.5  # A clock that is set by whole seconds also jumps by whole periods.
_GAP_NEAR_S = 0.5  # A gap in the IMU's stamps that is this near to a step may be its cause.


@dataclass(frozen=True, eq=False)
class LostFrames:
    """For each pose: how many images were lost before it, and whether that number is certain."""

    before: Ints
    certain: Bools
    match: GyroMatch  # Of the certain poses, at their true times.

    @property
    def count(self) -> int:
        return int(self.before[self.certain][-1])


def _lag_varies(match: GyroMatch, period_s: float) -> bool:
    """Test cheaply whether some part of the recording might be a period away from the rest."""
    if match.typical_error > _NO_MATCH * np.quantile(lengths(match.vectors), 0.75):
        return True
    edges = np.append(np.arange(0, len(match.errors), _BLOCK), len(match.errors))
    error_s, sigma_s = match.lag_errors(edges[:-1], edges[1:])
    return bool((np.abs(error_s) > np.maximum(period_s / 4, _SIGMAS * sigma_s)).any())


def _cheapest_to(costs: Floats) -> Floats:
    """Return the least cost of reaching each pose in each state, if states can only rise.

    This is the forward pass of the Viterbi algorithm. `costs` has a row for each interval, and the
    states along its second axis.
    """
    totals = np.zeros((len(costs) + 1, *costs.shape[1:]))
    for index, cost in enumerate(costs):
        after_loss = np.minimum.accumulate(totals[index]) + _LOSS_COST
        np.minimum(totals[index] + cost, after_loss, out=totals[index + 1])
    return totals


def _best_states(costs: Floats) -> tuple[Ints, Bools]:
    """Return each pose's state on the cheapest path, and whether no other state comes close."""
    totals = _cheapest_to(costs) + _cheapest_to(costs[::-1, ::-1])[::-1, ::-1]
    best, second = np.partition(totals, 1, axis=1)[:, :2].T
    return totals.argmin(axis=1), second - best > _SURE


def _by_speed(match: GyroMatch, gyro: GyroIntegral, lags_s: Floats) -> tuple[Ints, Bools, float]:
    """Find rough states from angular speeds alone, since many losses spoil the first `match`.

    `lags_s` has a row for each whole period, and a column for each fraction of one. The lag of
    state 0 is returned too.
    """
    time_s = match.path.time_s
    steps_s, middle_s = np.diff(time_s), (time_s[1:] + time_s[:-1]) / 2
    window_s, grid_s = np.median(steps_s), np.arange(0, gyro.imu.time_s[-1], STEP_S / 2)
    by_gyro = lengths(gyro.at(grid_s + window_s / 2) - gyro.at(grid_s - window_s / 2)) / window_s
    speed = (lengths(match.vectors) / steps_s)[:, None, None]
    at_lags = np.interp(middle_s[:, None, None] + lags_s, grid_s, by_gyro)
    at_lags *= np.median(speed) / (np.median(at_lags[:, len(lags_s) // 2]) + 1e-12)  # Any unit.
    costs = np.minimum(np.abs(speed - at_lags) / (0.2 * (np.median(speed) + speed) + 1e-12), 1.0)
    costs[steps_s > 2.5 * window_s] = 0.0
    fraction = _cheapest_to(costs)[-1].min(axis=0).argmin()
    return *_best_states(costs[..., fraction]), float(lags_s[0, fraction])


def _by_rotation(
    match: GyroMatch, fit: GyroMatch, gyro: GyroIntegral, lags_s: Floats
) -> tuple[Ints, Bools]:
    """Find the states of the poses of `match`, with the gain and the bias of a better `fit`."""
    time_s, steps_s = match.path.time_s[:, None] + lags_s, np.diff(match.path.time_s)
    rotations = match.vectors - steps_s[:, None] * fit.bias
    errors = lengths(np.diff(gyro.at(time_s), axis=0) @ fit.gain - rotations[:, None])
    costs = np.minimum(errors / (_FULL_COST_ERRORS * fit.typical_error), 1.0)
    costs[steps_s > 2.5 * np.median(steps_s)] = 0.0
    return _best_states(costs)


def _is_drift(lost: LostFrames, period_s: float) -> bool:
    """Whether a steady drift may explain the losses, as a staircase can imitate a slope.

    The lag that is left then has the shape of a sawtooth, which takes each whole period back.
    """
    match, losses = lost.match, lost.before[lost.certain][:-1]
    gradient, information = match.lag_equations
    time_s = match.path.time_s[:-1] - match.path.time_s.mean()
    features = np.array([losses, time_s, np.ones(len(losses))])
    covariance = np.linalg.pinv((features * information) @ features.T)
    error_s = covariance[0] @ features @ gradient
    sigma_s = match.typical_error * np.sqrt(abs(covariance[0, 0]))
    return bool(error_s < -2 * _WHOLE * period_s or error_s + period_s < _SIGMAS * sigma_s)


def _real_losses(lost: LostFrames, gyro: GyroIntegral, period_s: float) -> Ints:
    """Return the losses between each two certain poses, without those that have another cause.

    A step of another size leaves a jump in the lag once whole periods are taken out.
    An IMU's clock that is set forward may jump by whole periods, but leaves a gap in its stamps.
    """
    match, counts = lost.match, np.diff(lost.before[lost.certain])
    cuts, side = np.flatnonzero(counts), round(_SIDE_S / np.median(np.diff(match.path.time_s)))
    before_s, before_sigma_s = match.lag_errors(np.maximum(cuts - side, 0), cuts)
    after_s, after_sigma_s = match.lag_errors(cuts + 1, np.minimum(cuts + 1 + side, len(counts)))
    sigma_s = np.hypot(before_sigma_s, after_sigma_s)
    is_whole = np.abs(after_s - before_s) < _WHOLE * period_s + sigma_s
    size_s, time_s = counts[cuts] * period_s, match.path.time_s + match.lag_s
    is_real = is_whole & (_SIGMAS * sigma_s < period_s) & (size_s < _LONGEST_LOSS_S)
    for gap in np.flatnonzero(gyro.imu.gaps):
        start_s, end_s = gyro.imu.time_s[gap : gap + 2]
        is_near = np.maximum(time_s[cuts] - end_s, start_s - time_s[cuts + 1]) < _GAP_NEAR_S
        is_real &= ~(is_near & (np.abs(end_s - start_s - size_s) < period_s / 2))
    counts[cuts[~is_real]] = 0
    return counts


def _at_true_times(
    path: Trajectory,
    before: Ints,
    certain: Bools,
    gyro: GyroIntegral,
    lag_s: float,
    period_s: float,
) -> LostFrames | None:
    """Fit the gyroscope again, after moving each certain pose by its number of periods."""
    if not certain.any() or not np.ptp(before[certain]):
        return None
    first = before[certain][0]
    moved = Trajectory(
        (path.time_s + (before - first) * period_s)[certain], path.T_world_sensor[certain]
    )
    match = match_gyro(moved, gyro, lag_s + first * period_s, rounds=3)
    return LostFrames(before - first, certain, match) if match else None


def _search(match: GyroMatch, gyro: GyroIntegral, period_s: float) -> LostFrames | None:
    """Find the losses that best fit the poses of `match`, and keep those with no other cause."""
    if not _lag_varies(match, period_s):
        return None
    path, reach = match.path, int(np.ceil(_REACH_S / period_s))
    fractions_s = np.linspace(0, period_s, int(np.ceil(period_s / STEP_S)), endpoint=False)
    periods_s = period_s * np.arange(-reach, reach + 1)
    states, certain, lag_s = _by_speed(match, gyro, match.lag_s + periods_s[:, None] + fractions_s)
    lost = _at_true_times(path, states, certain, gyro, lag_s, period_s)
    for _ in range(2):  # The speeds may miss a loss, and the first fit is then still a poor one.
        fit = lost.match if lost else match
        lags_s = fit.lag_s + period_s * np.arange(-reach, reach + 1 + np.ptp(states))
        states, certain = _by_rotation(match, fit, gyro, lags_s)
        if not (lost := _at_true_times(path, states, certain, gyro, lags_s[0], period_s)):
            return None
    if not lost or _is_drift(lost, period_s):
        return None
    before = np.zeros_like(states)
    before[certain] = np.append(0, np.cumsum(_real_losses(lost, gyro, period_s)))
    return _at_true_times(path, before, certain, gyro, lost.match.lag_s, period_s)


def losses_before(time: np.ndarray, known_time: np.ndarray, known: Ints) -> tuple[Ints, Bools]:
    """Extend the `known` numbers of losses to other times. Those across a loss are uncertain."""
    previous = known[np.maximum(np.searchsorted(known_time, time, "right") - 1, 0)]
    following = known[np.minimum(np.searchsorted(known_time, time), len(known) - 1)]
    return previous, previous == following


def _search_every(
    stride: int, match: GyroMatch, gyro: GyroIntegral, period_s: float
) -> LostFrames | None:
    """Search among every `stride`-th pose, and extend the result to all poses."""
    if stride < 2:
        return _search(match, gyro, period_s)
    path = match.path
    sparse = Trajectory(path.time_s[::stride], path.T_world_sensor[::stride])
    coarse = match_gyro(sparse, gyro, match.lag_s)
    if not coarse or not (lost := _search(coarse, gyro, period_s)):
        return None
    states = losses_before(path.time_s, sparse.time_s[lost.certain], lost.before[lost.certain])
    return _at_true_times(path, *states, gyro, lost.match.lag_s, period_s)


def find_lost_frames(match: GyroMatch, gyro: GyroIntegral, period_s: float) -> LostFrames | None:
    """Find where the camera's lag grows by whole frame periods. Returns None if it never does.

    Slow motion or noisy poses hide a loss between consecutive images. The search is then repeated
    over longer intervals, which have more signal and the same noise.
    """
    step_s = np.median(np.diff(match.path.time_s))
    longest = min(_LONGEST_STEP_S / step_s, len(match.errors) / (1.5 * MIN_INTERVALS))
    first = max(round(min(_SHORTEST_STEP_S / step_s, longest)), 1)
    lost = _search_every(first, match, gyro, period_s)
    best = lost.match if lost else match
    signal = period_s * np.median(lengths(best.d_vector_d_lag)) + 1e-12
    second = round(min(_CLEAR * best.typical_error / signal, longest))
    found = _search_every(second, match, gyro, period_s) if second > first else None
    return max(filter(None, (lost, found)), key=lambda each: each.count, default=None)

"""How the preintegrated deltas change when something is added to the samples."""

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.algebra import (
    IDENTITY,
    ZERO3,
    ZERO33,
    add,
    add_mat,
    get_mat,
    get_vec,
    multiply,
    put_mat,
    put_vec,
    skew,
)
from ..geometry.dense import LANES, add_combination, fill_zero
from ..jit import flat, kernel, scratch
from ..layout import layout
from .midpoint import BIAS, DELTA, ROWS, midpoint_step, most_samples, step_readings

# What is kept of each step for the way back. The shares are the later sample's, at its two ends.
_STEP = layout(R=9, R_next=9, RJ=9, a0=3, a1=3, dt=1, share0=1, share1=1)
SLOPE_COUNT = ROWS * BIAS.size  # Of the deltas by one sample's six readings.


def room_for_slopes(steps: Ints) -> tuple[Floats, Floats]:
    return np.empty(_STEP.size * most_samples(steps)), np.empty(SLOPE_COUNT * most_samples(steps))


@kernel("f1 f2 f2 f1 b f2 i2 f2 f1 f1 f2")
def feature_jacobians(
    time: Floats,
    gyro: Floats,
    accel: Floats,
    bias: Floats,
    euler: bool,
    limits: Floats,
    steps: Ints,
    features: Floats,
    stored: Floats,
    slopes: Floats,
    out: Floats,
) -> None:
    """`out[i]` is (9, 6, features): the deltas by a multiple of each feature, added to each axis of
    the accelerometer and then the gyroscope. `features` has a row of whole lanes for each sample.
    `stored` and `slopes` are from `room_for_slopes`.

    Going backwards, V and P are what the accelerometer adds to the velocity and the position after
    a step. A turn e of the frame there adds e x V and e x P.
    """
    biases, width = (get_vec(bias, BIAS.accel), get_vec(bias, BIAS.gyro)), features.shape[1]
    table, by_gyro = flat(features), scratch(ROWS * 3)
    for i in range(len(steps)):
        t, first, last, R = limits[i, 0], steps[i, 0], steps[i, 1], IDENTITY
        for s in range(first, last + 1):
            t_next, at = limits[i, 1] if s == last else time[s + 1], _STEP.size * (s - first)
            readings, shares = step_readings(time, gyro, accel, biases, euler, s, t, t_next)
            (R_next, _, _), (RJ, a0, a1) = midpoint_step((R, ZERO3, ZERO3), readings, t_next - t)
            put_mat(stored, at + _STEP.R, 3, R)
            put_mat(stored, at + _STEP.R_next, 3, R_next)
            put_mat(stored, at + _STEP.RJ, 3, RJ)
            put_vec(stored, at + _STEP.a0, a0)
            put_vec(stored, at + _STEP.a1, a1)
            put_vec(stored, at + _STEP.dt, (t_next - t, shares[0], shares[1]))
            R, t = R_next, t_next

        V, P, left, samples = ZERO3, ZERO3, 0.0, last - first + 2
        fill_zero(slopes[: SLOPE_COUNT * samples])
        for s in range(last - first, -1, -1):
            step = stored[_STEP.size * s :]
            dt, share0, share1 = get_vec(step, _STEP.dt)
            a0, a1 = get_vec(step, _STEP.a0), get_vec(step, _STEP.a1)
            half, reach = 0.5 * dt, left + 0.5 * dt
            V, P = add(V, half, a1), add(P, half * reach, a1)
            turn = add_mat(ZERO33, dt, get_mat(step, _STEP.RJ))
            put_mat(by_gyro, 3 * DELTA.rotation, 3, turn)
            put_mat(by_gyro, 3 * DELTA.velocity, 3, multiply(skew(add(ZERO3, -1.0, V)), turn))
            put_mat(by_gyro, 3 * DELTA.position, 3, multiply(skew(add(ZERO3, -1.0, P)), turn))
            V, P = add(V, half, a0), add(P, half * reach, a0)
            left += dt
            for later in range(2):  # The step's two samples.
                w0, w1 = (share0, share1) if later else (1.0 - share0, 1.0 - share1)
                own = SLOPE_COUNT * (s + later)
                for k in range(len(R)):
                    at = own + BIAS.size * (k // 3) + BIAS.accel + k % 3
                    by_accel = half * (w0 * step[_STEP.R + k] + w1 * step[_STEP.R_next + k])
                    slopes[at + BIAS.size * DELTA.velocity] += by_accel
                    slopes[at + BIAS.size * DELTA.position] += reach * by_accel
                for k in range(ROWS * 3):
                    at = own + BIAS.size * (k // 3) + BIAS.gyro + k % 3
                    slopes[at] += 0.5 * (w0 + w1) * by_gyro[k]

        rows = out[i]
        fill_zero(rows)
        for k in range(SLOPE_COUNT):
            for c in range(0, width, LANES):
                weights, start = (k, SLOPE_COUNT), (first * width + c, width)
                add_combination(rows, k * width + c, 1.0, slopes, weights, table, start, samples)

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

# What is stored of each step for the backward pass. The shares are the later sample's weights in
# the interpolation, at the step's two ends.
_STEP = layout(R=9, R_next=9, RJ=9, a0=3, a1=3, dt=1, share0=1, share1=1)
SAMPLE_JACOBIAN_SIZE = ROWS * BIAS.size  # The deltas by one sample's six readings.


def jacobian_workspace(steps: Ints) -> tuple[Floats, Floats]:
    return np.empty(_STEP.size * most_samples(steps)), np.empty(
        SAMPLE_JACOBIAN_SIZE * most_samples(steps)
    )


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
    by_sample: Floats,
    out: Floats,
) -> None:
    """Differentiate the deltas by a multiple of each feature that is added to each axis.

    `out[i]` is (9, 6, features), with the accelerometer's axes before the gyroscope's. `features`
    has a row for each sample, padded to a multiple of LANES.
    `stored` and `by_sample` are from `jacobian_workspace`.

    Going backwards, V and P are what the accelerometer adds to the velocity and the position after
    a step. A rotation e of the frame there adds e x V and e x P.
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
        fill_zero(by_sample[: SAMPLE_JACOBIAN_SIZE * samples])
        for s in range(last - first, -1, -1):
            step = stored[_STEP.size * s :]
            dt, share0, share1 = get_vec(step, _STEP.dt)
            a0, a1 = get_vec(step, _STEP.a0), get_vec(step, _STEP.a1)
            half, reach = 0.5 * dt, left + 0.5 * dt
            V, P = add(V, half, a1), add(P, half * reach, a1)
            R_by_rate = add_mat(ZERO33, dt, get_mat(step, _STEP.RJ))
            put_mat(by_gyro, 3 * DELTA.rotation, 3, R_by_rate)
            put_mat(by_gyro, 3 * DELTA.velocity, 3, multiply(skew(add(ZERO3, -1.0, V)), R_by_rate))
            put_mat(by_gyro, 3 * DELTA.position, 3, multiply(skew(add(ZERO3, -1.0, P)), R_by_rate))
            V, P = add(V, half, a0), add(P, half * reach, a0)
            left += dt
            for later in range(2):  # The step's two samples.
                w0, w1 = (share0, share1) if later else (1.0 - share0, 1.0 - share1)
                own = SAMPLE_JACOBIAN_SIZE * (s + later)
                for k in range(len(R)):
                    at = own + BIAS.size * (k // 3) + BIAS.accel + k % 3
                    by_accel = half * (w0 * step[_STEP.R + k] + w1 * step[_STEP.R_next + k])
                    by_sample[at + BIAS.size * DELTA.velocity] += by_accel
                    by_sample[at + BIAS.size * DELTA.position] += reach * by_accel
                for k in range(ROWS * 3):
                    at = own + BIAS.size * (k // 3) + BIAS.gyro + k % 3
                    by_sample[at] += 0.5 * (w0 + w1) * by_gyro[k]

        rows = out[i]
        fill_zero(rows)
        for k in range(SAMPLE_JACOBIAN_SIZE):
            for c in range(0, width, LANES):
                weights, start = (k, SAMPLE_JACOBIAN_SIZE), (first * width + c, width)
                add_combination(rows, k * width + c, 1.0, by_sample, weights, table, start, samples)

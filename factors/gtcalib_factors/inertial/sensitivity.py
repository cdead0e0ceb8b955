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
from ..jit import kernel
from .midpoint import midpoint_step

_STEP = 36  # Of each step: R, the next R, R Jl, a0, a1, its length, and where it starts and ends.


@kernel("f1 f2 f2 f1 b f2 i2 f2 f2")
def feature_jacobians(
    time: Floats,
    gyro: Floats,
    accel: Floats,
    bias: Floats,
    euler: bool,
    limits: Floats,
    steps: Ints,
    features: Floats,
    out: Floats,
) -> None:
    """`out[i]` is (9, 6, features): the deltas by a multiple of each feature, added to each axis of
    the accelerometer and then the gyroscope. `features` has a row of whole lanes for each sample.

    Going backwards, V and P are what the accelerometer adds to the velocity and the position after
    a step. A turn e of the frame there adds e x V and e x P.
    """
    accel_bias, gyro_bias, width = get_vec(bias, 0), get_vec(bias, 3), features.shape[1]
    longest, flat = 0, features.reshape(-1)
    for i in range(len(steps)):
        longest = max(longest, steps[i, 1] - steps[i, 0])
    stored, slopes = np.empty(_STEP * (longest + 1)), np.empty(54 * (longest + 2))
    by_gyro = np.empty(27)
    for i in range(len(steps)):
        t, first, last, R = limits[i, 0], steps[i, 0], steps[i, 1], IDENTITY
        for s in range(first, last + 1):
            t_next, at = limits[i, 1] if s == last else time[s + 1], _STEP * (s - first)
            R_next, RJ, a0, a1, shares = midpoint_step(
                time, gyro, accel, accel_bias, gyro_bias, euler, s, t, t_next, R
            )
            put_mat(stored, at, 3, R)
            put_mat(stored, at + 9, 3, R_next)
            put_mat(stored, at + 18, 3, RJ)
            put_vec(stored, at + 27, a0)
            put_vec(stored, at + 30, a1)
            put_vec(stored, at + 33, (t_next - t, shares[0], shares[1]))
            R, t = R_next, t_next

        V, P, left = ZERO3, ZERO3, 0.0
        fill_zero(slopes[: 54 * (last - first + 2)])
        for s in range(last - first, -1, -1):
            step = stored[_STEP * s :]
            dt, share0, share1 = get_vec(step, 33)
            half, reach = 0.5 * dt, left + 0.5 * dt
            V, P = add(V, half, get_vec(step, 30)), add(P, half * reach, get_vec(step, 30))
            turn = add_mat(ZERO33, dt, get_mat(step, 18))
            put_mat(by_gyro, 0, 3, turn)
            put_mat(by_gyro, 9, 3, multiply(skew(add(ZERO3, -1.0, V)), turn))
            put_mat(by_gyro, 18, 3, multiply(skew(add(ZERO3, -1.0, P)), turn))
            V, P = add(V, half, get_vec(step, 27)), add(P, half * reach, get_vec(step, 27))
            left += dt
            for later in range(2):  # The step's two samples.
                w0, w1 = (share0, share1) if later else (1.0 - share0, 1.0 - share1)
                for k in range(9):
                    at = 54 * (s + later) + 6 * (k // 3) + k % 3
                    by_accel = half * (w0 * step[k] + w1 * step[9 + k])
                    slopes[at + 18] += by_accel
                    slopes[at + 36] += reach * by_accel
                for k in range(27):
                    slopes[54 * (s + later) + 6 * (k // 3) + 3 + k % 3] += (
                        0.5 * (w0 + w1) * by_gyro[k]
                    )

        rows = out[i]
        fill_zero(rows)
        for k in range(54):
            for c in range(0, width, LANES):
                add_combination(
                    rows,
                    k * width + c,
                    1.0,
                    slopes,
                    (k, 54),
                    flat,
                    (first * width + c, width),
                    last - first + 2,
                )

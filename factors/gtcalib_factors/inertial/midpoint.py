"""IMU preintegration and its residual (the paper's section III-A).

Errors of the deltas are ordered rotation, velocity, position. The rotation's is a left
perturbation, as in the paper: all three are then vectors in the interval's first frame.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.algebra import (
    IDENTITY,
    ZERO3,
    ZERO33,
    Mat,
    Vec,
    add,
    add_mat,
    apply,
    exp_and_left_jacobian,
    get_mat,
    get_pose,
    get_vec,
    log_and_inverse_left_jacobian,
    multiply,
    outer,
    put_mat,
    put_vec,
    skew,
    transpose,
)
from ..geometry.dense import LANES, add_combination, cholesky_rows, fill_zero
from ..jit import inline, kernel

# Where each part of an integrated interval starts. BG and BA are derivatives by the biases.
DT, DELTA_R, DELTA_V, DELTA_P = 0, 1, 10, 13
R_BG, V_BG, P_BG, V_BA, P_BA = 16, 25, 34, 43, 52
COVARIANCE, WHITENING, INTERVAL_SIZE = 61, 142, 223

ROWS = 9
WIDTH = 32  # two states 18, bias 6, gravity's angles 2 and norm 1, residual 1, padding


@inline
def _interpolate(samples: Floats, s: int, share: float, bias: Vec) -> Vec:
    before = (samples[s, 0], samples[s, 1], samples[s, 2])
    after = (samples[s + 1, 0], samples[s + 1, 1], samples[s + 1, 2])
    return add(add(before, share, add(after, -1.0, before)), -1.0, bias)


@inline
def midpoint_step(
    time: Floats,
    gyro: Floats,
    accel: Floats,
    accel_bias: Vec,
    gyro_bias: Vec,
    euler: bool,
    s: int,
    t: float,
    t_next: float,
    R: Mat,
) -> tuple[Mat, Mat, Vec, Vec, tuple[float, float]]:
    """From `t` to `t_next`, between samples s and s + 1: the next rotation, R times the turn's left
    Jacobian, the accelerations at both ends in the first frame, and the later sample's share in
    each.
    """
    over_period = 1.0 / (time[s + 1] - time[s])
    # Euler holds the later sample over the whole step, as in the paper's experiments.
    share0 = 1.0 if euler else (t - time[s]) * over_period
    share1 = 1.0 if euler else (t_next - time[s]) * over_period
    rate = _interpolate(gyro, s, 0.5 * (share0 + share1), gyro_bias)
    turn, jacobian = exp_and_left_jacobian(add(ZERO3, t_next - t, rate))
    R_next = multiply(R, turn)
    a0 = apply(R, _interpolate(accel, s, share0, accel_bias))
    a1 = apply(R_next, _interpolate(accel, s, share1, accel_bias))
    return R_next, multiply(R, jacobian), a0, a1, (share0, share1)


@inline
def _skew_product(sum_outer: Mat) -> Mat:
    """The sum of [a]x [b]x', from the sum of a b'."""
    trace = sum_outer[0] + sum_outer[4] + sum_outer[8]
    return add_mat(add_mat(ZERO33, trace, IDENTITY), -1.0, transpose(sum_outer))


@inline
def _put_covariance(
    shares: Floats, count: int, v: Vec, p: Vec, variances: Vec, out: Floats
) -> None:
    """Sum the noise of the samples, once each, although each sample serves two steps.

    A gyroscope error that turns the frame by e at some time adds e x V to the velocity and e x P
    to the position, where V and P are what the accelerometer adds to them after that time.
    The noise is isotropic, so the frame's attitude at that time drops out.
    """
    gyro, accel, within_steps = variances
    ww = wt = tt = 0.0
    wV = wP = ZERO3
    VV = VP = PP = ZERO33
    for s in range(count):
        w, t = shares[8 * s], shares[8 * s + 1]
        V = add(add(ZERO3, w, v), -1.0, get_vec(shares, 8 * s + 2))
        P = add(add(ZERO3, w, p), -1.0, get_vec(shares, 8 * s + 5))
        ww, wt, tt = ww + w * w, wt + w * t, tt + t * t
        wV, wP = add(wV, w, V), add(wP, w, P)
        VV, VP = add_mat(VV, 1.0, outer(V, V)), add_mat(VP, 1.0, outer(V, P))
        PP = add_mat(PP, 1.0, outer(P, P))
    put_mat(out, 0, 9, add_mat(ZERO33, gyro * ww, IDENTITY))
    put_mat(out, 3, 9, add_mat(ZERO33, gyro, skew(wV)))
    put_mat(out, 6, 9, add_mat(ZERO33, gyro, skew(wP)))
    for at, moment, diagonal in (
        (30, VV, accel * ww),
        (33, VP, accel * wt),
        (60, PP, accel * tt + within_steps),
    ):
        put_mat(
            out, at, 9, add_mat(add_mat(ZERO33, diagonal, IDENTITY), gyro, _skew_product(moment))
        )
    for r in range(9):
        for c in range(r):
            out[9 * r + c] = out[9 * c + r]


@inline
def _put_whitening(covariance: Floats, scratch: Floats, out: Floats) -> None:
    """The lower triangular matrix that gives the paper's residual unit covariance."""
    fill_zero(scratch)
    for r in range(9):
        for c in range(9):
            scratch[24 * r + c] = covariance[9 * r + c]
        # The residual adds the rotation's delta but subtracts the other two.
        scratch[25 * r + 9] = 1.0 if r < 3 else -1.0
    cholesky_rows(scratch, 9, 24)
    for r in range(9):
        for c in range(9):
            out[9 * r + c] = scratch[24 * r + 9 + c]


@kernel("f1 f2 f2 f1 f1 b f2 i2 f2")
def integrate_intervals(
    time: Floats,
    gyro: Floats,
    accel: Floats,
    bias: Floats,
    noise: Floats,
    euler: bool,
    limits: Floats,
    steps: Ints,
    out: Floats,
) -> None:
    """Integrate from `limits[i, 0]` to `limits[i, 1]`, over steps `steps[i, 0]` to `steps[i, 1]`.

    Step s lies between samples s and s + 1. bias: accelerometer, then gyroscope.
    noise: the gyroscope's and the accelerometer's densities, and the sample period; or empty,
    for no covariance.
    """
    accel_bias, gyro_bias = get_vec(bias, 0), get_vec(bias, 3)
    longest = 0
    for i in range(len(steps)):
        longest = max(longest, steps[i, 1] - steps[i, 0])
    shares, scratch = np.empty(8 * (longest + 2)), np.empty(9 * 24)
    for i in range(len(steps)):
        t, t_end, first, last = limits[i, 0], limits[i, 1], steps[i, 0], steps[i, 1]
        R, v, p = IDENTITY, ZERO3, ZERO3
        R_bg = v_bg = p_bg = v_ba = p_ba = ZERO33
        cubes = 0.0
        for k in range(8):
            shares[k] = 0.0
        for s in range(first, last + 1):
            t_next = t_end if s == last else time[s + 1]
            dt = t_next - t
            R_next, RJ, a0, a1, ends = midpoint_step(
                time, gyro, accel, accel_bias, gyro_bias, euler, s, t, t_next, R
            )
            share, R_bg_next = 0.5 * (ends[0] + ends[1]), add_mat(R_bg, -dt, RJ)
            # Twice the mean acceleration, and minus twice its derivatives.
            a = add(a0, 1.0, a1)
            a_bg = add_mat(multiply(skew(a0), R_bg), 1.0, multiply(skew(a1), R_bg_next))
            a_ba = add_mat(R, 1.0, R_next)

            # What this step owes to its two samples: its length, weighted by the time left, by
            # the velocity so far, and by the position to which that velocity would lead.
            left = t_end - 0.5 * (t + t_next)
            v_middle = add(v, 0.25 * dt, a)
            p_coasting = add(add(p, 0.5 * dt, v), left, v_middle)
            before, after, at = (1.0 - share) * dt, share * dt, 8 * (s - first)
            shares[at], shares[at + 1] = shares[at] + before, shares[at + 1] + before * left
            put_vec(shares, at + 2, add(get_vec(shares, at + 2), before, v_middle))
            put_vec(shares, at + 5, add(get_vec(shares, at + 5), before, p_coasting))
            shares[at + 8], shares[at + 9] = after, after * left
            put_vec(shares, at + 10, add(ZERO3, after, v_middle))
            put_vec(shares, at + 13, add(ZERO3, after, p_coasting))
            cubes += dt * dt * dt

            half, quarter = 0.5 * dt, 0.25 * dt * dt
            p, v = add(add(p, dt, v), quarter, a), add(v, half, a)
            p_bg = add_mat(add_mat(p_bg, dt, v_bg), -quarter, a_bg)
            p_ba = add_mat(add_mat(p_ba, dt, v_ba), -quarter, a_ba)
            v_bg, v_ba = add_mat(v_bg, -half, a_bg), add_mat(v_ba, -half, a_ba)
            R, R_bg, t = R_next, R_bg_next, t_next

        interval = out[i]
        interval[DT] = t_end - limits[i, 0]
        put_mat(interval, DELTA_R, 3, R)
        put_vec(interval, DELTA_V, v)
        put_vec(interval, DELTA_P, p)
        for at, block in ((R_BG, R_bg), (V_BG, v_bg), (P_BG, p_bg), (V_BA, v_ba), (P_BA, p_ba)):
            put_mat(interval, at, 3, block)
        if not len(noise):
            continue
        # Noise within a step moves the position but not the velocity. Without that last term,
        # an interval of one step would have a singular covariance.
        gyro_psd, accel_psd = noise[0] * noise[0], noise[1] * noise[1]
        variances = (gyro_psd / noise[2], accel_psd / noise[2], accel_psd * cubes / 12.0)
        _put_covariance(shares, last - first + 2, v, p, variances, interval[COVARIANCE:])
        _put_whitening(interval[COVARIANCE:], scratch, interval[WHITENING:])


@inline
def _gravity(R_board_chart: Mat, theta: float, phi: float, norm: float) -> tuple[Vec, Mat]:
    """Gravity in the board's frame, and its derivative by (theta, phi, norm)."""
    ct, st, cp, sp = math.cos(theta), math.sin(theta), math.cos(phi), math.sin(phi)
    # fmt: off
    jacobian = multiply(R_board_chart, (-norm * st * sp, norm * ct * cp, ct * sp,
                                        norm * ct * sp, norm * st * cp, st * sp,
                                        0.0, -norm * sp, cp))
    # fmt: on
    return apply(jacobian, (0.0, 0.0, norm)), jacobian


@kernel("f1 f2 i1 f2 f1 i i f2")
def linearize_intervals(
    constants: Floats,
    intervals: Floats,
    first_states: Ints,
    states: Floats,
    parameters: Floats,
    begin: int,
    end: int,
    out: Floats,
) -> None:
    """The paper's 9-row residual and its Jacobian, whitened, for GTSAM's tangents.

    constants: R_board_chart (9), and the bias at which the intervals were integrated (6).
    parameters: accelerometer bias, gyroscope bias, theta, phi, gravity's norm.
    """
    d_ba = add(get_vec(parameters, 0), -1.0, get_vec(constants, 9))
    d_bg = add(get_vec(parameters, 3), -1.0, get_vec(constants, 12))
    g, d_g = _gravity(get_mat(constants, 0), parameters[6], parameters[7], parameters[8])
    raw = np.empty(ROWS * WIDTH)
    fill_zero(raw)
    for i in range(begin, end):
        interval = intervals[i]
        state0 = states[first_states[i]]
        state1 = states[first_states[i] + 1]
        (R0, p0), v0 = get_pose(state0, 0), get_vec(state0, 16)
        (R1, p1), v1 = get_pose(state1, 0), get_vec(state1, 16)
        dt, R0_inverse = interval[DT], transpose(R0)
        R01, d_g_body = multiply(R0_inverse, R1), multiply(R0_inverse, d_g)

        R_bg = get_mat(interval, R_BG)
        correction, jacobian = exp_and_left_jacobian(apply(R_bg, d_bg))
        delta_R = multiply(correction, get_mat(interval, DELTA_R))
        residual, d_log = log_and_inverse_left_jacobian(multiply(delta_R, transpose(R01)))
        put_mat(raw, 0, WIDTH, transpose(d_log))
        put_mat(raw, 9, WIDTH, add_mat(ZERO33, -1.0, multiply(d_log, delta_R)))
        put_mat(raw, 21, WIDTH, multiply(d_log, multiply(jacobian, R_bg)))
        raw[27], raw[27 + WIDTH], raw[27 + 2 * WIDTH] = residual

        moved = add(add(p1, -1.0, p0), -dt, v0)
        for at, change, delta, by_ba, by_bg, by_v0, by_g in (
            (3 * WIDTH, add(v1, -1.0, v0), DELTA_V, V_BA, V_BG, -1.0, -dt),
            (6 * WIDTH, moved, DELTA_P, P_BA, P_BG, -dt, -0.5 * dt * dt),
        ):
            predicted = apply(R0_inverse, add(change, by_g, g))
            d_ba_block = add_mat(ZERO33, -1.0, get_mat(interval, by_ba))
            d_bg_block = add_mat(ZERO33, -1.0, get_mat(interval, by_bg))
            residual = add(predicted, -1.0, get_vec(interval, delta))
            residual = add(
                add(residual, 1.0, apply(d_ba_block, d_ba)), 1.0, apply(d_bg_block, d_bg)
            )
            put_mat(raw, at, WIDTH, skew(predicted))
            put_mat(raw, at + 6, WIDTH, add_mat(ZERO33, by_v0, R0_inverse))
            put_mat(raw, at + 18, WIDTH, d_ba_block)
            put_mat(raw, at + 21, WIDTH, d_bg_block)
            put_mat(raw, at + 24, WIDTH, add_mat(ZERO33, by_g, d_g_body))
            raw[at + 27], raw[at + 27 + WIDTH], raw[at + 27 + 2 * WIDTH] = residual
        put_mat(raw, 3 * WIDTH + 15, WIDTH, R0_inverse)
        put_mat(raw, 6 * WIDTH + 3, WIDTH, add_mat(ZERO33, -1.0, IDENTITY))
        put_mat(raw, 6 * WIDTH + 12, WIDTH, R01)

        rows = out[i - begin]
        fill_zero(rows)
        for r in range(ROWS):
            for c in range(0, WIDTH, LANES):
                weights = (WHITENING + 9 * r, 1)
                add_combination(rows, r * WIDTH + c, 1.0, interval, weights, raw, (c, WIDTH), ROWS)

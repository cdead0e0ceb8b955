"""The residual between two states and the IMU's preintegrated samples (section III-A)."""

import math
from typing import NamedTuple

from ..arrays import Floats, Ints
from ..geometry.algebra import (
    IDENTITY,
    ZERO33,
    Mat,
    Pose,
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
    put_mat,
    skew,
    transpose,
)
from ..geometry.dense import LANES, add_combination, fill_zero, put_down
from ..jit import flat, inline, kernel, scratch
from ..layout import STATE, STATE_TANGENT
from .midpoint import BIAS, DELTA, INTERVAL, ROWS, Delta

State = tuple[Pose, Vec]  # T_board_imu and the velocity.


class IntervalColumns(NamedTuple):
    """Where the Jacobian by each variable starts in a row, and where the residual is.

    `bias` is -1 if the kernel is not to write the Jacobian by the bias.
    """

    pose: int
    velocity: int
    next_pose: int
    next_velocity: int
    bias: int
    gravity_angles: int
    gravity_norm: int
    residual: int


@inline
def gravity_from_angles(
    R_board_chart: Mat, theta: float, phi: float, norm: float
) -> tuple[Vec, Mat]:
    """Equation 4 in the board's frame, and its derivative by (theta, phi, norm) for equation 19."""
    ct, st, cp, sp = math.cos(theta), math.sin(theta), math.cos(phi), math.sin(phi)
    # fmt: off
    jacobian = multiply(R_board_chart, (-norm * st * sp, norm * ct * cp, ct * sp,
                                        norm * ct * sp, norm * st * cp, st * sp,
                                        0.0, -norm * sp, cp))
    # fmt: on
    return apply(jacobian, (0.0, 0.0, norm)), jacobian


@inline
def _changed(interval: Floats, at: int, by_accel: int, by_gyro: int, d_ba: Vec, d_bg: Vec) -> Vec:
    moved = add(get_vec(interval, at), 1.0, apply(get_mat(interval, by_accel), d_ba))
    return add(moved, 1.0, apply(get_mat(interval, by_gyro), d_bg))


@inline
def deltas_at_bias(interval: Floats, d_ba: Vec, d_bg: Vec) -> tuple[Delta, Mat]:
    """Correct the deltas for a change of the biases, with the Jacobians of equation 14.

    The second result is the corrected rotation's Jacobian by the gyroscope's bias.
    """
    R_bg = get_mat(interval, INTERVAL.R_by_gyro)
    correction, jacobian = exp_and_left_jacobian(apply(R_bg, d_bg))
    R = multiply(correction, get_mat(interval, INTERVAL.delta_R))
    v = _changed(interval, INTERVAL.delta_v, INTERVAL.v_by_accel, INTERVAL.v_by_gyro, d_ba, d_bg)
    p = _changed(interval, INTERVAL.delta_p, INTERVAL.p_by_accel, INTERVAL.p_by_gyro, d_ba, d_bg)
    return (R, v, p), multiply(jacobian, R_bg)


@inline
def imu_residual(
    state: State, later: State, delta: Delta, g: Vec, dt: float
) -> tuple[tuple[Vec, Vec, Vec], Mat]:
    """Equation 18, and the inverse of the left Jacobian of its rotation."""
    ((R0, p0), v0), ((R1, p1), v1), (delta_R, delta_v, delta_p) = state, later, delta
    to_first = transpose(R0)
    r_R, d_log = log_and_inverse_left_jacobian(multiply(delta_R, multiply(transpose(R1), R0)))
    gained = add(add(v1, -1.0, v0), -dt, g)
    moved = add(add(add(p1, -1.0, p0), -dt, v0), -0.5 * dt * dt, g)
    r_v, r_p = (
        add(apply(to_first, gained), -1.0, delta_v),
        add(apply(to_first, moved), -1.0, delta_p),
    )
    return (r_R, r_v, r_p), d_log


@inline
def _get_state(numbers: Floats) -> State:
    return get_pose(numbers, STATE.pose), get_vec(numbers, STATE.velocity)


@inline
def _put_scaled(raw: Floats, at: int, width: int, scale: float, block: Mat) -> None:
    put_mat(raw, at, width, add_mat(ZERO33, scale, block))


@kernel("f2 i1 f1 f2 f1 f f f IntervalColumns i i f3")
def linearize_intervals(
    intervals: Floats,
    first_states: Ints,
    R_board_chart: Floats,
    states: Floats,
    bias_change: Floats,
    theta: float,
    phi: float,
    norm: float,
    at: IntervalColumns,
    begin: int,
    end: int,
    out: Floats,
) -> None:
    """Write the whitened residual of each INTERVAL, and its Jacobian in GTSAM's tangent spaces.

    `bias_change` counts from the bias at which the intervals were integrated.
    """
    d_ba, d_bg = get_vec(bias_change, BIAS.accel), get_vec(bias_change, BIAS.gyro)
    g, d_g = gravity_from_angles(get_mat(R_board_chart, 0), theta, phi, norm)
    width, rotation, translation = out.shape[2], STATE_TANGENT.rotation, STATE_TANGENT.translation
    R_rows, v_rows, p_rows = DELTA.rotation * width, DELTA.velocity * width, DELTA.position * width
    raw, entries = scratch(ROWS * width), flat(out)
    fill_zero(raw)
    for i in range(begin, end):
        interval = intervals[i]
        state, later = _get_state(states[first_states[i]]), _get_state(states[first_states[i] + 1])
        dt, (delta, R_by_gyro) = interval[INTERVAL.duration_s], deltas_at_bias(interval, d_ba, d_bg)
        (r_R, r_v, r_p), d_log = imu_residual(state, later, delta, g, dt)

        to_first = transpose(state[0][0])
        g_body = multiply(to_first, d_g)
        by_theta, by_phi, by_norm = g_body[0::3], g_body[1::3], g_body[2::3]
        put_down(raw, R_rows + at.residual, width, 1.0, r_R)
        put_mat(raw, R_rows + at.pose + rotation, width, transpose(d_log))
        _put_scaled(raw, R_rows + at.next_pose + rotation, width, -1.0, multiply(d_log, delta[0]))
        if at.bias >= 0:
            put_mat(raw, R_rows + at.bias + BIAS.gyro, width, multiply(d_log, R_by_gyro))
        for rows, residual, own_delta, by_accel, by_gyro, by_v0, by_g in (
            (v_rows, r_v, delta[1], INTERVAL.v_by_accel, INTERVAL.v_by_gyro, -1.0, -dt),
            (p_rows, r_p, delta[2], INTERVAL.p_by_accel, INTERVAL.p_by_gyro, -dt, -0.5 * dt * dt),
        ):
            put_down(raw, rows + at.residual, width, 1.0, residual)
            put_mat(raw, rows + at.pose + rotation, width, skew(add(residual, 1.0, own_delta)))
            _put_scaled(raw, rows + at.velocity, width, by_v0, to_first)
            put_down(raw, rows + at.gravity_angles, width, by_g, by_theta)
            put_down(raw, rows + at.gravity_angles + 1, width, by_g, by_phi)
            put_down(raw, rows + at.gravity_norm, width, by_g, by_norm)
            if at.bias >= 0:
                by_bias = rows + at.bias
                _put_scaled(raw, by_bias + BIAS.accel, width, -1.0, get_mat(interval, by_accel))
                _put_scaled(raw, by_bias + BIAS.gyro, width, -1.0, get_mat(interval, by_gyro))
        put_mat(raw, v_rows + at.next_velocity, width, to_first)
        _put_scaled(raw, p_rows + at.pose + translation, width, -1.0, IDENTITY)
        put_mat(raw, p_rows + at.next_pose + translation, width, multiply(to_first, later[0][0]))

        whitened = entries[(i - begin) * len(raw) : (i - begin + 1) * len(raw)]
        fill_zero(whitened)
        for r in range(ROWS):
            for c in range(0, width, LANES):
                weights = (INTERVAL.whitening + ROWS * r, 1)
                add_combination(
                    whitened, r * width + c, 1.0, interval, weights, raw, (c, width), ROWS
                )

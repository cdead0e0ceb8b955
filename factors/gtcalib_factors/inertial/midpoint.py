"""IMU preintegration by the midpoint rule (the paper's section III-A).

Errors of the deltas are ordered rotation, velocity, position. The rotation's is a left
perturbation, as in the paper: all three are then vectors in the interval's first frame.
"""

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
    get_vec,
    multiply,
    outer,
    put_mat,
    put_vec,
    skew,
    transpose,
)
from ..geometry.dense import cholesky_rows, fill_zero, padded, put_down
from ..jit import inline, kernel, scratch
from ..layout import layout

# The rows of the deltas' errors and of the residual, and the columns of a bias.
DELTA = layout(rotation=3, velocity=3, position=3)
BIAS = layout(accel=3, gyro=3)
ROWS = DELTA.size

# An integrated interval. The five matrices after the deltas are their derivatives by the biases.
INTERVAL = layout(
    duration_s=1,
    delta_R=9,
    delta_v=3,
    delta_p=3,
    R_by_gyro=9,
    v_by_gyro=9,
    p_by_gyro=9,
    v_by_accel=9,
    p_by_accel=9,
    covariance=ROWS * ROWS,
    whitening=ROWS * ROWS,
)

# The weights with which one sample's noise enters the deltas. `length` is the time for which the
# sample counts. The others are that time multiplied by the time left in the interval, by the
# velocity so far, and by the position to which that velocity would lead.
_WEIGHTS = layout(length=1, time_left=1, velocity=3, position=3)
_SCRATCH_WIDTH = padded(2 * ROWS)

Weights = tuple[float, float, Vec, Vec]  # In the order of _WEIGHTS.
Delta = tuple[Mat, Vec, Vec]
BiasJacobian = tuple[Mat, Mat, Mat, Mat, Mat]  # In the order of INTERVAL.
# What one step leaves for the Jacobians: the attitude at its start times the left Jacobian of its
# rotation, and the accelerations at its start and its end, in the interval's first frame.
Step = tuple[Mat, Vec, Vec]


@inline
def unbiased(samples: Floats, s: int, share: float, bias: Vec) -> Vec:
    """Equation 8, for the reading that lies `share` of the way from sample s to the next."""
    before = (samples[s, 0], samples[s, 1], samples[s, 2])
    after = (samples[s + 1, 0], samples[s + 1, 1], samples[s + 1, 2])
    return add(add(before, share, add(after, -1.0, before)), -1.0, bias)


@inline
def step_readings(
    time: Floats,
    gyro: Floats,
    accel: Floats,
    biases: tuple[Vec, Vec],
    euler: bool,
    s: int,
    t: float,
    t_next: float,
) -> tuple[tuple[Vec, Vec, Vec], tuple[float, float]]:
    """Interpolate the readings for a step from `t` to `t_next`, between samples s and s + 1.

    The first result is the mean rate of equation 12 and the specific forces at both ends. The
    second is the later sample's share in the interpolation at both ends.
    """
    accel_bias, gyro_bias = biases
    over_period = 1.0 / (time[s + 1] - time[s])
    # Euler holds the later sample over the whole step, as in the paper's experiments.
    share0 = 1.0 if euler else (t - time[s]) * over_period
    share1 = 1.0 if euler else (t_next - time[s]) * over_period
    rate = unbiased(gyro, s, 0.5 * (share0 + share1), gyro_bias)
    forces = unbiased(accel, s, share0, accel_bias), unbiased(accel, s, share1, accel_bias)
    return (rate,) + forces, (share0, share1)


@inline
def midpoint_step(delta: Delta, readings: tuple[Vec, Vec, Vec], dt: float) -> tuple[Delta, Step]:
    """Equations 11 and 12: the deltas one step later."""
    (R, v, p), (rate, force0, force1) = delta, readings
    rotation, jacobian = exp_and_left_jacobian(add(ZERO3, dt, rate))
    R_next = multiply(R, rotation)
    a0, a1 = apply(R, force0), apply(R_next, force1)
    twice_mean = add(a0, 1.0, a1)
    v_next, p_next = add(v, 0.5 * dt, twice_mean), add(add(p, dt, v), 0.25 * dt * dt, twice_mean)
    return (R_next, v_next, p_next), (multiply(R, jacobian), a0, a1)


@inline
def bias_jacobian_step(
    jacobian: BiasJacobian, R: Mat, R_next: Mat, step: Step, dt: float
) -> BiasJacobian:
    """Equation 14: the deltas' derivatives by the biases, one step later."""
    (R_bg, v_bg, p_bg, v_ba, p_ba), (RJ, a0, a1) = jacobian, step
    R_bg_next, half, quarter = add_mat(R_bg, -dt, RJ), 0.5 * dt, 0.25 * dt * dt
    # Minus twice the derivatives of the mean acceleration.
    a_bg = add_mat(multiply(skew(a0), R_bg), 1.0, multiply(skew(a1), R_bg_next))
    a_ba = add_mat(R, 1.0, R_next)
    return (
        R_bg_next,
        add_mat(v_bg, -half, a_bg),
        add_mat(add_mat(p_bg, dt, v_bg), -quarter, a_bg),
        add_mat(v_ba, -half, a_ba),
        add_mat(add_mat(p_ba, dt, v_ba), -quarter, a_ba),
    )


@inline
def _add_weights(earlier: Weights, length: float, left_s: float, v: Vec, p: Vec) -> Weights:
    return (
        earlier[0] + length,
        earlier[1] + length * left_s,
        add(earlier[2], length, v),
        add(earlier[3], length, p),
    )


@inline
def _put_weights(table: Floats, sample: int, weights: Weights) -> None:
    put_down(table, sample * _WEIGHTS.size, 1, 1.0, weights[:2] + weights[2] + weights[3])


@inline
def _skew_product(sum_outer: Mat) -> Mat:
    """Compute the sum of [a]x [b]x', from the sum of a b'."""
    trace = sum_outer[0] + sum_outer[4] + sum_outer[8]
    return add_mat(add_mat(ZERO33, trace, IDENTITY), -1.0, transpose(sum_outer))


@inline
def _put_block(out: Floats, row: int, column: int, diagonal: float, scale: float, m: Mat) -> None:
    """Write a block of the covariance: diagonal * I + scale * m."""
    put_mat(out, row * ROWS + column, ROWS, add_mat(add_mat(ZERO33, diagonal, IDENTITY), scale, m))


@inline
def put_covariance(
    weights: Floats, samples: int, delta: Delta, variances: Vec, out: Floats
) -> None:
    """Equation 16, summed over the samples. Each counts once, although two steps use it.

    A gyroscope error that rotates the frame by e at some time adds e x V to the velocity and e x P
    to the position, where V and P are what the accelerometer adds to them after that time.
    The noise is isotropic, so the frame's attitude at that time drops out.
    """
    (gyro, accel, within_steps), (_, v, p) = variances, delta
    ww = wt = tt = 0.0
    wV = wP = ZERO3
    VV = VP = PP = ZERO33
    for sample in range(samples):
        at = sample * _WEIGHTS.size
        w, t = weights[at + _WEIGHTS.length], weights[at + _WEIGHTS.time_left]
        V = add(add(ZERO3, w, v), -1.0, get_vec(weights, at + _WEIGHTS.velocity))
        P = add(add(ZERO3, w, p), -1.0, get_vec(weights, at + _WEIGHTS.position))
        ww, wt, tt = ww + w * w, wt + w * t, tt + t * t
        wV, wP = add(wV, w, V), add(wP, w, P)
        VV, VP = add_mat(VV, 1.0, outer(V, V)), add_mat(VP, 1.0, outer(V, P))
        PP = add_mat(PP, 1.0, outer(P, P))
    R_at, v_at, p_at = DELTA.rotation, DELTA.velocity, DELTA.position
    _put_block(out, R_at, R_at, gyro * ww, gyro, ZERO33)
    _put_block(out, R_at, v_at, 0.0, gyro, skew(wV))
    _put_block(out, R_at, p_at, 0.0, gyro, skew(wP))
    _put_block(out, v_at, v_at, accel * ww, gyro, _skew_product(VV))
    _put_block(out, v_at, p_at, accel * wt, gyro, _skew_product(VP))
    _put_block(out, p_at, p_at, accel * tt + within_steps, gyro, _skew_product(PP))
    for r in range(ROWS):
        for c in range(r):
            out[ROWS * r + c] = out[ROWS * c + r]


@inline
def _put_whitening(covariance: Floats, work: Floats, out: Floats) -> None:
    """Write the lower triangular matrix that gives the paper's residual unit covariance."""
    fill_zero(work)
    for r in range(ROWS):
        for c in range(ROWS):
            work[_SCRATCH_WIDTH * r + c] = covariance[ROWS * r + c]
        # The residual adds the rotation's delta but subtracts the other two.
        work[_SCRATCH_WIDTH * r + ROWS + r] = 1.0 if r < DELTA.velocity else -1.0
    cholesky_rows(work, ROWS, _SCRATCH_WIDTH)
    for r in range(ROWS):
        for c in range(ROWS):
            out[ROWS * r + c] = work[_SCRATCH_WIDTH * r + ROWS + c]


def most_samples(steps: Ints) -> int:
    """Count the samples of the longest interval, given the first and last step of each."""
    return int((steps[:, 1] - steps[:, 0]).max(initial=0)) + 2


def integration_workspace(steps: Ints) -> Floats:
    return np.empty(_WEIGHTS.size * most_samples(steps))


@kernel("f1 f2 f2 f1 f f f b f2 i2 f1 f2")
def integrate_intervals(
    time: Floats,
    gyro: Floats,
    accel: Floats,
    bias: Floats,
    gyro_density: float,
    accel_density: float,
    period_s: float,
    euler: bool,
    limits: Floats,
    steps: Ints,
    weights: Floats,
    out: Floats,
) -> None:
    """Integrate from `limits[i, 0]` to `limits[i, 1]`, over steps `steps[i, 0]` to `steps[i, 1]`.

    Step s lies between samples s and s + 1. Each row of `out` becomes an INTERVAL. If the rows end
    before its covariance, none is computed. `weights` is from `integration_workspace`.
    """
    biases = get_vec(bias, BIAS.accel), get_vec(bias, BIAS.gyro)
    work = scratch(ROWS * _SCRATCH_WIDTH)
    for i in range(len(steps)):
        t, t_end, first, last = limits[i, 0], limits[i, 1], steps[i, 0], steps[i, 1]
        delta, jacobian = (IDENTITY, ZERO3, ZERO3), (ZERO33, ZERO33, ZERO33, ZERO33, ZERO33)
        samples, cubes = last - first + 2, 0.0
        nothing = to_next = (0.0, 0.0, ZERO3, ZERO3)
        for s in range(first, last + 1):
            t_next = t_end if s == last else time[s + 1]
            dt, (R, v, p) = t_next - t, delta
            readings, ends = step_readings(time, gyro, accel, biases, euler, s, t, t_next)
            delta, step = midpoint_step(delta, readings, dt)
            jacobian = bias_jacobian_step(jacobian, R, delta[0], step, dt)

            share, left_s = 0.5 * (ends[0] + ends[1]), t_end - 0.5 * (t + t_next)
            v_middle = add(v, 0.25 * dt, add(step[1], 1.0, step[2]))
            p_coasting = add(add(p, 0.5 * dt, v), left_s, v_middle)
            to_this = _add_weights(to_next, (1.0 - share) * dt, left_s, v_middle, p_coasting)
            to_next = _add_weights(nothing, share * dt, left_s, v_middle, p_coasting)
            _put_weights(weights, s - first, to_this)
            t, cubes = t_next, cubes + dt * dt * dt

        _put_weights(weights, samples - 1, to_next)
        interval = out[i]
        interval[INTERVAL.duration_s] = t_end - limits[i, 0]
        put_mat(interval, INTERVAL.delta_R, 3, delta[0])
        put_vec(interval, INTERVAL.delta_v, delta[1])
        put_vec(interval, INTERVAL.delta_p, delta[2])
        R_bg, v_bg, p_bg, v_ba, p_ba = jacobian
        put_down(interval, INTERVAL.R_by_gyro, 1, 1.0, R_bg + v_bg + p_bg)
        put_down(interval, INTERVAL.v_by_accel, 1, 1.0, v_ba + p_ba)
        if len(interval) < INTERVAL.size:
            continue
        # Noise within a step moves the position but not the velocity. Without that last term,
        # an interval of one step would have a singular covariance.
        gyro_psd, accel_psd = gyro_density * gyro_density, accel_density * accel_density
        variances = (gyro_psd / period_s, accel_psd / period_s, accel_psd * cubes / 12.0)
        covariance = interval[INTERVAL.covariance :]
        put_covariance(weights, samples, delta, variances, covariance)
        _put_whitening(covariance, work, interval[INTERVAL.whitening :])

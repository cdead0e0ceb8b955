"""The camera measurement model with a time offset (the paper's section III-B)."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.algebra import (
    ZERO3,
    Mat,
    Vec,
    add,
    apply,
    cross,
    dot,
    exp_and_left_jacobian,
    get_pose,
    get_vec,
    multiply,
    put_vec,
    transpose,
)
from ..geometry.dense import cholesky_rows, fill_zero, padded_count
from ..jit import helper, inline, kernel
from .projection import PackedLens, get_lens, project

ROWS = 7
WIDTH = 24  # state 9, T_imu_mount 6, time offset 1, residual 1, padding

# A corner that the lens cannot see counts as this far off, so that hiding corners never pays.
UNSEEN_PX = 1e4


# Corners pass through a scratch table in batches. Two short loops keep the processor busier than
# one long one. Its rows: u's Jacobian (6) and residual, the same for v, and 1 where it is used.
_BATCH = 160
_V, _USED = 7, 14


@inline
def _put_row(table: Floats, row: int, k: int, point: Vec, d_pixel: Vec, residual: float) -> None:
    at = row * _BATCH + k
    table[at], table[at + _BATCH], table[at + 2 * _BATCH] = cross(d_pixel, point)
    table[at + 3 * _BATCH], table[at + 4 * _BATCH] = -d_pixel[0], -d_pixel[1]
    table[at + 5 * _BATCH], table[at + 6 * _BATCH] = -d_pixel[2], residual


@inline
def _project_batch(
    angular: bool,
    lens: PackedLens,
    R: Mat,
    t: Vec,
    corners: Floats,
    begin: int,
    end: int,
    table: Floats,
) -> None:
    """(R, t) is T_cam_board. Jacobians are by the camera's Pose3 tangent.

    The loop runs on to a whole number of lanes, which `corners` must have room for.
    """
    for k in range(padded_count(end - begin)):
        at = np.uint64(begin + k)  # Unsigned: no test for negative indices.
        point = add(t, 1.0, apply(R, (corners[0, at], corners[1, at], corners[2, at])))
        u, v, d_u, d_v, valid, _, _ = project(angular, lens, point)
        _put_row(table, 0, k, point, d_u, u - corners[3, at])
        _put_row(table, _V, k, point, d_v, v - corners[4, at])
        table[_USED * _BATCH + k] = 1.0 if valid else 0.0


@inline
def _entries(
    table: Floats, row: int, k: int
) -> tuple[float, float, float, float, float, float, float]:
    at = row * _BATCH + k
    # fmt: off
    return (table[at], table[at + _BATCH], table[at + 2 * _BATCH], table[at + 3 * _BATCH],
            table[at + 4 * _BATCH], table[at + 5 * _BATCH], table[at + 6 * _BATCH])
    # fmt: on


@inline
def _sum_batch(table: Floats, count: int, huber_px: float, normal: Floats) -> None:
    """Add to the upper triangle of [[J'WJ, J'Wr], [., 2 cost]]."""
    h00 = h01 = h02 = h03 = h04 = h05 = h11 = h12 = h13 = h14 = h15 = h22 = h23 = h24 = 0.0
    h25 = h33 = h34 = h35 = h44 = h45 = h55 = g0 = g1 = g2 = g3 = g4 = g5 = cost = 0.0
    for k in range(padded_count(count)):
        a0, a1, a2, a3, a4, a5, ru = _entries(table, 0, k)
        b0, b1, b2, b3, b4, b5, rv = _entries(table, _V, k)
        valid, real = table[_USED * _BATCH + k], 1.0 if k < count else 0.0
        # GTSAM's Huber weighs a whole factor, so each corner is weighed here.
        error = math.sqrt(ru * ru + rv * rv) if valid > 0.0 else UNSEEN_PX
        clipped = error if error < huber_px else huber_px
        cost += real * clipped * (2.0 * error - clipped)
        weight = real * valid * huber_px / (error if error > huber_px else huber_px)
        a, b = weight * a0, weight * b0
        h00, h01, h02 = h00 + a * a0 + b * b0, h01 + a * a1 + b * b1, h02 + a * a2 + b * b2
        h03, h04, h05 = h03 + a * a3 + b * b3, h04 + a * a4 + b * b4, h05 + a * a5 + b * b5
        g0 += a * ru + b * rv
        a, b = weight * a1, weight * b1
        h11, h12, h13 = h11 + a * a1 + b * b1, h12 + a * a2 + b * b2, h13 + a * a3 + b * b3
        h14, h15, g1 = h14 + a * a4 + b * b4, h15 + a * a5 + b * b5, g1 + a * ru + b * rv
        a, b = weight * a2, weight * b2
        h22, h23, h24 = h22 + a * a2 + b * b2, h23 + a * a3 + b * b3, h24 + a * a4 + b * b4
        h25, g2 = h25 + a * a5 + b * b5, g2 + a * ru + b * rv
        a, b = weight * a3, weight * b3
        h33, h34, h35 = h33 + a * a3 + b * b3, h34 + a * a4 + b * b4, h35 + a * a5 + b * b5
        g3 += a * ru + b * rv
        a, b = weight * a4, weight * b4
        h44, h45, g4 = h44 + a * a4 + b * b4, h45 + a * a5 + b * b5, g4 + a * ru + b * rv
        a, b = weight * a5, weight * b5
        h55, g5 = h55 + a * a5 + b * b5, g5 + a * ru + b * rv
    # fmt: off
    sums = (h00, h01, h02, h03, h04, h05, g0, 0.0,
            0.0, h11, h12, h13, h14, h15, g1, 0.0,
            0.0, 0.0, h22, h23, h24, h25, g2, 0.0,
            0.0, 0.0, 0.0, h33, h34, h35, g3, 0.0,
            0.0, 0.0, 0.0, 0.0, h44, h45, g4, 0.0,
            0.0, 0.0, 0.0, 0.0, 0.0, h55, g5, 0.0,
            0.0, 0.0, 0.0, 0.0, 0.0, 0.0, cost, 0.0)
    # fmt: on
    for i in range(ROWS * 8):
        normal[i] += sums[i]


@inline
def _compose(R_a_b: Mat, t_a_b: Vec, R_b_c: Mat, t_b_c: Vec) -> tuple[Mat, Vec]:
    return multiply(R_a_b, R_b_c), add(t_a_b, 1.0, apply(R_a_b, t_b_c))


@inline
def _to_parent(R: Mat, t: Vec, d_rotation: Vec, d_translation: Vec) -> tuple[Vec, Vec]:
    """A Jacobian row by a frame's tangent, made one by its parent's. (R, t) is T_parent_frame."""
    d_translation = apply(R, d_translation)
    return add(apply(R, d_rotation), 1.0, cross(t, d_translation)), d_translation


# What the chain rule needs: T_mount_cam, T_imu_mount, the IMU's attitude at the image and its turn
# since the state, its rate and velocity, and the time since the state.
Chain = tuple[Mat, Vec, Mat, Vec, Mat, Mat, Vec, Vec, float]


@helper
def camera_pose(
    constants: Floats, parameters: Floats, state: Floats, motion: Floats
) -> tuple[tuple[Mat, Vec], Chain]:
    """T_cam_board, after the state has moved over the time offset that is left."""
    mount, on_mount = get_pose(parameters, 0), get_pose(constants, 0)
    R_board_imu, t_board_imu = get_pose(state, 0)
    velocity, rate, t_d = get_vec(state, 16), get_vec(motion, 0), parameters[16] + motion[3]
    turn, _ = exp_and_left_jacobian(add(ZERO3, t_d, rate))
    R_board_imu, t_board_imu = multiply(R_board_imu, turn), add(t_board_imu, t_d, velocity)
    R, t = _compose(R_board_imu, t_board_imu, mount[0], mount[1])
    R, t = _compose(R, t, on_mount[0], on_mount[1])
    T_cam_board = transpose(R), add(ZERO3, -1.0, apply(transpose(R), t))
    return T_cam_board, on_mount + mount + (R_board_imu, turn, rate, velocity, t_d)


@inline
def put_pose_columns(
    rows: Floats, at: int, d_rotation: Vec, d_translation: Vec, chain: Chain
) -> None:
    """From a row by the camera's pose, the row by the state, the mount and the time offset."""
    R_mount_cam, t_mount_cam, R_imu_mount, t_imu_mount, R_board_imu, turn, rate, velocity, t_d = (
        chain
    )
    d_rotation, d_translation = _to_parent(R_mount_cam, t_mount_cam, d_rotation, d_translation)
    put_vec(rows, at + 9, d_rotation)
    put_vec(rows, at + 12, d_translation)
    d_rotation, d_translation = _to_parent(R_imu_mount, t_imu_mount, d_rotation, d_translation)
    d_position = apply(R_board_imu, d_translation)
    put_vec(rows, at, apply(turn, d_rotation))
    put_vec(rows, at + 3, apply(turn, d_translation))
    put_vec(rows, at + 6, add(ZERO3, t_d, d_position))
    rows[at + 15] = dot(d_rotation, rate) + dot(d_position, velocity)


@kernel("f1 f1 f2 i2 f2 f2 f1 i i f2")
def linearize_images(
    constants: Floats,
    packed_lens: Floats,
    corners: Floats,
    images: Ints,
    motion: Floats,
    states: Floats,
    parameters: Floats,
    begin: int,
    end: int,
    out: Floats,
) -> None:
    """Reduce each image to 7 whitened rows with its corners' cost, gradient and Hessian.

    constants: T_mount_cam (16), the corners' sigma, Huber's bound, the middle row.
    corners: rows x, y, z on the board and u, v. images: state, first corner, end of corners.
    motion: the IMU's rate (3), and what to add to the time offset for the time since the state.
    parameters: T_imu_mount (16), time offset.
    """
    lens, over_sigma, huber_px = get_lens(packed_lens), 1.0 / constants[16], constants[17]
    root, table = np.empty(ROWS * 8), np.empty((_USED + 1) * _BATCH)
    for i in range(begin, end):
        (R, t), chain = camera_pose(constants, parameters, states[images[i, 0]], motion[i])
        fill_zero(root)
        for start in range(images[i, 1], images[i, 2], _BATCH):
            stop = min(start + _BATCH, images[i, 2])
            if lens[0] != 0.0:
                _project_batch(True, lens, R, t, corners, start, stop, table)
            else:
                _project_batch(False, lens, R, t, corners, start, stop, table)
            _sum_batch(table, stop - start, huber_px, root)
        cholesky_rows(root, ROWS, 8)
        for k in range(ROWS * 8):
            root[k] *= over_sigma

        rows = out[i - begin]
        for r in range(ROWS):
            put_pose_columns(rows, r * WIDTH, get_vec(root, r * 8), get_vec(root, r * 8 + 3), chain)
            rows[r * WIDTH + 16] = root[r * 8 + 6]
            for c in range(17, WIDTH):
                rows[r * WIDTH + c] = 0.0

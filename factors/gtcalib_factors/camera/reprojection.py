"""The camera measurement model with a time offset (the paper's section III-B)."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.algebra import (
    ZERO3,
    Mat,
    Pose,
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
from ..geometry.dense import LANES, cholesky_rows, fill_zero, padded_count, put_down
from ..jit import flat, helper, inline, kernel, scratch
from ..layout import STATE, layout
from .lens_models import ANGULAR, PINHOLE, SPHERICAL
from .motion import MOTION
from .projection import PACKED, LensTuple, Projection, get_lens, project
from .views import CORNER, IMAGE

# An image's corners are summed into a square root with these columns, by the camera's own pose.
_ROOT = layout(rotation=3, translation=3, residual=1)
ROWS = _ROOT.size

# A corner that the lens cannot see counts as this far off, so that hiding corners never pays.
UNSEEN_PX = 1e4

# Corners pass through a scratch table in batches. Two short loops keep the processor busier than
# one long one. Its rows are the root's columns for u and for v, and 1 where the corner is seen.
_BATCH = 160
_TABLE = layout(u=ROWS, v=ROWS, seen=1)


class ImageColumns(NamedTuple):
    """Where the Jacobian by each variable starts in a row, and where the residual is."""

    pose: int
    velocity: int
    T_imu_cam: int
    timeshift: int
    residual: int


@inline
def pose_at_image(T_board_imu: Pose, velocity: Vec, rate: Vec, t_d: float) -> tuple[Pose, Mat]:
    """T_board_imu(t + t_d) of equation 20, at a steady velocity and rate, and the turn in it."""
    turn, _ = exp_and_left_jacobian(add(ZERO3, t_d, rate))
    return (multiply(T_board_imu[0], turn), add(T_board_imu[1], t_d, velocity)), turn


@inline
def reprojection_residual(
    formula: int, lens: LensTuple, point: Vec, u: float, v: float
) -> Projection:
    """Equation 20: the projection of `point`, in the camera's frame, minus the detected (u, v)."""
    projected = project(formula, lens, point)
    return (projected[0] - u, projected[1] - v) + projected[2:]


@inline
def huber(error_px: float, bound_px: float) -> tuple[float, float]:
    """Twice the loss of equation 21 for one corner, and its weight in Gauss-Newton."""
    clipped = error_px if error_px < bound_px else bound_px
    weight = bound_px / (error_px if error_px > bound_px else bound_px)
    return clipped * (2.0 * error_px - clipped), weight


@inline
def board_point(corners: Floats, corner: int) -> Vec:
    at = np.uint64(corner)  # Unsigned: no test for negative indices.
    return corners[CORNER.x, at], corners[CORNER.y, at], corners[CORNER.z, at]


@inline
def detected_pixel(corners: Floats, corner: int) -> tuple[float, float]:
    at = np.uint64(corner)
    return corners[CORNER.u, at], corners[CORNER.v, at]


@inline
def _put_row(table: Floats, row: int, k: int, point: Vec, d_pixel: Vec, residual: float) -> None:
    at = row * _BATCH + k
    put_down(table, at + _ROOT.rotation * _BATCH, _BATCH, 1.0, cross(d_pixel, point))
    put_down(table, at + _ROOT.translation * _BATCH, _BATCH, -1.0, d_pixel)
    table[at + _ROOT.residual * _BATCH] = residual


@inline
def _project_batch(
    formula: int,
    lens: LensTuple,
    T_cam_board: Pose,
    corners: Floats,
    begin: int,
    end: int,
    table: Floats,
) -> None:
    """Jacobians are by the camera's Pose3 tangent.

    The loop runs on to a whole number of lanes, which `corners` must have room for.
    """
    R, t = T_cam_board
    for k in range(padded_count(end - begin)):
        point = add(t, 1.0, apply(R, board_point(corners, begin + k)))
        u, v = detected_pixel(corners, begin + k)
        ru, rv, d_u, d_v, valid, _, _ = reprojection_residual(formula, lens, point, u, v)
        _put_row(table, _TABLE.u, k, point, d_u, ru)
        _put_row(table, _TABLE.v, k, point, d_v, rv)
        table[_TABLE.seen * _BATCH + k] = 1.0 if valid else 0.0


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
        a0, a1, a2, a3, a4, a5, ru = _entries(table, _TABLE.u, k)
        b0, b1, b2, b3, b4, b5, rv = _entries(table, _TABLE.v, k)
        valid, real = table[_TABLE.seen * _BATCH + k], 1.0 if k < count else 0.0
        # GTSAM's Huber weighs a whole factor, so each corner is weighed here.
        error = math.sqrt(ru * ru + rv * rv) if valid > 0.0 else UNSEEN_PX
        loss, weight = huber(error, huber_px)
        cost, weight = cost + real * loss, real * valid * weight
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
    for i in range(ROWS * LANES):
        normal[i] += sums[i]


@inline
def compose(T_a_b: Pose, T_b_c: Pose) -> Pose:
    return multiply(T_a_b[0], T_b_c[0]), add(T_a_b[1], 1.0, apply(T_a_b[0], T_b_c[1]))


@inline
def to_parent(T_parent_frame: Pose, d_rotation: Vec, d_translation: Vec) -> tuple[Vec, Vec]:
    """A Jacobian row by a frame's tangent, made one by its parent's."""
    R, t = T_parent_frame
    d_translation = apply(R, d_translation)
    return add(apply(R, d_rotation), 1.0, cross(t, d_translation)), d_translation


# What the chain rule needs: T_mount_cam, T_imu_mount, the IMU's attitude at the image and its turn
# since the state, its rate and velocity, and the time since the state.
Chain = tuple[Pose, Pose, Mat, Mat, Vec, Vec, float]


@helper
def camera_pose(
    state: Floats, motion: Floats, T_imu_mount: Floats, T_mount_cam: Floats, timeshift_s: float
) -> tuple[Pose, Chain]:
    """T_cam_board of equation 20, after the state has moved over the time offset that is left."""
    mount, on_mount = get_pose(T_imu_mount, 0), get_pose(T_mount_cam, 0)
    velocity, rate = get_vec(state, STATE.velocity), get_vec(motion, MOTION.rate)
    t_d = timeshift_s + motion[MOTION.offset_s]
    T_board_imu, turn = pose_at_image(get_pose(state, STATE.pose), velocity, rate, t_d)
    R, t = compose(compose(T_board_imu, mount), on_mount)
    T_cam_board = transpose(R), add(ZERO3, -1.0, apply(transpose(R), t))
    return T_cam_board, (on_mount, mount, T_board_imu[0], turn, rate, velocity, t_d)


@inline
def put_pose_columns(
    out: Floats, row: int, at: ImageColumns, d_rotation: Vec, d_translation: Vec, chain: Chain
) -> None:
    """From a row by the camera's pose, the row by the state, the mount and the time offset.

    `out` is flat, and the row starts at its entry `row`.
    """
    T_mount_cam, T_imu_mount, R_board_imu, turn, rate, velocity, t_d = chain
    d_rotation, d_translation = to_parent(T_mount_cam, d_rotation, d_translation)
    put_vec(out, row + at.T_imu_cam + _ROOT.rotation, d_rotation)
    put_vec(out, row + at.T_imu_cam + _ROOT.translation, d_translation)
    d_rotation, d_translation = to_parent(T_imu_mount, d_rotation, d_translation)
    d_position = apply(R_board_imu, d_translation)
    put_vec(out, row + at.pose + _ROOT.rotation, apply(turn, d_rotation))
    put_vec(out, row + at.pose + _ROOT.translation, apply(turn, d_translation))
    put_vec(out, row + at.velocity, add(ZERO3, t_d, d_position))
    out[row + at.timeshift] = dot(d_rotation, rate) + dot(d_position, velocity)


@kernel("f2 i2 f2 f1 f f f2 f1 f f1 ImageColumns i i f3")
def linearize_images(
    corners: Floats,
    images: Ints,
    motion: Floats,
    T_mount_cam: Floats,
    sigma_px: float,
    huber_px: float,
    states: Floats,
    T_imu_mount: Floats,
    timeshift_s: float,
    packed_lens: Floats,
    at: ImageColumns,
    begin: int,
    end: int,
    out: Floats,
) -> None:
    """Reduce each image to 7 whitened rows with its corners' cost, gradient and Hessian.

    The rows of `corners`, and the columns of `images` and `motion`, are CORNER, IMAGE and MOTION.
    """
    formula, lens = int(packed_lens[PACKED.formula]), get_lens(packed_lens)
    root, table = scratch(ROWS * LANES), scratch(_TABLE.size * _BATCH)
    over_sigma, entries, width = 1.0 / sigma_px, flat(out), out.shape[2]
    fill_zero(entries)
    for i in range(begin, end):
        state, last = states[images[i, IMAGE.frame]], images[i, IMAGE.end]
        T, chain = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        fill_zero(root)
        for start in range(images[i, IMAGE.start], last, _BATCH):
            stop = min(start + _BATCH, last)
            if formula == PINHOLE:
                _project_batch(PINHOLE, lens, T, corners, start, stop, table)
            elif formula == SPHERICAL:
                _project_batch(SPHERICAL, lens, T, corners, start, stop, table)
            else:
                _project_batch(ANGULAR, lens, T, corners, start, stop, table)
            _sum_batch(table, stop - start, huber_px, root)
        cholesky_rows(root, ROWS, LANES)
        for k in range(ROWS * LANES):
            root[k] *= over_sigma

        for r in range(ROWS):
            row, source = ((i - begin) * ROWS + r) * width, r * LANES
            d_rotation = get_vec(root, source + _ROOT.rotation)
            d_translation = get_vec(root, source + _ROOT.translation)
            put_pose_columns(entries, row, at, d_rotation, d_translation, chain)
            entries[row + at.residual] = root[source + _ROOT.residual]

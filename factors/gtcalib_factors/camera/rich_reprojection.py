"""The camera model with a rolling shutter and a free lens. The paper's has a faster kernel.

A corner in row v is seen (v - middle row) * line delay after the image's time. By then the camera
has moved with the state's velocity, and as the image's MOTION says.
"""

import math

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
    get_vec,
    put_vec,
    transpose,
)
from ..geometry.dense import cholesky_rows, fill_zero, padded_count, put_down
from ..jit import inline, kernel
from ..layout import STATE, layout
from .lens import PACKED
from .lens_models import ANGULAR, MOST_PARAMETERS, PINHOLE, SPHERICAL
from .motion import MOTION
from .projection import LensTuple, Parameters, get_lens
from .reprojection import (
    UNSEEN_PX,
    ImageColumns,
    board_point,
    camera_pose,
    detected_pixel,
    huber,
    put_pose_columns,
    reprojection_residual,
)
from .views import IMAGE

Sweep = tuple[Vec, Vec, Vec, Vec, Vec]  # The velocity in the camera's frame, then as in MOTION.

# The rows of a scratch table: a batch of corners' slopes by the camera's pose and velocity and by
# the blocks of these names, and their residuals. A row has the u entries and then the v entries.
SLOPES = layout(
    rotation=3, translation=3, velocity=3, line_delay=1, lens=MOST_PARAMETERS, residual=1
)
_BATCH = 144
_ROW = 2 * _BATCH


@inline
def _sweep(R_cam_board: Mat, state: Floats, motion: Floats) -> Sweep:
    return (
        apply(R_cam_board, get_vec(state, STATE.velocity)),
        get_vec(motion, MOTION.turn),
        get_vec(motion, MOTION.turn_squared),
        get_vec(motion, MOTION.move),
        get_vec(motion, MOTION.move_squared),
    )


@inline
def _turned(turn: Vec, point: Vec) -> Vec:
    """Exp(turn) point, to second order."""
    once = cross(turn, point)
    return add(add(point, 1.0, once), 0.5, cross(turn, once))


@inline
def _swept(point: Vec, sweep: Sweep, dt: float) -> tuple[Vec, Vec, Vec, Vec]:
    """The point `dt` later, its rate of change, the turn, and where the velocity alone takes it."""
    velocity, w1, w2, c1, c2 = sweep
    coasted = add(point, -dt, velocity)
    moved = add(add(coasted, -dt, c1), -dt * dt, c2)
    back = add(add(ZERO3, -dt, w1), -dt * dt, w2)
    back_rate = add(add(ZERO3, -1.0, w1), -2.0 * dt, w2)
    rate = add(
        cross(back_rate, moved), -1.0, _turned(back, add(add(velocity, 1.0, c1), 2.0 * dt, c2))
    )
    second = add(cross(back_rate, cross(back, moved)), 1.0, cross(back, cross(back_rate, moved)))
    return _turned(back, moved), add(rate, 0.5, second), add(ZERO3, -1.0, back), coasted


@inline
def _put_row(
    table: Floats,
    at: int,
    weight: float,
    d_point: Vec,
    coasted: Vec,
    dt: float,
    d_delay: float,
    d_lens: Parameters,
    residual: float,
) -> None:
    put_down(table, at + SLOPES.rotation * _ROW, _ROW, weight, cross(d_point, coasted))
    put_down(table, at + SLOPES.translation * _ROW, _ROW, -weight, d_point)
    put_down(table, at + SLOPES.velocity * _ROW, _ROW, -weight * dt, d_point)
    table[at + SLOPES.line_delay * _ROW] = weight * d_delay
    put_down(table, at + SLOPES.lens * _ROW, _ROW, weight, d_lens)
    table[at + SLOPES.residual * _ROW] = weight * residual


@inline
def _project_batch(
    formula: int,
    lens: LensTuple,
    T_cam_board: Pose,
    sweep: Sweep,
    settings: Vec,
    corners: Floats,
    begin: int,
    end: int,
    table: Floats,
) -> float:
    """Fill the table with weighted rows, and return twice the cost."""
    (R, t), (huber_px, middle_row, line_delay_s), cost = T_cam_board, settings, 0.0
    for k in range(padded_count(end - begin)):
        point = add(t, 1.0, apply(R, board_point(corners, begin + k)))
        u, v = detected_pixel(corners, begin + k)
        lines = v - middle_row
        dt = lines * line_delay_s
        seen, rate, turn, coasted = _swept(point, sweep, dt)
        ru, rv, d_u, d_v, valid, u_lens, v_lens = reprojection_residual(formula, lens, seen, u, v)
        real = 1.0 if k < end - begin else 0.0
        loss, weight = huber(math.sqrt(ru * ru + rv * rv) if valid else UNSEEN_PX, huber_px)
        cost, weight = cost + real * loss, real * math.sqrt(weight) if valid else 0.0
        d_delay = lines * dot(d_u, rate), lines * dot(d_v, rate)
        _put_row(table, k, weight, _turned(turn, d_u), coasted, dt, d_delay[0], u_lens, ru)
        _put_row(table, _BATCH + k, weight, _turned(turn, d_v), coasted, dt, d_delay[1], v_lens, rv)
    return cost


@inline
def _add_products(
    table: Floats, count: int, rows: Ints, size: int, normal: Floats, width: int
) -> None:
    """Add the products of the table's chosen `rows`, two by four at a time."""
    for r in range(0, size, 2):
        a0, a1 = np.uint64(rows[r] * _ROW), np.uint64(rows[r + 1] * _ROW)
        for c in range(r, size, 4):
            b0, b1 = np.uint64(rows[c] * _ROW), np.uint64(rows[c + 1] * _ROW)
            b2, b3 = np.uint64(rows[c + 2] * _ROW), np.uint64(rows[c + 3] * _ROW)
            s0 = s1 = s2 = s3 = t0 = t1 = t2 = t3 = 0.0
            for k in range(np.uint64(padded_count(count))):
                v = k + np.uint64(_BATCH)
                xu, yu, xv, yv = table[a0 + k], table[a1 + k], table[a0 + v], table[a1 + v]
                p, q = table[b0 + k], table[b0 + v]
                s0, t0 = s0 + xu * p + xv * q, t0 + yu * p + yv * q
                p, q = table[b1 + k], table[b1 + v]
                s1, t1 = s1 + xu * p + xv * q, t1 + yu * p + yv * q
                p, q = table[b2 + k], table[b2 + v]
                s2, t2 = s2 + xu * p + xv * q, t2 + yu * p + yv * q
                p, q = table[b3 + k], table[b3 + v]
                s3, t3 = s3 + xu * p + xv * q, t3 + yu * p + yv * q
            sums = (s0, s1, s2, s3, t0, t1, t2, t3)
            for j in range(8):
                normal[(r + (j >> 2)) * width + c + (j & 3)] += sums[j]


@kernel("f2 i2 f2 f1 f f f2 f1 f f1 f f i1 i1 ImageColumns i i f3")
def linearize_rich_images(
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
    middle_row: float,
    line_delay_s: float,
    slopes: Ints,
    columns: Ints,
    at: ImageColumns,
    begin: int,
    end: int,
    out: Floats,
) -> None:
    """As `linearize_images`, with a row for each of the SLOPES that is listed in `slopes`.

    That list starts with the pose's, then the velocity's if the shutter rolls, and ends with the
    residual. `columns` are where its last entries go, from the first after the velocity's.
    """
    size, rolling = len(slopes), slopes[SLOPES.velocity] == SLOPES.velocity
    width = padded_count(size + 3)  # `_add_products` runs over by up to three.
    rows = np.empty(width, np.int64)
    for j in range(width):
        rows[j] = slopes[min(j, size - 1)]
    formula, lens = int(packed_lens[PACKED.formula]), get_lens(packed_lens)
    settings, over_sigma = (huber_px, middle_row, line_delay_s), 1.0 / sigma_px
    root, table = np.empty((size + 1) * width), np.empty(SLOPES.size * _ROW)
    flat = out.reshape(-1)
    fill_zero(flat)
    for i in range(begin, end):
        state, last = states[images[i, IMAGE.frame]], images[i, IMAGE.end]
        T, chain = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        sweep, cost = _sweep(T[0], state, motion[i]), 0.0
        fill_zero(root)
        for start in range(images[i, IMAGE.start], last, _BATCH):
            stop = min(start + _BATCH, last)
            batch = lens, T, sweep, settings, corners, start, stop, table
            if formula == PINHOLE:
                cost += _project_batch(PINHOLE, *batch)
            elif formula == SPHERICAL:
                cost += _project_batch(SPHERICAL, *batch)
            else:
                cost += _project_batch(ANGULAR, *batch)
            _add_products(table, stop - start, rows, size, root, width)
        root[(size - 1) * (width + 1)] = cost
        cholesky_rows(root, size, width)
        for j in range(len(root)):
            root[j] *= over_sigma

        for r in range(size):
            source, row = r * width, ((i - begin) * size + r) * out.shape[2]
            d_rotation = get_vec(root, source + SLOPES.rotation)
            d_translation = get_vec(root, source + SLOPES.translation)
            put_pose_columns(flat, row, at, d_rotation, d_translation, chain)
            if rolling:
                by_velocity = apply(transpose(T[0]), get_vec(root, source + SLOPES.velocity))
                by_velocity = add(get_vec(flat, row + at.velocity), 1.0, by_velocity)
                put_vec(flat, row + at.velocity, by_velocity)
            for j in range(len(columns)):
                flat[row + columns[j]] = root[source + size - len(columns) + j]


@kernel("f2 i2 f2 f1 f2 f1 f f1 f f f2")
def corner_residuals(
    corners: Floats,
    images: Ints,
    motion: Floats,
    T_mount_cam: Floats,
    states: Floats,
    T_imu_mount: Floats,
    timeshift_s: float,
    packed_lens: Floats,
    middle_row: float,
    line_delay_s: float,
    out: Floats,
) -> None:
    """Projected minus detected pixel, for the corners of one image after another."""
    formula, lens, at = int(packed_lens[PACKED.formula]), get_lens(packed_lens), 0
    for i in range(len(images)):
        state = states[images[i, IMAGE.frame]]
        (R, t), _ = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        sweep = _sweep(R, state, motion[i])
        for k in range(images[i, IMAGE.start], images[i, IMAGE.end]):
            point, (u, v) = (
                add(t, 1.0, apply(R, board_point(corners, k))),
                detected_pixel(corners, k),
            )
            if line_delay_s != 0.0:
                point = _swept(point, sweep, (v - middle_row) * line_delay_s)[0]
            ru, rv, _, _, valid, _, _ = reprojection_residual(formula, lens, point, u, v)
            out[at, 0], out[at, 1] = (ru, rv) if valid else (UNSEEN_PX, 0.0)
            at += 1

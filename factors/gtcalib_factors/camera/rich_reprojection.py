"""The camera model with a rolling shutter and a free lens. The paper's has a faster kernel.

A corner in row v is seen dt = (v - middle row) * line delay after the image's time. By then the
camera has turned by w1 dt + w2 dt^2, and moved by the state's velocity times dt, plus
c1 dt + c2 dt^2 for its lever arm and acceleration. w1, w2, c1 and c2 are in the camera's frame,
and are constants, from the IMU: entries 4 to 16 of the image's `motion`.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.algebra import ZERO3, Mat, Vec, add, apply, cross, dot, get_vec, put_vec, transpose
from ..geometry.dense import cholesky_rows, fill_zero, padded_count
from ..jit import inline, kernel
from .projection import LensSlopes, PackedLens, get_lens, project
from .reprojection import UNSEEN_PX, camera_pose, put_pose_columns

Sweep = tuple[Vec, Vec, Vec, Vec, Vec]  # The velocity in the camera's frame, w1, w2, c1, c2.

# Each row of the table has a batch's u entries and then its v entries. The rows: the camera's pose
# (6), its velocity (3), the line delay, the packed lens from fu on (11), and the residual.
_BATCH = 144
_ROW = 2 * _BATCH
_VELOCITY, _DELAY, _LENS, _RESIDUAL = 6, 9, 10, 21
_WIDTH = 24


@inline
def _sweep(R_cam_board: Mat, velocity: Vec, motion: Floats) -> Sweep:
    w1 = get_vec(motion, 4)
    w2 = get_vec(motion, 7)
    c1 = get_vec(motion, 10)
    c2 = get_vec(motion, 13)
    return apply(R_cam_board, velocity), w1, w2, c1, c2


@inline
def _turned(turn: Vec, point: Vec) -> Vec:
    """Exp(turn) point, to second order."""
    once = cross(turn, point)
    return add(add(point, 1.0, once), 0.5, cross(turn, once))


@inline
def _swept(point: Vec, sweep: Sweep, dt: float) -> tuple[Vec, Vec, Vec, Vec]:
    """The point `dt` later, its rate of change, the turn, and the point before c1 and c2."""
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
def _put3(table: Floats, at: int, scale: float, value: Vec) -> None:
    table[at], table[at + _ROW] = scale * value[0], scale * value[1]
    table[at + 2 * _ROW] = scale * value[2]


@inline
def _put_row(
    table: Floats,
    at: int,
    weight: float,
    d_point: Vec,
    coasted: Vec,
    dt: float,
    d_delay: float,
    d_lens: LensSlopes,
    residual: float,
) -> None:
    _put3(table, at, weight, cross(d_point, coasted))
    _put3(table, at + 3 * _ROW, -weight, d_point)
    _put3(table, at + _VELOCITY * _ROW, -weight * dt, d_point)
    _put3(table, at + _DELAY * _ROW, weight, (d_delay, d_lens[0], d_lens[1]))
    _put3(table, at + (_LENS + 2) * _ROW, weight, (d_lens[2], d_lens[3], d_lens[4]))
    _put3(table, at + (_LENS + 5) * _ROW, weight, (d_lens[5], d_lens[6], d_lens[7]))
    _put3(table, at + (_LENS + 8) * _ROW, weight, (d_lens[8], d_lens[9], d_lens[10]))
    table[at + _RESIDUAL * _ROW] = weight * residual


@inline
def _project_batch(
    angular: bool,
    lens: PackedLens,
    T_cam_board: tuple[Mat, Vec],
    sweep: Sweep,
    settings: Vec,
    corners: Floats,
    begin: int,
    end: int,
    table: Floats,
) -> float:
    """Fill the table with weighted rows, and return twice the cost."""
    (R, t), (huber_px, middle_row, line_delay), cost = T_cam_board, settings, 0.0
    for k in range(padded_count(end - begin)):
        at = np.uint64(begin + k)
        point = add(t, 1.0, apply(R, (corners[0, at], corners[1, at], corners[2, at])))
        lines = corners[4, at] - middle_row
        dt = lines * line_delay
        seen, rate, turn, coasted = _swept(point, sweep, dt)
        u, v, d_u, d_v, valid, u_lens, v_lens = project(angular, lens, seen)
        ru, rv, real = u - corners[3, at], v - corners[4, at], 1.0 if k < end - begin else 0.0
        error = math.sqrt(ru * ru + rv * rv) if valid else UNSEEN_PX
        clipped = error if error < huber_px else huber_px
        cost += real * clipped * (2.0 * error - clipped)
        weight = (
            real * math.sqrt(huber_px / (error if error > huber_px else huber_px)) if valid else 0.0
        )
        d_delay = lines * dot(d_u, rate), lines * dot(d_v, rate)
        _put_row(table, k, weight, _turned(turn, d_u), coasted, dt, d_delay[0], u_lens, ru)
        _put_row(table, _BATCH + k, weight, _turned(turn, d_v), coasted, dt, d_delay[1], v_lens, rv)
    return cost


@inline
def _add_products(table: Floats, count: int, rows: Ints, size: int, normal: Floats) -> None:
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
                normal[(r + (j >> 2)) * _WIDTH + c + (j & 3)] += sums[j]


@kernel("b i1 f1 f1 f2 i2 f2 f2 f1 i i f2")
def linearize_rich_images(
    rolling: bool,
    places: Ints,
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
    """As `linearize_images`, with the line delay if `rolling`, and then the lens, as parameters.

    `places` says where each of the lens's parameters goes in the packed lens.
    """
    first_lens = 10 if rolling else 6  # Of the columns that are reduced.
    size, packed = first_lens + len(places) + 1, np.empty(len(packed_lens))
    rows = np.empty(_WIDTH, np.int64)
    for j in range(_WIDTH):
        rows[j] = j if j < first_lens else _RESIDUAL
    for j in range(len(packed)):
        packed[j] = packed_lens[j]
    for j in range(len(places)):
        packed[places[j]] = parameters[17 + rolling + j]
        rows[first_lens + j] = _LENS + places[j] - 2
    fov, w = len(places) == 5 and places[4] == 8, packed[8]
    if fov:  # Its w is packed as beta, and divides the focal lengths.
        packed[2], packed[3], packed[8] = packed[2] / w, packed[3] / w, 2.0 * math.tan(0.5 * w)
    lens, over_sigma = get_lens(packed), 1.0 / constants[16]
    settings = (constants[17], constants[18], parameters[17] if rolling else 0.0)
    root, table = np.empty(_WIDTH * _WIDTH), np.empty((_RESIDUAL + 1) * _ROW)
    width = out.shape[1] // size
    for i in range(begin, end):
        state, first, last = states[images[i, 0]], images[i, 1], images[i, 2]
        T, chain = camera_pose(constants, parameters, state, motion[i])
        sweep, cost = _sweep(T[0], get_vec(state, 16), motion[i]), 0.0
        fill_zero(root)
        for start in range(first, last, _BATCH):
            stop = min(start + _BATCH, last)
            if lens[0] != 0.0:
                cost += _project_batch(True, lens, T, sweep, settings, corners, start, stop, table)
            else:
                cost += _project_batch(False, lens, T, sweep, settings, corners, start, stop, table)
            _add_products(table, stop - start, rows, size, root)
        root[(size - 1) * (_WIDTH + 1)] = cost
        cholesky_rows(root, size, _WIDTH)
        for j in range(len(root)):
            root[j] *= over_sigma

        fill_zero(out[i - begin])
        for r in range(size):
            source, row = root[r * _WIDTH :], out[i - begin, r * width :]
            put_pose_columns(row, 0, get_vec(source, 0), get_vec(source, 3), chain)
            if rolling:
                put_vec(
                    row, 6, add(get_vec(row, 6), 1.0, apply(transpose(T[0]), get_vec(source, 6)))
                )
            for j in range(first_lens - rolling, size):
                row[16 + rolling + j - first_lens] = source[j]
            if fov:
                at = 16 + rolling
                row[at], row[at + 1] = row[at] / w, row[at + 1] / w
                by_focal = lens[2] * row[at] + lens[3] * row[at + 1]
                row[at + 4] = row[at + 4] * (1.0 + 0.25 * lens[8] * lens[8]) - by_focal


@kernel("f1 f1 f2 i2 f2 f2 f1 f f2")
def corner_residuals(
    constants: Floats,
    packed_lens: Floats,
    corners: Floats,
    images: Ints,
    motion: Floats,
    states: Floats,
    parameters: Floats,
    line_delay: float,
    out: Floats,
) -> None:
    """Projected minus detected pixel, for the corners of one image after another."""
    lens, at = get_lens(packed_lens), 0
    for i in range(len(images)):
        state = states[images[i, 0]]
        (R, t), _ = camera_pose(constants, parameters, state, motion[i])
        sweep = _sweep(R, get_vec(state, 16), motion[i])
        for k in range(images[i, 1], images[i, 2]):
            point = add(t, 1.0, apply(R, (corners[0, k], corners[1, k], corners[2, k])))
            if line_delay != 0.0:
                point = _swept(point, sweep, (corners[4, k] - constants[18]) * line_delay)[0]
            u, v, _, _, valid, _, _ = project(lens[0] != 0.0, lens, point)
            out[at, 0] = u - corners[3, k] if valid else UNSEEN_PX
            out[at, 1] = v - corners[4, k] if valid else 0.0
            at += 1

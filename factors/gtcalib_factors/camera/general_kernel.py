"""The kernel for any camera model: a free lens, a warped board or a rolling shutter."""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.algebra import Vec, add, apply, cross, get_vec, put_vec, transpose
from ..geometry.dense import cholesky_rows, fill_zero, padded_count, put_down
from ..jit import flat, inline, integer_scratch, kernel, scratch
from .lens_models import ANGULAR, PINHOLE, SPHERICAL
from .projection import PACKED, get_lens
from .reprojection import (
    JACOBIAN,
    UNSEEN_PX,
    VALUES,
    Camera,
    ImageColumns,
    camera_pose,
    detected_pixel,
    get_values,
    huber,
    lever_arm_motion,
    offset_point,
    put_pose_columns,
    readout_motion_in_camera,
    reproject,
    to_parent,
)
from .views import IMAGE

# Corners pass through a scratch table in batches. It has a row for each entry of JACOBIAN, which
# holds the batch's u entries and then its v entries.
_BATCH = 144
_ROW = 2 * _BATCH
_MIXING = JACOBIAN.size * _ROW  # After the rows: how far each corner moves in u, for each row in v.
_POINTS = _MIXING + _BATCH  # And then the corners' x, y and z, with their offsets.
# One image cannot tell some variables apart. This share of the diagonal keeps rounding errors from
# making the Hessian indefinite, which would give the image a residual larger than its cost.
_RIDGE = 1e-12


@inline
def _add_vec(entries: Floats, at: int, value: Vec) -> None:
    put_vec(entries, at, add(get_vec(entries, at), 1.0, value))


@inline
def _project_batch(
    formula: int,
    camera: Camera,
    huber_px: float,
    corners: Floats,
    begin: int,
    end: int,
    table: Floats,
) -> float:
    """Fill the table with weighted rows, and return twice the cost.

    With `projected_rows`, the u rows still need `_mix_rows`.
    """
    cost = 0.0
    for k in range(padded_count(end - begin)):
        point = table[_POINTS + k], table[_POINTS + _BATCH + k], table[_POINTS + 2 * _BATCH + k]
        u, v = detected_pixel(corners, begin + k)
        valid, u_row, v_row, _, _, gain, mixing = reproject(formula, False, camera, point, u, v)
        error_v = gain * v_row[JACOBIAN.residual]
        error_u = u_row[JACOBIAN.residual] + mixing * error_v
        error_px = math.sqrt(error_u * error_u + error_v * error_v)
        loss, weight = huber(error_px if valid else UNSEEN_PX, huber_px)
        real = 1.0 if k < end - begin else 0.0
        cost, weight = cost + real * loss, real * math.sqrt(weight) if valid else 0.0
        table[_MIXING + k] = mixing
        put_down(table, k, _ROW, weight, u_row)
        put_down(table, _BATCH + k, _ROW, weight * gain, v_row)
    return cost


@inline
def _mix_rows(table: Floats, count: int, rows: Ints) -> None:
    """Add a multiple of each v row to its u row: by a later row, the corner has moved sideways."""
    for row in rows:
        u = np.uint64(row * _ROW)
        for k in range(np.uint64(padded_count(count))):
            table[u + k] += table[np.uint64(_MIXING) + k] * table[u + np.uint64(_BATCH) + k]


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


@kernel("f2 i2 f2 f1 f f f2 f1 f f1 f1 i1 f2 f i1 i1 ImageColumns i i f3")
def linearize_general_images(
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
    packed_values: Floats,
    ids: Ints,
    offsets: Floats,
    pose_scale: float,
    chosen: Ints,
    columns: Ints,
    at: ImageColumns,
    begin: int,
    end: int,
    out: Floats,
) -> None:
    """Reduce each image to whitened rows, as `linearize_images` does, for more variables.

    There is a row for each entry of JACOBIAN that `chosen` lists. That list starts with the pose's
    entries, continues with the velocity's if the shutter rolls, and ends with the residual.
    `columns` says where in `out` the entries after the velocity's go. The first six rows hold the
    image's information on its pose, and are divided by `pose_scale`.
    """
    size, rolling = len(chosen), chosen[JACOBIAN.velocity] == JACOBIAN.velocity
    width = padded_count(size + 3)  # `_add_products` runs over by up to three.
    rows = integer_scratch(width)
    for j in range(width):
        rows[j] = chosen[min(j, size - 1)]
    formula, lens = int(packed_lens[PACKED.formula]), get_lens(packed_lens)
    root, table = scratch((size + 1) * width), scratch(_POINTS + 3 * _BATCH)
    entries, values, over_sigma = flat(out), get_values(packed_values, 0), 1.0 / sigma_px
    fill_zero(entries)
    for i in range(begin, end):
        state, last = states[images[i, IMAGE.frame]], images[i, IMAGE.end]
        T, chain = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        rate, lever_velocity = lever_arm_motion(chain)
        readout, cost = readout_motion_in_camera(T[0], state, motion[i], lever_velocity), 0.0
        fill_zero(root)
        for start in range(images[i, IMAGE.start], last, _BATCH):
            stop = min(start + _BATCH, last)
            for k in range(padded_count(stop - start)):
                point = offset_point(corners, ids, offsets, start + k)
                put_down(table, _POINTS + k, _BATCH, 1.0, point)
            batch = (lens, T, values, readout), huber_px, corners, start, stop, table
            if formula == PINHOLE:
                cost += _project_batch(PINHOLE, *batch)
            elif formula == SPHERICAL:
                cost += _project_batch(SPHERICAL, *batch)
            else:
                cost += _project_batch(ANGULAR, *batch)
            if values[VALUES.projected_rows]:
                _mix_rows(table, stop - start, chosen)
            _add_products(table, stop - start, rows, size, root, width)
        for j in range(size - 1):
            root[j * (width + 1)] *= 1.0 + _RIDGE
        root[(size - 1) * (width + 1)] = cost
        cholesky_rows(root, size, width)
        for j in range(len(root)):
            root[j] *= over_sigma / pose_scale if j < JACOBIAN.velocity * width else over_sigma

        for r in range(size):
            source, row = r * width, ((i - begin) * size + r) * out.shape[2]
            d_rotation = get_vec(root, source + JACOBIAN.rotation)
            d_translation = get_vec(root, source + JACOBIAN.translation)
            put_pose_columns(entries, row, at, d_rotation, d_translation, chain)
            if rolling:
                d_speed = get_vec(root, source + JACOBIAN.velocity)
                d_attitude, d_lever = to_parent(
                    chain[0], cross(d_speed, lever_velocity), cross(d_speed, rate)
                )
                _add_vec(entries, row + at.velocity, apply(transpose(T[0]), d_speed))
                _add_vec(entries, row + at.T_imu_cam + JACOBIAN.rotation, d_attitude)
                _add_vec(entries, row + at.T_imu_cam + JACOBIAN.translation, d_lever)
            for j in range(len(columns)):
                entries[row + columns[j]] = root[source + size - len(columns) + j]

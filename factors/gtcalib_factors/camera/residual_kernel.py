"""The kernel for each corner's own residual, from which errors are reported and checked."""

import math

from ..arrays import Floats, Ints
from ..geometry.algebra import ZERO3, Vec, add, add_mat, get_mat, get_vec, outer, put_mat, put_vec
from ..geometry.dense import padded_count, put_down
from ..jit import flat, inline, kernel, scratch
from ..layout import layout
from .lens_models import ANGULAR, PINHOLE, SPHERICAL
from .projection import PACKED, get_lens
from .reprojection import (
    JACOBIAN,
    UNSEEN_PX,
    Camera,
    camera_pose,
    detected_pixel,
    get_values,
    huber,
    lever_arm_motion,
    offset_point,
    readout_motion_in_camera,
    reproject,
)
from .views import IMAGE

# The normal equations J'WJ and J'Wr for the position of one point, from all its observations.
CORNER_SUMS = layout(hessian=9, gradient=3)
# Corners pass through a scratch table in batches, so that their projection vectorises.
_BATCH = 144
_TABLE = layout(point=3, u=1, v=1, seen=1, d_u=3, d_v=3)


@inline
def _column(table: Floats, first_row: int, k: int) -> Vec:
    at = first_row * _BATCH + k
    return table[at], table[at + _BATCH], table[at + 2 * _BATCH]


@inline
def _project_batch(
    formula: int, camera: Camera, corners: Floats, begin: int, end: int, table: Floats
) -> None:
    """Fill the table with each of its points' residuals, and their Jacobians by the point."""
    for k in range(padded_count(end - begin)):
        point, (u, v) = _column(table, _TABLE.point, k), detected_pixel(corners, begin + k)
        valid, u_row, v_row, d_u, d_v, _, _ = reproject(formula, False, camera, point, u, v)
        errors = u_row[JACOBIAN.residual], v_row[JACOBIAN.residual], 1.0 if valid else 0.0
        put_down(table, _TABLE.u * _BATCH + k, _BATCH, 1.0, errors + d_u + d_v)


@inline
def _add_to_sums(
    sums: Floats, at: int, weight: float, ru: float, rv: float, d_u: Vec, d_v: Vec
) -> None:
    squares, gradient = add_mat(outer(d_u, d_u), 1.0, outer(d_v, d_v)), at + CORNER_SUMS.gradient
    put_mat(sums, at, 3, add_mat(get_mat(sums, at), weight, squares))
    pull = add(add(ZERO3, ru, d_u), rv, d_v)
    put_vec(sums, gradient, add(get_vec(sums, gradient), weight, pull))


@kernel("f2 i2 f2 f1 f2 f1 f f1 f1 i1 f2 f f2 f2")
def corner_residuals(
    corners: Floats,
    images: Ints,
    motion: Floats,
    T_mount_cam: Floats,
    states: Floats,
    T_imu_mount: Floats,
    timeshift_s: float,
    packed_lens: Floats,
    packed_values: Floats,
    ids: Ints,
    offsets: Floats,
    huber_px: float,
    sums: Floats,
    out: Floats,
) -> None:
    """Write the projected minus the detected pixel of each corner, one image after another.

    Unless `sums` is empty, each corner also adds to the CORNER_SUMS in the row of its id.
    """
    formula, lens = int(packed_lens[PACKED.formula]), get_lens(packed_lens)
    values, entries, at = get_values(packed_values, 0), flat(sums), 0
    table = scratch(_TABLE.size * _BATCH)
    for i in range(len(images)):
        state = states[images[i, IMAGE.frame]]
        T, chain = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        readout = readout_motion_in_camera(T[0], state, motion[i], lever_arm_motion(chain)[1])
        last = images[i, IMAGE.end]
        for start in range(images[i, IMAGE.start], last, _BATCH):
            stop = min(start + _BATCH, last)
            for k in range(padded_count(stop - start)):
                put_down(table, k, _BATCH, 1.0, offset_point(corners, ids, offsets, start + k))
            batch = (lens, T, values, readout), corners, start, stop, table
            if formula == PINHOLE:
                _project_batch(PINHOLE, *batch)
            elif formula == SPHERICAL:
                _project_batch(SPHERICAL, *batch)
            else:
                _project_batch(ANGULAR, *batch)
            for k in range(stop - start):
                ru, rv, seen = _column(table, _TABLE.u, k)
                out[at, 0], out[at, 1] = (ru, rv) if seen else (UNSEEN_PX, 0.0)
                at += 1
                if len(sums) and seen:
                    weight = huber(math.sqrt(ru * ru + rv * rv), huber_px)[1]
                    d_u, d_v = _column(table, _TABLE.d_u, k), _column(table, _TABLE.d_v, k)
                    _add_to_sums(
                        entries, ids[start + k] * CORNER_SUMS.size, weight, ru, rv, d_u, d_v
                    )

"""The fast kernel for the paper's camera model: a fixed lens, a flat board, a global shutter."""

import math

from ..arrays import Floats, Ints
from ..geometry.algebra import get_vec
from ..geometry.dense import LANES, cholesky_rows, fill_zero, padded_count, put_down
from ..jit import flat, inline, kernel, scratch
from ..layout import layout
from .lens_models import ANGULAR, PINHOLE, SPHERICAL
from .projection import PACKED, get_lens
from .reprojection import (
    JACOBIAN,
    NO_READOUT,
    NO_VALUES,
    UNSEEN_PX,
    Camera,
    ImageColumns,
    Row,
    camera_pose,
    detected_pixel,
    huber,
    nominal_point,
    put_pose_columns,
    reproject,
)
from .views import IMAGE

# An image's corners are summed into a square root with these columns, by the camera's own pose.
_ROOT = layout(rotation=3, translation=3, residual=1)
ROWS, _POSE_COLUMNS = _ROOT.size, _ROOT.residual

# Corners pass through a scratch table in batches. Two short loops keep the processor busier than
# one long one. Its rows are the root's columns for u and for v, and 1 where the corner is seen.
_BATCH = 160
_TABLE = layout(u=ROWS, v=ROWS, seen=1)


@inline
def _put_row(table: Floats, first_row: int, k: int, row: Row) -> None:
    at = first_row * _BATCH + k
    put_down(table, at, _BATCH, 1.0, row[:_POSE_COLUMNS] + (row[JACOBIAN.residual],))


@inline
def _project_batch(
    formula: int, camera: Camera, corners: Floats, begin: int, end: int, table: Floats
) -> None:
    """Fill the table with each corner's residual and its Jacobian by the camera's pose.

    The loop runs on to a whole number of lanes, which `corners` must have room for.
    """
    for k in range(padded_count(end - begin)):
        point, (u, v) = nominal_point(corners, begin + k), detected_pixel(corners, begin + k)
        valid, u_row, v_row, _, _, _, _ = reproject(formula, True, camera, point, u, v)
        _put_row(table, _TABLE.u, k, u_row)
        _put_row(table, _TABLE.v, k, v_row)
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
        camera = lens, T, NO_VALUES, NO_READOUT
        fill_zero(root)
        for start in range(images[i, IMAGE.start], last, _BATCH):
            stop = min(start + _BATCH, last)
            if formula == PINHOLE:
                _project_batch(PINHOLE, camera, corners, start, stop, table)
            elif formula == SPHERICAL:
                _project_batch(SPHERICAL, camera, corners, start, stop, table)
            else:
                _project_batch(ANGULAR, camera, corners, start, stop, table)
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

"""The kernel for each corner's own residual, from which errors are reported and checked."""

import math

from ..arrays import Floats, Ints
from ..geometry.algebra import ZERO3, add, add_mat, get_mat, get_vec, outer, put_mat, put_vec
from ..jit import flat, kernel
from ..layout import layout
from .projection import PACKED, get_lens
from .reprojection import (
    JACOBIAN,
    UNSEEN_PX,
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


@kernel("f2 i2 f2 f1 f2 f1 f f1 f1 i1 f2 b f f2 f2")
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
    plain: bool,
    huber_px: float,
    sums: Floats,
    out: Floats,
) -> None:
    """Write the projected minus the detected pixel of each corner, one image after another.

    Unless `sums` is empty, each corner also adds to the CORNER_SUMS in the row of its id.
    """
    formula, lens = int(packed_lens[PACKED.formula]), get_lens(packed_lens)
    values, entries, at = get_values(packed_values, 0), flat(sums), 0
    for i in range(len(images)):
        state = states[images[i, IMAGE.frame]]
        T, chain = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        readout = readout_motion_in_camera(T[0], state, motion[i], lever_arm_motion(chain)[1])
        camera = lens, T, values, readout
        for k in range(images[i, IMAGE.start], images[i, IMAGE.end]):
            point, (u, v) = offset_point(corners, ids, offsets, k), detected_pixel(corners, k)
            valid, u_row, v_row, d_u, d_v, _, _ = reproject(formula, plain, camera, point, u, v)
            ru, rv = u_row[JACOBIAN.residual], v_row[JACOBIAN.residual]
            out[at, 0], out[at, 1] = (ru, rv) if valid else (UNSEEN_PX, 0.0)
            at += 1
            if len(sums) and valid:
                weight = huber(math.sqrt(ru * ru + rv * rv), huber_px)[1]
                hessian = ids[k] * CORNER_SUMS.size
                squares = add_mat(outer(d_u, d_u), 1.0, outer(d_v, d_v))
                put_mat(entries, hessian, 3, add_mat(get_mat(entries, hessian), weight, squares))
                gradient, pull = hessian + CORNER_SUMS.gradient, add(add(ZERO3, ru, d_u), rv, d_v)
                put_vec(entries, gradient, add(get_vec(entries, gradient), weight, pull))

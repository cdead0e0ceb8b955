"""The camera measurement model for one point, with its Jacobian by that point too."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry.algebra import ZERO3, add, apply, cross, get_vec, put_vec, transpose
from ..jit import kernel
from .projection import PACKED, get_lens
from .reprojection import UNSEEN_PX, camera_pose, put_pose_columns, reprojection_residual

_ON_ITS_OWN_MOUNT = np.eye(4).ravel()


class LandmarkColumns(NamedTuple):
    """As `ImageColumns`, with the landmark."""

    pose: int
    velocity: int
    T_imu_cam: int
    timeshift: int
    landmark: int
    residual: int


@kernel("f f f1 f1 f1 f f1 f1 LandmarkColumns f2")
def linearize_landmark(
    u: float,
    v: float,
    motion: Floats,
    state: Floats,
    T_imu_cam: Floats,
    timeshift_s: float,
    packed_lens: Floats,
    landmark: Floats,
    at: LandmarkColumns,
    out: Floats,
) -> None:
    """The two rows of equation 20, unweighted, into zeros."""
    (R, t), chain = camera_pose(state, motion, T_imu_cam, _ON_ITS_OWN_MOUNT, timeshift_s)
    point, formula = add(t, 1.0, apply(R, get_vec(landmark, 0))), int(packed_lens[PACKED.formula])
    ru, rv, d_u, d_v, valid, _, _ = reprojection_residual(
        formula, get_lens(packed_lens), point, u, v
    )
    if not valid:
        out[0, at.residual] = UNSEEN_PX
        return
    for row, d_pixel, residual in ((out[0], d_u, ru), (out[1], d_v, rv)):
        by_turn, by_shift = cross(d_pixel, point), add(ZERO3, -1.0, d_pixel)
        put_pose_columns(row, 0, at, by_turn, by_shift, chain)  # type: ignore[arg-type]
        put_vec(row, at.landmark, apply(transpose(R), d_pixel))
        row[at.residual] = residual

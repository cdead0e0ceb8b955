"""The camera measurement model for one point, with its Jacobian by that point too."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry.algebra import get_vec, put_vec
from ..jit import kernel
from .projection import PACKED, get_lens
from .reprojection import (
    JACOBIAN,
    NO_READOUT,
    NO_VALUES,
    UNSEEN_PX,
    camera_pose,
    put_pose_columns,
    reproject,
)

_ON_ITS_OWN_MOUNT = np.eye(4).ravel()


class LandmarkColumns(NamedTuple):
    """Where the Jacobian by each variable starts in a row, and where the residual is."""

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
    """Write the two unweighted rows of equation 20 into `out`, which must hold zeros."""
    T, chain = camera_pose(state, motion, T_imu_cam, _ON_ITS_OWN_MOUNT, timeshift_s)
    camera = get_lens(packed_lens), T, NO_VALUES, NO_READOUT
    valid, u_row, v_row, u_world, v_world, _, _ = reproject(
        int(packed_lens[PACKED.formula]), True, camera, get_vec(landmark, 0), u, v
    )
    if not valid:
        out[0, at.residual] = UNSEEN_PX
        return
    for target, row, d_world in ((out[0], u_row, u_world), (out[1], v_row, v_world)):
        put_pose_columns(target, 0, at, row[:3], row[3:6], chain)  # type: ignore[arg-type]
        put_vec(target, at.landmark, d_world)
        target[at.residual] = row[JACOBIAN.residual]

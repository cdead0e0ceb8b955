"""The camera measurement model with a time offset (the paper's section III-B).

`reproject` is the only implementation of the model. The solver's kernels, the landmark factor and
the residuals behind every check and report all call it.

It extends the paper's model by a warped board and a rolling shutter. A corner in row v is exposed
(v - middle row) * line delay after the image's time. By then the camera has moved with the state's
velocity, with its lever arm, and as the image's MOTION says.
"""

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
from ..jit import flat, helper, inline, tuple_reader
from ..layout import STATE, layout
from .board import SHAPE_SIZE
from .lens_models import MOST_PARAMETERS
from .motion import MOTION
from .projection import LensTuple, Projection, project
from .views import CORNER

# The numbers that `reproject` needs besides the lens and the pose. A part that is named after a
# calibration variable is filled with that variable's value, and is 0 in a model without it.
VALUES = layout(
    middle_row=1,
    projected_rows=1,  # 1 or 0. See `CornerWeights`.
    board_centre=2,
    board_inverse_half_size=2,
    board_shape=SHAPE_SIZE,
    line_delay=1,
)
# The entries of one row of a point's Jacobian: by the camera's own pose and velocity, and by the
# calibration variables of these names. The residual comes last.
JACOBIAN = layout(
    rotation=3,
    translation=3,
    velocity=3,
    line_delay=1,
    lens=MOST_PARAMETERS,
    board_shape=SHAPE_SIZE,
    residual=1,
)
# A corner that the lens cannot see counts as this far off, so that hiding corners never pays.
UNSEEN_PX = 1e4
# No image moves at half the speed of the shutter, unless the initial guess is far off.
_LEAST_RELATIVE_SHUTTER_SPEED = 0.5

Values = tuple[float, ...]  # As VALUES.
Row = tuple[float, ...]  # As JACOBIAN.
Readout = tuple[Vec, Vec, Vec, Vec, Vec]  # See `readout_motion_in_camera`.
Camera = tuple[LensTuple, Pose, Values, Readout]  # The pose is T_cam_world.
# What the chain rule needs: T_mount_cam, T_imu_mount, the IMU's attitude at the image and its
# rotation since the state, its angular and linear velocity, and the time since the state.
Chain = tuple[Pose, Pose, Mat, Mat, Vec, Vec, float]

get_values = tuple_reader(VALUES.size)
NO_VALUES, NO_READOUT = (0.0,) * VALUES.size, (ZERO3,) * 5  # For the paper's model.


class ImageColumns(NamedTuple):
    """Where the Jacobian by each variable starts in a row, and where the residual is."""

    pose: int
    velocity: int
    T_imu_cam: int
    timeshift: int
    residual: int


@inline
def pose_at_image(T_board_imu: Pose, velocity: Vec, rate: Vec, t_d: float) -> tuple[Pose, Mat]:
    """Return T_board_imu(t + t_d) of equation 20, and the rotation during t_d."""
    rotation, _ = exp_and_left_jacobian(add(ZERO3, t_d, rate))
    return (multiply(T_board_imu[0], rotation), add(T_board_imu[1], t_d, velocity)), rotation


@inline
def reprojection_residual(
    formula: int, lens: LensTuple, point: Vec, u: float, v: float
) -> Projection:
    """Equation 20: the projection of `point`, in the camera's frame, minus the detected (u, v)."""
    projected = project(formula, lens, point)
    return (projected[0] - u, projected[1] - v) + projected[2:]


@inline
def huber(error_px: float, bound_px: float) -> tuple[float, float]:
    """Return twice the loss of equation 21 for one corner, and its weight in Gauss-Newton."""
    clipped = error_px if error_px < bound_px else bound_px
    weight = bound_px / (error_px if error_px > bound_px else bound_px)
    return clipped * (2.0 * error_px - clipped), weight


@inline
def nominal_point(corners: Floats, corner: int) -> Vec:
    at = np.uint64(corner)  # An unsigned index spares the test for negative ones.
    return corners[CORNER.x, at], corners[CORNER.y, at], corners[CORNER.z, at]


@inline
def offset_point(corners: Floats, ids: Ints, offsets: Floats, corner: int) -> Vec:
    """Return a corner's point, moved by its entry of `Offsets` if it has one."""
    offset = get_vec(flat(offsets), 3 * ids[corner]) if corner < len(ids) else ZERO3
    return add(nominal_point(corners, corner), 1.0, offset)


@inline
def detected_pixel(corners: Floats, corner: int) -> tuple[float, float]:
    at = np.uint64(corner)
    return corners[CORNER.u, at], corners[CORNER.v, at]


@inline
def compose(T_a_b: Pose, T_b_c: Pose) -> Pose:
    return multiply(T_a_b[0], T_b_c[0]), add(T_a_b[1], 1.0, apply(T_a_b[0], T_b_c[1]))


@inline
def to_parent(T_parent_frame: Pose, d_rotation: Vec, d_translation: Vec) -> tuple[Vec, Vec]:
    """Convert a Jacobian row by a frame's tangent to one by its parent frame's tangent."""
    R, t = T_parent_frame
    d_translation = apply(R, d_translation)
    return add(apply(R, d_rotation), 1.0, cross(t, d_translation)), d_translation


@helper
def camera_pose(
    state: Floats, motion: Floats, T_imu_mount: Floats, T_mount_cam: Floats, timeshift_s: float
) -> tuple[Pose, Chain]:
    """Return T_cam_board of equation 20, with the state moved by the remaining time offset."""
    mount, on_mount = get_pose(T_imu_mount, 0), get_pose(T_mount_cam, 0)
    velocity, rate = get_vec(state, STATE.velocity), get_vec(motion, MOTION.rate)
    t_d = timeshift_s + motion[MOTION.offset_s]
    T_board_imu, rotation = pose_at_image(get_pose(state, STATE.pose), velocity, rate, t_d)
    R, t = compose(compose(T_board_imu, mount), on_mount)
    T_cam_board = transpose(R), add(ZERO3, -1.0, apply(transpose(R), t))
    return T_cam_board, (on_mount, mount, T_board_imu[0], rotation, rate, velocity, t_d)


@inline
def put_pose_columns(
    out: Floats, row: int, at: ImageColumns, d_rotation: Vec, d_translation: Vec, chain: Chain
) -> None:
    """Convert a row by the camera's pose to one by the state, the extrinsics and the time offset.

    `out` is flat, and the row starts at its entry `row`.
    """
    T_mount_cam, T_imu_mount, R_board_imu, rotation, rate, velocity, t_d = chain
    d_rotation, d_translation = to_parent(T_mount_cam, d_rotation, d_translation)
    put_vec(out, row + at.T_imu_cam + JACOBIAN.rotation, d_rotation)
    put_vec(out, row + at.T_imu_cam + JACOBIAN.translation, d_translation)
    d_rotation, d_translation = to_parent(T_imu_mount, d_rotation, d_translation)
    d_position = apply(R_board_imu, d_translation)
    put_vec(out, row + at.pose + JACOBIAN.rotation, apply(rotation, d_rotation))
    put_vec(out, row + at.pose + JACOBIAN.translation, apply(rotation, d_translation))
    put_vec(out, row + at.velocity, add(ZERO3, t_d, d_position))
    out[row + at.timeshift] = dot(d_rotation, rate) + dot(d_position, velocity)


@inline
def lever_arm_motion(chain: Chain) -> tuple[Vec, Vec]:
    """Return the angular velocity, and the velocity that it gives the lever arm, in the camera.

    Sharp images show the camera's velocity well. If this velocity were a constant like the rest of
    MOTION, they would pin the lever arm to its initial guess.
    """
    R, lever = compose(chain[1], chain[0])
    return apply(transpose(R), chain[4]), apply(transpose(R), cross(chain[4], lever))


@inline
def readout_motion_in_camera(
    R_cam_world: Mat, state: Floats, motion: Floats, lever_velocity: Vec
) -> Readout:
    """Collect the camera's motion during the readout, in its own frame.

    The entries are the state's velocity, the rotation's linear and quadratic terms, the lever arm's
    velocity, and the translation's quadratic term.
    """
    return (
        apply(R_cam_world, get_vec(state, STATE.velocity)),
        get_vec(motion, MOTION.camera_rate),
        get_vec(motion, MOTION.half_angular_acceleration),
        lever_velocity,
        get_vec(motion, MOTION.half_acceleration),
    )


@inline
def _on_warped_board(values: Values, nominal: Vec) -> tuple[Vec, tuple[Vec, Vec]]:
    """Move a point as `BoardShape` does. Also return the factors of the warp and of the strain."""
    shape, centre, scale = VALUES.board_shape, VALUES.board_centre, VALUES.board_inverse_half_size
    warp = values[shape], values[shape + 1], values[shape + 2]
    stretch_x, stretch_y, shear = values[shape + 3], values[shape + 4], values[shape + 5]
    x, y = nominal[0] - values[centre], nominal[1] - values[centre + 1]
    X, Y = x * values[scale], y * values[scale + 1]
    modes = X * X - 1 / 3, Y * Y - 1 / 3, X * Y
    height = dot(modes, warp) + 0.5 * (stretch_x + stretch_y) * nominal[2]
    move = stretch_x * x + 0.5 * shear * y, stretch_y * y + 0.5 * shear * x, height
    return add(nominal, 1.0, move), (modes, (x, y, nominal[2]))


@inline
def _by_board_shape(d_world: Vec, factors: tuple[Vec, Vec]) -> tuple[float, ...]:
    """Convert a Jacobian row by the point's position to one by the board's shape."""
    (dx, dy, dz), (modes, (x, y, z)) = d_world, factors
    relief = 0.5 * dz * z
    return add(ZERO3, dz, modes) + (dx * x + relief, dy * y + relief, 0.5 * (dx * y + dy * x))


@inline
def _rotated(rotation: Vec, point: Vec) -> Vec:
    """Return Exp(rotation) point, to second order."""
    once = cross(rotation, point)
    return add(add(point, 1.0, once), 0.5, cross(rotation, once))


@inline
def _during_readout(point: Vec, readout: Readout, dt: float) -> tuple[Vec, Vec, Vec, Vec]:
    """Follow a point in the camera's frame for `dt` seconds.

    Returns the point, its velocity, the camera's rotation, and where the state's velocity alone
    would take the point.
    """
    velocity, w1, w2, c1, c2 = readout
    coasted = add(point, -dt, velocity)
    moved = add(add(coasted, -dt, c1), -dt * dt, c2)
    back = add(add(ZERO3, -dt, w1), -dt * dt, w2)
    back_rate = add(add(ZERO3, -1.0, w1), -2.0 * dt, w2)
    rate = add(
        cross(back_rate, moved), -1.0, _rotated(back, add(add(velocity, 1.0, c1), 2.0 * dt, c2))
    )
    second = add(cross(back_rate, cross(back, moved)), 1.0, cross(back, cross(back_rate, moved)))
    return _rotated(back, moved), add(rate, 0.5, second), add(ZERO3, -1.0, back), coasted


@inline
def reproject(
    formula: int, plain: bool, camera: Camera, nominal: Vec, u: float, v: float
) -> tuple[bool, Row, Row, Vec, Vec, float, float]:
    """Project a point of the world, and compare it with the detected pixel (u, v).

    Returns whether the lens sees the point, the JACOBIAN rows for u and for v, their Jacobians by
    the point, and two numbers for `projected_rows`: the factor on the v row, and the multiple of
    that scaled row to add to the u row. They take one Newton step towards the time of the row where
    the point projects.

    `plain` selects the paper's model, with a flat board and a global shutter. Where it and
    `formula` are constants, the compiler removes the code that they exclude.
    """
    lens, (R, t), values, readout = camera
    warped, factors = _on_warped_board(values, nominal)
    point = add(t, 1.0, apply(R, nominal if plain else warped))
    lines, line_delay_s = v - values[VALUES.middle_row], values[VALUES.line_delay]
    seen, velocity, rotation, coasted = (
        (point, ZERO3, ZERO3, point)
        if plain
        else _during_readout(point, readout, lines * line_delay_s)
    )
    ru, rv, d_u, d_v, valid, u_lens, v_lens = reprojection_residual(formula, lens, seen, u, v)

    u_speed, v_speed = dot(d_u, velocity), dot(d_v, velocity)
    by_row = values[VALUES.projected_rows] * line_delay_s if valid else 0.0
    gain = 1.0 / max(1.0 - by_row * v_speed, _LEAST_RELATIVE_SHUTTER_SPEED)
    lines += values[VALUES.projected_rows] * gain * rv

    if not plain:
        d_u, d_v = _rotated(rotation, d_u), _rotated(rotation, d_v)
    u_world, v_world = apply(transpose(R), d_u), apply(transpose(R), d_v)
    dt = lines * line_delay_s
    u_motion = cross(d_u, coasted) + add(ZERO3, -1.0, d_u) + add(ZERO3, -dt, d_u)
    v_motion = cross(d_v, coasted) + add(ZERO3, -1.0, d_v) + add(ZERO3, -dt, d_v)
    u_row = u_motion + (lines * u_speed,) + u_lens + _by_board_shape(u_world, factors) + (ru,)
    v_row = v_motion + (lines * v_speed,) + v_lens + _by_board_shape(v_world, factors) + (rv,)
    return valid, u_row, v_row, u_world, v_world, gain, by_row * u_speed

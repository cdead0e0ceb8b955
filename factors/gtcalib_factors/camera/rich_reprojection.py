"""The camera model with a rolling shutter, a free lens and a board's shape.

The paper's model, which has none of them, has a faster kernel.

A corner in row v is seen (v - middle row) * line delay after the image's time. By then the camera
has moved with the state's velocity, with its lever arm, and as the image's MOTION says.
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
    add_mat,
    apply,
    cross,
    dot,
    get_mat,
    get_vec,
    outer,
    put_mat,
    put_vec,
    transpose,
)
from ..geometry.dense import cholesky_rows, fill_zero, padded_count, put_down
from ..jit import flat, inline, integer_scratch, kernel, scratch, tuple_reader
from ..layout import STATE, layout
from .board import PACKED_SHAPE, SHAPE_SIZE
from .lens_models import ANGULAR, MOST_PARAMETERS, PINHOLE, SPHERICAL
from .motion import MOTION
from .projection import PACKED, LensTuple, Parameters, get_lens
from .reprojection import (
    UNSEEN_PX,
    Chain,
    ImageColumns,
    board_point,
    camera_pose,
    compose,
    detected_pixel,
    huber,
    put_pose_columns,
    reprojection_residual,
    to_parent,
)
from .views import IMAGE

Shape = tuple[tuple[float, ...], tuple[float, ...]]  # As PACKED_SHAPE: its place, its numbers.
Modes = tuple[Vec, Vec]  # A point's three factors of the bend, and its place from the centre.
Sweep = tuple[Vec, Vec, Vec, Vec, Vec]  # In the camera's frame: see `_sweep`.

# The rows of a scratch table: a batch of corners' slopes by the camera's pose and velocity and by
# the blocks of these names, and their residuals. A row has the u entries and then the v entries.
SLOPES = layout(
    rotation=3,
    translation=3,
    velocity=3,
    line_delay=1,
    lens=MOST_PARAMETERS,
    board_shape=SHAPE_SIZE,
    residual=1,
)
# What the corners with one id add up to, by that corner's place on the board: J'WJ and J'Wr.
CORNER_SUMS = layout(hessian=9, gradient=3)
_BATCH = 144
_ROW = 2 * _BATCH
_MIXING = SLOPES.size * _ROW  # After the rows: how far each corner moves in u, for each row in v.
_POINTS = _MIXING + _BATCH  # And then the corners' x, y and z, with their offsets.
# One image cannot tell some slopes apart. This share of each keeps rounding errors from making
# their products indefinite, which would give the image a residual that is larger than its cost.
_RIDGE = 1e-12
_LEAST_SWEEP = 0.5  # No image moves at half the speed of the shutter, unless a guess is far off.
_get_shape_numbers = tuple_reader(SHAPE_SIZE)


@inline
def _swing(chain: Chain) -> tuple[Vec, Vec]:
    """In the camera's frame: the IMU's rate, and the velocity that it gives the lever arm.

    Sharp images show the camera's velocity well. If this were held like the rest of MOTION, they
    would hold the lever arm where it was guessed.
    """
    R, lever = compose(chain[1], chain[0])
    return apply(transpose(R), chain[4]), apply(transpose(R), cross(chain[4], lever))


@inline
def _sweep(R_cam_board: Mat, state: Floats, motion: Floats, swing: Vec) -> Sweep:
    """The state's velocity, the turn's two terms, the swing, and the acceleration's term."""
    return (
        apply(R_cam_board, get_vec(state, STATE.velocity)),
        get_vec(motion, MOTION.turn),
        get_vec(motion, MOTION.turn_squared),
        swing,
        get_vec(motion, MOTION.move_squared),
    )


@inline
def _add_vec(entries: Floats, at: int, value: Vec) -> None:
    put_vec(entries, at, add(get_vec(entries, at), 1.0, value))


@inline
def _get_shape(packed: Floats) -> Shape:
    centre, over_half = packed[PACKED_SHAPE.centre :], packed[PACKED_SHAPE.over_half_size :]
    place = centre[0], centre[1], over_half[0], over_half[1]
    return place, _get_shape_numbers(packed, PACKED_SHAPE.parameters)


@inline
def _offset_point(corners: Floats, ids: Ints, offsets: Floats, corner: int) -> Vec:
    """As `Offsets` moves it. There are no ids for a board without them, or beyond the corners."""
    offset = get_vec(flat(offsets), 3 * ids[corner]) if corner < len(ids) else ZERO3
    return add(board_point(corners, corner), 1.0, offset)


@inline
def _shaped(shape: Shape, drawn: Vec) -> tuple[Vec, Modes]:
    """Where a point of the drawing is, as in `BoardShape`, and what each number is a factor of."""
    (centre_x, centre_y, over_half_x, over_half_y), numbers = shape
    sag_x, sag_y, twist, stretch_x, stretch_y, shear = numbers
    x, y = drawn[0] - centre_x, drawn[1] - centre_y
    X, Y = x * over_half_x, y * over_half_y
    bend = X * X - 1 / 3, Y * Y - 1 / 3, X * Y
    height = dot(bend, (sag_x, sag_y, twist)) + 0.5 * (stretch_x + stretch_y) * drawn[2]
    move = stretch_x * x + 0.5 * shear * y, stretch_y * y + 0.5 * shear * x, height
    return add(drawn, 1.0, move), (bend, (x, y, drawn[2]))


@inline
def _by_shape(d_board: Vec, modes: Modes) -> tuple[float, ...]:
    """A slope by the point's place on the board, made one by the shape's numbers."""
    (dx, dy, dz), (bend, (x, y, z)) = d_board, modes
    relief = 0.5 * dz * z
    return add(ZERO3, dz, bend) + (dx * x + relief, dy * y + relief, 0.5 * (dx * y + dy * x))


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
    d_shape: tuple[float, ...],
    residual: float,
) -> None:
    put_down(table, at + SLOPES.rotation * _ROW, _ROW, weight, cross(d_point, coasted))
    put_down(table, at + SLOPES.translation * _ROW, _ROW, -weight, d_point)
    put_down(table, at + SLOPES.velocity * _ROW, _ROW, -weight * dt, d_point)
    table[at + SLOPES.line_delay * _ROW] = weight * d_delay
    put_down(table, at + SLOPES.lens * _ROW, _ROW, weight, d_lens)
    put_down(table, at + SLOPES.board_shape * _ROW, _ROW, weight, d_shape)
    table[at + SLOPES.residual * _ROW] = weight * residual


@inline
def _project_batch(
    formula: int,
    lens: LensTuple,
    shape: Shape,
    T_cam_board: Pose,
    sweep: Sweep,
    settings: tuple[float, float, float, float],
    corners: Floats,
    begin: int,
    end: int,
    table: Floats,
) -> float:
    """Fill the table with weighted rows, and return twice the cost.

    If `follow` is 1, a corner is timed by the row where it projects, not where it was detected.
    That is a step of Newton's method, after which the u rows still need `_mix_rows`.
    """
    (R, t), (huber_px, middle_row, line_delay_s, follow), cost = T_cam_board, settings, 0.0
    for k in range(padded_count(end - begin)):
        drawn = table[_POINTS + k], table[_POINTS + _BATCH + k], table[_POINTS + 2 * _BATCH + k]
        on_board, modes = _shaped(shape, drawn)
        point = add(t, 1.0, apply(R, on_board))
        u, v = detected_pixel(corners, begin + k)
        lines = v - middle_row
        dt = lines * line_delay_s
        seen, rate, turn, coasted = _swept(point, sweep, dt)
        ru, rv, d_u, d_v, valid, u_lens, v_lens = reprojection_residual(formula, lens, seen, u, v)
        real, speed = 1.0 if k < end - begin else 0.0, (dot(d_u, rate), dot(d_v, rate))
        by_row = follow * line_delay_s if valid else 0.0
        gain = 1.0 / max(1.0 - by_row * speed[1], _LEAST_SWEEP)
        table[_MIXING + k] = by_row * speed[0]
        error_u, error_v = ru + by_row * speed[0] * gain * rv, gain * rv
        error_px = math.sqrt(error_u * error_u + error_v * error_v)
        loss, weight = huber(error_px if valid else UNSEEN_PX, huber_px)
        cost, weight = cost + real * loss, real * math.sqrt(weight) if valid else 0.0
        lines += follow * error_v
        dt, d_delay = lines * line_delay_s, (lines * speed[0], lines * speed[1])
        d_u, d_v = _turned(turn, d_u), _turned(turn, d_v)
        u_shape = _by_shape(apply(transpose(R), d_u), modes)
        v_shape = _by_shape(apply(transpose(R), d_v), modes)
        _put_row(table, k, weight, d_u, coasted, dt, d_delay[0], u_lens, u_shape, ru)
        _put_row(
            table, _BATCH + k, weight * gain, d_v, coasted, dt, d_delay[1], v_lens, v_shape, rv
        )
    return cost


@inline
def _mix_rows(table: Floats, count: int, rows: Ints) -> None:
    """A later row is also a later time, at which the corner has moved sideways."""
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


@kernel("f2 i2 f2 f1 f f f2 f1 f f1 f f f1 i1 f2 f f i1 i1 ImageColumns i i f3")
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
    packed_shape: Floats,
    ids: Ints,
    offsets: Floats,
    pose_scale: float,
    follow: float,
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

    The first six rows hold what the image says of its pose. `pose_scale` divides them. `follow`
    is 1 for the `projected_rows` of `CornerWeights`, and otherwise 0.
    """
    size, rolling = len(slopes), slopes[SLOPES.velocity] == SLOPES.velocity
    width = padded_count(size + 3)  # `_add_products` runs over by up to three.
    rows = integer_scratch(width)
    for j in range(width):
        rows[j] = slopes[min(j, size - 1)]
    formula, lens = int(packed_lens[PACKED.formula]), get_lens(packed_lens)
    settings, over_sigma = (huber_px, middle_row, line_delay_s, follow), 1.0 / sigma_px
    root, table = scratch((size + 1) * width), scratch(_POINTS + 3 * _BATCH)
    entries, shape = flat(out), _get_shape(packed_shape)
    fill_zero(entries)
    for i in range(begin, end):
        state, last = states[images[i, IMAGE.frame]], images[i, IMAGE.end]
        T, chain = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        rate, swing = _swing(chain)
        sweep, cost = _sweep(T[0], state, motion[i], swing), 0.0
        fill_zero(root)
        for start in range(images[i, IMAGE.start], last, _BATCH):
            stop = min(start + _BATCH, last)
            for k in range(padded_count(stop - start)):
                point = _offset_point(corners, ids, offsets, start + k)
                put_down(table, _POINTS + k, _BATCH, 1.0, point)
            batch = lens, shape, T, sweep, settings, corners, start, stop, table
            if formula == PINHOLE:
                cost += _project_batch(PINHOLE, *batch)
            elif formula == SPHERICAL:
                cost += _project_batch(SPHERICAL, *batch)
            else:
                cost += _project_batch(ANGULAR, *batch)
            if follow:
                _mix_rows(table, stop - start, slopes)
            _add_products(table, stop - start, rows, size, root, width)
        for j in range(size - 1):
            root[j * (width + 1)] *= 1.0 + _RIDGE
        root[(size - 1) * (width + 1)] = cost
        cholesky_rows(root, size, width)
        for j in range(len(root)):
            root[j] *= over_sigma / pose_scale if j < SLOPES.velocity * width else over_sigma

        for r in range(size):
            source, row = r * width, ((i - begin) * size + r) * out.shape[2]
            d_rotation = get_vec(root, source + SLOPES.rotation)
            d_translation = get_vec(root, source + SLOPES.translation)
            put_pose_columns(entries, row, at, d_rotation, d_translation, chain)
            if rolling:
                d_speed = get_vec(root, source + SLOPES.velocity)
                d_turn, d_lever = to_parent(chain[0], cross(d_speed, swing), cross(d_speed, rate))
                _add_vec(entries, row + at.velocity, apply(transpose(T[0]), d_speed))
                _add_vec(entries, row + at.T_imu_cam + SLOPES.rotation, d_turn)
                _add_vec(entries, row + at.T_imu_cam + SLOPES.translation, d_lever)
            for j in range(len(columns)):
                entries[row + columns[j]] = root[source + size - len(columns) + j]


@kernel("f2 i2 f2 f1 f2 f1 f f1 f f f1 i1 f2 f f2 f2")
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
    packed_shape: Floats,
    ids: Ints,
    offsets: Floats,
    huber_px: float,
    sums: Floats,
    out: Floats,
) -> None:
    """Projected minus detected pixel, for the corners of one image after another.

    Unless `sums` is empty, each corner also adds to the CORNER_SUMS in the row of its id.
    """
    formula, lens = int(packed_lens[PACKED.formula]), get_lens(packed_lens)
    shape, entries, at = _get_shape(packed_shape), flat(sums), 0
    for i in range(len(images)):
        state = states[images[i, IMAGE.frame]]
        (R, t), chain = camera_pose(state, motion[i], T_imu_mount, T_mount_cam, timeshift_s)
        sweep = _sweep(R, state, motion[i], _swing(chain)[1])
        for k in range(images[i, IMAGE.start], images[i, IMAGE.end]):
            on_board = _shaped(shape, _offset_point(corners, ids, offsets, k))[0]
            point = add(t, 1.0, apply(R, on_board))
            u, v = detected_pixel(corners, k)
            if line_delay_s != 0.0:
                point = _swept(point, sweep, (v - middle_row) * line_delay_s)[0]
            ru, rv, d_u, d_v, valid, _, _ = reprojection_residual(formula, lens, point, u, v)
            out[at, 0], out[at, 1] = (ru, rv) if valid else (UNSEEN_PX, 0.0)
            at += 1
            if len(sums) and valid:
                weight = huber(math.sqrt(ru * ru + rv * rv), huber_px)[1]
                d_u, d_v = apply(transpose(R), d_u), apply(transpose(R), d_v)
                hessian, gradient = ids[k] * CORNER_SUMS.size, add(add(ZERO3, ru, d_u), rv, d_v)
                squares = add_mat(outer(d_u, d_u), 1.0, outer(d_v, d_v))
                put_mat(entries, hessian, 3, add_mat(get_mat(entries, hessian), weight, squares))
                _add_vec(entries, hessian + CORNER_SUMS.gradient, add(ZERO3, weight, gradient))

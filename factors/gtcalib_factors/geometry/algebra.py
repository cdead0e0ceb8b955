"""Vectors, 3x3 matrices and rotations for kernels.

They are tuples, which stay in registers. Matrices are stored row by row.
"""

import math

import numpy as np

from ..arrays import Floats
from ..jit import helper, inline
from .dense import put_down

Vec = tuple[float, float, float]
Mat = tuple[float, float, float, float, float, float, float, float, float]
Pose = tuple[Mat, Vec]  # Rotation and translation.

ZERO3: Vec = (0.0, 0.0, 0.0)
ZERO33: Mat = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
IDENTITY: Mat = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0)


@inline
def add(a: Vec, scale: float, b: Vec) -> Vec:
    """a + scale * b"""
    return (a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2])


@inline
def dot(a: Vec, b: Vec) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vec, b: Vec) -> Vec:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


# fmt: off
@inline
def add_mat(a: Mat, scale: float, b: Mat) -> Mat:
    """a + scale * b"""
    return (a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2],
            a[3] + scale * b[3], a[4] + scale * b[4], a[5] + scale * b[5],
            a[6] + scale * b[6], a[7] + scale * b[7], a[8] + scale * b[8])


@inline
def skew(a: Vec) -> Mat:
    return (0.0, -a[2], a[1],
            a[2], 0.0, -a[0],
            -a[1], a[0], 0.0)


@inline
def outer(a: Vec, b: Vec) -> Mat:
    return (a[0] * b[0], a[0] * b[1], a[0] * b[2],
            a[1] * b[0], a[1] * b[1], a[1] * b[2],
            a[2] * b[0], a[2] * b[1], a[2] * b[2])


@inline
def transpose(m: Mat) -> Mat:
    return (m[0], m[3], m[6],
            m[1], m[4], m[7],
            m[2], m[5], m[8])


@inline
def apply(m: Mat, a: Vec) -> Vec:
    return (m[0] * a[0] + m[1] * a[1] + m[2] * a[2],
            m[3] * a[0] + m[4] * a[1] + m[5] * a[2],
            m[6] * a[0] + m[7] * a[1] + m[8] * a[2])


@inline
def multiply(a: Mat, b: Mat) -> Mat:
    columns = transpose(b)
    return (apply(columns, (a[0], a[1], a[2]))
            + apply(columns, (a[3], a[4], a[5]))
            + apply(columns, (a[6], a[7], a[8])))


@inline
def get_vec(a: Floats, at: int) -> Vec:
    return (a[np.uint64(at)], a[np.uint64(at + 1)], a[np.uint64(at + 2)])


@inline
def get_mat(a: Floats, at: int) -> Mat:
    return get_vec(a, at) + get_vec(a, at + 3) + get_vec(a, at + 6)


@inline
def get_pose(a: Floats, at: int) -> Pose:
    """Read the rotation and translation of a 4x4 matrix that is stored by rows from `a[at]`."""
    rotation = get_vec(a, at) + get_vec(a, at + 4) + get_vec(a, at + 8)
    return rotation, (a[at + 3], a[at + 7], a[at + 11])
# fmt: on


@inline
def put_vec(a: Floats, at: int, value: Vec) -> None:
    put_down(a, at, 1, 1.0, value)


@inline
def put_mat(a: Floats, at: int, stride: int, m: Mat) -> None:
    """Store a matrix from `a[at]`, with its rows `stride` apart."""
    put_vec(a, at, (m[0], m[1], m[2]))
    put_vec(a, at + stride, (m[3], m[4], m[5]))
    put_vec(a, at + 2 * stride, (m[6], m[7], m[8]))


@inline
def _skew_polynomial(phi: Vec, first: float, second: float) -> Mat:
    """I + first [phi]x + second [phi]x^2"""
    x, y, z = phi
    xy, xz, yz = second * x * y, second * x * z, second * y * z
    # fmt: off
    return (1.0 - second * (y * y + z * z), xy - first * z, xz + first * y,
            xy + first * z, 1.0 - second * (x * x + z * z), yz - first * x,
            xz - first * y, yz + first * x, 1.0 - second * (x * x + y * y))
    # fmt: on


@inline
def exp_and_left_jacobian(phi: Vec) -> tuple[Mat, Mat]:
    """Return Exp(phi), and the J for which Exp(phi + d) = Exp(J d) Exp(phi) to first order."""
    square = dot(phi, phi)
    if square < 2.5e-3:  # The series is exact to rounding here, and covers most IMU steps.
        b = 1 / 2 - square * (1 / 24 - square * (1 / 720 - square * (1 / 40320)))
        c = 1 / 6 - square * (1 / 120 - square * (1 / 5040 - square * (1 / 362880)))
    else:
        angle = math.sqrt(square)
        b = (1.0 - math.cos(angle)) / square
        c = (1.0 - math.sin(angle) / angle) / square
    return _skew_polynomial(phi, 1.0 - square * c, b), _skew_polynomial(phi, b, c)


@helper
def log_and_inverse_left_jacobian(m: Mat) -> tuple[Vec, Mat]:
    """Return Log(m) and the inverse of its left Jacobian. The angle must be below 180 degrees."""
    axis = (0.5 * (m[7] - m[5]), 0.5 * (m[2] - m[6]), 0.5 * (m[3] - m[1]))
    sine, cosine = math.sqrt(dot(axis, axis)) + 1e-300, 0.5 * (m[0] + m[4] + m[8] - 1.0)
    angle = math.atan2(sine, cosine)
    phi = add(ZERO3, angle / sine, axis)
    if angle < 1e-2:
        second = 1 / 12 + angle * angle / 720
    else:
        second = (1.0 - 0.5 * angle * sine / (1.0 - cosine)) / (angle * angle)
    return phi, _skew_polynomial(phi, -0.5, second)

"""Rotations and rigid transforms, for whole arrays of them at once."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats


def skew(vectors: Floats) -> Floats:
    matrices = np.zeros((*vectors.shape, 3))
    for row, column, axis in ((2, 1, 0), (0, 2, 1), (1, 0, 2)):
        matrices[..., row, column] = vectors[..., axis]
        matrices[..., column, row] = -vectors[..., axis]
    return matrices


def exp(vectors: Floats) -> Floats:
    """Convert rotation vectors to rotation matrices."""
    angle = np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None, None] + 1e-30
    cross = skew(vectors) / angle
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * (cross @ cross)


def left_jacobian(vector: Floats) -> Floats:
    """Return the J for which exp(vector + d) = exp(J d) exp(vector), to first order."""
    angle, cross = max(float(np.linalg.norm(vector)), 1e-4), skew(vector)
    first, second = (1 - np.cos(angle)) / angle**2, (angle - np.sin(angle)) / angle**3
    return np.eye(3) + first * cross + second * cross @ cross


def quaternions_wxyz(R: Floats) -> Floats:
    """Convert rotation matrices to Hamilton quaternions with w >= 0."""
    products = np.empty((*R.shape[:-2], 4, 4))  # 4 q q'
    trace = np.einsum("...ii", R)
    products[..., 0, 0] = 1 + trace
    products[..., 1:, 0] = products[..., 0, 1:] = (R - R.mT)[..., (2, 0, 1), (1, 2, 0)]
    products[..., 1:, 1:] = R + R.mT + (1 - trace)[..., None, None] * np.eye(3)
    largest = np.einsum("...ii->...i", products).argmax(-1)[..., None, None]
    q = np.take_along_axis(products, largest, -2)[..., 0, :]
    return q / np.copysign(np.linalg.norm(q, axis=-1), q[..., 0])[..., None]


def log(R: Floats) -> Floats:
    """Convert rotation matrices to rotation vectors."""
    q = quaternions_wxyz(R)
    sine = np.linalg.norm(q[..., 1:], axis=-1, keepdims=True) + 1e-30
    return q[..., 1:] * (2 * np.arctan2(sine, q[..., :1]) / sine)


def nearest_rotation(matrices: Floats) -> Floats:
    u, _, vt = np.linalg.svd(matrices)
    u[..., 2] *= np.linalg.det(u @ vt)[..., None]
    return u @ vt


def running_product(rotations: Floats) -> Floats:
    """Return I, R0, R0 R1, R0 R1 R2 and so on, in a logarithmic number of array operations."""
    R = np.concatenate([np.eye(3)[None], rotations])
    for doubling in range(len(R).bit_length()):
        R[1 << doubling :] = R[: -(1 << doubling)] @ R[1 << doubling :]
    return R


def rotate(R: Floats, vectors: Floats) -> Floats:
    return np.einsum("...ij,...j->...i", R, vectors)


def transform(R: Floats, t: ArrayLike) -> Floats:
    T = np.zeros((*R.shape[:-2], 4, 4))
    T[..., :3, :3], T[..., :3, 3], T[..., 3, 3] = R, t, 1.0
    return T


def inverse(T: Floats) -> Floats:
    R = T[..., :3, :3].mT
    return transform(R, -rotate(R, T[..., :3, 3]))

"""Validation of the rotations and rigid transforms that callers pass in.

The solver only ever multiplies a pose by rigid steps, so it would keep any scale, shear or mirror
of the initial guess, and still report convergence.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats, floats
from .rotations import nearest_rotation

_ROUNDING = 1e-10  # Long chains of products stay well within this, and are left as they are.
_PRINTED = 5e-3  # How far an entry is off when a matrix is printed with two decimals.
_WANTED = {
    3: ("rotation", "write an orthonormal matrix whose determinant is 1"),
    4: (
        "rigid transform",
        "write a rotation and a translation by rows, above a last row of [0, 0, 0, 1]",
    ),
}


@np.errstate(over="ignore", invalid="ignore")
def _are_rigid(matrices: Floats) -> Bools:
    """Test which of n matrices, 3 x 3 or 4 x 4, are rigid to rounding error.

    The rows x and y must be orthonormal, and z their cross product. For thousands of poses, this is
    several times quicker than a matrix product and a determinant.
    """
    x, y, z = (matrices[:, row, :3].T.copy() for row in range(3))
    errors = [(x * x).sum(0) - 1, (y * y).sum(0) - 1, (x * y).sum(0)]
    errors += [x[k - 2] * y[k - 1] - x[k - 1] * y[k - 2] - z[k] for k in range(3)]
    if matrices.shape[1] == 4:
        errors += [*matrices[:, 3, :3].T, matrices[:, 3, 3] - 1]
    table = np.array(errors)
    return np.einsum("kn,kn->n", table, table) <= _ROUNDING**2


def _made_rigid(name: str, array: Floats) -> Floats:
    size = array.shape[-1]
    matrices = array.reshape(-1, size, size)
    if not (inexact := ~_are_rigid(matrices)).any():
        return array
    fixed = matrices.copy()
    fixed[inexact, :3, :3] = nearest_rotation(matrices[inexact, :3, :3])
    fixed[:, 3:] = np.eye(size)[3:]
    if (wrong := np.abs(fixed - matrices).max(axis=(1, 2)) > _PRINTED).any():
        matrix = matrices[first := wrong.argmax()]
        if np.abs(fixed[first] - matrix)[:3].max() <= _PRINTED:
            cause = f"its last row is {matrix[3].tolist()}"
        elif np.linalg.slogdet(matrix[:3, :3])[0] < 0:
            cause = "it mirrors an axis"
        else:
            cause = "its axes are not perpendicular unit vectors"
        kind, fix = _WANTED[size]
        name += f"[{first}]" if array.ndim > 2 else ""
        raise ValueError(f"{name} is not a {kind}, because {cause}; {fix}")
    return fixed.reshape(array.shape)


def rigid_transforms(name: str, value: ArrayLike) -> Floats:
    """Validate (n, 4, 4) transforms. They are copied only if one must be made rigid."""
    return _made_rigid(name, floats(name, value, None, 4, 4))


def rigid(name: str, value: ArrayLike) -> Floats:
    """Return a copy of a 4 x 4 rigid transform, with the rounding of a printed matrix removed."""
    return _made_rigid(name, floats(name, value, 4, 4)).copy()


def rotation_matrix(name: str, value: ArrayLike) -> Floats:
    """Return a copy of a 3 x 3 rotation, with the rounding of a printed matrix removed."""
    return _made_rigid(name, floats(name, value, 3, 3)).copy()

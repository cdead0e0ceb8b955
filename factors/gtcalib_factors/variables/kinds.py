"""GTSAM's types of variable, as the flat numbers that kernels read.

gtsam is imported only where a value is made, so that keys and settings load without it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Floats
from ..geometry import rotations


@dataclass(frozen=True)
class Kind:
    """How to convert one of GTSAM's types to and from a flat array, and how to compare values."""

    dim: int  # The dimension of its tangent space.
    size: int  # The length of its flat array.
    read: Callable[[Any, int], Any]  # Reads the flat array from `gtsam.Values`, by its key.
    make: Callable[[Floats], Any]  # Makes the object that `gtsam.Values` takes.
    # The tangent vector from one value to another, and its Jacobian by the second value. None
    # stands for the identity.
    local: Callable[[Floats, Floats], Floats] = lambda origin, value: value - origin
    d_local: Callable[[Floats], Floats] | None = None
    # Where `other` goes if it is rigidly tied to a value that moves from `origin`.
    carry: Callable[[Floats, Floats, Floats], Floats] = lambda origin, value, other: (
        other + (value - origin)
    )


def _pose(numbers: Floats) -> Any:
    import gtsam

    return gtsam.Pose3(numbers.reshape(4, 4))


def _d_pose_local(change: Floats) -> Floats:
    import gtsam

    return np.linalg.inv(gtsam.Pose3.ExpmapDerivative(change))


def _carry_pose(*poses: Floats) -> Floats:
    origin, value, other = np.reshape(poses, (3, 4, 4))
    return (value @ (rotations.inverse(origin) @ other)).ravel()


def _constant_bias(numbers: Floats) -> Any:
    import gtsam

    return gtsam.imuBias.ConstantBias(*numbers.reshape(2, 3))


@cache
def vector(dim: int) -> Kind:
    return Kind(dim, dim, lambda values, key: values.atVector(key).reshape(dim), np.array)


POSE3 = Kind(
    dim=6,
    size=16,
    read=lambda values, key: values.atPose3(key).matrix().ravel(),
    make=_pose,
    local=lambda origin, value: _pose(origin).localCoordinates(_pose(value)),
    d_local=_d_pose_local,
    carry=_carry_pose,
)
CONSTANT_BIAS = Kind(6, 6, lambda values, key: values.atConstantBias(key).vector(), _constant_bias)
DOUBLE = Kind(1, 1, lambda values, key: values.atDouble(key), lambda numbers: float(numbers[0]))
POINT3 = Kind(3, 3, lambda values, key: values.atPoint3(key), np.array)

"""A block of calibration variables, free or fixed: one GTSAM variable of a stock type."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import gtsam
import numpy as np

from ..arrays import Floats


@dataclass(frozen=True)
class Kind:
    """How a GTSAM type maps to the flat numbers that kernels read."""

    dim: int
    size: int
    read: Callable[[Any, int], Any]
    make: Callable[[Floats], Any]
    local: Callable[[Floats, Floats], Floats] = lambda origin, value: value - origin
    d_local: Callable[[Floats], Floats] | None = None  # By the value's tangent. None if identity.


def _pose(numbers: Floats) -> gtsam.Pose3:
    return gtsam.Pose3(numbers.reshape(4, 4))


def vector(dim: int) -> Kind:
    return Kind(dim, dim, lambda values, key: values.atVector(key).reshape(dim), np.array)


POSE = Kind(
    6,
    16,
    lambda values, key: values.atPose3(key).matrix().ravel(),
    _pose,
    lambda origin, value: _pose(origin).localCoordinates(_pose(value)),
    lambda change: np.linalg.inv(gtsam.Pose3.ExpmapDerivative(change)),
)
BIAS = Kind(
    6,
    6,
    lambda values, key: values.atConstantBias(key).vector(),
    lambda numbers: gtsam.imuBias.ConstantBias(numbers[:3], numbers[3:]),
)
SCALAR = Kind(1, 1, gtsam.Values.atDouble, lambda numbers: float(numbers[0]))
VELOCITY = Kind(3, 3, gtsam.Values.atPoint3, np.array)


@dataclass(frozen=True, eq=False)
class Block:
    """With a key, `value` is the first guess of a variable. Without one, it is a constant."""

    kind: Kind
    key: int | None
    value: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", np.array(self.value, float).reshape(self.kind.size))

    def read(self, values: gtsam.Values) -> Floats:
        if self.key is None:
            return self.value
        return np.reshape(self.kind.read(values, self.key), self.kind.size)


def free_blocks(blocks: Sequence[Block]) -> dict[int, Block]:
    """The variables among `blocks`, by key and in order, each once."""
    free: dict[int, Block] = {}
    for block in blocks:
        if block.key is not None and free.setdefault(block.key, block) is not block:
            raise ValueError(f"two variables have the key {gtsam.DefaultKeyFormatter(block.key)}")
    return free

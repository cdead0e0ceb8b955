"""Array types, and the check that keeps a wrong shape away from the unchecked kernels."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def _check_shape(name: str, array: np.ndarray, shape: tuple[int | None, ...]) -> None:
    if array.ndim != len(shape) or any(
        wanted not in (None, size) for wanted, size in zip(shape, array.shape, strict=True)
    ):
        expected = ", ".join("n" if size is None else str(size) for size in shape)
        raise ValueError(f"{name} has shape {array.shape}, but must have shape ({expected})")


def floats(name: str, value: ArrayLike, *shape: int | None) -> Floats:
    """`value` as a contiguous, finite array of this shape, in which None is any length."""
    array = np.asarray(value, np.float64, order="C")
    array = array if array.flags.writeable else array.copy()
    _check_shape(name, array, shape)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values")
    return array


def ints(name: str, value: ArrayLike, *shape: int | None) -> Ints:
    """`value` as contiguous integers. Floats are refused: they cannot hold a stamp in ns."""
    array = np.asarray(value)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integers, not {array.dtype}")
    _check_shape(name, array, shape)
    return np.require(array, np.int64, ["C", "W"])

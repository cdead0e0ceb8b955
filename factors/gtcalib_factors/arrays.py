"""Array types, and the validation that keeps malformed arrays away from the kernels.

Kernels do not check bounds. In each `shape` here, None stands for any length.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def _as_array(name: str, value: Any, dtype: type | None = None) -> np.ndarray:
    try:
        return np.asarray(value, dtype, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must be a rectangular array of numbers: {error}") from None


def _check_shape(name: str, array: np.ndarray, shape: tuple[int | None, ...]) -> None:
    if array.shape != shape and (
        array.ndim != len(shape)
        or any(wanted not in (None, size) for wanted, size in zip(shape, array.shape, strict=True))
    ):
        expected = ", ".join("n" if size is None else str(size) for size in shape)
        raise ValueError(f"{name} has shape {array.shape}, but must have shape ({expected})")


def as_floats(name: str, value: ArrayLike) -> Floats:
    """Convert `value` to a contiguous float array of any shape. It may hold NaN."""
    if (array := _as_array(name, value)).dtype.kind == "c" or value is None:
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}")
    return _as_array(name, array, np.float64)


def floats(name: str, value: ArrayLike, *shape: int | None, finite: bool = True) -> Floats:
    """Convert `value` to a contiguous float array of this shape, without a copy if possible."""
    array = as_floats(name, value)
    _check_shape(name, array, shape)
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values")
    # A view keeps its shape if the caller reshapes their array in place.
    return array.view() if array.flags.writeable and array.flags.aligned else array.copy()


def _integers(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Ints:
    array = _as_array(name, value)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"{name} must hold integers, not {array.dtype}")
    if array.dtype == np.uint64 and array.max(initial=0) >= 2**63:
        raise ValueError(f"{name} holds {array.max()}, but must fit a signed 64-bit integer")
    _check_shape(name, array, shape)
    return array.astype(np.int64, copy=False)


def ints(name: str, value: ArrayLike, *shape: int | None) -> Ints:
    """Convert `value` to a contiguous integer array of this shape, without a copy if possible.

    Floats are refused, because they cannot hold a timestamp in nanoseconds.
    """
    return np.require(_integers(name, value, shape), requirements=["W", "A"])


class _PrivateMemory(np.ndarray):
    """The memory behind a result of `frozen_ints`, to which no caller can write."""


def frozen_ints(name: str, value: ArrayLike, *shape: int | None) -> Ints:
    """Return a read-only copy of `ints`, so that validated indices or timestamps stay valid.

    An array that came from this function is not copied again.
    """
    array = _integers(name, value, shape)
    if type(array.base) is not _PrivateMemory or array.flags.writeable:
        memory = _PrivateMemory(array.shape, np.int64)
        memory[...] = array
        array = memory.view(np.ndarray)
        array.flags.writeable = False
    return array


def check_rising(name: str, array: Ints, strictly: bool = True) -> None:
    """Raise ValueError unless the entries are sorted and, if `strictly`, also distinct."""
    if (wrong := array[1:] <= array[:-1] if strictly else array[1:] < array[:-1]).any():
        at = int(wrong.argmax()) + 1
        raise ValueError(
            f"{name}[{at}] is {array[at]}, after {array[at - 1]}; sort {name} in rising order"
            + ", and remove duplicates" * strictly
        )


def check_indices(name: str, array: Ints, count: int, of: str) -> None:
    """Raise ValueError unless each entry is the index of one of `count` things."""
    if (least := array.min(initial=0)) < 0 or array.max(initial=-1) >= count:
        wrong = least if least < 0 else array.max()
        raise ValueError(f"{name} holds {wrong}, but must count from 0 among the {count} {of}")

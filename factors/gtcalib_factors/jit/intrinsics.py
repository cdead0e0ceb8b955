"""What kernels use in place of numpy's functions, since the mode `fast` lacks numba's runtime.

The compiler calls each generator with the types of the arguments. Only then is numba imported.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .sources import intrinsic

_CACHE_LINE = 64


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """Build a contiguous array of numba's type `kind` on memory that it does not own."""
    from numba import types

    element = context.get_data_type(kind.dtype)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(data, element.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def _on_the_stack(dtype: str) -> Any:
    from numba import types

    kind = types.Array(getattr(types, dtype), 1, "C")

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = builder.alloca(context.get_data_type(kind.dtype), arguments[0])
        data.align = _CACHE_LINE
        return array_at(context, builder, kind, data, list(arguments))

    return kind(types.intp), generate


@intrinsic(lambda _, length: _on_the_stack("float64"))
def scratch(length: int) -> NDArray[np.float64]:
    """Return an uninitialised array of floats.

    The mode `fast` puts it on the stack, so call this outside any loop and for less than 100 kB.
    """
    return np.empty(length)


@intrinsic(lambda _, length: _on_the_stack("int64"))
def integer_scratch(length: int) -> NDArray[np.int64]:
    """Return an uninitialised array of integers, with the same limits as `scratch`."""
    return np.empty(length, np.int64)


def _generate_flat(_: Any, array: Any) -> Any:
    kind = array.copy(ndim=1)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        return array_at(context, builder, kind, whole.data, [whole.nitems])

    return (kind(array), generate) if array.layout == "C" else None


@intrinsic(_generate_flat)
def flat(array: NDArray[Any]) -> NDArray[Any]:
    """Return a one-dimensional view of a contiguous array."""
    return array.ravel()


def tuple_reader(length: int) -> Callable[[NDArray[Any], int], Any]:
    """Make a helper `read(array, at)` that returns `length` entries from `array[at]` as a tuple."""

    def generate_read(_: Any, array: Any, at: Any) -> Any:
        from numba import types

        kind = types.UniTuple(array.dtype, length)

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            first = builder.gep(data, [arguments[1]])
            places = (builder.gep(first, [arguments[1].type(k)]) for k in range(length))
            return context.make_tuple(builder, kind, [builder.load(place) for place in places])

        return (kind(array, types.intp), generate) if array.layout == "C" else None

    # numba cannot build a tuple in a loop, so the body is written out for this length.
    entries = "".join(f"array[np.uint64(at + {k})], " for k in range(length))
    read = eval(f"lambda array, at: ({entries})")
    read.__name__ = f"read_{length}"
    return intrinsic(generate_read)(read)

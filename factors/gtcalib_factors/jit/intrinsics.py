"""What kernels use in place of numpy's functions, which would need numba's runtime.

Each is called by the compiler, with the types of its arguments, and only then imports numba.
"""

from typing import Any

from .sources import intrinsic

_CACHE_LINE = 64


def array_at(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A contiguous array of numba's type `kind`, on memory that it does not own."""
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


@intrinsic
def scratch(_: Any, length: Any) -> Any:
    """Floats that are not yet set, on the stack: so outside any loop, and under 100 kB."""
    return _on_the_stack("float64")


@intrinsic
def integer_scratch(_: Any, length: Any) -> Any:
    """The same, of integers."""
    return _on_the_stack("int64")


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """A contiguous array's numbers, as a view with one dimension."""
    kind = array.copy(ndim=1)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        return array_at(context, builder, kind, whole.data, [whole.nitems])

    return (kind(array), generate) if array.layout == "C" else None


def tuple_reader(length: int) -> Any:
    """A function of a contiguous array and an index, which gives so many numbers from there."""

    def read(_: Any, array: Any, at: Any) -> Any:
        from numba import types

        kind = types.UniTuple(array.dtype, length)

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            data = context.make_array(array)(context, builder, arguments[0]).data
            first = builder.gep(data, [arguments[1]])
            places = (builder.gep(first, [arguments[1].type(k)]) for k in range(length))
            return context.make_tuple(builder, kind, [builder.load(place) for place in places])

        return (kind(array, types.intp), generate) if array.layout == "C" else None

    return intrinsic(read)

"""Small dense matrices for kernels, stored flat by rows whose width is a multiple of LANES.

LLVM does not vectorise loops this short when their length is known only at run time, and a BLAS
call costs more than the work. So `add_combination` is written with SIMD instructions, and the other
operations are built on it.
"""

import math
from typing import Any

import numpy as np

from ..arrays import Floats
from ..jit import inline, intrinsic

LANES = 8  # The number of floats in one SIMD vector.
_TILE = 4  # The number of sums that are computed together. With more, AVX2 runs out of registers.

Strided = tuple[int, int]  # The first index in a flat array, and the stride.


def padded(width: int) -> int:
    """Round up to a multiple of LANES."""
    return -(-width // LANES) * LANES


def aligned_zeros(rows: int, width: int) -> Floats:
    """Return zeros that start on a cache line. A vector across two lines costs twice as much."""
    spare = np.zeros(rows * width + LANES)
    start = -spare.__array_interface__["data"][0] // 8 % LANES
    return spare[start : start + rows * width].reshape(rows, width)


@inline
def padded_count(count: int) -> int:
    """Round up to a multiple of LANES, inside a kernel."""
    return (count + LANES - 1) & -LANES


def _generate_combinations(tile: int, out: Any, weights: Any, rows: Any) -> Any:
    """Return the signature and the code of `add_combination`, for `tile` columns of weights."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    pair = types.UniTuple(types.int64, 2)
    signature = types.void(out, types.int64, types.float64, weights, pair, rows, pair, types.int64)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        vector, word = ir.VectorType(ir.DoubleType(), LANES), arguments[1].type
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [0] * LANES)

        def address(argument: int, first: Any, stride: Any, k: Any) -> Any:
            array = context.make_array(signature.args[argument])
            index = builder.add(first, builder.mul(k, stride))
            return builder.gep(array(context, builder, arguments[argument]).data, [index])

        def load(pointer: Any) -> Any:
            return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=8)

        def multiply_add(total: Any, scalar: Any, lanes: Any) -> Any:
            first = builder.insert_element(ir.Constant(vector, None), scalar, ir.IntType(32)(0))
            spread = builder.shuffle_vector(first, first, zeros)
            product = builder.fmul(spread, lanes, flags=["contract"])
            return builder.fadd(total, product, flags=["contract"])

        w, r = (cgutils.unpack_tuple(builder, arguments[k]) for k in (4, 6))
        totals = [
            cgutils.alloca_once_value(builder, ir.Constant(vector, None)) for _ in range(tile)
        ]
        with cgutils.for_range(builder, arguments[7]) as loop:
            first, row = (
                address(3, w[0], w[1], loop.index),
                load(address(5, r[0], r[1], loop.index)),
            )
            for j, total in enumerate(totals):
                weight = builder.load(builder.gep(first, [word(j)]))
                builder.store(multiply_add(builder.load(total), weight, row), total)
        for j, total in enumerate(totals):
            target = address(0, arguments[1], r[1], word(j))
            result = multiply_add(load(target), arguments[2], builder.load(total))
            builder.store(result, builder.bitcast(target, vector.as_pointer()), align=8)

    return signature, generate


@intrinsic(
    lambda _, out, at, sign, weights, w, rows, r, n: _generate_combinations(1, out, weights, rows)
)
def add_combination(
    out: Floats,
    at: int,
    sign: float,
    weights: Floats,
    w: Strided,
    rows: Floats,
    r: Strided,
    count: int,
) -> None:
    """Add `sign` times a weighted sum of `count` vectors to the LANES entries from `out[at]`.

    `w` and `r` give the first index and the stride of the weights and of the vectors in `rows`.
    """
    for lane in range(LANES):
        total = 0.0
        for k in range(count):
            total += weights[np.uint64(w[0] + k * w[1])] * rows[np.uint64(r[0] + k * r[1] + lane)]
        out[np.uint64(at + lane)] += sign * total


@intrinsic(
    lambda _, out, at, sign, weights, w, rows, r, n: _generate_combinations(
        _TILE, out, weights, rows
    )
)
def _add_tile(
    out: Floats,
    at: int,
    sign: float,
    weights: Floats,
    w: Strided,
    rows: Floats,
    r: Strided,
    count: int,
) -> None:
    """Do `add_combination` for _TILE rows of `out`. The SIMD code loads each vector only once."""
    for j in range(_TILE):
        add_combination(out, at + j * r[1], sign, weights, (w[0] + j, w[1]), rows, r, count)


def _generate_put_down(_: Any, out: Any, at: Any, stride: Any, scale: Any, values: Any) -> Any:
    from numba import types
    from numba.core import cgutils

    signature = types.void(out, types.int64, types.int64, types.float64, values)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        array, index, step, factor, numbers = arguments
        data = context.make_array(out)(context, builder, array).data
        for number in cgutils.unpack_tuple(builder, numbers):
            product = builder.fmul(factor, number, flags=["contract", "nsz"])
            builder.store(product, builder.gep(data, [index]))
            index = builder.add(index, step)

    return signature, generate


@intrinsic(_generate_put_down)
def put_down(out: Floats, at: int, stride: int, scale: float, values: tuple[float, ...]) -> None:
    """Store `scale` times a tuple of any length from `out[at]`, with its entries `stride` apart.

    The mode `fast` unrolls this loop, which would keep the loop around it from vectorising.
    """
    for k in range(len(values)):
        out[np.uint64(at + k * stride)] = scale * values[k]


@inline
def fill_zero(a: Floats) -> None:
    for i in range(len(a)):
        a[i] = 0.0


@inline
def add_gram(
    out: Floats, sign: float, a: Floats, rows: int, width: int, begin: int, end: int
) -> None:
    """Add sign * A'A to rows `begin` to `end` of `out`, and to the other rows of their tiles.

    Only the upper triangle is complete.
    """
    for r in range(begin - begin % _TILE, end, _TILE):
        for c in range(r - r % LANES, end, LANES):
            _add_tile(out, r * width + c, sign, a, (r, width), a, (c, width), rows)


@inline
def cholesky_rows(a: Floats, rows: int, width: int) -> None:
    """Turn [H | B] into [U | inverse(U') B] in place, where H = U'U is `rows` square.

    Only H's upper triangle is read. Where H is singular the row becomes zero, so a direction
    without information gets no residual and takes no step.
    """
    for r in range(rows):
        row = a[r * width : (r + 1) * width]
        floor = 1e-13 * abs(row[r])
        for c in range(r - r % LANES, width, LANES):
            add_combination(row, c, -1.0, a, (r, width), a, (c, width), r)
        scale = 1.0 / math.sqrt(row[r]) if row[r] > floor else 0.0
        for c in range(len(row)):
            row[c] = row[c] * scale if c >= r else 0.0

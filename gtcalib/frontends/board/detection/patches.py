"""Kernels that copy the pixels around a corner into one flat array of floats, the patch.

A loop over the whole patch vectorises well, whereas the rows of a window are too short for that.
"""

import math
from typing import Any

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import LANES, padded_count
from gtcalib_factors.jit import flat, helper, inline, intrinsic

from ....recording.streams import Grey
from .homography import Affine

MAX_RADIUS_PX = 30  # A larger window is slower, and suffers more from distortion and shading.
_SPARE = 3 * LANES  # Zeros after a box's pixels, since loops run on to a multiple of `LANES`.
PATCH_SIZE = 2 * ((2 * MAX_RADIUS_PX + 5) ** 2 + _SPARE)  # A box, and then its smoothed copy.

# A rectangle of pixels: the column and row of its centre, its half-width and its half-height. Its
# outermost pixels lie outside the window.
Box = tuple[int, int, int, int]


def _generate_widen(_: Any, out: Any, at: Any, pixels: Any, start: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def lanes(argument: int, element: Any) -> Any:
            array = context.make_array(signature.args[argument])
            data = array(context, builder, arguments[argument]).data
            first = builder.gep(data, [arguments[argument + 1]])
            return builder.bitcast(first, ir.VectorType(element, LANES).as_pointer())

        target, grey = lanes(0, ir.DoubleType()), builder.load(lanes(2, ir.IntType(8)), align=1)
        builder.store(builder.uitofp(grey, ir.VectorType(ir.DoubleType(), LANES)), target, align=8)

    return types.void(out, types.int64, pixels, types.int64), generate


@intrinsic(_generate_widen)
def _widen(out: Floats, at: int, pixels: Grey, start: int) -> None:
    """Convert LANES pixels from `pixels[start]` to floats, and store them from `out[at]`."""
    for k in range(LANES):
        out[np.uint64(at + k)] = pixels[np.uint64(start + k)]


@helper
def load_box(image: Grey, u: float, v: float, window: Affine, patch: Floats) -> Box:
    """Copy the box around a window into `patch`, row by row. It must lie within the image."""
    a, b, c, d = window
    half_u, half_v = int(math.sqrt(a * a + b * b)) + 2, int(math.sqrt(c * c + d * d)) + 2
    col, row, width, pixels = int(u + 0.5), int(v + 0.5), 2 * half_u + 1, flat(image)
    for line in range(2 * half_v + 1):
        at, start = line * width, (row - half_v + line) * image.shape[1] + col - half_u
        if start + padded_count(width) <= len(pixels):
            for k in range(0, width, LANES):
                _widen(patch, at + k, pixels, start + k)
        else:
            for k in range(width):
                patch[at + k] = pixels[start + k]
    for k in range(_SPARE):
        patch[np.uint64((2 * half_v + 1) * width + k)] = 0.0
    return col, row, half_u, half_v


@inline
def column_and_row(k: int, width: int) -> tuple[float, float]:
    """Return the column and row of the patch's entry k.

    This uses floats, since integer division and conversion from 64 bits would not vectorise.
    """
    entry = float(np.int32(k))
    row = float(np.int32((entry + 0.5) * (1.0 / width)))
    return entry - row * width, row


@inline
def _spline_weights(offset: float) -> tuple[float, float, float]:
    """Return quadratic B-spline weights. Bilinear ones would pull corners towards pixel centres."""
    return 0.5 * (0.5 - offset) ** 2, 0.75 - offset * offset, 0.5 * (0.5 + offset) ** 2


@inline
def _across(patch: Floats, at: int, weights: tuple[float, float, float]) -> float:
    first, second, third = patch[np.uint64(at)], patch[np.uint64(at + 1)], patch[np.uint64(at + 2)]
    return weights[0] * first + weights[1] * second + weights[2] * third


@inline
def resample(patch: Floats, box: Box, u: float, v: float) -> int:
    """Resample the box on a grid that has a sample at (u, v), and return that sample's index.

    The smoothed copy is stored in `patch` after the box. It omits the box's outermost pixels, but
    its rows are as long as the box's.
    """
    col, row, half_u, half_v = box
    width, along, (v0, v1, v2) = 2 * half_u + 1, _spline_weights(u - col), _spline_weights(v - row)
    start = (2 * half_v + 1) * width + _SPARE
    for k in range(padded_count((2 * half_v - 1) * width + LANES)):
        patch[np.uint64(start + k)] = (
            v0 * _across(patch, k, along)
            + v1 * _across(patch, k + width, along)
            + v2 * _across(patch, k + 2 * width, along)
        )
    return start + (half_v - 1) * width + half_u - 1

"""Kernels that give ids to the identical corners of a lattice, by placing it on the board."""

import math

from gtcalib_factors.arrays import Bools, Floats, Ints
from gtcalib_factors.jit import helper, inline, integer_scratch, kernel, scratch

from ....recording.streams import Grey
from .homography import Grid, to_pixel
from .lattice import FOUND, OUTSIDE, PAD, homography_around, node_index
from .subpixel import inside, sample

# The certainty of the ids, from lowest to highest:
# - CONTRADICTED: they cannot be right.
# - PREDICTED: they rest only on where the board was predicted.
# - AT_EDGE: an edge of the board was also seen where it was predicted.
# - VERIFIED: the board was seen from edge to edge, or its markers were read.
CONTRADICTED, PREDICTED, AT_EDGE, VERIFIED = range(4)
_MIN_PER_LINE = 2  # Corners in a row or column. A single one beyond the board may be chance.
_MAX_MARKERS, _MIN_CORRELATION = 8, 0.75
_MIN_LEAD = 2  # The best shift's lead in markers. In a small dictionary, one may match by chance.
_SHIFTS = 2 * PAD + 1


@inline
def _count(grid: Grid, states: Ints, axis: int, line: int, state: int) -> int:
    """Count the nodes that have `state` in one column (axis 0) or one row (axis 1)."""
    total = 0
    for k in range(2 * (grid[0] if axis else grid[1])):
        total += states[node_index(grid, k, line) if axis else node_index(grid, line, k)] == state
    return total


@helper
def _shift_along(grid: Grid, states: Ints, axis: int, length: int) -> tuple[int, int]:
    """Return the lattice's shift along an axis that has `length` corners, and its certainty."""
    first, last = -1, -1
    for line in range(length + 2 * PAD):
        if _count(grid, states, axis, line, FOUND) >= _MIN_PER_LINE:
            first, last = line if first < 0 else first, line
    if last - first + 1 == length:
        return first - PAD, VERIFIED
    if first < PAD or last >= PAD + length or first == last:
        return 0, CONTRADICTED
    at_start = first == PAD and _count(grid, states, axis, first - 1, OUTSIDE) >= _MIN_PER_LINE
    at_end = (
        last == PAD + length - 1 and _count(grid, states, axis, last + 1, OUTSIDE) >= _MIN_PER_LINE
    )
    return 0, AT_EDGE if at_start or at_end else PREDICTED


@helper
def _shift_from_markers(
    image: Grey,
    grid: Grid,
    cols: int,
    rows: int,
    polarity: float,
    codes: Floats,
    cell: float,
    pixels: Floats,
    weights: Floats,
) -> tuple[int, int, bool]:
    """Return the lattice's shift at which most markers match, and whether it wins clearly."""
    bits, side, read = scratch(codes.shape[1]), int(math.sqrt(codes.shape[1])), 0
    votes = integer_scratch(_SHIFTS * _SHIFTS)
    for shift in range(len(votes)):
        votes[shift] = 0
    for square in range((cols + 2 * PAD - 1) * (rows + 2 * PAD - 1)):
        y, x = divmod(square, cols + 2 * PAD - 1)  # The square's first corner.
        corners = 0
        for k in range(4):
            corners += weights[node_index(grid, x + (k & 1), y + (k >> 1))] == 1.0
        if corners < 2 or polarity * (1 - 2 * ((x ^ y) & 1)) > 0.0 or read == _MAX_MARKERS:
            continue
        H, total, squares = homography_around(grid, pixels, weights, x + 0.5, y + 0.5, 1), 0.0, 0.0
        for bit in range(len(bits)):
            middle = 0.5 * (side - 1)
            u, v = to_pixel(H, cell * (bit % side - middle), cell * (bit // side - middle))
            bits[bit] = sample(image, u, v) if inside(image, u, v, 0.0) else 0.0
            total, squares = total + bits[bit], squares + bits[bit] * bits[bit]
        needed, fits = _MIN_CORRELATION * math.sqrt(squares - total * total / len(bits) + 36.0), 0
        for shift in range(0, len(votes), 2):  # Odd shifts would swap the squares' colours.
            col, row = x + 1 - shift % _SHIFTS, y + 1 - shift // _SHIFTS
            product = 0.0
            for bit in range(len(bits) if 0 <= col <= cols and 0 <= row <= rows else 0):
                product += bits[bit] * codes[row * (cols + 1) + col, bit]
            votes[shift], fits = votes[shift] + (product > needed), fits + (product > needed)
        read += fits > 0
    best, second = 0, 0
    for shift in range(1, len(votes)):
        second = max(second, min(votes[shift], votes[best]))
        best = shift if votes[shift] > votes[best] else best
    return best % _SHIFTS - PAD, best // _SHIFTS - PAD, votes[best] >= second + _MIN_LEAD


@kernel("u2 i i f f2 f f2 f1 i1 f2 b1")
def place_lattice(
    image: Grey,
    cols: int,
    rows: int,
    polarity: float,
    codes: Floats,
    cell: float,
    pixels: Floats,
    weights: Floats,
    states: Ints,
    corners: Floats,
    found: Bools,
) -> int:
    """Fill `corners` and `found` by id from `grow_lattice`'s result, and return the ids' certainty.

    `codes` has the bits of each square's marker, scaled to mean 0 and norm 1, and has no rows for a
    plain checkerboard. `cell` is the size of a bit, in squares.
    """
    grid = ((cols + 1) // 2 + PAD, (rows + 1) // 2 + PAD, 2.0)
    (dx, across), (dy, down) = (
        _shift_along(grid, states, 0, cols),
        _shift_along(grid, states, 1, rows),
    )
    certainty = min(across, down)
    if (dx ^ dy) & 1 or (certainty < VERIFIED and (dx or dy)):
        certainty = CONTRADICTED
    if len(codes):
        x, y, is_clear = _shift_from_markers(
            image, grid, cols, rows, polarity, codes, cell, pixels, weights
        )
        if is_clear:
            dx, dy, certainty = x, y, VERIFIED
    for corner in range(cols * rows):
        node = node_index(grid, PAD + dx + corner % cols, PAD + dy + corner // cols)
        found[corner] = states[node] == FOUND
        corners[corner, 0] = pixels[node, 0] if found[corner] else 0.0
        corners[corner, 1] = pixels[node, 1] if found[corner] else 0.0
    return certainty

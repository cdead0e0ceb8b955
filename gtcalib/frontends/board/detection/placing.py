"""Kernels that say where on the board a grown lattice lies. Its corners all look alike."""

import math

from gtcalib_factors.arrays import Bools, Floats, Ints
from gtcalib_factors.jit import helper, inline, integer_scratch, kernel, scratch

from ....recording.streams import Grey
from .homography import Grid, to_pixel
from .lattice import FOUND, PAD, RIM, map_around, place_of
from .subpixel import inside, sample

# How well the ids are known: they cannot be right; only by where the board was expected; also by
# its ending where it was expected to; or by its whole length, or its markers.
CONTRADICTED, EXPECTED, AT_A_RIM, PROVEN = range(4)
_LINE = 2  # Corners. One alone beyond the board may be a chance pattern.
_MOST_MARKERS, _MIN_CORRELATION = 8, 0.75
_LEAD = 2  # Of markers that read right. In small dictionaries, one may do so by chance.
_SHIFTS = 2 * PAD + 1


@inline
def _count(grid: Grid, states: Ints, axis: int, line: int, state: int) -> int:
    total = 0
    for k in range(2 * (grid[0] if axis else grid[1])):
        total += states[place_of(grid, k, line) if axis else place_of(grid, line, k)] == state
    return total


@helper
def _along(grid: Grid, states: Ints, axis: int, length: int) -> tuple[int, int]:
    """For one axis, on which the board has `length` corners: the lattice's shift, and its proof."""
    first, last = -1, -1
    for line in range(length + 2 * PAD):
        if _count(grid, states, axis, line, FOUND) >= _LINE:
            first, last = line if first < 0 else first, line
    if last - first + 1 == length:
        return first - PAD, PROVEN
    if first < PAD or last >= PAD + length or first == last:
        return 0, CONTRADICTED
    at_start = first == PAD and _count(grid, states, axis, first - 1, RIM) >= _LINE
    at_end = last == PAD + length - 1 and _count(grid, states, axis, last + 1, RIM) >= _LINE
    return 0, AT_A_RIM if at_start or at_end else EXPECTED


@helper
def _by_markers(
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
    """The shift at which most markers read right, and whether that is clear."""
    bits, side, read = scratch(codes.shape[1]), int(math.sqrt(codes.shape[1])), 0
    votes = integer_scratch(_SHIFTS * _SHIFTS)
    for shift in range(len(votes)):
        votes[shift] = 0
    for square in range((cols + 2 * PAD - 1) * (rows + 2 * PAD - 1)):
        y, x = divmod(square, cols + 2 * PAD - 1)  # Its first corner.
        corners = 0
        for k in range(4):
            corners += weights[place_of(grid, x + (k & 1), y + (k >> 1))] == 1.0
        if corners < 2 or polarity * (1 - 2 * ((x ^ y) & 1)) > 0.0 or read == _MOST_MARKERS:
            continue
        H, total, squares = map_around(grid, pixels, weights, x + 0.5, y + 0.5, 1), 0.0, 0.0
        for bit in range(len(bits)):
            middle = 0.5 * (side - 1)
            u, v = to_pixel(H, cell * (bit % side - middle), cell * (bit // side - middle))
            bits[bit] = sample(image, u, v) if inside(image, u, v, 0.0) else 0.0
            total, squares = total + bits[bit], squares + bits[bit] * bits[bit]
        needed, fits = _MIN_CORRELATION * math.sqrt(squares - total * total / len(bits) + 36.0), 0
        for shift in range(0, len(votes), 2):  # The others would change the squares' colours.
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
    return best % _SHIFTS - PAD, best // _SHIFTS - PAD, votes[best] >= second + _LEAD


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
    """Fill `corners` and `found` by id from what `grow_lattice` left, and say how sure the ids are.

    `codes` has the bits of each square's marker with mean 0 and norm 1, or no rows. `cell` is the
    size of a bit.
    """
    grid = ((cols + 1) // 2 + PAD, (rows + 1) // 2 + PAD, 2.0)
    (dx, across), (dy, down) = _along(grid, states, 0, cols), _along(grid, states, 1, rows)
    proof = min(across, down)
    if (dx ^ dy) & 1 or (proof < PROVEN and (dx or dy)):
        proof = CONTRADICTED
    if len(codes):
        x, y, is_clear = _by_markers(
            image, grid, cols, rows, polarity, codes, cell, pixels, weights
        )
        if is_clear:
            dx, dy, proof = x, y, PROVEN
    for corner in range(cols * rows):
        place = place_of(grid, PAD + dx + corner % cols, PAD + dy + corner // cols)
        found[corner] = states[place] == FOUND
        corners[corner, 0] = pixels[place, 0] if found[corner] else 0.0
        corners[corner, 1] = pixels[place, 1] if found[corner] else 0.0
    return proof

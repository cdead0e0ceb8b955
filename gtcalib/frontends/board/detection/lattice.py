"""Kernels that grow the lattice of a checkerboard or a ChArUco board from one of its corners.

The lattice is measured in squares. It has a margin of `PAD` all round the board as that was
expected, since the first corner may have been taken for another. Its corners are stored as those of
an AprilGrid whose gaps are as wide as its tags, so that `fit_around` serves both.
"""

import math

from gtcalib_factors.arrays import Bools, Floats, Ints
from gtcalib_factors.geometry import Mat
from gtcalib_factors.jit import helper, inline, kernel, scratch

from ....recording.streams import Grey
from .homography import Affine, Grid, affine_at, fit_around, to_pixel
from .patches import PATCH_SIZE
from .subpixel import inside, refine_junction, sample

# The distance from an edge at which the print has its square's colour, and the radius within which
# it is symmetric about a corner.
Print = tuple[float, float]

PAD = 4  # It is even, so that the margin does not change the squares' colours.
# What is known of a place. A RIM is one beyond the board that is in view, and is no junction.
UNTRIED, QUEUED, FAILED, RIM, FOUND = range(5)
_NEIGHBOURS = ((1, 0), (0, 1), (-1, 0), (0, -1))
_WEAKEST_EDGE = 0.25  # Of the strongest at that corner. Shadows and reflections leave more.
_FURTHEST = 0.3  # That a corner may be from where it was predicted. The next one is 1 away.
# A larger window costs time, and gains little. But one of under so many pixels sees only blur.
_ENOUGH_RADIUS, _BLUR_PX = 0.3, 4.0
# In clearances. It keeps the window off the markers, which OpenCV draws up to a pixel off centre.
_SHORT_OF_MARKERS = 2.5
# Beside a corner that is found. With much less, three on a bent line decide the perspective.
_HINT_WEIGHT = 0.05
_CALM = 0.5  # If a corner is further from its hint, none is sought without a neighbour.
_LONGEST_LEAP = 3  # Over something on the board. Further off, a fisheye spoils the prediction.


@inline
def place_of(grid: Grid, x: int, y: int) -> int:
    return 4 * ((y >> 1) * grid[0] + (x >> 1)) + ((x ^ y) & 1) + 2 * (y & 1)


@inline
def map_around(grid: Grid, pixels: Floats, weights: Floats, x: float, y: float, reach: int) -> Mat:
    block = (int(y) >> 1) * grid[0] + (int(x) >> 1)
    return fit_around(grid, pixels, weights, block, reach, x, y)


@inline
def _in_squares(affine: Affine, du: float, dv: float) -> float:
    a, b, c, d = affine
    x, y = d * du - b * dv, a * dv - c * du
    return math.sqrt(x * x + y * y) / abs(a * d - b * c)


@helper
def _edges(image: Grey, u: float, v: float, affine: Affine, clear: float, polarity: float) -> float:
    """The least step of brightness across the four edges that should meet at (u, v).

    It is 0 if they do not meet there, and -1 if that cannot be seen.
    """
    a, b, c, d = affine
    # Where to look along an edge. A fisheye bends it, so a narrow clearance is not followed far.
    near, far = max(clear, 0.12), min(3.5 * clear, 0.35)
    least, most = 255.0, 0.0
    for k in range(8):
        along = (near if k < 4 else far) * (1 - (k & 2))
        x, y, dx, dy = (along, 0.0, 0.0, clear) if k & 1 else (0.0, along, clear, 0.0)
        u0, v0, du, dv = u + a * x + b * y, v + c * x + d * y, a * dx + b * dy, c * dx + d * dy
        if inside(image, u0 - du, v0 - dv, 0.0) and inside(image, u0 + du, v0 + dv, 0.0):
            step = sample(image, u0 - du, v0 - dv) - sample(image, u0 + du, v0 + dv)
            step *= polarity * (1 - (k & 2))
            least, most = min(least, step), max(most, step)
        elif k < 4:
            return -1.0
    return least if least > _WEAKEST_EDGE * most + 1.0 else 0.0


@helper
def _corner_near(
    image: Grey, H: Mat, drawn: Print, polarity: float, search: float, patch: Floats
) -> tuple[float, float, bool]:
    """The junction where H expects one, or the clearest within `search` of that."""
    u, v = to_pixel(H, 0.0, 0.0)
    affine, (clear, radius) = affine_at(H, 0.0, 0.0), drawn
    a, b, c, d = affine
    side_px = abs(a * d - b * c) / math.sqrt(max(a * a + c * c, b * b + d * d))
    if not (inside(image, u, v, 0.0) and 2.0 < side_px < len(image)):
        return u, v, False
    steps, best, start_u, start_v = int(search / clear), 0.0, u, v
    for i in range(-steps, steps + 1 if steps else 0):
        for j in range(-steps, steps + 1):
            at_u, at_v = u + clear * (a * i + b * j), v + clear * (c * i + d * j)
            nearness = 1.0 - 0.5 * clear * math.sqrt(i * i + j * j)
            score = nearness * _edges(image, at_u, at_v, affine, clear, polarity)
            if score > best:
                best, start_u, start_v = score, at_u, at_v
    if steps and not best:
        return u, v, False
    enough = min(_ENOUGH_RADIUS, _SHORT_OF_MARKERS * clear)
    radius = min(radius, max(enough, _BLUR_PX / side_px))
    u, v, good = refine_junction(image, start_u, start_v, affine, radius, polarity, patch)
    good = good and _in_squares(affine, u - start_u, v - start_v) < _FURTHEST
    return u, v, good and _edges(image, u, v, affine, clear, polarity) > 0.0


@helper
def _lock(
    image: Grey,
    H: Mat,
    drawn: Print,
    polarity: float,
    is_expected: bool,
    search: float,
    patch: Floats,
) -> tuple[float, float, int]:
    """Find the corner that H predicts. Returns its pixel, and what is then known of the place."""
    u, v = to_pixel(H, 0.0, 0.0)
    if not is_expected:  # Most likely there is none, which a glance shows.
        step = _edges(image, u, v, affine_at(H, 0.0, 0.0), drawn[0], polarity)
        if step <= 0.0:
            return u, v, RIM if step == 0.0 else FAILED
    for attempt in range(2):
        u, v, good = _corner_near(image, H, drawn, polarity, attempt * search, patch)
        if good:
            return u, v, FOUND
    return u, v, FAILED


@helper
def _is_within_a_leap(grid: Grid, states: Ints, x: int, y: int) -> bool:
    for dx, dy in _NEIGHBOURS:
        for leap in range(2, _LONGEST_LEAP + 1):
            if states[place_of(grid, x + leap * dx, y + leap * dy)] == FOUND:
                return True
    return False


@kernel("u2 i i f f f f2 b1 i f b f2 f1 i1 i1")
def grow_lattice(
    image: Grey,
    cols: int,
    rows: int,
    clear: float,
    radius: float,
    polarity: float,
    hints: Floats,
    hinted: Bools,
    seed: int,
    search: float,
    may_stray: bool,
    pixels: Floats,
    weights: Floats,
    states: Ints,
    queue: Ints,
) -> float:
    """Find corner `seed` within `search` of its hint, and from it all that can be reached.

    `polarity` is 1 if the square after the board's first corner is dark, else -1.
    `hints` go by corner id. Only if the lattice `may_stray` from them does it grow into its margin.
    Returns how far the furthest corner was from its hint, or -1 if the seed was not found.
    """
    grid = ((cols + 1) // 2 + PAD, (rows + 1) // 2 + PAD, 2.0)
    drawn, width, patch = (clear, radius), 2 * grid[0], scratch(PATCH_SIZE)
    for place in range(len(states)):
        weights[place], states[place] = 0.0, UNTRIED
    for corner in range(cols * rows):
        place = place_of(grid, PAD + corner % cols, PAD + corner // cols)
        pixels[place, 0], pixels[place, 1] = hints[corner, 0], hints[corner, 1]
        weights[place] = _HINT_WEIGHT if hinted[corner] else 0.0
    queue[0], head, tail = (PAD + seed // cols) * width + PAD + seed % cols, 0, 1
    surprise, unreached = -1.0, 0
    while head < tail or (unreached < cols * rows and 0.0 <= surprise < _CALM):
        if head < tail:
            (y, x), head = divmod(queue[head], width), head + 1
        else:  # Beyond something that lies on the board.
            x, y, unreached = PAD + unreached % cols, PAD + unreached // cols, unreached + 1
            is_near = hinted[unreached - 1] or _is_within_a_leap(grid, states, x, y)
            if states[place_of(grid, x, y)] != UNTRIED or not is_near:
                continue
        place, is_expected = place_of(grid, x, y), PAD <= x < PAD + cols and PAD <= y < PAD + rows
        within = search if surprise < 0.0 else _FURTHEST
        H = map_around(grid, pixels, weights, float(x), float(y), 1)
        if H[8] == 0.0:  # The nearest corners are too few, or in a line.
            H = map_around(grid, pixels, weights, float(x), float(y), 2)
        colours = polarity * (1 - 2 * ((x ^ y) & 1))
        u, v, states[place] = _lock(image, H, drawn, colours, is_expected, within, patch)
        if states[place] != FOUND:
            weights[place] = 0.0
            continue
        pixels[place, 0], pixels[place, 1], weights[place] = u, v, 1.0
        own = (y - PAD) * cols + x - PAD
        if is_expected and hinted[own]:
            du, dv = u - hints[own, 0], v - hints[own, 1]
            # Hints are taken to be off as their neighbour's was, or else as the seed's.
            reach = 0 if not may_stray else cols + rows if surprise < 0.0 else 1
            for row in range(max(y - PAD - reach, 0), min(y - PAD + reach + 1, rows)):
                for col in range(max(x - PAD - reach, 0), min(x - PAD + reach + 1, cols)):
                    other, hint = place_of(grid, PAD + col, PAD + row), row * cols + col
                    if states[other] != FOUND:
                        pixels[other, 0], pixels[other, 1] = (
                            hints[hint, 0] + du,
                            hints[hint, 1] + dv,
                        )
            surprise = max(surprise, _in_squares(affine_at(H, 0.0, 0.0), du, dv))
        margin = 0 if may_stray else PAD
        for dx, dy in _NEIGHBOURS:
            fits = margin <= x + dx < cols + 2 * PAD - margin
            fits = fits and margin <= y + dy < rows + 2 * PAD - margin
            if fits and states[place_of(grid, x + dx, y + dy)] == UNTRIED:
                states[place_of(grid, x + dx, y + dy)] = QUEUED
                queue[tail], tail = (y + dy) * width + x + dx, tail + 1
    return surprise

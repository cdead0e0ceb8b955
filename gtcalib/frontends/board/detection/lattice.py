"""Kernels that grow the lattice of a checkerboard or a ChArUco board from one of its corners.

Distances are in squares. The lattice has a margin of `PAD` nodes on each side of the predicted
board, because the seed corner may have been mistaken for another. Its nodes are stored like the
corners of an AprilGrid whose gaps are as wide as its tags, so that `fit_around` serves both boards.
"""

import math

from gtcalib_factors.arrays import Bools, Floats, Ints
from gtcalib_factors.geometry import Mat
from gtcalib_factors.jit import helper, inline, kernel, scratch

from ....recording.streams import Grey
from .homography import Affine, Grid, affine_at, fit_around, to_pixel
from .patches import PATCH_SIZE
from .subpixel import inside, refine_junction, sample

# The first is the clearance: a distance from an edge at which the print still has the square's own
# colour, with no marker. The second is the radius within which it is symmetric about a corner.
Clearances = tuple[float, float]

PAD = 4  # It is even, so that the margin does not change the squares' colours.
# The state of a node. OUTSIDE means that it is beyond the board, is in view, and shows no junction.
UNTRIED, QUEUED, FAILED, OUTSIDE, FOUND = range(5)
_NEIGHBOURS = ((1, 0), (0, 1), (-1, 0), (0, -1))
_MIN_EDGE_RATIO = 0.25  # A corner's weakest edge over its strongest. Shadows and glare leave more.
_MAX_SHIFT = 0.3  # How far a corner may be from its prediction. The next corner is 1 away.
# A larger window costs time and gains little, but one under `_BLUR_PX` in radius sees only blur.
_ENOUGH_RADIUS, _BLUR_PX = 0.3, 4.0
# This limit keeps the window off the markers, which OpenCV draws up to a pixel off centre.
_MAX_RADIUS_CLEARANCES = 2.5
# The weight of a predicted corner, where a found one has 1. If it were much less, three found
# corners on a bent line would decide the homography's perspective.
_HINT_WEIGHT = 0.05
# Corners with no found neighbour are sought only if every corner so far was this near its hint.
_MAX_DEVIATION_TO_JUMP = 0.5
_MAX_JUMP = 3  # Squares, across an occlusion. Further away, a fisheye spoils the prediction.


@inline
def node_index(grid: Grid, x: int, y: int) -> int:
    return 4 * ((y >> 1) * grid[0] + (x >> 1)) + ((x ^ y) & 1) + 2 * (y & 1)


@inline
def homography_around(
    grid: Grid, pixels: Floats, weights: Floats, x: float, y: float, reach: int
) -> Mat:
    block = (int(y) >> 1) * grid[0] + (int(x) >> 1)
    return fit_around(grid, pixels, weights, block, reach, x, y)


@inline
def _in_squares(affine: Affine, du: float, dv: float) -> float:
    """Convert a shift in pixels to its length on the board, in squares."""
    a, b, c, d = affine
    x, y = d * du - b * dv, a * dv - c * du
    return math.sqrt(x * x + y * y) / abs(a * d - b * c)


@helper
def _edge_contrast(
    image: Grey, u: float, v: float, affine: Affine, clearance: float, polarity: float
) -> float:
    """Return the smallest step in brightness across the four edges that should meet at (u, v).

    The result is 0 if they do not meet there, and -1 if the point is too near the image's border.
    """
    a, b, c, d = affine
    # Where to sample along an edge. A fisheye bends it, so with a narrow clearance both stay near.
    near, far = max(clearance, 0.12), min(3.5 * clearance, 0.35)
    least, most = 255.0, 0.0
    for k in range(8):
        along = (near if k < 4 else far) * (1 - (k & 2))
        x, y, dx, dy = (along, 0.0, 0.0, clearance) if k & 1 else (0.0, along, clearance, 0.0)
        u0, v0, du, dv = u + a * x + b * y, v + c * x + d * y, a * dx + b * dy, c * dx + d * dy
        if inside(image, u0 - du, v0 - dv, 0.0) and inside(image, u0 + du, v0 + dv, 0.0):
            step = sample(image, u0 - du, v0 - dv) - sample(image, u0 + du, v0 + dv)
            step *= polarity * (1 - (k & 2))
            least, most = min(least, step), max(most, step)
        elif k < 4:
            return -1.0
    return least if least > _MIN_EDGE_RATIO * most + 1.0 else 0.0


@helper
def _corner_near(
    image: Grey, H: Mat, clearances: Clearances, polarity: float, search: float, patch: Floats
) -> tuple[float, float, bool]:
    """Refine the junction that H predicts, or the strongest one within `search` of there."""
    u, v = to_pixel(H, 0.0, 0.0)
    affine, (clearance, radius) = affine_at(H, 0.0, 0.0), clearances
    a, b, c, d = affine
    side_px = abs(a * d - b * c) / math.sqrt(max(a * a + c * c, b * b + d * d))
    if not (inside(image, u, v, 0.0) and 2.0 < side_px < len(image)):
        return u, v, False
    steps, best, start_u, start_v = int(search / clearance), 0.0, u, v
    for i in range(-steps, steps + 1 if steps else 0):
        for j in range(-steps, steps + 1):
            at_u, at_v = u + clearance * (a * i + b * j), v + clearance * (c * i + d * j)
            nearness = 1.0 - 0.5 * clearance * math.sqrt(i * i + j * j)
            score = nearness * _edge_contrast(image, at_u, at_v, affine, clearance, polarity)
            if score > best:
                best, start_u, start_v = score, at_u, at_v
    if steps and not best:
        return u, v, False
    enough = min(_ENOUGH_RADIUS, _MAX_RADIUS_CLEARANCES * clearance)
    radius = min(radius, max(enough, _BLUR_PX / side_px))
    u, v, good = refine_junction(image, start_u, start_v, affine, radius, polarity, patch)
    good = good and _in_squares(affine, u - start_u, v - start_v) < _MAX_SHIFT
    return u, v, good and _edge_contrast(image, u, v, affine, clearance, polarity) > 0.0


@helper
def _find_corner(
    image: Grey,
    H: Mat,
    clearances: Clearances,
    polarity: float,
    is_expected: bool,
    search: float,
    patch: Floats,
) -> tuple[float, float, int]:
    """Find the corner that H predicts. Return its pixel and the node's new state."""
    u, v = to_pixel(H, 0.0, 0.0)
    if not is_expected:  # There is probably no corner here, and a quick test can show that.
        step = _edge_contrast(image, u, v, affine_at(H, 0.0, 0.0), clearances[0], polarity)
        if step <= 0.0:
            return u, v, OUTSIDE if step == 0.0 else FAILED
    for attempt in range(2):
        u, v, good = _corner_near(image, H, clearances, polarity, attempt * search, patch)
        if good:
            return u, v, FOUND
    return u, v, FAILED


@helper
def _is_within_a_jump(grid: Grid, states: Ints, x: int, y: int) -> bool:
    for dx, dy in _NEIGHBOURS:
        for jump in range(2, _MAX_JUMP + 1):
            if states[node_index(grid, x + jump * dx, y + jump * dy)] == FOUND:
                return True
    return False


@kernel("u2 i i f f f f2 b1 i f b f2 f1 i1 i1")
def grow_lattice(
    image: Grey,
    cols: int,
    rows: int,
    clearance: float,
    radius: float,
    polarity: float,
    hints: Floats,
    hinted: Bools,
    seed: int,
    search: float,
    may_shift: bool,
    pixels: Floats,
    weights: Floats,
    states: Ints,
    queue: Ints,
) -> float:
    """Find corner `seed` within `search` of its hint, and then all corners that connect to it.

    `polarity` is 1 if the square after the board's first corner is dark, else -1. `hints` are the
    predicted pixels, by corner id. `may_shift` says that the board may have moved from them, and
    only then does the lattice grow into its margin.

    Returns the largest distance of a corner from its hint, or -1 if the seed was not found.
    """
    grid = ((cols + 1) // 2 + PAD, (rows + 1) // 2 + PAD, 2.0)
    clearances, width, patch = (clearance, radius), 2 * grid[0], scratch(PATCH_SIZE)
    for node in range(len(states)):
        weights[node], states[node] = 0.0, UNTRIED
    for corner in range(cols * rows):
        node = node_index(grid, PAD + corner % cols, PAD + corner // cols)
        pixels[node, 0], pixels[node, 1] = hints[corner, 0], hints[corner, 1]
        weights[node] = _HINT_WEIGHT if hinted[corner] else 0.0
    queue[0], head, tail = (PAD + seed // cols) * width + PAD + seed % cols, 0, 1
    deviation, unreached = -1.0, 0
    while head < tail or (unreached < cols * rows and 0.0 <= deviation < _MAX_DEVIATION_TO_JUMP):
        if head < tail:
            (y, x), head = divmod(queue[head], width), head + 1
        else:  # Try the corners that an occlusion has cut off from the seed.
            x, y, unreached = PAD + unreached % cols, PAD + unreached // cols, unreached + 1
            is_near = hinted[unreached - 1] or _is_within_a_jump(grid, states, x, y)
            if states[node_index(grid, x, y)] != UNTRIED or not is_near:
                continue
        node, is_expected = node_index(grid, x, y), PAD <= x < PAD + cols and PAD <= y < PAD + rows
        within = search if deviation < 0.0 else _MAX_SHIFT
        H = homography_around(grid, pixels, weights, float(x), float(y), 1)
        if H[8] == 0.0:  # The nearest corners are too few, or in a line.
            H = homography_around(grid, pixels, weights, float(x), float(y), 2)
        node_polarity = polarity * (1 - 2 * ((x ^ y) & 1))
        u, v, states[node] = _find_corner(
            image, H, clearances, node_polarity, is_expected, within, patch
        )
        if states[node] != FOUND:
            weights[node] = 0.0
            continue
        pixels[node, 0], pixels[node, 1], weights[node] = u, v, 1.0
        own = (y - PAD) * cols + x - PAD
        if is_expected and hinted[own]:
            du, dv = u - hints[own, 0], v - hints[own, 1]
            # Shift other hints by this one's error: all from the seed, later only the neighbours.
            reach = 0 if not may_shift else cols + rows if deviation < 0.0 else 1
            for row in range(max(y - PAD - reach, 0), min(y - PAD + reach + 1, rows)):
                for col in range(max(x - PAD - reach, 0), min(x - PAD + reach + 1, cols)):
                    other, hint = node_index(grid, PAD + col, PAD + row), row * cols + col
                    if states[other] != FOUND:
                        pixels[other, 0], pixels[other, 1] = (
                            hints[hint, 0] + du,
                            hints[hint, 1] + dv,
                        )
            deviation = max(deviation, _in_squares(affine_at(H, 0.0, 0.0), du, dv))
        margin = 0 if may_shift else PAD
        for dx, dy in _NEIGHBOURS:
            fits = margin <= x + dx < cols + 2 * PAD - margin
            fits = fits and margin <= y + dy < rows + 2 * PAD - margin
            if fits and states[node_index(grid, x + dx, y + dy)] == UNTRIED:
                states[node_index(grid, x + dx, y + dy)] = QUEUED
                queue[tail], tail = (y + dy) * width + x + dx, tail + 1
    return deviation

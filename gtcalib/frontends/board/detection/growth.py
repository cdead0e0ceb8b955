"""Kernels that grow the board from one tag: predict a neighbour, refine it, and read its bits.

A `style` describes the print: the width of a tag's border in cells, and whether small black squares
touch the tags' corners.
"""

import math

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import Mat, multiply
from gtcalib_factors.jit import flat, helper, inline, integer_scratch, kernel, scratch

from ....recording.streams import Grey
from .homography import Grid, affine_at, corner_position, fit_around, shifted, to_pixel
from .patches import PATCH_SIZE
from .subpixel import inside, refine_edges, refine_junction, sample

Style = tuple[int, bool]

# Codes differ in 11 bits or more, so another tag's correlates by 0.4 at most.
_MIN_CORRELATION = 0.7
_HINT_WEIGHT = 1e-3  # The weight of a corner that is only predicted.
_NEAR, _FAR = 1, 3  # How many tags away a prediction looks: usually, and across an occlusion.


@inline
def _cell_centre(style: Style, bit: int) -> tuple[float, float]:
    """Return a bit's offset from the tag's centre. Bits run row by row from the top left."""
    cell = 1.0 / (6 + 2 * style[0])
    return (bit % 6 - 2.5) * cell, (2.5 - bit // 6) * cell


@helper
def _reads_as(image: Grey, H: Mat, style: Style, code: Floats) -> bool:
    """Whether the tag at H has the bits `code`, which are scaled to mean 0 and norm 1.

    The test is a correlation, because that tolerates blur which flips single bits.
    """
    total = squares = product = 0.0
    for bit in range(36):
        x, y = _cell_centre(style, bit)
        u, v = to_pixel(H, x, y)
        if not inside(image, u, v, 0.0):
            return False
        value = sample(image, u, v)
        total = total + value
        squares = squares + value * value
        product = product + value * code[bit]
    return product > _MIN_CORRELATION * math.sqrt(squares - total * total / 36 + 36.0)


@helper
def _edges_meet(image: Grey, H: Mat, grid: Grid, style: Style, j: int) -> bool:
    """Whether the tag's edges meet at corner j. The small square's far corner can pass for it."""
    sx, sy, gap = 2.0 * ((j + 1) >> 1 & 1) - 1.0, 2.0 * (j >> 1) - 1.0, grid[2] - 1.0
    side = min(0.35 * gap, 0.5 * style[0] / (6 + 2 * style[0]))
    for edge in range(2):
        least, most = 255.0, 0.0
        for along in (0.15, 0.3, 0.45):
            x, y = (0.5, 0.5 - along) if edge else (0.5 - along, 0.5)
            dx, dy = (side, 0.0) if edge else (0.0, side)
            u0, v0 = to_pixel(H, sx * (x - dx), sy * (y - dy))
            u1, v1 = to_pixel(H, sx * (x + dx), sy * (y + dy))
            if not (inside(image, u0, v0, 0.0) and inside(image, u1, v1, 0.0)):
                return False
            step = sample(image, u1, v1) - sample(image, u0, v0)
            least, most = min(least, step), max(most, step)
        if not least > 0.3 * most + 1.0:
            return False
    return True


@helper
def _search(image: Grey, H: Mat, style: Style, code: Floats, reach: float) -> tuple[Mat, float]:
    """Shift H by up to `reach` tag sizes to where the bits match best. Also return their match."""
    u0, v0 = to_pixel(H, 0.0, 0.0)
    a, b, c, d = affine_at(H, 0.0, 0.0)
    size = math.sqrt(abs(a * d - b * c))
    height, width = image.shape
    if not (5.0 < size < width + height and inside(image, u0, v0, -reach * size)):
        return H, 0.0
    offsets, margin_u, margin_v = integer_scratch(36), 0, 0
    for bit in range(36):
        x, y = _cell_centre(style, bit)
        du, dv = math.floor(a * x + b * y + 0.5), math.floor(c * x + d * y + 0.5)
        offsets[bit] = dv * width + du
        margin_u, margin_v = max(margin_u, abs(du)), max(margin_v, abs(dv))
    entries, step, span = flat(image), max(int(0.06 * size), 1), reach * size
    best, best_u, best_v = 0.0, 0.0, 0.0
    for v in range(max(int(v0 - span), margin_v), min(int(v0 + span) + 1, height - margin_v), step):
        for u in range(
            max(int(u0 - span), margin_u), min(int(u0 + span) + 1, width - margin_u), step
        ):
            total = squares = product = 0.0
            for bit in range(36):
                value = float(entries[np.uint64(v * width + u + offsets[bit])])
                total, squares = total + value, squares + value * value
                product += value * code[bit]
            score = product * abs(product) / (squares - total * total / 36 + 36.0)
            if score > best:
                best, best_u, best_v = score, u - u0, v - v0
    return shifted(H, best_u, best_v), math.sqrt(best)


@helper
def _refine(
    image: Grey, grid: Grid, style: Style, H: Mat, x: float, y: float, j: int, patch: Floats
) -> tuple[float, float, bool]:
    """Refine corner j of a tag to subpixel accuracy, starting where H maps its offset (x, y)."""
    u, v = to_pixel(H, x, y)
    if not inside(image, u, v, 0.0):
        return u, v, False
    affine, gap, border = affine_at(H, x, y), grid[2] - 1.0, style[0] / (6 + 2 * style[0])
    if style[1]:
        radius = min(0.9 * gap, 1.15 * border)  # This excludes the next corner and the bits.
        return refine_junction(image, u, v, affine, radius, -1.0 if j & 1 else 1.0, patch)
    size_px = math.sqrt(abs(affine[0] * affine[3] - affine[1] * affine[2]))
    return refine_edges(image, H, x, y, 0.7 * min(gap, border), size_px)


@helper
def _find_tag(
    image: Grey,
    grid: Grid,
    style: Style,
    code: Floats,
    pixels: Floats,
    weights: Floats,
    tag: int,
    reach: int,
    search: float,
    patch: Floats,
) -> bool:
    """Predict a tag from those within `reach`, refine its corners, and return whether it is there.

    The corners are kept in `pixels` and `weights` only if the tag's bits match `code`.
    """
    x0, y0 = corner_position(grid, 4 * tag)
    x0, y0 = x0 + 0.5, y0 + 0.5
    predicted = fit_around(grid, pixels, weights, tag, reach, x0, y0)
    for attempt in range(2):
        H, found = predicted, 0
        if attempt:
            best = 0.6
            # Near a fisheye's centre, a tag can differ much in size from its neighbours.
            for sx, sy in ((1.0, 1.0), (0.75, 1.0), (1.0, 0.75), (1.3, 1.0), (1.0, 1.3)):
                stretched = multiply(predicted, (sx, 0.0, 0.0, 0.0, sy, 0.0, 0.0, 0.0, 1.0))
                candidate, match = _search(image, stretched, style, code, search)
                if match > best:
                    H, best = candidate, match
                if best > 0.85 or search > 0.3:
                    break
            if best == 0.6:
                break
        for j in range(4):
            x, y = ((j + 1) >> 1 & 1) - 0.5, (j >> 1) - 0.5
            pixels[4 * tag + j, 0], pixels[4 * tag + j, 1] = to_pixel(H, x, y)
            weights[4 * tag + j] = _HINT_WEIGHT
        for _ in range(2):  # The corners that were found improve the prediction of the others.
            before = found
            for j in range(4):
                if weights[4 * tag + j] < 1.0:
                    x, y = ((j + 1) >> 1 & 1) - 0.5, (j >> 1) - 0.5
                    u, v, good = _refine(image, grid, style, H, x, y, j, patch)
                    if good:
                        pixels[4 * tag + j, 0], pixels[4 * tag + j, 1] = u, v
                        weights[4 * tag + j], found = 1.0, found + 1
            if found == before:
                break
            H = fit_around(grid, pixels, weights, tag, reach * (found < 4), x0, y0)
        for j in range(4):
            if weights[4 * tag + j] == 1.0 and not _edges_meet(image, H, grid, style, j):
                weights[4 * tag + j], found = 0.0, found - 1
        if found >= 2 and _reads_as(image, H, style, code):
            return True
        for corner in range(4 * tag, 4 * tag + 4):
            weights[corner] = 0.0
    return False


@kernel("u2 f2 i f i b i f2 f f2 f1")
def grow_board(
    image: Grey,
    codes: Floats,
    cols: int,
    pitch: float,
    border: int,
    squares: bool,
    seed: int,
    quad: Floats,
    search: float,
    pixels: Floats,
    weights: Floats,
) -> int:
    """Find the board from tag `seed`, expected within `search` tag sizes of `quad`.

    Fills `pixels` by corner id, sets `weights` to 1 for the corners that were found, and returns
    the number of verified tags. Every tag is reached from the seed through the board's geometry,
    so a second board or a stray tag is never included.
    """
    tags, style = len(codes), (border, squares)
    grid = (cols, tags // cols, pitch)
    verified, tries = integer_scratch(tags), integer_scratch(tags)
    queue, patch = integer_scratch(6 * tags), scratch(PATCH_SIZE)
    for corner in range(4 * tags):
        verified[corner >> 2] = tries[corner >> 2] = 0
        weights[corner] = _HINT_WEIGHT if corner >> 2 == seed else 0.0
        pixels[corner, 0], pixels[corner, 1] = quad[corner & 3, 0], quad[corner & 3, 1]
    queue[0], head, tail, count = seed, 0, 1, 0
    while True:
        reach = _NEAR
        if head < tail:
            tag, head = queue[head], head + 1
        else:
            tag, reach, search = 0, _FAR, 0.6
            while tag < tags and tries[tag]:
                tag += 1
            if tag == tags or count < 2:
                break
        if verified[tag]:
            continue
        tries[tag] += 1
        is_verified = _find_tag(
            image, grid, style, codes[tag], pixels, weights, tag, reach, search, patch
        )
        is_provisional = False
        for corner in range(4 * tag, 4 * tag + 4):
            if weights[corner] < 1.0:
                # Predicting a neighbour takes four corners, so the seed's missing ones are kept as
                # hints. Its neighbours then predict the seed better, and it is searched for again.
                is_provisional = is_verified and head == 1 and reach == _NEAR
                weights[corner] = _HINT_WEIGHT if is_provisional else 0.0
        if is_verified:
            verified[tag] = not is_provisional
            count += verified[tag]
            for neighbour, exists in (
                (tag - 1, tag % cols > 0),
                (tag + 1, tag % cols < cols - 1),
                (tag - cols, tag >= cols),
                (tag + cols, tag + cols < tags),
            ):
                if exists and not verified[neighbour]:
                    queue[tail], tail = neighbour, tail + 1
        search = 0.3
    return count

"""Kernels that find a corner to a fraction of a pixel. Each returns (u, v, found)."""

import math

import numpy as np

from gtcalib_factors.kernels.algebra import Mat
from gtcalib_factors.kernels.jit import helper, inline

from ..recording.streams import Grey
from .homography import Affine, to_pixel

_MIN_CONTRAST = 4.0  # Grey levels.
_MIN_RADIUS_PX = 1.8
_MAX_RADIUS_PX = 30.0  # A larger window costs time, and feels more of the lens and the lighting.
_MAX_ASYMMETRY = 0.06


@inline
def inside(image: Grey, u: float, v: float, margin: float) -> bool:
    return margin <= u < image.shape[1] - 1 - margin and margin <= v < image.shape[0] - 1 - margin


@inline
def sample(image: Grey, u: float, v: float) -> float:
    """Bilinear. The point must be `inside`."""
    col, row, one = np.uint64(u), np.uint64(v), np.uint64(1)
    right, down = u - col, v - row
    top = image[row, col] * (1.0 - right) + image[row, col + one] * right
    bottom = image[row + one, col] * (1.0 - right) + image[row + one, col + one] * right
    return top + down * (bottom - top)


@inline
def _is_junction(image: Grey, u: float, v: float, window: Affine, polarity: float) -> bool:
    """Whether two dark and two light quadrants meet here, with nothing lying over them."""
    a, b, c, d = window
    contrast = asymmetry = 0.0
    for x, y in ((0.65, 0.3), (0.3, 0.65), (0.3, 0.3), (-0.65, 0.3), (-0.3, 0.65), (-0.3, 0.3)):
        du, dv = a * x + b * y, c * x + d * y
        near, far = sample(image, u + du, v + dv), sample(image, u - du, v - dv)
        contrast += (near + far) * (-polarity if x > 0.0 else polarity) / 6
        asymmetry += (near - far) * (near - far) / 6
    return contrast > _MIN_CONTRAST and asymmetry < _MAX_ASYMMETRY * contrast * contrast


@helper
def refine_saddle(
    image: Grey, u: float, v: float, affine: Affine, radius: float, polarity: float, leash: float
) -> tuple[float, float, bool]:
    """The saddle point of the image, smoothed over a disc of `radius` on the board.

    Within that disc the print is symmetric about the corner, so neither blur, slant nor the
    sensor's response moves the saddle. The smoothing is evaluated at the estimate itself, so
    nothing is interpolated. `polarity` is 1 where the quadrant of positive x and y is dark.
    The corner may move `leash` radii.
    """
    a, b, c, d = affine
    half_width, half_height = math.sqrt(a * a + b * b), math.sqrt(c * c + d * d)
    area = abs(a * d - b * c)
    longest = max(half_width, half_height)
    u_start, v_start, level = u, v, -1.0
    for _ in range(12):
        if not inside(image, u, v, 1.0):
            break
        size = min(
            radius,
            _MAX_RADIUS_PX / math.sqrt(area),
            (min(u, image.shape[1] - 1 - u) + 0.3) / half_width,
            (min(v, image.shape[0] - 1 - v) + 0.3) / half_height,
        )
        if not size * area / longest > _MIN_RADIUS_PX:
            break
        if level < 0.0:
            level = sample(image, u, v)
        # (x, y) is a pixel's place in the unit disc.
        scale = 1.0 / ((a * d - b * c) * size)
        xu, xv, yu, yv = d * scale, -b * scale, -c * scale, a * scale
        over_uu, uv = 1.0 / (xu * xu + yu * yu), xu * xv + yu * yv
        total = mass = gx = gy = xx = xy = yy = 0.0
        reach = size * half_height
        for row in range(int(v - reach + 1.0), min(int(v + reach) + 1, image.shape[0])):
            dv = row - v
            middle = u - uv * over_uu * dv
            half = math.sqrt(max(1.0 - dv * dv / (reach * reach), 0.0) * over_uu)
            first = max(int(middle - half + 1.0), 0)
            line = image[row, first : int(middle + half) + 1]
            x0, y0 = xu * (first - u) + xv * dv, yu * (first - u) + yv * dv
            for k in range(len(line)):
                x, y = x0 + xu * k, y0 + yu * k
                taper = 1.0 - x * x - y * y
                value = (line[k] - level) * taper
                vx, vy = value * x, value * y
                total, mass = total + value * taper, mass + taper * taper
                gx, gy = gx + vx * taper, gy + vy * taper
                xx, xy, yy = xx + vx * x, xy + vx * y, yy + vy * y
        level += total / mass
        xx, xy, yy = total - 4.0 * xx, -4.0 * xy, total - 4.0 * yy
        if not xy * polarity > 0.0:
            break
        if xx * yy > 0.5 * xy * xy:  # Not yet a saddle: trust only the known orientation.
            xx = yy = 0.0
        determinant = xx * yy - xy * xy
        x, y = (yy * gx - xy * gy) / determinant, (xx * gy - xy * gx) / determinant
        shrink = size * min(1.0, 0.3 / math.sqrt(x * x + y * y + 1e-30))
        du, dv = (a * x + b * y) * shrink, (c * x + d * y) * shrink
        u, v = u + du, v + dv
        if du * du + dv * dv < 0.03**2:  # Newton's method: what is left is far smaller.
            x, y = xu * (u - u_start) + xv * (v - v_start), yu * (u - u_start) + yv * (v - v_start)
            near = (x * x + y * y) * size * size < (leash * radius) ** 2
            window = (a * size, b * size, c * size, d * size)
            return u, v, near and _is_junction(image, u, v, window, polarity)
    return u, v, False


@helper
def refine_edges(
    image: Grey, H: Mat, x: float, y: float, width: float, size_px: float
) -> tuple[float, float, bool]:
    """Where two edges of a tag meet, on boards with no small squares to make a saddle.

    (x, y) is the corner's offset from the tag's centre. Both sides of an edge are clear for `width`.
    """
    steps = min(max(int(2 * width * size_px), 4), 24)
    signs = (math.copysign(1.0, x), math.copysign(1.0, y))
    offsets, slopes = np.zeros(2), np.zeros(2)  # Of each edge, outwards, by distance from the corner.
    for attempt in range(8):
        edge, mean, trend, worst = attempt % 2, 0.0, 0.0, 0.0
        for k in range(8):
            along = 0.15 + 0.05 * k
            centre = offsets[edge] + slopes[edge] * along
            dark = light = total = 0.0
            for i in range(steps + 1):
                out = centre + width * (2.0 * i / steps - 1.0)
                dx, dy = (out, -along) if edge == 0 else (-along, out)
                u, v = to_pixel(H, x + signs[0] * dx, y + signs[1] * dy)
                if not inside(image, u, v, 0.0):
                    return u, v, False
                light = sample(image, u, v)
                dark = light if i == 0 else dark
                total += light
            if not light - dark > _MIN_CONTRAST:
                return 0.0, 0.0, False
            # The profile's mean says what share of it is light, whatever the blur.
            share = ((total - 0.5 * (dark + light)) / steps - dark) / (light - dark)
            miss = width * (1.0 - 2.0 * share)
            mean, trend = mean + miss / 8, trend + miss * (along - 0.325) / 0.105
            worst = max(worst, abs(miss))
        offsets[edge] += mean - 0.325 * trend
        slopes[edge] += trend
        if attempt >= 6 and worst > 0.3 * width:
            return 0.0, 0.0, False
    dx = (offsets[0] - slopes[0] * offsets[1]) / (1.0 - slopes[0] * slopes[1])
    u, v = to_pixel(H, x + signs[0] * dx, y + signs[1] * (offsets[1] - slopes[1] * dx))
    return u, v, inside(image, u, v, 0.0)

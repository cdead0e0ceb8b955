"""Kernels that find a corner to a fraction of a pixel. Each returns (u, v, found)."""

import math

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import Mat, padded_count
from gtcalib_factors.jit import helper, inline, scratch

from ....recording.streams import Grey
from .homography import Affine, to_pixel
from .patches import MAX_RADIUS_PX, Box, column_and_row, load_box, resample

_MIN_CONTRAST = 4.0  # Grey levels.
_MIN_RADIUS_PX = 1.8
# A window must keep this margin from the image's border. Near the border it is made smaller, with
# some slack so that the corner can still move.
_EDGE_MARGIN_PX, _EDGE_SLACK_PX = 2.0, 1.0
_MIN_WINDOW = 0.55  # Of its full radius. Under a third of the pixels gives too noisy a corner.
_MAX_ASYMMETRY = 0.06  # The mean squared asymmetry, divided by the squared contrast.
_RAMP_DAMPING = 0.1
_TOLERANCE_PX = 0.05  # The limit on the last step. The remaining error is several times smaller.


@inline
def inside(image: Grey, u: float, v: float, margin: float) -> bool:
    return margin <= u < image.shape[1] - 1 - margin and margin <= v < image.shape[0] - 1 - margin


@inline
def sample(image: Grey, u: float, v: float) -> float:
    """Interpolate the image bilinearly at a point, which must be `inside`."""
    col, row, one = np.uint64(u), np.uint64(v), np.uint64(1)
    right, down = u - col, v - row
    top = image[row, col] * (1.0 - right) + image[row, col + one] * right
    bottom = image[row + one, col] * (1.0 - right) + image[row + one, col + one] * right
    return top + down * (bottom - top)


@inline
def _inverse(window: Affine) -> Affine:
    a, b, c, d = window
    scale = 1.0 / (a * d - b * c)
    return d * scale, -b * scale, -c * scale, a * scale


@inline
def _saddle_step(
    image: Grey, u: float, v: float, window: Affine, polarity: float, patch: Floats, box: Box
) -> tuple[float, float, bool]:
    """Return Newton's step towards the saddle point of the image, smoothed over the window.

    It converges from further away than `_symmetry_step` does.
    """
    a, b, c, d = window
    xu, xv, yu, yv = _inverse(window)  # (x, y) is a pixel's position in the unit disc.
    col, row, half_u, half_v = box
    width, level = 2 * half_u + 1, sample(image, u, v)
    first_u, first_v = col - half_u - u, row - half_v + 1 - v
    total = gx = gy = xx = xy = yy = 0.0
    for k in range(padded_count((2 * half_v - 1) * width)):
        across, down = column_and_row(k, width)
        du, dv = first_u + across, first_v + down
        x, y = xu * du + xv * dv, yu * du + yv * dv
        taper = max(1.0 - x * x - y * y, 0.0)
        value = (patch[np.uint64(width + k)] - level) * taper
        vx, vy = value * x, value * y
        total, gx, gy = total + value * taper, gx + vx * taper, gy + vy * taper
        xx, xy, yy = xx + vx * x, xy + vx * y, yy + vy * y
    xx, xy, yy = total - 4.0 * xx, -4.0 * xy, total - 4.0 * yy
    if not xy * polarity > 0.0:
        return 0.0, 0.0, False
    if xx * yy > 0.5 * xy * xy:  # Not yet a saddle: trust only the known orientation.
        xx = yy = 0.0
    determinant = xx * yy - xy * xy
    x, y = (yy * gx - xy * gy) / determinant, (xx * gy - xy * gx) / determinant
    shrink = min(1.0, 0.3 / math.sqrt(x * x + y * y + 1e-30))
    return (a * x + b * y) * shrink, (c * x + d * y) * shrink, True


@inline
def _symmetry_step(
    u: float, v: float, window: Affine, polarity: float, patch: Floats, box: Box
) -> tuple[float, float, bool]:
    """Return the Gauss-Newton step towards the point about which the window is symmetric.

    A linear ramp of brightness, as from a reflection, is fitted too, since it would look like a
    shift. The result is good if two dark and two light quadrants meet there with no occlusion.
    """
    xu, xv, yu, yv = _inverse(window)
    _, _, half_u, half_v = box
    centre, width, left = resample(patch, box, u, v), 2 * half_u + 1, half_u - 1
    one, line = np.uint64(1), np.uint64(width)
    # Sums of products of the gradient (p, q), the position (x, y) and the asymmetry e.
    pp = pq = qq = px = py = qx = qy = xx = xy = yy = pe = qe = xe = ye = ee = 0.0
    mass = contrast = scale = 0.0
    level = 2.0 * patch[centre]
    for k in range(1, 1 + padded_count((half_v - 2) * width + left)):  # The half after the centre.
        near, far = np.uint64(centre + k), np.uint64(centre - k)
        across, dv = column_and_row(k + left, width)
        x, y = xu * (across - left) + xv * dv, yu * (across - left) + yv * dv
        w = max(1.0 - x * x - y * y, 0.0)
        e = patch[near] - patch[far]
        p = 0.5 * (patch[near + one] - patch[near - one] - patch[far + one] + patch[far - one])
        q = 0.5 * (patch[near + line] - patch[near - line] - patch[far + line] + patch[far - line])
        wp, wq, wx, wy = w * p, w * q, w * x, w * y
        pp, pq, qq, pe, qe = pp + wp * p, pq + wp * q, qq + wq * q, pe + wp * e, qe + wq * e
        px, py, qx, qy = px + wp * x, py + wp * y, qx + wq * x, qy + wq * y
        xx, xy, yy, xe, ye = xx + wx * x, xy + wx * y, yy + wy * y, xe + wx * e, ye + wy * e
        ee, mass = ee + w * e * e, mass + w
        contrast += wx * y * (patch[near] + patch[far] - level)
        scale += abs(wx * y)
    contrast *= -polarity / scale
    # Eliminate the ramp. It is damped, since under heavy blur it cannot be told from a shift.
    xx, yy = (1.0 + _RAMP_DAMPING) * xx, (1.0 + _RAMP_DAMPING) * yy
    ixx, ixy, _, iyy = _inverse((xx, xy, xy, yy))
    ppx = px * ixx + py * ixy
    ppy = px * ixy + py * iyy
    qqx = qx * ixx + qy * ixy
    qqy = qx * ixy + qy * iyy
    uu, uv, vv = pp - ppx * px - ppy * py, pq - ppx * qx - ppy * qy, qq - qqx * qx - qqy * qy
    ue, ve = pe - ppx * xe - ppy * ye, qe - qqx * xe - qqy * ye
    iuu, iuv, _, ivv = _inverse((uu, uv, uv, vv))
    du_, dv_ = -(iuu * ue + iuv * ve), -(iuv * ue + ivv * ve)
    asymmetry = (
        ee + 2 * (pe * du_ + qe * dv_) + pp * du_ * du_ + 2 * pq * du_ * dv_ + qq * dv_ * dv_
    ) / mass
    good = contrast > _MIN_CONTRAST and asymmetry < _MAX_ASYMMETRY * contrast * contrast
    return du_, dv_, good


@inline
def _room_px(image: Grey, u: float, v: float) -> tuple[float, float]:
    """Return how far a window at (u, v) may extend, horizontally and vertically."""
    height, width = image.shape
    return min(u, width - 1 - u) - _EDGE_MARGIN_PX, min(v, height - 1 - v) - _EDGE_MARGIN_PX


@inline
def _with_slack(room_px: float) -> float:
    return max(room_px - _EDGE_SLACK_PX, 0.8 * room_px)


@helper
def refine_junction(
    image: Grey, u: float, v: float, affine: Affine, radius: float, polarity: float, patch: Floats
) -> tuple[float, float, bool]:
    """Refine a junction, where two dark and two light quadrants meet, starting from (u, v).

    The window is a disc of `radius` on the board. Within it the print is symmetric about the
    corner, so blur, slant and the sensor's response do not bias the result. `polarity` is 1 if the
    quadrant of positive x and y is dark, else -1.
    """
    a, b, c, d = affine
    across, down = math.sqrt(a * a + b * b), math.sqrt(c * c + d * d)
    longest, (room_u, room_v) = max(across, down), _room_px(image, u, v)
    full = min(radius, MAX_RADIUS_PX / longest)
    size = min(full, _with_slack(room_u) / across, _with_slack(room_v) / down)
    size = max(size, _MIN_WINDOW * full)
    window, thinnest = (a * size, b * size, c * size, d * size), size * abs(a * d - b * c) / longest
    u_start, v_start, close = u, v, False
    for _ in range(12 if thinnest > _MIN_RADIUS_PX else 0):
        room_u, room_v = _room_px(image, u, v)
        if not (room_u > size * across and room_v > size * down):
            break
        box = load_box(image, u, v, window, patch)
        if close:
            du, dv, good = _symmetry_step(u, v, window, polarity, patch, box)
        else:
            du, dv, good = _saddle_step(image, u, v, window, polarity, patch, box)
        u, v, step = u + du, v + dv, math.sqrt(du * du + dv * dv)
        if close and step < _TOLERANCE_PX:
            return u, v, good and math.hypot(u - u_start, v - v_start) < 0.8 * radius * longest
        if not (good or close):
            break
        close = step < 0.15 * thinnest
    return u, v, False


@helper
def refine_edges(
    image: Grey, H: Mat, x: float, y: float, width: float, size_px: float
) -> tuple[float, float, bool]:
    """Refine a tag's corner by intersecting its two edges, for boards without the small squares.

    (x, y) is the corner's offset from the tag's centre. The print has one colour for `width` on
    each side of an edge.
    """
    steps = min(max(int(2 * width * size_px), 4), 24)
    signs = (math.copysign(1.0, x), math.copysign(1.0, y))
    # Each edge is a line: its outward offset from the prediction, by distance from the corner.
    offsets, slopes = scratch(2), scratch(2)
    offsets[0] = offsets[1] = slopes[0] = slopes[1] = dark = light = 0.0
    for attempt in range(8):
        edge, mean, trend, worst = attempt % 2, 0.0, 0.0, 0.0
        for k in range(8):
            along = 0.15 + 0.05 * k
            centre = offsets[edge] + slopes[edge] * along
            total = 0.0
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
    u, v = to_pixel(H, x + signs[0] * width, y + signs[1] * width)
    if not (inside(image, u, v, 0.0) and sample(image, u, v) > 0.5 * (dark + light)):
        return u, v, False  # There is a small square after all, and its junction is more exact.
    dx = (offsets[0] - slopes[0] * offsets[1]) / (1.0 - slopes[0] * slopes[1])
    u, v = to_pixel(H, x + signs[0] * dx, y + signs[1] * (offsets[1] - slopes[1] * dx))
    return u, v, inside(image, u, v, 0.0)

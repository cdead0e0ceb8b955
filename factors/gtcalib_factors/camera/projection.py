"""Kalibr's lens models, as two formulas. Neither branches, so loops over corners vectorise.

A packed lens is (angular, cos_limit, fu, fv, pu, pv, xi, alpha, beta, k1, k2, k3, k4).
A projection is (u, v, d_u_d_point, d_v_d_point, valid, d_u_d_lens, d_v_d_lens), where the lens
starts at fu. The compiler drops what a caller does not use.
"""

import math

from ..arrays import Bools, Floats
from ..geometry.algebra import Vec, add, get_vec, put_vec
from ..jit import inline, kernel

PackedLens = tuple[float, ...]
LensSlopes = tuple[float, ...]
Projection = tuple[float, float, Vec, Vec, bool, LensSlopes, LensSlopes]

_TINY = 1e-30  # Keeps square roots off zero, on the optical axis and at the centre.


@inline
def get_lens(a: Floats) -> PackedLens:
    return (a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12])


@inline
def _project_spherical(lens: PackedLens, point: Vec) -> Projection:
    """Pinhole, omni, eucm and ds, followed by radtan, whose p1 and p2 are stored as k3 and k4.

    m = (x, y) / D, with k = z + xi |point|, e = sqrt(beta (x^2 + y^2) + k^2) and
    D = alpha e + (1 - alpha) k. Each model leaves some of xi = 0, alpha = 0, beta = 1.
    """
    _, cos_limit, fu, fv, pu, pv, xi, alpha, beta, k1, k2, p1, p2 = lens
    x, y, z = point
    rho2 = x * x + y * y + _TINY
    distance = math.sqrt(rho2 + z * z)
    k = z + xi * distance
    e = math.sqrt(beta * rho2 + k * k)
    depth = alpha * e + (1.0 - alpha) * k
    valid = (z > cos_limit * distance) & (depth > 1e-9 * distance)
    depth = depth if valid else 1.0
    inverse = 1.0 / (distance * e * depth)  # One division serves all three.
    over_distance, over_e = inverse * e * depth, inverse * distance * depth
    over_depth = inverse * distance * e
    d_depth_d_k = alpha * k * over_e + 1.0 - alpha
    along = d_depth_d_k * xi * over_distance
    across = along + alpha * beta * over_e
    d_depth = (across * x, across * y, along * z + d_depth_d_k)
    mx, my = x * over_depth, y * over_depth

    r2 = mx * mx + my * my
    radial, slope = 1.0 + r2 * (k1 + k2 * r2), 2.0 * k1 + 4.0 * k2 * r2
    du = radial * mx + 2.0 * p1 * mx * my + p2 * (r2 + 2.0 * mx * mx)
    dv = radial * my + 2.0 * p2 * mx * my + p1 * (r2 + 2.0 * my * my)
    mixed = (slope * mx * my + 2.0 * p1 * mx + 2.0 * p2 * my) * over_depth
    ux = fu * (radial + slope * mx * mx + 2.0 * p1 * my + 6.0 * p2 * mx) * over_depth
    vy = fv * (radial + slope * my * my + 2.0 * p2 * mx + 6.0 * p1 * my) * over_depth
    uy, vx = fu * mixed, fv * mixed
    u_depth, v_depth = -(ux * mx + uy * my), -(vx * mx + vy * my)
    d_u, d_v = add((ux, uy, 0.0), u_depth, d_depth), add((vx, vy, 0.0), v_depth, d_depth)

    by_xi, by_alpha, by_beta = d_depth_d_k * distance, e - k, 0.5 * alpha * rho2 * over_e
    # fmt: off
    u_lens = (du, 0.0, 1.0, 0.0, u_depth * by_xi, u_depth * by_alpha, u_depth * by_beta,
              fu * r2 * mx, fu * r2 * r2 * mx, fu * 2.0 * mx * my, fu * (r2 + 2.0 * mx * mx))
    v_lens = (0.0, dv, 0.0, 1.0, v_depth * by_xi, v_depth * by_alpha, v_depth * by_beta,
              fv * r2 * my, fv * r2 * r2 * my, fv * (r2 + 2.0 * my * my), fv * 2.0 * mx * my)
    # fmt: on
    return fu * du + pu, fv * dv + pv, d_u, d_v, valid, u_lens, v_lens


@inline
def _atan2(y: float, x: float) -> float:
    """atan2 for y > 0, to 1e-12. The C library's version would stop the loop from vectorising."""
    steep = y > abs(x)
    small, large = (abs(x), y) if steep else (y, abs(x))
    far = small > 0.41421356237309503 * large
    t = (small - large if far else small) / (small + large if far else large)
    s = t * t
    s2 = s * s
    even = 1 + s2 * (1 / 5 + s2 * (1 / 9 + s2 * (1 / 13 + s2 * (1 / 17 + s2 * (1 / 21 + s2 / 25)))))
    odd = 1 / 7 + s2 * (1 / 11 + s2 * (1 / 15 + s2 * (1 / 19 + s2 * (1 / 23 + s2 / 27))))
    angle = t * (even - s * (1 / 3 + s2 * odd)) + (math.pi / 4 if far else 0.0)
    angle = math.pi / 2 - angle if steep else angle
    return math.pi - angle if x < 0.0 else angle


@inline
def _project_angular(lens: PackedLens, point: Vec) -> Projection:
    """Equidistant and fov: the image radius is an odd polynomial in atan2(beta rho, z)."""
    _, cos_limit, fu, fv, pu, pv, _, _, beta, k1, k2, k3, k4 = lens
    x, y, z = point
    rho2 = x * x + y * y + _TINY
    rho = math.sqrt(rho2)
    theta = _atan2(beta * rho, z)
    t2 = theta * theta
    radius = theta * (1.0 + t2 * (k1 + t2 * (k2 + t2 * (k3 + t2 * k4))))
    slope = 1.0 + t2 * (3.0 * k1 + t2 * (5.0 * k2 + t2 * (7.0 * k3 + t2 * 9.0 * k4)))
    norm2 = beta * beta * rho2 + z * z
    inverse = 1.0 / (rho * norm2)
    over_rho = inverse * norm2
    scale, gain = radius * over_rho, slope * beta * inverse * rho
    bend = (gain * z - scale) * over_rho * over_rho
    d_u = (fu * (scale + bend * x * x), fu * bend * x * y, -fu * gain * x)
    d_v = (fv * bend * x * y, fv * (scale + bend * y * y), -fv * gain * y)
    valid = z * abs(z) > cos_limit * abs(cos_limit) * (rho2 + z * z)

    by_beta, c1 = slope * z * inverse * rho, theta * t2 * over_rho
    c2, c3, c4, ux, vy = c1 * t2, c1 * t2 * t2, c1 * t2 * t2 * t2, fu * x, fv * y
    u_lens = (scale * x, 0.0, 1.0, 0.0, 0.0, 0.0, ux * by_beta, ux * c1, ux * c2, ux * c3, ux * c4)
    v_lens = (0.0, scale * y, 0.0, 1.0, 0.0, 0.0, vy * by_beta, vy * c1, vy * c2, vy * c3, vy * c4)
    return scale * ux + pu, scale * vy + pv, d_u, d_v, valid, u_lens, v_lens


@inline
def project(angular: bool, lens: PackedLens, point: Vec) -> Projection:
    return _project_angular(lens, point) if angular else _project_spherical(lens, point)


@kernel("f1 f2 f2 f2 b1")
def project_points(
    packed: Floats, points: Floats, pixels: Floats, jacobians: Floats, valid: Bools
) -> None:
    lens = get_lens(packed)
    for i in range(len(points)):
        u, v, d_u, d_v, valid[i], _, _ = project(lens[0] != 0.0, lens, get_vec(points[i], 0))
        pixels[i, 0], pixels[i, 1] = u, v
        put_vec(jacobians[i], 0, d_u)
        put_vec(jacobians[i], 3, d_v)

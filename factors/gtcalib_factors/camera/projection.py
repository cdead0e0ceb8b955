"""The formulas behind the lens models. None branches, so loops over corners vectorise.

Each takes its parameters in the order of `FORMULA_PARAMETERS`. A projection is (u, v, d_u_d_point,
d_v_d_point, valid, d_u_d_parameters, d_v_d_parameters). The compiler drops what is not used.
"""

import math

from ..arrays import Bools, Floats
from ..geometry.algebra import Vec, add, get_vec, put_vec
from ..jit import inline, kernel, tuple_reader
from ..layout import layout
from .lens_models import ANGULAR, FORMULA_PARAMETERS, MOST_PARAMETERS, PINHOLE, SPHERICAL

# A lens as the kernels take it. Two numbers follow from a fov lens's w, and are 1 in other models.
PACKED = layout(formula=1, cos_limit=1, twice_tan_half_w=1, over_w=1, parameters=MOST_PARAMETERS)

Parameters = tuple[float, ...]  # Always MOST_PARAMETERS long.
LensTuple = tuple[Vec, Parameters]  # cos_limit and the two numbers from w, then the parameters.
Projection = tuple[float, float, Vec, Vec, bool, Parameters, Parameters]

_TINY = 1e-30  # Keeps square roots off zero, on the optical axis and at the centre.

_PINHOLE_COUNT, _SPHERICAL_COUNT, _ANGULAR_COUNT = (
    len(FORMULA_PARAMETERS[formula]) for formula in (PINHOLE, SPHERICAL, ANGULAR)
)
_ZEROS = (0.0,) * MOST_PARAMETERS  # Pads the Jacobian of a formula with fewer parameters.
_get_parameters = tuple_reader(MOST_PARAMETERS)


@inline
def get_lens(packed: Floats) -> LensTuple:
    """Read a packed lens into tuples, which the compiler keeps in registers."""
    derived = packed[PACKED.cos_limit], packed[PACKED.twice_tan_half_w], packed[PACKED.over_w]
    return derived, _get_parameters(packed, PACKED.parameters)


@inline
def _radial_tangential(
    mx: float, my: float, radial: float, slope: float, p1: float, p2: float
) -> tuple[float, float, float, float, float]:
    """Return the distorted point, and its symmetric Jacobian by (mx, my) as xx, xy and yy.

    `radial` is the radial factor, and `slope` twice its derivative by the squared radius.
    """
    r2 = mx * mx + my * my
    return (
        radial * mx + 2.0 * p1 * mx * my + p2 * (r2 + 2.0 * mx * mx),
        radial * my + 2.0 * p2 * mx * my + p1 * (r2 + 2.0 * my * my),
        radial + slope * mx * mx + 2.0 * p1 * my + 6.0 * p2 * mx,
        slope * mx * my + 2.0 * p1 * mx + 2.0 * p2 * my,
        radial + slope * my * my + 2.0 * p2 * mx + 6.0 * p1 * my,
    )


@inline
def _project_pinhole(lens: LensTuple, point: Vec) -> Projection:
    """OpenCV's model: the radial factor is a ratio of two cubics in the squared radius."""
    fu, fv, pu, pv, k1, k2, p1, p2, k3, k4, k5, k6 = lens[1][:_PINHOLE_COUNT]
    x, y, z = point
    valid = z > 1e-9 * (abs(x) + abs(y))
    over_z = 1.0 / (z if valid else 1.0)
    mx, my = x * over_z, y * over_z
    r2 = mx * mx + my * my
    over_below = 1.0 / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    radial = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) * over_below
    d_above, d_below = k1 + r2 * (2.0 * k2 + r2 * 3.0 * k3), k4 + r2 * (2.0 * k5 + r2 * 3.0 * k6)
    slope = 2.0 * (d_above - radial * d_below) * over_below
    du, dv, xx, xy, yy = _radial_tangential(mx, my, radial, slope, p1, p2)
    ux, uy, vx, vy = fu * xx * over_z, fu * xy * over_z, fv * xy * over_z, fv * yy * over_z
    d_u, d_v = (ux, uy, -(ux * mx + uy * my)), (vx, vy, -(vx * mx + vy * my))

    u1, v1, r4 = fu * mx * r2 * over_below, fv * my * r2 * over_below, r2 * r2
    u4, v4, rest = -radial * u1, -radial * v1, _ZEROS[_PINHOLE_COUNT:]
    # fmt: off
    u_lens = (du, 0.0, 1.0, 0.0, u1, u1 * r2, fu * 2.0 * mx * my, fu * (r2 + 2.0 * mx * mx),
              u1 * r4, u4, u4 * r2, u4 * r4)
    v_lens = (0.0, dv, 0.0, 1.0, v1, v1 * r2, fv * (r2 + 2.0 * my * my), fv * 2.0 * mx * my,
              v1 * r4, v4, v4 * r2, v4 * r4)
    # fmt: on
    return fu * du + pu, fv * dv + pv, d_u, d_v, valid, u_lens + rest, v_lens + rest


@inline
def _project_spherical(lens: LensTuple, point: Vec) -> Projection:
    """Omni, eucm and ds, followed by radtan.

    m = (x, y) / D, with k = z + xi |point|, e = sqrt(beta (x^2 + y^2) + k^2) and
    D = alpha e + (1 - alpha) k. Each model fixes some of xi = 0, alpha = 0 and beta = 1.
    """
    cos_limit, _, _ = lens[0]
    fu, fv, pu, pv, xi, alpha, beta, k1, k2, p1, p2 = lens[1][:_SPHERICAL_COUNT]
    x, y, z = point
    rho2 = x * x + y * y + _TINY
    distance = math.sqrt(rho2 + z * z)
    k = z + xi * distance
    e = math.sqrt(beta * rho2 + k * k)
    depth = alpha * e + (1.0 - alpha) * k
    valid = (z > cos_limit * distance) & (depth > 1e-9 * distance)
    depth = depth if valid else 1.0
    inverse = 1.0 / (distance * e * depth)  # One division gives all three reciprocals.
    over_distance, over_e = inverse * e * depth, inverse * distance * depth
    over_depth = inverse * distance * e
    d_depth_d_k = alpha * k * over_e + 1.0 - alpha
    along = d_depth_d_k * xi * over_distance
    across = along + alpha * beta * over_e
    d_depth = (across * x, across * y, along * z + d_depth_d_k)
    mx, my = x * over_depth, y * over_depth

    r2 = mx * mx + my * my
    radial, slope = 1.0 + r2 * (k1 + k2 * r2), 2.0 * k1 + 4.0 * k2 * r2
    du, dv, xx, xy, yy = _radial_tangential(mx, my, radial, slope, p1, p2)
    ux, uy = fu * xx * over_depth, fu * xy * over_depth
    vx, vy = fv * xy * over_depth, fv * yy * over_depth
    u_depth, v_depth = -(ux * mx + uy * my), -(vx * mx + vy * my)
    d_u, d_v = add((ux, uy, 0.0), u_depth, d_depth), add((vx, vy, 0.0), v_depth, d_depth)

    by_xi, by_alpha, by_beta = d_depth_d_k * distance, e - k, 0.5 * alpha * rho2 * over_e
    # fmt: off
    u_lens = (du, 0.0, 1.0, 0.0, u_depth * by_xi, u_depth * by_alpha, u_depth * by_beta,
              fu * r2 * mx, fu * r2 * r2 * mx, fu * 2.0 * mx * my, fu * (r2 + 2.0 * mx * mx))
    v_lens = (0.0, dv, 0.0, 1.0, v_depth * by_xi, v_depth * by_alpha, v_depth * by_beta,
              fv * r2 * my, fv * r2 * r2 * my, fv * (r2 + 2.0 * my * my), fv * 2.0 * mx * my)
    # fmt: on
    rest = _ZEROS[_SPHERICAL_COUNT:]
    return fu * du + pu, fv * dv + pv, d_u, d_v, valid, u_lens + rest, v_lens + rest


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
def _project_angular(lens: LensTuple, point: Vec) -> Projection:
    """Equidistant and fov: the image radius is an odd polynomial in atan2(beta rho, z).

    A fov lens has beta = 2 tan(w / 2), and its radius is divided by w.
    """
    cos_limit, beta, over_w = lens[0]
    fu, fv, pu, pv, _, k1, k2, k3, k4 = lens[1][:_ANGULAR_COUNT]
    fu, fv = fu * over_w, fv * over_w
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

    # w moves the angle through beta, and divides the radius.
    by_w = slope * z * inverse * rho * (1.0 + 0.25 * beta * beta) - scale * over_w
    ux, vy, c1 = fu * x, fv * y, theta * t2 * over_rho
    c2, c3, c4, rest = c1 * t2, c1 * t2 * t2, c1 * t2 * t2 * t2, _ZEROS[_ANGULAR_COUNT:]
    u_lens = (scale * x * over_w, 0.0, 1.0, 0.0, ux * by_w, ux * c1, ux * c2, ux * c3, ux * c4)
    v_lens = (0.0, scale * y * over_w, 0.0, 1.0, vy * by_w, vy * c1, vy * c2, vy * c3, vy * c4)
    return scale * ux + pu, scale * vy + pv, d_u, d_v, valid, u_lens + rest, v_lens + rest


@inline
def project(formula: int, lens: LensTuple, point: Vec) -> Projection:
    """Project one point. A loop that calls this vectorises only if `formula` is a constant."""
    if formula == PINHOLE:
        return _project_pinhole(lens, point)
    if formula == SPHERICAL:
        return _project_spherical(lens, point)
    return _project_angular(lens, point)


@kernel("f1 f2 f2 f2 b1")
def project_points(
    packed: Floats, points: Floats, pixels: Floats, jacobians: Floats, valid: Bools
) -> None:
    formula, lens = int(packed[PACKED.formula]), get_lens(packed)
    for i in range(len(points)):
        u, v, d_u, d_v, valid[i], _, _ = project(formula, lens, get_vec(points[i], 0))
        pixels[i, 0], pixels[i, 1] = u, v
        put_vec(jacobians[i], 0, d_u)
        put_vec(jacobians[i], 3, d_v)

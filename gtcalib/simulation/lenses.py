"""The lens models, implemented again one by one as a check on the estimator's merged formulas."""

import numpy as np

from gtcalib_factors import Lens
from gtcalib_factors.arrays import Bools, Floats


def _denominator(lens: Lens, x: Floats, y: Floats, z: Floats) -> tuple[Floats, Bools]:
    d = np.sqrt(x * x + y * y + z * z)
    if lens.camera_model == "pinhole":
        return z, z > 0
    if lens.camera_model == "omni":
        xi = lens.intrinsics[0]
        return z + xi * d, z > -min(xi, 1 / max(xi, 1e-9)) * d
    alpha = lens.intrinsics[lens.camera_model == "ds"]
    w = alpha / (1 - alpha) if alpha <= 0.5 else (1 - alpha) / alpha
    if lens.camera_model == "eucm":
        e = np.sqrt(lens.intrinsics[1] * (x * x + y * y) + z * z)
        return alpha * e + (1 - alpha) * z, z > -w * e
    xi = lens.intrinsics[0]
    k = xi * d + z
    limit = (w + xi) / np.sqrt(2 * w * xi + xi * xi + 1)
    return alpha * np.sqrt(x * x + y * y + k * k) + (1 - alpha) * k, z > -limit * d


def project(lens: Lens, points: Floats) -> tuple[Floats, Bools]:
    """Project points (..., 3). Return their pixels, and whether the model is valid for each."""
    x, y, z = np.moveaxis(points, -1, 0)
    rho = np.maximum(np.hypot(x, y), 1e-15)
    valid = np.ones(z.shape, bool)
    if lens.distortion_model == "equidistant":
        theta = np.arctan2(rho, z)
        radius = theta * np.polyval([*lens.distortion_coeffs[::-1], 1], theta**2)
        mx, my = radius * x / rho, radius * y / rho
    elif lens.distortion_model == "fov" and (w := lens.distortion_coeffs[0]) ** 2 >= 1e-5:
        radius = np.arctan2(2 * rho * np.tan(w / 2), z) / w
        mx, my = radius * x / rho, radius * y / rho
    else:
        denominator, valid = _denominator(lens, x, y, z)
        denominator = np.where(valid & (denominator > 1e-9), denominator, 1e-9)
        mx, my = x / denominator, y / denominator
    if "p1" in (named := lens.named):
        r2, p1, p2 = mx * mx + my * my, named["p1"], named["p2"]
        above, below = (
            1 + sum(named.get(name, 0.0) * r2**power for power, name in enumerate(names, 1))
            for names in (("k1", "k2", "k3"), ("k4", "k5", "k6"))
        )
        radial = above / below
        mx, my = (
            radial * mx + 2 * p1 * mx * my + p2 * (r2 + 2 * mx * mx),
            radial * my + 2 * p2 * mx * my + p1 * (r2 + 2 * my * my),
        )
    fu, fv, pu, pv = lens.intrinsics[-4:]
    return np.stack([fu * mx + pu, fv * my + pv], axis=-1), valid


def radial_table(lens: Lens) -> tuple[Floats, Floats]:
    """Tabulate angles from the optical axis, and their distances from the centre in pixels.

    The table ends where the model stops being valid, or where the distance stops increasing.
    """
    angles = np.linspace(0, 3.0, 3001)
    pixels, valid = project(lens, np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)]))
    radii = pixels[:, 0] - lens.intrinsics[-2]
    usable = np.logical_and.accumulate(valid & (np.diff(radii, prepend=-1) > 0))
    return angles[usable], radii[usable]


def _from_angles(angles: Floats) -> Floats:
    theta = np.linalg.norm(angles, axis=-1, keepdims=True)
    return np.concatenate([angles * np.sinc(theta / np.pi), np.cos(theta)], axis=-1)


def unproject(lens: Lens, pixels: Floats) -> Floats:
    """Find the unit rays through pixels (..., 2) by Newton's method. Invalid pixels get zeros."""
    table_angles, radii = radial_table(lens)
    offset = pixels - lens.intrinsics[-2:]
    radius = np.linalg.norm(offset, axis=-1, keepdims=True) + 1e-12
    angles = offset / radius * np.interp(radius, radii, table_angles)
    for _ in range(5):
        here = project(lens, _from_angles(angles))[0]
        (a, c), (b, d) = (
            np.moveaxis(project(lens, _from_angles(angles + step))[0] - here, -1, 0) / 1e-6
            for step in 1e-6 * np.eye(2)
        )
        du, dv = np.moveaxis(pixels - here, -1, 0)
        step = np.stack([d * du - b * dv, a * dv - c * du], -1) / (a * d - b * c + 1e-9)[..., None]
        angles = angles + np.clip(step, -0.05, 0.05)
    rays = _from_angles(angles)
    back, valid = project(lens, rays)
    valid &= (np.abs(back - pixels).max(axis=-1) < 1e-3) & (rays[..., 2] > np.cos(table_angles[-1]))
    return rays * valid[..., None]

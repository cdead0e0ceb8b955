"""What a change of the intrinsics does to the image, measured on an even grid of pixels."""

import numpy as np

from ..arrays import Floats
from ..geometry import rotations
from .lens import Lens

_GRID_SIDE = 24  # Finer grids change the rotation between two lenses by less than 1%.
_STEP = 1e-6  # For numerical Jacobians. The pixels are almost linear in each parameter.
# Regularises parameters that can replace each other, such as omni's xi and focal length. A change
# of any parameter by its own size, or by 1, counts as moving the pixels by this many focal lengths.
_REDUNDANT_WEIGHT = 0.01
_GAUSS_NEWTON_STEPS = 3  # Enough for `nearest_lens`, whose problem is almost linear.
# Where the board was never seen, as in a fisheye's corners, a distortion polynomial can diverge.
# So a ray is an outlier if two lenses disagree on it by this many medians, and by over 0.5 deg.
_OUTLIER_MEDIANS, _LEAST_OUTLIER_RAD = 5.0, 0.009


def grid_rays(lens: Lens, resolution: tuple[float, float]) -> tuple[Floats, Floats]:
    """Return the centres of a grid's cells and their rays, wherever the lens model is valid."""
    shares = (np.indices((_GRID_SIDE, _GRID_SIDE)).reshape(2, -1).T + 0.5) / _GRID_SIDE
    pixels = shares * resolution - 0.5
    rays, valid = lens.unproject(pixels, tolerance_px=1e-4)
    return pixels[valid], rays[valid]


def d_pixels_d_parameters(lens: Lens, rays: Floats) -> Floats:
    """Return the Jacobian (rays, 2, parameters) of the rays' pixels by the intrinsics."""
    here = lens.project(rays)[0]
    steps = _STEP * np.eye(len(lens.parameters))
    moved = [lens.with_parameters(lens.parameters + step).project(rays)[0] for step in steps]
    return (np.stack(moved, axis=-1) - here[..., None]) / _STEP


def centre_focal_px(lens: Lens) -> float:
    """Return the pixels per radian at the centre, a focal length that every lens model has."""
    return float(np.sqrt(np.linalg.det(lens.project([[0.0, 0.0, 1.0]])[1][0, :, :2])))


def whitening_of_pixels(lens: Lens) -> Floats:
    """Return the square W for which |W change| is the RMS motion of the pixels, in focal lengths.

    `change` is a change of the intrinsics. The image is taken to be centred on the principal point.
    """
    centre = np.abs(lens.parameters[lens.places("pu", "pv")])
    rays = grid_rays(lens, tuple(2 * centre + 1))[1]
    jacobian = d_pixels_d_parameters(lens, rays).reshape(-1, len(lens.parameters))
    jacobian /= centre_focal_px(lens) * np.sqrt(max(len(rays), 1))
    regulariser = np.diag(_REDUNDANT_WEIGHT / np.maximum(np.abs(lens.parameters), 1.0))
    return np.asarray(np.linalg.qr(np.vstack([jacobian, regulariser]), mode="r"))


class LensRotation:
    """The rotation that best maps another lens's rays to a `given` lens's rays of the same pixels.

    If the other lens is the true one, a program that keeps the given lens sees the world rotated by
    this much.
    """

    def __init__(self, given: Lens, resolution: tuple[int, int]) -> None:
        self._pixels, self._given_rays = grid_rays(given, resolution)
        self._last_rays: tuple[Lens, tuple[Floats, Floats, Floats]] | None = None

    def _rays(self, lens: Lens) -> tuple[Floats, Floats, Floats]:
        """Return the given lens's rays, the other's, and the pixels, wherever both are valid."""
        if (last := self._last_rays) and last[0] is lens:  # A solution asks for several things.
            return last[1]
        rays, valid = lens.unproject(self._pixels, tolerance_px=1e-4)
        apart = np.linalg.norm(rays - self._given_rays, axis=1)
        valid &= apart <= max(_OUTLIER_MEDIANS * np.median(apart[valid]), _LEAST_OUTLIER_RAD)
        found = self._given_rays[valid], rays[valid], self._pixels[valid]
        self._last_rays = lens, found
        return found

    def rotation(self, lens: Lens) -> Floats:
        given, rays, _ = self._rays(lens)
        return rotations.nearest_rotation(given.T @ rays)

    def jacobian(self, lens: Lens) -> Floats:
        """Return the Jacobian of the rotation's right perturbation by the intrinsics of `lens`.

        It is valid while the two lenses are similar.
        """
        rays = self._rays(lens)[1]
        # A ray moves perpendicular to itself, by just enough to keep its pixel in place.
        by_point = np.concatenate([lens.project(rays)[1], rays[:, None]], axis=1)
        d_rays = -np.linalg.inv(by_point)[..., :2] @ d_pixels_d_parameters(lens, rays)
        inertia = len(rays) * np.eye(3) - rays.T @ rays
        return -np.linalg.lstsq(inertia, (rotations.skew(rays) @ d_rays).sum(axis=0))[0]

    def rms_px(self, lens: Lens) -> float:
        """Return the RMS distance between the two lenses' pixels that the rotation leaves."""
        given, _, pixels = self._rays(lens)
        errors = lens.project(given @ self.rotation(lens))[0] - pixels
        return float(np.sqrt(np.mean(np.square(errors).sum(axis=1))))


def nearest_lens(start: Lens, other: Lens, rays: Floats) -> tuple[Lens, Floats]:
    """Fit a lens of `start`'s model to the pixels at which `other` projects these rays.

    The second result is the Jacobian of its parameters by those of `other`.
    """
    wanted, lens = other.project(rays)[0], start
    for _ in range(_GAUSS_NEWTON_STEPS):
        jacobian = d_pixels_d_parameters(lens, rays).reshape(-1, len(lens.parameters))
        scale = 1 / np.linalg.norm(jacobian, axis=0)
        solver = scale[:, None] * np.linalg.pinv(jacobian * scale)
        errors = (wanted - lens.project(rays)[0]).ravel()
        lens = lens.with_parameters(lens.parameters + solver @ errors)
    return lens, solver @ d_pixels_d_parameters(other, rays).reshape(len(jacobian), -1)

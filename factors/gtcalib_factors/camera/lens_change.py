"""What a change of a lens does to its image, measured on an even grid of pixels."""

import numpy as np

from ..arrays import Floats
from ..geometry import rotations
from .lens import Lens

_GRID_SIDE = 24  # Finer grids change the turn between two lenses by under a hundredth of itself.
_NUDGE = 1e-6  # For slopes by a parameter. The pixels are all but linear in each.
# Parameters that can stand in for each other, as omni's xi and focal length, are held by this: a
# change of any by its whole size, or by 1, counts as this many focal lengths.
_REDUNDANT_WEIGHT = 0.01
_NEAREST_STEPS = 3  # Of Gauss-Newton, on a problem that is all but linear.


def grid_rays(lens: Lens, resolution: tuple[float, float]) -> tuple[Floats, Floats]:
    """The centres of a grid's cells, as far as the lens shows anything there, and their rays."""
    shares = (np.indices((_GRID_SIDE, _GRID_SIDE)).reshape(2, -1).T + 0.5) / _GRID_SIDE
    pixels = shares * resolution - 0.5
    rays, valid = lens.unproject(pixels, tolerance_px=1e-4)
    return pixels[valid], rays[valid]


def d_pixels_d_parameters(lens: Lens, rays: Floats) -> Floats:
    """(rays, 2, parameters)"""
    here = lens.project(rays)[0]
    steps = _NUDGE * np.eye(len(lens.parameters))
    moved = [lens.with_parameters(lens.parameters + step).project(rays)[0] for step in steps]
    return (np.stack(moved, axis=-1) - here[..., None]) / _NUDGE


# Beyond where the board was seen, as in a fisheye's corners, a polynomial can run wild. A ray that
# is this many times the median from the given lens's is left out, unless that is under 0.5 deg.
_ASTRAY, _NEVER_ASTRAY_RAD = 5.0, 0.009


def centre_focal_px(lens: Lens) -> float:
    """Pixels for each radian at the centre: one number that every lens model has."""
    return float(np.sqrt(np.linalg.det(lens.project([[0.0, 0.0, 1.0]])[1][0, :, :2])))


def whitening_of_pixels(lens: Lens) -> Floats:
    """The square matrix W for which |W change| is the pixels' RMS move, in focal lengths.

    The image is taken to be centred on the principal point.
    """
    centre = np.abs(lens.parameters[lens.places("pu", "pv")])
    rays = grid_rays(lens, tuple(2 * centre + 1))[1]
    slopes = d_pixels_d_parameters(lens, rays).reshape(-1, len(lens.parameters))
    slopes /= centre_focal_px(lens) * np.sqrt(max(len(rays), 1))
    alone = np.diag(_REDUNDANT_WEIGHT / np.maximum(np.abs(lens.parameters), 1.0))
    return np.asarray(np.linalg.qr(np.vstack([slopes, alone]), mode="r"))


class LensRotation:
    """The rotation that best takes another lens's rays onto a `given` lens's, pixel for pixel.

    A program that keeps the given lens sees the world as through the other, turned by this.
    """

    def __init__(self, given: Lens, resolution: tuple[int, int]) -> None:
        self._pixels, self._given_rays = grid_rays(given, resolution)

    def _rays(self, lens: Lens) -> tuple[Floats, Floats, Floats]:
        """Where both lenses show something: the given lens's rays, the other's, and the pixels."""
        rays, valid = lens.unproject(self._pixels, tolerance_px=1e-4)
        apart = np.linalg.norm(rays - self._given_rays, axis=1)
        valid &= apart <= max(_ASTRAY * np.median(apart[valid]), _NEVER_ASTRAY_RAD)
        return self._given_rays[valid], rays[valid], self._pixels[valid]

    def turn(self, lens: Lens) -> Floats:
        given, rays, _ = self._rays(lens)
        return rotations.nearest_rotation(given.T @ rays)

    def slope(self, lens: Lens) -> Floats:
        """Of the turn's right tangent, by the lens's parameters, where the lenses are alike."""
        rays = self._rays(lens)[1]
        # A ray moves across itself, so as to undo the move of its pixel.
        by_point = np.concatenate([lens.project(rays)[1], rays[:, None]], axis=1)
        d_rays = -np.linalg.inv(by_point)[..., :2] @ d_pixels_d_parameters(lens, rays)
        inertia = len(rays) * np.eye(3) - rays.T @ rays
        return -np.linalg.lstsq(inertia, (rotations.skew(rays) @ d_rays).sum(axis=0))[0]

    def rms_px(self, lens: Lens) -> float:
        """How far the two lenses' pixels stay apart after the turn."""
        given, _, pixels = self._rays(lens)
        miss = lens.project(given @ self.turn(lens))[0] - pixels
        return float(np.sqrt(np.mean(np.square(miss).sum(axis=1))))


def nearest_lens(start: Lens, other: Lens, rays: Floats) -> tuple[Lens, Floats]:
    """The lens of `start`'s model that puts these rays nearest to where `other` does, and the
    derivative of its parameters by the other's."""
    wanted, lens = other.project(rays)[0], start
    for _ in range(_NEAREST_STEPS):
        slopes = d_pixels_d_parameters(lens, rays).reshape(-1, len(lens.parameters))
        scale = 1 / np.linalg.norm(slopes, axis=0)
        solver = scale[:, None] * np.linalg.pinv(slopes * scale)
        miss = (wanted - lens.project(rays)[0]).ravel()
        lens = lens.with_parameters(lens.parameters + solver @ miss)
    return lens, solver @ d_pixels_d_parameters(other, rays).reshape(len(slopes), -1)

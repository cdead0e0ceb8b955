"""Board warp and lens ripples: how a real board and a real lens differ from their models."""

import numpy as np

from gtcalib_factors.arrays import Floats

from .scenario import Conditions

_WAVES = 6  # The number of sine waves that make up a board's wrinkles.


class Warp:
    """Maps the nominal points of a flat, exactly printed board to where they really are."""

    def __init__(self, nominal: Floats, conditions: Conditions) -> None:
        low, high = nominal.min(axis=0)[:2], nominal.max(axis=0)[:2]
        self._centre, self._half = (low + high) / 2, (high - low) / 2
        self._bend_m, self._wrinkle_m = conditions.board_bend_m, conditions.board_wrinkle_m
        along_x, along_y, shear = conditions.board_strain
        self._strain = np.array([[along_x, shear], [0.0, along_y]])
        random = np.random.default_rng([conditions.seed, 5])
        # Each wave has one to four cycles across the board, in a random direction.
        angles, cycles = random.uniform(0, np.pi, _WAVES), random.uniform(1, 4, _WAVES)
        self._waves = np.pi * cycles * np.array([np.cos(angles), np.sin(angles)])
        self._phases = random.uniform(0, 2 * np.pi, _WAVES)
        self._scatter = conditions.board_scatter_m * random.standard_normal(nominal.shape)
        self.is_identity = not any([*self._bend_m, *conditions.board_strain, self._wrinkle_m])

    def height(self, plane: Floats) -> Floats:
        """Return the board's height above its plane, in metres, at nominal points (..., 2)."""
        relative = (plane - self._centre) / self._half
        x, y, (bend_x, bend_y, twist) = relative[..., 0], relative[..., 1], self._bend_m
        height = bend_x * (x * x - 1 / 3) + bend_y * (y * y - 1 / 3) + twist * x * y
        if self._wrinkle_m:
            waves = np.sin(relative @ self._waves + self._phases).sum(axis=-1)
            height = height + self._wrinkle_m * np.sqrt(2 / _WAVES) * waves
        return height

    def corners(self, nominal: Floats) -> Floats:
        """Return the corners' true positions. `nominal` must have all the corners, in id order."""
        plane = nominal[:, :2]
        moves = np.column_stack([(plane - self._centre) @ self._strain.T, self.height(plane)])
        return nominal + moves + self._scatter

    def nominal_point(self, hit: Floats, eye: Floats) -> Floats:
        """Return the nominal point seen along the ray from `eye` that meets z = 0 at `hit`."""
        plane = hit
        for _ in range(2):
            plane = hit + (eye[..., :2] - hit) * (self.height(plane) / eye[..., 2])[..., None]
        return self._centre + (plane - self._centre) @ np.linalg.inv(np.eye(2) + self._strain).T


def lens_waves(pixels: Floats, conditions: Conditions, camera: int) -> Floats:
    """Return the shift that ripples in the glass give to each of the pixels (..., 2)."""
    random = np.random.default_rng([conditions.seed, 6, camera])
    angles, phases = random.uniform(0, 2 * np.pi, (2, 2))
    across = np.array([np.cos(angles), np.sin(angles)]) * 2 * np.pi / conditions.lens_wavelength_px
    return conditions.lens_wave_px * np.sin(pixels @ across + phases)

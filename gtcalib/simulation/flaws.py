"""What sets a real board and a real lens apart from their descriptions."""

import numpy as np

from gtcalib_factors.arrays import Floats

from .scenario import Conditions

_WAVES = 6  # In a wrinkled board.


class Warp:
    """Where the points of a board's drawing really are."""

    def __init__(self, drawn: Floats, conditions: Conditions) -> None:
        low, high = drawn.min(axis=0)[:2], drawn.max(axis=0)[:2]
        self._centre, self._half = (low + high) / 2, (high - low) / 2
        self._bend_m, self._wrinkle_m = conditions.board_bend_m, conditions.board_wrinkle_m
        along_x, along_y, shear = conditions.board_strain
        self._strain = np.array([[along_x, shear], [0.0, along_y]])
        random = np.random.default_rng([conditions.seed, 5])
        # From one wave across the board to four, in any direction.
        angles, cycles = random.uniform(0, np.pi, _WAVES), random.uniform(1, 4, _WAVES)
        self._waves = np.pi * cycles * np.array([np.cos(angles), np.sin(angles)])
        self._phases = random.uniform(0, 2 * np.pi, _WAVES)
        self._scatter = conditions.board_scatter_m * random.standard_normal(drawn.shape)
        self.is_flawless = not any([*self._bend_m, *conditions.board_strain, self._wrinkle_m])

    def height(self, plane: Floats) -> Floats:
        """Over (..., 2) points of the drawing."""
        shares = (plane - self._centre) / self._half
        x, y, (sag_x, sag_y, twist) = shares[..., 0], shares[..., 1], self._bend_m
        height = sag_x * (x * x - 1 / 3) + sag_y * (y * y - 1 / 3) + twist * x * y
        if self._wrinkle_m:
            waves = np.sin(shares @ self._waves + self._phases).sum(axis=-1)
            height = height + self._wrinkle_m * np.sqrt(2 / _WAVES) * waves
        return height

    def corners(self, drawn: Floats) -> Floats:
        """Of all the board's corners, in order."""
        plane = drawn[:, :2]
        moves = np.column_stack([(plane - self._centre) @ self._strain.T, self.height(plane)])
        return drawn + moves + self._scatter

    def drawn_at(self, hit: Floats, eye: Floats) -> Floats:
        """The point of the drawing that is seen from `eye`, towards `hit` in the flat plane."""
        plane = hit
        for _ in range(2):
            plane = hit + (eye[..., :2] - hit) * (self.height(plane) / eye[..., 2])[..., None]
        return self._centre + (plane - self._centre) @ np.linalg.inv(np.eye(2) + self._strain).T


def lens_waves(pixels: Floats, conditions: Conditions, camera: int) -> Floats:
    """How far ripples in the glass move each of the (..., 2) pixels."""
    random = np.random.default_rng([conditions.seed, 6, camera])
    angles, phases = random.uniform(0, 2 * np.pi, (2, 2))
    across = np.array([np.cos(angles), np.sin(angles)]) * 2 * np.pi / conditions.lens_wavelength_px
    return conditions.lens_wave_px * np.sin(pixels @ across + phases)

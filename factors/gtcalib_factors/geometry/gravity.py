"""Gravity in spherical coordinates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import finite
from ..arrays import Floats, floats
from .validation import rotation_matrix


@dataclass(frozen=True, eq=False)
class GravityChart:
    """The frame in which gravity's azimuth `theta` and polar angle `phi` are measured.

    theta is undefined at the poles, where a board on the floor would put gravity. So the angles
    are not taken in the board's frame, but in one that has the first guess on its equator.
    """

    R_board_chart: Floats

    def __post_init__(self) -> None:
        vars(self)["R_board_chart"] = rotation_matrix("R_board_chart", self.R_board_chart)

    @classmethod
    def around(cls, gravity: ArrayLike) -> "GravityChart":
        """Return the chart in which `gravity` has theta = 0 and phi = pi / 2."""
        x = floats("gravity", gravity, 3)
        if not x.any():
            raise ValueError("gravity must not be zero")
        x = x / np.linalg.norm(x)
        y = np.eye(3)[np.argmin(np.abs(x))]
        y = y - x * (x @ y)
        y /= np.linalg.norm(y)
        return cls(np.column_stack([x, y, np.cross(x, y)]))

    def gravity(self, angles: ArrayLike, norm: float) -> Floats:
        """Compute gravity in the board's frame from (theta, phi) in radians."""
        theta, phi = floats("angles", angles, 2)
        direction = np.cos(theta) * np.sin(phi), np.sin(theta) * np.sin(phi), np.cos(phi)
        return finite("norm", norm) * self.R_board_chart @ direction

    def angles(self, gravity: ArrayLike) -> Floats:
        """Compute (theta, phi) of a vector that is given in the board's frame."""
        x, y, z = floats("gravity", gravity, 3) @ self.R_board_chart
        return np.array([np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)])


@dataclass(frozen=True, eq=False)
class SphericalGravity:
    """Gravity as the paper's angles (theta, phi) in a chart, and its magnitude rho."""

    chart: GravityChart
    angles: Floats
    norm: float

    @property
    def vector(self) -> Floats:
        """The gravity vector in the board's frame."""
        return self.chart.gravity(self.angles, self.norm)

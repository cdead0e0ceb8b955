"""The shape of a real board: warped by its backing, and stretched by the printer."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import finite
from ..arrays import Floats, floats

SHAPE_NAMES = ("sag_x_m", "sag_y_m", "twist_m", "stretch_x", "stretch_y", "shear")
SHAPE_SIZE = len(SHAPE_NAMES)


@dataclass(frozen=True, kw_only=True)
class BoardShape:
    """How a real board differs from the nominal one, which lies in the plane z = 0.

    With (x, y) counted from the `centre_m`, and (X, Y) the same divided by the `half_size_m`, a
    point moves by

        stretch_x x + shear y / 2  along x,
        stretch_y y + shear x / 2  along y,
        sag_x_m (X^2 - 1/3) + sag_y_m (Y^2 - 1/3) + twist_m X Y  along z.

    So `sag_x_m` and `sag_y_m` are the heights of the edges above the middle, and the board as a
    whole stays in place. A point's own height z grows by the mean stretch. Otherwise the heights of
    a board that is not flat would seem to measure its scale.
    """

    centre_m: tuple[float, float]
    half_size_m: tuple[float, float]
    sag_x_m: float = 0.0
    sag_y_m: float = 0.0
    twist_m: float = 0.0
    stretch_x: float = 0.0
    stretch_y: float = 0.0
    shear: float = 0.0

    def __post_init__(self) -> None:
        for name in SHAPE_NAMES:
            object.__setattr__(self, name, finite(name, getattr(self, name)))
        for name in ("centre_m", "half_size_m"):
            object.__setattr__(self, name, tuple(floats(name, getattr(self, name), 2).tolist()))
        if min(self.half_size_m) <= 0:
            raise ValueError(f"half_size_m is {self.half_size_m}, but must be above 0")

    @classmethod
    def flat(cls, points: ArrayLike) -> "BoardShape":
        """Return the shape of a perfect board whose corners are these (n, 3) points."""
        plane = floats("points", points, None, 3)[:, :2]
        if not (len(plane) and np.ptp(plane, axis=0).all()):
            raise ValueError("points must spread along both x and y; give all the board's corners")
        (x, y), (half_x, half_y) = (plane.max(0) + plane.min(0)) / 2, np.ptp(plane, axis=0) / 2
        return cls(centre_m=(float(x), float(y)), half_size_m=(float(half_x), float(half_y)))

    @property
    def parameters(self) -> Floats:
        """The value of the board's GTSAM variable: three numbers for warp, and three for strain."""
        return np.array([getattr(self, name) for name in SHAPE_NAMES], float)

    def with_parameters(self, parameters: ArrayLike) -> "BoardShape":
        numbers = floats("parameters", parameters, SHAPE_SIZE).tolist()
        return replace(self, **dict(zip(SHAPE_NAMES, numbers, strict=True)))

    def d_points_d_parameters(self, points: ArrayLike) -> Floats:
        """Return the Jacobian (n, 3, 6) of `apply` for (n, 3) nominal points."""
        points = floats("points", points, None, 3)
        plane, z = points[:, :2] - self.centre_m, points[:, 2]
        (x, y), (X, Y), zero = plane.T, (plane / self.half_size_m).T, np.zeros(len(plane))
        return np.array(
            [
                [zero, zero, zero, x, zero, y / 2],
                [zero, zero, zero, zero, y, x / 2],
                [X * X - 1 / 3, Y * Y - 1 / 3, X * Y, z / 2, z / 2, zero],
            ]
        ).transpose(2, 0, 1)

    def apply(self, points: ArrayLike) -> Floats:
        """Return where (n, 3) nominal points are on the real board."""
        points = floats("points", points, None, 3)
        return points + self.d_points_d_parameters(points) @ self.parameters

    def packed_at(self, parameters: Floats) -> Floats:
        """Return the centre, the inverse half size and `parameters`, as the kernels take them."""
        parameters = floats("parameters", parameters, SHAPE_SIZE, finite=False)
        return np.concatenate(
            [self.centre_m, np.reciprocal(self.half_size_m, dtype=float), parameters]
        )

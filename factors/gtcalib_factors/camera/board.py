"""The shape of a real board: bent by its backing, and stretched by the printer."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, floats
from ..layout import layout

SHAPE_NAMES = ("sag_x_m", "sag_y_m", "twist_m", "stretch_x", "stretch_y", "shear")
SHAPE_SIZE = len(SHAPE_NAMES)
# A shape as the kernels take it.
PACKED_SHAPE = layout(centre=2, over_half_size=2, parameters=SHAPE_SIZE)


@dataclass(frozen=True, kw_only=True)
class BoardShape:
    """How a board departs from its drawing, which lies in the plane z = 0.

    With (x, y) counted from the `centre_m`, and (X, Y) the same in shares of the `half_size_m`, a
    point moves by

        stretch_x x + shear y / 2  along x,
        stretch_y y + shear x / 2  along y,
        sag_x_m (X^2 - 1/3) + sag_y_m (Y^2 - 1/3) + twist_m X Y  along z.

    So a sag is the height of the edges over the middle, and the board as a whole stays in place.
    A point's own height z grows by the mean stretch, so that a relief cannot pass for a ruler.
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
        floats("a board's parameters", self.parameters, SHAPE_SIZE)
        floats("centre_m", self.centre_m, 2)
        if not (floats("half_size_m", self.half_size_m, 2) > 0).all():
            raise ValueError(f"half_size_m is {self.half_size_m}, but must be above 0")

    @classmethod
    def flat(cls, points: ArrayLike) -> "BoardShape":
        """The shape of the drawing whose corners are these (n, 3) points."""
        plane = floats("points", points, None, 3)[:, :2]
        (x, y), (half_x, half_y) = (plane.max(0) + plane.min(0)) / 2, np.ptp(plane, axis=0) / 2
        return cls(centre_m=(float(x), float(y)), half_size_m=(float(half_x), float(half_y)))

    @property
    def parameters(self) -> Floats:
        """The numbers of the board's variable: the three of its bend, and the three strains."""
        return np.array([getattr(self, name) for name in SHAPE_NAMES], float)

    def with_parameters(self, parameters: ArrayLike) -> "BoardShape":
        numbers = floats("parameters", parameters, SHAPE_SIZE).tolist()
        return replace(self, **dict(zip(SHAPE_NAMES, numbers, strict=True)))

    def d_points_d_parameters(self, points: ArrayLike) -> Floats:
        """(n, 3, 6), for (n, 3) points of the drawing."""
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
        """Where (n, 3) points of the drawing really are."""
        return np.asarray(points) + self.d_points_d_parameters(points) @ self.parameters

    def packed_at(self, parameters: Floats) -> Floats:
        """As the kernels take it, with a solver's `parameters`."""
        return np.concatenate(
            [self.centre_m, np.reciprocal(self.half_size_m, dtype=float), parameters]
        )

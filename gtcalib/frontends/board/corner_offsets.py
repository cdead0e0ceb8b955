"""The offset of each corner on the board, beyond the board's smooth shape.

Given everything else, the corners are independent of each other. So they are not variables of the
graph, which would grow by three for each, but are solved in alternation with it.
"""

from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats, Ints, frozen_ints
from gtcalib_factors.camera import CORNER_SUMS, BoardShape
from gtcalib_factors.layout import span

# The usual offset along x, y and z, over the board's longer side: on 0.66 m, 0.2 mm for the print
# and the ink's spread, and 0.7 mm for ripples in the paper.
_USUAL_OFFSET = np.array([3e-4, 3e-4, 1e-3])


def corner_ids(drawn: Floats, points: Floats) -> Ints:
    """Return the index of each of `points` among the `drawn` corners, which lie on a grid."""
    lines = [np.unique(drawn[:, axis].round(9)) for axis in range(2)]

    def cells(some: Floats) -> Ints:
        column, row = (
            np.searchsorted((own[1:] + own[:-1]) / 2, some[:, axis])
            for axis, own in enumerate(lines)
        )
        return column * len(lines[1]) + row

    table = np.zeros(len(lines[0]) * len(lines[1]), np.int64)
    table[cells(drawn)] = np.arange(len(drawn))
    return frozen_ints("ids", table[cells(points)], None)  # So `with_offsets` need not copy them.


@dataclass(frozen=True, eq=False)
class CornerOffsets:
    """The offsets of the `drawn` corners, in metres. One that was never seen keeps its prior."""

    drawn: Floats
    offsets_m: Floats
    sigmas_m: Floats

    @classmethod
    def none(cls, drawn: Floats) -> "CornerOffsets":
        usual_m = _USUAL_OFFSET * np.ptp(drawn, axis=0).max()
        return cls(drawn, np.zeros_like(drawn), np.tile(usual_m, (len(drawn), 1)))

    def _smooth_modes(self) -> Floats:
        """Return the (corners, 3, 12) displacements that the poses and `BoardShape` can make."""
        rotations = geometry.skew(self.drawn - self.drawn.mean(axis=0))
        shifts = np.broadcast_to(np.eye(3), rotations.shape)
        return np.dstack(
            [shifts, rotations, BoardShape.flat(self.drawn).d_points_d_parameters(self.drawn)]
        )

    def stepped(self, sums: Floats) -> tuple["CornerOffsets", float]:
        """Take a Gauss-Newton step on the cameras' CORNER_SUMS, and return it with its gain.

        The step is kept orthogonal to the smooth modes, for which the graph has its own variables.
        """
        prior = CornerOffsets.none(self.drawn).sigmas_m[0] ** -2
        hessian = sums[:, span(CORNER_SUMS, "hessian")].reshape(-1, 3, 3) + np.diag(prior)
        gradient = sums[:, span(CORNER_SUMS, "gradient")] + prior * self.offsets_m
        covariance, modes = np.linalg.inv(hessian), self._smooth_modes()
        free_step, compliance = -geometry.rotate(covariance, gradient), covariance @ modes
        # Lagrange multipliers keep the step's part along each smooth move at 0.
        along = np.einsum("nik,ni->k", modes, free_step)
        step = (
            free_step
            - compliance @ np.linalg.lstsq(np.einsum("nik,nil->kl", modes, compliance), along)[0]
        )
        sigmas_m = np.sqrt(np.einsum("nii->ni", covariance))
        gain = -0.5 * float(np.vdot(gradient, step))
        return replace(self, offsets_m=self.offsets_m + step, sigmas_m=sigmas_m), gain

"""Terms of the cost: batches of like factors, which either graph form can linearize."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Floats, Ints
from .blocks import Block
from .gravity import GravityChart
from .kernels import inertial, reprojection
from .kernels.chain import STATE
from .kernels.dense import padded
from .lens import Lens

STATE_SIZE = 19  # T_board_imu by rows (16), then the velocity in the board's frame


def pack_states(T_board_imu: Floats, velocity: Floats) -> Floats:
    return np.hstack([T_board_imu.reshape(-1, 16), velocity])


@dataclass(frozen=True, eq=False)
class Term:
    """Factor i ties `span` states, from `first_states[i]` on, to the calibration's `blocks`.

    Its whitened rows have the columns: Pose3 and velocity of each state, each block, residual.
    `kernel(states, parameters, begin, end, out)` fills them in for factors `begin` to `end`,
    where `parameters` are the blocks' numbers, joined.
    """

    kernel: Callable[[Floats, Floats, int, int, Floats], None]
    first_states: Ints
    span: int
    rows: int
    blocks: tuple[Block, ...]

    @property
    def columns(self) -> int:
        return self.span * STATE + sum(block.kind.dim for block in self.blocks) + 1

    def parameters(self, changed: Mapping[Block, Floats] = {}) -> Floats:
        return np.concatenate([changed.get(block, block.value) for block in self.blocks])

    def linearize(
        self, states: Floats, parameters: Floats, begin: int = 0, end: int | None = None
    ) -> Floats:
        """(factors, rows, columns padded with zeros)"""
        end = len(self.first_states) if end is None else end
        out = np.empty((end - begin, self.rows * padded(self.columns)))
        self.kernel(states, parameters, begin, end, out)
        return out.reshape(end - begin, self.rows, padded(self.columns))


def imu_term(
    intervals: Floats,
    integrated_bias: Floats,
    first_states: Ints,
    chart: GravityChart,
    bias: Block,
    gravity_angles: Block,
    gravity_norm: Block,
) -> Term:
    constants = np.concatenate([chart.R_board_chart.ravel(), integrated_bias])
    kernel = partial(inertial.linearize_intervals, constants, intervals, first_states)
    return Term(kernel, first_states, 2, inertial.ROWS, (bias, gravity_angles, gravity_norm))


def camera_term(
    lens: Lens,
    corners: Floats,
    images: Ints,
    rates: Floats,
    T_imu_mount: Block,
    timeshift: Block,
    *,
    T_mount_cam: Floats,
    shifted_by_s: float,
    corner_sigma_px: float,
    huber_px: float,
) -> Term:
    """The camera sits at a constant `T_mount_cam` on a mount, which cameras may share.

    `corners` and `images` are as kernels/reprojection.py takes them; `rates` has one row an image.
    """
    if not (corner_sigma_px > 0 and huber_px > 0):
        raise ValueError("corner_sigma_px and huber_px must be above 0")
    constants = np.append(T_mount_cam, [shifted_by_s, corner_sigma_px, min(huber_px, 1e100)])
    kernel = partial(reprojection.linearize_images, constants, lens._packed, corners, images, rates)
    return Term(kernel, images[:, 0].copy(), 1, reprojection.ROWS, (T_imu_mount, timeshift))

"""An IMU's blocks of variables, and its terms of the cost."""

from dataclasses import dataclass, replace
from functools import partial

import gtsam
import numpy as np

from ..arrays import Floats, Ints
from ..geometry import rotations
from ..geometry.gravity import GravityChart
from ..inertial import calibration as tangent
from ..inertial import midpoint as inertial
from ..inertial.calibration import ImuCalibration
from ..inertial.preintegration import Preintegration
from ..inertial.samples import ImuNoise
from .blocks import BIAS, POSE, SCALAR, Block, vector
from .terms import NEXT_STATE, STATE, StatePart, Term, extended


@dataclass(frozen=True, eq=False)
class GravityBlocks:
    chart: GravityChart
    angles: Block
    norm: Block

    def read(self, values: gtsam.Values) -> Floats:
        return self.chart.gravity(self.angles.read(values), self.norm.read(values)[0])


class ImuBlocks:
    """A block for each part of `start` that has a key. A drifting bias is a part of the states."""

    def __init__(
        self,
        start: ImuCalibration,
        bias: int | StatePart,
        intrinsics: int | None = None,
        levers: int | None = None,
        pose: int | None = None,
        time_offset: int | None = None,
    ) -> None:
        self._start = start
        self.bias = bias if isinstance(bias, StatePart) else Block(BIAS, bias, start.bias)
        self.intrinsics = self.levers = self.pose = self.time_offset = None
        if intrinsics is not None:
            self.intrinsics = Block(vector(24), intrinsics, start.intrinsics)
        if levers is not None:
            self.levers = Block(vector(6), levers, start.levers[1:])
        if pose is not None:
            self.pose = Block(POSE, pose, rotations.inverse(start.T_i_b))
        if time_offset is not None:
            self.time_offset = Block(SCALAR, time_offset, np.array(start.time_offset_s))
        parts = tangent.INTRINSICS, tangent.LEVERS, tangent.POSE, tangent.TIME
        blocks = self.intrinsics, self.levers, self.pose, self.time_offset
        self.others = {block: part for block, part in zip(blocks, parts, strict=True) if block}

    def read(self, values: gtsam.Values, states: Floats) -> ImuCalibration:
        """A drifting bias is given by its mean over `states`."""
        if isinstance(self.bias, StatePart):
            bias = states[:, self.bias.numbers].mean(axis=0)
        else:
            bias = self.bias.read(values)
        result = replace(self._start, accelerometer_bias=bias[:3], gyroscope_bias=bias[3:])
        if self.intrinsics:
            result = result.with_intrinsics(self.intrinsics.read(values))
        if self.levers:
            levers = np.append(result.levers[0], self.levers.read(values)).reshape(3, 3)
            result = replace(result, levers=levers)
        if self.pose:
            result = replace(result, T_i_b=rotations.inverse(self.pose.read(values).reshape(4, 4)))
        if self.time_offset:
            result = replace(result, time_offset_s=float(self.time_offset.read(values)[0]))
        return result


def whitening(intervals: Floats) -> Floats:
    return intervals[:, inertial.WHITENING :].reshape(-1, 9, 9)


def imu_term(
    delta: Preintegration,
    first_states: Ints,
    gravity: GravityBlocks,
    blocks: ImuBlocks,
    whitened: bool = True,
) -> Term:
    """The paper's residual. Changes of the IMU's calibration are applied to first order."""
    intervals, origin = delta._intervals, delta.calibration.bias
    if not whitened:
        intervals = intervals.copy()
        intervals[:, inertial.WHITENING :] = np.eye(9).ravel()
    inputs, parts = list[Block | StatePart](blocks.others), list(blocks.others.values())
    bias = blocks.bias
    if isinstance(bias, StatePart) or not delta.calibration._only_biased:
        inputs, parts = [bias, *inputs], [tangent.BIAS, *parts]
        bias = Block(BIAS, None, origin)  # The kernel knows only a bias of corrected samples.
    constants = np.append(gravity.chart.R_board_chart, origin)
    term = Term(
        partial(inertial.linearize_intervals, constants, intervals, first_states),
        first_states,
        inertial.ROWS,
        (*STATE, *NEXT_STATE, bias, gravity.angles, gravity.norm),
    )
    if not inputs:
        return term
    # The residual adds the rotation's delta but subtracts the other two.
    weigh = whitening(intervals) * np.repeat([1, -1, -1], 3)
    return extended(term, inputs, weigh @ delta._jacobian(parts), origin)


def drift_term(bias: StatePart, time_s: Floats, noise: ImuNoise) -> Term:
    """The bias's random walk from each frame to the next."""
    walks = noise.accelerometer_random_walk, noise.gyroscope_random_walk
    if walks[0] is None or walks[1] is None:
        raise ValueError("drifting biases need both random walks in the IMU's noise")
    weights = 1 / np.outer(np.sqrt(np.diff(time_s)), np.repeat(np.array(walks), 3))

    def kernel(states: Floats, _: Floats, begin: int, end: int, out: Floats) -> None:
        rows, axis = out.reshape(end - begin, 6, 16), np.arange(6)
        rows[:] = 0.0
        rows[:, axis, axis], rows[:, axis, 6 + axis] = -weights[begin:end], weights[begin:end]
        rows[:, :, 12] = weights[begin:end] * np.diff(states[begin : end + 1, bias.numbers], axis=0)

    return Term(kernel, np.arange(len(weights)), 6, (bias, replace(bias, later=True)))

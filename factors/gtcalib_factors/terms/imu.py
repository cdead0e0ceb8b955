"""An IMU's terms of the cost."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..geometry.gravity import GravityChart
from ..inertial.calibration import SCALES
from ..inertial.midpoint import BIAS, DELTA, ROWS
from ..inertial.preintegration import RESIDUAL_SIGNS, Preintegration, whitening
from ..inertial.residual import IntervalColumns, linearize_intervals
from ..inertial.samples import ImuNoise
from ..layout import span
from ..variables.blocks import Block, Moved
from ..variables.declarations import ACCELEROMETER_DELAY, IMU_INTRINSICS, IMU_TIME_OFFSET
from .term import (
    NEXT_POSE_AND_VELOCITY,
    POSE_AND_VELOCITY,
    Columns,
    Input,
    StatePart,
    Term,
    TermName,
)

# A first-order correction of the deltas has a negligible error within these limits: the seconds by
# which the intervals shift, the radians that a bias adds to one, and the change of any other block.
TIME_REACH_S, _ROTATION_REACH_RAD, _CALIBRATION_REACH = 1e-5, 1e-4, 1e-3
_TIMES = (IMU_TIME_OFFSET.name, ACCELEROMETER_DELAY.name)
# Stiffer than any measurement, so that a tied variable in effect equals that part of the state.
_TIE_WEIGHT = 1e6


def _outlier_scales(whitened: Floats, limit: float) -> Floats:
    """Return the scales that bring each sensor's rows of an interval within `limit` sigmas.

    Repeated over the passes, this minimizes a loss that is quadratic up to the limit and
    logarithmic beyond, so that a gross outlier has almost no influence.
    """
    scales = np.ones_like(whitened)
    for rows in (span(DELTA, "rotation"), span(DELTA, "velocity", "position")):
        sigmas = np.linalg.norm(whitened[:, rows], axis=1, keepdims=True)
        scales[:, rows] = limit / np.maximum(sigmas, limit)
    return scales


def _follow_gain(out: Floats, columns: Columns, intrinsics: Block, moved: Moved) -> None:
    """Multiply the accelerometer's rows by its mean gain, relative to that at integration."""
    rows, scales = out[:, span(DELTA, "velocity", "position")], SCALES["M_a"]
    before = intrinsics.value[scales].sum()
    by_scale = rows[..., columns.residual, None] / before
    if (ratio := intrinsics.among(moved)[scales].sum() / before) != 1:
        rows *= ratio
    rows[..., columns[intrinsics].start + scales] += by_scale


@dataclass(frozen=True, eq=False)
class GravityBlocks:
    chart: GravityChart
    angles: Block
    norm: Block


@dataclass(frozen=True, eq=False, kw_only=True)
class ImuModel:
    """The paper's residual over each interval of `delta`, from the state of its first frame.

    A drifting `bias` is a part of the states. Changes of it and of the `others`, which are the
    IMU's further blocks, are applied to first order. `outliers` holds states and a number of
    sigmas: an interval whose residual at those states is larger gets a lower weight.

    With `free_scale`, the board's size is estimated too. A smaller scene, with a larger gain of the
    accelerometer, would then fit better merely by shrinking the noise. So the accelerometer's rows
    grow with that gain.
    """

    delta: Preintegration
    first_frames: Ints
    gravity: GravityBlocks
    bias: Input
    others: Sequence[Block] = ()
    outliers: tuple[Floats, float] | None = None
    free_scale: bool = False
    whitened: bool = True
    index: int = 0

    @cached_property
    def whitening(self) -> Floats:
        """For each interval, the matrix that gives its residual unit covariance."""
        return whitening(self.delta._intervals)

    @property
    def gyro_shares(self) -> Floats:
        """The gyroscope's share of each whitened row's variance."""
        return self.delta._gyro_shares

    def _reach(self) -> dict[Block, float | Floats]:
        reach: dict[Block, float | Floats] = {
            block: TIME_REACH_S if block.name in _TIMES else _CALIBRATION_REACH
            for block in self.others
        }
        if isinstance(self.bias, Block):  # The deltas are linear in the accelerometer's bias.
            longest_s = self.delta.duration_s.max(initial=TIME_REACH_S)
            reach[self.bias] = np.repeat([np.inf, _ROTATION_REACH_RAD / longest_s], 3)
        return reach

    @property
    def term(self) -> Term:
        return self._term_and_scales[0]

    @property
    def scales(self) -> Floats | float:
        """The factor on each of the term's rows, which is below 1 for outliers."""
        return self._term_and_scales[1]

    @cached_property
    def _term_and_scales(self) -> tuple[Term, Floats | float]:
        delta, bias, gravity, frames = self.delta, self.bias, self.gravity, self.first_frames
        intervals, origin = delta._intervals, delta.calibration.bias
        if not self.whitened:
            intervals = intervals.copy()
            whitening(intervals)[:] = np.eye(ROWS)
        # The kernel handles the bias only if it is constant, and the samples' only correction.
        in_kernel = bias if isinstance(bias, Block) and delta.calibration._only_biased else None
        linear: list[Input] = [*self.others] if in_kernel else [bias, *self.others]
        states = *POSE_AND_VELOCITY, *NEXT_POSE_AND_VELOCITY
        columns = Columns((*states, bias, gravity.angles, gravity.norm, *self.others))
        at = columns.named(IntervalColumns, **{} if in_kernel else {"bias": -1})
        constants = intervals, frames, gravity.chart.R_board_chart.ravel()
        gain = next((b for b in self.others if b.name == IMU_INTRINSICS.name), None)
        gain, jacobians = gain if self.free_scale and self.whitened else None, {}
        if linear:
            jacobian = delta._jacobian([entry.name for entry in linear])
            jacobian = whitening(intervals) * RESIDUAL_SIGNS @ jacobian
            places = Columns(linear)
            jacobians = {entry: jacobian[..., places[entry]] for entry in linear}

        def kernel(states: Floats, moved: Moved, begin: int, end: int, out: Floats) -> None:
            change = in_kernel.among(moved) - origin if in_kernel else np.zeros(BIAS.size)
            (theta, phi), (norm,) = gravity.angles.among(moved), gravity.norm.among(moved)
            linearize_intervals(*constants, states, change, theta, phi, norm, at, begin, end, out)
            for entry, by_entry in jacobians.items():
                part = by_entry[begin:end]
                if isinstance(entry, StatePart):
                    changes = states[frames[begin:end], entry.numbers] - origin
                    out[..., at.residual] += np.einsum("nrc,nc->nr", part, changes)
                elif entry in moved:
                    change = entry.kind.local(entry.value, moved[entry])
                    out[..., at.residual] += part @ change
                    part = part @ entry.kind.d_local(change) if entry.kind.d_local else part
                out[..., columns[entry]] = part
            if gain:
                _follow_gain(out, columns, gain, moved)

        term = Term(TermName("imu", self.index), kernel, frames, ROWS, columns, self._reach())
        if not self.outliers:
            return term, 1.0
        at_start, limit = self.outliers
        scales = _outlier_scales(term.residuals_at(at_start), limit)
        return term.scaled(scales), scales


def _difference_rows(out: Floats, columns: Columns, weights: Floats | float) -> None:
    """Write the Jacobian of a residual that is `weights` times the second input minus the first."""
    (first, second), axis = columns.inputs, np.arange(BIAS.size)
    out[:] = 0.0
    out[:, axis, columns[first].start + axis] = -weights
    out[:, axis, columns[second].start + axis] = weights


def drift_term(imu: int, first_frames: Ints, time_s: Floats, noise: ImuNoise) -> Term:
    """Make the term for the bias's random walk from each of these frames to the next."""
    walks = noise.accelerometer_random_walk, noise.gyroscope_random_walk
    if walks[0] is None or walks[1] is None:
        raise ValueError("drifting biases need both random walks in the IMU's noise")
    weights = 1 / np.outer(np.sqrt(np.diff(time_s)[first_frames]), np.repeat(np.array(walks), 3))
    bias = StatePart.bias_of(imu)
    columns, numbers = Columns((bias, replace(bias, later=True))), bias.numbers

    def kernel(states: Floats, _: Moved, begin: int, end: int, out: Floats) -> None:
        frames, own = first_frames[begin:end], weights[begin:end]
        _difference_rows(out, columns, own)
        out[..., columns.residual] = own * (states[frames + 1, numbers] - states[frames, numbers])

    return Term(TermName("drift", imu), kernel, first_frames, BIAS.size, columns)


def tie_term(imu: int, frame: int, block: Block) -> Term:
    """Tie `block` to a drifting bias at one frame, so that the bias there gets a covariance."""
    columns = Columns((StatePart.bias_of(imu), block))

    def kernel(states: Floats, _: Moved, begin: int, end: int, out: Floats) -> None:
        _difference_rows(out, columns, _TIE_WEIGHT)

    return Term(TermName("tie", imu), kernel, np.array([frame]), BIAS.size, columns)

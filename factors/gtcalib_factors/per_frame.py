"""A CustomFactor for each IMU interval and each image. Every state is a GTSAM variable."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats, floats
from .blocks import BIAS, POSE, SCALAR, VELOCITY, Block, vector
from .gravity import GravityChart
from .inputs import pack_corners
from .kernels import inertial
from .kernels.chain import STATE
from .kernels.dense import padded
from .lens import Lens
from .preintegration import Preintegration
from .terms import STATE_SIZE, Term, camera_term, imu_term


def set_jacobians(jacobians: Any, parts: Sequence[Floats]) -> None:
    """Hand GTSAM one Jacobian for each key. It would segfault on one unset or misshapen.

    Callers cut `parts` by the dimensions of the kinds as which they read the variables, and
    reading fails on a variable of another type or size, so the shapes are right by construction.
    """
    if len(jacobians) != len(parts):
        raise ValueError(f"{len(parts)} Jacobians for {len(jacobians)} keys")
    for slot, part in enumerate(parts):
        jacobians[slot] = part


def term_factors(
    term: Term,
    state_keys: Sequence[tuple[int, int]],
    noise: gtsam.noiseModel.Base | None = None,
) -> list[gtsam.CustomFactor]:
    """A factor for each of the term's. `state_keys` holds each state's pose and velocity key."""
    states = np.empty((len(state_keys), STATE_SIZE))
    parameters = term.parameters()
    columns = [
        slice(at + first, at + last)
        for at in range(0, term.span * STATE, STATE)
        for first, last in ((0, 6), (6, STATE))
    ]
    block_keys, block_reads = [], []
    column, at = term.span * STATE, 0
    for block in term.blocks:
        if block.key is not None:
            block_keys.append(block.key)
            block_reads.append((parameters[at : at + block.kind.size], block.kind.read, block.key))
            columns.append(slice(column, column + block.kind.dim))
        column, at = column + block.kind.dim, at + block.kind.size
    state_reads = [
        ((pose, POSE.read, pose_key), (velocity, VELOCITY.read, velocity_key))
        for pose, velocity, (pose_key, velocity_key) in zip(
            states[:, :16], states[:, 16:], state_keys, strict=True
        )
    ]
    # GTSAM calls Python factors one at a time and copies what they return, so they share buffers.
    kernel, out = term.kernel, np.empty((1, term.rows * padded(term.columns)))
    rows = out.reshape(term.rows, -1)
    parts, residual = [rows[:, part] for part in columns], rows[:, column]

    def error(
        index: int,
        reads: list[tuple[Floats, Callable[[Any, int], Any], int]],
        _: gtsam.CustomFactor,
        values: gtsam.Values,
        jacobians: Any,
    ) -> Floats:
        for target, read, key in reads:
            target[:] = read(values, key)
        kernel(states, parameters, index, index + 1, out)
        if jacobians is not None:
            set_jacobians(jacobians, parts)
        return residual

    noise = noise or gtsam.noiseModel.Unit.Create(term.rows)
    factors = []
    for index, first in enumerate(term.first_states.tolist()):
        reads = [read for state in state_reads[first : first + term.span] for read in state]
        keys = [key for _, _, key in reads] + block_keys
        factors.append(gtsam.CustomFactor(noise, keys, partial(error, index, reads + block_reads)))
    return factors


def _single_factor(
    term: Term, state_keys: Sequence[tuple[int, int]], noise: gtsam.noiseModel.Base | None = None
) -> gtsam.CustomFactor:
    (factor,) = term_factors(term, state_keys, noise)
    if len(set(factor.keys())) < len(factor.keys()):
        raise ValueError("each of a factor's variables needs a key of its own")
    return factor


def imu_factor(
    preintegration: Preintegration,
    chart: GravityChart,
    *,
    pose_keys: tuple[int, int],
    velocity_keys: tuple[int, int],
    bias_key: int,
    gravity_angles_key: int,
    gravity_norm: float = 9.81,
    gravity_norm_key: int | None = None,
) -> gtsam.CustomFactor:
    """The paper's 9-row residual (rotation, velocity, position) between two states.

    Poses are `Pose3` T_board_imu, velocities are 3-vectors in the board's frame, the bias is a
    `ConstantBias`, and the angles are the 2-vector (theta, phi) in `chart`. Gravity's norm is a
    double if it has a key. A change of bias is applied to first order; drift is not modelled.
    """
    if preintegration.duration_s.ndim or len(pose_keys) != 2:
        raise ValueError("an IMU factor takes one interval and two states")
    interval = preintegration._intervals[None].copy()
    whitening = interval[0, inertial.WHITENING :].reshape(9, 9)
    noise = gtsam.noiseModel.Gaussian.Information(whitening.T @ whitening, False)
    whitening[:] = np.eye(9)  # GTSAM whitens, so that `unwhitenedError` is the paper's residual.
    term = imu_term(
        interval,
        preintegration.bias,
        np.zeros(1, np.int64),
        chart,
        Block(BIAS, bias_key, preintegration.bias),
        Block(vector(2), gravity_angles_key, np.zeros(2)),
        Block(SCALAR, gravity_norm_key, np.array(gravity_norm)),
    )
    return _single_factor(term, list(zip(pose_keys, velocity_keys, strict=True)), noise)


def reprojection_factor(
    lens: Lens,
    points: ArrayLike,
    pixels: ArrayLike,
    angular_velocity: ArrayLike,
    *,
    pose_key: int,
    velocity_key: int,
    T_imu_cam_key: int,
    timeshift_key: int | None,
    shifted_by_s: float = 0.0,
    corner_sigma_px: float = 1.0,
    huber_px: float = 1.0,
) -> gtsam.CustomFactor:
    """One image's corners: `points` (n, 3) on the board, seen at `pixels` (n, 2).

    The state stands at the image's stamp plus `shifted_by_s`. The factor moves it over the rest
    of the time offset (a double), by its velocity and the IMU's unbiased `angular_velocity`.
    Its error is the sum of Huber's loss over the corners. It has 7 rows however many they are,
    with the gradient and Gauss-Newton Hessian of that sum.
    """
    points = floats("points", points, None, 3)
    term = camera_term(
        lens,
        pack_corners(points, pixels),
        np.array([[0, 0, len(points)]], np.int64),
        floats("angular_velocity", angular_velocity, 3)[None].copy(),
        Block(POSE, T_imu_cam_key, np.eye(4)),
        Block(SCALAR, timeshift_key, np.array(shifted_by_s)),
        T_mount_cam=np.eye(4),
        shifted_by_s=shifted_by_s,
        corner_sigma_px=corner_sigma_px,
        huber_px=huber_px,
    )
    return _single_factor(term, [(pose_key, velocity_key)])

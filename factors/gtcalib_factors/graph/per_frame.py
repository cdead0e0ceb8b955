"""A CustomFactor for each IMU interval and each image. Every state is a GTSAM variable."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, floats
from ..camera.lens import Lens
from ..camera.views import pack_corners
from ..geometry.gravity import GravityChart
from ..inertial.preintegration import Preintegration
from .blocks import POSE, SCALAR, Block, vector
from .camera_terms import CameraBlocks, CameraModel, image_motion
from .imu_terms import GravityBlocks, ImuBlocks, imu_term, whitening
from .terms import Input, StatePart, Term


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
    state_keys: Sequence[Sequence[int]],
    noise: gtsam.noiseModel.Base | None = None,
    ready: Mapping[Term, Floats] = {},
) -> list[gtsam.CustomFactor]:
    """A factor for each of the term's. `state_keys` holds the keys of each state's parts.

    While `ready` holds the term's rows, the factors hand those over, and read no variables.
    """
    states = np.zeros((len(state_keys), StatePart(len(state_keys[0])).numbers.start))
    parameters, block_reads, at = term.parameters(), [], 0
    for block in term.blocks:
        if block.key is not None:
            block_reads.append((parameters[at : at + block.kind.size], block.kind.read, block.key))
        at += block.kind.size
    own = [entry for entry in term.inputs if isinstance(entry, StatePart)]
    state_reads = [(states[:, p.numbers], p.kind.read, p.index, p.later) for p in own]
    # GTSAM calls Python factors one at a time and copies what they return, so they share buffers.
    kernel, out = term.kernel, np.empty((1, term.rows * term.width))
    rows = out.reshape(term.rows, term.width)
    variables: list[Input] = [*own, *(block for block in term.blocks if block.key is not None)]
    parts, residual = [rows[:, term.columns[entry]] for entry in variables], rows[:, term.residual]

    def error(
        index: int,
        reads: list[tuple[Floats, Callable[[Any, int], Any], int]],
        _: gtsam.CustomFactor,
        values: gtsam.Values,
        jacobians: Any,
    ) -> Floats:
        if ready:
            rows[:] = ready[term][index]
        else:
            for target, read, key in reads:
                target[:] = read(values, key)
            kernel(states, parameters, index, index + 1, out)
        if jacobians is not None:
            set_jacobians(jacobians, parts)
        return residual

    noise = noise or gtsam.noiseModel.Unit.Create(term.rows)
    factors = []
    for index, first in enumerate(term.first_states.tolist()):
        reads = [
            (numbers[first + later], read, state_keys[first + later][part])
            for numbers, read, part, later in state_reads
        ] + block_reads
        keys = [key for _, _, key in reads]
        factors.append(gtsam.CustomFactor(noise, keys, partial(error, index, reads)))
    return factors


def _single_factor(
    term: Term, state_keys: Sequence[Sequence[int]], noise: gtsam.noiseModel.Base | None = None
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
    intrinsics_key: int | None = None,
    levers_key: int | None = None,
    T_b_i_key: int | None = None,
    time_offset_key: int | None = None,
) -> gtsam.CustomFactor:
    """The paper's 9-row residual (rotation, velocity, position) between two states.

    Poses are `Pose3` T_board_imu, velocities are 3-vectors in the board's frame, the bias is a
    `ConstantBias`, and the angles are the 2-vector (theta, phi) in `chart`. Gravity's norm is a
    double if it has a key. The last four keys free those parts of the IMU's calibration, with the
    types that `Keys` lists. Changes from the calibration that was integrated at are applied to
    first order. For a bias that drifts, give each factor its own, and join them by stock factors.
    """
    if preintegration.duration_s.ndim or len(pose_keys) != 2:
        raise ValueError("an IMU factor takes one interval and two states")
    gravity = GravityBlocks(
        chart,
        Block(vector(2), gravity_angles_key, np.zeros(2)),
        Block(SCALAR, gravity_norm_key, np.array(gravity_norm)),
    )
    blocks = ImuBlocks(
        preintegration.calibration, bias_key, intrinsics_key, levers_key, T_b_i_key, time_offset_key
    )
    # GTSAM whitens, so that `unwhitenedError` is the paper's residual.
    term = imu_term(preintegration, np.zeros(1, np.int64), gravity, blocks, whitened=False)
    (root,) = whitening(preintegration._intervals)
    noise = gtsam.noiseModel.Gaussian.Information(root.T @ root, False)
    return _single_factor(term, list(zip(pose_keys, velocity_keys, strict=True)), noise)


@dataclass(frozen=True, eq=False, kw_only=True)
class RollingShutter:
    """The key of the line delay (a double, in seconds), and the motion during the readout."""

    line_delay_key: int
    height: int  # The image's stamp belongs to its middle row.
    T_imu_cam: ArrayLike  # A guess, to carry the motion over to the camera.
    angular_acceleration: ArrayLike  # In the IMU's frame.
    acceleration: ArrayLike  # In the IMU's frame: the specific force plus gravity.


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
    lens_key: int | None = None,
    shutter: RollingShutter | None = None,
) -> gtsam.CustomFactor:
    """One image's corners: `points` (n, 3) on the board, seen at `pixels` (n, 2).

    The state stands at the image's stamp plus `shifted_by_s`. The factor moves it over the rest
    of the time offset (a double), by its velocity and the IMU's unbiased `angular_velocity`.
    Its error is the sum of Huber's loss over the corners. It has 7 rows however many they are,
    with the gradient and Gauss-Newton Hessian of that sum. A `lens_key` frees `lens.parameters`,
    and adds a row for each. A `shutter` adds four rows.
    """
    points = floats("points", points, None, 3)
    rate = floats("angular_velocity", angular_velocity, 3)[None]
    offset_s = np.array([-shifted_by_s])
    motion = image_motion(rate, offset_s)
    if shutter:
        motion = image_motion(
            rate,
            offset_s,
            floats("T_imu_cam", shutter.T_imu_cam, 4, 4),
            floats("angular_acceleration", shutter.angular_acceleration, 3)[None],
            floats("acceleration", shutter.acceleration, 3)[None],
        )
    blocks = CameraBlocks(
        Block(POSE, T_imu_cam_key, np.eye(4)),
        np.eye(4),
        Block(SCALAR, timeshift_key, np.array(shifted_by_s)),
        Block(SCALAR, shutter.line_delay_key, np.zeros(1)) if shutter else None,
        None
        if lens_key is None
        else Block(vector(len(lens.parameters)), lens_key, lens.parameters),
    )
    corners, images = pack_corners(points, pixels), np.array([[0, 0, len(points)]], np.int64)
    middle_row = (shutter.height - 1) / 2 if shutter else 0.0
    model = CameraModel(
        lens, corners, images, motion, blocks, corner_sigma_px, huber_px, middle_row
    )
    return _single_factor(model.term, [(pose_key, velocity_key)])

"""How far noise moves the result, and how well parts of the recording agree."""

from functools import partial

import numpy as np

from gtcalib_factors import Keys
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rotations
from gtcalib_factors.graph.blocks import BIAS, Block
from gtcalib_factors.graph.linear import Linearization
from gtcalib_factors.graph.model import Model
from gtcalib_factors.graph.terms import StatePart, Term

from .excitation import Excitation
from .noise import Variances

PARTS = 3


def expose_drifting_biases(model: Model) -> None:
    """Tie a variable to each drifting bias at the middle frame, to give it a covariance."""

    def tie(_: Floats, __: Floats, begin: int, end: int, out: Floats) -> None:
        out[:] = 1e6 * (np.eye(6, 16) - np.eye(6, 16, 6)).ravel()

    for index, imu in enumerate(model.imus):
        if isinstance(imu.blocks.bias, StatePart):
            block = Block(BIAS, model.keys.bias(index), np.zeros(6))
            model.terms.append(
                Term(tie, np.array([len(model.states) // 2]), 6, (imu.blocks.bias, block))
            )


def covariance(linear: Linearization, variances: Variances) -> Floats:
    """Of a solution that was weighed by the assumed noise, under the true noise.

    That is the sandwich inverse(H) B inverse(H), where B is H with each sensor's share times its
    variance. With the states eliminated, B is the slope of the reduced H in that direction.
    """
    nudge = 0.05 / max(variances.cameras.max(), variances.imus.max(), 1.0)

    def nudged(by: float) -> Floats:
        return linear.normal(lambda model, term: 1 + by * variances.of(model, term), 1 + by).hessian

    inverse = linear.normal(lambda model, term: 1.0).covariance
    sandwich = inverse @ ((nudged(nudge) - nudged(-nudge)) / (2 * nudge)) @ inverse
    # No weighing beats the true one. This also covers directions that have no information at all.
    least = np.diag(linear.normal(variances.weights).covariance)
    return sandwich + np.diag(np.maximum(least - np.diag(sandwich), 0))


def inverse_pose_map(T: Floats) -> Floats:
    """From the Pose3 tangent of T's inverse to T's left rotation error and translation error."""
    return np.block([[-np.eye(3), np.zeros((3, 3))], [rotations.skew(T[:3, 3]), -np.eye(3)]])


def selection(linear: Linearization, key: int | None, dim: int) -> Floats:
    return (
        np.eye(linear.size)[linear.places[key]]
        if key in linear.places
        else np.zeros((dim, linear.size))
    )


def camera_map(linear: Linearization, camera: int) -> Floats:
    """From the variables to the errors of T_cam_imu (rad, m) and of the time offset: 7 rows."""
    model = linear.models[0]
    blocks = model.cameras[camera].blocks
    T_cam_imu = rotations.inverse(model.start.T_imu_cam[camera])
    T = rotations.inverse(blocks.T_mount_cam)
    R = T[:3, :3]
    adjoint = np.block([[R, np.zeros((3, 3))], [rotations.skew(T[:3, 3]) @ R, R]])
    pose = inverse_pose_map(T_cam_imu) @ adjoint @ selection(linear, blocks.T_imu_mount.key, 6)
    return np.vstack([pose, selection(linear, blocks.timeshift.key, 1)])


def imu_map(linear: Linearization, imu: int) -> Floats:
    """The same for a further IMU's T_i_b and time offset."""
    keys: Keys = linear.models[0].keys
    pose = inverse_pose_map(linear.models[0].start.imus[imu].T_i_b) @ selection(
        linear, keys.T_b_i(imu), 6
    )
    return np.vstack([pose, selection(linear, keys.imu_time_offset(imu), 1)])


def gravity_map(linear: Linearization, model: Model) -> Floats:
    gravity = model.gravity
    (theta, phi), norm, chart = gravity.angles.value, gravity.norm.value[0], gravity.chart
    by_angles = [
        chart.gravity((theta + np.pi / 2, np.pi / 2), norm * np.sin(phi)),
        chart.gravity((theta, phi + np.pi / 2), norm),
    ]
    by_norm = np.outer(chart.gravity((theta, phi), 1.0), selection(linear, gravity.norm.key, 1))
    return np.transpose(by_angles) @ selection(linear, gravity.angles.key, 2) + by_norm


def sigmas(mapping: Floats, covariance: Floats) -> Floats:
    return np.sqrt(np.abs(np.einsum("ij,jk,ik->i", mapping, covariance, mapping)))


def _only(
    variances: Variances, inside: dict[Model, np.ndarray], model: Model, term: Term
) -> Floats:
    later = any(isinstance(entry, StatePart) and entry.later for entry in term.inputs)
    mask = inside[model][term.first_states] & inside[model][term.first_states + later]
    return mask[:, None] * variances.weights(model, term)


def parts(linear: Linearization, variances: Variances) -> list[tuple[Floats, Floats]]:
    """For each third of every recording: how far it alone would move each camera, and its sigmas.

    That is one Gauss-Newton step, with its own biases and gravity, minus the step of all frames.
    """
    labels = [np.maximum(np.cumsum(m.used) - 1, 0) * PARTS // m.used.sum() for m in linear.models]
    maps = [camera_map(linear, camera) for camera in range(len(variances.cameras))]
    result, whole = [], linear.normal(variances.weights).step
    for part in range(PARTS):
        inside = {model: label == part for model, label in zip(linear.models, labels, strict=True)}
        normal = linear.normal(partial(_only, variances, inside))
        step, spread = normal.step - whole, normal.covariance
        turning = Excitation.of_rates(np.vstack([m._rates[mask] for m, mask in inside.items()]))
        if turning.rank < 2:  # Noise then passes for information, and the sigmas mean nothing.
            spread = 1e12 * np.eye(linear.size)
        result.append(
            (np.array([m @ step for m in maps]), np.array([sigmas(m, spread) for m in maps]))
        )
    return result

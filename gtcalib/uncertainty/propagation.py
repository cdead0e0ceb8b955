"""Linear maps from the errors of a graph's variables to those of the values that users get."""

from collections.abc import Mapping

import gtsam
import numpy as np

from gtcalib_factors import Lens, geometry
from gtcalib_factors.analysis import Linearization
from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import centre_focal_px
from gtcalib_factors.terms import Model
from gtcalib_factors.variables import T_IMU_CAM, TIMESHIFT

from ..solving.absorption import Absorption
from ..solving.priors import inverse_pose_map

UNITS = np.array([180 / np.pi, 1e3, 1e3])  # To deg, mm and ms.


def _with_absorbed(
    mapping: Floats, linear: Linearization, jacobians: Mapping[int, Floats]
) -> Floats:
    for key, jacobian in jacobians.items():
        mapping[: len(jacobian), linear.places[key]] += jacobian
    return mapping


def camera_map(linear: Linearization, camera: int, absorption: Absorption) -> Floats:
    """Map the variables to the 7 errors of the exported T_cam_imu (rad, m) and time offset."""
    model = linear.models[0]
    blocks = model.cameras[camera].blocks
    T_cam_imu = geometry.inverse(model.start.T_imu_cam[camera])
    adjoint = gtsam.Pose3(model.cameras[camera].T_mount_cam).inverse().AdjointMap()
    pose = inverse_pose_map(T_cam_imu) @ adjoint @ linear.selection(blocks[T_IMU_CAM].key, 6)
    mapping = np.vstack([pose, linear.selection(blocks[TIMESHIFT].key, 1)])
    return _with_absorbed(mapping, linear, absorption.jacobians(camera, model.start, model.keys))


def imu_map(linear: Linearization, imu: int, absorption: Absorption) -> Floats:
    """Map the variables to the errors of a further IMU's exported T_i_b and time offset."""
    start, keys = linear.models[0].start, linear.models[0].keys
    pose = inverse_pose_map(start.imus[imu].T_i_b) @ linear.selection(keys.T_b_i(imu), 6)
    mapping = np.vstack([pose, linear.selection(keys.imu_time_offset(imu), 1)])
    return _with_absorbed(mapping, linear, absorption.imu_jacobians(imu, start, keys))


def baseline_map(linear: Linearization, camera: int, T_cn_cnm1: Floats) -> Floats:
    """Map the variables to the errors of T_cn_cnm1 (rad, m), in the later camera's frame."""
    earlier, own = (
        linear.selection(linear.models[0].keys.T_imu_cam(i), 6) for i in (camera - 1, camera)
    )
    return inverse_pose_map(T_cn_cnm1) @ own + np.kron(np.eye(2), T_cn_cnm1[:3, :3]) @ earlier


def gravity_map(linear: Linearization, model: Model) -> Floats:
    gravity = model.gravity
    (theta, phi), norm, chart = gravity.angles.value, gravity.norm.value[0], gravity.chart
    by_angles = [
        chart.gravity((theta + np.pi / 2, np.pi / 2), norm * np.sin(phi)),
        chart.gravity((theta, phi + np.pi / 2), norm),
    ]
    by_norm = np.outer(chart.gravity((theta, phi), 1.0), linear.selection(gravity.norm.key, 1))
    return np.transpose(by_angles) @ linear.selection(gravity.angles.key, 2) + by_norm


def sigmas(covariance: Floats) -> Floats:
    return np.sqrt(np.abs(np.diag(covariance)))


def focal_and_centre_sigmas(lens: Lens, covariance: Floats) -> tuple[float, float]:
    """Return the relative sigma of the focal length at the centre, and the centre's in pixels."""
    focal_px, nudges = centre_focal_px(lens), 1e-6 * np.eye(len(covariance))
    nudged_px = [centre_focal_px(lens.with_parameters(lens.parameters + n)) for n in nudges]
    jacobian = np.subtract(nudged_px, focal_px) / 1e-6 / focal_px
    centre_px = sigmas(covariance)[lens.places("pu", "pv")].max()
    return float(np.sqrt(abs(jacobian @ covariance @ jacobian))), float(centre_px)


def magnitudes(changes: Floats) -> Floats:
    """Return the largest deg, mm and ms among (cameras, 7) changes of extrinsics and time."""
    return UNITS * [np.linalg.norm(changes[:, part], axis=1).max() for part in np.s_[:3, 3:6, 6:]]

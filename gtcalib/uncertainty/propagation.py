"""From the errors of a graph's variables to those of the values that users get."""

import numpy as np

from gtcalib_factors import Keys, geometry
from gtcalib_factors.analysis import Linearization
from gtcalib_factors.arrays import Floats
from gtcalib_factors.terms import Model
from gtcalib_factors.variables import T_IMU_CAM, TIMESHIFT

UNITS = np.array([180 / np.pi, 1e3, 1e3])  # To deg, mm and ms.


def inverse_pose_map(T: Floats) -> Floats:
    """From the Pose3 tangent of T's inverse to T's left rotation error and translation error."""
    return np.block([[-np.eye(3), np.zeros((3, 3))], [geometry.skew(T[:3, 3]), -np.eye(3)]])


def camera_map(linear: Linearization, camera: int) -> Floats:
    """From the variables to the errors of T_cam_imu (rad, m) and of the time offset: 7 rows."""
    model = linear.models[0]
    blocks = model.cameras[camera].blocks
    T_cam_imu = geometry.inverse(model.start.T_imu_cam[camera])
    T = geometry.inverse(model.cameras[camera].T_mount_cam)
    R = T[:3, :3]
    adjoint = np.block([[R, np.zeros((3, 3))], [geometry.skew(T[:3, 3]) @ R, R]])
    pose = inverse_pose_map(T_cam_imu) @ adjoint @ linear.selection(blocks[T_IMU_CAM].key, 6)
    return np.vstack([pose, linear.selection(blocks[TIMESHIFT].key, 1)])


def imu_map(linear: Linearization, imu: int) -> Floats:
    """The same for a further IMU's T_i_b and time offset."""
    keys: Keys = linear.models[0].keys
    pose = inverse_pose_map(linear.models[0].start.imus[imu].T_i_b) @ linear.selection(
        keys.T_b_i(imu), 6
    )
    return np.vstack([pose, linear.selection(keys.imu_time_offset(imu), 1)])


def gravity_map(linear: Linearization, model: Model) -> Floats:
    gravity = model.gravity
    (theta, phi), norm, chart = gravity.angles.value, gravity.norm.value[0], gravity.chart
    by_angles = [
        chart.gravity((theta + np.pi / 2, np.pi / 2), norm * np.sin(phi)),
        chart.gravity((theta, phi + np.pi / 2), norm),
    ]
    by_norm = np.outer(chart.gravity((theta, phi), 1.0), linear.selection(gravity.norm.key, 1))
    return np.transpose(by_angles) @ linear.selection(gravity.angles.key, 2) + by_norm


def sigmas(mapping: Floats, covariance: Floats) -> Floats:
    return np.sqrt(np.abs(np.einsum("ij,jk,ik->i", mapping, covariance, mapping)))


def magnitudes(changes: Floats) -> Floats:
    """The largest deg, mm and ms among (cameras, 7) changes of rotation, translation and time."""
    return UNITS * [np.linalg.norm(changes[:, part], axis=1).max() for part in np.s_[:3, 3:6, 6:]]

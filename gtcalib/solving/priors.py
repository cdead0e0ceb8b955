"""The user's priors on the extrinsics and the time offsets, as factors."""

from collections.abc import Mapping
from typing import Any

import gtsam
import numpy as np

from gtcalib_factors import Estimate, Keys, Problem, geometry
from gtcalib_factors.arrays import Floats
from gtcalib_factors.graph import set_jacobians

from ..rig.prior import CameraPrior
from .absorption import Absorption


def inverse_pose_map(T: Floats) -> Floats:
    """Map the Pose3 tangent of T's inverse to T's left rotation error and translation error."""
    return np.block([[-np.eye(3), np.zeros((3, 3))], [geometry.skew(T[:3, 3]), -np.eye(3)]])


def _extrinsics_prior(
    camera: int, mount: int, prior: CameraPrior, start: Estimate, keys: Keys, absorption: Absorption
) -> gtsam.NonlinearFactor:
    """Make the prior on a camera's exported T_cam_imu. Its variable is that of camera `mount`."""
    T_start = geometry.inverse(start.T_imu_cam[camera])
    T_cam_mount, key = gtsam.Pose3(T_start @ start.T_imu_cam[mount]), keys.T_imu_cam(mount)
    weights = 1 / np.append(np.radians(prior.rotation_deg), prior.translation_m)[:, None]
    absorbed = absorption.jacobians(camera, start, keys)
    if not absorbed:  # The variable is exported as it is.
        root = weights * inverse_pose_map(prior.T_cam_imu) @ T_cam_mount.AdjointMap()
        noise = gtsam.noiseModel.Gaussian.Information(root.T @ root, False)
        return gtsam.PriorFactorPose3(
            key, gtsam.Pose3(prior.T_cam_imu).inverse() * T_cam_mount, noise
        )
    jacobians = {key: inverse_pose_map(T_start) @ T_cam_mount.AdjointMap()} | absorbed

    def error(_: gtsam.CustomFactor, values: gtsam.Values, out: Any) -> Floats:
        T = (T_cam_mount * values.atPose3(key).inverse()).matrix()
        T = absorption.exported_at(camera, T, start, keys, values)
        if out is not None:
            set_jacobians(out, [weights * jacobian for jacobian in jacobians.values()])
        rotation = geometry.log(T[:3, :3] @ prior.T_cam_imu[:3, :3].T)
        return weights.ravel() * np.append(rotation, (T - prior.T_cam_imu)[:3, 3])

    return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(len(weights)), list(jacobians), error)


def add_user_priors(
    problem: Problem, start: Estimate, priors: Mapping[int, CameraPrior], absorption: Absorption
) -> None:
    settings, keys = problem.settings, problem.keys
    for camera, prior in priors.items():
        mount = 0 if settings.fix_camera_chain else camera
        problem.graph.add(_extrinsics_prior(camera, mount, prior, start, keys, absorption))
    for camera, prior in priors.items():
        if prior.timeshift and settings.estimate_timeshift:
            key, (value, sigma_s) = (
                keys.timeshift(camera * settings.per_camera_timeshift),
                prior.timeshift,
            )
            problem.graph.addPriorDouble(key, value, gtsam.noiseModel.Isotropic.Sigma(1, sigma_s))

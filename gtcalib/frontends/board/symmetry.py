"""Consistent corner ids for a symmetric board, which each image may number from either end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import ImuSamples, geometry
from gtcalib_factors.arrays import Floats

from ...alignment.motion_fits import RotationFit, fit_rotation, match_rates, preintegrate_intervals
from ...alignment.trajectory import MIN_COMMON_FRAMES, MergedPoses, Trajectory, own_timeshift
from ...observations import CameraObservations, into_simultaneous_frames


def _renumbered(camera: CameraObservations, transforms: Floats) -> CameraObservations:
    """Apply one of the board's symmetries to the points and to the pose of each posed image."""
    if (transforms == np.eye(4)).all():  # This usual case needs no copy of the corners.
        return camera
    views, poses, points = camera.views, camera.poses, camera.views.points.copy()
    for (_, first, last), T in zip(views.images[poses.images].tolist(), transforms, strict=True):
        points[first:last] = points[first:last] @ T[:3, :3].T + T[:3, 3]
    poses = replace(poses, T_world_cam=transforms @ poses.T_world_cam)
    return replace(camera, views=views.with_points(points), poses=poses)


def _steadiest(R_board_sensor: Floats, symmetries: Floats) -> Floats:
    """For each rotation in order, return the symmetry that brings it nearest to the last one."""
    options = symmetries[:, None, :3, :3] @ R_board_sensor
    choices = [0]
    for index in range(1, len(R_board_sensor)):
        closeness = (options[:, index] * options[choices[-1], index - 1]).sum(axis=(1, 2))
        choices.append(int(np.argmax(closeness)))
    return symmetries[choices]


def _steadiest_by_gyroscope(
    cameras: Sequence[CameraObservations], imu: ImuSamples, symmetries: Floats
) -> list[Floats]:
    """For each camera's poses, return the symmetries that keep the board still in the world."""
    times, R_board_imu, biases = [], [], []
    for camera in cameras:
        time_s, T = imu.seconds(camera.stamp_ns[camera.poses.images]), camera.poses.T_world_cam
        rotations, lag_s = Trajectory(time_s, T).rotations, own_timeshift(camera, imu)
        start = RotationFit(match_rates(rotations, imu, lag_s).R_imu_cam, np.zeros(3), lag_s)
        fit = fit_rotation(rotations, imu, start, free_time=False)
        times.append(np.clip(time_s + lag_s, 0, imu.time_s[-1]))
        R_board_imu.append(T[:, :3, :3] @ fit.R_imu_cam.T)
        biases.append(fit.gyroscope_bias)
    order = np.argsort(np.concatenate(times), kind="stable")
    time_s = np.concatenate(times)[order]
    steps = preintegrate_intervals(imu, time_s[:-1], time_s[1:] + 1e-9, biases[0]).delta_R
    R_board_start = np.concatenate(R_board_imu)[order] @ geometry.running_product(steps).mT
    chosen = np.empty((len(order), 4, 4))
    chosen[order] = _steadiest(R_board_start, symmetries)
    return np.split(chosen, np.cumsum([len(part) for part in times])[:-1])


def numbered_by_gyroscope(
    cameras: Sequence[CameraObservations], imu: ImuSamples, symmetries: Floats
) -> list[CameraObservations]:
    """Number the board from the same end in all images of all cameras."""
    # The smallest rotation from one image to the next is the true one, except across long gaps.
    cameras = [
        _renumbered(c, _steadiest(c.poses.T_world_cam[:, :3, :3], symmetries)) for c in cameras
    ]
    # That is enough to align the gyroscope, which decides across gaps and between cameras.
    return list(map(_renumbered, cameras, _steadiest_by_gyroscope(cameras, imu, symmetries)))


def _keeping_one_baseline(T_board_other: Floats, T_board_cam: Floats, symmetries: Floats) -> Floats:
    """For simultaneous images of two cameras, return the symmetries that give one baseline."""
    options = geometry.inverse(T_board_other) @ symmetries[:, None] @ T_board_cam
    trials = options[:, :: max(len(T_board_cam) // 8, 1)].reshape(-1, 4, 4)
    apart = np.abs(options[None] - trials[:, None, None]).sum(axis=(3, 4))
    return symmetries[apart[np.argmin(np.median(apart.min(axis=1), axis=1))].argmin(axis=0)]


def numbered_by_baselines(
    cameras: Sequence[CameraObservations], together_s: float, symmetries: Floats
) -> list[CameraObservations]:
    """Number the board from the same end within each frame, which is enough without an IMU."""
    (stamp_ns, views), cameras = into_simultaneous_frames(cameras, together_s), list(cameras)
    merged, waiting = MergedPoses(len(stamp_ns)), set(range(1, len(cameras)))
    merged.add(views[0], cameras[0].poses, np.eye(4))
    for index in sorted(waiting) * len(cameras):
        poses = cameras[index].poses
        frames = views[index].frames[poses.images]
        if index in waiting and (common := merged.known[frames]).sum() >= MIN_COMMON_FRAMES:
            chosen = np.tile(np.eye(4), (len(frames), 1, 1))
            T_pair = merged.T[frames[common]], poses.T_world_cam[common]
            chosen[common] = _keeping_one_baseline(*T_pair, symmetries)
            cameras[index] = _renumbered(cameras[index], chosen)
            poses = cameras[index].poses
            merged.add(views[index], poses, np.asarray(merged.locate(views[index], poses)))
            waiting.remove(index)
    return cameras

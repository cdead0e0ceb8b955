"""A symmetric board is numbered from either end, image by image. This makes the numbering agree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import CameraViews, ImuSamples, geometry
from gtcalib_factors.arrays import Floats

from ...alignment.motion_fits import RotationFit, fit_rotation, match_rates, preintegrate_intervals
from ...alignment.trajectory import Trajectory, own_timeshift
from .corners import CameraCorners
from .poses import BoardPoses


def renumbered(
    views: CameraViews, poses: BoardPoses, turns: Floats
) -> tuple[CameraViews, BoardPoses]:
    """With each posed image's board turned by its transform: its points and its pose alike."""
    if (turns == np.eye(4)).all():  # The usual case, which needs no copy of the corners.
        return views, poses
    points = views.points.copy()
    for (_, first, last), T in zip(views.images[poses.images].tolist(), turns, strict=True):
        points[first:last] = points[first:last] @ T[:3, :3].T + T[:3, 3]
    return views.with_points(points), replace(poses, T_board_cam=turns @ poses.T_board_cam)


def _steadiest(R_board_thing: Floats, symmetries: Floats) -> Floats:
    """For each rotation in turn, the symmetry that brings it nearest to the one before."""
    options = symmetries[:, None, :3, :3] @ R_board_thing
    choices = [0]
    for index in range(1, len(R_board_thing)):
        closeness = (options[:, index] * options[choices[-1], index - 1]).sum(axis=(1, 2))
        choices.append(int(np.argmax(closeness)))
    return symmetries[choices]


def _turns_by_gyroscope(
    cameras: Sequence[CameraCorners],
    poses: Sequence[BoardPoses],
    imu: ImuSamples,
    symmetries: Floats,
) -> list[Floats]:
    """For each camera's poses, the symmetries that keep the board put, as the gyroscope sees it."""
    times, R_board_imu, biases = [], [], []
    for camera, found in zip(cameras, poses, strict=True):
        path = Trajectory(imu.seconds(camera.stamp_ns[found.images]), found.T_board_cam)
        lag_s = own_timeshift(camera, found, imu, None)
        start = RotationFit(match_rates(path.rotations, imu, lag_s).R_imu_cam, np.zeros(3), lag_s)
        fit = fit_rotation(path.rotations, imu, start, free_time=False)
        times.append(np.clip(path.time_s + lag_s, 0, imu.time_s[-1]))
        R_board_imu.append(found.T_board_cam[:, :3, :3] @ fit.R_imu_cam.T)
        biases.append(fit.gyroscope_bias)
    order = np.argsort(np.concatenate(times), kind="stable")
    time_s = np.concatenate(times)[order]
    R_start_imu = geometry.running_product(
        preintegrate_intervals(imu, time_s[:-1], time_s[1:] + 1e-9, biases[0]).delta_R
    )
    turns = np.empty((len(order), 4, 4))
    turns[order] = _steadiest(np.concatenate(R_board_imu)[order] @ R_start_imu.mT, symmetries)
    return np.split(turns, np.cumsum([len(part) for part in times])[:-1])


def numbered_alike(
    cameras: Sequence[CameraCorners],
    poses: Sequence[BoardPoses],
    imu: ImuSamples,
    symmetries: Floats,
) -> tuple[list[CameraCorners], list[BoardPoses]]:
    """The same sightings and poses, with the board numbered from one end in all of them."""
    cameras, poses = list(cameras), list(poses)

    def turn(index: int, turns: Floats) -> None:
        views, poses[index] = renumbered(cameras[index].views, poses[index], turns)
        cameras[index] = replace(cameras[index], views=views)

    # The least turn from one image to the next is the true one, except across long gaps.
    for index in range(len(cameras)):
        turn(index, _steadiest(poses[index].T_board_cam[:, :3, :3], symmetries))
    # That is enough to align the gyroscope, which decides across gaps and between cameras.
    for index, turns in enumerate(_turns_by_gyroscope(cameras, poses, imu, symmetries)):
        turn(index, turns)
    return cameras, poses


def resolve_against(T_board_other: Floats, T_board_cam: Floats, symmetries: Floats) -> Floats:
    """For images that two cameras took together, the symmetries that keep one baseline."""
    options = geometry.inverse(T_board_other) @ symmetries[:, None] @ T_board_cam
    trials = options[:, :: max(len(T_board_cam) // 8, 1)].reshape(-1, 4, 4)
    apart = np.abs(options[None] - trials[:, None, None]).sum(axis=(3, 4))
    return symmetries[apart[np.argmin(np.median(apart.min(axis=1), axis=1))].argmin(axis=0)]

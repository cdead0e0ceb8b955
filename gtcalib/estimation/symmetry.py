"""A symmetric board is numbered from either end, image by image. This makes the numbering agree."""

from collections.abc import Sequence

import numpy as np

from gtcalib_factors import CameraViews, ImuSamples
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rotations

from .alignment import RotationFit, deltas, fit_rotation, match_rates
from .board_poses import BoardPoses
from .measurements import Sightings
from .survey import Path, own_timeshift


def renumber(views: CameraViews, poses: BoardPoses, turns: Floats) -> None:
    """Turn each image's board by its transform, in place: its points and its pose alike."""
    for (_, first, last), T in zip(views.images[poses.images].tolist(), turns, strict=True):
        views.points[first:last] = views.points[first:last] @ T[:3, :3].T + T[:3, 3]
    poses.T_board_cam[:] = turns @ poses.T_board_cam


def _steadiest(R_board_thing: Floats, symmetries: Floats) -> Floats:
    """For each rotation in turn, the symmetry that brings it nearest to the one before."""
    options = symmetries[:, None, :3, :3] @ R_board_thing
    choices = [0]
    for index in range(1, len(R_board_thing)):
        closeness = (options[:, index] * options[choices[-1], index - 1]).sum(axis=(1, 2))
        choices.append(int(np.argmax(closeness)))
    return symmetries[choices]


def resolve_over_time(camera: Sightings, poses: BoardPoses, symmetries: Floats) -> None:
    """By the least turn from one image to the next. That holds except across long gaps."""
    renumber(camera.views, poses, _steadiest(poses.T_board_cam[:, :3, :3], symmetries))


def resolve_by_gyroscope(
    cameras: Sequence[Sightings], poses: Sequence[BoardPoses], imu: ImuSamples, symmetries: Floats
) -> None:
    """Across gaps and between cameras: the board must stay put in the gyroscope's own frame."""
    times, R_board_imu, biases = [], [], []
    for camera, found in zip(cameras, poses, strict=True):
        path = Path(imu.seconds(camera.stamp_ns[found.images]), found.T_board_cam)
        lag_s = own_timeshift(camera, found, imu, None)
        start = RotationFit(match_rates(path.turns, imu, lag_s).R_imu_cam, np.zeros(3), lag_s)
        fit = fit_rotation(path.turns, imu, start, free_time=False)
        times.append(np.clip(path.time_s + lag_s, 0, imu.time_s[-1]))
        R_board_imu.append(found.T_board_cam[:, :3, :3] @ fit.R_imu_cam.T)
        biases.append(fit.gyroscope_bias)
    order = np.argsort(np.concatenate(times), kind="stable")
    time_s = np.concatenate(times)[order]
    R_start_imu = rotations.running_product(
        deltas(imu, time_s[:-1], time_s[1:] + 1e-9, biases[0]).delta_R
    )
    turns = np.empty((len(order), 4, 4))
    turns[order] = _steadiest(np.concatenate(R_board_imu)[order] @ R_start_imu.mT, symmetries)
    parts = np.split(turns, np.cumsum([len(part) for part in times])[:-1])
    for camera, found, part in zip(cameras, poses, parts, strict=True):
        renumber(camera.views, found, part)


def resolve_against(T_board_other: Floats, T_board_cam: Floats, symmetries: Floats) -> Floats:
    """For images that two cameras took together, the symmetries that keep one baseline."""
    options = rotations.inverse(T_board_other) @ symmetries[:, None] @ T_board_cam
    trials = options[:, :: max(len(T_board_cam) // 8, 1)].reshape(-1, 4, 4)
    apart = np.abs(options[None] - trials[:, None, None]).sum(axis=(3, 4))
    return symmetries[apart[np.argmin(np.median(apart.min(axis=1), axis=1))].argmin(axis=0)]

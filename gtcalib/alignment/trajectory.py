"""What the cameras alone say of the rig's path, and where in the IMU's stream that might be."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import CameraViews, ImuSamples, geometry
from gtcalib_factors.arrays import Bools, Floats, Ints

from ..frontends.board.corners import CameraCorners, into_frames
from ..frontends.board.poses import BoardPoses
from .motion_fits import RotationFit, fit_rotation, match_rates
from .time_search import LagScores, RelativeRotations, score_lags


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses of something on the rig, at times in seconds from the IMU's first stamp."""

    time_s: Floats
    T_world_sensor: Floats

    @property
    def rotations(self) -> RelativeRotations:
        return RelativeRotations.between(self.time_s, self.T_world_sensor[:, :3, :3])


class Track:
    """The poses of one frame of the rig, merged from the cameras that are placed in it so far."""

    def __init__(self, frames: int) -> None:
        self.T = np.tile(np.eye(4), (frames, 1, 1))
        self._corners = np.zeros(frames)

    @property
    def known(self) -> Bools:
        return self._corners > 0

    def add(self, views: CameraViews, poses: BoardPoses, T_frame_cam: Floats) -> None:
        """The first camera keeps a frame unless a later one sees much more of the board."""
        frames, corners = views.frames[poses.images], views.counts[poses.images]
        better = corners > 2 * self._corners[frames]
        self.T[frames[better]] = poses.T_board_cam[better] @ geometry.inverse(T_frame_cam)
        self._corners[frames[better]] = corners[better]

    def place(self, views: CameraViews, poses: BoardPoses) -> Floats | None:
        """Where a camera sits, if it saw the board in frames that are known."""
        frames = views.frames[poses.images]
        common = self.known[frames]
        if np.count_nonzero(common) < 3:
            return None
        middle = np.median(
            geometry.inverse(self.T[frames[common]]) @ poses.T_board_cam[common], axis=0
        )
        return geometry.transform(geometry.nearest_rotation(middle[:3, :3]), middle[:3, 3])


@dataclass(frozen=True, eq=False)
class Survey:
    frame_stamp_ns: Ints
    views: Sequence[CameraViews]
    poses: Sequence[BoardPoses]
    ahead_s: Floats  # Each camera's time offset minus cam0's.
    lead: int  # The camera with the most poses.
    placed: dict[int, Floats]  # T_lead_cam, for the cameras that are tied to it by common frames.
    path: Trajectory  # Of the lead.
    scores: LagScores


def own_timeshift(
    camera: CameraCorners, poses: BoardPoses, imu: ImuSamples, near_s: float | None
) -> float:
    """From this camera alone. Of lags that fit alike, the one nearest `near_s` is taken."""
    turns = Trajectory(imu.seconds(camera.stamp_ns[poses.images]), poses.T_board_cam).rotations
    lag_s = min(score_lags(turns, imu).candidates(), key=lambda lag: abs(lag - (near_s or 0.0)))
    match = match_rates(turns, imu, lag_s)
    if match.mirrored or not 0.8 < match.gyro_gain < 1.25:  # The checks will say so.
        return lag_s
    return fit_rotation(
        turns, imu, RotationFit(match.R_imu_cam, np.zeros(3), lag_s), True
    ).timeshift_s


def survey(
    cameras: Sequence[CameraCorners], poses: Sequence[BoardPoses], imu: ImuSamples, own_clocks: bool
) -> Survey:
    ahead_s = np.zeros(len(cameras))
    if own_clocks and len(cameras) > 1:
        first_s = own_timeshift(cameras[0], poses[0], imu, None)
        for index in range(1, len(cameras)):
            ahead_s[index] = own_timeshift(cameras[index], poses[index], imu, first_s) - first_s
    stamp_ns, views = into_frames(cameras, ahead_s)
    lead, *others = sorted(range(len(poses)), key=lambda index: -len(poses[index].images))
    track, placed = Track(len(stamp_ns)), {lead: np.eye(4)}
    track.add(views[lead], poses[lead], placed[lead])
    for index in others * len(others):
        if index not in placed and (T := track.place(views[index], poses[index])) is not None:
            placed[index] = T
            track.add(views[index], poses[index], T)
    path = Trajectory(imu.seconds(stamp_ns[track.known]), track.T[track.known])
    return Survey(
        stamp_ns, views, poses, ahead_s, lead, placed, path, score_lags(path.rotations, imu)
    )

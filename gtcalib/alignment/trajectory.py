"""The rig's trajectory as the cameras alone give it, and where in the IMU's stream it might lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gtcalib_factors import CameraViews, ImuSamples, geometry
from gtcalib_factors.arrays import Bools, Floats, Ints

from ..observations import CameraObservations, CameraPoses, into_frames
from .motion_fits import RotationFit, fit_rotation, match_rates
from .time_search import LagScores, RelativeRotations, score_lags

MIN_COMMON_FRAMES = 3  # The median of fewer baselines could be an outlier.


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses of something on the rig, at times in seconds from the IMU's first stamp."""

    time_s: Floats
    T_world_sensor: Floats

    @property
    def rotations(self) -> RelativeRotations:
        return RelativeRotations.between(self.time_s, self.T_world_sensor[:, :3, :3])


class MergedPoses:
    """The pose of one rig-fixed frame at each instant, merged from the cameras that are added."""

    def __init__(self, frames: int) -> None:
        self.T = np.tile(np.eye(4), (frames, 1, 1))
        self._corners = np.zeros(frames)

    @property
    def known(self) -> Bools:
        return self._corners > 0

    def add(self, views: CameraViews, poses: CameraPoses, T_rig_cam: Floats) -> None:
        """Add a camera's poses. They replace earlier ones only where it saw far more points."""
        frames, corners = views.frames[poses.images], views.counts[poses.images]
        better = corners > 2 * self._corners[frames]
        self.T[frames[better]] = poses.T_world_cam[better] @ geometry.inverse(T_rig_cam)
        self._corners[frames[better]] = corners[better]

    def locate(self, views: CameraViews, poses: CameraPoses) -> Floats | None:
        """Return a camera's T_rig_cam, if it has poses in enough frames that are known."""
        frames = views.frames[poses.images]
        common = self.known[frames]
        if np.count_nonzero(common) < MIN_COMMON_FRAMES:
            return None
        T = np.median(geometry.inverse(self.T[frames[common]]) @ poses.T_world_cam[common], axis=0)
        return geometry.transform(geometry.nearest_rotation(T[:3, :3]), T[:3, 3])


def locate_cameras(
    frames: int, views: Sequence[CameraViews], poses: Sequence[CameraPoses], order: Sequence[int]
) -> tuple[MergedPoses, dict[int, Floats]]:
    """Locate the cameras relative to the first one in `order`, through their common frames.

    Returns that camera's poses, and T_first_cam for each camera that could be located.
    """
    first, *others = order
    merged, located = MergedPoses(frames), {first: np.eye(4)}
    merged.add(views[first], poses[first], located[first])
    for index in others * len(others):  # A camera may be connected only through a later one.
        if index not in located and (T := merged.locate(views[index], poses[index])) is not None:
            located[index] = T
            merged.add(views[index], poses[index], T)
    return merged, located


@dataclass(frozen=True, eq=False)
class RigMotion:
    """The cameras' images grouped into frames, and the rough trajectory that they give."""

    frame_stamp_ns: Ints
    views: Sequence[CameraViews]
    poses: Sequence[CameraPoses]
    ahead_s: Floats  # Each camera's time offset minus cam0's.
    lead: int  # The camera with the most poses.
    located: dict[int, Floats]  # T_lead_cam, for the cameras that share frames with the lead.
    trajectory: Trajectory  # Of the lead.
    scores: LagScores


def own_timeshift(camera: CameraObservations, imu: ImuSamples, near_s: float = 0.0) -> float:
    """Find one camera's time offset. Of lags that fit alike, the nearest to `near_s` is taken."""
    time_s = imu.seconds(camera.stamp_ns[camera.poses.images])
    rotations = Trajectory(time_s, camera.poses.T_world_cam).rotations
    lag_s = min(score_lags(rotations, imu).candidates(), key=lambda lag: abs(lag - near_s))
    match = match_rates(rotations, imu, lag_s)
    if match.mirrored or not 0.8 < match.gyro_gain < 1.25:  # The checks will report that.
        return lag_s
    start = RotationFit(match.R_imu_cam, np.zeros(3), lag_s)
    return fit_rotation(rotations, imu, start, True).timeshift_s


def rig_motion(
    cameras: Sequence[CameraObservations], imu: ImuSamples, own_clocks: bool
) -> RigMotion:
    """Merge the cameras' poses. With `own_clocks`, each camera's time offset is searched first."""
    ahead_s, poses = np.zeros(len(cameras)), [camera.poses for camera in cameras]
    if own_clocks and len(cameras) > 1:
        first_s = own_timeshift(cameras[0], imu)
        ahead_s[1:] = [own_timeshift(camera, imu, first_s) - first_s for camera in cameras[1:]]
    stamp_ns, views = into_frames(cameras, ahead_s)
    order = sorted(range(len(poses)), key=lambda index: -len(poses[index].images))
    merged, located = locate_cameras(len(stamp_ns), views, poses, order)
    trajectory = Trajectory(imu.seconds(stamp_ns[merged.known]), merged.T[merged.known])
    scores = score_lags(trajectory.rotations, imu)
    return RigMotion(stamp_ns, views, poses, ahead_s, order[0], located, trajectory, scores)

"""The initial guess, from nothing but the measurements."""

from collections.abc import Sequence

import numpy as np

from gtcalib_factors import Estimate, ImuSamples, Measurements, Settings, rotations
from gtcalib_factors.arrays import Bools, Floats
from gtcalib_factors.workers import Workers

from ..errors import CalibrationError
from ..rig.values import Camera
from .alignment import RotationFit, TranslationFit, deltas, fit_rotation, fit_translation
from .board_poses import BoardPoses, board_poses
from .time_search import Turns, score_lags

REACH_S = 1.5
_MIN_POSES = 10
_MIN_CORRELATION = 0.5
_MAX_TURN_ERROR = np.radians(5)


def _chain_from_cam0(cameras: Sequence[Camera]) -> list[Floats]:
    """T_cam0_cam of each camera, as the camchain has it."""
    chain = [np.eye(4)]
    for camera in cameras[1:]:
        assert camera.T_cn_cnm1 is not None
        chain.append(chain[-1] @ rotations.inverse(camera.T_cn_cnm1))
    return chain


def _median_transform(T: Floats) -> Floats:
    middle = np.median(T, axis=0)
    return rotations.transform(rotations.nearest_rotation(middle[:3, :3]), middle[:3, 3])


class _Track:
    """The poses of one frame of the rig, merged from the cameras that are placed in it so far."""

    def __init__(self, frames: int) -> None:
        self.T = np.tile(np.eye(4), (frames, 1, 1))
        self.corners = np.zeros(frames)

    @property
    def known(self) -> Bools:
        return self.corners > 0

    def add(self, poses: BoardPoses, T_frame_cam: Floats) -> None:
        """The first camera keeps a frame unless a later one sees much more of the board."""
        better = poses.corners > 2 * self.corners[poses.frames]
        self.T[poses.frames[better]] = poses.T_board_cam[better] @ rotations.inverse(T_frame_cam)
        self.corners[poses.frames[better]] = poses.corners[better]

    def place(self, poses: BoardPoses) -> Floats | None:
        """Where a camera sits, if it saw the board in frames that are known."""
        common = self.known[poses.frames]
        if np.count_nonzero(common) < 3:
            return None
        T_frame_board = rotations.inverse(self.T[poses.frames[common]])
        return _median_transform(T_frame_board @ poses.T_board_cam[common])


def _search_time(turns: Turns, imu: ImuSamples) -> float:
    scores = score_lags(turns, imu, REACH_S)
    if scores.correlation.max() < _MIN_CORRELATION:
        raise CalibrationError(
            f"the camera's rotation does not match the gyroscope's at any time offset up to "
            f"{REACH_S:g} s (best correlation {scores.correlation.max():.2f}). Check that both "
            "are stamped by one clock, and turn the rig about all three axes."
        )
    return scores.best_s


def _align(
    name: str, time_s: Floats, T_board_cam: Floats, imu: ImuSamples, timeshift_s: float | None
) -> tuple[RotationFit, TranslationFit]:
    """From motion alone. The time offset is searched if it is not given."""
    if len(time_s) < _MIN_POSES:
        raise CalibrationError(
            f"{name}: the board's pose was found in only {len(time_s)} images. Keep more of the "
            "board in view, and check the camera's intrinsics and the target file."
        )
    turns = Turns.between(time_s, T_board_cam[:, :3, :3])
    start_s = _search_time(turns, imu) if timeshift_s is None else timeshift_s
    rotation = fit_rotation(turns, imu, start_s, free_time=timeshift_s is None)
    return rotation, fit_translation(time_s, T_board_cam, imu, rotation)


def _fill_trajectory(
    track: _Track, time_s: Floats, imu: ImuSamples, bias: Floats
) -> tuple[Floats, Floats]:
    """Poses and velocities for all frames. The gyroscope overrules a pose that it contradicts."""
    inside_s = np.clip(time_s, 0, imu.time_s[-1])
    turns = deltas(imu, inside_s[:-1], inside_s[1:] + 1e-9, bias).delta_R
    T, known = track.T.copy(), track.known
    R = T[:, :3, :3]
    cosines = 0.5 * (np.einsum("nij,nij->n", R[:-1] @ turns, R[1:]) - 1)
    both = known[:-1] & known[1:]
    agree = both & (cosines > np.cos(_MAX_TURN_ERROR))
    trusted = np.append(agree, False) | np.append(False, agree)
    if np.count_nonzero(trusted) < 0.5 * np.count_nonzero(known):
        trusted = known
    first = int(np.argmax(trusted))
    for frame in (np.flatnonzero(~trusted[first:]) + first).tolist():
        R[frame] = R[frame - 1] @ turns[frame - 1]
    for frame in range(first - 1, -1, -1):
        R[frame] = R[frame + 1] @ turns[frame].T
    for axis in range(3):
        T[:, axis, 3] = np.interp(time_s, time_s[trusted], T[trusted, axis, 3])
    return T, np.gradient(T[:, :3, 3], time_s, axis=0)


def initial_guess(
    measurements: Measurements, cameras: Sequence[Camera], settings: Settings
) -> Estimate:
    imu = measurements.imu
    time_s = imu.seconds(measurements.frame_stamp_ns)
    poses = list(Workers(settings.threads).map(board_poses, measurements.cameras))
    lead, *others = sorted(range(len(poses)), key=lambda index: -len(poses[index].frames))

    # First in the frame of the camera with the most poses, which places those that it overlaps.
    track, placed = _Track(len(time_s)), {lead: np.eye(4)}
    track.add(poses[lead], placed[lead])
    chain = _chain_from_cam0(cameras) if settings.fix_camera_chain else None
    for index in others * len(others):
        if index not in placed:
            T = (
                rotations.inverse(chain[lead]) @ chain[index]
                if chain
                else track.place(poses[index])
            )
            if T is not None:
                placed[index] = T
                track.add(poses[index], T)

    fixed_s = None if settings.estimate_timeshift else 0.0
    rotation, translation = _align(
        f"cam{lead}", time_s[track.known], track.T[track.known], imu, fixed_s
    )
    T_imu_lead = rotations.transform(rotation.R_imu_cam, translation.t_imu_cam)
    T_lead_imu = rotations.inverse(T_imu_lead)
    for index in others:
        if index not in placed:
            own = poses[index]
            turn, move = _align(
                f"cam{index}", time_s[own.frames], own.T_board_cam, imu, rotation.timeshift_s
            )
            placed[index] = T_lead_imu @ rotations.transform(turn.R_imu_cam, move.t_imu_cam)
            track.add(own, placed[index])

    track.T = track.T @ T_lead_imu
    bias = np.append(translation.accelerometer_bias, rotation.gyroscope_bias)
    T_board_imu, velocity = _fill_trajectory(track, time_s + rotation.timeshift_s, imu, bias)
    return Estimate(
        T_imu_cam=np.array([T_imu_lead @ placed[index] for index in range(len(poses))]),
        timeshift_s=rotation.timeshift_s,
        accelerometer_bias=translation.accelerometer_bias,
        gyroscope_bias=rotation.gyroscope_bias,
        gravity=translation.gravity,
        T_board_imu=T_board_imu,
        velocity=velocity,
    )

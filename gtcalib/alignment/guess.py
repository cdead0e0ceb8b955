"""The initial guess, from a survey and a lag."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Estimate, ImuCalibration, ImuSamples, Settings, geometry
from gtcalib_factors.arrays import Floats

from ..rig.prior import CameraPrior
from ..rig.values import Camera
from .excitation import Excitation
from .motion_fits import (
    Accelerations,
    RotationFit,
    TranslationFit,
    fit_rotation,
    match_rates,
    preintegrate_intervals,
    resolve_rotation_about,
)
from .trajectory import Survey, Track, Trajectory

_MAX_TURN_ERROR = np.radians(5)


def chain_from_cam0(cameras: Sequence[Camera]) -> list[Floats]:
    """T_cam0_cam of each camera, as far as the camchain has it."""
    chain = [np.eye(4)]
    for camera in cameras[1:]:
        if camera.T_cn_cnm1 is None:
            break
        chain.append(chain[-1] @ geometry.inverse(camera.T_cn_cnm1))
    return chain


@dataclass(frozen=True, eq=False)
class Alignment:
    rotation: RotationFit
    translation: TranslationFit

    @property
    def T_imu_sensor(self) -> Floats:
        return geometry.transform(self.rotation.R_imu_cam, self.translation.t_imu_cam)


def align(
    path: Trajectory, imu: ImuSamples, lag_s: float, free_time: bool, T_prior: Floats | None = None
) -> Alignment:
    """From motion alone, or from `T_prior` where the rig turned too little."""
    turns, excitation, lever = path.rotations, Excitation.of([imu]), None
    R = match_rates(turns, imu, lag_s).R_imu_cam
    if excitation.rank < 2 and T_prior is not None:
        R, lever = T_prior[:3, :3], T_prior[:3, 3]
    start = RotationFit(R, np.zeros(3), lag_s)
    rotation = fit_rotation(turns, imu, start, free_time and excitation.rank > 0)
    if lever is not None:
        rotation = replace(rotation, R_imu_cam=R)
    elif excitation.rank < 2:
        rotation = resolve_rotation_about(
            excitation.axes[0], path.time_s, path.T_world_sensor, imu, rotation
        )
    return Alignment(
        rotation, Accelerations(path.time_s, path.T_world_sensor, imu, rotation).fit(lever)
    )


def _fill_trajectory(
    track: Track, time_s: Floats, imu: ImuSamples, gyroscope_bias: Floats
) -> tuple[Floats, Floats]:
    """Poses and velocities for all frames. The gyroscope overrules a pose that it contradicts."""
    inside_s = np.clip(time_s, 0, imu.time_s[-1])
    turns = preintegrate_intervals(imu, inside_s[:-1], inside_s[1:] + 1e-9, gyroscope_bias).delta_R
    T, known = track.T.copy(), track.known
    R = T[:, :3, :3]
    cosines = 0.5 * (np.einsum("nij,nij->n", R[:-1] @ turns, R[1:]) - 1)
    unchallenged = (cosines > np.cos(_MAX_TURN_ERROR)) | ~imu.covers(time_s[:-1], time_s[1:])
    agree = known[:-1] & known[1:] & unchallenged
    trusted = np.append(agree, False) | np.append(False, agree)
    if np.count_nonzero(trusted) < 0.5 * np.count_nonzero(known):
        trusted = known
    first = int(np.argmax(trusted))
    for frame in (np.flatnonzero(~trusted[first:]) + first).tolist():
        R[frame] = R[frame - 1] @ turns[frame - 1]
    for frame in range(first - 1, -1, -1):
        R[frame] = R[frame + 1] @ turns[frame].T

    def position(at_s: Floats) -> Floats:
        return np.column_stack(
            [np.interp(at_s, time_s[trusted], axis) for axis in T[trusted, :3, 3].T]
        )

    T[:, :3, 3] = position(time_s)
    # Frames of different cameras can be close in time, and their poses need not agree yet.
    before, after = np.maximum(time_s - 0.05, time_s[0]), np.minimum(time_s + 0.05, time_s[-1])
    return T, (position(after) - position(before)) / (after - before)[:, None]


def initial_guess(
    survey: Survey,
    imu: ImuSamples,
    lag_s: float,
    cameras: Sequence[Camera],
    prior: Mapping[int, CameraPrior],
    settings: Settings,
) -> Estimate:
    """For the first IMU. `with_further_imu` adds each of the others."""
    time_s, lead = imu.seconds(survey.frame_stamp_ns), survey.lead
    placed = dict(survey.placed)
    if settings.fix_camera_chain:
        chain = chain_from_cam0(cameras)
        placed = {index: geometry.inverse(chain[lead]) @ T for index, T in enumerate(chain)}
    priors = {index: geometry.inverse(entry.T_cam_imu) for index, entry in prior.items()}
    of_lead = next(
        (T @ geometry.inverse(placed[i]) for i, T in priors.items() if i in placed), None
    )
    alignment = align(survey.path, imu, lag_s, settings.estimate_timeshift, of_lead)
    timeshift_s, bias = alignment.rotation.timeshift_s, alignment.rotation.gyroscope_bias

    T_imu_cam, track = np.empty((len(cameras), 4, 4)), Track(len(time_s))
    for index in sorted(range(len(cameras)), key=lambda index: index != lead):
        views, poses = survey.views[index], survey.poses[index]
        if index in placed:
            T_imu_cam[index] = alignment.T_imu_sensor @ placed[index]
        else:
            path = Trajectory(time_s[views.frames[poses.images]], poses.T_board_cam)
            T_imu_cam[index] = align(path, imu, timeshift_s, False, priors.get(index)).T_imu_sensor
        track.add(views, poses, T_imu_cam[index])
    T_board_imu, velocity = _fill_trajectory(track, time_s + timeshift_s, imu, bias)
    accelerometer_bias = alignment.translation.accelerometer_bias
    return Estimate(
        T_imu_cam=T_imu_cam,
        timeshift_s=timeshift_s + survey.ahead_s,
        gravity=alignment.translation.gravity,
        T_board_imu=T_board_imu,
        velocity=velocity,
        imus=(ImuCalibration(accelerometer_bias=accelerometer_bias, gyroscope_bias=bias),),
    )


def with_further_imu(guess: Estimate, path: Trajectory, imu: ImuSamples, lag_s: float) -> Estimate:
    """`path` is the first IMU's, which stands in for a camera."""
    alignment = align(path, imu, lag_s, True)
    calibration = ImuCalibration(
        accelerometer_bias=alignment.translation.accelerometer_bias,
        gyroscope_bias=alignment.rotation.gyroscope_bias,
        T_i_b=alignment.T_imu_sensor,
        time_offset_s=-alignment.rotation.timeshift_s,
    )
    return replace(guess, imus=(*guess.imus, calibration))


def with_calibration_of(guess: Estimate, other: Estimate, share_clocks: bool) -> Estimate:
    """Another recording's guess, moved to the calibration that they are to share."""
    T_board_imu = guess.T_board_imu @ guess.T_imu_cam[0] @ geometry.inverse(other.T_imu_cam[0])
    guess = replace(guess, T_board_imu=T_board_imu, T_imu_cam=other.T_imu_cam, lenses=other.lenses)
    imus = [
        replace(
            own, T_i_b=shared.T_i_b, time_offset_s=(shared if share_clocks else own).time_offset_s
        )
        for own, shared in zip(guess.imus, other.imus, strict=True)
    ]
    return replace(
        guess, imus=tuple(imus), timeshift_s=(other if share_clocks else guess).timeshift_s
    )

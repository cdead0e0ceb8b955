"""The initial guess of a calibration, from the rough trajectory and a time offset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import Estimate, ImuCalibration, ImuSamples, Settings, geometry
from gtcalib_factors.arrays import Floats

from ..rig.prior import CameraPrior
from ..rig.values import Camera
from .camera_chain import chain_from_cam0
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
from .trajectory import MergedPoses, RigMotion, Trajectory

_MAX_ROTATION_ERROR = np.radians(5)


@dataclass(frozen=True, eq=False)
class Alignment:
    rotation: RotationFit
    translation: TranslationFit

    @property
    def T_imu_sensor(self) -> Floats:
        return geometry.transform(self.rotation.R_imu_cam, self.translation.t_imu_cam)


def align(
    trajectory: Trajectory,
    imu: ImuSamples,
    lag_s: float,
    free_time: bool,
    T_prior: Floats | None = None,
) -> Alignment:
    """Find a sensor's extrinsics from its motion, or take `T_prior` if it rotated too little."""
    rotations, excitation, lever = trajectory.rotations, Excitation.of([imu]), None
    R = match_rates(rotations, imu, lag_s).R_imu_cam
    if excitation.rank < 2 and T_prior is not None:
        R, lever = T_prior[:3, :3], T_prior[:3, 3]
    start = RotationFit(R, np.zeros(3), lag_s)
    rotation = fit_rotation(rotations, imu, start, free_time and excitation.rank > 0)
    if lever is not None:
        rotation = replace(rotation, R_imu_cam=R)
    elif excitation.rank < 2:
        rotation = resolve_rotation_about(
            excitation.axes[0], trajectory.time_s, trajectory.T_world_sensor, imu, rotation
        )
    return Alignment(
        rotation,
        Accelerations(trajectory.time_s, trajectory.T_world_sensor, imu, rotation).fit(lever),
    )


def _fill_trajectory(
    merged: MergedPoses, time_s: Floats, imu: ImuSamples, gyroscope_bias: Floats
) -> tuple[Floats, Floats]:
    """Return poses and velocities for all frames. The gyroscope overrules contradicting poses."""
    inside_s = np.clip(time_s, 0, imu.time_s[-1])
    rotations = preintegrate_intervals(
        imu, inside_s[:-1], inside_s[1:] + 1e-9, gyroscope_bias
    ).delta_R
    T, known = merged.T.copy(), merged.known
    R = T[:, :3, :3]
    cosines = 0.5 * (np.einsum("nij,nij->n", R[:-1] @ rotations, R[1:]) - 1)
    unchallenged = (cosines > np.cos(_MAX_ROTATION_ERROR)) | ~imu.covers(time_s[:-1], time_s[1:])
    agree = known[:-1] & known[1:] & unchallenged
    trusted = np.append(agree, False) | np.append(False, agree)
    if np.count_nonzero(trusted) < 0.5 * np.count_nonzero(known):
        trusted = known
    first = int(np.argmax(trusted))
    for frame in (np.flatnonzero(~trusted[first:]) + first).tolist():
        R[frame] = R[frame - 1] @ rotations[frame - 1]
    for frame in range(first - 1, -1, -1):
        R[frame] = R[frame + 1] @ rotations[frame].T

    def position(at_s: Floats) -> Floats:
        return np.column_stack(
            [np.interp(at_s, time_s[trusted], axis) for axis in T[trusted, :3, 3].T]
        )

    T[:, :3, 3] = position(time_s)
    # Frames of different cameras can be close in time, and their poses need not agree yet.
    before, after = np.maximum(time_s - 0.05, time_s[0]), np.minimum(time_s + 0.05, time_s[-1])
    return T, (position(after) - position(before)) / (after - before)[:, None]


def initial_guess(
    motion: RigMotion,
    imu: ImuSamples,
    lag_s: float,
    cameras: Sequence[Camera],
    prior: Mapping[int, CameraPrior],
    settings: Settings,
) -> Estimate:
    """Make the guess for the cameras and the first IMU. `with_further_imu` adds the others."""
    time_s, lead = imu.seconds(motion.frame_stamp_ns), motion.lead
    located = dict(motion.located)
    if settings.fix_camera_chain:
        chain = chain_from_cam0(cameras)
        located = {index: geometry.inverse(chain[lead]) @ T for index, T in enumerate(chain)}
    priors = {index: geometry.inverse(entry.T_cam_imu) for index, entry in prior.items()}
    of_lead = next(
        (T @ geometry.inverse(located[i]) for i, T in priors.items() if i in located), None
    )
    alignment = align(motion.trajectory, imu, lag_s, settings.estimate_timeshift, of_lead)
    timeshift_s, bias = alignment.rotation.timeshift_s, alignment.rotation.gyroscope_bias

    T_imu_cam, merged = np.empty((len(cameras), 4, 4)), MergedPoses(len(time_s))
    for index in sorted(range(len(cameras)), key=lambda index: index != lead):
        views, poses = motion.views[index], motion.poses[index]
        if index in located:
            T_imu_cam[index] = alignment.T_imu_sensor @ located[index]
        else:
            trajectory = Trajectory(time_s[views.frames[poses.images]], poses.T_world_cam)
            T_imu_cam[index] = align(
                trajectory, imu, timeshift_s, False, priors.get(index)
            ).T_imu_sensor
        merged.add(views, poses, T_imu_cam[index])
    T_board_imu, velocity = _fill_trajectory(merged, time_s + timeshift_s, imu, bias)
    accelerometer_bias = alignment.translation.accelerometer_bias
    return Estimate(
        T_imu_cam=T_imu_cam,
        timeshift_s=timeshift_s + motion.ahead_s,
        gravity=alignment.translation.gravity,
        T_board_imu=T_board_imu,
        velocity=velocity,
        imus=(ImuCalibration(accelerometer_bias=accelerometer_bias, gyroscope_bias=bias),),
    )


def with_further_imu(
    guess: Estimate, trajectory: Trajectory, imu: ImuSamples, lag_s: float
) -> Estimate:
    """Add an IMU to the guess, by aligning it with the first IMU's `trajectory`."""
    alignment = align(trajectory, imu, lag_s, True)
    calibration = ImuCalibration(
        accelerometer_bias=alignment.translation.accelerometer_bias,
        gyroscope_bias=alignment.rotation.gyroscope_bias,
        T_i_b=alignment.T_imu_sensor,
        time_offset_s=-alignment.rotation.timeshift_s,
    )
    return replace(guess, imus=(*guess.imus, calibration))


def with_calibration_of(guess: Estimate, other: Estimate, share_clocks: bool) -> Estimate:
    """Move one recording's guess to the calibration that it will share with another."""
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

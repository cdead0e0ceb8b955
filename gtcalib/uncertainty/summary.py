"""The summary of a solution, as the values that users get."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.analysis import middle_frame
from gtcalib_factors.arrays import Floats
from gtcalib_factors.inertial import INTRINSICS
from gtcalib_factors.layout import span
from gtcalib_factors.variables import BIAS, IMU_INTRINSICS, IMU_LEVERS, LINE_DELAY

from ..recording.frames import frame_stamps, typical_step_ns
from ..recording.streams import Streams
from ..result import (
    Calibration,
    CameraCalibration,
    Deviation,
    ImuResult,
    Part,
    RecordingResult,
    RigCamera,
)
from ..rig.values import Camera, Imu
from .nuisance_effects import nuisance_effects
from .propagation import baseline_map, gravity_map, sigmas
from .refined import RefinedProblem
from .solution import SolvedProblem


def _deviation(values: Floats) -> Deviation:
    return Deviation(np.degrees(values[:3]), values[3:6], float(values[6]))


def _camera(
    solution: SolvedProblem, camera: Camera, streams: Streams, index: int
) -> CameraCalibration:
    exported, errors = solution.exported(), [part.cameras[index] for part in solution.residuals]
    return CameraCalibration(
        camera=replace(camera, lens=exported.lenses[index]),
        T_cam_imu=geometry.inverse(exported.T_imu_cam[index]),
        timeshift_cam_imu=float(exported.timeshift_s[index]),
        sigma=_deviation(sigmas(solution.camera_covariance(index))),
        parts=tuple(
            Part(_deviation(change[index]), _deviation(sigma[index]))
            for change, sigma in solution.thirds
        ),
        line_delay_s=float(exported.line_delay_s[index]),
        line_delay_sigma_s=float(solution.exported_sigmas(LINE_DELAY, index)[0]),
        lens_sigma=sigmas(solution.lens_covariance(index)),
        rate_hz=round(1e9 / typical_step_ns(frame_stamps([streams.cameras[index].stamp_ns])), 2),
        frames=sum(len(part.frames) for part in errors),
        corners=sum(len(part.error_px) for part in errors),
        reprojection_mean_px=float(np.concatenate([part.norm_px for part in errors]).mean()),
        corner_sigma_px=float(solution.corner_sigmas_px[index]),
    )


def _imu(solution: SolvedProblem, imu: Imu | None, recording: int, index: int) -> ImuResult:
    assert imu is not None
    model, exported = solution.models[recording], solution.exported(recording)
    calibration, bias_range = exported.imus[index], np.zeros(len(exported.imus[index].bias))
    if exported.bias_tracks is not None:
        calibration = calibration.with_bias(exported.bias_tracks[index, middle_frame(model)])
        bias_range = np.ptp(exported.bias_tracks[index, model.used], axis=0)
    bias, intrinsics, levers = (
        solution.exported_sigmas(block, index, recording)
        for block in (BIAS, IMU_INTRINSICS, IMU_LEVERS)
    )
    shaped = calibration.with_intrinsics(intrinsics).with_bias(bias)
    if solution.plan.exports_imu_noise:
        gyro, accel = solution.exported_densities(index).tolist()
        imu = replace(imu, gyroscope_noise_density=gyro, accelerometer_noise_density=accel)
    return ImuResult(
        imu=imu,
        model=solution.plan.options.imu_model(index),
        calibration=calibration,
        sigma=_deviation(sigmas(solution.imu_covariance(index))),
        bias_range=bias_range,
        sigmas={
            "accelerometer_bias": shaped.accelerometer_bias,
            "gyroscope_bias": shaped.gyroscope_bias,
            "M_a": shaped.M_a,
            "M_g": shaped.M_g,
            "C_gyro_i": intrinsics[span(INTRINSICS, "C_gyro_i")],  # Of its rotation vector.
            "A": shaped.A,
            "levers": np.append(np.zeros(3), levers).reshape(3, 3),
        },
        gyroscope_noise_density=float(solution.densities[index, 0]),
        accelerometer_noise_density=float(solution.densities[index, 1]),
    )


def _recording(
    solution: SolvedProblem, name: str, imus: Sequence[Imu | None], index: int
) -> RecordingResult:
    model = solution.models[index]
    start, used = solution.exported(index), model.used
    return RecordingResult(
        name=name,
        timeshift_cam_imu=start.timeshift_s,
        imus=tuple(_imu(solution, imu, index, place) for place, imu in enumerate(imus)),
        gravity=start.gravity,
        gravity_sigma=sigmas(solution.spread(gravity_map(solution.linear, model))),
        stamp_ns=model.measurements.frame_stamp_ns[used] + round(start.timeshift_s[0] * 1e9),
        T_board_imu=start.T_board_imu[used],
        velocity=start.velocity[used],
        estimates=tuple(solution.block_estimates(index)),
        board_shape=start.board,
        corner_offsets=solution.point_offsets(index),
        imu_samples=model.measurements.imus[0],
        residuals=solution.residuals[index],
    )


def summarize(
    solution: SolvedProblem,
    recordings: Sequence[Streams],
    cameras: Sequence[Camera],
    imus: Sequence[Imu | None],
) -> Calibration:
    """Summarize a solution. The findings and the times are added once the checks have run."""
    return Calibration(
        findings=(),
        cameras=tuple(
            _camera(solution, camera, recordings[0], index) for index, camera in enumerate(cameras)
        ),
        recordings=tuple(
            _recording(solution, streams.name, imus, index)
            for index, streams in enumerate(recordings)
        ),
        flaws=tuple(nuisance_effects(solution)) if isinstance(solution, RefinedProblem) else (),
        convergence=solution.convergence,
        timing_s={},
        board=solution.scene.target,
        options=solution.plan.options,
        plan=solution.plan.roles,
    )


def summarize_cameras(solution: SolvedProblem, cameras: Sequence[Camera]) -> list[RigCamera]:
    """Summarize a solution without an IMU, as intrinsics and the transforms between cameras."""
    estimate, results = solution.exported(), []
    for index, camera in enumerate(cameras):
        T = baseline_sigma = None
        if index:
            T = geometry.inverse(estimate.T_imu_cam[index]) @ estimate.T_imu_cam[index - 1]
            baseline_sigma = sigmas(solution.spread(baseline_map(solution.linear, index, T)))
        results.append(
            RigCamera(
                camera=replace(camera, lens=estimate.lenses[index], T_cn_cnm1=T),
                lens_sigma=sigmas(solution.lens_covariance(index)),
                baseline_sigma=baseline_sigma,
                residuals=solution.residuals[0].cameras[index],
            )
        )
    return results

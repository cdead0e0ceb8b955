"""A solution, as the values that users get."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.analysis import middle_frame
from gtcalib_factors.arrays import Floats
from gtcalib_factors.inertial import INTRINSICS
from gtcalib_factors.layout import span
from gtcalib_factors.variables import BIAS, IMU_INTRINSICS, IMU_LEVERS, LINE_DELAY

from ..options import Options
from ..recording.frames import frame_stamps, typical_step_ns
from ..recording.streams import Streams
from ..result import Calibration, CameraCalibration, Deviation, ImuResult, Part, RecordingResult
from ..rig.boards import Board
from ..rig.values import Camera, Imu
from ..solving.problem import SolvedProblem
from . import propagation as uncertainty
from .nuisance_effects import flaw_costs
from .refined import RefinedProblem


def _mounting(values: Floats) -> Deviation:
    return Deviation(np.degrees(values[:3]), values[3:6], float(values[6]))


def _sigmas(covariance: Floats) -> Floats:
    return np.sqrt(np.abs(np.diag(covariance)))


def _camera(
    solution: SolvedProblem, camera: Camera, streams: Streams, index: int
) -> CameraCalibration:
    written, errors = solution.written(), [part.cameras[index] for part in solution.residuals]
    return CameraCalibration(
        camera=replace(camera, lens=written.lenses[index]),
        T_cam_imu=geometry.inverse(written.T_imu_cam[index]),
        timeshift_cam_imu=float(written.timeshift_s[index]),
        sigma=_mounting(_sigmas(solution.mounting_covariance(index))),
        parts=tuple(
            Part(_mounting(change[index]), _mounting(sigma[index]))
            for change, sigma in solution.parts
        ),
        line_delay_s=float(written.line_delay_s[index]),
        line_delay_sigma_s=float(solution.written_sigmas(LINE_DELAY, index)[0]),
        lens_sigma=_sigmas(solution.lens_covariance(index)),
        rate_hz=round(1e9 / typical_step_ns(frame_stamps([streams.cameras[index].stamp_ns])), 2),
        frames=sum(len(part.frames) for part in errors),
        corners=sum(len(part.error_px) for part in errors),
        reprojection_mean_px=float(np.concatenate([part.norm_px for part in errors]).mean()),
        corner_sigma_px=float(solution.corner_sigmas_px[index]),
    )


def _imu(
    solution: SolvedProblem, imu: Imu | None, options: Options, recording: int, index: int
) -> ImuResult:
    assert imu is not None
    model, written = solution.models[recording], solution.written(recording)
    calibration, bias_range = written.imus[index], np.zeros(len(written.imus[index].bias))
    if written.bias_tracks is not None:
        calibration = calibration.with_bias(written.bias_tracks[index, middle_frame(model)])
        bias_range = np.ptp(written.bias_tracks[index, model.used], axis=0)
    bias, intrinsics, levers = (
        solution.written_sigmas(block, index, recording)
        for block in (BIAS, IMU_INTRINSICS, IMU_LEVERS)
    )
    shaped = calibration.with_intrinsics(intrinsics).with_bias(bias)
    if options.estimate_noise:
        gyro, accel = solution.written_densities(index).tolist()
        imu = replace(imu, gyroscope_noise_density=gyro, accelerometer_noise_density=accel)
    return ImuResult(
        imu=imu,
        model=options.imu_model(index),
        calibration=calibration,
        sigma=_mounting(_sigmas(solution.spread(solution.folding.imu_map(solution.linear, index)))),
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
    solution: SolvedProblem, name: str, imus: Sequence[Imu | None], options: Options, index: int
) -> RecordingResult:
    model = solution.models[index]
    start, used = solution.written(index), model.used
    offsets = solution.state.offsets[index] if isinstance(solution, RefinedProblem) else None
    return RecordingResult(
        name=name,
        timeshift_cam_imu=start.timeshift_s,
        imus=tuple(_imu(solution, imu, options, index, place) for place, imu in enumerate(imus)),
        gravity=start.gravity,
        gravity_sigma=_sigmas(solution.spread(uncertainty.gravity_map(solution.linear, model))),
        stamp_ns=model.measurements.frame_stamp_ns[used] + round(start.timeshift_s[0] * 1e9),
        T_board_imu=start.T_board_imu[used],
        velocity=start.velocity[used],
        estimates=tuple(solution.block_estimates(index)),
        board_shape=start.board,
        corner_offsets=offsets,
        _samples=model.measurements.imus[0],
        _residuals=solution.residuals[index],
    )


def summarize(
    solution: SolvedProblem,
    recordings: Sequence[Streams],
    cameras: Sequence[Camera],
    imus: Sequence[Imu | None],
    board: Board,
    options: Options,
) -> Calibration:
    """Without findings and times, which come last."""
    return Calibration(
        findings=(),
        cameras=tuple(
            _camera(solution, camera, recordings[0], index) for index, camera in enumerate(cameras)
        ),
        recordings=tuple(
            _recording(solution, streams.name, imus, options, index)
            for index, streams in enumerate(recordings)
        ),
        flaws=tuple(flaw_costs(solution)) if isinstance(solution, RefinedProblem) else (),
        convergence=solution.convergence,
        timing_s={},
        board=board,
        options=options,
    )

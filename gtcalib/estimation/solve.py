"""From measurements to a calibration."""

from collections.abc import Sequence

from gtcalib_factors import Convergence, Estimate, Measurements, Problem, optimize, rotations
from gtcalib_factors.model import Model
from gtcalib_factors.residuals import residuals

from ..errors import CalibrationError
from ..options import Options
from ..rig.values import AprilGrid, Camera, Imu
from .result import Calibration, CameraCalibration, Trajectory


def refine(
    measurements: Measurements, guess: Estimate, options: Options
) -> tuple[Problem, Convergence]:
    problem = Problem(measurements, guess, options)
    convergence = optimize(problem, options.max_iterations)
    if not convergence.converged:
        raise CalibrationError(
            f"the solve did not converge in {convergence.iterations} iterations. Raise "
            "--max-iter. If that does not help, check the intrinsics and the IMU's units."
        )
    return problem, convergence


def summarize(
    problem: Problem,
    convergence: Convergence,
    cameras: Sequence[Camera],
    imu: Imu,
    board: AprilGrid,
    options: Options,
) -> Calibration:
    estimate, measurements = problem.estimate(), problem.measurements
    model = Model(measurements, estimate, options, problem.keys, problem._model)
    left = residuals(model)
    results = []
    for index, (camera, errors) in enumerate(zip(cameras, left.cameras, strict=True)):
        if not len(errors.frames):
            raise CalibrationError(
                f"cam{index} saw the board only while the IMU was not recording. Record again."
            )
        results.append(
            CameraCalibration(
                camera=camera,
                T_cam_imu=rotations.inverse(estimate.T_imu_cam[index]),
                timeshift_cam_imu=estimate.timeshift_s,
                frames=len(errors.frames),
                corners=len(errors.error_px),
                reprojection_mean_px=float(errors.norm_px.mean()),
            )
        )
    stamp_ns = measurements.frame_stamp_ns[model.used] + round(estimate.timeshift_s * 1e9)
    return Calibration(
        cameras=tuple(results),
        gyroscope_bias=estimate.gyroscope_bias,
        accelerometer_bias=estimate.accelerometer_bias,
        gravity=estimate.gravity,
        trajectory=Trajectory(
            stamp_ns, estimate.T_board_imu[model.used], estimate.velocity[model.used]
        ),
        convergence=convergence,
        timing_s={},
        imu=imu,
        board=board,
        options=options,
        _samples=measurements.imu,
        _residuals=left,
    )

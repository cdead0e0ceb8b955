"""Kalibr's results-imucam.txt, with the labels that scripts look for."""

from collections.abc import Iterator

import numpy as np

from gtcalib_factors import rotations
from gtcalib_factors.arrays import Floats

from ..estimation.result import Calibration
from .kalibr_yaml import baseline


def _array(values: Floats) -> str:
    return np.array2string(values, precision=8, suppress_small=True, max_line_width=200)


def _statistics(label: str, norms: Floats) -> str:
    return f"{label} mean {norms.mean()}, median {np.median(norms)}, std: {norms.std()}"


def _residuals(calibration: Calibration) -> Iterator[str]:
    corners = [camera.norm_px for camera in calibration._residuals.cameras]
    imu = calibration._residuals.imu
    yield from ("Normalized Residuals", "-" * 28)
    for index, norms in enumerate(corners):
        label = f"Reprojection error (cam{index}):    "
        yield _statistics(label, norms / calibration.options.corner_sigma_px)
    yield _statistics("Gyroscope error (imu0):       ", np.linalg.norm(imu.whitened[:, :3], axis=1))
    yield _statistics(
        "Accelerometer error (imu0):   ", np.linalg.norm(imu.whitened[:, 3:6], axis=1)
    )
    yield from ("", "Residuals", "-" * 28)
    for index, norms in enumerate(corners):
        yield _statistics(f"Reprojection error (cam{index}) [px]:    ", norms)
    yield _statistics("Gyroscope error (imu0) [rad/s]:    ", np.linalg.norm(imu.gyro, axis=1))
    yield _statistics("Accelerometer error (imu0) [m/s^2]:", np.linalg.norm(imu.accel, axis=1))


def _results(calibration: Calibration) -> Iterator[str]:
    for index, camera in enumerate(calibration.cameras):
        yield from ("", f"Transformation (cam{index}):", "-" * 23)
        yield from (f"T_ci:  (imu0 to cam{index}): ", _array(camera.T_cam_imu), "")
        yield f"T_ic:  (cam{index} to imu0): "
        yield from (_array(rotations.inverse(camera.T_cam_imu)), "")
        yield f"timeshift cam{index} to imu0: [s] (t_imu = t_cam + shift)"
        yield from (str(camera.timeshift_cam_imu), "")
    if len(calibration.cameras) > 1:
        yield from ("Baselines:", "-" * 10)
    for index in range(1, len(calibration.cameras)):
        T = baseline(calibration, index)
        yield from (f"Baseline (cam{index - 1} to cam{index}): ", _array(T))
        yield from (f"baseline norm:  {np.linalg.norm(T[:3, 3])} [m]", "")
    yield from ("", "Gravity vector in target coords: [m/s^2]", _array(calibration.gravity))


def _configuration(calibration: Calibration) -> Iterator[str]:
    board, imu = calibration.board, calibration.imu
    yield from ("", "", "Calibration configuration", "=" * 25, "")
    for index, result in enumerate(calibration.cameras):
        lens = result.camera.lens
        yield from (f"cam{index}", "-----", f"  Camera model: {lens.camera_model}")
        for name, value in zip(lens.parameter_names, lens.intrinsics[:-4], strict=False):
            yield f"  {lens.camera_model} {name}: {value}"
        yield f"  Focal length: {list(lens.intrinsics[-4:-2])}"
        yield f"  Principal point: {list(lens.intrinsics[-2:])}"
        yield f"  Distortion model: {lens.distortion_model}"
        yield f"  Distortion coefficients: {list(lens.distortion_coeffs)}"
        yield from ("  Type: aprilgrid", "  Tags: ", f"    Rows: {board.rows}")
        yield from (f"    Cols: {board.cols}", f"    Size: {board.tag_size_m} [m]")
        yield from (f"    Spacing {board.tag_size_m * board.tag_spacing} [m]", "")
    yield from ("", "", "IMU configuration", "=" * 17, "", "IMU0:", " " + "-" * 28)
    yield from ("  Model: calibrated", f"  Update rate: {imu.update_rate}")
    for sensor in ("accelerometer", "gyroscope"):
        density = getattr(imu, f"{sensor}_noise_density")
        yield from (f"  {sensor.capitalize()}:", f"    Noise density: {density}")
        yield f"    Noise density (discrete): {density * imu.update_rate**0.5}"
        yield f"    Random walk: {getattr(imu, f'{sensor}_random_walk')}"
    yield from ("  T_ib (imu0 to imu0)", _array(np.eye(4)))
    yield "  time offset with respect to IMU0: 0.0 [s]"


def results_text(calibration: Calibration) -> str:
    parts = (_residuals(calibration), _results(calibration), _configuration(calibration))
    return "\n".join(["Calibration results", "=" * 19, *(line for p in parts for line in p), ""])

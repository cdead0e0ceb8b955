"""Kalibr's results-imucam.txt, with the labels that scripts look for."""

from collections.abc import Iterator, Sequence

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats

from ..result import Calibration, ImuResult
from .conclusion import Contributor
from .kalibr_yaml import baseline


def _array(values: Floats) -> str:
    return np.array2string(values, precision=8, suppress_small=True, max_line_width=200)


def _statistics(label: str, norms: Floats) -> str:
    return f"{label} mean {norms.mean()}, median {np.median(norms)}, std: {norms.std()}"


def _residuals(calibration: Calibration) -> Iterator[str]:
    parts = [recording.residuals for recording in calibration.recordings]
    corners = [
        np.concatenate([e.norm_px for e in errors])
        for errors in zip(*(p.cameras for p in parts), strict=True)
    ]
    imus = [
        np.vstack([np.hstack([e.whitened[:, :6], e.gyro, e.accel]) for e in errors]).reshape(
            -1, 4, 3
        )
        for errors in zip(*(part.imus for part in parts), strict=True)
    ]
    norms = [np.linalg.norm(imu, axis=2).T for imu in imus]
    yield from ("Normalized Residuals", "-" * 28)
    for index, errors in enumerate(corners):
        yield _statistics(
            f"Reprojection error (cam{index}):    ",
            errors / (calibration.options.corner_sigma_px or 1.0),
        )
    for index, (gyro, accel, _, _) in enumerate(norms):
        yield _statistics(f"Gyroscope error (imu{index}):       ", gyro)
        yield _statistics(f"Accelerometer error (imu{index}):   ", accel)
    yield from ("", "Residuals", "-" * 28)
    for index, errors in enumerate(corners):
        yield _statistics(f"Reprojection error (cam{index}) [px]:    ", errors)
    for index, (_, _, gyro, accel) in enumerate(norms):
        yield _statistics(f"Gyroscope error (imu{index}) [rad/s]:    ", gyro)
        yield _statistics(f"Accelerometer error (imu{index}) [m/s^2]:", accel)


def _results(calibration: Calibration) -> Iterator[str]:
    for index, camera in enumerate(calibration.cameras):
        yield from ("", f"Transformation (cam{index}):", "-" * 23)
        yield from (f"T_ci:  (imu0 to cam{index}): ", _array(camera.T_cam_imu), "")
        yield f"T_ic:  (cam{index} to imu0): "
        yield from (_array(geometry.inverse(camera.T_cam_imu)), "")
        yield f"timeshift cam{index} to imu0: [s] (t_imu = t_cam + shift)"
        yield from (str(camera.timeshift_cam_imu), "")
    if len(calibration.cameras) > 1:
        yield from ("Baselines:", "-" * 10)
    for index in range(1, len(calibration.cameras)):
        T = baseline(calibration, index)
        yield from (f"Baseline (cam{index - 1} to cam{index}): ", _array(T))
        yield from (f"baseline norm:  {np.linalg.norm(T[:3, 3])} [m]", "")
    yield from ("", "Gravity vector in target coords: [m/s^2]", _array(calibration.gravity))


def _configuration(calibration: Calibration, contributors: Sequence[Contributor]) -> Iterator[str]:
    yield from ("", "", "Calibration configuration", "=" * 25, "")
    for index, result in enumerate(calibration.cameras):
        lens = result.camera.lens
        yield from (f"cam{index}", "-----", f"  Camera model: {lens.camera_model}")
        named = lens.named
        yield from (f"  {lens.camera_model} {name}: {named[name]}" for name in lens.model.leading)
        yield f"  Focal length: {[named['fu'], named['fv']]}"
        yield f"  Principal point: {[named['pu'], named['pv']]}"
        yield f"  Distortion model: {lens.distortion_model}"
        yield f"  Distortion coefficients: {list(lens.distortion_coeffs)}"
        yield from (line for own in contributors for line in own.configuration_lines())
        yield ""
    yield from ("", "", "IMU configuration", "=" * 17)
    for index, imu in enumerate(calibration.imus):
        yield from _imu(index, imu)


def _imu(index: int, result: ImuResult) -> Iterator[str]:
    imu, values = result.imu, result.calibration
    yield from (
        "",
        f"IMU{index}:",
        " " + "-" * 28,
        f"  Model: {result.model}",
        f"  Update rate: {imu.update_rate}",
    )
    for sensor in ("accelerometer", "gyroscope"):
        density = getattr(imu, f"{sensor}_noise_density")
        yield from (f"  {sensor.capitalize()}:", f"    Noise density: {density}")
        yield f"    Noise density (discrete): {density * imu.update_rate**0.5}"
        yield f"    Random walk: {getattr(imu, f'{sensor}_random_walk')}"
    yield from (f"  T_ib (imu0 to imu{index})", _array(values.T_i_b))
    yield f"  time offset with respect to IMU0: {values.time_offset_s} [s]"
    if result.model != "calibrated":
        yield from (
            "  Gyroscope: ",
            "    M:",
            _array(values.M_g),
            "    A [(rad/s)/(m/s^2)]:",
            _array(values.A),
        )
        yield from (
            "    C_gyro_i:",
            _array(values.C_gyro_i),
            "  Accelerometer: ",
            "    M:",
            _array(values.M_a),
        )
    if result.model.endswith("size-effect"):
        for axis, lever in zip("xyz", values.levers, strict=True):
            yield from (f"    r{axis}_i [m]:", _array(lever))


def results_text(calibration: Calibration, contributors: Sequence[Contributor]) -> str:
    parts = (
        _residuals(calibration),
        _results(calibration),
        _configuration(calibration, contributors),
    )
    return "\n".join(["Calibration results", "=" * 19, *(line for p in parts for line in p), ""])

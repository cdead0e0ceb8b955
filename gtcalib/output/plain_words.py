"""A calibration in sentences, for the terminal and the report."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats

if TYPE_CHECKING:
    from ..result import Calibration, CameraCalibration, Deviation

MEANING = {
    "good": "Its sigmas are small, and no check found anything that could move it by more.",
    "warning": "There is a calibration, but a check found a reason to doubt it.",
    "failed": "There is no calibration to use.",
}


def _pointing(vector: Floats) -> str:
    axis = int(np.argmax(np.abs(vector)))
    off_deg = np.degrees(np.arccos(min(abs(vector[axis]), 1.0)))
    name = f"{'+' if vector[axis] > 0 else '-'}{'xyz'[axis]}"
    return name if off_deg < 0.05 else f"{name} ({off_deg:.1f} deg off)"


def _place(name: str, T_sensor_imu: Floats) -> str:
    x, y, z = position_mm = 1e3 * geometry.inverse(T_sensor_imu)[:3, 3]
    return (
        f"{name} sits {np.linalg.norm(position_mm):.1f} mm from imu0, at x {x:+.1f}, y {y:+.1f}, "
        f"z {z:+.1f} mm along imu0's axes."
    )


def _clock(name: str, shift_s: float, sigma_s: float) -> str:
    if not sigma_s:
        return f"The clocks of {name} and imu0 were taken to agree: t_imu0 = t_{name}."
    size = f"{abs(shift_s):.4f} s" if abs(shift_s) > 2 else f"{1e3 * abs(shift_s):.3f} ms"
    return (
        f"For one instant, the stamps of imu0 and {name} are related by "
        f"t_imu0 = t_{name} {'-' if shift_s < 0 else '+'} {size}."
    )


def _spread(sigma: "Deviation") -> str:
    return (
        f"One sigma is {sigma.rotation_deg.max():.3f} deg, "
        f"{1e3 * sigma.translation_m.max():.2f} mm and {1e3 * sigma.timeshift_s:.3f} ms."
    )


def _camera(name: str, result: "CameraCalibration") -> Iterator[str]:
    R = result.T_cam_imu[:3, :3]
    yield _place(name, result.T_cam_imu)
    yield (
        f"It looks along imu0's {_pointing(R[2])}, with the image's top towards {_pointing(-R[1])}."
    )
    yield _clock(name, result.timeshift_cam_imu, result.sigma.timeshift_s)
    if result.line_delay_sigma_s:
        yield (
            "Its rows are read out over "
            f"{1e3 * result.line_delay_s * result.camera.resolution[1]:.2f} ms."
        )
    yield _spread(result.sigma)
    yield (
        f"{result.corners} corners in {result.frames} images are "
        f"{result.reprojection_mean_px:.3f} px off on average."
    )


def sentences(calibration: "Calibration") -> dict[str, list[str]]:
    """Return the sentences about each sensor, by its name."""
    text = {
        f"cam{index}": list(_camera(f"cam{index}", result))
        for index, result in enumerate(calibration.cameras)
    }
    for index, imu in list(enumerate(calibration.imus))[1:]:
        name, T = f"imu{index}", imu.calibration.T_i_b
        clock = _clock(name, imu.calibration.time_offset_s, imu.sigma.timeshift_s)
        axes = (
            f"Its x lies along imu0's {_pointing(T[0, :3])}, and its z along {_pointing(T[2, :3])}."
        )
        text[name] = [_place(name, T), axes, clock, _spread(imu.sigma)]
    return text

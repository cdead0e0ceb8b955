"""EuRoC's sensor.yaml for each sensor. The body frame is the IMU's frame."""

from typing import Any

import numpy as np

from gtcalib_factors.arrays import Floats

from ...rig.document import format_document
from ...rig.values import IMU_NUMBERS
from .rig import Rig


def _sensor(kind: str, T_body_sensor: Floats, rate_hz: float, **more: Any) -> str:
    pose = {"cols": 4, "rows": 4, "data": T_body_sensor.ravel().tolist()}
    rate = int(rate_hz) if float(rate_hz).is_integer() else rate_hz
    return format_document(
        {"sensor_type": kind, "comment": "gtcalib", "T_BS": pose, "rate_hz": rate, **more}
    )


def files(rig: Rig) -> dict[str, str]:
    lenses = rig.lenses("EuRoC's format", ("pinhole-radtan", "pinhole-equi"))
    rig.warn_of_timeshift("EuRoC's format has no time offset")
    rig.warn_of_imu_intrinsics("EuRoC's format")
    rig.warn_of_gravity("EuRoC's format has no place for that")
    noise = {key: float(getattr(rig.imu, key)) for key in IMU_NUMBERS[:4]}
    contents = {"mav0/imu0/sensor.yaml": _sensor("imu", np.eye(4), rig.imu.update_rate, **noise)}
    for index, lens in enumerate(lenses):
        contents[f"mav0/cam{index}/sensor.yaml"] = _sensor(
            "camera",
            rig.T_imu_cam(index),
            rig.rate_hz(f"cam{index}", index),
            resolution=list(rig.cameras[index].camera.resolution),
            camera_model="pinhole",
            intrinsics=list(lens.intrinsics),
            distortion_model=lens.distortion_model.replace("radtan", "radial-tangential"),
            distortion_coefficients=list(lens.distortion_coeffs),
        )
    return contents

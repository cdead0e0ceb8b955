"""OpenVINS: the two files that its estimator_config.yaml names."""

import numpy as np

from ...rig.values import IMU_NUMBERS
from .opencv_yaml import opencv_yaml
from .rig import Rig


def files(rig: Rig) -> dict[str, str]:
    lenses = rig.lenses("OpenVINS", ("pinhole-radtan", "pinhole-equi"))
    shift_s = rig.one_timeshift("OpenVINS")
    cameras = {
        f"cam{index}": {
            "T_imu_cam": rig.T_imu_cam(index),
            "cam_overlaps": [other for other in range(len(lenses)) if other != index],
            "camera_model": "pinhole",
            "distortion_coeffs": lens.distortion_coeffs,
            "distortion_model": lens.distortion_model,
            "intrinsics": lens.intrinsics,
            "resolution": rig.cameras[index].camera.resolution,
            "rostopic": rig.topic(index),
            "timeshift_cam_imu": shift_s,
        }
        for index, lens in enumerate(lenses)
    }
    intrinsics = rig.raw_imu_calibration("OpenVINS")
    rig.warn_of_gravity("Write that as gravity_mag in estimator_config.yaml")
    if intrinsics.levers.any():
        rig.warn("OpenVINS has no size effect, so it is left out.")
    imu = {
        "T_i_b": np.eye(4),
        **{key: float(getattr(rig.imu, key)) for key in IMU_NUMBERS},
        "rostopic": rig.imu.rostopic or "/imu0",
        "time_offset": 0.0,
        "model": "kalibr",
        "Tw": intrinsics.M_g,
        "R_IMUtoGYRO": intrinsics.C_gyro_i,
        "Ta": intrinsics.M_a,
        "R_IMUtoACC": np.eye(3),
        "Tg": intrinsics.A @ intrinsics.C_gyro_i,
    }
    return {
        "kalibr_imucam_chain.yaml": opencv_yaml(cameras),
        "kalibr_imu_chain.yaml": opencv_yaml({"imu0": imu}),
    }

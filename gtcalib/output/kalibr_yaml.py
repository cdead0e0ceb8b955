"""Kalibr's camchain-imucam.yaml and imu.yaml."""

import numpy as np

from gtcalib_factors import rotations
from gtcalib_factors.arrays import Floats

from ..estimation.result import Calibration
from ..rig import kalibr
from ..rig.document import format_document


def baseline(calibration: Calibration, index: int) -> Floats:
    """T_cn_cnm1: from the previous camera to this one."""
    previous, camera = calibration.cameras[index - 1], calibration.cameras[index]
    return camera.T_cam_imu @ rotations.inverse(previous.T_cam_imu)


def camchain_yaml(calibration: Calibration) -> str:
    content = kalibr.camchain_content([result.camera for result in calibration.cameras])
    for index, (entry, result) in enumerate(
        zip(content.values(), calibration.cameras, strict=True)
    ):
        entry["T_cam_imu"] = result.T_cam_imu.tolist()
        if index:
            entry["T_cn_cnm1"] = baseline(calibration, index).tolist()
        if calibration.options.estimate_timeshift:
            entry["timeshift_cam_imu"] = result.timeshift_cam_imu
    return format_document(content)


def imu_yaml(calibration: Calibration) -> str:
    result = {"model": "calibrated", "T_i_b": np.eye(4).tolist(), "time_offset": 0.0}
    return format_document({"imu0": kalibr.imu_content(calibration.imu) | result})

"""Kalibr's camchain-imucam.yaml and imu.yaml."""

from gtcalib_factors import geometry
from gtcalib_factors.arrays import Floats
from gtcalib_factors.variables import LINE_DELAY, TIMESHIFT

from ..result import Calibration
from ..rig import kalibr
from ..rig.document import format_document


def baseline(calibration: Calibration, index: int) -> Floats:
    """Return T_cn_cnm1, which maps points from the previous camera to this one."""
    previous, camera = calibration.cameras[index - 1], calibration.cameras[index]
    return camera.T_cam_imu @ geometry.inverse(previous.T_cam_imu)


def camchain_yaml(calibration: Calibration) -> str:
    content = kalibr.camchain_content([result.camera for result in calibration.cameras])
    for index, (entry, result) in enumerate(
        zip(content.values(), calibration.cameras, strict=True)
    ):
        entry["T_cam_imu"] = result.T_cam_imu.tolist()
        if index:
            entry["T_cn_cnm1"] = baseline(calibration, index).tolist()
        roles = calibration.plan[f"cam{index}"]
        if roles[TIMESHIFT.name] == "exported":
            entry["timeshift_cam_imu"] = result.timeshift_cam_imu
        if roles[LINE_DELAY.name] == "exported":
            entry["line_delay"] = result.line_delay_s
    return format_document(content)


def imu_yaml(calibration: Calibration) -> str:
    return format_document(
        {
            f"imu{index}": kalibr.imu_content(imu.imu)
            | kalibr.imu_calibration_content(imu.calibration, imu.model)
            for index, imu in enumerate(calibration.imus)
        }
    )

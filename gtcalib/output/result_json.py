"""result.json. Keys may be added to a format version, but never removed or given a new meaning."""

import json
from dataclasses import asdict
from typing import Any

from ..estimation.result import Calibration
from ..rig import kalibr

FORMAT_VERSION = 1

_CAMERA_KEYS = (
    "camera_model",
    "intrinsics",
    "distortion_model",
    "distortion_coeffs",
    "resolution",
    "rostopic",
)


def result_content(calibration: Calibration) -> dict[str, Any]:
    inputs = kalibr.camchain_content([result.camera for result in calibration.cameras])
    imu = kalibr.imu_content(calibration.imu)
    return {
        "format_version": FORMAT_VERSION,
        "cameras": [
            {
                "name": name,
                "T_cam_imu": result.T_cam_imu.tolist(),
                "timeshift_cam_imu": result.timeshift_cam_imu,
                "frames": result.frames,
                "corners": result.corners,
                "reprojection_mean_px": result.reprojection_mean_px,
                **{key: entry[key] for key in _CAMERA_KEYS},
            }
            for (name, entry), result in zip(inputs.items(), calibration.cameras, strict=True)
        ],
        "gyroscope_bias": calibration.gyroscope_bias.tolist(),
        "accelerometer_bias": calibration.accelerometer_bias.tolist(),
        "gravity": calibration.gravity.tolist(),
        "imu": {key: imu[key] for key in (*kalibr.IMU_NUMBERS, "rostopic")},
        "target": kalibr.target_content(calibration.board),
        "options": asdict(calibration.options),
        "solver": asdict(calibration.convergence),
        "timing_s": dict(calibration.timing_s),
    }


def result_json(calibration: Calibration) -> str:
    return json.dumps(result_content(calibration), indent=2, allow_nan=False, default=float) + "\n"

"""result.json. Keys may be added to a format version, but never removed or given a new meaning."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..findings import verdict_of
from ..rig import kalibr
from ..rig.reading import FORMAT_VERSION
from .evidence import Conclusion

if TYPE_CHECKING:
    from ..result import Calibration, ImuResult, NuisanceEffect, RecordingResult

_CAMERA_KEYS = (
    "camera_model",
    "intrinsics",
    "distortion_model",
    "distortion_coeffs",
    "resolution",
    "rostopic",
)
_OFFSET_DIGITS = 7  # A tenth of a micrometre. A large board has thousands of these numbers.


def _cameras(calibration: "Calibration") -> list[dict[str, Any]]:
    inputs, entries = kalibr.camchain_content([result.camera for result in calibration.cameras]), []
    for (name, entry), result in zip(inputs.items(), calibration.cameras, strict=True):
        count = len(result.camera.lens.intrinsics)
        entries.append(
            {
                "name": name,
                "T_cam_imu": result.T_cam_imu,
                "timeshift_cam_imu": result.timeshift_cam_imu,
                "line_delay_s": result.line_delay_s,
                "sigma": asdict(result.sigma)
                | {
                    "line_delay_s": result.line_delay_sigma_s,
                    "intrinsics": result.lens_sigma[:count],
                    "distortion_coeffs": result.lens_sigma[count:],
                },
                "parts": [asdict(part) for part in result.parts],
                "rate_hz": result.rate_hz,
                "frames": result.frames,
                "corners": result.corners,
                "reprojection_mean_px": result.reprojection_mean_px,
                "corner_sigma_px": result.corner_sigma_px,
                **{key: entry[key] for key in _CAMERA_KEYS},
            }
        )
    return entries


def _biases(imu: "ImuResult") -> dict[str, Any]:
    keys = "gyroscope_bias", "accelerometer_bias"
    return {key: getattr(imu.calibration, key) for key in keys} | {
        "sigma": {key: imu.sigmas[key] for key in keys}
    }


def _imu(index: int, imu: "ImuResult") -> dict[str, Any]:
    described = kalibr.imu_content(imu.imu)
    return {
        "name": f"imu{index}",
        **{key: described[key] for key in (*kalibr.IMU_NUMBERS, "rostopic")},
        **kalibr.imu_calibration_content(imu.calibration, imu.model),
        **_biases(imu),
        "sigma": asdict(imu.sigma) | dict(imu.sigmas),
        "estimated_noise": {key: getattr(imu, key) for key in kalibr.IMU_NUMBERS[:2]},
    }


def _own(recording: "RecordingResult") -> dict[str, Any]:
    own = _biases(recording.imus[0])
    return own | {
        "gravity": recording.gravity,
        "sigma": own["sigma"] | {"gravity": recording.gravity_sigma},
    }


def _flaws_of(recording: "RecordingResult") -> dict[str, Any]:
    """What each recording has for itself. The paper's model has none of it."""
    if not (own := recording.corner_offsets):
        return {}
    offsets = {"offset_m": own.offsets_m, "sigma_m": own.sigmas_m}
    return {
        "board_shape": next(asdict(b) for b in recording.estimates if b.name == "board_shape"),
        "corner_offsets": {key: value.round(_OFFSET_DIGITS) for key, value in offsets.items()},
        "bias_range": [
            {"accelerometer": imu.bias_range[:3], "gyroscope": imu.bias_range[3:]}
            for imu in recording.imus
        ],
    }


def _flaw(flaw: "NuisanceEffect") -> dict[str, Any]:
    cost = dict(zip(("rotation_deg", "translation_mm", "timeshift_ms"), flaw.cost, strict=True))
    return asdict(flaw) | {"cost": cost}


def _plain(value: Any) -> Any:
    """JSON has no NaN, so what is not finite becomes null."""
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(_plain(content), indent=2) + "\n"


def result_json(conclusion: Conclusion) -> str:
    evidence, calibration = conclusion.evidence, conclusion.calibration
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "verdict": verdict_of(evidence.findings),
        "findings": [asdict(finding) for finding in evidence.findings],
        "cameras": [],
    }
    if calibration:
        content |= {
            "cameras": _cameras(calibration),
            **_own(calibration.recordings[0]),
            "imus": [_imu(index, imu) for index, imu in enumerate(calibration.imus)],
            "recordings": [
                {"name": part.name, "timeshift_cam_imu": part.timeshift_cam_imu, **_own(part)}
                | _flaws_of(part)
                for part in calibration.recordings
            ],
            "estimates": [asdict(block) for block in calibration.recordings[0].estimates],
            "flaws": [_flaw(flaw) for flaw in calibration.flaws],
            "solver": asdict(calibration.convergence),
        }
    content |= {
        "target": kalibr.target_content(evidence.board),
        "options": asdict(calibration.options if calibration else evidence.options),
        "timing_s": dict(evidence.timing_s),
    }
    return as_json(content)

"""The result's JSON. A format version may gain keys, but none is removed or redefined."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from gtcalib_factors.jit import kernel_mode

from ..findings import amounts, plain, verdict_of
from ..rig import kalibr
from ..rig.reading import FORMAT_VERSION
from .conclusion import Conclusion

if TYPE_CHECKING:
    from ..result import Calibration, ImuResult, RecordingResult

_CAMERA_KEYS = (
    "camera_model",
    "intrinsics",
    "distortion_model",
    "distortion_coeffs",
    "resolution",
    "rostopic",
)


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


def _biases_and_gravity(recording: "RecordingResult") -> dict[str, Any]:
    own = _biases(recording.imus[0])
    return own | {
        "gravity": recording.gravity,
        "sigma": own["sigma"] | {"gravity": recording.gravity_sigma},
    }


def _recording(recording: "RecordingResult", conclusion: Conclusion) -> dict[str, Any]:
    entry = {"name": recording.name, "timeshift_cam_imu": recording.timeshift_cam_imu}
    entry |= _biases_and_gravity(recording)
    for contributor in conclusion.contributors:
        entry |= contributor.recording_entries(recording)
    if conclusion.calibration and conclusion.calibration.flaws:  # The refinement has run.
        ranges = (imu.bias_range for imu in recording.imus)
        entry["bias_range"] = [{"accelerometer": own[:3], "gyroscope": own[3:]} for own in ranges]
    return entry


def _finite(value: Any) -> Any:
    """Replace each number that is not finite by None, since JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(_finite(plain(content)), indent=2) + "\n"


def common_entries(conclusion: Conclusion) -> dict[str, Any]:
    """Return the keys that the JSON files of `calibrate` and of `cameras` share."""
    evidence = conclusion.evidence
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "verdict": verdict_of(evidence.findings),
        "findings": [asdict(finding) for finding in evidence.findings],
        "cameras": [],
        "plan": evidence.plan.roles,
    }
    if conclusion.solution:
        content["solver"] = asdict(conclusion.solution.convergence) | {"kernels": kernel_mode()}
    for contributor in conclusion.contributors:
        content |= contributor.json_entries()
    return content


def result_json(conclusion: Conclusion) -> str:
    evidence, content = conclusion.evidence, common_entries(conclusion)
    if calibration := conclusion.calibration:
        content |= {
            "cameras": _cameras(calibration),
            **_biases_and_gravity(calibration.recordings[0]),
            "imus": [_imu(index, imu) for index, imu in enumerate(calibration.imus)],
            "recordings": [_recording(part, conclusion) for part in calibration.recordings],
            "estimates": [asdict(block) for block in calibration.recordings[0].estimates],
            "flaws": [asdict(own) | {"cost": amounts(own.cost)} for own in calibration.flaws],
        }
    content |= {"options": asdict(evidence.plan.options), "timing_s": evidence.timing_s}
    return as_json(content)

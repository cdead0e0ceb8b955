"""Hypotheses for the errors of the model that the sensitivity tests have found."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gtcalib_factors.camera import centre_focal_px
from gtcalib_factors.inertial import SCALES

from ..findings import Finding, Severity, amounts, make_finding
from ..hypotheses import Hypothesis, Remedy
from ..intrinsics.checks import WRONG_INTRINSICS
from ..recording import clocks
from ..result import Calibration
from ..uncertainty.refined import RefinedProblem
from ..uncertainty.solution import SolvedProblem
from .nuisance import IMU_EVIDENCE, LENS_EVIDENCE, WRONG_GRAVITY, Description
from .sensitivity import Effect

# By how many deg, mm and ms freeing a suspect would move the result.
_NOTICEABLE = np.array([0.1, 2.0, 0.2])
_GROSS = np.array([2.0, 40.0, 5.0])
# Each description's size is 1 where the error is a warning by itself. From these sizes on, no real
# part has it: scales that are 15% off, a focal length 30% off, or a readout of 100 ms.
_IMPLAUSIBLE = {"imu-intrinsics": 10.0, "camera-intrinsics": 20.0, "rolling-shutter": 50.0}
_GROSS_TIMING = {"clock-drift": 5.0, "timestamps": 5.0}  # These sizes are in milliseconds.
_REFINED = ("lens", "rolling shutter", "imu intrinsics", "bias drift", "gravity")
# A line through a step of the clock leaves a sigma of about 6% of the line's rise.
_LEFT_OF_A_DRIFT = 0.04
_SCALE_SHARE = 0.005  # A smaller error of scale is within what printers and accelerometers do.


def _clock_drift(effect: Effect, calibration: Calibration) -> Description:
    rate = effect.change[0]
    total_ms = rate * np.ptp(calibration.recordings[0].stamp_ns) / 1e6
    return Description(
        "clock-drift",
        abs(total_ms),
        "The time offset drifts by {ms_per_s:.3f} ms a second ({ppm:.0f} ppm), {total_ms:.1f} ms "
        "over the recording",
        {"ms_per_s": 1e3 * rate, "ppm": 1e6 * rate, "total_ms": total_ms},
        "Drive both sensors from one clock, or pass {fix}",
        ["--clock-drift", f"{1e6 * rate + calibration.options.clock_drift_ppm:.0f}"],
    )


def _stamp_jitter(effect: Effect, _: Calibration) -> Description:
    return Description(
        "timestamps",
        float(0.7 < effect.change[0] < 1.3 and effect.chi_square > 2000),
        "The images were taken at a steadier rate than their stamps say",
        {"share_of_jitter": effect.change[0]},
        "Have the driver stamp them with the camera's own clock, or pass {fix}",
        ["--smooth-stamps"],
    )


def _timeshift(effect: Effect, _: Calibration) -> Description:
    timeshift_ms = 1e3 * effect.change[0]
    return Description(
        "timestamps",
        abs(timeshift_ms),
        "The time offset is held at 0, but is {timeshift_ms:.2f} ms",
        {"timeshift_ms": timeshift_ms},
        "Leave out --no-time-calibration",
    )


def _own_timeshifts(effect: Effect, _: Calibration) -> Description:
    apart_ms = 1e3 * np.abs(effect.change).max()
    return Description(
        "timestamps",
        apart_ms,
        "The cameras share their stamps, but their exposures are {apart_ms:.2f} ms apart",
        {"apart_ms": apart_ms},
        "Pass {fix}",
        ["--per-camera-timeshift"],
    )


def _rolling_shutter(effect: Effect, calibration: Calibration) -> Description:
    readouts_ms = 1e3 * effect.change * [own.camera.resolution[1] for own in calibration.cameras]
    listed = ", ".join(f"{{readouts_ms[{i}]:.1f}} ms in cam{i}" for i in range(len(readouts_ms)))
    return Description(
        "rolling-shutter",
        np.abs(readouts_ms).max() / 2,
        "The residuals follow image row times speed, as a rolling shutter's do, with a readout of "
        + listed,
        {"readouts_ms": readouts_ms},
        "Pass {fix}",
        ["--rolling-shutter"],
    )


def _lens(effect: Effect, calibration: Calibration) -> Description:
    lens = calibration.cameras[effect.sensor].camera.lens
    # The whole step may leave the model's range, so a small one is taken and scaled up.
    nudged = lens.with_parameters(lens.parameters + 1e-4 * effect.change)
    zoom = 1e4 * (centre_focal_px(nudged) / centre_focal_px(lens) - 1)
    centre_px = effect.change[lens.places("pu", "pv")]
    return Description(
        "camera-intrinsics",
        abs(zoom) / 0.015,
        LENS_EVIDENCE,
        {"sensor": f"cam{effect.sensor}", "focal_change": zoom, "centre_change_px": centre_px},
        "Calibrate the intrinsics again on a flat {scene}, or pass {fix}",
        ["--refine-intrinsics"],
    )


def _gravity(effect: Effect, calibration: Calibration) -> Description:
    norm = np.linalg.norm(calibration.gravity)
    return Description(
        "imu-units",
        abs(effect.change[0]) / 0.2,
        "The accelerometer shows gravity of {gravity_m_s2:.3f} m/s^2, not {expected_m_s2:.3f}",
        {"gravity_m_s2": norm + effect.change[0], "expected_m_s2": norm},
        "Give the local value with --gravity, or pass {fix}",
        ["--gravity", "free"],
    )


def _bias_drift(effect: Effect, _: Calibration) -> Description:
    accel, gyro = 60 * np.linalg.norm(effect.change.reshape(-1, 2, 3), axis=2).max(axis=0)
    return Description(
        "bias-drift",
        0.0,
        "The biases drift, by {gyroscope_per_minute:.2g} rad/s and {accelerometer_per_minute:.2g} "
        "m/s^2 a minute",
        {"gyroscope_per_minute": gyro, "accelerometer_per_minute": accel},
        "Let the IMU warm up first, or pass {fix}",
        ["--bias-model", "random-walk"],
    )


def _imu_intrinsics(effect: Effect, _: Calibration) -> Description:
    scales = np.hstack([*SCALES.values()])
    scale = np.abs(effect.change[scales]).max()
    misalignment_deg = np.degrees(np.abs(np.delete(effect.change, scales)).max())
    return Description(
        "imu-intrinsics",
        max(scale / 0.015, misalignment_deg / 0.8),
        IMU_EVIDENCE,
        {
            "sensor": f"imu{effect.sensor}",
            "scale_error": scale,
            "misalignment_deg": misalignment_deg,
        },
        "Pass {fix}",
        ["--imu-models", "scale-misalignment"],
    )


_DESCRIBERS = {
    "clock drift": _clock_drift,
    "stamp jitter": _stamp_jitter,
    "timeshift": _timeshift,
    "own timeshifts": _own_timeshifts,
    "rolling shutter": _rolling_shutter,
    "lens": _lens,
    "gravity": _gravity,
    "bias drift": _bias_drift,
    "imu intrinsics": _imu_intrinsics,
}

# The summary of each cause whose advice only changes options, and those options.
_REMEDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "timeshift": ("a time offset", {"estimate_timeshift": True}),
    "own timeshifts": ("cameras that expose at different times", {"per_camera_timeshift": True}),
    "rolling shutter": ("a rolling shutter", {"rolling_shutter": True}),
    "lens": (WRONG_INTRINSICS, {"refine_intrinsics": True}),
    "gravity": (WRONG_GRAVITY, {"gravity_norm": None}),
    "bias drift": ("drifting biases", {"bias_model": "random-walk"}),
    "imu intrinsics": ("scale errors of the IMU", {"imu_models": ("scale-misalignment",)}),
}


def _hypothesis(kind: str, finding: Finding) -> Hypothesis:
    if kind == "clock drift":
        remedy = Remedy(
            options={"clock_drift_ppm": float(finding.fix[1])},
            streams=lambda streams: clocks.without_drift(streams, finding.values["ppm"]),
            most_timeshift_sigma_s=_LEFT_OF_A_DRIFT * abs(finding.values["total_ms"]) / 1e3,
        )
        return Hypothesis(finding, "a drifting clock", remedy)
    if kind == "stamp jitter":
        remedy = Remedy(options={"smooth_stamps": True}, streams=clocks.smoothed)
        return Hypothesis(finding, "jitter in the images' stamps", remedy)
    summary, options = _REMEDIES[kind]
    return Hypothesis(finding, summary, Remedy(options=options))


def explain(
    effect: Effect, solution: SolvedProblem, calibration: Calibration
) -> Iterator[Finding | Hypothesis]:
    """Yield a hypothesis if the error is large, or moves the result noticeably."""
    if effect.kind == "scale":
        if abs(effect.change[0]) > _SCALE_SHARE:
            yield solution.scene.suspect_scale(1 + effect.change[0])
        return
    own = _DESCRIBERS[effect.kind](effect, calibration)
    values = {**own.values, "shift": amounts(effect.shift), "chi_square": effect.chi_square}
    is_gross = (effect.shift > _GROSS).any() or own.size > _GROSS_TIMING.get(own.code, np.inf)
    if own.size > _IMPLAUSIBLE.get(own.code, np.inf):
        template = own.evidence + ", which no real part has. So the fit is bent by another fault."
        yield make_finding("poor-fit", "error", template, implausible=own.code, **values)
    elif (
        effect.kind in _REFINED
        and solution.plan.refines
        and not isinstance(solution, RefinedProblem)
    ):
        return  # The refinement would have allowed for it, so it is not why that has failed.
    elif is_gross or not own.size < 1 or (effect.shift > _NOTICEABLE).any():
        shift = ". Allowing for that moves the result by about {shift:amounts}. "
        template, scene = own.evidence + shift + own.advice + ".", solution.scene.name
        severity: Severity = "error" if is_gross else "warning"
        finding = make_finding(own.code, severity, template, own.fix, scene=scene, **values)
        # Every real rig has some of what the paper's model leaves out. For that, the step that has
        # freed it against its rivals is test enough, so a sound run is not solved again.
        is_usual = solution.plan.options.paper_model and effect.kind in _REFINED and not is_gross
        yield finding if is_usual else _hypothesis(effect.kind, finding)

"""Findings for what the probes show that the model leaves out."""

import re

import numpy as np

from gtcalib_factors.camera import centre_focal_px
from gtcalib_factors.inertial import SCALES

from ..findings import Finding, Severity
from ..frontends.board.scene import BoardScene
from ..result import Calibration
from .sensitivity import Effect
from .wording import amounts

# By how many deg, mm and ms freeing a suspect would move the result.
_NOTICEABLE = np.array([0.1, 2.0, 0.2])
_GROSS = np.array([2.0, 40.0, 5.0])
# In multiples of the size that is a warning: scales 15% off, a lens 30%, a readout of 100 ms.
_IMPLAUSIBLE = {"imu-intrinsics": 10.0, "camera-intrinsics": 20.0, "rolling-shutter": 50.0}
_BOARD_SIZE_SHARE = 0.005  # A smaller error is within what printers and accelerometers do.

# A code, the evidence, the fix, and the fault's own size over that which is a warning by itself.
Account = tuple[str, str, str, float]


def _timing(effect: Effect, calibration: Calibration) -> Account:
    change, stamp_ns = effect.change, calibration.recordings[0].stamp_ns
    if effect.kind == "clock drift":
        total_ms = change[0] * np.ptp(stamp_ns) / 1e6
        ppm = 1e6 * change[0] + calibration.options.clock_drift_ppm
        return (
            "clock-drift",
            f"The time offset drifts by {1e3 * change[0]:.3f} ms a second ({1e6 * change[0]:.0f} "
            f"ppm), {total_ms:.1f} ms over the recording",
            f"Drive both sensors from one clock, or pass --clock-drift {ppm:.0f}",
            abs(total_ms),
        )
    if effect.kind == "stamp jitter":
        return (
            "timestamps",
            "The images were taken at a steadier rate than their stamps say",
            "Have the driver stamp them with the camera's own clock, or pass --smooth-stamps",
            float(0.7 < change[0] < 1.3 and effect.chi_square > 2000),
        )
    worst_ms = 1e3 * change[np.argmax(np.abs(change))]
    if effect.kind == "timeshift":
        evidence = f"The time offset is held at 0, but is {worst_ms:.2f} ms"
        fix = "Leave out --no-time-calibration"
    else:
        evidence = (
            f"The cameras share their stamps, but their exposures are {abs(worst_ms):.2f} ms apart"
        )
        fix = "Pass --per-camera-timeshift"
    return "timestamps", evidence, fix, abs(worst_ms)


def _camera(effect: Effect, calibration: Calibration) -> Account:
    if effect.kind == "rolling shutter":
        readouts_ms = (
            1e3 * effect.change * [result.camera.resolution[1] for result in calibration.cameras]
        )
        listed = ", ".join(f"{ms:.1f} ms in cam{index}" for index, ms in enumerate(readouts_ms))
        evidence = (
            "The residuals follow image row times speed, as a rolling shutter's do, with a "
            f"readout of {listed}"
        )
        return "rolling-shutter", evidence, "Pass --rolling-shutter", np.abs(readouts_ms).max() / 2
    lens = calibration.cameras[effect.sensor].camera.lens
    # A small step, scaled back up: the whole one may leave the model's range.
    nudged = lens.with_parameters(lens.parameters + 1e-4 * effect.change)
    zoom = 1e4 * (centre_focal_px(nudged) / centre_focal_px(lens) - 1)
    du, dv = effect.change[lens.places("pu", "pv")]
    evidence = (
        f"cam{effect.sensor}: the corners fit better with the focal length changed by {zoom:+.2%} "
        f"and the centre by ({du:+.1f}, {dv:+.1f}) px"
    )
    fix = "Calibrate the intrinsics again on a flat board, or pass --refine-intrinsics"
    return "camera-intrinsics", evidence, fix, abs(zoom) / 0.015


def _inertial(effect: Effect, calibration: Calibration) -> Account:
    change = effect.change
    if effect.kind == "gravity":
        norm = np.linalg.norm(calibration.gravity)
        evidence = (
            f"The accelerometer shows gravity of {norm + change[0]:.3f} m/s^2, not {norm:.3f}"
        )
        return (
            "imu-units",
            evidence,
            "Give the local value with --gravity, or pass --gravity free",
            abs(change[0]) / 0.2,
        )
    if effect.kind == "bias drift":
        accel, gyro = 60 * np.linalg.norm(change.reshape(-1, 2, 3), axis=2).max(axis=0)
        evidence = f"The biases drift, by {gyro:.2g} rad/s and {accel:.2g} m/s^2 a minute"
        return (
            "bias-drift",
            evidence,
            "Let the IMU warm up first, or pass --bias-model random-walk",
            0.0,
        )
    scales = np.concatenate(list(SCALES.values()))
    scale = np.abs(change[scales]).max()
    skew_deg = np.degrees(np.abs(np.delete(change, scales)).max())
    evidence = (
        f"imu{effect.sensor}: its axes have scale errors of up to {scale:.2%}, and are up to "
        f"{skew_deg:.2f} deg askew"
    )
    return (
        "imu-intrinsics",
        evidence,
        "Pass --imu-models scale-misalignment",
        max(scale / 0.015, skew_deg / 0.8),
    )


def explain(effect: Effect, calibration: Calibration) -> list[Finding]:
    if effect.kind == "board size" and abs(effect.change[0]) > _BOARD_SIZE_SHARE:
        return [BoardScene(calibration.board).wrong_scale(1 + effect.change[0])]
    if effect.kind == "board size":
        return []
    describe = _timing
    if effect.kind in ("rolling shutter", "lens"):
        describe = _camera
    elif effect.kind in ("gravity", "bias drift", "imu intrinsics"):
        describe = _inertial
    code, evidence, fix, size = describe(effect, calibration)
    if size > _IMPLAUSIBLE.get(code, np.inf):
        message = f"{evidence}, which no real part has. So the fit is bent by another fault."
        return [Finding("poor-fit", "error", message)]
    severity: Severity = "warning"
    if (effect.shift > _GROSS).any() or (describe is _timing and size > 5):
        severity = "error"
    elif size < 1 and not (effect.shift > _NOTICEABLE).any():
        return []
    message = (
        f"{evidence}. Allowing for that moves the result by about {amounts(effect.shift)}. {fix}."
    )
    # The advice ends with its flags, where a flag is the whole cure.
    flags = re.search(r"[Pp]ass (--.*)$", fix)
    return [Finding(code, severity, message, flags[1].split() if flags else [])]

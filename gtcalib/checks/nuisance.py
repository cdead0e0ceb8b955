"""Findings for the nuisance parameters that the refinement has estimated."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gtcalib_factors.camera import LensRotation, centre_focal_px
from gtcalib_factors.inertial import INTRINSICS, SCALES
from gtcalib_factors.layout import span
from gtcalib_factors.variables import (
    ACCELEROMETER_DELAY,
    GRAVITY_NORM,
    IMU_INTRINSICS,
    LENS,
    LINE_DELAY,
)

from ..findings import Finding, amounts, make_finding
from ..hypotheses import Hypothesis, Remedy
from ..plan import BIAS_DRIFT
from ..repair.imu_readings import STANDARD_GRAVITY
from ..result import Calibration, NuisanceEffect
from ..uncertainty.refined import RefinedProblem
from ..uncertainty.solution import SolvedProblem

# An error that is small by itself is still reported if it would cost this many deg, mm or ms.
_WORTH_REPORTING = np.array([0.05, 1.0, 0.05])
# An error this many times the size from which it is reported may be another fault in disguise.
IMPLAUSIBLE = 30.0
_LARGE = 3.0  # And one this many times that size is more than sound real rigs show.
DISGUISE = (
    "That was allowed for, but is far more than is usual, so another fault may hide behind it."
)
# Gravity is within 0.3% of the standard everywhere, and a print is as near its nominal size. An
# accelerometer's mean scale is a less accurate ruler.
_SCALE_BY_GRAVITY, _SCALE_BY_ACCELEROMETER = 0.01, 0.015

WRONG_GRAVITY = "a wrong norm of gravity"
LENS_EVIDENCE = (
    "{sensor}: the corners fit better with the focal length changed by {focal_change:+.2%} and the "
    "centre by ({centre_change_px:+.1f}) px"
)
IMU_EVIDENCE = (
    "{sensor}: its axes have scale errors of up to {scale_error:.2%}, and are up to "
    "{misalignment_deg:.2f} deg askew"
)


@dataclass(frozen=True)
class Description:
    """What to say about an estimated error. `evidence` and `advice` are templates for `values`."""

    code: str
    size: float  # Relative to the size from which it is worth reporting by itself.
    evidence: str
    values: Mapping[str, Any]
    advice: str = ""
    fix: Sequence[str] = ()


def _describe_lens(solution: SolvedProblem, calibration: Calibration, camera: int) -> Description:
    given, lens = calibration.cameras[camera].camera, solution.models[0].lenses[camera]
    focal_px = centre_focal_px(given.lens)
    rms_px = LensRotation(given.lens, given.resolution).rms_px(lens)
    return Description(
        "camera-intrinsics",
        rms_px / focal_px / 0.002,
        LENS_EVIDENCE,
        {
            "focal_change": centre_focal_px(lens) / focal_px - 1,
            "centre_change_px": [
                lens.named[name] - given.lens.named[name] for name in ("pu", "pv")
            ],
            "rms_px": rms_px,
        },
        " The camchain keeps the given lens, which is {rms_px:.1f} px off over the image. For "
        "odometry, {fix} writes a better one.",
        ["--refine-intrinsics"],
    )


def _describe_shutter(
    solution: SolvedProblem, calibration: Calibration, camera: int
) -> Description:
    rows = calibration.cameras[camera].camera.resolution[1]
    readout_ms = 1e3 * rows * solution.models[0].start.line_delay_s[camera]
    return Description(
        "rolling-shutter",
        abs(readout_ms) / 3,
        "{sensor}: has a rolling shutter, with a readout of {readout_ms:.1f} ms",
        {"readout_ms": readout_ms},
        " For odometry that can use it, {fix} writes the line delay.",
        ["--rolling-shutter"],
    )


def _describe_imu_intrinsics(solution: SolvedProblem, _: Calibration, imu: int) -> Description:
    numbers, scales = solution.models[0].start.imus[imu].intrinsics, np.hstack([*SCALES.values()])
    scale = np.abs(numbers[scales] - 1).max()
    misalignment = np.abs(np.delete(numbers[span(INTRINSICS, "M_a", "C_gyro_i")], scales)).max()
    return Description(
        "imu-intrinsics",
        max(scale, misalignment) / 0.003,
        IMU_EVIDENCE,
        {"scale_error": scale, "misalignment_deg": np.degrees(misalignment)},
        " For odometry that can apply them, {fix} writes them.",
        ["--imu-models", "scale-misalignment"],
    )


def _describe_delay(solution: SolvedProblem, _: Calibration, imu: int) -> Description:
    delay_ms = 1e3 * solution.models[0].start.imus[imu].accelerometer_delay_s
    return Description(
        "accel-delay",
        abs(delay_ms) / 2,
        "{sensor}: its accelerometer is {apart_ms:.2f} ms "
        + ("behind" if delay_ms > 0 else "ahead of")
        + " its gyroscope, whose time offset is written",
        {"delay_ms": delay_ms, "apart_ms": abs(delay_ms)},
        " Odometry programs take the two as simultaneous, so set their filters and rates alike.",
    )


def _describe_drift(_: SolvedProblem, calibration: Calibration, __: int) -> Description:
    ranges = [imu.bias_range for recording in calibration.recordings for imu in recording.imus]
    accel, gyro = np.reshape(ranges, (-1, 2, 3)).max(axis=(0, 2))
    return Description(
        "bias-drift",
        0.0,
        "The biases drift, by up to {gyroscope_rad_s:.2g} rad/s and {accelerometer_m_s2:.2g} m/s^2",
        {"gyroscope_rad_s": gyro, "accelerometer_m_s2": accel},
        " Let the IMU warm up first.",
    )


# A nuisance parameter that is not listed here is still in the JSON and in the report.
_DESCRIBERS: dict[str, Callable[[SolvedProblem, Calibration, int], Description]] = {
    LENS.name: _describe_lens,
    LINE_DELAY.name: _describe_shutter,
    IMU_INTRINSICS.name: _describe_imu_intrinsics,
    ACCELEROMETER_DELAY.name: _describe_delay,
    BIAS_DRIFT: _describe_drift,
}


def report_effect(effect: NuisanceEffect, description: Description) -> Iterator[Finding]:
    """Report a significant error if it is large, or if ignoring it would have cost much."""
    values = {**({"sensor": effect.owner} if effect.owner else {}), **description.values}
    if description.size > IMPLAUSIBLE:
        template = f"{description.evidence}. {DISGUISE}"
        yield make_finding("poor-fit", "warning", template, implausible=description.code, **values)
    elif description.size >= 1 or (effect.cost > _WORTH_REPORTING).any():
        cost = ". That was allowed for, and would have cost {cost:amounts}."
        template = description.evidence + cost + description.advice
        values |= {"cost": amounts(effect.cost), "is_large": description.size > _LARGE}
        yield make_finding(description.code, "info", template, description.fix, **values)


def _check_lengths(solution: SolvedProblem) -> Iterator[Hypothesis]:
    """Decide whether a mismatch of scale comes from the scene's size or from gravity."""
    start, plan, scene = solution.models[0].start, solution.plan, solution.scene
    size, gravity = scene.estimated_scale(start), float(np.linalg.norm(start.gravity))
    # These two are the scene's nominal size over its true size, if that ruler is right.
    by_accelerometer = 1 / (size * np.diag(start.imus[0].M_a).mean())
    if not by_accelerometer > 0:  # No size explains that, and the fit's own checks report it.
        return
    if (expected := plan.options.gravity_norm) is None:
        if abs(by_accelerometer - 1) > _SCALE_BY_ACCELEROMETER:
            yield scene.suspect_scale(by_accelerometer)
        return
    by_gravity = gravity / (size * (expected if plan.fixes(GRAVITY_NORM) else STANDARD_GRAVITY))
    if abs(by_gravity - 1) < _SCALE_BY_GRAVITY:
        return
    if abs(by_accelerometer - by_gravity) < abs(by_accelerometer - 1):
        yield scene.suspect_scale(by_gravity)
    else:
        finding = make_finding(
            "imu-units",
            "warning",
            "The accelerometer and the cameras show gravity of {gravity_m_s2:.3f} m/s^2, not "
            "{expected_m_s2:.3f}. Give the local value with --gravity, or pass {fix}.",
            ["--gravity", "free"],
            gravity_m_s2=gravity / size,
            expected_m_s2=expected,
        )
        yield Hypothesis(finding, WRONG_GRAVITY, Remedy(options={"gravity_norm": None}))


def check_nuisance_parameters(
    solution: SolvedProblem, calibration: Calibration
) -> Iterator[Finding | Hypothesis]:
    if not isinstance(solution, RefinedProblem):
        return
    yield from _check_lengths(solution)
    for effect in calibration.flaws:
        if effect.seen and not effect.written and (describe := _DESCRIBERS.get(effect.name)):
            owner = int("".join(filter(str.isdigit, effect.owner)) or 0)
            yield from report_effect(effect, describe(solution, calibration, owner))

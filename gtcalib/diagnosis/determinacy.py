"""Whether the motion determined each estimate, and whether parts of the recording agree."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from gtcalib_factors.arrays import Floats

from ..errors import Finding, Severity
from ..estimation import uncertainty
from ..estimation.excitation import shows_imu_intrinsics
from ..estimation.lens_fit import centre_focal_px, lens_spread
from ..estimation.result import Calibration
from ..estimation.solve import SolvedProblem
from .wording import UNITS, amounts, direction, magnitudes

_WEAK = np.array([0.15, 3.0, 0.5])  # A sigma over this many deg, mm or ms is a warning.
_UNDETERMINED = 10.0  # And over this many times as much, an error.
_APART = np.array([0.5, 20.0, 0.6])  # By how much parts may differ. A real board is not flat.
_APART_IF_CLEAN = np.array([0.15, 3.0, 0.3])


def weak(excess: float, text: str) -> Iterator[Finding]:
    if not excess <= 1:
        severity: Severity = "warning" if excess < _UNDETERMINED else "error"
        yield Finding("weak-motion", severity, text)


def _mounting(name: str, covariance: Floats) -> Iterator[Finding]:
    advice = (
        ("rotation about", "Turn the rig briskly about the other two axes"),
        ("translation along", "Turn the rig further and faster about the other two axes"),
    )
    for kind, (what, motion) in enumerate(advice):
        variances, axes = np.linalg.eigh(
            covariance[3 * kind : 3 * kind + 3, 3 * kind : 3 * kind + 3]
        )
        sigma = np.sqrt(abs(variances[-1])) * UNITS[kind]
        yield from weak(
            sigma / _WEAK[kind],
            f"{name}: its {what} {direction(axes[:, -1], name)} is known only to {sigma:.3g} "
            f"{('deg', 'mm')[kind]}. {motion}, record for longer, or give CAD values with --prior.",
        )
    sigma = np.sqrt(abs(covariance[6, 6])) * UNITS[2]
    yield from weak(
        sigma / _WEAK[2],
        f"{name}: its time offset is known only to {sigma:.3g} ms. Change the direction of turning "
        "more often and more sharply.",
    )


def _cameras(solution: SolvedProblem, calibration: Calibration) -> Iterator[Finding]:
    linear, keys = solution.linear, solution.keys
    for index, result in enumerate(calibration.cameras):
        readout_ms = 1e3 * result.line_delay_sigma_s * result.camera.resolution[1]
        yield from weak(
            readout_ms / 0.5,
            f"cam{index}: its readout time is known only to {readout_ms:.2g} ms. Move faster, with "
            "the board spanning many rows, or leave out --rolling-shutter.",
        )
        if (places := linear.places.get(keys.lens(index))) is None:
            continue
        lens = result.camera.lens
        zoom, centre_px = lens_spread(lens, solution.covariance[np.ix_(places, places)])
        yield from weak(
            max(zoom, centre_px / centre_focal_px(lens)) / 0.003,
            f"cam{index}: its focal length is known only to {zoom:.2%} and its centre to "
            f"{centre_px:.2g} px. Show the board tilted, near, and in every part of the image, or "
            "leave out --refine-intrinsics.",
        )


def _imus(solution: SolvedProblem, calibration: Calibration) -> Iterator[Finding]:
    for index, imu in enumerate(calibration.imus):
        scale = max(imu.sigmas[name].max() for name in ("M_a", "M_g", "C_gyro_i"))
        excited = shows_imu_intrinsics(
            [model.measurements.imus[index] for model in solution.models]
        )
        known = (
            f"known only to {scale:.2%}"
            if excited
            else "undetermined, since one direction reads little but noise"
        )
        yield from weak(
            scale / 0.005 if excited or not scale else _UNDETERMINED,
            f"imu{index}: its scales and misalignments are {known}. Move and turn harder along "
            "every axis, and tilt the rig further, or use --imu-models calibrated.",
        )
        lever_mm = 1e3 * imu.sigmas["levers"].max()
        yield from weak(
            lever_mm / 5,
            f"imu{index}: where its accelerometer's axes sit is known only to {lever_mm:.2g} mm. "
            "Turn faster about every axis, or use --imu-models scale-misalignment.",
        )


def check_sigmas(solution: SolvedProblem, calibration: Calibration) -> list[Finding]:
    linear, findings = solution.linear, list[Finding]()
    maps = {f"cam{i}": uncertainty.camera_map(linear, i) for i in range(len(calibration.cameras))}
    maps |= {f"imu{i}": uncertainty.imu_map(linear, i) for i in range(1, len(calibration.imus))}
    for name, mapping in maps.items():
        findings += _mounting(name, mapping @ solution.covariance @ mapping.T)
    return [*findings, *_cameras(solution, calibration), *_imus(solution, calibration)]


def check_parts(solution: SolvedProblem, clean: bool) -> list[Finding]:
    """`clean` says that the corners' residuals are plain noise, so that sigmas hold."""
    seen, apart, limits = np.zeros(3), np.zeros(3), _APART_IF_CLEAN if clean else _APART
    for (a, sigma_a), (b, sigma_b) in combinations(solution.parts, 2):
        seen = np.maximum(seen, magnitudes(a - b))
        apart = np.maximum(
            apart, magnitudes((a - b) * (np.abs(a - b) > 6 * np.hypot(sigma_a, sigma_b)))
        )
    if (apart <= _APART_IF_CLEAN).all():
        return []
    excess = (apart / limits).max()
    severity: Severity = (
        "info" if excess <= 1 else "warning" if (apart < 3 * _APART).all() else "error"
    )
    message = (
        f"Thirds of the recording, each solved alone, differ by up to {amounts(seen)}, which is "
        "more than their noise. Trust the result to about that, and not to its sigmas. Check that "
        "the board is flat and still, the sensors rigidly mounted, and the clocks not reset."
    )
    return [Finding("inconsistent", severity, message)]


def check_prior(solution: SolvedProblem) -> list[Finding]:
    if not solution.added:
        return []
    linear, weights = solution.linear, solution.variances.weights
    with_prior, loose = linear.normal(weights), linear.normal(weights, added_weight=1e-2)
    maps = np.array(
        [uncertainty.camera_map(linear, i) for i in range(len(solution.variances.cameras))]
    )
    chi_square = 2 * (with_prior.least_cost - loose.least_cost)
    pull = magnitudes(maps @ (loose.step - with_prior.step))
    if chi_square < 20 + 15 * len(maps):
        return []
    message = (
        f"The prior contradicts the data (chi-square {chi_square:.0f}), and moves the result by "
        f"{amounts(pull)}. Check that its T_cam_imu maps the IMU's frame to the camera's, or "
        "widen its sigmas."
    )
    return [Finding("prior-conflict", "error" if (pull > 3 * _APART).any() else "warning", message)]

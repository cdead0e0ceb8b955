"""Checks that the motion determined each estimate, and that the parts of the recording agree."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import centre_focal_px
from gtcalib_factors.variables import LENS

from ..alignment.excitation import Excitation, shows_imu_intrinsics
from ..findings import Finding, amounts, make_finding
from ..result import Calibration
from ..uncertainty.propagation import UNITS, focal_and_centre_sigmas, magnitudes
from ..uncertainty.refined import RefinedProblem
from ..uncertainty.solution import SolvedProblem

_WEAK = np.array([0.15, 3.0, 0.5])  # A sigma over this many deg, mm or ms is a warning.
_UNDETERMINED = 10.0  # And over this many times as much, an error.
_APART = np.array([0.15, 3.0, 0.3])  # Thirds that differ by more deg, mm or ms are a warning.
_FAR_APART = np.array([1.5, 60.0, 1.8])  # And by more than this, an error.
_APART_SIGMAS = 6.0  # Only a difference of this many sigmas counts.
# By chance, the jackknife's six segments make a sound recording's sigma this many times the model's
# less than once in a thousand. A smaller excess shows no fault.
_CHANCE_RATIO = 3.0
_LOOSE = 1e-2  # The share of its weight with which a prior only fixes what the data leave open.
# Real errors last for seconds, so it takes several times that, at a gentle 0.3 rad/s or more about
# every axis.
_ENOUGH_S, _ENOUGH_ROTATION_RAD = 20.0, 6.0
_CAUSES = {
    "weak-motion": "there is too little motion for the errors of a real rig to average out. Turn "
    "the rig briskly about all three axes, near the {scene}, for 45 s or more",
    "inconsistent": "stretches of the recording disagree by far more than their noise. Check that "
    "the {scene} stood still, the sensors are rigidly mounted, and the clocks were not reset",
    "poor-fit": "its corners have errors that last from image to image, and that no flaw of the "
    "lens or the {scene} explains. Possible causes are a lens model that does not suit, a {scene} "
    "that bends, a long exposure, and autofocus",
}


def too_uncertain(over_limit: float, template: str, /, **values: Any) -> Iterator[Finding]:
    """Yield a finding if a sigma is more than its limit. `over_limit` is the ratio of the two."""
    if not over_limit <= 1:
        is_mild = over_limit < _UNDETERMINED
        yield make_finding("weak-motion", "warning" if is_mild else "error", template, **values)


def _check_extrinsics(name: str, covariance: Floats, suggest_prior: bool) -> Iterator[Finding]:
    otherwise = ", or record for longer."
    if suggest_prior:
        otherwise = ", record for longer, or give CAD values with --prior."
    kinds = (
        ("rotation about", "deg", "Turn the rig briskly about the other two axes"),
        ("translation along", "mm", "Turn the rig further and faster about the other two axes"),
    )
    for kind, (what, unit, advice) in enumerate(kinds):
        part = slice(3 * kind, 3 * kind + 3)
        variances, axes = np.linalg.eigh(covariance[part, part])
        sigma = np.sqrt(abs(variances[-1])) * UNITS[kind]
        yield from too_uncertain(
            sigma / _WEAK[kind],
            "{sensor}: its " + what + " {axis:direction {sensor}} is known only to {sigma:.3g} "
            "{unit}. " + advice + otherwise,
            sensor=name,
            axis=axes[:, -1],
            sigma=sigma,
            unit=unit,
        )
    sigma = np.sqrt(abs(covariance[6, 6])) * UNITS[2]
    yield from too_uncertain(
        sigma / _WEAK[2],
        "{sensor}: its time offset is known only to {sigma:.3g} {unit}. Change the direction of "
        "turning more often and more sharply.",
        sensor=name,
        sigma=sigma,
        unit="ms",
    )


def check_intrinsics_sigmas(solution: SolvedProblem, camera: int, advice: str) -> Iterator[Finding]:
    """Check the sigmas of exported intrinsics. `advice` is the end of the message's template."""
    lens = solution.exported().lenses[camera]
    focal, centre_px = focal_and_centre_sigmas(lens, solution.lens_covariance(camera))
    return too_uncertain(
        max(focal, centre_px / centre_focal_px(lens)) / 0.003,
        "{sensor}: its focal length is known only to {focal_sigma:.2%} and its centre to "
        "{centre_sigma_px:.2g} px. " + advice,
        sensor=f"cam{camera}",
        focal_sigma=focal,
        centre_sigma_px=centre_px,
        scene=solution.scene.name,
    )


def _check_cameras(solution: SolvedProblem, calibration: Calibration) -> Iterator[Finding]:
    for index, result in enumerate(calibration.cameras):
        readout_ms = 1e3 * result.line_delay_sigma_s * result.camera.resolution[1]
        yield from too_uncertain(
            readout_ms / 0.5,
            "{sensor}: its readout time is known only to {readout_sigma_ms:.2g} ms. Move faster, "
            "with the {scene} spanning many rows, or leave out --rolling-shutter.",
            sensor=f"cam{index}",
            readout_sigma_ms=readout_ms,
            scene=solution.scene.name,
        )
        if solution.plan.exports(LENS, index):
            advice = "Show the {scene} tilted, near, and in every part of the image, or " + (
                "run `gtcalib cameras` on a recording that does, and give its result with --cams "
                "alone."
                if solution.plan.setup.lens_models
                else "leave out --refine-intrinsics."
            )
            yield from check_intrinsics_sigmas(solution, index, advice)


def _check_imus(solution: SolvedProblem, calibration: Calibration) -> Iterator[Finding]:
    for index, imu in enumerate(calibration.imus):
        scale = max(imu.sigmas[name].max() for name in ("M_a", "M_g", "C_gyro_i"))
        excited = shows_imu_intrinsics([m.measurements.imus[index] for m in solution.models])
        known = "undetermined, since one direction reads little but noise"
        yield from too_uncertain(
            scale / 0.005 if excited or not scale else _UNDETERMINED,
            "{sensor}: its scales and misalignments are "
            + ("known only to {scale_sigma:.2%}" if excited else known)
            + ". Move and turn harder along every axis, and tilt the rig further, or use "
            "--imu-models calibrated.",
            sensor=f"imu{index}",
            scale_sigma=scale,
            all_axes_excited=excited,
        )
        lever_mm = 1e3 * imu.sigmas["levers"].max()
        yield from too_uncertain(
            lever_mm / 5,
            "{sensor}: where its accelerometer's axes sit is known only to {lever_sigma_mm:.2g} "
            "mm. Turn faster about every axis, or use --imu-models scale-misalignment.",
            sensor=f"imu{index}",
            lever_sigma_mm=lever_mm,
        )


def _widest(covariance: Floats) -> Floats:
    """Return the largest sigma in any direction, in deg, mm and ms."""
    blocks = (covariance[part, part] for part in np.s_[:3, 3:6, 6:])
    return UNITS * np.sqrt([abs(np.linalg.eigvalsh(block)[-1]) for block in blocks])


def _has_little_motion(solution: SolvedProblem) -> bool:
    """Return whether there is too little motion for a real rig's small errors to average out."""
    rates = np.vstack([model.rates[model.used] for model in solution.models])
    seconds = sum(np.median(np.diff(m.time_s)) * m.used.sum() for m in solution.models)
    rotation_rad = Excitation.of_rates(rates).spread[-1] * seconds
    return bool(seconds < _ENOUGH_S or rotation_rad < _ENOUGH_ROTATION_RAD)


def _check_beyond_the_model(solution: RefinedProblem, camera: int) -> Iterator[Finding]:
    """Explain a sigma that is too large although the model's own covariance is small enough."""
    mapping, sigmas = solution.camera_maps[camera], _widest(solution.camera_covariance(camera))
    worst = int(np.argmax(sigmas / _WEAK))
    by_model = _widest(mapping @ solution.covariance @ mapping.T)
    if (sigmas <= _WEAK).all() or by_model[worst] > _WEAK[worst]:
        return
    of_pattern = solution.patterns[camera].extrinsics ** 2, solution.pattern_variances[camera]
    hidden = _widest(np.diag(np.maximum(*of_pattern)))[worst]
    code = (
        "poor-fit" if 2 * hidden**2 > sigmas[worst] ** 2 - by_model[worst] ** 2 else "inconsistent"
    )
    if sigmas[worst] < _CHANCE_RATIO * by_model[worst] or _has_little_motion(solution):
        code = "weak-motion"
    # An upper estimate of an error may warn, but only one that was observed fails a recording.
    observed = (_widest(solution.observed_covariance(camera)) / _WEAK).max()
    yield make_finding(
        code,
        "warning" if observed < _UNDETERMINED else "error",
        "{sensor}: it is known only to {sigmas:amounts}, because " + _CAUSES[code] + ".",
        sensor=f"cam{camera}",
        sigmas=amounts(sigmas),
        scene=solution.scene.name,
    )


def check_sigmas(solution: SolvedProblem, calibration: Calibration) -> list[Finding]:
    findings: list[Finding] = []
    has_prior = bool(solution.added[solution.user_priors])
    for index, mapping in enumerate(solution.camera_maps):
        covariance = mapping @ solution.covariance @ mapping.T
        findings += _check_extrinsics(f"cam{index}", covariance, suggest_prior=not has_prior)
        if isinstance(solution, RefinedProblem):
            findings += _check_beyond_the_model(solution, index)
    for index in range(1, len(calibration.imus)):
        covariance = solution.imu_covariance(index)  # A prior can only describe cameras.
        findings += _check_extrinsics(f"imu{index}", covariance, suggest_prior=False)
    return [*findings, *_check_cameras(solution, calibration), *_check_imus(solution, calibration)]


def check_thirds(solution: SolvedProblem) -> Iterator[Finding]:
    largest, significant = np.zeros(3), np.zeros(3)
    for (a, sigma_a), (b, sigma_b) in combinations(solution.thirds, 2):
        beyond_noise = np.abs(a - b) > _APART_SIGMAS * np.hypot(sigma_a, sigma_b)
        largest = np.maximum(largest, magnitudes(a - b))
        significant = np.maximum(significant, magnitudes((a - b) * beyond_noise))
    if not (significant <= _APART).all():
        yield make_finding(
            "inconsistent",
            "warning" if (significant < _FAR_APART).all() else "error",
            "Thirds of the recording, each solved alone, differ by up to {difference:amounts}, "
            "which is far more than their noise. Check that the {scene} is still, the sensors "
            "rigidly mounted, and the clocks not reset.",
            difference=amounts(largest),
            scene=solution.scene.name,
        )


def check_prior(solution: SolvedProblem) -> Iterator[Finding]:
    """Check that the user's prior agrees with the data, by loosening it for one linear step."""
    if not solution.added[solution.user_priors]:
        return
    with_prior, maps = solution.segments.whole, solution.camera_maps
    loose = with_prior.plus([solution.linear.added_normal(solution.user_priors)], _LOOSE - 1)
    chi_square = 2 * (with_prior.least_cost - loose.least_cost)
    pull = magnitudes(maps @ (loose.step - with_prior.step))
    if not chi_square < 20 + 15 * len(maps):
        yield make_finding(
            "prior-conflict",
            "error" if (pull > _FAR_APART).any() else "warning",
            "The prior contradicts the data (chi-square {chi_square:.0f}), and moves the result by "
            "{shift:amounts}. Check that its T_cam_imu maps the IMU's frame to the camera's, or "
            "widen its sigmas.",
            chi_square=chi_square,
            shift=amounts(pull),
        )

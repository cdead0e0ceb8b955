"""Whether the motion determined each estimate, and whether parts of the recording agree."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from gtcalib_factors.arrays import Floats
from gtcalib_factors.camera import centre_focal_px

from ..alignment.excitation import Excitation, shows_imu_intrinsics
from ..findings import Finding, Severity
from ..intrinsics.fit import lens_spread
from ..result import Calibration
from ..solving.problem import SolvedProblem
from ..uncertainty.propagation import UNITS, magnitudes
from ..uncertainty.refined import RefinedProblem
from .wording import amounts, direction

_WEAK = np.array([0.15, 3.0, 0.5])  # A sigma over this many deg, mm or ms is a warning.
_UNDETERMINED = 10.0  # And over this many times as much, an error.
_APART = np.array([0.15, 3.0, 0.3])  # Thirds that differ by more deg, mm or ms are a warning.
_FAR_APART = np.array([1.5, 60.0, 1.8])  # And by more than this, an error.
_APART_SIGMAS = 6.0  # Only a difference of this many sigmas counts.
_LOOSE = 1e-2  # The share of its weight with which a prior only holds what the data leaves open.
# Real errors last for seconds, so it takes several times that, at a gentle 0.3 rad/s or more about
# every axis.
_ENOUGH_S, _ENOUGH_TURN_RAD = 20.0, 6.0
_CAUSES = {
    "weak-motion": "there is too little motion for the errors of a real rig to average out. Record "
    "for 45 s, and turn the rig briskly about all three axes",
    "inconsistent": "stretches of the recording disagree by far more than their noise. Check that "
    "the board stood still, the sensors are rigidly mounted, and the clocks were not reset",
    "poor-fit": "its corners have errors that last from image to image, and that no flaw of the "
    "lens or the board explains. Try another lens model, a stiffer board or a shorter exposure",
}


def weak(excess: float, text: str, code: str = "weak-motion") -> Iterator[Finding]:
    if not excess <= 1:
        severity: Severity = "warning" if excess < _UNDETERMINED else "error"
        yield Finding(code, severity, text)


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
    for index, result in enumerate(calibration.cameras):
        readout_ms = 1e3 * result.line_delay_sigma_s * result.camera.resolution[1]
        yield from weak(
            readout_ms / 0.5,
            f"cam{index}: its readout time is known only to {readout_ms:.2g} ms. Move faster, with "
            "the board spanning many rows, or leave out --rolling-shutter.",
        )
        if not result.lens_sigma.any():
            continue
        lens = result.camera.lens
        zoom, centre_px = lens_spread(lens, solution.lens_covariance(index))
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


def _widest(covariance: Floats) -> Floats:
    """The largest sigma in any direction: in deg, mm and ms."""
    blocks = (covariance[part, part] for part in np.s_[:3, 3:6, 6:])
    return UNITS * np.sqrt([abs(np.linalg.eigvalsh(block)[-1]) for block in blocks])


def _has_little_motion(solution: SolvedProblem) -> bool:
    """Too little for the small errors of a real rig to average out."""
    rates = np.vstack([model.rates[model.used] for model in solution.models])
    seconds = sum(np.median(np.diff(m.time_s)) * m.used.sum() for m in solution.models)
    turned_rad = Excitation.of_rates(rates).spread[-1] * seconds
    return bool(seconds < _ENOUGH_S or turned_rad < _ENOUGH_TURN_RAD)


def _beyond_the_model(solution: RefinedProblem, camera: int) -> Iterator[Finding]:
    """A sigma that is too large although the motion was enough: why it is."""
    mapping, sigmas = solution.camera_maps[camera], _widest(solution.mounting_covariance(camera))
    worst = int(np.argmax(sigmas / _WEAK))
    by_model = _widest(mapping @ solution.covariance @ mapping.T)
    if (sigmas <= _WEAK).all() or by_model[worst] > _WEAK[worst]:
        return
    hidden = _widest(np.diag(solution.patterns[camera].mounting ** 2))[worst]
    code = (
        "poor-fit" if 2 * hidden**2 > sigmas[worst] ** 2 - by_model[worst] ** 2 else "inconsistent"
    )
    code = "weak-motion" if _has_little_motion(solution) else code
    text = f"cam{camera}: it is known only to {amounts(sigmas)}, because {_CAUSES[code]}."
    yield from weak(sigmas[worst] / _WEAK[worst], text, code)


def check_sigmas(solution: SolvedProblem, calibration: Calibration) -> list[Finding]:
    findings: list[Finding] = []
    for index, mapping in enumerate(solution.camera_maps):
        findings += _mounting(f"cam{index}", mapping @ solution.covariance @ mapping.T)
        if isinstance(solution, RefinedProblem):
            findings += _beyond_the_model(solution, index)
    for index in range(1, len(calibration.imus)):
        mapping = solution.folding.imu_map(solution.linear, index)
        findings += _mounting(f"imu{index}", solution.spread(mapping))
    return [*findings, *_cameras(solution, calibration), *_imus(solution, calibration)]


def check_parts(solution: SolvedProblem) -> list[Finding]:
    seen, apart = np.zeros(3), np.zeros(3)
    for (a, sigma_a), (b, sigma_b) in combinations(solution.parts, 2):
        beyond_noise = np.abs(a - b) > _APART_SIGMAS * np.hypot(sigma_a, sigma_b)
        seen = np.maximum(seen, magnitudes(a - b))
        apart = np.maximum(apart, magnitudes((a - b) * beyond_noise))
    if (apart <= _APART).all():
        return []
    message = (
        f"Thirds of the recording, each solved alone, differ by up to {amounts(seen)}, which is "
        "far more than their noise. Check that the board is still, the sensors rigidly mounted, "
        "and the clocks not reset."
    )
    return [Finding("inconsistent", "warning" if (apart < _FAR_APART).all() else "error", message)]


def check_prior(solution: SolvedProblem) -> list[Finding]:
    if not solution.added[solution.user_priors]:
        return []
    with_prior, maps = solution.stretches.whole, solution.camera_maps
    loose = with_prior.plus([solution.linear.added_normal(solution.user_priors)], _LOOSE - 1)
    chi_square = 2 * (with_prior.least_cost - loose.least_cost)
    pull = magnitudes(maps @ (loose.step - with_prior.step))
    if chi_square < 20 + 15 * len(maps):
        return []
    message = (
        f"The prior contradicts the data (chi-square {chi_square:.0f}), and moves the result by "
        f"{amounts(pull)}. Check that its T_cam_imu maps the IMU's frame to the camera's, or "
        "widen its sigmas."
    )
    return [Finding("prior-conflict", "error" if (pull > _FAR_APART).any() else "warning", message)]

"""The checks on a solution: how well it fits, and what the misfit points to."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..alignment.trajectory import Trajectory
from ..findings import Finding
from ..frontends.board.scene import BoardScene
from ..repair.sample_noise import sample_noise
from ..result import Calibration
from ..solving.problem import SolvedProblem
from ..uncertainty.refined import RefinedProblem
from .determinacy import check_parts, check_prior, check_sigmas
from .misfit import as_one
from .model_errors import explain
from .nuisance import check_flaws
from .relative_motion import check_scene_motion, check_stabilisation
from .sensitivity import probe

# By how many times its noise an IMU may disagree with the cameras, before a warning and an error.
_MISFIT, _GROSS_MISFIT = 10, 150
_SUSPICIOUS_MISFIT = 5  # Sound real recordings stay under 3.
_TYPICAL_NOISE = {"gyroscope": 2e-4, "accelerometer": 2e-3}


def _check_corners(solution: SolvedProblem, explained: bool) -> list[Finding]:
    findings = []
    for index, errors in enumerate(
        zip(*(part.cameras for part in solution.residuals), strict=True)
    ):
        norms_px = np.concatenate([part.norm_px for part in errors])[::3]
        median_px, far = np.median(norms_px), np.mean(norms_px > 5)
        gross = median_px > 5 or far > 0.4
        if gross or (not explained and (median_px > 1.5 or far > 0.1)):
            message = (
                f"cam{index}: half of the corners are over {median_px:.2f} px off, and {far:.0%} "
                "over 5 px, where a sound recording has under 0.5 px. Check the intrinsics, that "
                "only one board is in view, and that it is flat and still. Shorten the exposure "
                "if images are blurred."
            )
            findings.append(Finding("poor-fit", "error" if gross else "warning", message))
    return findings


def _misfit(
    solution: SolvedProblem, calibration: Calibration, imu: int, sensor: str
) -> tuple[float, float]:
    """How many times its noise a sensor's residuals are, and the noise of its samples alone."""
    key, result = f"{sensor}_noise_density", calibration.imus[imu]
    least = getattr(sample_noise(solution.models[0].measurements.imus[imu]), key)
    # Noise that was estimated hides any misfit, so a common MEMS sensor's stands in.
    estimated = calibration.options.estimate_noise
    given = _TYPICAL_NOISE[sensor] if estimated else getattr(result.imu, key)
    return getattr(result, key) / max(least, given), least


def _check_noise(
    solution: SolvedProblem, calibration: Calibration, explained: bool
) -> Iterator[Finding]:
    """Errors of the cameras that last over frames also show as the IMU's. So the residuals are
    evidence of noise only where the samples agree."""
    for index, result in enumerate(calibration.imus):
        for sensor in _TYPICAL_NOISE:
            key, (misfit, least) = (
                f"{sensor}_noise_density",
                _misfit(solution, calibration, index, sensor),
            )
            given, seen = getattr(result.imu, key), getattr(result, key)
            wrong = seen < given / 6 or min(seen, least) > 5 * given
            if misfit > _MISFIT and not explained:
                message = (
                    f"imu{index}: the {sensor} disagrees with the cameras by {misfit:.0f} times "
                    "its noise. Check that the sensors are rigidly joined, that the board stood "
                    "still, that the stamps are the sensors' own, and that the driver does not "
                    "filter."
                )
                yield Finding("poor-fit", "error" if misfit > _GROSS_MISFIT else "warning", message)
            elif wrong or not (given / 2.5 < seen < 2.5 * given or explained):
                message = (
                    f"imu{index}: {key} is {given:.2g}, but the residuals show {seen:.2g}, and "
                    f"the samples alone {least:.2g}. The sigmas allow for that. For odometry, "
                    f"write {key}: {seen:.2g}, or pass --estimate-noise."
                )
                yield Finding(
                    "noise-model", "warning" if wrong else "info", message, ["--estimate-noise"]
                )


def _check_relative_motion(
    solution: SolvedProblem, calibration: Calibration, paths: Sequence[Trajectory]
) -> list[Finding]:
    """Only a gyroscope that disagrees with the cameras is worth the search for why."""
    if _misfit(solution, calibration, 0, "gyroscope")[0] < _SUSPICIOUS_MISFIT:
        return []
    for model, path in zip(solution.models, paths, strict=True):
        motion = path, model.measurements.imus[0], float(model.start.timeshift_s[0])
        if isinstance(solution, RefinedProblem):  # Its path follows the cameras, and has no flaws.
            T_board_cam = model.start.T_board_imu[model.used] @ model.start.T_imu_cam[0]
            motion = Trajectory(model.time_s[model.used], T_board_cam), motion[1], 0.0
        if cause := check_stabilisation(*motion, "warning") or check_scene_motion(
            *motion, BoardScene(calibration.board)
        ):
            return [cause]
    return []


def check_solution(
    solution: SolvedProblem,
    calibration: Calibration,
    undetermined: bool,
    paths: Sequence[Trajectory],
) -> list[Finding]:
    """If the motion is known to leave it `undetermined`, the misfit says nothing more."""
    if undetermined:
        return check_sigmas(solution, calibration)[:1]
    causes = [finding for effect in probe(solution) for finding in explain(effect, calibration)]
    if isinstance(solution, RefinedProblem):
        causes += check_flaws(solution, calibration)
    # Only a cause that fails the run may stand for what follows from it. No warning hides another.
    explained = any(finding.severity == "error" for finding in causes)
    findings = causes + check_prior(solution) + _check_corners(solution, explained)
    findings += _check_noise(solution, calibration, explained)
    if not explained:
        findings += check_sigmas(solution, calibration) + check_parts(solution)
    # Wrong stamps also part the gyroscope from the cameras, and explain that by themselves.
    if not any(f.severity == "error" and f.code in ("clock-drift", "timestamps") for f in causes):
        findings = _check_relative_motion(solution, calibration, paths) + findings
    return as_one(findings, solution)

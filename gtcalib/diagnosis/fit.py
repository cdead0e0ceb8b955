"""The checks on a solution: how well it fits, and what the misfit points to."""

from collections.abc import Iterator

import numpy as np

from gtcalib_factors.graph.kinds import POSE3

from ..errors import Finding
from ..estimation.result import Calibration
from ..estimation.solve import SolvedProblem
from .determinacy import check_parts, check_prior, check_sigmas
from .imu_readings import sample_noise
from .model_errors import explain
from .probes import probe


def _pattern_chi_square(solution: SolvedProblem) -> float:
    """How much of the corners' residual lasts from one image to the next, as noise does not.

    What a change of each image's pose would remove is left out: that comes from the IMU's side.
    """
    total = 0.0
    for model in solution.models:
        for camera, variance in zip(model.cameras, solution.variances.cameras, strict=True):
            by_pose = camera.term.residuals(solution.linear.rows[camera.term])[:, : POSE3.dim]
            total -= np.square(by_pose).sum() / variance
    for model, residuals in zip(solution.models, solution.residuals, strict=True):
        for views, errors, sigma_px in zip(
            model.measurements.cameras, residuals.cameras, solution.corner_sigmas_px, strict=True
        ):
            huber_px = model.settings.huber_px
            pull = errors.error_px * (huber_px / np.maximum(errors.norm_px, huber_px))[:, None]
            # Where two images have as many corners, they are mostly the same ones, in order.
            here = np.arange(len(pull) - errors.counts[-1:].sum())
            there = np.minimum(here + np.repeat(errors.counts, errors.counts)[here], len(pull) - 1)
            x, y = views.points[:, 0][errors.used], views.points[:, 1][errors.used]
            same = (x[here] == x[there]) & (y[here] == y[there])
            if same.any():
                lasting = np.einsum("ni,ni->", pull[here[same]], pull[there[same]]) / same.sum()
                chance = 3 * np.sqrt(2 / same.sum())
                total += max(lasting / sigma_px**2 - chance, 0) * len(pull)
    return total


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


def _check_noise(
    solution: SolvedProblem, calibration: Calibration, explained: bool, clean: bool
) -> Iterator[Finding]:
    """Errors of the cameras that last over frames also show as the IMU's. So the residuals are
    evidence of noise only where the samples agree, and are given more room unless `clean`."""
    for index, result in enumerate(calibration.imus):
        floor = sample_noise(solution.models[0].measurements.imus[index])
        for sensor, typical in (("gyroscope", 2e-4), ("accelerometer", 2e-3)):
            key = f"{sensor}_noise_density"
            given, seen, least = (getattr(source, key) for source in (result.imu, result, floor))
            # Noise that was estimated hides any misfit, so a common MEMS sensor's stands in.
            misfit = seen / max(least, typical if calibration.options.estimate_noise else given)
            wrong = seen < given / 6 or min(seen, least) > 5 * given
            if misfit > (10 if clean else 40) and not explained:
                message = (
                    f"imu{index}: the {sensor} disagrees with the cameras by {misfit:.0f} times "
                    "its noise. Check that the sensors are rigidly joined, that the board stood "
                    "still, that the stamps are the sensors' own, and that the driver does not "
                    "filter."
                )
                yield Finding("poor-fit", "error" if misfit > 150 else "warning", message)
            elif wrong or not (given / 2.5 < seen < 2.5 * given or explained):
                message = (
                    f"imu{index}: {key} is {given:.2g}, but the residuals show {seen:.2g}, and "
                    f"the samples alone {least:.2g}. The sigmas allow for that. To solve with it, "
                    f"write {key}: {seen:.2g}, or pass --estimate-noise."
                )
                yield Finding("noise-model", "warning" if wrong else "info", message)


def check_solution(
    solution: SolvedProblem, calibration: Calibration, undetermined: bool
) -> list[Finding]:
    """If the motion is known to leave it `undetermined`, the misfit says nothing more."""
    if undetermined:
        return check_sigmas(solution, calibration)
    effects, explainable = probe(solution)
    certain = _pattern_chi_square(solution) <= 2 * explainable
    causes = [finding for effect in effects for finding in explain(effect, calibration, certain)]
    explained = any(finding.severity != "info" for finding in causes)
    findings = causes + check_prior(solution) + _check_corners(solution, explained)
    findings += _check_noise(solution, calibration, explained, certain)
    # A misfit passes for noise, widening the sigmas and parting the thirds. Motion is not at fault.
    if all(finding.severity == "info" or finding.code == "noise-model" for finding in findings):
        findings += check_sigmas(solution, calibration) + check_parts(solution, certain)
    elif not explained:
        findings += check_parts(solution, certain)
    else:
        findings += [f for f in check_sigmas(solution, calibration) if f.severity == "error"]
    return findings

"""Checks of how well a solution fits the corners and the IMU's samples."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ..alignment.trajectory import Trajectory
from ..findings import Finding, make_finding
from ..hypotheses import Hypothesis
from ..repair.sample_noise import sample_noise
from ..result import Calibration
from ..uncertainty.refined import RefinedProblem
from ..uncertainty.solution import SolvedProblem
from .relative_motion import suspect_relative_motion

# By how many times its noise an IMU may disagree with the cameras, before a warning and an error.
_MISFIT, _GROSS_MISFIT = 10, 150
_SUSPICIOUS_MISFIT = 5  # Sound real recordings stay under 3.
_TYPICAL_NOISE = {"gyroscope": 2e-4, "accelerometer": 2e-3}

ImuFit = dict[str, Any]  # The values of `measure_imu_fits`, for one gyroscope or accelerometer.


def check_corner_fit(solution: SolvedProblem) -> Iterator[Finding]:
    by_camera = zip(*(part.cameras for part in solution.residuals), strict=True)
    for index, errors in enumerate(by_camera):
        norms_px = np.concatenate([part.norm_px for part in errors])[::3]
        median_px, far = np.median(norms_px), np.mean(norms_px > 5)
        if median_px > 1.5 or far > 0.1:
            yield make_finding(
                "poor-fit",
                "error" if median_px > 5 or far > 0.4 else "warning",
                "{sensor}: half of the corners are over {median_px:.2f} px off, and "
                "{share_over_5_px:.0%} over 5 px, where a sound recording has under 0.5 px. Check "
                "the intrinsics, that only one {scene} is in view, and that it is flat and still. "
                "Shorten the exposure if images are blurred.",
                sensor=f"cam{index}",
                median_px=median_px,
                share_over_5_px=far,
                scene=solution.scene.name,
            )


def measure_imu_fits(solution: SolvedProblem, calibration: Calibration) -> list[ImuFit]:
    """Compare three noise densities: the given one, the residuals' and the samples' own.

    The first entry is for the first IMU's gyroscope.
    """
    fits, of_samples = [], [sample_noise(imu) for imu in solution.models[0].measurements.imus]
    for (index, result), instrument in product(enumerate(calibration.imus), _TYPICAL_NOISE):
        key = f"{instrument}_noise_density"
        given, residuals, samples = (
            getattr(x, key) for x in (result.imu, result, of_samples[index])
        )
        # Noise that was estimated hides any misfit, so a common MEMS sensor's is used in its place.
        expected = _TYPICAL_NOISE[instrument] if solution.plan.exports_imu_noise else given
        fits.append(
            {
                "sensor": f"imu{index}",
                "instrument": instrument,
                "given_density": given,
                "residual_density": residuals,
                "sample_density": samples,
                "times_its_noise": residuals / max(samples, expected),
            }
        )
    return fits


def check_imu_fit(solution: SolvedProblem, fits: Sequence[ImuFit]) -> Iterator[Finding]:
    for fit in fits:
        if fit["times_its_noise"] > _MISFIT:
            yield make_finding(
                "poor-fit",
                "error" if fit["times_its_noise"] > _GROSS_MISFIT else "warning",
                "{sensor}: the {instrument} disagrees with the cameras by {times_its_noise:.0f} "
                "times its noise. Check that the sensors are rigidly joined, that the {scene} "
                "stood still, that the stamps are the sensors' own, and that the driver does not "
                "filter.",
                scene=solution.scene.name,
                **fit,
            )


def check_imu_noise(fits: Sequence[ImuFit]) -> Iterator[Finding]:
    """Compare the given noise with the residuals.

    Correlated errors of the cameras also show in the IMU's residuals. So large residuals prove that
    the given noise is too small only if the samples agree.
    """
    for fit in fits:
        given, residuals = fit["given_density"], fit["residual_density"]
        is_wrong = residuals < given / 6 or min(residuals, fit["sample_density"]) > 5 * given
        if not given / 2.5 < residuals < 2.5 * given:
            yield make_finding(
                "noise-model",
                "warning" if is_wrong else "info",
                "{sensor}: {instrument}_noise_density is {given_density:.2g}, but the residuals "
                "show {residual_density:.2g}, and the samples alone {sample_density:.2g}. The "
                "sigmas allow for that. For odometry, write {instrument}_noise_density: "
                "{residual_density:.2g}, or pass {fix}.",
                ["--estimate-noise"],
                **fit,
            )


def check_relative_motion(
    solution: SolvedProblem, gyroscope: ImuFit, trajectories: Sequence[Trajectory]
) -> list[Hypothesis]:
    """If the gyroscope disagrees with the cameras, look for a cause such as stabilisation."""
    if gyroscope["times_its_noise"] < _SUSPICIOUS_MISFIT:
        return []
    for model, trajectory in zip(solution.models, trajectories, strict=True):
        imu, lag_s = model.measurements.imus[0], float(model.start.timeshift_s[0])
        if isinstance(solution, RefinedProblem):  # Its trajectory is the more accurate.
            T_world_cam = model.start.T_board_imu[model.used] @ model.start.T_imu_cam[0]
            trajectory, lag_s = Trajectory(model.time_s[model.used], T_world_cam), 0.0
        if causes := suspect_relative_motion(trajectory, imu, lag_s, solution.scene):
            return causes
    return []

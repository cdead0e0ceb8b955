"""The stages `solve` and `diagnose`, for cameras without an IMU."""

from dataclasses import replace

import numpy as np

from gtcalib_factors import Estimate, Keys, Measurements, Settings
from gtcalib_factors.analysis import Residuals, corner_sigma_px, residuals_of
from gtcalib_factors.terms import Model

from ..checks.cameras import check_cameras
from ..evidence import Notes
from ..output.conclusion import Conclusion
from ..plan import WORLD, Plan
from ..uncertainty.solution import SolvedProblem
from ..uncertainty.summary import summarize_cameras
from .initialization import Initialized
from .optimizing import solve_once

# The corners are weighted against the scene's priors by their errors at the start. If those fall
# by more than this factor, the problem is solved again.
_OUTDATED_NOISE = 2.0
_LEAST_NOISE_PX = 0.01  # Below any detector's. With no noise, the priors would have no weight.


def _noise_px(errors: Residuals, frames: int) -> float:
    norms_px = np.concatenate([camera.norm_px for camera in errors.cameras])
    return max(corner_sigma_px(norms_px, 6 * frames, Settings.huber_px), _LEAST_NOISE_PX)


def solve_and_check_cameras(start: Initialized) -> Conclusion:
    job, ((measurements, guess),) = start.job, start.guesses
    frames = len(measurements.frame_stamp_ns)
    with Notes(job.evidence) as notes:

        def solve(measurements: Measurements, guess: Estimate, plan: Plan) -> SolvedProblem:
            notes.update(plan=plan)
            solution = solve_once(job, [(measurements, guess)], notes)
            noise_px = _noise_px(solution.residuals[0], frames)
            if plan.settings.corner_sigma_px > _OUTDATED_NOISE * noise_px:
                return solve(
                    measurements, solution.exported(), plan.revised(corner_sigma_px=noise_px)
                )
            return solution

        noise_px = _noise_px(residuals_of(Model(measurements, guess, Settings(), Keys())), frames)
        if "nuisance" in job.plan.roles[WORLD].values():
            guess = replace(guess, **job.scene.nominal_values())
        solution = solve(measurements, guess, job.plan.revised(corner_sigma_px=noise_px))
        for frontend in job.frontends:
            solution = frontend.correct_without_imu(solution, start.found, solve, notes)
        cameras = summarize_cameras(solution, job.cameras)
        notes.add(finding for own in job.frontends for finding in own.check(solution, None))
        notes.add(check_cameras(solution, cameras, start.found))
    return Conclusion(notes.evidence, job.frontends, solution, cameras=cameras)

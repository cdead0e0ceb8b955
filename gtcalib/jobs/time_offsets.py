"""Which time offset to start from. Regular motion fits several, and each step rules some out."""

from collections.abc import Sequence

import numpy as np

from gtcalib_factors import Estimate, ImuSamples, Measurements
from gtcalib_factors.camera import UNSEEN_PX

from ..alignment import imu_checks as imu_alignment
from ..alignment.excitation import Excitation
from ..alignment.trajectory import Survey
from ..errors import CalibrationError, collecting, failure
from ..findings import Finding
from ..frontends.board.scene import BoardScene
from ..output.evidence import Evidence
from ..repair.remapping import WrongReadings
from ..solving.problem import SolvedProblem
from .inputs import Job
from .optimizing import solve_once

_AS_GOOD_AS_ZERO_S = (
    0.02  # The search is coarse, so a smaller offset is left to the solve's checks.
)
_TOLD_APART = 1.5  # The ratio of two fits' IMU residuals from which the smaller is the true one.
_SAME_OFFSET_S = 0.01  # Solves that end nearer than this have found the same minimum.


def plausible_lags(
    job: Job, name: str, seen: Survey, imu: ImuSamples
) -> tuple[list[float], list[Finding]]:
    """The offsets, in seconds, at which the IMU felt the turns and pushes that the cameras saw.

    Raises `WrongReadings` if it would with other units or axes.
    """
    if Excitation.of([imu]).rank == 0:  # Nothing to search by. The solve starts from the prior.
        given = [camera.timeshift[0] for camera in job.prior.values() if camera.timeshift]
        return [given[0] if given and job.options.estimate_timeshift else 0.0], []
    imu_alignment.check_correlation(name, seen.scores, BoardScene(job.board))
    lags, faults = [], []
    for lag_s in seen.scores.candidates():
        try:
            imu_alignment.check_alignment(
                name, seen.path, imu, lag_s, BoardScene(job.board), job.options.gravity_norm
            )
            lags.append(lag_s)
        except (CalibrationError, WrongReadings) as fault:  # A wrong lag can look like one.
            faults.append(
                (seen.scores.correlation[np.searchsorted(seen.scores.lag_s, lag_s)], fault)
            )
    if not lags:
        raise max(faults, key=lambda pair: pair[0])[1]
    with collecting() as findings:
        if faults:
            message = (
                f"{name}: the rotation is so regular that it fits {len(lags) + len(faults)} time "
                f"offsets. The accelerations rule out {len(faults)} of them. A less even rhythm "
                "avoids this."
            )
            findings.append(Finding("time-ambiguous", "info", message))
        if job.options.estimate_timeshift:
            return lags, findings
        if abs(lags[0]) > _AS_GOOD_AS_ZERO_S:
            raise failure(
                "timestamps",
                f"{name}: the time offset is {lags[0]:.3f} s, but --no-time-calibration holds it "
                "at 0. Leave the flag out.",
            )
    return [0.0], findings


def _misfit(solution: SolvedProblem) -> float:
    squares = np.square(solution.residuals[0].imus[0].whitened).mean()
    # A camera that has run off to where it sees no corner leaves the IMU nothing to disagree with.
    is_blind = any(np.median(own.norm_px) >= UNSEEN_PX for own in solution.residuals[0].cameras)
    return float(squares) if solution.convergence.converged and not is_blind else np.inf


def choose_guess(
    job: Job, name: str, measurements: Measurements, guesses: Sequence[Estimate], evidence: Evidence
) -> tuple[Estimate, Evidence]:
    """Among guesses at several time offsets, by the full fit. Of equals, the smallest offset."""
    if len(guesses) == 1:
        return guesses[0], evidence
    solutions = []
    for guess in guesses:
        solution, evidence = solve_once(job, [(measurements, guess)], evidence)
        solutions.append(solution)
    best = min(map(_misfit, solutions))
    fitting = [
        solution.models[0].start
        for solution in solutions
        if _misfit(solution) <= _TOLD_APART * best
    ]
    chosen = min(fitting, key=lambda estimate: abs(estimate.timeshift_s[0]))
    rivals = [
        estimate.timeshift_s[0]
        for estimate in fitting
        if abs(estimate.timeshift_s[0] - chosen.timeshift_s[0]) > _SAME_OFFSET_S
    ]
    if rivals:
        message = (
            f"{name}: the motion repeats so exactly that a time offset of "
            f"{chosen.timeshift_s[0]:.4f} s fits no better than "
            f"{', '.join(f'{rival:.4f}' for rival in rivals)} s. The smallest was taken. Move the "
            "rig without a rhythm."
        )
    else:
        message = (
            f"{name}: the rotation is so regular that it fits {len(solutions)} time offsets. The "
            f"full fit picks {chosen.timeshift_s[0]:.4f} s. A less even rhythm avoids this."
        )
    finding = Finding("time-ambiguous", "warning" if rivals else "info", message)
    return chosen, evidence.with_findings(finding)

"""Which time offset to start from. Regular motion fits several, and each step rules some out."""

from collections.abc import Sequence

import numpy as np

from gtcalib_factors import Estimate, ImuSamples, Measurements
from gtcalib_factors.camera import UNSEEN_PX
from gtcalib_factors.variables import TIMESHIFT

from ..alignment.excitation import Excitation
from ..alignment.imu_checks import Suspicion, check_correlation, suspect_alignment
from ..alignment.trajectory import RigMotion
from ..checks.relative_motion import suspect_relative_motion
from ..errors import CalibrationError, failure
from ..evidence import Notes
from ..findings import make_finding
from ..repair.remapping import ReadingsFault, Remap
from ..uncertainty.solution import SolvedProblem
from .job import Job
from .optimizing import solve_once

# The search is coarse, so a smaller offset than this is left to the checks on the solution.
_AS_GOOD_AS_ZERO_S = 0.02
_TOLD_APART = 1.5  # From this ratio of two fits' IMU residuals, the smaller is the true one.
_SAME_OFFSET_S = 0.01  # Solves that end nearer than this have found the same minimum.


def _lags_that_fit(
    job: Job, name: str, motion: RigMotion, imu: ImuSamples, notes: Notes
) -> tuple[list[float], Suspicion]:
    """Return the offsets at which the IMU measured the motion that the cameras saw.

    If there is none, returns the offset with the best correlation, and what is suspected there.
    """
    scores, gravity = motion.scores, job.options.gravity_norm
    lags, faults = [], list[tuple[float, Suspicion | CalibrationError]]()
    for lag_s in scores.candidates():
        try:
            fault = suspect_alignment(name, motion.trajectory, imu, lag_s, job.scene, gravity)
        except CalibrationError as error:  # A wrong lag can look like any fault.
            faults.append((lag_s, error))
            continue
        if fault:
            faults.append((lag_s, fault))
        else:
            lags.append(lag_s)
    if not lags:
        lag_s, worst = max(
            faults, key=lambda pair: scores.correlation[np.searchsorted(scores.lag_s, pair[0])]
        )
        if isinstance(worst, CalibrationError):
            raise worst
        return [lag_s], worst
    if faults:
        finding = make_finding(
            "time-ambiguous",
            "info",
            "{source}: the rotation is so regular that it fits {candidates} time offsets. The "
            "accelerations rule out {ruled_out} of them. A less even rhythm avoids this.",
            source=name,
            candidates=len(lags) + len(faults),
            ruled_out=len(faults),
        )
        notes.add([finding])
    return lags, None


def propose(suspicion: Suspicion, job: Job, name: str, imu: int, notes: Notes) -> None:
    if isinstance(suspicion, ReadingsFault):
        suspicion = suspicion.hypothesis(name, imu, job.options)
    notes.propose([suspicion] if suspicion else [])


def plausible_lags(
    job: Job, name: str, motion: RigMotion, imu: ImuSamples, notes: Notes
) -> list[float]:
    """Return the time offsets worth solving from, or raise with the reason why there is none.

    A wrong unit that was found earlier is reported here, together with any fault of the axes.
    """
    is_fixed, units, suspicion = job.plan.fixes(TIMESHIFT), notes.evidence.units, None
    if Excitation.of([imu]).rank == 0:  # There is nothing to search by, so the prior is the start.
        given = [camera.timeshift[0] for camera in job.prior.values() if camera.timeshift]
        lags = [given[0] if given and not is_fixed else 0.0]
    else:
        try:
            check_correlation(name, motion.scores, job.scene)
            lags, suspicion = _lags_that_fit(job, name, motion, imu, notes)
        except CalibrationError:
            # A stabilised camera rotates less than the gyroscope, which is no fault of the IMU.
            lag_s = motion.scores.candidates()[0]
            notes.propose(suspect_relative_motion(motion.trajectory, imu, lag_s, None))
            raise
    if units:
        notes.update(units=None)
        if isinstance(suspicion, ReadingsFault):
            propose(units.then(suspicion), job, name, 0, notes)
        raise CalibrationError(units.finding(name, Remap.of(job.options)))
    propose(suspicion, job, name, 0, notes)
    if is_fixed and abs(lags[0]) > _AS_GOOD_AS_ZERO_S:
        raise failure(
            "timestamps",
            "{source}: the time offset is {timeshift_s:.3f} s, but --no-time-calibration holds it "
            "at 0. Leave the flag out.",
            source=name,
            timeshift_s=lags[0],
        )
    return [0.0] if is_fixed else lags


def _misfit(solution: SolvedProblem) -> float:
    squares = np.square(solution.residuals[0].imus[0].whitened).mean()
    # A camera that has run off to where it sees no corner leaves the IMU nothing to disagree with.
    is_blind = any(np.median(own.norm_px) >= UNSEEN_PX for own in solution.residuals[0].cameras)
    return float(squares) if solution.convergence.converged and not is_blind else np.inf


def choose_guess(
    job: Job, name: str, measurements: Measurements, guesses: Sequence[Estimate], notes: Notes
) -> Estimate:
    """Choose among guesses at several offsets by solving each. Of equals, the smallest is taken."""
    if len(guesses) == 1:
        return guesses[0]
    solutions = [solve_once(job, [(measurements, guess)], notes) for guess in guesses]
    best = min(map(_misfit, solutions))
    fitting = [own.exported() for own in solutions if _misfit(own) <= _TOLD_APART * best]
    chosen = min(fitting, key=lambda estimate: abs(estimate.timeshift_s[0]))
    offsets_s = np.array([estimate.timeshift_s[0] for estimate in fitting])
    rivals_s = offsets_s[np.abs(offsets_s - chosen.timeshift_s[0]) > _SAME_OFFSET_S]
    template = (
        "{source}: the motion repeats so exactly that a time offset of {timeshift_s:.4f} s fits no "
        "better than {rivals_s:.4f} s. The smallest was taken. Move the rig without a rhythm."
        if len(rivals_s)
        else "{source}: the rotation is so regular that it fits {candidates} time offsets. The "
        "full fit picks {timeshift_s:.4f} s. A less even rhythm avoids this."
    )
    finding = make_finding(
        "time-ambiguous",
        "warning" if len(rivals_s) else "info",
        template,
        source=name,
        timeshift_s=chosen.timeshift_s[0],
        rivals_s=rivals_s,
        candidates=len(solutions),
    )
    notes.add([finding])
    return chosen

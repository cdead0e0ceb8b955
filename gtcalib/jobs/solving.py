"""The stage `solve`: from the recordings' guesses to one solution."""

from dataclasses import dataclass, replace

import numpy as np

from ..checks.clock_origin import check_origin, video_origin
from ..errors import failure
from ..findings import Finding, verdict_of
from ..options import Options
from ..output.evidence import Evidence
from ..solving.problem import SolvedProblem, shares_clocks
from .initialization import Initialized
from .inputs import Job
from .notes import Notes
from .optimizing import Guesses, solve_once

_NOISE_ROUNDS = 3  # At most. New weights move the solution little, so the estimate soon settles.
_MIN_ITERATIONS = 3  # After fewer, an estimate is too near its guess to be worth diagnosing.


@dataclass(frozen=True, eq=False)
class Solved:
    job: Job  # Its options are those that were solved with, so they have the estimated noise.
    solution: SolvedProblem
    undetermined: bool  # The motion was found too weak before the solve, so misfit says nothing.
    evidence: Evidence


def _check_clocks(job: Job, solution: SolvedProblem) -> list[Finding]:
    findings, estimates = [], [model.start for model in solution.models]
    for index, (streams, estimate) in enumerate(zip(job.recordings, estimates, strict=True)):
        if index in job.clock_steps:
            continue
        lags_s = [
            max(estimate.timeshift_s, key=abs),
            *(estimate.timeshift_s[0] - imu.time_offset_s for imu in estimate.imus[1:]),
        ]
        if streams.is_video:
            findings.append(video_origin(streams.imus[0], lags_s[0]))
            continue
        for stream, lag_s in zip(streams.imus, lags_s, strict=True):
            findings += check_origin(stream.name, lag_s)
        if not shares_clocks(estimate, estimates[0]):
            message = (
                f"{streams.name}: its time offsets are not those of the first recording (cam0's is "
                f"{estimate.timeshift_s[0]:.4f} s), so it keeps its own. The first one's are "
                "written. Stamp all sensors from one clock."
            )
            findings.append(Finding("clock-origin", "warning", message))
    return findings


def _check_convergence(job: Job, solution: SolvedProblem) -> list[Finding]:
    """Raises if the estimate is not even worth diagnosing."""
    if (convergence := solution.convergence).converged:
        return []
    message = (
        f"The solve did not converge in {convergence.iterations} iterations. Raise --max-iter. "
        "If that does not help, mend the other findings, and check the intrinsics."
    )
    usual = Options().max_iterations
    fix = ["--max-iter", str(usual)] if job.options.max_iterations < usual else []
    if not np.isfinite(convergence.cost) or job.options.max_iterations < _MIN_ITERATIONS:
        raise failure("not-converged", message, fix)
    return [Finding("not-converged", "error", message, fix)]


def _reweighed(
    job: Job, solution: SolvedProblem, unless_settled: bool, evidence: Evidence
) -> tuple[tuple[Guesses, Options] | None, Evidence]:
    """What to solve again, with the noise that the residuals show. None if that has settled."""
    with Notes(evidence) as notes, notes.timed("checks"):
        settled = unless_settled and solution.noise_holds
        again = None if settled else solution.with_estimated_noise(job.options)
    return again, notes.evidence


def solve(start: Initialized) -> Solved:
    """Optimize all recordings together, with the noise estimated if the options ask for that."""
    job, undetermined = start.job, verdict_of(start.evidence.findings) == "failed"
    solution, evidence = solve_once(job, start.guesses, start.evidence)
    # The refinement measures the noise by itself.
    if job.options.estimate_noise and job.options.paper_model and solution.convergence.converged:
        for attempt in range(_NOISE_ROUNDS):
            again, evidence = _reweighed(job, solution, attempt > 0, evidence)
            if again is None:
                break
            guesses, options = again
            job = replace(job, options=options)
            solution, evidence = solve_once(job, guesses, evidence)
    with Notes(evidence) as notes:
        notes.add(_check_clocks(job, solution))
        notes.add(_check_convergence(job, solution))
    return Solved(job, solution, undetermined, notes.evidence)


def with_estimated_noise(start: Initialized) -> Initialized:
    """The same guesses, weighed by the noise that `solve` ends with, and with its findings."""
    paper = replace(start.job, options=replace(start.job.options, paper_model=True))
    solved = solve(replace(start, job=paper))
    noises = solved.solution.models[0].measurements.noises
    guesses = tuple(
        (replace(measurements, noises=noises), guess) for measurements, guess in start.guesses
    )
    return Initialized(solved.job, guesses, solved.evidence)

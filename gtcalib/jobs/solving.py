"""The stage `solve`: from the recordings' guesses to one solution of the paper's model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..checks.clock_origin import check_origin, video_origin
from ..errors import CalibrationError
from ..evidence import Notes
from ..findings import Finding, make_finding, verdict_of
from ..options import Options
from ..plan import make_plan
from ..solving.problem import shares_clocks
from ..uncertainty.solution import SolvedProblem
from .initialization import Initialized
from .job import Job
from .optimizing import solve_once

_MOST_NOISE_ROUNDS = 3  # New weights move the solution little, so the estimate soon settles.
_MIN_ITERATIONS = 3  # After fewer, an estimate is too near its guess to be worth checking.


@dataclass(frozen=True, eq=False)
class Solved:
    job: Job
    solution: SolvedProblem
    undetermined: bool  # The motion was found too weak before the solve, so misfit says nothing.


def _check_clocks(job: Job, solution: SolvedProblem) -> Iterator[Finding]:
    estimates = [model.start for model in solution.models]
    for index, (streams, estimate) in enumerate(zip(job.recordings, estimates, strict=True)):
        if index in job.clock_steps:
            continue
        lags_s = [
            max(estimate.timeshift_s, key=abs),
            *(estimate.timeshift_s[0] - imu.time_offset_s for imu in estimate.imus[1:]),
        ]
        if streams.is_video:
            yield video_origin(streams.imus[0], lags_s[0])
            continue
        for stream, lag_s in zip(streams.imus, lags_s, strict=True):
            yield from check_origin(stream.name, lag_s)
        if not shares_clocks(estimate, estimates[0]):
            yield make_finding(
                "clock-origin",
                "warning",
                "{source}: its time offsets are not those of the first recording (cam0's is "
                "{timeshift_s:.4f} s), so it keeps its own. The first one's are written. Stamp all "
                "sensors from one clock.",
                source=streams.name,
                timeshift_s=estimate.timeshift_s[0],
            )


def _check_convergence(solution: SolvedProblem) -> Iterator[Finding]:
    """Report a solve that has not converged. Raises if its estimate is not even worth checking."""
    convergence, allowed = solution.convergence, solution.plan.options.max_iterations
    if convergence.converged:
        return
    finding = make_finding(
        "not-converged",
        "error",
        "The solve did not converge in {iterations} iterations. Raise --max-iter. If that does not "
        "help, fix the other findings, and check the intrinsics.",
        ["--max-iter", str(Options.max_iterations)] * (allowed < Options.max_iterations),
        iterations=convergence.iterations,
        cost=convergence.cost,
    )
    if not np.isfinite(convergence.cost) or allowed < _MIN_ITERATIONS:
        raise CalibrationError(finding)
    yield finding


def solve(start: Initialized) -> Solved:
    """Optimize all recordings together."""
    job = start.job
    with Notes(job.evidence) as notes:
        solution = solve_once(job, start.guesses, notes)
        # The refinement measures the noise by itself, so only the paper's model is reweighted here.
        reweighs = job.plan.exports_imu_noise and not job.plan.refines
        for round_ in range(
            _MOST_NOISE_ROUNDS if reweighs and solution.convergence.converged else 0
        ):
            with notes.timed("checks"):
                if round_ and solution.noise_holds:
                    break
                guesses, plan = solution.with_measured_noise()
            notes.update(plan=plan)
            solution = solve_once(job, guesses, notes)
        notes.add(_check_clocks(job, solution))
        notes.add(_check_convergence(solution))
    undetermined = verdict_of(job.evidence.findings) == "failed"
    return Solved(replace(job, evidence=notes.evidence), solution, undetermined)


def with_estimated_noise(start: Initialized) -> Initialized:
    """Return the same guesses, weighted by the noise that a solve of the paper's model shows."""
    plan = make_plan(replace(start.job.plan.given, paper_model=True), start.job.plan.setup)
    job = replace(start.job, evidence=replace(start.job.evidence, plan=plan))
    solved = solve(replace(start, job=job))
    noises = solved.solution.models[0].measurements.noises
    guesses = [(replace(measured, noises=noises), guess) for measured, guess in start.guesses]
    return Initialized(solved.job, guesses)

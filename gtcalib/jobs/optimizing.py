"""One run of the optimizer, for the stages that need one or several."""

from collections.abc import Sequence

from gtcalib_factors import Estimate, Measurements, optimize

from ..errors import failure
from ..output.evidence import Evidence
from ..solving.problem import SolvedProblem, make_problem
from .inputs import Job
from .notes import Notes

Guesses = Sequence[tuple[Measurements, Estimate]]  # For each recording.

_MIN_FRAMES = 3  # Fewer give under two turns, which cannot place a camera.


def _check_cameras_are_used(solution: SolvedProblem) -> None:
    for model in solution.models:
        for index, camera in enumerate(model.cameras):
            if len(camera.frames) < _MIN_FRAMES:
                raise failure(
                    "no-target",
                    f"cam{index} saw the board only while the IMU was not recording. Record again.",
                )


def solve_once(job: Job, guesses: Guesses, evidence: Evidence) -> tuple[SolvedProblem, Evidence]:
    """With the job's options and prior. The solution need not have converged."""
    with Notes(evidence) as notes:
        try:
            with notes.timed("solve"):
                problem = make_problem(guesses, job.prior, job.options, own_clocks=job.clock_steps)
                convergence = optimize(problem, job.options.max_iterations)
            with notes.timed("checks"):
                solution = SolvedProblem(problem, convergence)
        except ValueError as error:  # The estimate has left the range in which the model holds.
            raise failure(
                "not-converged",
                f"The solve went astray: {error}. Check the intrinsics and the IMU's stamps.",
            ) from None
        _check_cameras_are_used(solution)
    return solution, notes.evidence

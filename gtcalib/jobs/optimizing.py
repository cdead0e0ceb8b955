"""One run of the optimizer, for the stages that need one or several."""

from gtcalib_factors import optimize

from ..errors import failure
from ..evidence import Notes
from ..solving.problem import Guesses, make_problem
from ..uncertainty.solution import SolvedProblem
from .job import Job

_MIN_FRAMES = 3  # Fewer give under two rotations, which cannot determine a camera's extrinsics.


def _check_cameras_are_used(solution: SolvedProblem) -> None:
    for model in solution.models:
        for index, camera in enumerate(model.cameras):
            if model.imus and len(camera.frames) < _MIN_FRAMES:
                raise failure(
                    "no-target",
                    "{sensor} saw the {scene} only while the IMU was not recording. Record again.",
                    sensor=f"cam{index}",
                    scene=solution.scene.name,
                    frames=len(camera.frames),
                )


def solve_once(job: Job, guesses: Guesses, notes: Notes) -> SolvedProblem:
    """Solve with the job's prior and the plan in `notes`. The solution need not have converged."""
    plan = notes.evidence.plan
    try:
        with notes.timed("solve"):
            problem = make_problem(guesses, job.prior, plan, own_clocks=job.clock_steps)
            convergence = optimize(problem, plan.options.max_iterations)
        with notes.timed("checks"):
            solution = SolvedProblem(problem, convergence, plan, job.scene)
    except ValueError as error:  # The estimate has left the range in which the model is valid.
        raise failure(
            "not-converged",
            "The solve went astray: {reason}. Check the intrinsics"
            + (" and the IMU's stamps." if job.imus else "."),
            reason=str(error),
        ) from None
    _check_cameras_are_used(solution)
    return solution

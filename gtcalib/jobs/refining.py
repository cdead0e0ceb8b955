"""The stage `refine`: from the paper's solution to one that allows for the flaws of real rigs."""

from dataclasses import replace

import numpy as np

from gtcalib_factors import Convergence

from ..findings import Finding
from ..solving.nuisance import plan_refinement
from ..solving.refinement import settle
from ..uncertainty.refined import RefinedProblem
from .notes import Notes
from .solving import Solved

_STEPS, _ATTEMPTS = 2, 5  # Of LM on all frames. One attempt is enough for a sound recording.


def _refined(solved: Solved, notes: Notes) -> RefinedProblem:
    job, paper = solved.job, solved.solution
    with notes.timed("refine"):
        resolutions, drawn = [camera.resolution for camera in job.cameras], job.board.points
        plan = plan_refinement(paper.models, resolutions, drawn, job.options, job.stated)
        state = settle(paper.models, plan, drawn, job.prior, job.stated)
    for _ in range(_ATTEMPTS):
        with notes.timed("refine"):
            state, problem, run = state.stepped(_STEPS)
        with notes.timed("checks"):
            counts = (
                paper.convergence.passes + state.passes,
                paper.convergence.iterations + state.steps,
            )
            solution = RefinedProblem(problem, Convergence(True, *counts, run.cost), state)
            del problem  # Its factor holds a whole linearization.
            if run.converged or solution.has_converged:
                return solution
        state = replace(state, estimates=[model.start for model in solution.models])
    message = (
        f"The flaws of the rig and the board had not settled after {state.steps} steps. The sigmas "
        "include the step that was still to go. Mend the other findings first."
    )
    notes.add([Finding("not-converged", "warning", message)])
    return solution


def refine(solved: Solved) -> Solved:
    """A solve that has already failed is left as it is, for the checks to explain."""
    options = solved.job.options
    if options.paper_model or solved.undetermined or not solved.solution.convergence.converged:
        return solved
    with Notes(solved.evidence) as notes:
        try:
            solution = _refined(solved, notes)
        except ValueError as error:  # The estimate has left the range in which the model holds.
            message = (
                f"The flaws of the rig and the board could not be estimated: {error}. This is the "
                "paper's model, whose sigmas cover only noise. Mend the other findings first."
            )
            notes.add([Finding("not-converged", "warning", message)])
            return replace(solved, evidence=notes.evidence)
    sigma_px = float(np.sqrt(np.mean([c.corner_sigma_px**2 for c in solution.models[0].cameras])))
    job = replace(solved.job, options=replace(options, corner_sigma_px=sigma_px))
    return replace(solved, job=job, solution=solution, evidence=notes.evidence)

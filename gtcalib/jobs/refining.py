"""The stage `refine`: from the paper's solution to one with the nuisance parameters."""

from dataclasses import replace

import numpy as np

from gtcalib_factors import Convergence

from ..evidence import Notes
from ..findings import make_finding
from ..solving.nuisance import refined_model
from ..solving.refinement import settle
from ..uncertainty.refined import RefinedProblem
from .solving import Solved

_STEPS, _ATTEMPTS = 2, 5  # Of LM on all frames. One attempt is enough for a sound recording.


def _refined(solved: Solved, notes: Notes) -> RefinedProblem:
    job, paper = solved.job, solved.solution
    with notes.timed("refine"):
        resolutions = [camera.resolution for camera in job.cameras]
        model = refined_model(paper.models, job.plan, job.scene, resolutions)
        state = settle(paper.models, job.plan, model, job.scene, job.prior)
    for _ in range(_ATTEMPTS):
        with notes.timed("refine"):
            state, problem, run = state.stepped(_STEPS)
        with notes.timed("checks"):
            passes = paper.convergence.passes + state.passes
            convergence = Convergence(
                True, passes, paper.convergence.iterations + state.steps, run.cost
            )
            solution = RefinedProblem(problem, convergence, state, job.scene)
            del problem  # Its factor holds a whole linearization.
            if run.converged or solution.has_converged:
                return solution
        state = replace(state, estimates=[own.start for own in solution.models])
    finding = make_finding(
        "not-converged",
        "warning",
        "The flaws of the rig and the {scene} had not settled after {steps} steps. The sigmas "
        "include the step that was still to go. Fix the other findings first.",
        scene=job.scene.name,
        steps=state.steps,
    )
    notes.add([finding])
    return solution


def refine(solved: Solved) -> Solved:
    """Refine the solution. One that has already failed is left for the checks to explain."""
    job, solution = solved.job, solved.solution
    if not job.plan.refines:
        return solved
    with Notes(job.evidence) as notes:
        plan = job.plan.without_nuisance_parameters()  # It applies unless the refinement succeeds.
        try:
            if solution.convergence.converged and not solved.undetermined:
                solution = _refined(solved, notes)
                sigmas_px = [camera.corner_sigma_px for camera in solution.models[0].cameras]
                plan = job.plan.revised(
                    corner_sigma_px=float(np.sqrt(np.mean(np.square(sigmas_px))))
                )
        except ValueError as error:  # The estimate has left the range in which the model is valid.
            finding = make_finding(
                "not-converged",
                "warning",
                "The flaws of the rig and the {scene} could not be estimated: {reason}. This is "
                "the paper's model, whose sigmas cover only noise. Fix the other findings first.",
                scene=job.scene.name,
                reason=str(error),
            )
            notes.add([finding])
        notes.update(plan=plan)
    return replace(solved, job=replace(job, evidence=notes.evidence), solution=solution.under(plan))

"""The stage `diagnose`: from a solution to a calibration, with its sigmas and its verdict."""

from dataclasses import replace

from ..checks.causes import INPUT
from ..checks.clock_steps import check_steps
from ..checks.solution import borne_out, check_solution, check_undetermined, conclude
from ..evidence import Notes
from ..output.conclusion import Conclusion
from ..uncertainty.summary import summarize
from .solving import Solved


def diagnose(solved: Solved) -> Conclusion:
    """Summarize and check the solution. The result has all stages' findings and times."""
    job, solution, earlier = solved.job, solved.solution, solved.job.evidence.findings
    with Notes(job.evidence) as notes, notes.timed("checks"):
        calibration = summarize(solution, job.recordings, job.cameras, job.imus)
        if solved.undetermined:
            found = check_undetermined(solution, calibration)
        else:
            of_frontends = [f for own in job.frontends for f in own.check(solution, calibration)]
            found = check_solution(solution, calibration, job.evidence.trajectories, of_frontends)
        by_check = {
            INPUT: [finding for finding in earlier if finding.code != "not-converged"],
            "clock-steps": check_steps(solution, job.clock_steps, job.recordings[0].imus[0].name),
            **found,
            "convergence": [finding for finding in earlier if finding.code == "not-converged"],
        }
        findings, of_solution = conclude(by_check)
        early = borne_out(job.evidence.hypotheses, [f for f in findings if f not in earlier])
        notes.update(findings=findings, supported_hypotheses=(*early, *of_solution))
        notes.propose(of_solution)
    evidence = notes.evidence
    calibration = replace(calibration, findings=evidence.findings, timing_s=evidence.timing_s)
    return Conclusion(evidence, job.frontends, solution, calibration)

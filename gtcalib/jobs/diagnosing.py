"""The stage `diagnose`: from a solution to a calibration, with its sigmas and its verdict."""

from dataclasses import replace

from ..checks.causes import causes_first, without_consequences
from ..checks.clock_steps import check_steps
from ..checks.fit import check_solution
from ..output.evidence import Conclusion
from ..repair.stamps import check_gaps
from ..uncertainty.summary import summarize
from .notes import Notes
from .solving import Solved


def diagnose(solved: Solved) -> Conclusion:
    """The calibration has the findings and the times of all stages."""
    job, solution = solved.job, solved.solution
    with Notes(solved.evidence) as notes, notes.timed("checks"):
        calibration = summarize(
            solution, job.recordings, job.cameras, job.imus, job.board, job.options
        )
        found = check_solution(solution, calibration, solved.undetermined, solved.evidence.paths)
        earlier, samples = notes.evidence.findings, solution.models[0].measurements.imus[0]
        steps = list(check_steps(solution, job.clock_steps))
        if samples.gaps.sum() <= len(steps):  # A clock that steps ahead leaves a gap.
            gaps = check_gaps(job.recordings[0].imus[0].name, samples)
            earlier = tuple(finding for finding in earlier if finding not in gaps)
        unsettled = [finding for finding in earlier if finding.code == "not-converged"]
        earlier = tuple(finding for finding in earlier if finding not in unsettled)
        findings = without_consequences(earlier, [*steps, *found, *unsettled])
        notes.update(findings=causes_first(findings))
    evidence = notes.evidence
    calibration = replace(calibration, findings=evidence.findings, timing_s=evidence.timing_s)
    return Conclusion(evidence, calibration, solution)

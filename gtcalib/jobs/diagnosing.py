"""The stage `diagnose`: from a solution to a calibration, with its sigmas and its verdict."""

from dataclasses import replace

from ..diagnosis.fit import check_solution
from ..estimation.summary import summarize
from ..output.evidence import Conclusion
from .notes import Notes
from .solving import Solved


def diagnose(solved: Solved) -> Conclusion:
    """The calibration has the findings and the times of all stages."""
    job, solution = solved.job, solved.solution
    with Notes(solved.evidence) as notes, notes.timed("checks"):
        calibration = summarize(
            solution, job.recordings, job.cameras, job.imus, job.board, job.options
        )
        notes.add(check_solution(solution, calibration, solved.undetermined))
    evidence = notes.evidence
    calibration = replace(calibration, findings=evidence.findings, timing_s=evidence.timing_s)
    return Conclusion(evidence, calibration, solution)

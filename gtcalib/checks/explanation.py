"""The findings of a run with a bad fit, once its hypotheses have been tested."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ..findings import Finding, extended, make_finding
from ..hypotheses import Hypothesis
from .causes import (
    DISTORTED_FIT,
    EXPLAINING,
    MISFIT,
    SYMPTOMS,
    causes_first,
    symptoms_among,
    worst_severity,
)

if TYPE_CHECKING:
    from ..uncertainty.solution import SolvedProblem

_CERTAIN_STEP_MS = 15.0  # Other faults have bent the time offset by less than half of this.
_NO_CAUSES = SYMPTOMS | {"weak-motion", "noise-model"}


def confirmed_without_remedy(
    findings: Sequence[Finding], supported: Sequence[Hypothesis], possible: Sequence[Hypothesis]
) -> list[Finding]:
    """Return the causes that were measured directly or modelled, and that explain a bad fit."""
    measured = [own for own in findings if own.code in EXPLAINING and own.severity != "info"]
    modelled = [own.finding for own in possible if own.is_confirmed]
    if not measured:
        return modelled
    if any(own.finding.severity == "error" for own in supported):
        return []  # None of them causes so gross an error, so there is a further fault.
    # The errors that they give the poses can pass for a moving board.
    return [*measured, *(own for own in modelled if own.code != "board-moved")]


def explained(
    findings: Sequence[Finding],
    causes: Sequence[Finding],
    after_remedy: Sequence[Finding] | None,
    of_input: Sequence[Finding],
) -> tuple[Finding, ...]:
    """State the `causes` in place of their consequences, and as severely as the worst of those.

    A consequence is a finding that is gone `after_remedy`. If there is no remedy, it is any finding
    that a distorted fit can cause. The findings `of_input` were made before any fit, and stay.
    """

    def is_consequence(finding: Finding) -> bool:
        if finding in of_input:
            return False
        if after_remedy is None:
            return finding.code in DISTORTED_FIT
        return all(
            (own.code, own.severity) != (finding.code, finding.severity) for own in after_remedy
        )

    # The thirds differ by the fault itself, whose own check has already judged its size.
    judged = [f for f in findings if is_consequence(f) and f.code != "inconsistent"]
    first = replace(causes[0], severity=worst_severity([causes[0], *judged]))
    others = (f for f in findings if f not in causes and not is_consequence(f))
    return causes_first([first, *causes[1:], *others])


def _listed(cause: Hypothesis) -> str:
    fix = " ".join(cause.finding.fix)
    return f"{cause.summary} (try {fix})" if fix else cause.summary


def unexplained(
    findings: Sequence[Finding],
    supported: Sequence[Hypothesis],
    possible: Sequence[Hypothesis],
    solution: "SolvedProblem | None",
    of_input: Sequence[Finding],
) -> tuple[Finding, ...]:
    """Say that the cause is unknown, where the fit is worst, and which causes are `possible`.

    The finding is as severe as the worst of the hypotheses that the solution has `supported`.
    """
    if solution is None:  # The last finding says why the run stopped.
        symptom = findings[-1]
    else:
        from .autofocus import suspect_autofocus
        from .misfit import located

        general = make_finding(
            "poor-fit", "warning", "The measurements do not fit one rigid rig with steady clocks."
        )
        doubts = symptoms_among(findings)
        symptom = next((f for f in doubts if f.code in MISFIT), general)
        if symptom is general and not supported:  # The solve has merely not converged.
            symptom = doubts[0]
        if supported or "sigmas" not in symptom.values:  # There is more than a large sigma.
            possible = list(possible)
            # A gross misfit would look like autofocus too.
            if all(own.code != "autofocus" and own.severity != "error" for own in findings):
                possible += suspect_autofocus(solution)
            # Solving each side of a small step by itself was its trial, and left the fit bad.
            steps = [
                f
                for f in findings
                if f.code == "clock-step"
                and abs(f.values.get("step_ms", math.inf)) < _CERTAIN_STEP_MS
            ]
            possible += [Hypothesis(own, "a step of the clock") for own in steps]
            findings = [own for own in findings if own not in steps]
    stated = replace(
        symptom, severity=worst_severity([symptom, *(own.finding for own in supported)])
    )
    if solution is not None and stated.code in MISFIT:
        is_named = any(
            own.severity != "info" and own.code not in _NO_CAUSES and own not in of_input
            for own in findings
        )
        template = "" if is_named else " No known cause fits."
        stated = extended(located(stated, solution), template, cause_is_named=is_named)
    first_by_summary: dict[str, Hypothesis] = {}
    for own in possible:
        first_by_summary.setdefault(own.summary, own)
    if distinct := list(first_by_summary.values()):
        stated = extended(
            stated,
            " These causes are possible, but none could be confirmed: {possible_causes}.",
            possible_causes=list(map(_listed, distinct)),
            possible_codes=[own.finding.code for own in distinct],
        )
    others = [finding for finding in findings if finding is not symptom]
    if solution is None:
        return (*others, stated)
    if stated.severity == "error":  # A gross misfit distorts every sigma.
        others = [own for own in others if own.code != "weak-motion"]
    return causes_first([stated, *others])

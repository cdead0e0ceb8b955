"""One cause, one finding: what only follows from another finding is left out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from ..findings import WORST_FIRST, Finding

_MISFIT = {"poor-fit", "inconsistent", "not-converged"}
# What the fit makes of a motion that the sensors do not share.
_BENT_FIT = {
    *_MISFIT,
    *("weak-motion", "noise-model", "clock-drift", "clock-step", "bias-drift", "accel-delay"),
    *("imu-units", "imu-intrinsics", "camera-intrinsics", "rolling-shutter", "board-shape"),
    *("target-geometry", "timestamps"),
}
# By cause: which findings about the solution follow from it.
_FOLLOW = {
    "stabilisation": _BENT_FIT,
    "board-moved": _BENT_FIT,
    "clock-step": {"clock-drift"},
    "held-samples": {"noise-model"},
    "clock-drift": {*_MISFIT, "noise-model"},
}


def _rank(finding: Finding) -> int:
    return WORST_FIRST.index(finding.severity)


def without_consequences(
    earlier: Sequence[Finding], of_solution: Iterable[Finding]
) -> list[Finding]:
    """The findings from before the solve, and those about the solution that say something new.

    A cause becomes as severe as the worst that follows from it.
    """
    findings = list(of_solution)
    for cause in [*earlier, *findings]:
        if cause.code in _FOLLOW and cause in (*earlier, *findings):
            following = [f for f in findings if f.code in _FOLLOW[cause.code]]
            if cause in findings:
                # Thirds differ by a clock's drift itself, whose own limits have judged that.
                own = {"inconsistent"} if cause.code == "clock-drift" else set()
                worst = min(
                    [cause, *(f for f in following if f.code not in own)], key=_rank
                ).severity
                findings[findings.index(cause)] = replace(cause, severity=worst)
            else:
                following = [f for f in following if _rank(f) >= _rank(cause)]
            findings = [f for f in findings if f not in following]
    return [*earlier, *findings]


def causes_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The worst first, and of those, named causes before a misfit. Repeats are left out."""
    return tuple(sorted(dict.fromkeys(findings), key=lambda f: (_rank(f), f.code in _MISFIT)))

"""The table of which finding hides which, so that each fault gives one finding.

A suspected cause needs no rule here. Its trial shows which findings were its consequences.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from ..findings import WORST_FIRST, Finding, Severity

# The name under which the findings from before the solve are listed. They are about the input
# itself, so they keep their severity.
INPUT = "input"
MISFIT = frozenset({"poor-fit", "inconsistent"})  # Signs of a fault that do not say which it is.
SYMPTOMS = MISFIT | {"not-converged"}


@dataclass(eq=False)
class Entry:
    """A finding, and the name of the check that made it."""

    check: str
    finding: Finding


@dataclass(frozen=True)
class Match:
    """Selects findings by code, check and severity. An empty collection admits all.

    The findings about the input are selected only if `checks` names them.
    """

    codes: Collection[str] = ()
    checks: Collection[str] = ()
    severities: Collection[str] = ()

    def __call__(self, entry: Entry) -> bool:
        if entry.check == INPUT and INPUT not in self.checks:
            return False
        wanted = self.codes, self.checks, self.severities
        actual = entry.finding.code, entry.check, entry.finding.severity
        return all(not some or own in some for some, own in zip(wanted, actual, strict=True))


@dataclass(frozen=True)
class Rule:
    """A finding that matches `cause` hides the other findings that match one of `hides`.

    The cause then becomes as severe as the worst of them. A cause that was found in the input hides
    only what is no more severe than itself.
    """

    cause: Match
    hides: Sequence[Match]
    when: Callable[[Mapping, Mapping], bool] = lambda cause, consequence: True  # On their values.


def _same_instrument(cause: Mapping, consequence: Mapping) -> bool:
    return all(cause[key] == consequence[key] for key in ("sensor", "instrument"))


def _gaps_are_the_steps(step: Mapping, gaps: Mapping) -> bool:
    return gaps.get("source") == step["source"] and gaps.get("gaps", math.inf) <= step["steps"]


# The fit turns a motion that the sensors do not share into almost any other finding.
DISTORTED_FIT = SYMPTOMS | {
    *("weak-motion", "noise-model", "clock-drift", "clock-step", "bias-drift", "accel-delay"),
    *("imu-units", "imu-intrinsics", "camera-intrinsics", "rolling-shutter", "board-shape"),
    *("target-geometry", "timestamps", "outlier-images"),
}
# These faults are measured in the data itself. As warnings they are known to distort the fit.
# Nothing is done about the first kind, so it explains a bad fit. The rest only blurs it.
EXPLAINING = frozenset({"autofocus", "interlaced-images", "imus-interleaved"})
DISTORTING = EXPLAINING | {
    "imu-saturation",
    "imu-quantisation",
    "held-samples",
    "outlier-images",
    "weak-motion",
}

# They apply in this order, and a finding that has been hidden no longer hides others.
RULES = (
    # Residuals that are far beyond any noise say nothing about the noise.
    Rule(Match(checks=["imu-fit"]), [Match(checks=["imu-noise"])], when=_same_instrument),
    # Of the signs of a misfit, only the worst stays.
    Rule(Match(MISFIT), [Match(MISFIT)]),
    # A gross misfit distorts every sigma and every nuisance parameter.
    Rule(
        Match(["poor-fit"], severities=["error"]),
        [Match(["weak-motion"]), Match(severities=["info"])],
    ),
    # A clock that steps ahead leaves a gap.
    Rule(Match(checks=["clock-steps"]), [Match(["timestamps"], [INPUT])], when=_gaps_are_the_steps),
    Rule(Match(["held-samples", "imu-saturation"], [INPUT]), [Match(["noise-model"])]),
    Rule(Match(["imu-quantisation"], [INPUT]), [Match(["noise-model"])], when=_same_instrument),
)


def _rank(finding: Finding) -> int:
    return WORST_FIRST.index(finding.severity)


def worst_severity(findings: Iterable[Finding]) -> Severity:
    return min(findings, key=_rank).severity


def _hides(rule: Rule, cause: Entry, other: Entry) -> bool:
    if other is cause or (cause.check == INPUT and _rank(other.finding) < _rank(cause.finding)):
        return False
    return any(m(other) for m in rule.hides) and rule.when(
        cause.finding.values, other.finding.values
    )


def without_consequences(by_check: Mapping[str, Iterable[Finding]]) -> list[Entry]:
    """Apply the rules to the findings of each check, and return those that remain."""
    entries = [Entry(check, finding) for check, own in by_check.items() for finding in own]
    for rule in RULES:
        for cause in sorted(filter(rule.cause, entries), key=lambda entry: _rank(entry.finding)):
            hidden = [other for other in entries if cause in entries and _hides(rule, cause, other)]
            worst = worst_severity(entry.finding for entry in (cause, *hidden))
            cause.finding = replace(cause.finding, severity=worst)
            entries = [entry for entry in entries if entry not in hidden]
    return entries


def symptoms_among(findings: Iterable[Finding]) -> list[Finding]:
    return [own for own in findings if own.code in SYMPTOMS and own.severity != "info"]


def causes_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """Sort the worst first, and named causes before mere symptoms. Repeats are left out."""
    return tuple(sorted(dict.fromkeys(findings), key=lambda f: (_rank(f), f.code in SYMPTOMS)))

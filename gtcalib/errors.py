"""The errors and findings that users see. Each message names the place, the cause and the fix."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

Severity = Literal["info", "warning", "error"]
Verdict = Literal["good", "warning", "failed"]
WORST_FIRST: tuple[Severity, ...] = ("error", "warning", "info")


@dataclass(frozen=True)
class Finding:
    """docs/troubleshooting.md has an entry for each code.

    `fix` has the words to add to the command line, and is empty if no flag mends the fault.
    """

    code: str
    severity: Severity
    message: str
    fix: list[str] = field(default_factory=list, hash=False)


def verdict_of(findings: Sequence[Finding]) -> Verdict:
    severities = {finding.severity for finding in findings}
    return "failed" if "error" in severities else "warning" if "warning" in severities else "good"


class InputError(ValueError):
    """A file, a topic or an argument cannot be used. The command exits with 2."""


class CalibrationError(RuntimeError):
    """The input was read, but the verdict is `failed`. The command exits with 1."""

    def __init__(self, *findings: Finding, picture: bytes = b"") -> None:
        super().__init__(*findings)
        self.findings = findings
        self.picture = picture  # A PNG of what was seen in place of the board.

    def __str__(self) -> str:
        return " ".join(f"[{f.code}] {f.message}" for f in self.findings if f.severity == "error")


def failure(code: str, message: str, fix: Sequence[str] = ()) -> CalibrationError:
    return CalibrationError(Finding(code, "error", message, list(fix)))


def unless_failed(findings: Iterable[Finding]) -> list[Finding]:
    """The findings of a check whose errors leave nothing to go on with. Raises if there is one."""
    findings = list(findings)
    if verdict_of(findings) == "failed":
        raise CalibrationError(*findings)
    return findings


class _FailureAfterFindings(CalibrationError):
    """Its findings are those made before the work stopped, and then those of `reason`."""

    def __init__(self, earlier: Sequence[Finding], error: CalibrationError) -> None:
        super().__init__(*earlier, *error.findings, picture=error.picture)
        self.reason = stopping_error(error)


def stopping_error(error: CalibrationError) -> CalibrationError:
    """The error as it was first raised, without the findings that `collecting` put before it."""
    return error.reason if isinstance(error, _FailureAfterFindings) else error


@contextmanager
def collecting() -> Iterator[list[Finding]]:
    """A list for the findings that a function will return. If it fails, its error has them."""
    findings: list[Finding] = []
    try:
        yield findings
    except CalibrationError as error:
        raise _FailureAfterFindings(findings, error) from error

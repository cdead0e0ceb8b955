"""The errors and findings that users see. Each message names the place, the cause and the fix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Severity = Literal["info", "warning", "error"]
Verdict = Literal["good", "warning", "failed"]


@dataclass(frozen=True)
class Finding:
    """docs/troubleshooting.md has an entry for each code."""

    code: str
    severity: Severity
    message: str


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


def failure(code: str, message: str) -> CalibrationError:
    return CalibrationError(Finding(code, "error", message))

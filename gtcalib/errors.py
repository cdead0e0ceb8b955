"""The errors that users see. Each message names the place, the cause and the fix."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .findings import Finding, make_finding, verdict_of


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


def failure(
    code: str, template: str, /, fix: Sequence[str] = (), **values: Any
) -> CalibrationError:
    """Make the error that ends a run with one finding. See `make_finding` for the arguments."""
    return CalibrationError(make_finding(code, "error", template, fix, **values))


def unless_failed(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings as a list, or raise `CalibrationError` if any is an error."""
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

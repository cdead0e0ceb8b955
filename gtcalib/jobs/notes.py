"""How a step of the main job adds to the evidence, and how the evidence outlives a failure."""

import logging
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

from ..errors import CalibrationError, stopping_error
from ..findings import Finding
from ..output.evidence import Evidence

log = logging.getLogger(__name__)

Value = TypeVar("Value")


class Stopped(Exception):
    """A stage cannot go on. `evidence` holds all that was learned, and ends with the reason."""

    def __init__(self, evidence: Evidence, error: CalibrationError) -> None:
        super().__init__(str(error))
        self.evidence = replace(evidence.with_findings(*error.findings), picture=error.picture)
        self.reason = stopping_error(error)


class Notes:
    """One function's additions to the evidence that it was given. They are never handed on.

        with Notes(evidence) as notes, notes.timed("checks"):
            samples = notes.take(check_imu_stamps(stream))
        return samples, notes.evidence

    A `CalibrationError` leaves the block as `Stopped`, with the evidence as it then stood.
    """

    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence

    def __enter__(self) -> "Notes":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, CalibrationError):
            raise Stopped(self.evidence, error) from error

    def add(self, findings: Iterable[Finding]) -> None:
        self.evidence = self.evidence.with_findings(*findings)

    def take(self, checked: tuple[Value, Iterable[Finding]]) -> Value:
        """From a check that returns a value and findings: add the findings, and give the value."""
        value, findings = checked
        self.add(findings)
        return value

    def update(self, **fields: Any) -> None:
        """Replace these fields of the evidence."""
        self.evidence = replace(self.evidence, **fields)

    @contextmanager
    def timed(self, key: str) -> Iterator[None]:
        """Add the block's time to that entry of `timing_s`, also if the block fails."""
        start = time.perf_counter()
        try:
            yield
        finally:
            seconds = time.perf_counter() - start
            self.evidence = self.evidence.with_time(key, seconds)
            log.debug("%s: %.3f s", key, seconds)

"""What a run has learned so far, how a stage adds to that, and how it survives a failure."""

import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar

from gtcalib_factors import ImuSamples

from .errors import CalibrationError, stopping_error
from .findings import Finding
from .hypotheses import Hypothesis
from .plan import Plan
from .recording.streams import Streams

if TYPE_CHECKING:  # These load gtsam or the kernels, which a run that fails early does not need.
    from .alignment.time_search import LagScores
    from .alignment.trajectory import Trajectory
    from .repair.remapping import ReadingsFault

log = logging.getLogger(__name__)

Value = TypeVar("Value")

# The JSON has a time for each of these, even if the run never reached that stage.
_ALWAYS_TIMED = ("detect", "initialize", "solve", "refine")


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """Everything that is worth showing so far, whether or not the run reaches a result."""

    plan: Plan
    streams: Streams  # Of the first recording, whose stamps the report plots.
    findings: tuple[Finding, ...] = ()
    hypotheses: tuple[Hypothesis, ...] = ()  # They become findings only once they are tested.
    # Those among them that the solution bears out. Each of these is a sign of a fault by itself.
    supported_hypotheses: tuple[Hypothesis, ...] = ()
    timing_s: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(_ALWAYS_TIMED, 0.0))
    first_imu_samples: tuple[ImuSamples, ...] = ()  # For each recording that was checked.
    lag_scores: tuple["LagScores", ...] = ()  # For each recording whose time offset was searched.
    trajectories: tuple["Trajectory", ...] = ()  # The rough ones, for the same recordings.
    # A wrong unit that has been corrected for now, and is reported once the axes have been checked.
    units: "ReadingsFault | None" = None
    picture: bytes = b""  # A PNG of an image in which a frontend did not find what it looked for.

    def with_findings(self, *findings: Finding) -> "Evidence":
        return replace(self, findings=(*self.findings, *findings))

    def with_time(self, key: str, seconds: float) -> "Evidence":
        """Return the evidence with `seconds` added to that entry of `timing_s`."""
        return replace(self, timing_s={**self.timing_s, key: self.timing_s.get(key, 0.0) + seconds})


class Stopped(Exception):
    """A stage cannot continue. `evidence` holds all that was learned, and ends with the reason."""

    def __init__(self, evidence: Evidence, error: CalibrationError) -> None:
        super().__init__(str(error))
        self.evidence = replace(evidence.with_findings(*error.findings), picture=error.picture)
        self.reason = stopping_error(error)


class Notes:
    """Collects a stage's additions to the evidence that it was given.

        with Notes(evidence) as notes, notes.timed("checks"):
            samples = notes.take(check_imu_stamps(stream))
        return samples, notes.evidence

    A `CalibrationError` leaves the block as `Stopped`, with the evidence as it was at that moment.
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

    def propose(self, hypotheses: Iterable[Hypothesis]) -> None:
        self.update(hypotheses=(*self.evidence.hypotheses, *hypotheses))

    def take(self, checked: tuple[Value, Iterable[Finding]]) -> Value:
        """Add the findings of a check that returns a value and findings, and return the value."""
        value, findings = checked
        self.add(findings)
        return value

    def update(self, **fields: Any) -> None:
        """Replace these fields of the evidence."""
        self.evidence = replace(self.evidence, **fields)

    @contextmanager
    def timed(self, key: str) -> Iterator[None]:
        """Add the block's duration to that entry of `timing_s`, even if the block fails."""
        start = time.perf_counter()
        try:
            yield
        finally:
            seconds = time.perf_counter() - start
            self.evidence = self.evidence.with_time(key, seconds)
            log.debug("%s: %.3f s", key, seconds)

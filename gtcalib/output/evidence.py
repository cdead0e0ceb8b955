"""What a calibration has learned, as the values that its JSON and its report are written from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from gtcalib_factors import ImuSamples

from ..findings import Finding
from ..options import Options
from ..recording.streams import Streams
from ..rig.boards import Board

if TYPE_CHECKING:  # These load gtsam and the kernels, which a run that fails early does without.
    from ..alignment.time_search import LagScores
    from ..alignment.trajectory import Trajectory
    from ..repair.remapping import ReadingsFault
    from ..result import Calibration
    from ..solving.problem import SolvedProblem

# The JSON has a time for each of these, also if the run never reached it.
_ALWAYS_TIMED = ("detect", "initialize", "solve", "refine")


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """All that is worth showing so far, whether or not the run goes on to a result."""

    board: Board
    options: Options  # Those given, with what the input has shown to be needed.
    streams: Streams  # Of the first recording, whose stamps the report plots.
    findings: tuple[Finding, ...] = ()
    timing_s: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(_ALWAYS_TIMED, 0.0))
    first_imu_samples: tuple[ImuSamples, ...] = ()  # For each recording that was checked.
    lag_scores: tuple["LagScores", ...] = ()  # For each recording whose time offset was searched.
    paths: tuple[
        "Trajectory", ...
    ] = ()  # For the same recordings: what the cameras say of the motion.
    # A wrong unit that has been undone for now, and is reported once the axes have been checked.
    units: "ReadingsFault | None" = None
    picture: bytes = b""  # A PNG of what was seen in place of the board.

    def with_findings(self, *findings: Finding) -> "Evidence":
        return replace(self, findings=(*self.findings, *findings))

    def with_time(self, key: str, seconds: float) -> "Evidence":
        """With `seconds` added to that entry of `timing_s`."""
        return replace(self, timing_s={**self.timing_s, key: self.timing_s.get(key, 0.0) + seconds})


@dataclass(frozen=True, eq=False)
class Conclusion:
    """How a run ended. One that was stopped on the way has no calibration and no solution."""

    evidence: Evidence
    calibration: "Calibration | None" = None  # Its verdict may still be `failed`.
    solution: "SolvedProblem | None" = None

    def with_time(self, key: str, seconds: float) -> "Conclusion":
        """With `seconds` added to that entry of `timing_s`, in the calibration too."""
        evidence = self.evidence.with_time(key, seconds)
        calibration = self.calibration and replace(self.calibration, timing_s=evidence.timing_s)
        return replace(self, evidence=evidence, calibration=calibration)

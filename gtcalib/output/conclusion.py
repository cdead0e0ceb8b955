"""How a run ended, and what its frontends contribute to the output files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ..evidence import Evidence
from ..findings import Finding

if TYPE_CHECKING:  # These load gtsam and the kernels, which a run that fails early does not need.
    from ..result import Calibration, RecordingResult, RigCamera
    from ..uncertainty.solution import SolvedProblem


class Contributor:
    """The part of a frontend that adds to the outputs. By default it adds nothing."""

    def json_entries(self) -> Mapping[str, Any]:
        """Return further keys for the JSON. They are written even if the run has failed."""
        return {}

    def recording_entries(self, recording: "RecordingResult") -> Mapping[str, Any]:
        """Return further keys for an entry of `recordings` in the JSON of `calibrate`."""
        return {}

    def cameras_entries(self, solution: "SolvedProblem | None") -> Mapping[str, Any]:
        """Return further keys for the JSON of `cameras`."""
        return {}

    def configuration_lines(self) -> Iterable[str]:
        """Return the lines that follow each camera's configuration in Kalibr's text file."""
        return ()

    def report_sections(self, solution: "SolvedProblem") -> Iterable[str]:
        """Return sections of the HTML report, as `report.page.section` makes them."""
        return ()


@dataclass(frozen=True, eq=False)
class Conclusion:
    """The outcome of a run. One that was stopped on the way has only its evidence."""

    evidence: Evidence
    contributors: Sequence[Contributor]
    solution: "SolvedProblem | None" = None
    calibration: "Calibration | None" = None  # Of `calibrate`. Its verdict may still be `failed`.
    cameras: Sequence["RigCamera"] = ()  # Of `cameras`.

    def with_findings(self, findings: tuple[Finding, ...]) -> "Conclusion":
        """Replace the findings, in the calibration too."""
        calibration = self.calibration and replace(self.calibration, findings=findings)
        evidence = replace(self.evidence, findings=findings)
        return replace(self, evidence=evidence, calibration=calibration)

    def with_time(self, key: str, seconds: float) -> "Conclusion":
        """Add `seconds` to that entry of `timing_s`, in the calibration too."""
        evidence = self.evidence.with_time(key, seconds)
        calibration = self.calibration and replace(self.calibration, timing_s=evidence.timing_s)
        return replace(self, evidence=evidence, calibration=calibration)

"""The interface of a frontend. docs/development.md says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING

from gtcalib_factors import Estimate, ImuSamples, Measurements

from ..evidence import Notes
from ..findings import Finding
from ..observations import FoundIntrinsics, Observations
from ..output.conclusion import Contributor
from ..plan import Plan
from ..recording.streams import Progress, Streams
from ..rig.values import Camera
from ..scene import Scene

if TYPE_CHECKING:
    from ..result import Calibration
    from ..uncertainty.solution import SolvedProblem

Solve = Callable[[Measurements, Estimate, Plan], "SolvedProblem"]


class Frontend(Contributor, ABC):
    """Takes one kind of measurement from raw data to the solver, the checks and the outputs.

    The pipeline calls the methods in the order in which they stand here. `cameras` is empty while
    the intrinsics are unknown. A method that cannot continue raises `CalibrationError`. A frontend
    is made before the input is checked, so it imports gtsam and kernels only inside its methods.
    """

    scene: Scene | None = None  # The first frontend of a job has one, and observes the cameras.

    def import_kernels(self, streams: Streams) -> None:
        """Import the kernels that `extract` needs, so that a first run compiles all at once."""

    def extract(
        self,
        streams: Streams,
        cameras: Sequence[Camera],
        notes: Notes,
        progress: Progress | None = None,
    ) -> Streams:
        """Do the slow work on the raw data, such as detection, and add its result to `streams`."""
        return streams

    @abstractmethod
    def observe(
        self, streams: Streams, cameras: Sequence[Camera], imu: ImuSamples | None, notes: Notes
    ) -> Observations:
        """Return one recording's measurements, with a rough pose for each image that allows one."""

    def correct_without_imu(
        self,
        solution: "SolvedProblem",
        found: Sequence[FoundIntrinsics],
        solve: Solve,
        notes: Notes,
    ) -> "SolvedProblem":
        """Improve a solution of cameras alone, by solving with other measurements or plans."""
        return solution

    def check(
        self, solution: "SolvedProblem", calibration: "Calibration | None"
    ) -> Iterable[Finding]:
        """Make this frontend's own checks. There is no `calibration` for cameras alone."""
        return ()

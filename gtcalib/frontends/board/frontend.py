"""The board's frontend. It only connects the modules beside it, and imports them when needed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gtcalib_factors import ImuSamples

from ...evidence import Notes
from ...findings import Finding
from ...observations import FoundIntrinsics, Observations
from ...recording.streams import Progress, Streams
from ...rig.boards import Board
from ...rig.kalibr import target_content
from ...rig.values import Camera
from ..base import Frontend, Solve
from . import outputs
from .scene import BoardScene

if TYPE_CHECKING:
    from ...result import Calibration, RecordingResult
    from ...uncertainty.solution import SolvedProblem


def _has_corners(streams: Streams) -> bool:
    return all(camera.corners is not None for camera in streams.cameras)


class BoardFrontend(Frontend):
    scene: BoardScene

    def __init__(self, board: Board) -> None:
        self.board, self.scene = board, BoardScene(board)

    def import_kernels(self, streams: Streams) -> None:
        if not _has_corners(streams):
            from .detection.finders import finder_for

            finder_for(self.board)

    def extract(
        self,
        streams: Streams,
        cameras: Sequence[Camera],
        notes: Notes,
        progress: Progress | None = None,
    ) -> Streams:
        if _has_corners(streams):
            return streams
        with notes.timed("detect"):
            from .detecting import with_corners

            threads = notes.evidence.plan.options.threads
            return notes.take(with_corners(streams, self.board, cameras, threads, progress))

    def observe(
        self, streams: Streams, cameras: Sequence[Camera], imu: ImuSamples | None, notes: Notes
    ) -> Observations:
        from .observing import observe

        return observe(self.scene, streams, cameras, imu, notes)

    def correct_without_imu(
        self,
        solution: "SolvedProblem",
        found: Sequence[FoundIntrinsics],
        solve: Solve,
        notes: Notes,
    ) -> "SolvedProblem":
        from .exposure_lags import synchronized
        from .shape import flat_if_misfit

        solution = notes.take(synchronized(solution, solve))
        return notes.take(flat_if_misfit(solution, found, solve))

    def check(
        self, solution: "SolvedProblem", calibration: "Calibration | None"
    ) -> Iterable[Finding]:
        from ...checks.autofocus import check_autofocus
        from .shape import check_shape, check_shape_without_imu

        of_shape = (
            check_shape(solution, calibration) if calibration else check_shape_without_imu(solution)
        )
        return [*of_shape, *check_autofocus(solution)]

    def json_entries(self) -> Mapping[str, Any]:
        return {"target": target_content(self.board)}

    def recording_entries(self, recording: "RecordingResult") -> Mapping[str, Any]:
        return outputs.recording_entries(recording)

    def cameras_entries(self, solution: "SolvedProblem | None") -> Mapping[str, Any]:
        return {"board_shape": solution and outputs.shape_entry(solution)}

    def configuration_lines(self) -> Iterable[str]:
        return outputs.configuration_lines(self.board)

    def report_sections(self, solution: "SolvedProblem") -> Iterable[str]:
        return [outputs.shape_section(solution)]

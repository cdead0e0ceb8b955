"""The stage `detect`: the board's corners, for recordings that have only images."""

from dataclasses import dataclass, replace

from gtcalib_factors import ImuSamples

from ..findings import Finding
from ..options import Options
from ..output.evidence import Evidence
from ..recording.streams import CameraStream, Progress, Streams
from ..rig.boards import Board
from .inputs import Job
from .kernels import load_kernels
from .notes import Notes
from .repairing import Repaired

_MANY_UNREADABLE = 0.1  # Of a camera's images. Fewer leave gaps that cost little.


@dataclass(frozen=True, eq=False)
class Detected:
    job: Job
    # The job's recordings with their corners. These are large, and the job outlives the need for
    # them, so they are kept out of it.
    recordings: tuple[Streams, ...]
    samples: tuple[tuple[ImuSamples, ...], ...]  # By recording, then by IMU.
    evidence: Evidence


def _has_corners(streams: Streams) -> bool:
    return all(camera.corners is not None for camera in streams.cameras)


def _without_corners(streams: Streams) -> Streams:
    return replace(streams, cameras=tuple(replace(c, corners=None) for c in streams.cameras))


def _check_readable(camera: CameraStream) -> list[Finding]:
    if not (faults := camera.unreadable):
        return []
    message = (
        f"{camera.name}: {len(faults)} unreadable images were skipped (the first: "
        f"{faults[0]}). If there are many, check the disk and the driver."
    )
    many = len(faults) > _MANY_UNREADABLE * camera.wanted.sum()
    return [Finding("corrupt-images", "warning" if many else "info", message)]


def with_corners(
    streams: Streams,
    board: Board,
    resolutions: list[tuple[int, int] | None],
    options: Options,
    progress: Progress | None,
) -> tuple[Streams, list[Finding]]:
    """One recording with its corners. Each camera's images must have its resolution, if given."""
    if _has_corners(streams):
        return streams, []
    from ..frontends.board.detection.first_look import first_look
    from ..frontends.board.detection.sequence import detect_corners

    streams = first_look(streams, board, resolutions)
    streams = detect_corners(streams, board, resolutions, options.threads, progress)
    return streams, [finding for camera in streams.cameras for finding in _check_readable(camera)]


def detect(repaired: Repaired, progress: Progress | None = None) -> Detected:
    """`progress(done, total)` counts each recording's images."""
    job, recordings = repaired.job, []
    if not all(map(_has_corners, job.recordings)):
        from ..frontends.board.detection.finders import finder_for

        finder_for(job.board)  # It imports its kernels.
    load_kernels(job.options.threads)  # That is part of no stage's time.
    with Notes(repaired.evidence) as notes:
        for streams in job.recordings:
            if not _has_corners(streams):
                resolutions = [
                    job.cameras[index].resolution if job.cameras else None
                    for index in range(len(streams.cameras))
                ]
                with notes.timed("detect"):
                    streams = notes.take(
                        with_corners(streams, job.board, resolutions, job.options, progress)
                    )
            recordings.append(streams)
        job = replace(job, recordings=tuple(map(_without_corners, job.recordings)))
        notes.update(streams=job.recordings[0])
    return Detected(job, tuple(recordings), repaired.samples, notes.evidence)

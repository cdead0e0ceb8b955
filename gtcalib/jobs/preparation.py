"""From a job to each recording's samples and corners, with the checks that come first."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from gtcalib_factors import ImuSamples

from ..diagnosis import imu_readings, stamps
from ..errors import CalibrationError, Finding, verdict_of
from ..options import Options
from ..recording.frames import stamps_apart_ns
from ..recording.streams import Progress, Streams
from ..rig.boards import Board
from .inputs import Job

if TYPE_CHECKING:
    from ..estimation.solve import Solution
    from ..estimation.time_search import LagScores

log = logging.getLogger(__name__)


@dataclass
class Dossier:
    """What is learned on the way to a verdict. The report shows whatever it holds."""

    job: Job
    findings: list[Finding] = field(default_factory=list)
    timing_s: dict[str, float] = field(
        default_factory=lambda: dict.fromkeys(("detect", "initialize", "solve"), 0.0)
    )
    samples: list[list[ImuSamples]] = field(default_factory=list)  # By recording, then by IMU.
    scores: list["LagScores"] = field(default_factory=list)
    solution: "Solution | None" = None
    picture: bytes = b""  # A PNG of what was seen in place of the board.

    @contextmanager
    def timed(self, stage: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            seconds = time.perf_counter() - start
            self.timing_s[stage] = self.timing_s.get(stage, 0.0) + seconds
            log.debug("%s: %.3f s", stage, seconds)

    def stop_at(self, findings: list[Finding]) -> None:
        """Keep findings, unless they leave nothing to go on with."""
        if verdict_of(findings) == "failed":
            raise CalibrationError(*findings)
        self.findings += findings


def check_streams(dossier: Dossier) -> None:
    """The IMUs and the stamps, which need no slow work. Leaves the job with what was repaired."""
    job, findings, recordings = dossier.job, dossier.findings, []
    options, imus = job.options, list(job.imus)
    for streams in job.recordings:
        dossier.samples.append([])
        for index, stream in enumerate(streams.imus):
            samples = stamps.check_imu_stamps(stream, findings)
            dossier.samples[-1].append(
                imu_readings.check_saturation(stream.name, samples, findings)
            )
            dossier.stop_at(imu_readings.check_units(stream.name, samples, options.gravity_norm))
            imus[index] = imu_readings.described(
                stream.name, stream.topic, samples, imus[index], findings
            )
        cameras = tuple(stamps.check_camera_stamps(camera, findings) for camera in streams.cameras)
        recordings.append(replace(streams, cameras=cameras))
        if (apart_ns := stamps_apart_ns(cameras)) and not options.per_camera_timeshift:
            options = replace(options, per_camera_timeshift=True)
            message = (
                f"{streams.name}: the cameras do not share their stamps, which are typically "
                f"{apart_ns / 1e6:.3g} ms apart. So each has a time offset of its own."
            )
            findings.append(Finding("timestamps", "info", message))
    dossier.job = replace(job, recordings=tuple(recordings), imus=tuple(imus), options=options)
    findings += imu_readings.check_rotation(
        [samples[0] for samples in dossier.samples], bool(job.prior)
    )


def with_corners(
    streams: Streams,
    board: Board,
    resolutions: list[tuple[int, int] | None],
    options: Options,
    findings: list[Finding],
    progress: Progress | None,
) -> Streams:
    if all(camera.corners is not None for camera in streams.cameras):
        return streams
    from ..detection.video import detect_corners
    from ..diagnosis.first_look import first_look

    first_look(streams, board, resolutions)
    streams = detect_corners(streams, board, resolutions, options.threads, progress)
    for camera in streams.cameras:
        if faults := camera.unreadable:
            message = (
                f"{camera.name}: {len(faults)} unreadable images were skipped (the first: "
                f"{faults[0]}). If there are many, check the disk and the driver."
            )
            many = len(faults) > 0.1 * camera.wanted.sum()
            findings.append(Finding("corrupt-images", "warning" if many else "info", message))
    return streams


def find_corners(dossier: Dossier, streams: Streams, progress: Progress | None) -> Streams:
    job = dossier.job
    if all(camera.corners is not None for camera in streams.cameras):
        return streams
    from ..diagnosis import first_look  # noqa: F401  Loading kernels is not timed as detection.

    resolutions = [
        job.cameras[i].resolution if job.cameras else None for i in range(len(streams.cameras))
    ]
    with dossier.timed("detect"):
        return with_corners(
            streams, job.board, resolutions, job.options, dossier.findings, progress
        )

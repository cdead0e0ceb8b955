"""The stage `extract`: each frontend's slow work on the raw data, such as detecting corners."""

from dataclasses import dataclass, replace

from gtcalib_factors import ImuSamples

from ..evidence import Notes
from ..recording.streams import Progress, Streams
from .job import Job
from .kernels import load_kernels
from .repairing import Repaired


@dataclass(frozen=True, eq=False)
class Extracted:
    job: Job
    # The job's recordings with their corners. These are large and are needed only by the next
    # stage, so they are kept out of the job.
    recordings: tuple[Streams, ...]
    samples: tuple[tuple[ImuSamples, ...], ...]  # By recording, then by IMU.


def _without_corners(streams: Streams) -> Streams:
    return replace(streams, cameras=tuple(replace(c, corners=None) for c in streams.cameras))


def extract(repaired: Repaired, progress: Progress | None = None) -> Extracted:
    """Run the frontends on each recording. `progress(done, total)` counts its images."""
    job, recordings = repaired.job, []
    for frontend in job.frontends:
        for streams in job.recordings:
            frontend.import_kernels(streams)
    load_kernels(job.options.threads)  # This counts towards no stage's time.
    with Notes(job.evidence) as notes:
        for streams in job.recordings:
            for frontend in job.frontends:
                streams = frontend.extract(streams, job.cameras, notes, progress)
            recordings.append(streams)
        light = tuple(map(_without_corners, job.recordings))
        notes.update(streams=light[0])
    job = replace(job, recordings=light, evidence=notes.evidence)
    return Extracted(job, tuple(recordings), repaired.samples)

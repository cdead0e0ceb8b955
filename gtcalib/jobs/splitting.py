"""A recording in which a clock steps becomes two, each with a time offset of its own."""

from dataclasses import replace

from gtcalib_factors import ImuSamples

from ..alignment.clock_steps import ClockStep
from ..recording.streams import Streams
from .job import Job

_MARGIN_S = 0.5  # A step is located to about this accuracy, so the images this near are left out.
_LONGEST_OVERLAP_S = 2.0  # If a camera's clock steps back, at most this much more is left out.


def split_at(
    job: Job, index: int, streams: Streams, imu: ImuSamples, step: ClockStep
) -> tuple[Job, list[Streams]]:
    """Split the job's recording at `index`. Returns the job, and both sides with their corners."""
    margin_s = _MARGIN_S + min(max(step.size_s, 0.0), _LONGEST_OVERLAP_S)

    def side(whole: Streams, sign: int) -> Streams:
        cameras = tuple(
            replace(c, wanted=c.wanted & (sign * (imu.seconds(c.stamp_ns) - step.at_s) > margin_s))
            for c in whole.cameras
        )
        return replace(whole, cameras=cameras)

    recordings = list(job.recordings)
    recordings[index : index + 1] = side(recordings[index], -1), side(recordings[index], 1)
    since_s = step.at_s - float(min(imu.seconds(c.stamp_ns).min() for c in streams.cameras))
    steps = {place + (place > index): at_s for place, at_s in job.clock_steps.items()}
    job = replace(job, recordings=tuple(recordings), clock_steps=steps | {index + 1: since_s})
    return job, [side(streams, -1), side(streams, 1)]

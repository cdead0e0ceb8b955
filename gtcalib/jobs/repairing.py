"""The stage `repair`: the checks of stamps and IMU readings, which need no slow work."""

from dataclasses import dataclass, replace

from gtcalib_factors import ImuSamples

from ..diagnosis import imu_readings, stamps
from ..errors import unless_failed
from ..output.evidence import Evidence
from .inputs import Job
from .notes import Notes


@dataclass(frozen=True, eq=False)
class Repaired:
    job: Job  # With its images' stamps repaired, and a description of each IMU.
    samples: tuple[tuple[ImuSamples, ...], ...]  # By recording, then by IMU.
    evidence: Evidence


def repair(job: Job) -> Repaired:
    """Mend what is certain, and stop at what is hopeless. Loads neither gtsam nor a kernel."""
    options, imus, recordings, samples = job.options, list(job.imus), [], []
    evidence = Evidence(board=job.board, options=options, streams=job.recordings[0])
    with Notes(evidence) as notes, notes.timed("checks"):
        for streams in job.recordings:
            samples_by_imu = []
            for index, stream in enumerate(streams.imus):
                name, ordered = stream.name, notes.take(stamps.check_imu_stamps(stream))
                usable = notes.take(imu_readings.check_saturation(name, ordered))
                samples_by_imu.append(usable)
                if index == 0:
                    notes.update(first_imu_samples=(*notes.evidence.first_imu_samples, usable))
                notes.add(
                    unless_failed(imu_readings.check_units(name, ordered, options.gravity_norm))
                )
                imus[index] = notes.take(
                    imu_readings.described(name, stream.topic, ordered, imus[index])
                )
            samples.append(tuple(samples_by_imu))
            recordings.append(notes.take(stamps.check_image_stamps(streams)))
            if not options.per_camera_timeshift and (
                apart := stamps.check_shared_stamps(recordings[-1])
            ):
                notes.add(apart)
                options = replace(options, per_camera_timeshift=True)
        notes.update(options=options, streams=recordings[0])
        notes.add(imu_readings.check_rotation(notes.evidence.first_imu_samples, bool(job.prior)))
    job = replace(job, recordings=tuple(recordings), imus=tuple(imus), options=options)
    return Repaired(job, tuple(samples), notes.evidence)

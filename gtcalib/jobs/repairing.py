"""The stage `repair`: the checks of stamps and IMU readings, which need no slow work."""

from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import ImuSamples

from ..alignment.excitation import check_rotation
from ..errors import CalibrationError
from ..options import Options
from ..output.evidence import Evidence
from ..repair import imu_readings, stamps
from ..repair.bad_samples import check_held, check_spikes
from ..repair.clock_jumps import follow_jumps
from ..repair.remapping import ReadingsFault, Remap
from .inputs import Job
from .notes import Notes


@dataclass(frozen=True, eq=False)
class Repaired:
    job: Job  # With its images' stamps repaired, and a description of each IMU.
    samples: tuple[tuple[ImuSamples, ...], ...]  # By recording, then by IMU.
    evidence: Evidence


def _check_units(
    name: str, samples: ImuSamples, options: Options, imu: int
) -> ReadingsFault | None:
    """Raises, unless the first accelerometer's unit is wrong. Devices that use g often have the
    other sign too, which only the images show, so that fault waits for them."""
    fault = imu_readings.check_units(name, samples, options.gravity_norm)
    if fault and (imu or (fault.remap.accel == np.eye(3)).all()):
        raise CalibrationError(fault.finding(name, None if imu else Remap.of(options)))
    return fault


def repair(job: Job) -> Repaired:
    """Mend what is certain, and stop at what is hopeless. Loads neither gtsam nor a kernel."""
    options, imus, recordings, samples = job.options, list(job.imus), [], []
    evidence = Evidence(board=job.board, options=options, streams=job.recordings[0])
    units = None
    with Notes(evidence) as notes, notes.timed("checks"):
        for streams in job.recordings:
            notes.add(streams.findings)
            samples_by_imu = []
            for index, stream in enumerate(streams.imus):
                name, ordered = stream.name, notes.take(stamps.check_imu_stamps(stream))
                earlier = notes.evidence.first_imu_samples
                if index == 0:
                    notes.update(first_imu_samples=(*earlier, ordered))
                if fault := _check_units(name, ordered, options, index):
                    ordered, units = fault.remap.applied(ordered), fault
                usable = ordered
                for check in (check_spikes, check_held, imu_readings.check_saturation):
                    usable = notes.take(check(name, usable))
                samples_by_imu.append(usable)
                if index == 0:
                    notes.update(first_imu_samples=(*earlier, usable), units=units)
                imus[index] = notes.take(
                    imu_readings.described(name, stream.topic, usable, imus[index])
                )
            samples.append(tuple(samples_by_imu))
            recordings.append(notes.take(stamps.check_image_stamps(follow_jumps(streams))))
            if not options.per_camera_timeshift and (
                apart := stamps.check_shared_stamps(recordings[-1])
            ):
                notes.add(apart)
                options = replace(options, per_camera_timeshift=True)
        notes.update(options=options, streams=recordings[0])
        notes.add(check_rotation(notes.evidence.first_imu_samples, bool(job.prior)))
    job = replace(job, recordings=tuple(recordings), imus=tuple(imus), options=options)
    return Repaired(job, tuple(samples), notes.evidence)

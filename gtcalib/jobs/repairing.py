"""The stage `repair`: the checks of stamps and IMU readings, which need no slow work."""

from dataclasses import dataclass, replace

import numpy as np

from gtcalib_factors import ImuSamples

from ..alignment.excitation import check_rotation
from ..errors import CalibrationError
from ..evidence import Notes
from ..options import Options
from ..repair import imu_readings, stamps
from ..repair.bad_samples import check_held, check_spikes
from ..repair.clock_jumps import follow_jumps
from ..repair.interleaving import check_one_imu
from ..repair.quantisation import check_quantisation
from ..repair.remapping import ReadingsFault, Remap
from ..repair.saturation import check_clipping, check_overflow
from .job import Job


@dataclass(frozen=True, eq=False)
class Repaired:
    job: Job  # With its images' stamps repaired, and with a description of each IMU.
    samples: tuple[tuple[ImuSamples, ...], ...]  # By recording, then by IMU.


def _check_units(
    name: str, samples: ImuSamples, options: Options, imu: int
) -> ReadingsFault | None:
    """Raise for wrong units, except for those of the first accelerometer, which are returned.

    Devices that use g often have the other sign too. Only the images show that, so this fault
    waits for them.
    """
    fault = imu_readings.check_units(name, samples, options.gravity_norm)
    if fault and (imu or (fault.remap.accel == np.eye(3)).all()):
        raise CalibrationError(fault.finding(name, None if imu else Remap.of(options)))
    return fault


def repair(job: Job) -> Repaired:
    """Fix what is certain, and stop at what is hopeless. This loads neither gtsam nor a kernel."""
    options, plan, imus, recordings, samples = job.options, job.plan, list(job.imus), [], []
    units = None
    with Notes(job.evidence) as notes, notes.timed("checks"):
        for streams in job.recordings:
            notes.add(streams.findings)
            samples_by_imu = []
            for index, stream in enumerate(streams.imus):
                notes.add(check_one_imu(stream))
                name, ordered = stream.name, notes.take(stamps.check_imu_stamps(stream))
                ordered = notes.take(check_overflow(name, ordered))
                earlier = notes.evidence.first_imu_samples
                if index == 0:
                    notes.update(first_imu_samples=(*earlier, ordered))
                if fault := _check_units(name, ordered, options, index):
                    ordered, units = fault.remap.applied(ordered), fault
                usable = ordered
                for check in (check_spikes, check_clipping, check_held):
                    usable = notes.take(check(name, usable))
                samples_by_imu.append(usable)
                if index == 0:
                    notes.update(first_imu_samples=(*earlier, usable), units=units)
                imu = notes.take(imu_readings.described(name, stream.topic, usable, imus[index]))
                notes.add(check_quantisation(name, f"imu{index}", ordered, imu.noise))
                imus[index] = imu
            samples.append(tuple(samples_by_imu))
            recordings.append(notes.take(stamps.check_image_stamps(follow_jumps(streams))))
            shares_offset = imus and not plan.options.per_camera_timeshift
            if shares_offset and (apart := stamps.check_shared_stamps(recordings[-1])):
                notes.add(apart)
                plan = plan.revised(cameras_share_stamps=False)
        notes.update(plan=plan, streams=recordings[0])
        if imus:
            notes.add(check_rotation(notes.evidence.first_imu_samples, bool(job.prior)))
    job = replace(job, recordings=tuple(recordings), imus=tuple(imus), evidence=notes.evidence)
    return Repaired(job, tuple(samples))

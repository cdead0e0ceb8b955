"""Reading and checking a calibration's inputs, before any slow work is done."""

import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gtcalib_factors import ImuCalibration
from gtcalib_factors.variables import LENS

from ..errors import InputError
from ..evidence import Evidence
from ..files import PathLike
from ..frontends import selection
from ..frontends.base import Frontend
from ..frontends.selection import Target
from ..options import Options
from ..plan import Setup, make_plan
from ..recording import clocks
from ..recording.arrays import Recording, array_streams
from ..recording.base import Source
from ..recording.imu_logs.merging import merged
from ..recording.imu_logs.reading import no_imu
from ..recording.selection import crop, thin
from ..recording.source import open_sources
from ..recording.streams import ImuStream, Streams
from ..rig import reading
from ..rig.document import read_document
from ..rig.prior import read_prior
from ..rig.values import Imu
from .camera_sources import Cams, choose_cameras
from .job import Job

log = logging.getLogger(__name__)

Bags = PathLike | Recording | Sequence[PathLike | Recording]
Imus = PathLike | Imu | Sequence[PathLike | Imu] | None


def listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def paths_among(*arguments: object) -> list[Path]:
    entries = [entry for argument in arguments for entry in listed(argument)]
    return [Path(entry) for entry in entries if isinstance(entry, str | os.PathLike)]


def _rescaled(imu: ImuStream, options: Options) -> ImuStream:
    gyro, accel = (imu.accel, imu.gyro) if options.swap_gyro_accel else (imu.gyro, imu.accel)
    gyro, accel = (
        readings.take(["xyz".index(axis) for axis in axes], axis=1)
        for readings, axes in ((gyro, options.gyro_axes), (accel, options.accel_axes))
    )
    return replace(imu, gyro=gyro * options.gyro_scale, accel=accel * options.accel_scale)


def select(streams: Streams, options: Options) -> Streams:
    """Crop, restamp and rescale the streams as the options say."""
    if options.from_to_s is not None:  # First, so that the rest treats it as a shorter recording.
        streams = crop(streams, options.from_to_s, by_receipt=options.synchronize)
    if options.synchronize:
        received = [c.received_ns for c in streams.cameras] + [i.received_ns for i in streams.imus]
        if all(times is None for times in received):
            log.warning("--perform-synchronization has no effect: only bags hold receive times.")
        else:
            streams = clocks.synchronize(streams)
    imus = streams.imus
    if options.gyro_topic is not None:
        imus = (merged(*imus[:2]), *imus[2:])
    streams = replace(streams, imus=(*(_rescaled(imu, options) for imu in imus[:1]), *imus[1:]))
    if options.smooth_stamps:
        streams = clocks.smoothed(streams)
    if options.clock_drift_ppm:
        streams = clocks.without_drift(streams, options.clock_drift_ppm)
    if options.frequency_hz is not None:
        streams = thin(streams, options.frequency_hz)
    return streams


def _imus_in_file(path: Path, source: Source | Recording, alone: bool) -> list[Imu]:
    """Read an IMU file. Its further IMUs are used if it is `alone` and the recording has them."""
    document = read_document(path)
    first, further = reading.imu_in(document), reading.further_imus_in(document)
    topics = [] if isinstance(source, Recording) or not alone else source.imu_topics()
    used = [imu for imu in further if imu.rostopic.strip("/") in (t.strip("/") for t in topics)]
    for index, imu in enumerate(further, 1):
        if imu not in used:
            reason = "the recording lacks its topic" if alone else "other IMU files are given"
            log.warning("%s: imu%d is not used, since %s.", path, index, reason)
    if "imu0" in document and not np.allclose(
        reading.imu_calibration_in(document).intrinsics, ImuCalibration().intrinsics
    ):
        log.warning(
            "%s: its scales and misalignments (such as Ta or M) are not applied to the samples. "
            "They are estimated anew, and --imu-models scale-misalignment writes them.",
            path,
        )
    return [first, *used]


def _imus(imu: Imus, source: Source | Recording) -> tuple[Imu | None, ...]:
    if imu is None and isinstance(source, Source) and (own := source.own_imu()):
        return (own,)
    imus: list[Imu | None] = []
    for entry in listed(imu):
        is_path = isinstance(entry, str | os.PathLike)
        imus += _imus_in_file(Path(entry), source, len(listed(imu)) == 1) if is_path else [entry]
    return tuple(imus) or (None,)


def imu_topics(topics: list[str], source: Source, options: Options) -> list[str]:
    """Return the topics to read for these IMUs. An empty one stands for the only IMU topic."""
    if options.gyro_topic is not None and options.accel_topic is not None:
        return [options.gyro_topic, options.accel_topic, *topics[1:]]
    if topics == [""]:
        topics = source.imu_topics()
        if not topics:
            raise no_imu(source.name)
        if len(topics) > 1:
            raise InputError(
                f"{source.name}: has {len(topics)} IMU topics ({', '.join(topics)}). Name one "
                "as the rostopic of an --imu file (for allan, with --topic), or two with "
                "--gyro-topic and --accel-topic."
            )
    if len(set(topics) - {""}) < len([topic for topic in topics if topic]):
        raise InputError(f"--imu: the topics are {', '.join(topics)}. Give each IMU its own.")
    return topics


def _sources(
    bags: Sequence[PathLike | Recording], imu_log: Sequence[Path], options: Options
) -> list[Source | Recording]:
    if not bags:
        raise InputError("there is no recording. Give one or more.")
    if not any(isinstance(entry, Recording) for entry in bags):
        return [*open_sources(paths_among(bags), imu_log, options.stereo_layout, options.threads)]
    if imu_log or options.stereo_layout:
        raise InputError(
            "imu_log and stereo_layout are for files. A Recording has its own sensors."
        )
    return [
        e if isinstance(e, Recording) else open_sources([Path(e)], threads=options.threads)[0]
        for e in bags
    ]


def new_job(
    recordings: Sequence[Streams], frontends: Sequence[Frontend], options: Options, setup: Setup
) -> Job:
    """Make the plan, and start a job with no evidence yet."""
    variables = (name for f in frontends if f.scene for name in f.scene.variables)
    plan = make_plan(options, replace(setup, scene_variables=tuple(variables)))
    evidence = Evidence(plan=plan, streams=recordings[0])
    return Job(recordings=tuple(recordings), frontends=tuple(frontends), evidence=evidence)


def load_job(
    bag: Bags,
    cams: Cams,
    imu: Imus,
    target: Target,
    options: Options,
    prior: PathLike | None,
    imu_log: PathLike | Sequence[PathLike] = (),
) -> Job:
    sources = _sources(listed(bag), paths_among(imu_log), options)
    first = sources[0]
    chosen = choose_cameras(
        cams, len(first.cameras) if isinstance(first, Recording) else first, options
    )
    imus, topics, frontends = _imus(imu, first), chosen.topics, selection.frontends_for(target)
    priors = read_prior(Path(prior), len(chosen.cameras or topics)) if prior else {}
    if len(options.imu_models) not in (1, len(imus)):
        raise InputError(f"--imu-models: give one model, or one for each of the {len(imus)} IMUs.")

    recordings = []
    for source in sources:
        if isinstance(source, Recording):
            streams = array_streams(source, len(topics))
        else:
            streams = source.read(
                topics,
                imu_topics([imu.rostopic if imu else "" for imu in imus], source, options),
            )
        if len(streams.imus) != len(imus) + (options.gyro_topic is not None):
            raise InputError(
                f"{streams.name}: has {len(streams.imus)} IMUs. Describe each, and no more."
            )
        recordings.append(select(streams, options))
    recordings[0] = replace(recordings[0], findings=(*recordings[0].findings, *chosen.findings))
    refinable = all(camera.lens.can_be_refined for camera in chosen.cameras)
    setup = Setup(
        cameras=len(chosen.cameras or topics),
        imus=len(imus),
        lens_models=chosen.models,
        noise_is_given=None not in imus,
        undetermined=frozenset(() if refinable else [LENS.name]),
    )
    job = new_job(recordings, frontends, options, setup)
    return replace(job, cameras=chosen.cameras, imus=imus, prior=priors)

"""A calibration's inputs, read and checked before any slow work."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gtcalib_factors import ImuCalibration

from ..errors import InputError
from ..files import PathLike
from ..options import Options
from ..recording import clocks
from ..recording.arrays import Recording, array_streams
from ..recording.folder import Folder
from ..recording.imu_streams import merged, rescaled
from ..recording.selection import crop, thin
from ..recording.source import Source, open_source
from ..recording.streams import Streams
from ..rig import reading
from ..rig.boards import Board
from ..rig.document import read_document
from ..rig.prior import CameraPrior, read_prior
from ..rig.values import Camera, Imu

log = logging.getLogger(__name__)

Value = TypeVar("Value")
Bags = PathLike | Recording | Sequence[PathLike | Recording]
Cams = PathLike | Sequence[Camera] | None
Imus = PathLike | Imu | Sequence[PathLike | Imu] | None


@dataclass(frozen=True, eq=False)
class Job:
    recordings: tuple[Streams, ...]
    cameras: tuple[Camera, ...]  # Empty until they are found, if only their models are given.
    imus: tuple[Imu | None, ...]  # None where nothing is known of the noise.
    board: Board
    prior: Mapping[int, CameraPrior]
    options: Options
    stated: tuple[str, ...]  # `options.stated` as the user had it, before any stage filled them in.
    # For each recording that is what follows a clock's step in the one before: the step's second.
    clock_steps: Mapping[int, float] = field(default_factory=dict)


def listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def paths_among(*arguments: object) -> list[Path]:
    entries = [entry for argument in arguments for entry in listed(argument)]
    return [Path(entry) for entry in entries if isinstance(entry, str | os.PathLike)]


def given_or_read(given: PathLike | Value, read: Callable[[PathLike], Value]) -> Value:
    return read(given) if isinstance(given, str | os.PathLike) else given


def select(streams: Streams, options: Options) -> Streams:
    """The streams, restamped, repaired and cut as the options say."""
    if options.synchronize:
        received = [c.received_ns for c in streams.cameras] + [i.received_ns for i in streams.imus]
        if all(times is None for times in received):
            log.warning("--perform-synchronization has no effect: only bags hold receive times.")
        else:
            streams = clocks.synchronize(streams)
    imus = streams.imus
    if options.gyro_topic is not None:
        imus = (merged(*imus[:2]), *imus[2:])
    streams = replace(streams, imus=(*(rescaled(imu, options) for imu in imus[:1]), *imus[1:]))
    if options.smooth_stamps:
        streams = clocks.restamp_cameras(
            streams, lambda g: clocks.on_a_grid(clocks.joined_stamps(g))
        )
    if options.clock_drift_ppm:
        streams = clocks.without_drift(streams, options.clock_drift_ppm)
    if options.from_to_s is not None:
        streams = crop(streams, options.from_to_s)
    if options.frequency_hz is not None:
        streams = thin(streams, options.frequency_hz)
    return streams


def _cameras(cams: Cams, source: Source | Recording, options: Options) -> tuple[Camera, ...]:
    if options.models:
        if cams is not None or options.fix_camera_chain:
            raise InputError(
                "--models finds the cameras anew. Leave out --cams and --fix-camera-chain."
            )
        return ()
    if cams is None:
        files = source.sensor_files("cam") if isinstance(source, Folder) else []
        if not files:
            raise InputError(
                "--cams is needed, or --models to find the intrinsics too: the recording has no "
                "camN/sensor.yaml in its place."
            )
        log.info("The cameras are read from %s.", ", ".join(map(str, files)))
        cameras = reading.read_sensor_cameras(files)
    else:
        cameras = tuple(given_or_read(cams, reading.read_camchain))
    if not cameras:
        raise InputError("there are no cameras. Give one or more.")
    place = "".join(f"{path}: " for path in paths_among(cams))
    for index, camera in enumerate(cameras):
        if options.fix_camera_chain and index and camera.T_cn_cnm1 is None:
            raise InputError(
                f"{place}cam{index} has no T_cn_cnm1 for --fix-camera-chain to hold. Add it, or "
                "leave the flag out."
            )
        if options.refine_intrinsics and not camera.lens.can_be_refined:
            raise InputError(f"{place}cam{index}'s w cannot be refined from 0. Start from 0.9.")
    return cameras


def _imus_in_file(path: Path, source: Source | Recording, alone: bool) -> list[Imu]:
    """A file's further IMUs are used if it is the only file, and the recording has them."""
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
    if imu is None and isinstance(source, Folder) and len(files := source.sensor_files("imu")) == 1:
        log.info("The IMU's noise is read from %s.", files[0])
        return (replace(reading.read_imu(files[0]), rostopic=f"/{files[0].parent.name}"),)
    imus: list[Imu | None] = []
    for entry in listed(imu):
        is_path = isinstance(entry, str | os.PathLike)
        imus += _imus_in_file(Path(entry), source, len(listed(imu)) == 1) if is_path else [entry]
    return tuple(imus) or (None,)


def camera_plan(
    options: Options, present: Sequence[str], name: str
) -> tuple[list[str], tuple[str, ...]]:
    """The topics to find lenses for, and a model for each."""
    topics = list(options.topics or present)
    if not topics:
        raise InputError(f"{name}: has no images. Point --bag at a recording of the cameras.")
    if len(options.models) not in (1, len(topics)):
        raise InputError(
            f"{name}: --models names {len(options.models)} cameras, but the topics are "
            f"{', '.join(topics)}. Give a model for each, or choose with --topics."
        )
    return topics, options.models * (len(topics) // len(options.models))


def imu_topics(topics: list[str], source: Source, path: PathLike, options: Options) -> list[str]:
    """The topics to read for IMUs with these. One that is empty stands for the only one."""
    if options.gyro_topic is not None and options.accel_topic is not None:
        return [options.gyro_topic, options.accel_topic, *topics[1:]]
    if topics == [""]:
        topics = source.imu_topics()
        if len(topics) != 1:
            raise InputError(
                f"{path}: has {len(topics)} IMU topics ({', '.join(topics) or 'none'}). Name one "
                "as the rostopic of an --imu file (for allan, with --topic), or two with "
                "--gyro-topic and --accel-topic."
            )
    if len(set(topics) - {""}) < len([topic for topic in topics if topic]):
        raise InputError(f"--imu: the topics are {', '.join(topics)}. Give each IMU its own.")
    return topics


def load_job(
    bag: Bags,
    cams: Cams,
    imu: Imus,
    target: PathLike | Board,
    options: Options,
    prior: PathLike | None,
) -> Job:
    bags = listed(bag)
    if not bags:
        raise InputError("there is no recording. Give one or more.")
    sources = [
        entry if isinstance(entry, Recording) else open_source(Path(entry)) for entry in bags
    ]
    cameras, imus = _cameras(cams, sources[0], options), _imus(imu, sources[0])
    board: Board = given_or_read(target, reading.read_target)
    topics = [camera.rostopic for camera in cameras]
    if options.models:
        first = sources[0]
        present = (
            [""] * len(first.cameras) if isinstance(first, Recording) else first.camera_topics()
        )
        topics, models = camera_plan(
            options, present, "the recording" if isinstance(first, Recording) else str(bags[0])
        )
        options = replace(options, models=models, refine_intrinsics=True)
    priors = read_prior(Path(prior), len(topics)) if prior else {}
    if len(options.imu_models) not in (1, len(imus)):
        raise InputError(f"--imu-models: give one model, or one for each of the {len(imus)} IMUs.")
    recordings = []
    for path, source in zip(bags, sources, strict=True):
        if isinstance(source, Recording):
            streams = array_streams(source, len(topics))
        else:
            streams = source.read(
                topics,
                imu_topics([imu.rostopic if imu else "" for imu in imus], source, path, options),
            )
        if len(streams.imus) != len(imus) + (options.gyro_topic is not None):
            raise InputError(
                f"{streams.name}: has {len(streams.imus)} IMUs. Describe each, and no more."
            )
        recordings.append(select(streams, options))
    if None in imus:
        options = replace(options, estimate_noise=True)
    return Job(tuple(recordings), cameras, imus, board, priors, options, options.stated)

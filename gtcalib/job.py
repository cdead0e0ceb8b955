"""A calibration's inputs, read and checked before any slow work."""

import logging
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from .errors import InputError
from .files import PathLike
from .options import Options
from .recording.arrays import Recording, array_streams
from .recording.clocks import synchronize
from .recording.frames import check_shared_stamps
from .recording.selection import crop, thin
from .recording.source import open_source
from .recording.streams import Streams
from .rig import kalibr
from .rig.values import AprilGrid, Camera, Imu

log = logging.getLogger(__name__)

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Job:
    streams: Streams
    cameras: tuple[Camera, ...]
    imu: Imu
    board: AprilGrid
    options: Options


def paths_among(*arguments: object) -> list[Path]:
    return [Path(argument) for argument in arguments if isinstance(argument, str | os.PathLike)]


def _value(given: PathLike | Value, read: Callable[[PathLike], Value]) -> Value:
    return read(given) if isinstance(given, str | os.PathLike) else given


def select(streams: Streams, options: Options) -> Streams:
    if options.synchronize:
        if all(camera.received_ns is None for camera in streams.cameras):
            log.warning("--perform-synchronization has no effect: only bags hold receive times.")
        streams = synchronize(streams)
    if options.from_to_s is not None:
        streams = crop(streams, options.from_to_s)
    if options.frequency_hz is not None:
        streams = thin(streams, options.frequency_hz)
    return streams


def load_job(
    bag: PathLike | Recording,
    cams: PathLike | Sequence[Camera],
    imu: PathLike | Imu,
    target: PathLike | AprilGrid,
    options: Options,
) -> Job:
    cameras: tuple[Camera, ...] = tuple(_value(cams, kalibr.read_camchain))
    imu_value: Imu = _value(imu, kalibr.read_imu)
    board: AprilGrid = _value(target, kalibr.read_target)
    if not cameras:
        raise InputError("there are no cameras. Give one or more.")
    for index, camera in enumerate(cameras):
        if options.fix_camera_chain and index and camera.T_cn_cnm1 is None:
            place = "".join(f"{path}: " for path in paths_among(cams))
            raise InputError(
                f"{place}cam{index} has no T_cn_cnm1 for --fix-camera-chain to hold. Add it, or "
                "leave the flag out."
            )
    if isinstance(bag, Recording):
        streams = array_streams(bag, len(cameras))
    else:
        topics = [camera.rostopic for camera in cameras]
        streams = open_source(Path(bag)).read(topics, imu_value.rostopic)
    streams = select(streams, options)
    check_shared_stamps(streams.cameras)
    return Job(streams, cameras, imu_value, board, options)

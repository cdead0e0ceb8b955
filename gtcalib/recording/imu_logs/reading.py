"""Chooses the reader for an IMU log, and combines the log with a source of images."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...findings import Finding
from ...rig.values import Camera
from ..base import Source
from ..streams import Streams
from ..tables.table import Schema, read_headed_table
from . import gcsv, sensor_logger, telemetry
from .columns import (
    IMU,
    ONE_SENSOR,
    STANDARD_GRAVITY,
    LoggedImu,
    imu_from_table,
    imu_from_two_sensors,
    with_log_finding,
)

# The units that a heading may end in, other than SI, and their factors.
_UNITS = {
    "deg/s": (r"(deg(rees?)?|°) ?(/ ?s(ec)?|s\^?-1)|dps", np.pi / 180),
    "g": ("g", STANDARD_GRAVITY),
    "mg": ("mg", STANDARD_GRAVITY / 1000),
}
_GYROSCOPE = re.compile(r"gyr|omega|ang|rot|rad|deg|dps|°|\b[wg]_?[xyz]\b")
_ACCELEROMETER = re.compile(r"acc|force|m/s|\ba_?[xyz]\b")


def _unit_of(heading: str) -> str | None:
    for unit, (pattern, _) in _UNITS.items():
        if re.search(rf"[\[(]\s*({pattern})\s*[\])]$", heading.lower()):
            return unit
    return None


def _read_csv(path: Path, schema: Schema) -> tuple[np.ndarray, np.ndarray, list[str], set[str]]:
    """Return the stamps, the values in SI units, their headings, and the converted units."""
    stamp_ns, values, headings = read_headed_table(path, schema)
    units = [_unit_of(heading) for heading in headings]
    factors = [_UNITS[unit][1] if unit else 1.0 for unit in units]
    return stamp_ns, values * factors, headings, {unit for unit in units if unit}


def _conversion_template(units: set[str]) -> str:
    """Return the part of a template that lists the value `converted_units`."""
    fields = " and ".join(f"{{converted_units[{index}]}}" for index in range(len(units)))
    return ", converted from " + fields if units else ""


def _is_gyroscope(path: Path, headings: list[str]) -> bool | None:
    for words in (" ".join(headings).lower(), path.stem.lower()):
        if bool(_GYROSCOPE.search(words)) != bool(_ACCELEROMETER.search(words)):
            return bool(_GYROSCOPE.search(words))
    return None


def _read_two(paths: Sequence[Path]) -> LoggedImu:
    tables = [_read_csv(path, ONE_SENSOR) for path in paths]
    first, second = (
        _is_gyroscope(path, table[2]) for path, table in zip(paths, tables, strict=True)
    )
    if first is not None and first == second:
        sensor = "gyroscope" if first else "accelerometer"
        raise InputError(
            f"--imu-log: both files seem to be the {sensor}'s. Give one of each sensor."
        )
    # If neither the headings nor the names tell, the first file is the gyroscope's.
    order = (1, 0) if first is False or second else (0, 1)
    gyro, accel = ((str(paths[i]), *tables[i][:2]) for i in order)
    units = tables[0][3] | tables[1][3]
    return with_log_finding(
        imu_from_two_sensors(gyro, accel),
        "{source} as the gyroscope and {accel_source} as the accelerometer"
        + _conversion_template(units),
        source=paths[order[0]].name,
        accel_source=paths[order[1]].name,
        converted_units=sorted(units),
    )


def read_log(paths: Sequence[Path]) -> LoggedImu:
    """Read what --imu-log names: one file with both sensors, one for each, or an app's export."""
    first = paths[0]
    if len(paths) > 2:
        raise InputError("--imu-log takes one file with both sensors, or one for each.")
    if len(paths) == 2:
        if all(sensor_logger.is_export(path.parent) for path in paths):
            return sensor_logger.Export(first.parent).imu([path.name for path in paths])
        return _read_two(paths)
    if first.is_dir() or first.suffix.lower() == ".zip":
        return sensor_logger.Export(first).imu()
    if first.suffix.lower() == ".gcsv":
        return gcsv.read_gcsv(first)
    stamp_ns, values, _, units = _read_csv(first, IMU)
    imu, origin = (
        imu_from_table(str(first), stamp_ns, values),
        "{source}" + _conversion_template(units),
    )
    return with_log_finding(imu, origin, source=first.name, converted_units=sorted(units))


def log_of_video(video: Path) -> LoggedImu | None:
    """Find a video's IMU: in a .gcsv of its name, a Sensor Logger export, or the video itself."""
    for suffix in (".gcsv", ".GCSV"):
        if video.with_suffix(suffix).is_file():
            return gcsv.read_gcsv(video.with_suffix(suffix))
    for folder in video.absolute().parents[:2]:  # The app puts it in Camera/.
        if sensor_logger.is_export(folder):
            return sensor_logger.Export(folder).imu()
    return telemetry.read_embedded(video)


class WithImuLog(Source):
    """Takes the cameras from another source, if there is one, and the IMU from a log."""

    def __init__(
        self, cameras: Source | None, read: Callable[[], LoggedImu | None], name: str = ""
    ) -> None:
        self._cameras, self._log = cameras, cache(read)
        self.name = cameras.name if cameras else name

    def camera_topics(self) -> list[str]:
        return self._cameras.camera_topics() if self._cameras else []

    def imu_topics(self) -> list[str]:
        return [found[0].topic] if (found := self._log()) else []

    def own_cameras(self, topics: Sequence[str]) -> tuple[tuple[Camera, ...], list[Finding]]:
        return self._cameras.own_cameras(topics) if self._cameras else ((), [])

    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        if camera_topics and not self._cameras:
            raise InputError(
                f"{self.name}: has no images. Point --bag at the video, and --imu-log at this."
            )
        streams = Streams(self.name, (), (), lambda wanted: iter(()))
        if self._cameras and camera_topics:
            streams = self._cameras.read(camera_topics, [], prefer_images)
        if not imu_topics:
            return streams
        if not (found := self._log()):
            raise no_imu(self.name)
        if len(imu_topics) > 1:
            raise InputError(
                f"{found[0].name}: is one IMU. Give at most one --imu file, and no --gyro-topic."
            )
        imu = replace(found[0], topic=imu_topics[0] or found[0].topic)
        return replace(streams, imus=(imu,), findings=(*streams.findings, found[1]))


def no_imu(name: str) -> InputError:
    return InputError(
        f"{name}: has no IMU. Name its log with --imu-log, or add the bag that has it to --bag. If "
        "each sensor has a topic, pass --gyro-topic and --accel-topic."
    )

"""Reads the IMU samples that a camera embeds in its video file, with telemetry-parser."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..video.ffmpeg import video_library
from .columns import LoggedImu, Sensor, imu_from_two_sensors, with_log_finding

_AS_LOGGED = "XYZ"  # Otherwise the library would rotate the axes to a convention of its own.


def _sensor(path: Path, rows: list[dict[str, Any]], key: str, evenly: bool) -> Sensor:
    own = [row for row in rows if row[key] is not None]
    time_ms = np.array([row["timestamp_ms"] for row in own])
    if evenly and 0 < len(own) < len(rows):
        first, last = rows[0]["timestamp_ms"], rows[-1]["timestamp_ms"]
        span_ms = (last - first) * len(rows) / (len(rows) - 1)
        time_ms = first + span_ms * np.arange(len(own)) / len(own)
    return str(path), np.round(time_ms * 1e6).astype(np.int64), np.array([row[key] for row in own])


def read_embedded(path: Path) -> LoggedImu | None:
    """Read the embedded IMU, or return None if the file has none that the library knows."""
    library = video_library("telemetry_parser", str(path))
    try:
        parser = library.Parser(str(path))
        rows = parser.normalized_imu(_AS_LOGGED)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # An unknown format is an OSError, but a Rust panic is no Exception.
        return None
    # In each second, the library gives a GoPro's slower sensor the faster one's first stamps, so
    # that sensor's samples must be spread evenly again.
    gyro, accel = (_sensor(path, rows, key, parser.camera == "GoPro") for key in ("gyro", "accl"))
    if not len(gyro[1]):
        return None
    if not len(accel[1]):
        raise InputError(f"{path}: holds a gyroscope, but no accelerometer. Log both sensors.")
    imu = imu_from_two_sensors((*gyro[:2], np.radians(gyro[2])), accel)
    origin = "inside {source}, as a {device} wrote it"
    return with_log_finding(imu, origin, source=path.name, device=parser.model or parser.camera)

"""The IMU inside a camera's video file, through telemetry-parser."""

from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..video.ffmpeg import video_library
from .columns import Logged, Sensor, logged, of_two_sensors

_AS_LOGGED = "XYZ"  # Otherwise it would turn the axes to a convention of its own.


def _sensor(path: Path, rows: list[dict[str, Any]], key: str, evenly: bool) -> Sensor:
    own = [row for row in rows if row[key] is not None]
    time_ms = np.array([row["timestamp_ms"] for row in own])
    if evenly and 0 < len(own) < len(rows):
        first, last = rows[0]["timestamp_ms"], rows[-1]["timestamp_ms"]
        span_ms = (last - first) * len(rows) / (len(rows) - 1)
        time_ms = first + span_ms * np.arange(len(own)) / len(own)
    return str(path), np.round(time_ms * 1e6).astype(np.int64), np.array([row[key] for row in own])


def read_embedded(path: Path) -> Logged | None:
    """None if the file has no IMU that the library knows."""
    library = video_library("telemetry_parser", str(path))
    try:
        parser = library.Parser(str(path))
        rows = parser.normalized_imu(_AS_LOGGED)
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # An unknown format is an OSError, and a panic in Rust no Exception.
        return None
    # It gives a GoPro's slower sensor the stamps of the faster one's first samples in each second.
    gyro, accel = (_sensor(path, rows, key, parser.camera == "GoPro") for key in ("gyro", "accl"))
    if not len(gyro[1]):
        return None
    if not len(accel[1]):
        raise InputError(f"{path}: holds a gyroscope, but no accelerometer. Log both sensors.")
    imu = of_two_sensors((*gyro[:2], np.radians(gyro[2])), accel)
    origin = "inside {source}, as a {device} wrote it"
    return logged(imu, origin, source=path.name, device=parser.model or parser.camera)

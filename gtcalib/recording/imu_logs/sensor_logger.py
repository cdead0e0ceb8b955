"""Reads an export of the phone app Sensor Logger: a folder or a zip with a CSV for each sensor."""

import csv
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any
from zipfile import BadZipFile

from ...errors import InputError
from ...files import read_text
from ..names import VIDEO_SUFFIXES
from ..tables.table import read_table
from ..video.file import Video
from .columns import (
    ONE_SENSOR,
    STANDARD_GRAVITY,
    LoggedImu,
    Sensor,
    imu_from_two_sensors,
    with_log_finding,
)
from .merging import resample

_METADATA = "Metadata.csv"
# Uncalibrated files come first, since the phone keeps changing the biases that it subtracts from
# the others.
_GYROSCOPES = ("GyroscopeUncalibrated.csv", "Gyroscope.csv")
_IN_G_ON_IOS, _WITHOUT_GRAVITY = "AccelerometerUncalibrated.csv", "Accelerometer.csv"
_ACCELEROMETERS = (_IN_G_ON_IOS, "TotalAcceleration.csv", _WITHOUT_GRAVITY)
_GRAVITY = "Gravity.csv"
_MAX_CSV_BYTES = 2**30  # A day of samples is smaller. A zip can hold far more than memory does.


def is_export(path: Path) -> bool:
    return any((path / name).is_file() for name in _GYROSCOPES) and (path / _METADATA).is_file()


class Export:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._as_input_errors():
            self._files = self._in_folder() if path.is_dir() else self._in_zip()
        if _METADATA not in self._files:
            raise InputError(
                f"{path}: is no Sensor Logger export, since it has no {_METADATA}. Export as "
                "zipped CSV from the app. A zip of anything else must be unpacked."
            )

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, EOFError, RuntimeError, BadZipFile, zlib.error, csv.Error) as error:
            raise InputError(
                f"{self._path}: cannot be read ({getattr(error, 'strerror', None) or error}). "
                "Export it again."
            ) from None

    def _in_folder(self) -> dict[str, Any]:
        """Map the name of each non-empty file to its path. The app puts the video in Camera/."""
        files = [*self._path.glob("*/*"), *self._path.glob("*")]
        own = (f for f in files if f.parent == self._path or f.suffix.lower() in VIDEO_SUFFIXES)
        return {f.name: f for f in own if f.name[0] != "." and f.is_file() and f.stat().st_size}

    def _in_zip(self) -> dict[str, Any]:
        archive, files = zipfile.ZipFile(self._path), {}
        for entry in sorted(archive.infolist(), key=lambda entry: -entry.filename.count("/")):
            name = PurePath(entry.filename).name
            if name.endswith(".csv") and entry.file_size > _MAX_CSV_BYTES:
                raise InputError(
                    f"{self._path}: its {name} is over 1 GB. Record for a few minutes."
                )
            if entry.file_size and name[0] != ".":
                files[name] = zipfile.Path(archive, entry.filename)
        return files

    def video(self) -> Video | None:
        videos = [f for name, f in self._files.items() if name.lower().endswith(VIDEO_SUFFIXES)]
        if len(videos) > 1:
            raise InputError(
                f"{self._path}: has {len(videos)} videos. Point --bag at one of them, and "
                "--imu-log at this."
            )
        if not videos or isinstance(videos[0], Path):
            return Video(videos[0]) if videos else None
        with self._as_input_errors(), videos[0].open("rb") as packed:  # A zip is slow to seek in.
            copy = tempfile.TemporaryFile()  # noqa: SIM115  The video keeps it.
            shutil.copyfileobj(packed, copy)
        return Video(copy, str(videos[0]))

    def _has_apples_signs(self) -> bool:
        """On iOS, accelerations have the opposite sign, unless the app was told to standardise."""
        text = read_text(self._files[_METADATA]).lower()
        table = csv.reader(text.split("\n"), delimiter=max(",;\t", key=text.count))
        rows = ([cell.strip() for cell in row] for row in table)
        header = next((row for row in rows if "platform" in row), [])
        entries = dict(zip(header, next(filter(any, rows), []), strict=False))
        if entries.get("platform") not in ("ios", "android"):
            raise InputError(
                f"{self._files[_METADATA]}: does not name the platform, on which the units depend. "
                "Export it again."
            )
        return entries["platform"] == "ios" and entries.get("standardisation") != "true"

    def _sensor(self, names: Sequence[str]) -> tuple[str, Sensor]:
        """Return the name and the samples of the first of these files that has any."""
        for name in (name for name in names if name in self._files):
            stamp_ns, values = read_table(self._files[name], ONE_SENSOR)
            if len(stamp_ns):
                return name, (str(self._files[name]), stamp_ns, values)
        raise InputError(
            f"{self._path}: has no samples in {' or '.join(names)}. In the app, turn on the "
            "gyroscope, the accelerometer and the logging of uncalibrated data."
        )

    def imu(self, chosen: Sequence[str] = ()) -> LoggedImu:
        """Read the IMU from the `chosen` files, or else from the least processed ones."""
        gyroscopes, accelerometers = (
            [name for name in names if name in chosen] or names
            for names in (_GYROSCOPES, _ACCELEROMETERS)
        )
        with self._as_input_errors():
            gyro_name, gyro = self._sensor(gyroscopes)
            name, (place, stamp_ns, accel) = self._sensor(accelerometers)
            origin = "Sensor Logger's {source} and {accel_source}"
            values: dict[str, Any] = {"source": gyro_name, "accel_source": name}
            if name == _WITHOUT_GRAVITY:
                accel = accel + resample(*self._sensor([_GRAVITY])[1], stamp_ns)
                origin += " with {gravity_source}"
                values["gravity_source"] = _GRAVITY
            if self._has_apples_signs():
                values["accel_factor"] = -STANDARD_GRAVITY if name == _IN_G_ON_IOS else -1.0
                accel = accel * values["accel_factor"]
                origin += ", converted from Apple's sign" + " and from g" * (name == _IN_G_ON_IOS)
        return with_log_finding(
            imu_from_two_sensors(gyro, (place, stamp_ns, accel)), origin, **values
        )

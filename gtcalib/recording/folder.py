"""EuRoC folders: camN/ with images or corners.csv, and imuN/data.csv, with or without mav0/."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gtcalib_factors.arrays import Bools, Ints

from ..errors import InputError
from ..files import read_text
from .pixels import decode_file
from .streams import CameraStream, Image, ImuStream, Streams, interleave
from .table import Schema, read_table

log = logging.getLogger(__name__)

_SENSORS = {
    "w": "(w|w_rs_s|omega|g|gyr|gyro|gyroscope|angular_velocity|ang_vel)",
    "a": "(a|a_rs_s|alpha|acc|accel|accelerometer|acceleration|linear_acceleration|lin_acc)",
}
_IMU = Schema(
    {s + axis: f"{name}_?{axis}|{axis}_?{name}" for s, name in _SENSORS.items() for axis in "xyz"},
    shortest_step_s=9e-5,
)
_CORNERS = Schema({"corner_id": r"(corner_?)?id", "u": r"[ux](_px)?", "v": r"[vy](_px)?"}, 3e-3)
_IMAGES = Schema({"filename": r"file(_?name)?|image|name|path"}, 3e-3, text=True)
_IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".tif", ".tiff")

TOPIC_FILE = "topic.txt"  # The topic that `gtcalib detect` read a camera or an IMU from.
RESOLUTION_FILE = "resolution.txt"  # The width and height of the images that corners came from.


def _natural(name: str) -> tuple[int, str]:
    return len(name), name


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.root = path / "mav0" if (path / "mav0").is_dir() else path
        try:
            entries = sorted(self.root.iterdir(), key=lambda entry: _natural(entry.name))
        except OSError as error:
            raise InputError(f"{self.root}: cannot be read ({error.strerror}).") from None
        self._cameras = {e.name: e for e in entries if e.is_dir() and e.name.startswith("cam")}
        self._imus = {e.name: e / "data.csv" for e in entries if e.is_dir()}
        self._imus |= {e.stem: e for e in entries if e.suffix == ".csv"}  # kalibr_bagcreater's
        self._imus = {n: f for n, f in self._imus.items() if n.startswith("imu") and f.is_file()}
        if not self._cameras and not self._imus:
            raise InputError(
                f"{path}: is neither a ROS 2 bag nor a folder with cam0/ and imu0/data.csv. "
                "Point --bag at the recording; docs/files.md has the layouts."
            )

    def _topic(self, name: str) -> str:
        note = self.root / name / TOPIC_FILE
        if note.is_file():
            return read_text(note).strip()
        return f"/{name}/image_raw" if name in self._cameras else f"/{name}"

    def camera_topics(self) -> list[str]:
        return [self._topic(name) for name in self._cameras]

    def imu_topics(self) -> list[str]:
        return [self._topic(name) for name in self._imus]

    def sensor_files(self, kind: str) -> list[Path]:
        """EuRoC's description of each camera (`cam`) or IMU (`imu`), as far as they go."""
        files = [
            self.root / name / "sensor.yaml"
            for name in (self._cameras if kind == "cam" else self._imus)
        ]
        return [file for file in files if file.is_file()]

    def _find(self, topic: str, present: dict[str, Path], usual: str) -> str:
        """The entry that `topic` names. A topic that names none means the `usual` one."""
        parts = topic.split("/")
        named = [name for name in present if self._topic(name).strip("/") == topic.strip("/")]
        unmarked = [name for name in present if not (self.root / name / TOPIC_FILE).is_file()]
        named += [name for name in unmarked if name in parts]
        if named:
            return named[0]
        numbered = any(re.fullmatch(rf"{usual[:3]}\d+", part) for part in parts)
        if usual in (unmarked if topic else present) and not numbered:
            if topic:
                log.info("%s: has no entry for %s, so %s is read for it.", self.path, topic, usual)
            return usual
        listed = ", ".join(self.camera_topics() + self.imu_topics())
        raise InputError(
            f"{self.path}: has no {topic or usual}. It has: {listed}. Set rostopic to one of these."
        )

    def _image_files(self, folder: Path, timed: bool) -> tuple[Ints | None, list[Path]]:
        """Unless they must be `timed`, photos may have any names, and then no stamps."""
        if (folder / "data.csv").is_file():
            stamps, names = read_table(folder / "data.csv", _IMAGES)
            return stamps, [folder / "data" / name for name in names[:, 0].tolist()]
        files = [f for f in folder.rglob("*") if f.suffix.lower() in _IMAGE_SUFFIXES]
        files = sorted((f for f in files if f.name[0] != "."), key=lambda f: _natural(f.stem))
        for file in files:
            if not re.fullmatch(r"[0-9]{1,19}", file.stem) or int(file.stem) >= 2**62:
                if not timed:
                    return None, files
                raise InputError(
                    f"{file}: is not named after its stamp in ns. Rename the images, or list "
                    f"them in {folder / 'data.csv'}."
                )
        return np.array([int(file.stem) for file in files], np.int64), files

    def _corners(self, path: Path, topic: str) -> CameraStream:
        stamps, values = read_table(path, _CORNERS)
        ids = values[:, 0]
        if not np.isfinite(values).all() or (ids != np.round(ids)).any() or (abs(ids) > 1e9).any():
            raise InputError(
                f"{path}: each row needs a whole corner_id and finite u and v. Correct or delete "
                "the rows that do not."
            )
        stream = CameraStream.of_corners(
            str(path), topic, stamps, ids.astype(np.int64), values[:, 1:]
        )
        if not (note := path.with_name(RESOLUTION_FILE)).is_file():
            return stream
        if not (size := re.fullmatch(r"\s*(\d{1,6})\D+(\d{1,6})\s*", read_text(note))):
            raise InputError(f"{note}: must hold the images' width and height, as in 752 480.")
        return replace(stream, resolution=(int(size[1]), int(size[2])))

    def read(
        self, camera_topics: Sequence[str], imu_topics: Sequence[str], prefer_images: bool = False
    ) -> Streams:
        names = [self._find(t, self._cameras, f"cam{i}") for i, t in enumerate(camera_topics)]
        if len(set(names)) < len(names):
            raise InputError(
                f"{self.path}: two cameras would be read from one of {', '.join(names)}. Give "
                "each its own rostopic."
            )
        imus = []
        for index, topic in enumerate(imu_topics):
            name = self._find(topic, self._imus, f"imu{index}")
            stamps, values = read_table(self._imus[name], _IMU)
            if not len(stamps):
                raise InputError(f"{self._imus[name]}: has no samples. Export it again.")
            readings = values[:, :3], values[:, 3:]
            imus.append(ImuStream(str(self._imus[name]), self._topic(name), stamps, *readings))
        cameras, files, photos = [], [], 0
        for name in names:
            folder, topic = self._cameras[name], self._topic(name)
            has_corners = (folder / "corners.csv").is_file()
            known, paths = None, list[Path]()
            if prefer_images or not has_corners:
                known, paths = self._image_files(folder, timed=bool(imus))
            if paths:
                photos += known is None
                stamps = 10**9 * np.arange(1, len(paths) + 1) if known is None else known
                cameras.append(CameraStream.of_images(str(folder), topic, stamps))
            elif has_corners:
                cameras.append(self._corners(folder / "corners.csv", topic))
            else:
                raise InputError(f"{folder}: has no images and no corners.csv. See docs/files.md.")
            files.append(paths)
        if photos and (photos < len(files) or len(set(map(len, files))) > 1):
            raise InputError(
                f"{self.path}: photos without stamps are paired in the order of their names, but "
                "the cameras do not have equally many. Remove those that have no partner."
            )

        def images(wanted: Sequence[Bools]) -> Iterator[Image]:
            for camera, index in interleave([stream.stamp_ns for stream in cameras], wanted):
                yield Image(camera, index, partial(decode_file, files[camera][index]))

        return Streams(str(self.path), tuple(cameras), tuple(imus), images)

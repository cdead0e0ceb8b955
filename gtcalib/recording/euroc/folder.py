"""Reads EuRoC folders: camN/ with images or corners.csv, and imuN/data.csv. mav0/ is optional."""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gtcalib_factors.arrays import Bools, Ints

from ...errors import InputError
from ...files import read_text
from ...findings import Finding
from ...rig.document import read_document
from ...rig.reading import cameras_in_all, read_imu
from ...rig.values import Camera, Imu
from ..base import Source
from ..imu_logs.columns import IMU, imu_from_table
from ..names import IMAGE_SUFFIXES, natural_sort_key
from ..pixels import decode_file
from ..streams import CameraStream, Image, Streams, interleave
from ..tables.table import Schema, read_table

log = logging.getLogger(__name__)

_CORNERS = Schema({"corner_id": r"(corner_?)?id", "u": r"[ux](_px)?", "v": r"[vy](_px)?"}, 3e-3)
_IMAGES = Schema({"filename": r"file(_?name)?|image|name|path"}, 3e-3, text=True)
_SHORTEST_FRAME_NS = 2_000_000  # Images that are closer in time would be taken for one.
_DATE_AND_TIME = re.compile(r"20\d\d[01]\d[0-3]\d[0-2]\d([0-5]\d){2}(\d{3})?")

TOPIC_FILE = "topic.txt"  # The topic that `gtcalib detect` read a camera or an IMU from.
RESOLUTION_FILE = "resolution.txt"  # The width and height of the images that corners came from.
VIDEO_FILE = "from-video.txt"  # It marks corners whose stamps are a video's.


def has_sensor_folders(path: Path) -> bool:
    return (path / "mav0").is_dir() or any(entry.is_dir() for entry in path.glob("cam*"))


def _stamps_in_names(files: Sequence[Path], timed: bool) -> Ints | None:
    """Read stamps in ns from the file names, or return None if the names are not stamps.

    The names of photos may be numbers too: a counter, or a date and a time.
    """
    if not all(re.fullmatch(r"[0-9]{1,19}", f.stem) and int(f.stem) < 2**62 for f in files):
        return None
    stamp_ns = np.array([int(file.stem) for file in files], np.int64)
    if len(files) < 2:
        return stamp_ns
    # In a recording with an IMU, stamps may come in bursts, which are repaired later.
    step_ns = (np.mean if timed else np.median)(np.diff(stamp_ns))
    are_dates = all(_DATE_AND_TIME.fullmatch(file.stem) for file in files)
    return None if step_ns < _SHORTEST_FRAME_NS or are_dates else stamp_ns


class Folder(Source):
    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)
        self.root = path / "mav0" if (path / "mav0").is_dir() else path
        try:
            entries = sorted(self.root.iterdir(), key=lambda entry: natural_sort_key(entry.name))
        except OSError as error:
            raise InputError(f"{self.root}: cannot be read ({error.strerror}).") from None
        self._cameras = {e.name: e for e in entries if e.is_dir() and e.name.startswith("cam")}
        self._imus = {e.name: e / "data.csv" for e in entries if e.is_dir()}
        self._imus |= {e.stem: e for e in entries if e.suffix == ".csv"}  # kalibr_bagcreater's
        self._imus = {n: f for n, f in self._imus.items() if n.startswith("imu") and f.is_file()}
        if not self._cameras and any(e.suffix.lower() in IMAGE_SUFFIXES for e in entries):
            self._cameras = {"cam0": self.root}  # A folder of one camera's photos.
        if not self._cameras and not self._imus:
            raise InputError(
                f"{path}: has no bag, no video, no photos, and no cam0/ or imu0/data.csv. "
                "Point --bag at the recording; docs/inputs.md has the layouts."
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

    def _sensor_files(self, names: Iterable[str]) -> list[Path]:
        """List the sensor.yaml files of those of these cameras or IMUs that have one."""
        return [file for name in names if (file := self.root / name / "sensor.yaml").is_file()]

    def own_cameras(self, topics: Sequence[str]) -> tuple[tuple[Camera, ...], list[Finding]]:
        names = [self._find(t, self._cameras, f"cam{i}") for i, t in enumerate(topics)]
        files = self._sensor_files(names or self._cameras)
        if not files or len(files) < len(names):
            return (), []
        log.info("The cameras are read from %s.", ", ".join(map(str, files)))
        return cameras_in_all([read_document(file) for file in files]), []

    def own_imu(self) -> Imu | None:
        if len(files := self._sensor_files(self._imus)) != 1:
            return None
        log.info("The IMU's noise is read from %s.", files[0])
        return replace(read_imu(files[0]), rostopic=f"/{files[0].parent.name}")

    def _find(self, topic: str, present: dict[str, Path], usual: str) -> str:
        """Return the entry that `topic` names, or the `usual` one if it names no sensor."""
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

    def _image_files(self, folder: Path, timed: bool) -> tuple[Ints | None, list[str]]:
        """Return a camera's stamps and image paths. Unless `timed`, the stamps may be None."""
        if (folder / "data.csv").is_file():
            stamps, names = read_table(folder / "data.csv", _IMAGES)
            data, join = str(folder / "data"), os.path.join  # A Path for each would be slow.
            return stamps, [join(data, name) for name in names[:, 0].tolist()]
        files = [f for f in folder.rglob("*") if f.suffix.lower() in IMAGE_SUFFIXES]
        files = sorted(
            (f for f in files if f.name[0] != "."), key=lambda f: natural_sort_key(f.stem)
        )
        if (stamp_ns := _stamps_in_names(files, timed)) is None and timed:
            odd = next((file for file in files if not file.stem.isdecimal()), files[0])
            raise InputError(
                f"{odd}: is not named after its stamp in ns. Rename the images, or list them in "
                f"{folder / 'data.csv'}. Photos without stamps serve only `gtcalib cameras`."
            )
        return stamp_ns, list(map(str, files))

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
            file = self._imus[name]
            imus.append(imu_from_table(str(file), *read_table(file, IMU), self._topic(name)))
        cameras, files, photos = [], [], 0
        for name in names:
            folder, topic = self._cameras[name], self._topic(name)
            has_corners = (folder / "corners.csv").is_file()
            known, paths = None, list[str]()
            if prefer_images or not has_corners:
                known, paths = self._image_files(folder, timed=bool(imus))
            if paths:
                photos += known is None
                stamps = 10**9 * np.arange(1, len(paths) + 1) if known is None else known
                cameras.append(CameraStream.of_images(str(folder), topic, stamps))
            elif has_corners:
                cameras.append(self._corners(folder / "corners.csv", topic))
            else:
                raise InputError(f"{folder}: has no images and no corners.csv. See docs/inputs.md.")
            files.append(paths)
        if photos and (photos < len(files) or len(set(map(len, files))) > 1):
            raise InputError(
                f"{self.path}: photos without stamps are paired in the order of their names, but "
                "the cameras do not have equally many. Remove those that have no partner."
            )

        stamp_ns = [stream.stamp_ns for stream in cameras]

        def images(wanted: Sequence[Bools]) -> Iterator[Image]:
            for camera, index in interleave(stamp_ns, wanted):
                yield Image(camera, index, partial(decode_file, files[camera][index]))

        is_video = any((self._cameras[name] / VIDEO_FILE).is_file() for name in names)
        return Streams(self.name, tuple(cameras), tuple(imus), images, is_video=is_video)

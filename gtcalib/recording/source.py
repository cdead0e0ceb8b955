"""Chooses the reader for a path, and the name and the place of the recording's outputs."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..errors import InputError
from .base import Source
from .euroc.folder import Folder, has_sensor_folders
from .imu_logs import sensor_logger
from .imu_logs.reading import WithImuLog, log_of_video, read_log
from .names import VIDEO_SUFFIXES, bag_stem, files_in, is_bag_file
from .ros.bag import Bag, join_bag_parts
from .ros.bag_parts import open_parts
from .stereo import SplitImages
from .video.file import Video

_METADATA = "metadata.yaml"


def _open_video(path: Path) -> Source:
    return WithImuLog(Video(path), partial(log_of_video, path))


def _open_folder(path: Path) -> Source | None:
    """Open a EuRoC folder or a folder with one video. Return None if the folder holds bags."""
    files = files_in(path)
    bags = [file for file in files if is_bag_file(file)]
    if (path / _METADATA).is_file() or any(file.suffix.lower() != ".bag" for file in bags):
        return None
    if has_sensor_folders(path):
        return Folder(path)
    videos = [file for file in files if file.suffix.lower() in VIDEO_SUFFIXES]
    if len(videos) > 1 and not bags:
        raise InputError(f"{path}: has {len(videos)} videos. Point --bag at one of them.")
    return None if bags else _open_video(videos[0]) if videos else Folder(path)


def _open(path: Path) -> Source:
    if not path.exists():
        raise InputError(f"{path}: does not exist. Point --bag at a bag, a video or a folder.")
    suffix = "" if path.is_dir() else path.suffix.lower()
    if suffix == ".zip" or sensor_logger.is_export(path):
        export = sensor_logger.Export(path)
        return WithImuLog(export.video(), export.imu, str(path))
    if suffix in VIDEO_SUFFIXES:
        return _open_video(path)
    if suffix in (".csv", ".gcsv"):
        return WithImuLog(None, partial(read_log, [path]), str(path))
    if path.is_dir() and (source := _open_folder(path)):
        return source
    path = path.parent if path.name == _METADATA else path
    return Bag(path, open_parts(path))


def open_sources(
    paths: Sequence[Path],
    imu_log: Sequence[Path] = (),
    stereo_layout: str | None = None,
    threads: int | None = None,
) -> list[Source]:
    """Open a source for each recording. Bags that are parts of one recording become one source."""
    sources = join_bag_parts([_open(path) for path in paths], threads)
    if imu_log and len(sources) > 1:
        raise InputError(
            f"--imu-log goes with one recording, and there are {len(sources)}. Give each video a "
            ".gcsv of its name, or calibrate one at a time."
        )
    if imu_log:
        sources = [WithImuLog(sources[0], partial(read_log, imu_log))]
    return [SplitImages(source, stereo_layout) if stereo_layout else source for source in sources]


def open_source(
    path: Path,
    imu_log: Sequence[Path] = (),
    stereo_layout: str | None = None,
    threads: int | None = None,
) -> Source:
    return open_sources([path], imu_log, stereo_layout, threads)[0]


def output_place(path: Path) -> tuple[Path, str]:
    """Return the folder that holds a recording, and its name without an extension or `mav0`."""
    path = path.resolve() if path.name in ("", "..") else path
    if path.name in ("mav0", _METADATA):
        path = path.resolve().parent if path.parent.name in ("", "..") else path.parent
    return path.parent, path.name if path.is_dir() else bag_stem(path)

"""Find a fleet's devices, and fingerprint everything that a device's result depends on."""

import csv
import hashlib
import io
import logging
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from .. import __version__
from ..errors import InputError
from ..files import read_text
from ..options import Options
from ..recording.names import BAG_SUFFIXES, VIDEO_SUFFIXES, bag_stem, unpacked_name

log = logging.getLogger(__name__)

RIG_FILES = {
    "cams": "camchain.yaml",
    "imu": "imu.yaml",
    "target": "target.yaml",
    "prior": "prior.yaml",
}
_RECORDING_SUFFIXES = (*BAG_SUFFIXES, *VIDEO_SUFFIXES, ".zip")
_IGNORED_SUFFIXES = (
    "",
    ".yaml",
    ".yml",
    ".json",
    ".csv",
    ".gcsv",
    ".txt",
    ".md",
    ".log",
    ".html",
    ".pdf",
    ".png",
)
_SQLITE_FILES = ("-wal", "-shm")  # These belong to the .db3 bag beside them.
_HEADING = re.compile(r'^(.*[,;\t])?[ "]*bag[ "]*([,;\t].*)?$', re.IGNORECASE | re.MULTILINE)
_RESERVED_NAMES = ("", ".", "..", "fleet.csv", "fleet.html")


@dataclass(frozen=True)
class Device:
    name: str
    bag: Path
    files: Mapping[str, Path | None]  # It has the keys of RIG_FILES.

    def fingerprint(self, options: Options) -> str:
        """Hash the version, the options, the rig files and the recording's sizes and times.

        Options that compare equal can give different results, because a setting that the user
        gives is fixed even at its default value. So `options.stated` is hashed too.
        """
        digest = hashlib.sha256(
            repr((__version__, replace(options, threads=None), options.stated, self.bag)).encode()
        )
        for path in self.files.values():
            digest.update(path.read_bytes() if path and path.is_file() else b"-")
        walk = os.walk(self.bag, followlinks=True)
        inside = sorted(Path(folder, name) for folder, _, files in walk for name in files)
        log_beside = filter(Path.is_file, map(self.bag.with_suffix, (".gcsv", ".GCSV")))
        for path in inside or [self.bag, *log_beside]:
            status = path.stat() if path.exists() else None
            digest.update(repr((path, status and (status.st_size, status.st_mtime_ns))).encode())
        return digest.hexdigest()


def _is_bag(path: Path) -> bool:
    """Tell whether this is a bag, even an unfinished or compressed one such as a.bag.active."""
    return any(suffix.lower() in BAG_SUFFIXES for suffix in path.suffixes)


def _in_folder(folder: Path, shared: Mapping[str, Path | None], output: Path) -> Iterator[Device]:
    """Yield a device for each bag, recording folder, or folder with one of those and rig files."""
    for entry in sorted(folder.iterdir()):
        if entry.name.startswith(".") or entry.resolve() == output.resolve():
            continue
        if entry.is_dir():
            own = {key: entry / name for key, name in RIG_FILES.items() if (entry / name).is_file()}
            bags = (
                []
                if (entry / "metadata.yaml").exists()
                else [p for p in entry.iterdir() if _is_bag(p) or p.name == "recording"]
            )
            yield Device(entry.name, bags[0] if len(bags) == 1 else entry, {**shared, **own})
        elif unpacked_name(entry).suffix.lower() in _RECORDING_SUFFIXES:
            yield Device(bag_stem(entry), entry, shared)
        elif entry.suffix.lower() not in _IGNORED_SUFFIXES and not entry.name.endswith(
            _SQLITE_FILES
        ):
            yield Device(entry.name, entry, shared)  # If it cannot be read, it gets an error.


def _in_manifest(path: Path, shared: Mapping[str, Path | None]) -> Iterator[Device]:
    text, columns = read_text(path, guess=False), ("device", "bag", *RIG_FILES)
    heading = _HEADING.search(text)
    if heading is None:
        raise InputError(
            f"{path}: a line must name the columns, of {', '.join(columns)}. Only bag is needed."
        )
    delimiter = max(",;\t", key=heading[0].count)
    try:
        table = csv.reader(io.StringIO(text[heading.start() :]), delimiter=delimiter)
        header, *rows = [[cell.strip() for cell in row] for row in table]
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV file ({error}). Check the file.") from None
    header = [name.lower() for name in header]
    if unknown := [name for name in header if name and name not in columns]:
        log.warning(
            "%s: only %s are read, and not %s.", path, ", ".join(columns), ", ".join(unknown)
        )
    for number, row in enumerate(rows, text.count("\n", 0, heading.start()) + 2):
        entry = {key: value for key, value in zip(header, row, strict=False) if value}
        if entry and "bag" not in entry:
            raise InputError(f"{path}, line {number}: has no bag. Give one, or delete the line.")
        if entry:
            own = {key: path.parent / entry[key] for key in RIG_FILES if key in entry}
            yield Device(
                entry.get("device", Path(entry["bag"]).stem),
                path.parent / entry["bag"],
                {**shared, **own},
            )


def find_devices(source: Path, shared: Mapping[str, Path | None], output: Path) -> list[Device]:
    """List the devices in a folder or in a CSV manifest, with absolute paths.

    The `shared` rig files are used for each device that has none of its own.
    """
    source = source.absolute()
    shared = {key: path and path.absolute() for key, path in shared.items()}
    devices = list(
        _in_folder(source, shared, output) if source.is_dir() else _in_manifest(source, shared)
    )
    if not devices:
        raise InputError(f"{source}: has no recordings. See docs/fleet.md.")
    for name, count in Counter(device.name.lower() for device in devices).items():
        if count > 1 or name in _RESERVED_NAMES or set(name) & set("/\\") or not name.isprintable():
            raise InputError(
                f"{source}: the device name {name!r} is repeated, or cannot name a folder. Rename "
                "it."
            )
    for device in devices:
        if (output / device.name).resolve().is_relative_to(device.bag.resolve()):
            raise InputError(
                f"{output}: would put results inside {device.bag}. Choose another --output-dir."
            )
    return devices

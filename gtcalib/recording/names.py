"""Recognises and sorts the files of a recording by their names."""

import re
from pathlib import Path

from ..errors import InputError

BAG_SUFFIXES = (".bag", ".mcap", ".db3")
VIDEO_SUFFIXES = (".mp4", ".mov", ".mkv", ".m4v", ".webm", ".avi")
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".tif", ".tiff")
_PACKED_SUFFIXES = (".zstd", ".zst")


def natural_sort_key(name: str) -> list[tuple[int, int, str]]:
    """Return a sort key that compares numbers by value: 2.jpg comes before 10.jpg."""
    parts = re.findall(r"([0-9]+)|([^0-9]+)", name.lower())
    return [(0, int(digits), digits) if digits else (1, 0, text) for digits, text in parts]


def files_in(folder: Path) -> list[Path]:
    """List the folder's files in natural order, leaving out hidden ones."""
    try:
        files = [entry for entry in folder.iterdir() if entry.is_file() and entry.name[0] != "."]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from None
    return sorted(files, key=lambda file: natural_sort_key(file.name))


def unpacked_name(path: Path) -> Path:
    """Remove a .zstd or .zst suffix from the path, if it has one."""
    return path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path


def is_bag_file(path: Path) -> bool:
    return unpacked_name(path).suffix.lower() in BAG_SUFFIXES


def bag_stem(path: Path) -> str:
    return unpacked_name(path).stem

"""What the name of a file says about it."""

import re
from pathlib import Path

from ..errors import InputError

BAG_SUFFIXES = (".bag", ".mcap", ".db3")
VIDEO_SUFFIXES = (".mp4", ".mov", ".mkv", ".m4v", ".webm", ".avi")
IMAGE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".tif", ".tiff")
_PACKED_SUFFIXES = (".zstd", ".zst")


def natural(name: str) -> list[tuple[int, int, str]]:
    """A key that sorts as people count: 2.jpg before 10.jpg."""
    parts = re.findall(r"([0-9]+)|([^0-9]+)", name.lower())
    return [(0, int(digits), digits) if digits else (1, 0, text) for digits, text in parts]


def files_in(folder: Path) -> list[Path]:
    """In natural order, without hidden ones."""
    try:
        files = [entry for entry in folder.iterdir() if entry.is_file() and entry.name[0] != "."]
    except OSError as error:
        raise InputError(f"{folder}: cannot be read ({error.strerror}).") from None
    return sorted(files, key=lambda file: natural(file.name))


def unpacked_name(path: Path) -> Path:
    """Without the suffix of a file that was compressed whole."""
    return path.with_suffix("") if path.suffix.lower() in _PACKED_SUFFIXES else path


def is_bag_file(path: Path) -> bool:
    return unpacked_name(path).suffix.lower() in BAG_SUFFIXES


def bag_stem(path: Path) -> str:
    return unpacked_name(path).stem

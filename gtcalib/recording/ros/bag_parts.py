"""Works out which bag files are parts of one recording."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from ...errors import InputError
from ...rig.document import read_document
from ..names import files_in, is_bag_file, unpacked_name
from .bag_files import BagFile
from .messages import IMAGE_KINDS, IMU_KINDS

log = logging.getLogger(__name__)

Parts = list[BagFile]

# A recorder starts its next file within this time. Nobody starts a new recording so soon.
_MAX_GAP_NS = 10**9


def _topics(parts: Parts, kinds: Sequence[str]) -> set[str]:
    return {t for part in parts for t, channel in part.channels.items() if channel.kind in kinds}


def _sensors(parts: Parts) -> set[str]:
    return _topics(parts, (*IMAGE_KINDS, *IMU_KINDS))


def _span_ns(parts: Parts) -> tuple[int, int]:
    return min(part.span_ns[0] for part in parts), max(part.span_ns[1] for part in parts)


def _continues(earlier: Parts, later: Parts) -> bool:
    (first, end), (start, last) = _span_ns(earlier), _span_ns(later)
    is_adjacent = abs(start - end) < min(_MAX_GAP_NS, (end - first) / 2) and last >= end
    return is_adjacent and bool(_sensors(earlier) & _sensors(later))


def _completes(one: Parts, other: Parts) -> bool:
    """Whether they have different sensors, and one has no IMU or no camera of its own."""
    lacking = (not _topics(p, kinds) for p in (one, other) for kinds in (IMAGE_KINDS, IMU_KINDS))
    return any(lacking) and not _sensors(one) & _sensors(other)


def _overlap(one: Parts, other: Parts) -> bool:
    return _span_ns(one)[0] <= _span_ns(other)[1] and _span_ns(other)[0] <= _span_ns(one)[1]


def _partners(groups: list[Parts]) -> tuple[int, int] | None:
    """Return the indices of two groups that belong together, trying the surest evidence first."""
    pairs = [(a, b) for a in range(len(groups)) for b in range(len(groups)) if a != b]
    completing = [(a, b) for a, b in pairs if a < b and _completes(groups[a], groups[b])]
    found = [
        *((a, b) for a, b in pairs if _continues(groups[a], groups[b])),
        *((a, b) for a, b in completing if _overlap(groups[a], groups[b])),
        # Bags from two computers may be on two clocks. A file with no sensor adds nothing.
        *((a, b) for a, b in completing if len(completing) == 1 or not _sensors(groups[b])),
    ]
    return found[0] if found else None


def merge_related_parts(groups: Sequence[Parts]) -> list[Parts]:
    """Merge groups that follow each other in time, or that hold each other's missing sensors."""
    groups = list(groups)
    while pair := _partners(groups):
        both = sorted(groups[pair[0]] + groups[pair[1]], key=lambda part: part.span_ns)
        groups[min(pair)] = both
        del groups[max(pair)]
    return groups


def _listed_parts(folder: Path) -> list[Path]:
    """List a ROS 2 bag's files. A file may have gained or lost .zstd since it was recorded."""
    files = [file for file in files_in(folder) if is_bag_file(file)]
    by_name = {unpacked_name(file).name: file for file in reversed(files)}
    try:
        information = read_document(folder / "metadata.yaml").section("rosbag2_bagfile_information")
        listed = [PurePosixPath(name).name for name in information.content["relative_file_paths"]]
    except (InputError, KeyError, TypeError):  # The files can be read without metadata.
        listed = []
    names = [unpacked_name(Path(name)).name for name in listed] or list(reversed(by_name))
    if missing := [name for name in names if name not in by_name]:
        raise InputError(
            f"{folder}: lacks {', '.join(missing):.200}, which its metadata.yaml lists. Copy the "
            "whole bag, or delete metadata.yaml from a copy to use the files that are there."
        )
    return [by_name[name] for name in names]


def note_other_parts(path: Path) -> None:
    """Warn if a bag file that is read alone seems to be one part of a split bag."""
    if not (stem := re.fullmatch(r"(.*_)\d+(\..*)", path.name)):
        return
    pattern = re.escape(stem[1]) + r"\d+" + re.escape(stem[2])
    if (count := sum(bool(re.fullmatch(pattern, p.name)) for p in files_in(path.parent))) > 1:
        log.warning(
            "%s: is one of %d files that may be parts of a split bag, and is read alone. "
            "For all the parts, give their folder.",
            *(path, count),
        )


def open_parts(path: Path) -> Parts:
    """Open a bag file, or the bag files in a folder, which must belong to one recording."""
    if not path.is_dir():
        return [BagFile(path)]
    parts = [BagFile(file) for file in _listed_parts(path)]
    if not parts:
        raise InputError(f"{path}: has a metadata.yaml, but no bag file. Copy the whole bag.")
    groups = (
        [parts] if (path / "metadata.yaml").is_file() else merge_related_parts([[p] for p in parts])
    )
    if len(groups) > 1:
        firsts = ", ".join(group[0].path.name for group in groups)
        raise InputError(
            f"{path}: holds {len(groups)} recordings, which start with {firsts:.300}. Give --bag "
            "the files that you want. Several recordings of one rig are solved together."
        )
    return groups[0]

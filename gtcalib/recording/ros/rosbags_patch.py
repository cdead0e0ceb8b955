"""Makes rosbags decompress the bz2 chunks of a ROS 1 bag on several threads.

This is the only code that uses rosbags' internals: the reader's `bio`, `chunks` and `chunk_infos`.
With an untested version, or if the patch fails, rosbags decompresses each chunk by itself.
"""

import logging
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from .unpacking import map_ahead

log = logging.getLogger(__name__)

# To add a version, install it and run tests/recording.
TESTED_VERSIONS = tuple(f"0.11.{patch}" for patch in range(10))
_KEPT_CHUNKS = 4  # Where the chunks' times overlap, the reader goes back and forth among a few.


@cache
def installed_version() -> str:
    """Read rosbags' version from the name of its dist-info folder. importlib.metadata is slow."""
    from rosbags import rosbag1

    folders = list(Path(rosbag1.__file__).parents[2].glob("rosbags-*.dist-info"))
    return folders[0].stem.removeprefix("rosbags-") if len(folders) == 1 else "(unknown version)"


@cache  # One note is enough, however many files are read, and however often.
def _note_fallback(reason: str) -> None:
    log.warning(
        "bz2 bags are decompressed on one thread, which is slower, because %s. The results are "
        "the same. For full speed, run: pip install rosbags==%s",
        *(reason, TESTED_VERSIONS[-1]),
    )


def _note_failure(error: Exception) -> None:
    _note_fallback(f"the patch to rosbags {installed_version()} failed ({type(error).__name__})")


def _patched_chunks(
    reader: Any, connections: Collection[int], threads: int | None
) -> dict[int, Any]:
    """Copy `reader.chunks`, with decompressors that return the results of other threads."""
    original, ready = reader.chunks, dict[int, bytes]()
    infos = [info for info in reader.chunk_infos if info.connection_counts.keys() & connections]
    waiting = deque(sorted(info.pos for info in infos))

    def read(position: int) -> tuple[Any, bytes]:
        chunk = original[position]
        reader.bio.seek(chunk.datapos)
        return chunk.decompressor, reader.bio.read(chunk.datasize)

    def decompress(job: tuple[Any, bytes]) -> bytes:
        try:
            return job[0](job[1])
        except (OSError, ValueError):  # The chunk is corrupt, as rosbags will find for itself.
            return b""

    results = map_ahead(decompress, map(read, list(waiting)), threads)

    def content(position: int, compressed: bytes) -> bytes:
        try:
            while waiting and waiting[0] <= position:
                ready[waiting.popleft()] = next(results)
                for old in list(ready)[:-_KEPT_CHUNKS]:
                    del ready[old]
        except Exception as error:
            waiting.clear()
            _note_failure(error)
        return ready.get(position) or original[position].decompressor(compressed)

    return original | {p: original[p]._replace(decompressor=partial(content, p)) for p in waiting}


@contextmanager
def parallel_chunks(
    reader: Any, connections: Collection[int], threads: int | None
) -> Iterator[None]:
    """Within the block, decompress the chunks with these connections before `reader` needs them.

    They are expected in the order of the file. One that is needed again is decompressed as usual.
    """
    original = None
    if installed_version() not in TESTED_VERSIONS:
        _note_fallback(f"gtcalib has not been tested with rosbags {installed_version()}")
    else:
        try:
            original, reader.chunks = reader.chunks, _patched_chunks(reader, connections, threads)
        except Exception as error:
            _note_failure(error)
    try:
        yield
    finally:
        if original is not None:
            reader.chunks = original

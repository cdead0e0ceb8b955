"""Unpacking compressed bags: on several threads, and only once."""

import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from gtcalib_factors.workers import thread_count

from ..errors import InputError
from ..interrupts import interrupts_raised

Item = TypeVar("Item")
Result = TypeVar("Result")
Message = tuple[str, int, bytes]  # The topic, the time of receipt in ns, and the content.

ZSTD = b"\x28\xb5\x2f\xfd"  # How its files and messages start.
_BLOCK_BYTES = 2**22
_KEPT_CHUNKS = 4  # Where the chunks' times overlap, the reader goes back and forth among a few.


def ahead(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None
) -> Iterator[Result]:
    """As `map`, with the next few results made on other threads meanwhile."""
    if (count := thread_count(threads)) == 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(count) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


@contextmanager
def unpacked_file(path: Path) -> Iterator[Path]:
    """A scratch copy. Whoever opens it within the block keeps it, and nothing is left behind."""
    import zstandard

    with interrupts_raised(), tempfile.TemporaryDirectory(prefix="gtcalib-") as folder:
        copy = Path(folder, "bag")
        with path.open("rb") as packed:
            reader = zstandard.ZstdDecompressor().stream_reader(packed, read_across_frames=True)
            try:
                with copy.open("wb") as file, ThreadPoolExecutor(1) as writer:
                    written = writer.submit(file.write, b"")
                    for block in iter(partial(reader.read, _BLOCK_BYTES), b""):
                        written.result()
                        written = writer.submit(file.write, block)
                    written.result()
            except OSError as error:
                raise InputError(
                    f"{path}: cannot be unpacked into {tempfile.gettempdir()} ({error.strerror}). "
                    "Make room, or set TMPDIR to a larger disk."
                ) from None
        yield copy


def unpacked_messages(messages: Iterable[Message], threads: int | None) -> Iterator[Message]:
    """Of a ROS 2 bag that compresses each by itself. Those that are plain start with a zero."""
    import zstandard

    def batches() -> Iterator[list[Message]]:
        batch, size = [], 0
        for message in messages:
            batch.append(message)
            if (size := size + len(message[2])) > _BLOCK_BYTES // 8:
                yield batch
                batch, size = [], 0
        yield batch

    def unpack(batch: list[Message]) -> list[Message]:
        stream = zstandard.ZstdDecompressor().decompressobj
        return [
            (*own[:2], stream().decompress(own[2])) if own[2][:4] == ZSTD else own for own in batch
        ]

    return (message for batch in ahead(unpack, batches(), threads) for message in batch)


@contextmanager
def chunks_ahead(reader: Any, connections: Collection[int], threads: int | None) -> Iterator[None]:
    """Meanwhile rosbags' ROS 1 `reader` finds the chunks with these connections unpacked.

    They are expected in the order of the file. One that is asked for again is unpacked as usual.
    """
    stored, ready = dict(reader.chunks), dict[int, bytes]()
    infos = [info for info in reader.chunk_infos if info.connection_counts.keys() & connections]
    waiting = deque(sorted(info.pos for info in infos))

    def packed(place: int) -> tuple[int, bytes]:
        reader.bio.seek(stored[place].datapos)
        return place, reader.bio.read(stored[place].datasize)

    def unpack(job: tuple[int, bytes]) -> bytes:
        return stored[job[0]].decompressor(job[1])

    results = ahead(unpack, map(packed, list(waiting)), threads)

    def content(place: int, data: bytes) -> bytes:
        while waiting and waiting[0] <= place:
            ready[waiting.popleft()] = next(results)
            for old in list(ready)[:-_KEPT_CHUNKS]:
                del ready[old]
        return ready.get(place) or unpack((place, data))

    for place in waiting:
        reader.chunks[place] = stored[place]._replace(decompressor=partial(content, place))
    try:
        yield
    finally:
        reader.chunks.update(stored)


class Spool:
    """Messages that were slow to unpack, kept in a nameless scratch file for the next reading.

    It gives up quietly when it would outgrow `most_bytes`, or half of the disk's free space.
    """

    def __init__(self, resources: ExitStack, most_bytes: float) -> None:
        self.topics: Collection[str] = ()  # Those that it has whole.
        self._resources, self._most_bytes = resources, most_bytes
        self._file: IO[bytes] | None = None
        self._index: list[tuple[str, int, int, int]] = []  # With where each starts, and its size.

    def keeping(self, topics: Collection[str], messages: Iterable[Message]) -> Iterator[Message]:
        """Passes them on. They are kept if they are read to the end."""
        self.topics, self._index, end, room = (), [], 0, 0.0
        with suppress(OSError):
            if self._file is None:
                scratch = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                self._file = self._resources.enter_context(scratch)
            self._file.truncate(self._file.seek(0))
            room = min(self._most_bytes, shutil.disk_usage(tempfile.gettempdir()).free / 2)
        for topic, received_ns, data in messages:
            self._index.append((topic, received_ns, end, len(data)))
            end += len(data)
            if room and not (end < room and self._wrote(data)):
                room = 0.0
            yield topic, received_ns, data
        self.topics = topics if room else ()

    def _wrote(self, data: bytes) -> bool:
        assert self._file is not None
        with suppress(OSError):
            return self._file.write(data) == len(data)
        return False

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        assert self._file is not None
        for topic, received_ns, start, size in self._index:
            if topic in topics:
                self._file.seek(start)
                yield topic, received_ns, self._file.read(size)

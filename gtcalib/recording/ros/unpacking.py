"""Unpacking compressed bags: on several threads."""

import heapq
import tempfile
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from gtcalib_factors.workers import thread_count

from ...errors import InputError
from ...interrupts import interrupts_raised

Item = TypeVar("Item")
Result = TypeVar("Result")
Message = tuple[str, int, bytes]  # The topic, the time of receipt in ns, and the content.

ZSTD = b"\x28\xb5\x2f\xfd"  # How its files and messages start.
_BLOCK_BYTES, _BATCH_BYTES = 2**22, 2**20
_RECORD_HEAD_BYTES = 9  # An MCAP record's kind and length.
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


def in_batches(messages: Iterable[Message]) -> Iterator[list[Message]]:
    """Each large enough to be worth handing to a thread."""
    batch, size = [], 0
    for message in messages:
        batch.append(message)
        if (size := size + len(message[2])) > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    yield batch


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

    def unpack(batch: list[Message]) -> list[Message]:
        stream = zstandard.ZstdDecompressor().decompressobj
        return [
            (*own[:2], stream().decompress(own[2])) if own[2][:4] == ZSTD else own for own in batch
        ]

    return (message for batch in ahead(unpack, in_batches(messages), threads) for message in batch)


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


def mcap_messages(
    file: IO[bytes], indexes: Iterable[Any], topics: Mapping[int, str], threads: int | None
) -> Iterator[Message]:
    """Of the chunks with these `indexes`, by time of receipt. `topics` goes by the channel's id."""
    from mcap import records
    from mcap.data_stream import ReadDataStream
    from mcap.stream_reader import breakup_chunk

    def packed(index: Any) -> Any:
        file.seek(index.chunk_start_offset + _RECORD_HEAD_BYTES)
        return records.Chunk.read(ReadDataStream(file))

    # A chunk that lists no channels may hold any.
    indexes = [own for own in indexes if topics.keys() & (own.message_index_offsets or topics)]
    indexes.sort(key=lambda own: (own.message_start_time, own.chunk_start_offset))
    chunks = ahead(partial(breakup_chunk, validate_crc=True), map(packed, indexes), threads)
    waiting: list[tuple[int, int, int, Message]] = []  # The chunks' times may overlap.
    for index, chunk in zip(indexes, chunks, strict=True):
        while waiting and waiting[0][0] < index.message_start_time:
            yield heapq.heappop(waiting)[-1]
        for place, own in enumerate(chunk):
            if isinstance(own, records.Message) and own.channel_id in topics:
                message = topics[own.channel_id], own.log_time, own.data
                heapq.heappush(waiting, (own.log_time, index.chunk_start_offset, place, message))
    yield from (entry[-1] for entry in sorted(waiting))

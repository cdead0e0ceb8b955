"""Decompresses bags, on several threads."""

import heapq
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from gtcalib_factors.workers import Workers, thread_count

from ...errors import InputError
from ...interrupts import interrupts_raised

Item = TypeVar("Item")
Result = TypeVar("Result")
Message = tuple[str, int, bytes]  # The topic, the time of receipt in ns, and the content.

ZSTD = b"\x28\xb5\x2f\xfd"  # The first bytes of a file or a message that zstd has compressed.
_BLOCK_BYTES, _BATCH_BYTES = 2**22, 2**20
_RECORD_HEAD_BYTES = 9  # An MCAP record starts with its opcode and its length.


def map_ahead(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None
) -> Iterator[Result]:
    """Like `Workers.stream`, but with a limit of one thread it starts none and reads no further."""
    return (map if thread_count(threads) == 1 else Workers(threads).stream)(function, items)


def in_batches(messages: Iterable[Message]) -> Iterator[list[Message]]:
    """Group messages into batches that are large enough to be worth handing to a thread."""
    batch, size = [], 0
    for message in messages:
        batch.append(message)
        if (size := size + len(message[2])) > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    yield batch


@contextmanager
def unpacked_file(path: Path) -> Iterator[Path]:
    """Decompress a zstd file into a temporary file, which is deleted at the end of the block.

    A reader that opens it within the block can go on reading it afterwards.
    """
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
    """Decompress the messages of a ROS 2 bag in which each message is compressed separately.

    An uncompressed message starts with a zero byte, so it cannot be mistaken for zstd.
    """
    import zstandard

    def unpack(batch: list[Message]) -> list[Message]:
        stream = zstandard.ZstdDecompressor().decompressobj
        return [
            (*own[:2], stream().decompress(own[2])) if own[2][:4] == ZSTD else own for own in batch
        ]

    batches = map_ahead(unpack, in_batches(messages), threads)
    return (message for batch in batches for message in batch)


def mcap_messages(
    file: IO[bytes], indexes: Iterable[Any], topics: Mapping[int, str], threads: int | None
) -> Iterator[Message]:
    """Yield the messages of the MCAP chunks with these `indexes`, in order of receive time.

    `topics` maps the id of each wanted channel to its topic.
    """
    from mcap import records
    from mcap.data_stream import ReadDataStream
    from mcap.stream_reader import breakup_chunk

    def packed(index: Any) -> Any:
        file.seek(index.chunk_start_offset + _RECORD_HEAD_BYTES)
        return records.Chunk.read(ReadDataStream(file))

    # A chunk that lists no channels may hold any.
    indexes = [own for own in indexes if topics.keys() & (own.message_index_offsets or topics)]
    indexes.sort(key=lambda own: (own.message_start_time, own.chunk_start_offset))
    chunks = map_ahead(partial(breakup_chunk, validate_crc=True), map(packed, indexes), threads)
    waiting: list[tuple[int, int, int, Message]] = []  # The chunks' times may overlap.
    for index, chunk in zip(indexes, chunks, strict=True):
        while waiting and waiting[0][0] < index.message_start_time:
            yield heapq.heappop(waiting)[-1]
        for place, own in enumerate(chunk):
            if isinstance(own, records.Message) and own.channel_id in topics:
                message = topics[own.channel_id], own.log_time, own.data
                heapq.heappush(waiting, (own.log_time, index.chunk_start_offset, place, message))
    yield from (entry[-1] for entry in sorted(waiting))

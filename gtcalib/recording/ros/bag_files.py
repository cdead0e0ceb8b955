"""Reads one file of ROS messages: a ROS 1 bag, a db3 or an MCAP. It may be compressed with zstd."""

import logging
import math
import os
import tempfile
import weakref
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import IO, Any
from urllib.parse import quote

from ...errors import InputError
from ..names import unpacked_name
from .rosbags_patch import parallel_chunks
from .spool import Spool
from .unpacking import ZSTD, Message, mcap_messages, unpacked_file, unpacked_messages

log = logging.getLogger(__name__)

# For each compression, how many decompressed bytes are worth storing. Once they no longer fit in
# the system's file cache, decompressing zstd again is faster than the disk. lz4 is always faster.
_SPOOLED_BYTES = {"bz2": math.inf, "zstd": 2e9}
_SUFFIX_BY_START = {b"#ROSBAG": ".bag", b"SQLite format 3": ".db3", b"\x89MCAP": ".mcap"}
_FIRST_CHUNK_BYTES = 8192  # A ROS 1 bag's first chunk starts after a header of about 4096 bytes.
_REPAIRS = {
    ".bag": "`rosbag reindex`",
    ".db3": "`sqlite3 FILE .recover`, then `ros2 bag reindex`",
    ".mcap": "`mcap recover`, then `ros2 bag reindex`",
}


@dataclass(frozen=True)
class Channel:
    """How a topic's messages are stored."""

    kind: str  # As ROS 2 names it: sensor_msgs/msg/Image.
    ros1: bool  # If false, the messages are serialised in ROS 2's CDR.
    definition: str = ""  # The text of its .msg file, if the bag has that.


@dataclass(frozen=True)
class _Contents:
    channels: dict[str, Channel]
    span_ns: tuple[int, int]
    messages: Callable[[Collection[str], int | None], Iterator[Message]]  # Takes topics, threads.
    compression: str = ""  # How its chunks are compressed.


def _is_plain_in_uri(path: Path | str) -> bool:
    return quote(os.fsencode(path)) == str(path)


@contextmanager
def _usable_db3_path(path: Path) -> Iterator[Path]:
    """Give a path by which rosbags can open this db3: its own, or that of a temporary link.

    rosbags picks the format by the suffix, and puts the path into a URI without escaping it.
    """
    if path.suffix == ".db3" and _is_plain_in_uri(path):
        yield path
        return
    parent = None if _is_plain_in_uri(tempfile.gettempdir()) else "/tmp"
    with tempfile.TemporaryDirectory(prefix="gtcalib-", dir=parent) as folder:
        (link := Path(folder, "bag.db3")).symlink_to(path.absolute())
        yield link


def _open_with_rosbags(
    path: Path, resources: ExitStack, ros1: bool, is_bz2: bool = False
) -> _Contents:
    library = import_module("rosbags.rosbag1" if ros1 else "rosbags.rosbag2")  # Slow to import.
    reader = resources.enter_context(library.Reader(path))

    def messages(topics: Collection[str], threads: int | None) -> Iterator[Message]:
        connections = [c for c in reader.connections if c.topic in topics]
        ids = {connection.id for connection in connections}
        with parallel_chunks(reader, ids, threads) if is_bz2 else nullcontext():
            for connection, received_ns, data in reader.messages(connections):
                yield connection.topic, received_ns, data

    channels = {c.topic: Channel(c.msgtype, ros1, c.msgdef.data) for c in reader.connections}
    span_ns = reader.start_time, reader.end_time
    return _Contents(channels, span_ns, messages, "bz2" if is_bz2 else "")


def _mcap_channel(schema: Any, channel: Any) -> Channel:
    if schema is None or channel.message_encoding not in ("ros1", "cdr"):
        return Channel(f"{schema.name if schema else 'data'} as {channel.message_encoding}", False)
    parts = schema.name.split("/")
    definition = schema.data.decode(errors="replace")
    return Channel(f"{parts[0]}/msg/{parts[-1]}", channel.message_encoding == "ros1", definition)


def _open_mcap(file: IO[bytes]) -> _Contents:
    from mcap.reader import NonSeekingReader, SeekingReader

    summary: Any = SeekingReader(file, validate_crcs=True).get_summary()
    indexed = bool(summary and summary.chunk_indexes and summary.channels and summary.schemas)

    def records(topics: Collection[str] | None) -> Iterator[tuple[Any, Any, Any]]:
        file.seek(0)  # To sort the messages by time, the library would hold them all in memory.
        return NonSeekingReader(file).iter_messages(topics, log_time_order=False)

    def messages(topics: Collection[str], threads: int | None) -> Iterator[Message]:
        if indexed:
            by_id = {key: own.topic for key, own in summary.channels.items() if own.topic in topics}
            return mcap_messages(file, summary.chunk_indexes, by_id, threads)
        return ((channel.topic, own.log_time, own.data) for _, channel, own in records(topics))

    if indexed:
        pairs = {c.topic: (summary.schemas.get(c.schema_id), c) for c in summary.channels.values()}
        chunks = summary.chunk_indexes
        times_ns = [t for c in chunks for t in (c.message_start_time, c.message_end_time) if t]
    else:
        pairs, times_ns = {}, []
        for schema, channel, message in records(None):
            pairs[channel.topic] = schema, channel
            times_ns.append(message.log_time)
    channels = {topic: _mcap_channel(*pair) for topic, pair in pairs.items()}
    span_ns = min(times_ns, default=0), max(times_ns, default=0)
    return _Contents(channels, span_ns, messages, chunks[0].compression if indexed else "")


def _first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_FIRST_CHUNK_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


class BagFile:
    """An open bag file, closed when it is garbage-collected. Iterate one `messages` at a time."""

    def __init__(self, path: Path) -> None:
        self.path, self._suffix = path, unpacked_name(path).suffix.lower()
        resources = ExitStack()
        weakref.finalize(self, resources.close)
        with self._as_input_errors(), ExitStack() as opening:
            is_zstd = _first_bytes(path).startswith(ZSTD)
            plain = opening.enter_context(unpacked_file(path)) if is_zstd else path
            start = _first_bytes(plain)
            known = (suffix for lead, suffix in _SUFFIX_BY_START.items() if start.startswith(lead))
            self._suffix = next(known, self._suffix)
            if self._suffix not in _REPAIRS:
                raise InputError(
                    f"{path}: is not a ROS bag, an MCAP or a video. docs/inputs.md lists what "
                    "--bag takes."
                )
            if self._suffix == ".mcap":
                self._contents = _open_mcap(resources.enter_context(plain.open("rb")))
            elif self._suffix == ".db3":
                plain = opening.enter_context(_usable_db3_path(plain))
                self._contents = _open_with_rosbags(plain, resources, ros1=False)
            else:
                is_bz2 = b"compression=bz2" in start
                self._contents = _open_with_rosbags(plain, resources, ros1=True, is_bz2=is_bz2)
        self.channels, self.span_ns = self._contents.channels, self._contents.span_ns
        max_bytes = _SPOOLED_BYTES.get(self._contents.compression, _SPOOLED_BYTES["zstd"])
        self._spool = Spool(resources, max_bytes)
        if (wal := path.with_name(f"{path.name}-wal")).is_file() and wal.stat().st_size:
            log.warning(
                "%s: the messages in %s are not read. To merge them, copy the folder, and run "
                "`sqlite3 FILE 'PRAGMA wal_checkpoint'` on the copy.",
                *(path, wal.name),
            )

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except Exception as error:  # A damaged file fails anywhere, in several libraries.
            raise InputError(
                f"{self.path}: cannot be read as a bag "
                f"({str(error).rstrip('.') or type(error).__name__:.200}). If the recording was "
                f"cut off, repair a copy with {_REPAIRS.get(self._suffix, _REPAIRS['.bag'])}."
            ) from None

    def _unpacked(self, topics: Collection[str], threads: int | None) -> Iterator[Message]:
        messages = self._contents.messages(topics, threads)
        return unpacked_messages(messages, threads) if self._compresses_each_message else messages

    @cached_property
    def _compresses_each_message(self) -> bool:
        topics = [topic for topic, channel in self.channels.items() if not channel.ros1]
        first = next(self._contents.messages(topics, 1), None) if topics else None
        return first is not None and first[2][:4] == ZSTD

    def messages(
        self, topics: Collection[str], threads: int | None = 1, keep: bool = False
    ) -> Iterator[Message]:
        """Yield the file's messages on these topics.

        Set `keep` if they will be read again. They are then cached, if decompression is slow.
        """
        if not (own := self.channels.keys() & topics):
            return
        with self._as_input_errors():
            if own <= set(self._spool.topics):
                yield from self._spool.messages(own)
            elif keep and (
                self._contents.compression in _SPOOLED_BYTES or self._compresses_each_message
            ):
                yield from self._spool.keeping(own, self._unpacked(own, threads), threads)
            else:
                yield from self._unpacked(own, threads)

"""Keeps messages that were slow to decompress in a temporary file, for the next pass."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, suppress

from .unpacking import Message, in_batches, map_ahead


class Spool:
    """A cache of messages on disk.

    It silently stores nothing if it would exceed `max_bytes`, or half of the disk's free space.
    """

    def __init__(self, resources: ExitStack, max_bytes: float) -> None:
        self.topics: Collection[str] = ()  # The topics of which every message is stored.
        self._resources, self._max_bytes = resources, max_bytes
        self._file = -1
        self._index: list[tuple[str, int, int, int]] = []  # Topic, receive time, offset and size.

    def keeping(
        self, topics: Collection[str], messages: Iterable[Message], threads: int | None
    ) -> Iterator[Message]:
        """Yield the messages while storing them. They are kept only if all of them are read."""
        self.topics, self._index, room = (), [], 0.0
        with suppress(OSError):
            if self._file < 0:
                scratch = tempfile.TemporaryFile()  # noqa: SIM115
                self._file = self._resources.enter_context(scratch).fileno()
            os.truncate(self._file, 0)
            room = min(self._max_bytes, shutil.disk_usage(tempfile.gettempdir()).free / 2)

        def placed() -> Iterator[tuple[int, list[Message]]]:
            end = 0
            for batch in in_batches(messages):
                start = end
                for topic, received_ns, data in batch:
                    self._index.append((topic, received_ns, end, len(data)))
                    end += len(data)
                yield start, batch

        def write(job: tuple[int, list[Message]]) -> tuple[bool, list[Message]]:
            start, batch = job
            with suppress(OSError):
                if is_whole and start + len(data := b"".join(own[2] for own in batch)) < room:
                    return os.pwrite(self._file, data, start) == len(data), batch
            return False, batch

        is_whole = True
        for is_written, batch in map_ahead(write, placed(), threads):
            is_whole &= is_written
            yield from batch
        if is_whole:
            self.topics = topics
        else:
            with suppress(OSError):
                os.truncate(self._file, 0)

    def messages(self, topics: Collection[str]) -> Iterator[Message]:
        for topic, received_ns, start, size in self._index:
            if topic in topics:
                yield topic, received_ns, os.pread(self._file, size, start)

"""Messages that were slow to unpack, kept in a nameless scratch file for the next reading."""

import os
import shutil
import tempfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, suppress

from .unpacking import Message, ahead, in_batches


class Spool:
    """It gives up quietly when it would outgrow `most_bytes`, or half of the disk's free space."""

    def __init__(self, resources: ExitStack, most_bytes: float) -> None:
        self.topics: Collection[str] = ()  # Those that it has whole.
        self._resources, self._most_bytes = resources, most_bytes
        self._file = -1
        self._index: list[tuple[str, int, int, int]] = []  # With where each starts, and its size.

    def keeping(
        self, topics: Collection[str], messages: Iterable[Message], threads: int | None
    ) -> Iterator[Message]:
        """Passes them on. They are kept if they are read to the end."""
        self.topics, self._index, room = (), [], 0.0
        with suppress(OSError):
            if self._file < 0:
                scratch = tempfile.TemporaryFile()  # noqa: SIM115
                self._file = self._resources.enter_context(scratch).fileno()
            os.truncate(self._file, 0)
            room = min(self._most_bytes, shutil.disk_usage(tempfile.gettempdir()).free / 2)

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
        for is_written, batch in ahead(write, placed(), threads):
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

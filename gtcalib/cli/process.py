"""What the command does about its surroundings: Ctrl-C, closed pipes and a damaged install."""

import atexit
import ctypes
import io
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any, NoReturn

from ..errors import InputError

INTERRUPTED = 130
# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, in bytes: larger ones add to the peak.
# With an M_ARENA_MAX of 1, each thread can use what another has freed.
_MALLOC_OPTIONS = {-1: 64 << 20, -2: 4 << 20, -3: 16 << 20, -8: 1}


def stop_on_interrupt() -> None:
    """At once. An exception could be swallowed by the compiler's callbacks, or by an import."""

    def stop(*_: object) -> None:
        with suppress(OSError):
            os.write(2, b"\ninterrupted\n")
        os._exit(INTERRUPTED)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, stop)


class _Tolerant(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:  # The reader has seen enough, as `head` does. The work goes on.
            return len(data)


def use_tolerant_streams() -> None:
    """Output that outlives its reader, and spells out what the console's encoding lacks."""
    for name in ("stdout", "stderr"):
        with suppress(AttributeError, OSError):  # It is closed, or is no file.
            stream = getattr(sys, name)
            raw = io.BufferedWriter(_Tolerant(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(raw, stream.encoding, "backslashreplace", line_buffering=True)
            setattr(sys, name, text)


def check_opencv() -> None:
    """OpenCV's builds share one folder, so uninstalling one of them takes the others' files."""
    if (spec := find_spec("cv2")) is None or spec.origin is None:
        raise InputError(
            "OpenCV's files are missing, as after uninstalling another build of it. Run: "
            f"{sys.executable} -m pip install --force-reinstall --no-deps opencv-python-headless"
        )


def keep_freed_memory() -> None:
    """By default glibc hands each large array back to the system, which must clear the next."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in _MALLOC_OPTIONS.items():
            mallopt(option, size)


def exit_quickly_after(command: Callable[[], int]) -> NoReturn:
    """With its status. What it has left for the exit is done, but no module is taken apart."""
    statuses: list[int] = []

    @atexit.register  # Before any other of the command's, and so run after them.
    def leave() -> None:
        for status in statuses:  # There is none if the command raised.
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            os._exit(status)

    statuses.append(command())
    sys.exit(statuses[0])

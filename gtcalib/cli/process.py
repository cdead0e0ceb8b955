"""Setting up the command's process: Ctrl-C, closed pipes, malloc, exit and a damaged install."""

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
# glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD in bytes, where larger values raise the
# peak memory. The last is M_ARENA_MAX: with one arena, each thread can reuse what another freed.
_MALLOC_OPTIONS = {-1: 64 << 20, -2: 4 << 20, -3: 16 << 20, -8: 1}


def stop_on_interrupt() -> None:
    """Make Ctrl-C exit at once. The compiler or an import could swallow a KeyboardInterrupt."""

    def stop(*_: object) -> None:
        with suppress(OSError):
            os.write(2, b"\ninterrupted\n")
        os._exit(INTERRUPTED)

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, stop)


class _PipeTolerantFile(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:  # The reader, such as `head`, has closed the pipe. Keep working.
            return len(data)


def use_tolerant_streams() -> None:
    """Make stdout and stderr survive a closed pipe, and escape what their encoding lacks."""
    for name in ("stdout", "stderr"):
        with suppress(AttributeError, OSError):  # The stream is closed, or is not a file.
            stream = getattr(sys, name)
            raw = io.BufferedWriter(_PipeTolerantFile(stream.fileno(), "w", closefd=False))
            text = io.TextIOWrapper(raw, stream.encoding, "backslashreplace", line_buffering=True)
            setattr(sys, name, text)


def check_opencv() -> None:
    """Raise if OpenCV's files are missing.

    Its builds on PyPI share one folder, so uninstalling one of them removes the others' files.
    """
    if (spec := find_spec("cv2")) is None or spec.origin is None:
        raise InputError(
            "OpenCV's files are missing, as after uninstalling another build of it. Run: "
            f"{sys.executable} -m pip install --force-reinstall --no-deps opencv-python-headless"
        )


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse.

    By default it returns each large array to the system, which must then zero the next one.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in _MALLOC_OPTIONS.items():
            mallopt(option, size)


def exit_quickly_after(command: Callable[[], int]) -> NoReturn:
    """Run `command`, and exit with its status without Python's slow teardown of the modules.

    The exit handlers that the command registered still run.
    """
    statuses: list[int] = []

    @atexit.register  # It is registered before the command's own handlers, so it runs after them.
    def leave() -> None:
        for status in statuses:  # There is none if the command raised.
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            os._exit(status)

    statuses.append(command())
    sys.exit(statuses[0])

"""Compiling kernels for the mode `fast` in other processes, one for each core."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import IO

from ..workers import thread_count
from .cache import Entry

_SERVE = (
    f"import sys; sys.path[:] = sys.argv[1:]; from {__package__}.compiler import serve; serve()"
)


def _batches(entries: Sequence[Entry]) -> list[list[Entry]]:
    """Group the kernels by package, so that the helpers that they share are compiled only once.

    The packages with the most inlined helpers take longest, so they come first.
    """

    def package(entry: Entry) -> str:
        return entry.module.rpartition(".")[0]

    def size(batch: list[Entry]) -> int:
        folder = Path(sys.modules[batch[0].module].__file__ or "").parent
        return sum(file.read_bytes().count(b"\n@inline") for file in folder.glob("*.py"))

    batches = [list(batch) for _, batch in groupby(sorted(entries, key=package), package)]
    return sorted(batches, key=size, reverse=True)


def _start(errors: IO[bytes]) -> subprocess.Popen[bytes]:
    # The user's settings for numba are for their own code.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    return subprocess.Popen(
        [sys.executable, "-c", _SERVE, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=errors,
        env=environment | {"NUMBA_OPT": "0", "OPENBLAS_NUM_THREADS": "1"},
    )


def _work(
    process: subprocess.Popen[bytes], errors: IO[bytes], batches: Iterator[list[Entry]]
) -> dict[Entry, bytes]:
    assert process.stdin and process.stdout
    built = {}
    for entry in (entry for batch in batches for entry in batch):
        try:
            pickle.dump(entry, process.stdin)
            process.stdin.flush()
            built[entry] = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            errors.seek(0)
            lines = errors.read().decode(errors="replace").strip().splitlines()
            reason = lines[-1] if lines else "its process was killed"
            raise RuntimeError(f"{entry.module}.{entry.name} was not compiled: {reason}") from None
        entry.write(built[entry])
    return built


def build(entries: Sequence[Entry], threads: int | None = None) -> dict[Entry, bytes]:
    """Compile the entries and return their code. It is also cached, if that is possible."""
    batches = _batches(entries)
    count, waiting = min(thread_count(threads), len(batches)), iter(batches)
    with ExitStack() as stack:
        pool, futures = stack.enter_context(ThreadPoolExecutor(count)), []
        for _ in range(count):
            errors = stack.enter_context(tempfile.TemporaryFile())
            process = stack.enter_context(_start(errors))
            stack.callback(process.kill)  # It has nothing to save, and would be slow to exit.
            futures.append(pool.submit(_work, process, errors, waiting))
        return {entry: code for future in futures for entry, code in future.result().items()}

"""Notices and progress bars, on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def messages(verbose: bool) -> Iterator[None]:
    """Show what the library logs."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("note: %(message)s"))
    loggers = [logging.getLogger(name) for name in ("gtcalib", "gtcalib_factors")]
    for logger in loggers:
        logger.setLevel(logging.DEBUG if verbose else logging.INFO)
        logger.addHandler(handler)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeHandler(handler)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar that appears with the first image. In a log file it updates rarely."""
    bars: list[Any] = []

    def update(done: int, total: int) -> None:
        if not bars:
            from tqdm import tqdm

            interval_s = 0.1 if sys.stderr.isatty() else 10.0
            bars.append(tqdm(desc=description, total=total, unit=" images", mininterval=interval_s))
        bars[0].update(done - bars[0].n)
        if done == total:
            bars[0].close()

    try:
        yield update
    finally:
        for bar in bars:
            bar.close()

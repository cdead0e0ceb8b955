"""Notices and progress bars, on standard error, and the verdict."""

import logging
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import CalibrationError, Finding, verdict_of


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
def progress_bar(description: str, unit: str = "images") -> Iterator[Callable[[int, int], None]]:
    """A bar that appears with the first step. In a log file it updates rarely."""
    bars: list[Any] = []

    def update(done: int, total: int) -> None:
        if not bars:
            from tqdm import tqdm

            interval_s = 0.1 if sys.stderr.isatty() else 10.0
            bars.append(
                tqdm(desc=description, total=total, unit=f" {unit}", mininterval=interval_s)
            )
        bars[0].update(done - bars[0].n)
        if done == total:
            bars.pop().close()

    try:
        yield update
    finally:
        for bar in bars:
            bar.close()


def show_verdict(findings: Sequence[Finding]) -> None:
    """Lines are wrapped only in a terminal, so that a log can be searched."""
    verdict = verdict_of(findings)
    stream = sys.stderr if verdict == "failed" else sys.stdout
    width = min(shutil.get_terminal_size().columns, 110) if stream.isatty() else 10_000
    print(f"Verdict: {verdict}", file=stream)
    for finding in findings:
        line = f"  {finding.severity} [{finding.code}] {finding.message}"
        print(
            textwrap.fill(
                line,
                width,
                subsequent_indent="    ",
                break_on_hyphens=False,
                break_long_words=False,
            ),
            file=stream,
        )


def show_failure(error: CalibrationError, report: str, picture: str = "") -> int:
    """Returns the exit status."""
    show_verdict(error.findings)
    marked = f"\nImage:  {picture}" if error.picture else ""
    print(f"No result was written.\nReport: {report}{marked}", file=sys.stderr)
    return 1

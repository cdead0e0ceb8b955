"""Notices and progress bars, on standard error, and the verdict."""

import logging
import re
import shlex
import shutil
import sys
import textwrap
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..errors import CalibrationError
from ..findings import WORST_FIRST, Finding, verdict_of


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

            tqdm.set_lock(threading.RLock())  # Its own would load multiprocessing.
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


def _folded(finding: Finding) -> str:
    """Its first sentence, with a path cut to its last two parts."""
    place, colon, text = finding.message.partition(": ")
    if colon and "/" in place:
        text = f"{'/'.join(place.split('/')[-2:])}: {text}"
    else:
        text = finding.message
    return re.split(r"(?<=\.) (?=[A-Z])", text)[0]


def show_outcome(findings: Sequence[Finding], files: Mapping[str, object], ready: str = "") -> None:
    """The notes, the doubts, the `files` by their labels, the verdict and the one thing to do next.

    That is `ready` if there is no doubt. Lines are wrapped only in a terminal, so that a log can be
    searched.
    """
    verdict = verdict_of(findings)
    stream = sys.stderr if verdict == "failed" else sys.stdout
    width = min(shutil.get_terminal_size().columns, 110) if stream.isatty() else 10_000
    verbose = logging.getLogger("gtcalib").isEnabledFor(logging.DEBUG)
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent="    ", break_on_hyphens=False, break_long_words=False
    )

    def show(line: str) -> None:
        print(wrapper.fill(line), file=stream)

    doubts = sorted(
        (finding for finding in findings if finding.severity != "info"),
        key=lambda finding: WORST_FIRST.index(finding.severity),
    )
    for note in (finding for finding in findings if finding.severity == "info"):
        line = f"info [{note.code}] {note.message if verbose else _folded(note)}"
        show(line if verbose else textwrap.shorten(line, width, placeholder=" ..."))
    for doubt in doubts:
        show(f"{doubt.severity} [{doubt.code}] {doubt.message}")
    for label, path in files.items():
        print(f"{label}: {path}", file=stream)
    show(f"Verdict: {verdict}{'. No result was written.' if verdict == 'failed' else ''}")
    if doubts and doubts[0].fix:
        show(f"Next: run it again with {shlex.join(doubts[0].fix)}")
    elif doubts:
        show(f"Next: mend [{doubts[0].code}], as its {doubts[0].severity} above says.")
    elif ready:
        show(f"Next: {ready}")


def show_failure(error: CalibrationError, report: str, picture: str = "") -> int:
    """Returns the exit status."""
    show_outcome(error.findings, {"Report": report} | ({"Image": picture} if error.picture else {}))
    return 1

"""Console output: log messages and progress bars on standard error, findings and the verdict."""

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
    """Print the library's log messages while the context is open."""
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
    """Yield a progress callback. The bar appears at its first call, and updates rarely in a log."""
    bars: list[Any] = []

    def update(done: int, total: int) -> None:
        if not bars:
            from tqdm import tqdm

            tqdm.set_lock(threading.RLock())  # tqdm's default lock would import multiprocessing.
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


def _abridged(finding: Finding) -> str:
    """Return the message's first sentence, with the source's path cut to its last two parts."""
    path = str(finding.values.get("source", "")).partition(": ")[0]  # A bag's topic may follow.
    text = finding.message.replace(f"{path}: ", f"{'/'.join(path.split('/')[-2:])}: ", 1)
    return re.split(r"(?<=\.) (?=[A-Z])", text)[0]


def show_outcome(findings: Sequence[Finding], files: Mapping[str, object], ready: str = "") -> None:
    """Print the findings, the `files` with their labels, the verdict and the next step.

    The next step is to fix the worst warning or error, or `ready` if there is none. Lines are
    wrapped only in a terminal, so that a log file can be searched.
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

    problems = sorted(
        (finding for finding in findings if finding.severity != "info"),
        key=lambda finding: WORST_FIRST.index(finding.severity),
    )
    for note in (finding for finding in findings if finding.severity == "info"):
        line = f"info [{note.code}] {note.message if verbose else _abridged(note)}"
        show(line if verbose else textwrap.shorten(line, width, placeholder=" ..."))
    for problem in problems:
        show(f"{problem.severity} [{problem.code}] {problem.message}")
    for label, path in files.items():
        print(f"{label}: {path}", file=stream)
    show(f"Verdict: {verdict}{'. No result was written.' if verdict == 'failed' else ''}")
    if problems and problems[0].fix:
        show(f"Next: run it again with {shlex.join(problems[0].fix)}")
    elif problems:
        show(f"Next: follow the advice in the {problems[0].severity} [{problems[0].code}] above.")
    elif ready:
        show(f"Next: {ready}")


def show_failure(error: CalibrationError, report: str, picture: str = "") -> int:
    """Print the outcome of a failed run, and return the exit status."""
    show_outcome(error.findings, {"Report": report} | ({"Image": picture} if error.picture else {}))
    return 1

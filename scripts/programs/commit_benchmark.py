"""This checkout beside an earlier commit. They run in turn, so the machine's load cancels."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from .common import DATA, ROOT, TUMVI
from .packed_bags import FORMS, write_packed
from .yardsticks import Figures, run_gtcalib, timed_calibration

Run = Callable[[], Figures]

_SHORT_RUNS = 5  # Times as many of these, since they are the noisiest.
_LONG_S = 720


def _install(commit: str, work: Path) -> dict[str, str]:
    """Returns the environment in which it runs. It shares this checkout's dependencies."""
    source, installed = work / "source", work / "installed"
    pip = sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", installed
    for command in (
        ("git", "clone", "--quiet", ROOT, source),
        ("git", "-C", source, "checkout", "--quiet", "--detach", commit),
        (*pip, source),
    ):
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            raise SystemExit(f"{commit} could not be installed:\n{done.stderr}")
    return {"PYTHONPATH": str(installed)}


def _in_turn(count: int, *runs: Run) -> list[list[Figures]]:
    rounds = [[run() for run in runs] for _ in range(count)]
    return [list(own) for own in zip(*rounds, strict=True)]


def _row(label: str, key: str, then: list[Figures], now: list[Figures]) -> None:
    medians = (statistics.median(figures[key] for figures in side) for side in (then, now))
    shown = (f"{value:.0f} MB" if key == "peak_mb" else f"{value:.3g} s" for value in medians)
    ratio = statistics.median(b[key] / a[key] for a, b in zip(then, now, strict=True))
    print(f"| {label} | {' | '.join(shown)} | {ratio:.2f} |", flush=True)


def _first_run(environment: Mapping[str, str]) -> Figures:
    with tempfile.TemporaryDirectory() as cache:
        empty = {**environment, "NUMBA_CACHE_DIR": cache}
        return timed_calibration(DATA / TUMVI, DATA / TUMVI, environment=empty)


def against(commit: str, runs: int) -> None:
    """Each ratio is the median of the pairs' own."""
    with tempfile.TemporaryDirectory() as name:
        work, folder = Path(name), DATA / TUMVI
        earlier = _install(commit, work)

        def pair(bag: Path, rig: Path) -> list[Run]:
            return [partial(timed_calibration, bag, rig, (), own) for own in (earlier, {})]

        _in_turn(1, *pair(folder, folder))  # It compiles.
        print(f"\n| {TUMVI} | {commit} | now | ratio |\n|---|---|---|---|")
        paper = partial(timed_calibration, folder, folder, ["--paper-model"])
        then, now, now_paper = _in_turn(_SHORT_RUNS * runs, *pair(folder, folder), paper)
        _row("the whole run", "process", then, now)
        _row("now with `--paper-model`", "process", then, now_paper)
        _row("its solve", "solve", then, now_paper)
        firsts = _in_turn(runs, partial(_first_run, earlier), partial(_first_run, {}))
        _row("the first run", "process", *firsts)
        for form in FORMS:
            bag = write_packed(folder, form, work)
            _row(f"raw images in a bag, {form}", "process", *_in_turn(runs, *pair(bag, folder)))
        long = work / "long"
        run_gtcalib(
            ["simulate", "--format", "corners", "--duration", _LONG_S, "--output-dir", long]
        )
        peaks = _in_turn(runs, *pair(long / "recording", long))
        _row(f"peak memory, {_LONG_S} s of simulated stereo corners", "peak_mb", *peaks)

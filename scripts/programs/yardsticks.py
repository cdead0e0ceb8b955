"""P and D, which make times comparable between machines, and the cost of a whole process."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from gtcalib import Corners, Recording

from . import common

Figures = dict[str, float]


def measure_p(recording: Recording) -> float:
    """One `cv2.projectPoints` for each image, on as many points as it has corners. Best of 5."""
    cv2.setNumThreads(1)
    counts = [
        count
        for camera in recording.cameras
        if isinstance(camera, Corners)
        for count in np.unique(camera.stamp_ns, return_counts=True)[1]
    ]
    points = np.random.default_rng(0).uniform(-0.4, 0.4, (max(counts), 3))
    images = [points[:count].copy() for count in counts]
    rotation, translation = np.array([0.1, -0.2, 0.3]), np.array([0.0, 0.0, 1.5])
    K = np.array([[450.0, 0, 370], [0, 450, 250], [0, 0, 1]])
    distortion = np.array([-0.28, 0.07, 2e-4, 2e-5])

    def project() -> None:
        for image in images:
            cv2.projectPoints(image, rotation, translation, K, distortion)

    return min(timeit.repeat(project, number=1, repeat=5))


def image_files(folder: Path) -> list[str]:
    return sorted(str(path) for path in folder.glob("mav0/cam*/data/*"))


def measure_d(folder: Path) -> float:
    """`cv2.imread` of every image, as grey. Best of 2."""
    cv2.setNumThreads(1)
    files = image_files(folder)

    def read() -> None:
        for file in files:
            cv2.imread(file, cv2.IMREAD_GRAYSCALE)

    return min(timeit.repeat(read, number=1, repeat=2))


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_mb: float


# A child's peak memory starts from its parent's, so a small process stands in between.
_LAUNCHER = """
import os, subprocess, sys
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def run_gtcalib(arguments: Sequence[object], environment: Mapping[str, str] = {}) -> Usage:
    command = [sys.executable, "-m", "gtcalib", *map(str, arguments)]
    with tempfile.TemporaryDirectory() as elsewhere:
        start = time.perf_counter()
        process = subprocess.run(
            [sys.executable, "-S", "-c", _LAUNCHER, *command],
            env={**os.environ, **environment},
            cwd=elsewhere,
            capture_output=True,
            text=True,
        )
        seconds = time.perf_counter() - start
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{process.stdout}{process.stderr}")
    return Usage(seconds, float(process.stdout))


def timed_calibration(
    bag: Path, folder: Path, flags: Sequence[object] = (), environment: Mapping[str, str] = {}
) -> Figures:
    """One whole process: its own `timing_s`, and `process` and `peak_mb` from outside."""
    cams, imu, target = common.rig_files(folder)
    with tempfile.TemporaryDirectory() as output:
        files = ("--bag", bag, "--cams", cams, "--imu", imu, "--target", target)
        usage = run_gtcalib(["calibrate", *files, "--output-dir", output, *flags], environment)
        (report,) = Path(output).glob("*.html")
        (result,) = Path(output).glob("*-result.json")
        timing_s = json.loads(result.read_text())["timing_s"]
        timing_s["report"] = report.stat().st_mtime - result.stat().st_mtime
    return timing_s | {"process": usage.seconds, "peak_mb": usage.peak_mb}

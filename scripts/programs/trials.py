"""Many calibrations of sound recordings, each compared with the result that it should give."""

import argparse
import multiprocessing
import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gtcalib import Calibration, CalibrationError, Finding, Options, calibrate_imu_camera
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rotations

WRONG = np.array([0.1, 2.0, 0.2])  # No `good` result may be this many deg, mm or ms off,
WRONG_SIGMAS = 3.0  # and also this many of its sigmas.
_PARTS = np.s_[:3, 3:6, 6:]

calibrate = partial(calibrate_imu_camera, options=Options(threads=1))


@dataclass(frozen=True)
class Trial:
    name: str
    verdict: str
    doubts: tuple[str, ...]  # The codes of the warnings and errors.
    errors: Floats  # (cameras, 7): deg, mm and ms, on the camera's axes.
    sigmas: Floats

    @classmethod
    def of(
        cls, name: str, run: Callable[[], Calibration], expected: Sequence[tuple[Floats, float]]
    ) -> "Trial":
        """Run a calibration, for which each camera's T_cam_imu and time offset are `expected`."""
        try:
            result = run()
        except CalibrationError as error:
            nothing = np.full((1, 7), np.nan)
            return cls(name, "failed", _doubts(error.findings), nothing, nothing)
        errors, sigmas = [], []
        for camera, (T, timeshift_s) in zip(result.cameras, expected, strict=True):
            turn_deg = np.degrees(rotations.log(camera.T_cam_imu[:3, :3] @ T[:3, :3].T))
            late_s, sigma = camera.timeshift_cam_imu - timeshift_s, camera.sigma
            errors.append([*turn_deg, *1e3 * (camera.T_cam_imu - T)[:3, 3], 1e3 * late_s])
            sigmas.append(
                [*sigma.rotation_deg, *1e3 * sigma.translation_m, 1e3 * sigma.timeshift_s]
            )
        doubts = _doubts(result.findings)
        return cls(name, result.verdict, doubts, np.array(errors), np.array(sigmas))

    @property
    def sizes(self) -> Floats:
        """The worst camera's deg, mm and ms."""
        return np.array([np.linalg.norm(self.errors[:, p], axis=1).max() for p in _PARTS])

    @property
    def is_wrong_and_good(self) -> bool:
        far = np.abs(self.errors) > WRONG_SIGMAS * self.sigmas
        beyond = [far[:, part].any() for part in _PARTS]
        return self.verdict == "good" and bool((beyond & (self.sizes > WRONG)).any())

    @property
    def blames_a_part(self) -> bool:
        """Whether a warning or an error names a cause other than the motion."""
        return bool(set(self.doubts) - {"weak-motion", "poor-fit", "inconsistent", "not-converged"})

    def __str__(self) -> str:
        if self.verdict == "failed":
            return f"{self.name}: failed; {', '.join(self.doubts)}"
        sizes = "{:.3f} deg, {:.2f} mm, {:.3f} ms".format(*self.sizes)
        ratio = np.abs(self.errors / self.sigmas).max()
        return f"{self.name}: {', '.join([self.verdict, *self.doubts])}; {sizes}; {ratio:.1f} sigma"


def _doubts(findings: Sequence[Finding]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(f.code for f in findings if f.severity != "info"))


def covered(trials: Sequence[Trial]) -> float:
    """The share of errors, axis by axis, that are within 2 sigma."""
    ratios = np.vstack([t.errors / t.sigmas for t in trials if t.verdict != "failed"])
    return float(np.mean(np.abs(ratios) < 2))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    parser.add_argument("--each", action="store_true", help="print a line for each trial")


def run_trials(
    trial: Callable[[int], Trial], count: int, arguments: argparse.Namespace
) -> list[Trial]:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(arguments.processes) as pool:
        trials = pool.map(trial, range(arguments.first, arguments.first + count))
    for own in trials if arguments.each else ():
        print(own)
    return trials


def print_verdicts(trials: Sequence[Trial]) -> None:
    """Count each verdict and its findings, and list the trials that need a closer look."""
    print("| verdict | trials | warnings and errors |\n|---|---|---|")
    for verdict in ("good", "warning", "failed"):
        own = [t for t in trials if t.verdict == verdict]
        codes = Counter(code for t in own for code in t.doubts).most_common()
        print(f"| {verdict} | {len(own)} | {', '.join(f'{code} {n}' for code, n in codes)} |")
    for title, own in {
        "Failed": [t for t in trials if t.verdict == "failed"],
        "Wrong and `good`": [t for t in trials if t.is_wrong_and_good],
        "Blamed a sound part": [t for t in trials if t.blames_a_part],
    }.items():
        print(f"\n{title}: {len(own)}", *own, sep="\n- ")

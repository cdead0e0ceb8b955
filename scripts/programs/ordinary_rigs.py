"""Calibrate simulated ordinary rigs with no flags: their errors, verdicts and sigmas."""

import argparse
import multiprocessing
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gtcalib import CalibrationError, Options, calibrate_imu_camera
from gtcalib.simulation.ordinary import expected_extrinsics, with_ordinary_errors
from gtcalib.simulation.scenario import Conditions, Scenario
from gtcalib.simulation.sensors import Simulation
from gtcalib_factors.arrays import Floats
from gtcalib_factors.geometry import rotations

WRONG = np.array([0.1, 2.0, 0.2])  # No `good` result may be this many deg, mm or ms off,
WRONG_SIGMAS = 3.0  # and also this many of its sigmas.
UNMODELLED = ("wavy-lens", "wrinkled-board", "nonlinear-gyroscope")
_PARTS = np.s_[:3, 3:6, 6:]


def _unmodelled(kind: str, seed: int) -> dict[str, Any]:
    """From hardly visible to gross."""
    share, other = np.random.default_rng([seed, 99]).random(2)
    return {
        "": {},
        "wavy-lens": {"lens_wave_px": 0.1 * 30**share, "lens_wavelength_px": 60 * 15**other},
        "wrinkled-board": {"board_wrinkle_m": 2e-4 * 20**share},
        "nonlinear-gyroscope": {"gyroscope_cubic": 2e-4 * 100**share},
    }[kind]


def ordinary_rig(seed: int, unmodelled: str = "") -> Simulation:
    """45 s with 0.15 px of noise. Odd seeds are stereo."""
    conditions = Conditions(
        seed=seed, duration_s=45, corner_noise_px=0.15, **_unmodelled(unmodelled, seed)
    )
    stereo, count = Scenario(conditions=conditions), 1 + seed % 2
    scenario = replace(stereo, cameras=stereo.cameras[:count], T_cam_imu=stereo.T_cam_imu[:count])
    return Simulation(with_ordinary_errors(scenario))


@dataclass(frozen=True)
class Trial:
    seed: int
    verdict: str
    doubts: tuple[str, ...]
    errors: Floats  # (cameras, 7): deg, mm and ms, on the camera's axes.
    sigmas: Floats

    @property
    def sizes(self) -> Floats:
        """The worst camera's deg, mm and ms."""
        return np.array([np.linalg.norm(self.errors[:, p], axis=1).max() for p in _PARTS])

    @property
    def is_wrong_and_good(self) -> bool:
        far = np.abs(self.errors) > WRONG_SIGMAS * self.sigmas
        beyond = [far[:, part].any() for part in _PARTS]
        return self.verdict == "good" and bool((beyond & (self.sizes > WRONG)).any())


def trial(seed: int, unmodelled: str = "", options: Options = Options(threads=1)) -> Trial:
    simulation = ordinary_rig(seed, unmodelled)
    scenario = simulation.scenario
    try:
        result = calibrate_imu_camera(
            simulation.recording(), simulation.cameras, scenario.imu, scenario.board, options
        )
    except CalibrationError as error:
        nothing = np.full((1, 7), np.nan)
        return Trial(seed, "failed", tuple(f.code for f in error.findings), nothing, nothing)
    errors, sigmas = [], []
    for camera, T in zip(result.cameras, expected_extrinsics(scenario), strict=True):
        turn_deg = np.degrees(rotations.log(camera.T_cam_imu[:3, :3] @ T[:3, :3].T))
        late_s, sigma = camera.timeshift_cam_imu - scenario.shutter(0)[1], camera.sigma
        errors.append([*turn_deg, *1e3 * (camera.T_cam_imu - T)[:3, 3], 1e3 * late_s])
        sigmas.append([*sigma.rotation_deg, *1e3 * sigma.translation_m, 1e3 * sigma.timeshift_s])
    doubts = tuple(f.code for f in result.findings if f.severity != "info")
    return Trial(seed, result.verdict, doubts, np.array(errors), np.array(sigmas))


def covered(trials: Sequence[Trial]) -> float:
    """The share of errors, axis by axis, that are within 2 sigma."""
    ratios = np.vstack([t.errors / t.sigmas for t in trials if t.verdict != "failed"])
    return float(np.mean(np.abs(ratios) < 2))


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/ordinary_rigs", description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"add one of {', '.join(UNMODELLED)} to each rig")
    parser.add_argument("--rigs", type=int, default=100)
    parser.add_argument("--paper-model", action="store_true")
    parser.add_argument("--each", action="store_true", help="print a line for each rig")
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(UNMODELLED):
        parser.error(f"unknown: {', '.join(unknown)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    options = Options(threads=1, paper_model=arguments.paper_model)
    print("| rigs | median | worst | worst `good` | `good` | within 2 sigma | wrong and `good` |")
    print("|---" * 7 + "|")
    with multiprocessing.get_context("spawn").Pool() as pool:
        for kind in arguments.kinds or [""]:
            trials = pool.map(
                partial(trial, unmodelled=kind, options=options), range(arguments.rigs)
            )
            for t in trials if arguments.each else ():
                ratio = np.abs(t.errors / t.sigmas).max()
                print(t.seed, t.verdict, t.sizes.round(3), f"{ratio:.1f} sigma", *t.doubts)
            sizes = np.array([t.sizes for t in trials if t.verdict != "failed"])
            good = np.array([t.sizes for t in trials if t.verdict == "good"]).reshape(-1, 3)
            figures = np.median(sizes, axis=0), sizes.max(axis=0), good.max(axis=0, initial=0)
            cells = " | ".join("{:.3f} deg, {:.2f} mm, {:.3f} ms".format(*row) for row in figures)
            wrong = sum(t.is_wrong_and_good for t in trials)
            shares = f"{len(good)} | {covered(trials):.1%} | {wrong}"
            print(f"| {kind or 'ordinary'} | {cells} | {shares} |")


if __name__ == "__main__":
    main()

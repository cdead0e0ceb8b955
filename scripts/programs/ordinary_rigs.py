"""Calibrate simulated ordinary rigs with no flags: their errors, verdicts and sigmas."""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gtcalib import Options, calibrate_imu_camera
from gtcalib.simulation.motion import Motion
from gtcalib.simulation.ordinary import expected_extrinsics, with_ordinary_errors
from gtcalib.simulation.scenario import Conditions, Scenario
from gtcalib.simulation.sensors import Simulation

from .trials import Trial, add_arguments, covered, print_verdicts, run_trials

UNMODELLED = ("wavy-lens", "wrinkled-board", "nonlinear-gyroscope")


def _unmodelled(kind: str, seed: int) -> dict[str, Any]:
    """From hardly visible to gross."""
    share, other = np.random.default_rng([seed, 99]).random(2)
    return {
        "": {},
        "wavy-lens": {"lens_wave_px": 0.1 * 30**share, "lens_wavelength_px": 60 * 15**other},
        "wrinkled-board": {"board_wrinkle_m": 2e-4 * 20**share},
        "nonlinear-gyroscope": {"gyroscope_cubic": 2e-4 * 100**share},
    }[kind]


def _weak_motion(seed: int) -> tuple[dict[str, Any], float]:
    """Return conditions and a factor on the distance: short, slow or distant, or several."""
    random = np.random.default_rng([seed, 98])
    short, slow, distant = random.integers(1, 8) & np.array([1, 2, 4]) > 0
    duration_s, speed, distance = random.uniform([8, 0.25, 1.5], [20, 0.6, 3]).tolist()
    conditions = {"duration_s": duration_s if short else 45, "speed": speed if slow else 1.0}
    return conditions, distance if distant else 1.0


def _motion_from_afar(scenario: Scenario, distance: float) -> Motion:
    """Return the motion for a lens that is `distance` times as long, which keeps further away."""
    camera = scenario.cameras[0]
    fu, fv, pu, pv = camera.lens.intrinsics
    lens = replace(camera.lens, intrinsics=(distance * fu, distance * fv, pu, pv))
    return Motion(replace(scenario, cameras=(replace(camera, lens=lens), *scenario.cameras[1:])))


def ordinary_rig(seed: int, unmodelled: str = "", weak_motion: bool = False) -> Simulation:
    """45 s with 0.15 px of noise. Odd seeds are stereo."""
    motion, distance = _weak_motion(seed) if weak_motion else ({"duration_s": 45}, 1.0)
    conditions = Conditions(
        seed=seed, corner_noise_px=0.15, **motion, **_unmodelled(unmodelled, seed)
    )
    stereo, count = Scenario(conditions=conditions), 1 + seed % 2
    scenario = replace(stereo, cameras=stereo.cameras[:count], T_cam_imu=stereo.T_cam_imu[:count])
    simulation = Simulation(with_ordinary_errors(scenario))
    simulation.motion = _motion_from_afar(simulation.scenario, distance)
    return simulation


def trial(
    seed: int,
    unmodelled: str = "",
    options: Options = Options(threads=1),
    weak_motion: bool = False,
) -> Trial:
    simulation = ordinary_rig(seed, unmodelled, weak_motion)
    scenario = simulation.scenario
    inputs = simulation.recording(), simulation.cameras, scenario.imu, scenario.board
    expected = [(T, scenario.shutter(0)[1]) for T in expected_extrinsics(scenario)]
    return Trial.of(f"seed {seed}", partial(calibrate_imu_camera, *inputs, options), expected)


def _figures(trials: list[Trial]) -> str:
    sizes = np.array([t.sizes for t in trials if t.verdict != "failed"])
    if not len(sizes):
        return "all failed"
    good = np.array([t.sizes for t in trials if t.verdict == "good"]).reshape(-1, 3)
    figures = np.median(sizes, axis=0), sizes.max(axis=0), good.max(axis=0, initial=0)
    cells = " | ".join("{:.3f} deg, {:.2f} mm, {:.3f} ms".format(*row) for row in figures)
    wrong = sum(t.is_wrong_and_good for t in trials)
    return f"{cells} | {len(good)} | {covered(trials):.1%} | {wrong}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/ordinary_rigs", description=__doc__)
    parser.add_argument("kinds", nargs="*", help=f"add one of {', '.join(UNMODELLED)} to each rig")
    parser.add_argument("--rigs", type=int, default=100)
    parser.add_argument("--paper-model", action="store_true")
    parser.add_argument(
        "--weak-motion",
        action="store_true",
        help="make each recording short, slow or distant, and list the verdicts",
    )
    add_arguments(parser)
    arguments = parser.parse_args()
    if unknown := set(arguments.kinds) - set(UNMODELLED):
        parser.error(f"unknown: {', '.join(unknown)}")
    options, everything = Options(threads=1, paper_model=arguments.paper_model), []
    print("| rigs | median | worst | worst `good` | `good` | within 2 sigma | wrong and `good` |")
    print("|---" * 7 + "|")
    for kind in arguments.kinds or [""]:
        run = partial(trial, unmodelled=kind, options=options, weak_motion=arguments.weak_motion)
        trials = run_trials(run, arguments.rigs, arguments)
        print(f"| {kind or 'ordinary'} | {_figures(trials)} |")
        everything += trials
    if arguments.weak_motion:
        print()
        print_verdicts(everything)


if __name__ == "__main__":
    main()

"""Write a recording with known truth, and the files to calibrate it."""

import argparse
import shlex
from dataclasses import replace
from pathlib import Path

from .console import progress_bar
from .flags import positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--output-dir", type=Path, required=True, metavar="DIR")
    add(
        "--format",
        choices=["corners", "images", "bag"],
        default="corners",
        help="a corner folder (the default), an image folder or a ROS 1 bag",
    )
    add(
        "--scenario",
        type=Path,
        metavar="FILE",
        help="the rig and the truth (default: a stereo rig)",
    )
    add("--duration", type=positive, metavar="S", help="in place of the scenario's")
    add("--ordinary", action="store_true", help="give the rig and the board the usual flaws")
    add("--seed", type=int, metavar="N", help="in place of the scenario's")


def run(arguments: argparse.Namespace) -> int:
    from ..simulation.ordinary import with_ordinary_errors
    from ..simulation.saving import save_simulation
    from ..simulation.scenario import Scenario, read_scenario
    from ..simulation.sensors import Simulation

    scenario = read_scenario(arguments.scenario) if arguments.scenario else Scenario()
    given = {"duration_s": arguments.duration, "seed": arguments.seed}
    changes = {name: value for name, value in given.items() if value is not None}
    scenario = replace(scenario, conditions=replace(scenario.conditions, **changes))
    scenario = with_ordinary_errors(scenario) if arguments.ordinary else scenario
    directory = arguments.output_dir
    with progress_bar("Rendering") as progress:
        recording = save_simulation(Simulation(scenario), directory, arguments.format, progress)
    command = ["gtcalib", "calibrate", "--bag", str(recording)]
    imus = [f"imu{index or ''}" for index in range(len(scenario.imus))]
    for flag, names in (("--cams", ["camchain"]), ("--imu", imus), ("--target", ["target"])):
        command += [flag, *(str(directory / f"{name}.yaml") for name in names)]
    print(f"The truth is in {directory / 'truth.yaml'}.")
    if (expected := directory / "expected.yaml").exists():
        print(f"For the stated lenses and the raw IMU, the right mounting is in {expected}.")
    print(f"To calibrate:\n  {shlex.join(command)}")
    return 0

"""Write a calibration as the files of an odometry program."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "result",
        type=Path,
        metavar="RESULT",
        help="a result.json, or Kalibr's camchain-imucam.yaml",
    )
    add(
        "--format",
        required=True,
        choices=["openvins", "vins-fusion", "orb-slam3", "basalt", "euroc", "ros"],
    )
    add("--output-dir", type=Path, required=True, metavar="DIR")
    add(
        "--imu",
        type=Path,
        metavar="FILE",
        help="for a camchain: its imu.yaml (default: the one beside it)",
    )
    add("--cameras", type=int, nargs="+", default=[], metavar="N", help="only these, in this order")
    text = "the odometry's stamps will be mapped as --perform-synchronization mapped them"
    add("--restamped", action="store_true", help=text)


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.export import export

    paths = export(
        *(arguments.result, arguments.imu, arguments.format, arguments.output_dir),
        *(arguments.cameras, arguments.restamped),
    )
    print(*(f"Saved {path}" for path in paths), sep="\n")
    return 0

"""Turn a recording of a still IMU into imu.yaml, with the Allan plot."""

import argparse
from pathlib import Path

from ..errors import CalibrationError
from .console import show_failure, show_outcome
from .flags import add_imu_repair_flags, add_recording_flags, imu_repair_options, recording_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_flags(parser)
    parser.add_argument("--topic", default="", help="the IMU's (default: the only one)")
    parser.add_argument("--output-dir", type=Path, metavar="DIR", help="default: beside the bag")
    add_imu_repair_flags(parser.add_argument_group("repairs"))


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.allan import measure_noise
    from ..options import Options
    from ..output import names
    from ..recording.source import output_place
    from ..rig.values import IMU_NUMBERS

    options = Options(
        **recording_options(arguments), **imu_repair_options(arguments), gravity_norm=None
    )
    beside, name = output_place(arguments.bag)
    stem = (arguments.output_dir or beside) / name
    try:
        imu, findings = measure_noise(arguments.bag, arguments.topic, options, stem.parent)
    except CalibrationError as error:
        return show_failure(error, f"{stem}{names.ALLAN_REPORT}")
    print(*(f"{key}: {getattr(imu, key):g}" for key in IMU_NUMBERS), sep="\n")
    files = {"Result": f"{stem}{names.IMU}", "Report": f"{stem}{names.ALLAN_REPORT}"}
    show_outcome(findings, files, "give the result to `gtcalib calibrate` as --imu.")
    return 0

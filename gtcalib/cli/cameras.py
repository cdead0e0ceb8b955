"""Find each camera's intrinsics, and the chain between them, with no starting guess."""

import argparse
from pathlib import Path

from ..errors import CalibrationError
from .console import progress_bar, show_failure, show_outcome
from .flags import (
    add_idle_flags,
    add_lens_flags,
    add_recording_flags,
    add_stereo_flag,
    lens_options,
    note_idle_flags,
    positive,
    recording_options,
)

# Kalibr's flags that have nothing to do here: those with a value, and those without.
_IDLE_VALUES = {
    "--mi-tol": "every view is used",
    "--qr-tol": "every view is used",
    "--min-views-outlier": "outliers are weighed down, not removed",
}
_IDLE_SWITCHES = {
    "--no-shuffle": "the order of the views does not matter",
    **dict.fromkeys(
        ("--no-outliers-removal", "--no-final-filtering", "--use-blakezisserman"),
        "Huber's loss weighs outliers down",
    ),
    **dict.fromkeys(
        ("--plot", "--plot-outliers", "--show-extraction", "--dont-show-report"),
        "no window is opened",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_flags(parser, imu=False)
    add_stereo_flag(parser)
    add_lens_flags(parser)
    add = parser.add_argument
    add("--target", type=Path, required=True, metavar="FILE", help="the board")
    add(
        "--approx-sync",
        type=positive,
        default=0.02,
        metavar="S",
        help="images this close are one frame (default: 0.02)",
    )
    add("--paper-model", action="store_true", help="take the board as flat and true to its drawing")
    add("--output-dir", type=Path, metavar="DIR", help="default: beside the bag")
    add("--export-poses", action="store_true", help="also write cam0's poses")
    add_idle_flags(parser, _IDLE_SWITCHES, _IDLE_VALUES)


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.cameras import MAX_ITERATIONS, calibrate_cameras
    from ..options import Options
    from ..output import names
    from ..recording.source import output_place

    note_idle_flags(arguments, _IDLE_SWITCHES | _IDLE_VALUES)
    options = Options(
        **recording_options(arguments),
        **lens_options(arguments),
        paper_model=arguments.paper_model,
        max_iterations=MAX_ITERATIONS,
    )
    beside, name = output_place(arguments.bag)
    stem = (arguments.output_dir or beside) / name
    try:
        with progress_bar("Finding the board") as progress:
            conclusion = calibrate_cameras(
                arguments.bag,
                arguments.target,
                options,
                stem.parent,
                arguments.approx_sync,
                arguments.export_poses,
                progress,
            )
    except CalibrationError as error:
        return show_failure(error, f"{stem}{names.CAMERAS_REPORT}", f"{stem}{names.PICTURE}")

    from ..output.camera_files import camera_entries, describe

    for entry in camera_entries(conclusion.cameras):
        print(entry["name"], *describe(entry), sep="\n  ")
    files = {"Result": f"{stem}{names.CAMERAS}", "Report": f"{stem}{names.CAMERAS_REPORT}"}
    show_outcome(
        conclusion.evidence.findings, files, "give the result to `gtcalib calibrate` as --cams."
    )
    return 0

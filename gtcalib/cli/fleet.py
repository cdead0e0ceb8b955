"""Calibrate a folder or a manifest of recordings on Dask, and judge each device."""

import argparse
from pathlib import Path

from .calibrate import add_model_flags, model_options
from .console import progress_bar
from .flags import add_recording_flags, count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "devices", type=Path, metavar="DEVICES", help="a folder of recordings, or a manifest in CSV"
    )
    add("--output-dir", type=Path, required=True, metavar="DIR")
    for flag in ("--cams", "--imu", "--target", "--prior"):
        add(flag, type=Path, metavar="FILE", help="for the devices that have none of their own")
    add("--tolerances", type=Path, metavar="FILE", help="the limits for pass or fail")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="of a running Dask cluster (default: start a local one)",
    )
    add(
        "--workers",
        type=count,
        metavar="N",
        help="of the local cluster (default: one for each core)",
    )
    add_recording_flags(parser, bag=False)
    add_model_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from gtcalib_factors.workers import thread_count

    from ..files import check_outputs, write_files
    from ..fleet.devices import RIG_FILES, find_devices
    from ..fleet.judging import Tolerances, judge, read_tolerances
    from ..fleet.running import connect, run_fleet
    from ..fleet.tables import fleet_csv, fleet_html
    from ..rig.document import read_document

    options, output = model_options(arguments), arguments.output_dir.absolute()
    tolerances = read_tolerances(arguments.tolerances) if arguments.tolerances else Tolerances()
    shared = {key: getattr(arguments, key) for key in RIG_FILES}
    for path in filter(None, shared.values()):
        read_document(path)  # A bad shared file then fails once, and not once for each device.
    devices = find_devices(arguments.devices, shared, output)
    check_outputs(output, ["fleet.csv", "fleet.html"], [arguments.devices])
    outcomes = []
    with (
        connect(arguments.scheduler, thread_count(arguments.workers)) as client,
        progress_bar("Calibrating", "devices") as progress,
    ):
        for outcome in run_fleet(client, devices, options, output):
            outcomes.append(outcome)
            progress(len(outcomes), len(devices))
    judgements = judge(sorted(outcomes, key=lambda outcome: outcome.device), tolerances)
    write_files(
        output,
        {"fleet.csv": fleet_csv(judgements), "fleet.html": fleet_html(judgements, tolerances)},
    )
    passed = sum(not entry.faults for entry in judgements)
    reused = sum(outcome.reused for outcome in outcomes)
    print(
        f"{passed} of {len(devices)} devices pass, and "
        f"{sum(bool(e.stands_out) for e in judgements)} stand out."
    )
    print(
        f"{reused} were unchanged since the last run.\nTable:  {output / 'fleet.csv'}\nReport: "
        f"{output / 'fleet.html'}"
    )
    return 0 if passed == len(devices) else 1

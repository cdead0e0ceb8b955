"""Find where each camera sits relative to the IMU, and the offset between their clocks."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError
from .console import progress_bar
from .flags import add_recording_flags, count, positive, recording_options

if TYPE_CHECKING:
    from ..options import Options

log = logging.getLogger(__name__)

# Kalibr's flags that have nothing to do here, and why.
_IDLE_FLAGS = {
    "--time-calibration": "the time offset is estimated by default",
    "--recompute-camera-chain-extrinsics": "each camera's transform is free by default",
    "--timeoffset-padding": "the time offset may move freely",
    "--imu-delay-by-correlation": "there is only one IMU",
    "--recover-covariance": "no covariance is computed",
    "--show-extraction": "no window is opened",
    "--extraction-stepping": "no window is opened",
    "--dont-show-report": "no window is opened",
}


def _gravity(text: str) -> float | None:
    return None if text == "free" else positive(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_flags(parser)
    add = parser.add_argument_group("rig and board, in Kalibr's YAML").add_argument
    add("--cams", "--cam", type=Path, required=True, metavar="FILE", help="the camchain")
    add("--imu", type=Path, nargs="+", required=True, metavar="FILE", help="the IMU's noise")
    add("--target", type=Path, required=True, metavar="FILE", help="the board")

    add = parser.add_argument_group("outputs").add_argument
    add("--output-dir", type=Path, metavar="DIR", help="default: beside the bag")
    add("--export-poses", action="store_true", help="also write the trajectory")

    add = parser.add_argument_group("model and solver").add_argument
    add("--no-time-calibration", action="store_true", help="hold the time offset at 0")
    add("--fix-camera-chain", action="store_true", help="hold the baselines, as Kalibr does")
    add(
        "--gravity",
        type=_gravity,
        default=9.81,
        metavar="NORM",
        help="in m/s^2, or 'free' to estimate it (default: 9.81)",
    )
    add(
        "--reprojection-sigma",
        type=positive,
        default=1.0,
        metavar="PX",
        help="of a corner, on each axis (default: 1)",
    )
    add("--imu-models", nargs="+", choices=["calibrated"], help="the IMU has biases only")
    add(
        "--integration", choices=["midpoint", "euler"], default="midpoint", help="default: midpoint"
    )
    add(
        "--graph",
        choices=["condensed", "per-frame"],
        default="condensed",
        help="two forms with one result; the default, condensed, is the fast one",
    )
    add("--max-iter", type=count, default=30, metavar="N", help="of the solver (default: 30)")

    add = parser.add_argument_group(
        "accepted from Kalibr's command line, with no effect"
    ).add_argument
    for flag, reason in _IDLE_FLAGS.items():
        if flag == "--timeoffset-padding":
            add(flag, metavar="S", help=reason)
        else:
            add(flag, action="store_true", help=reason)


def _options(arguments: argparse.Namespace) -> "Options":
    from ..options import Options

    if arguments.fix_camera_chain and arguments.recompute_camera_chain_extrinsics:
        raise InputError(
            "--fix-camera-chain contradicts --recompute-camera-chain-extrinsics. Drop one."
        )
    if arguments.no_time_calibration and arguments.time_calibration:
        raise InputError("--no-time-calibration contradicts --time-calibration. Drop one.")
    for flag, reason in _IDLE_FLAGS.items():
        if getattr(arguments, flag[2:].replace("-", "_")):
            log.info("%s has no effect: %s.", flag, reason)
    return Options(
        **recording_options(arguments),
        gravity_norm=arguments.gravity,
        integration=arguments.integration,
        corner_sigma_px=arguments.reprojection_sigma,
        huber_px=max(arguments.reprojection_sigma, 1.0),
        estimate_timeshift=not arguments.no_time_calibration,
        fix_camera_chain=arguments.fix_camera_chain,
        graph=arguments.graph,
        max_iterations=arguments.max_iter,
    )


def run(arguments: argparse.Namespace) -> int:
    from ..pipeline import calibrate_imu_camera
    from ..recording.source import output_place

    if len(arguments.imu) > 1 or len(arguments.imu_models or ()) > 1:
        raise InputError("--imu: only one IMU is supported. Calibrate each in a run of its own.")
    beside, name = output_place(arguments.bag)
    directory = arguments.output_dir or beside
    with progress_bar("Finding the board") as progress:
        calibration = calibrate_imu_camera(
            arguments.bag,
            arguments.cams,
            arguments.imu[0],
            arguments.target,
            _options(arguments),
            output_dir=directory,
            export_poses=arguments.export_poses,
            progress=progress,
        )
    for index, camera in enumerate(calibration.cameras):
        print(f"cam{index}: {camera.frames} frames, {camera.reprojection_mean_px:.3f} px")
        print(
            f"T_cam_imu:\n{camera.T_cam_imu.round(6)}\ntimeshift: {camera.timeshift_cam_imu:.6f} s"
        )
    print(f"Saved {directory / name}-* in {calibration.timing_s['total']:.1f} s")
    return 0

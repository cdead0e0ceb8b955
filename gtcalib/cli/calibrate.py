"""Find where each camera sits relative to the IMU, and the offset between their clocks."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import CalibrationError, InputError
from .console import progress_bar, show_failure, show_outcome
from .flags import (
    add_idle_flags,
    add_imu_log_flag,
    add_imu_repair_flags,
    add_lens_flags,
    add_recording_flags,
    add_stereo_flag,
    count,
    imu_repair_options,
    lens_options,
    note_idle_flags,
    positive,
    recording_options,
)

if TYPE_CHECKING:
    from ..options import Options


# Kalibr's flags that have nothing to do here, and why.
_IDLE_VALUES = {"--timeoffset-padding": "the time offset may move freely"}
_IDLE_SWITCHES = {
    "--time-calibration": "the time offset is estimated by default",
    "--recompute-camera-chain-extrinsics": "each camera's transform is free by default",
    "--imu-delay-by-correlation": "each further IMU's time offset is always estimated",
    "--recover-covariance": "sigmas are always given",
    "--show-extraction": "no window is opened",
    "--extraction-stepping": "no window is opened",
    "--dont-show-report": "no window is opened",
}


def _gravity(text: str) -> float | None:
    return None if text == "free" else positive(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_flags(parser, several=True)
    add_imu_log_flag(parser)
    add = parser.add_argument_group("rig and board").add_argument
    add(
        "--cams",
        "--cam",
        type=Path,
        nargs="+",
        metavar="FILE",
        help="the intrinsics, as Kalibr, ROS, OpenCV or VINS write them, in one file or one for "
        "each camera (default: the recording's own, or else found from the images)",
    )
    add("--imu", type=Path, nargs="+", metavar="FILE", help="each IMU's noise (default: estimated)")
    add("--prior", type=Path, metavar="FILE", help="CAD values of T_cam_imu, with sigmas")
    add("--target", type=Path, required=True, metavar="FILE", help="the board")

    add = parser.add_argument_group("outputs").add_argument
    add("--output-dir", type=Path, metavar="DIR", help="default: beside the bag")
    add("--export-poses", action="store_true", help="also write the trajectory")

    add_model_flags(parser)
    add_idle_flags(parser, _IDLE_SWITCHES, _IDLE_VALUES)


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    add_stereo_flag(parser)
    add_lens_flags(parser)
    add = parser.add_argument_group("model and solver").add_argument
    add("--paper-model", action="store_true", help="take the rig and the board as flawless")
    add("--no-time-calibration", action="store_true", help="hold the time offset at 0")
    add("--fix-camera-chain", action="store_true", help="hold the baselines, as Kalibr does")
    add(
        "--gravity",
        type=_gravity,
        default=argparse.SUPPRESS,
        metavar="NORM",
        help="in m/s^2, or 'free' for any value (default: estimated near 9.81)",
    )
    add(
        "--reprojection-sigma",
        type=positive,
        metavar="PX",
        help="of a corner, on each axis (default: measured)",
    )
    add("--estimate-noise", action="store_true", help="write the noise that the residuals show")
    add("--rolling-shutter", action="store_true", help="write each camera's line delay")
    add("--refine-intrinsics", action="store_true", help="write the refined lenses")
    add("--per-camera-timeshift", action="store_true", help="a time offset for each camera")
    add(
        "--imu-models",
        nargs="+",
        choices=["calibrated", "scale-misalignment", "scale-misalignment-size-effect"],
        metavar="MODEL",
        help="for each IMU, or for all: %(choices)s (default: allowed for, but not written)",
    )
    add(
        "--bias-model",
        choices=["constant", "random-walk"],
        help="default: drifting; constant with --paper-model",
    )
    add(
        "--integration",
        choices=["midpoint", "euler", "rk4"],
        default="midpoint",
        help="default: midpoint",
    )
    add(
        "--graph",
        choices=["condensed", "per-frame"],
        default="condensed",
        help="two forms with one result; the default, condensed, is the fast one",
    )
    add("--max-iter", type=count, default=30, metavar="N", help="of the solver (default: 30)")

    repairs = parser.add_argument_group("repairs, which a finding names when they are needed")
    add_imu_repair_flags(repairs)
    add = repairs.add_argument
    add(
        "--clock-drift",
        type=float,
        default=0.0,
        metavar="PPM",
        help="the rate at which the time offset grows",
    )
    add("--smooth-stamps", action="store_true", help="space the images' stamps evenly")


def model_options(arguments: argparse.Namespace) -> "Options":
    from ..options import Options

    sigma_px = arguments.reprojection_sigma
    stated = {
        "huber_px": sigma_px and max(sigma_px, 1.0),
        "imu_models": arguments.imu_models and tuple(arguments.imu_models),
        "bias_model": arguments.bias_model,
    }
    stated = {name: value for name, value in stated.items() if value}
    stated |= {"gravity_norm": arguments.gravity} if "gravity" in arguments else {}
    return Options(
        **stated,
        **recording_options(arguments),
        **lens_options(arguments),
        **imu_repair_options(arguments),
        paper_model=arguments.paper_model,
        integration=arguments.integration,
        corner_sigma_px=sigma_px,
        estimate_timeshift=not arguments.no_time_calibration,
        fix_camera_chain=arguments.fix_camera_chain,
        graph=arguments.graph,
        estimate_noise=arguments.estimate_noise,
        rolling_shutter=arguments.rolling_shutter,
        refine_intrinsics=arguments.refine_intrinsics,
        per_camera_timeshift=arguments.per_camera_timeshift,
        clock_drift_ppm=arguments.clock_drift,
        smooth_stamps=arguments.smooth_stamps,
        max_iterations=arguments.max_iter,
    )


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.imu_camera import calibrate_imu_camera
    from ..output import names
    from ..output.plain_words import sentences
    from ..recording.source import output_place

    if arguments.fix_camera_chain and arguments.recompute_camera_chain_extrinsics:
        raise InputError(
            "--fix-camera-chain contradicts --recompute-camera-chain-extrinsics. Drop one."
        )
    if arguments.no_time_calibration and arguments.time_calibration:
        raise InputError("--no-time-calibration contradicts --time-calibration. Drop one.")
    note_idle_flags(arguments, _IDLE_SWITCHES | _IDLE_VALUES)
    beside, name = output_place(arguments.bag[0])
    stem = (arguments.output_dir or beside) / name
    try:
        with progress_bar("Finding the board") as progress:
            calibration = calibrate_imu_camera(
                arguments.bag,
                arguments.cams,
                arguments.imu,
                arguments.target,
                model_options(arguments),
                prior=arguments.prior,
                output_dir=stem.parent,
                export_poses=arguments.export_poses,
                progress=progress,
                imu_log=arguments.imu_log,
            )
    except CalibrationError as error:
        return show_failure(error, f"{stem}{names.REPORT}", f"{stem}{names.PICTURE}")
    for sensor, lines in sentences(calibration).items():
        print(sensor, *lines, sep="\n  ")
    files = {"Result": f"{stem}{names.CAMCHAIN}", "Report": f"{stem}{names.REPORT}"}
    ready = "use the result, or convert it for your odometry with `gtcalib export`."
    show_outcome(calibration.findings, files, ready)
    return 0

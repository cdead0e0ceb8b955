"""Find the board's corners, and save them with the IMU's samples as a folder for --bag."""

import argparse
from pathlib import Path

from .console import progress_bar
from .flags import add_imu_log_flag, add_recording_flags, add_stereo_flag, recording_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_flags(parser)
    add_imu_log_flag(parser)
    add_stereo_flag(parser)
    add = parser.add_argument
    add("--target", type=Path, required=True, metavar="FILE", help="the board")
    add(
        "--cams",
        type=Path,
        nargs="+",
        default=[],
        metavar="FILE",
        help="the cameras, for their topics (default: all)",
    )
    add("--output-dir", type=Path, required=True, metavar="DIR", help="the corner folder")


def run(arguments: argparse.Namespace) -> int:
    from ..jobs.corners import export_corners
    from ..options import Options

    with progress_bar("Finding the board") as progress:
        streams = export_corners(
            arguments.bag,
            arguments.target,
            arguments.cams,
            arguments.output_dir,
            Options(**recording_options(arguments)),
            progress,
            arguments.imu_log,
        )
    for index, camera in enumerate(streams.cameras):
        assert camera.corners is not None
        images = camera.corners.image[camera.wanted[camera.corners.image]]
        print(
            f"cam{index} ({camera.topic}): {len(images)} corners in "
            f"{len(set(images.tolist()))} of {camera.wanted.sum()} images"
        )
    for index, imu in enumerate(streams.imus):
        print(f"imu{index} ({imu.topic}): {len(imu.stamp_ns)} samples")
    print(f"Saved {arguments.output_dir}")
    return 0

"""Flags that several commands share."""

import argparse
import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gtcalib_factors.camera import LENS_MODELS


def positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def add_imu_log_flag(parser: argparse.ArgumentParser) -> None:
    text = "the IMU's samples: a CSV, one for each sensor, a .gcsv, or a Sensor Logger export"
    parser.add_argument("--imu-log", type=Path, nargs="+", default=[], metavar="FILE", help=text)


def add_stereo_flag(parser: argparse.ArgumentParser) -> None:
    text = "each image holds two cameras, the left or the top one first"
    parser.add_argument("--stereo-layout", choices=["side-by-side", "top-bottom"], help=text)


def add_recording_flags(
    parser: argparse.ArgumentParser, bag: bool = True, several: bool = False, imu: bool = True
) -> None:
    add = parser.add_argument_group("recording").add_argument
    if bag:
        text = "a ROS bag, a video, a Sensor Logger export, or a folder of bags, images or corners"
        add(
            "--bag",
            type=Path,
            required=True,
            nargs="+" if several else None,
            metavar="PATH",
            help=text,
        )
        parser.add_argument("--threads", type=count, metavar="N", help="default: one for each core")
    text = "cut the recording to these seconds first, counted from each topic's start"
    add("--bag-from-to", type=float, nargs=2, metavar=("FROM", "TO"), help=text)
    add("--bag-freq", type=positive, metavar="HZ", help="use fewer images")
    text = "map the header stamps onto the clock that recorded the bag"
    add("--perform-synchronization", action="store_true", help=text)
    if imu:
        add("--gyro-topic", metavar="TOPIC", help="for an IMU with a topic for each sensor")
        add("--accel-topic", metavar="TOPIC", help="the other of the two")
    parser.add_argument(
        "--verbose", action="store_true", help="log each step, and show all of each note"
    )


def recording_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Convert the flags of `add_recording_flags` to keyword arguments of `Options`."""
    return {
        "from_to_s": arguments.bag_from_to and tuple(arguments.bag_from_to),
        "frequency_hz": arguments.bag_freq,
        "synchronize": arguments.perform_synchronization,
        **{
            key: getattr(arguments, key, None)
            for key in ("gyro_topic", "accel_topic", "threads", "stereo_layout")
        },
    }


def add_lens_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("to find the intrinsics").add_argument
    text = f"for each camera, or for all: {', '.join(LENS_MODELS)}, or auto (the default)"
    add("--models", nargs="+", default=[], metavar="MODEL", help=text)
    add(
        "--topics",
        nargs="+",
        default=[],
        metavar="TOPIC",
        help="the cameras' (default: all, by name)",
    )
    add(
        "--resolution",
        type=count,
        nargs=2,
        metavar=("W", "H"),
        help="for corner files that lack it",
    )


def lens_options(arguments: argparse.Namespace) -> dict[str, Any]:
    resolution = arguments.resolution and tuple(arguments.resolution)
    return {
        "models": tuple(arguments.models),
        "topics": tuple(arguments.topics),
        "resolution": resolution,
    }


def add_imu_repair_flags(group: Any) -> None:
    for sensor in ("gyro", "accel"):
        text = "multiply the first IMU's readings, by one factor or by one for each axis"
        group.add_argument(
            f"--{sensor}-scale", type=float, nargs="+", default=[1.0], metavar="F", help=text
        )
        text = "the columns to take as x, y and z, such as yxz; before any scale"
        group.add_argument(f"--{sensor}-axes", default="xyz", metavar="ORDER", help=text)
    group.add_argument(
        "--swap-gyro-accel", action="store_true", help="the first IMU's sensors are swapped"
    )


def imu_repair_options(arguments: argparse.Namespace) -> dict[str, Any]:
    scales = {key: getattr(arguments, key) for key in ("gyro_scale", "accel_scale")}
    by_axis = {
        key: tuple(factors * 3 if len(factors) == 1 else factors) for key, factors in scales.items()
    }
    others = "swap_gyro_accel", "gyro_axes", "accel_axes"
    return by_axis | {key: getattr(arguments, key) for key in others}


def add_idle_flags(
    parser: argparse.ArgumentParser, switches: Mapping[str, str], values: Mapping[str, str]
) -> None:
    """Accept Kalibr's flags that have no effect here. The mappings give each flag's reason."""
    add = parser.add_argument_group(
        "accepted from Kalibr's command line, with no effect"
    ).add_argument
    for flag, reason in switches.items():
        add(flag, action="store_true", help=reason)
    for flag, reason in values.items():
        add(flag, metavar="X", help=reason)


def note_idle_flags(arguments: argparse.Namespace, reasons: Mapping[str, str]) -> None:
    for flag, reason in reasons.items():
        if getattr(arguments, flag[2:].replace("-", "_")):
            logging.getLogger(__name__).info("%s has no effect: %s.", flag, reason)

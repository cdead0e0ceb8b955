"""Flags that several commands share."""

import argparse
import math
from pathlib import Path
from typing import Any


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


def add_recording_flags(parser: argparse.ArgumentParser, several: bool = False) -> None:
    group = parser.add_argument_group("recording")
    group.add_argument(
        "--bag",
        type=Path,
        required=True,
        nargs="+" if several else None,
        metavar="PATH",
        help="a ROS 1 bag, a ROS 2 bag (db3 or MCAP), or a EuRoC folder of images or corners",
    )
    group.add_argument(
        "--bag-from-to",
        type=float,
        nargs=2,
        metavar=("FROM", "TO"),
        help="use only these seconds, counted from each topic's start",
    )
    group.add_argument("--bag-freq", type=positive, metavar="HZ", help="use fewer images")
    group.add_argument(
        "--perform-synchronization",
        action="store_true",
        help="map the header stamps onto the clock that recorded the bag",
    )
    group.add_argument(
        "--gyro-topic", metavar="TOPIC", help="for an IMU with a topic for each sensor"
    )
    group.add_argument("--accel-topic", metavar="TOPIC", help="the other of the two")
    parser.add_argument("--threads", type=count, metavar="N", help="default: one for each core")
    parser.add_argument("--verbose", action="store_true", help="log each step")


def recording_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """For `Options`."""
    return {
        "from_to_s": arguments.bag_from_to and tuple(arguments.bag_from_to),
        "frequency_hz": arguments.bag_freq,
        "synchronize": arguments.perform_synchronization,
        "gyro_topic": arguments.gyro_topic,
        "accel_topic": arguments.accel_topic,
        "threads": arguments.threads,
    }
